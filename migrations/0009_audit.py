"""The evidence and the results of audits from earthquakes and from noise."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    _create(
        "audit_reading",
        {"sensor": sa.Text(), "time": sa.DateTime()},
        {"reading": sa.LargeBinary()},
    )
    _create(
        "audit_correlation",
        {
            "window_s": sa.Integer(),
            **{name: sa.Text() for name in ("first_station", "second_station", "band")},
            "distance_km": sa.Double(),
            "start_time": sa.DateTime(),
        },
        {"is_reference": sa.Boolean(), "samples": sa.LargeBinary()},
    )
    _create(
        "audit_clock",
        {"window_s": sa.Integer(), "station": sa.Text(), "start_time": sa.DateTime()},
        {"offset_s": sa.Double(), "uncertainty_s": sa.Double(), "pairs": sa.Integer()},
    )
    channel = sa.ForeignKey("health_channel.id", name=op.f("fk_audit_finding_channel_id"))
    op.create_table(
        "audit_finding",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("window_s", sa.Integer(), nullable=False),
        sa.Column("channel_id", sa.Integer(), channel, nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("start_time", sa.DateTime(), nullable=False),
        sa.Column("end_time", sa.DateTime()),
        sa.Column("last_seen", sa.DateTime(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("remedy", sa.Text(), nullable=False),
        sa.Column("evidence", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_audit_finding")),
    )
    op.create_index("ix_audit_finding_channel_id", "audit_finding", ["channel_id"])


def _create(table: str, keys: dict[str, Any], values: dict[str, Any]) -> None:
    op.create_table(
        table,
        *(sa.Column(name, kind, nullable=False) for name, kind in (keys | values).items()),
        sa.PrimaryKeyConstraint(*keys, name=op.f(f"pk_{table}")),
    )
