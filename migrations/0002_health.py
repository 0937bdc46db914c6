"""Daily health results and incidents."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _refers(table: str, column: str, target: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([column], [f"{target}.id"], name=f"fk_{table}_{column}")


def _index(table: str, *columns: str) -> None:
    op.create_index(f"ix_{table}_{'_'.join(columns)}", table, list(columns))


def _daily_table(name: str, *columns: sa.Column[Any], key: tuple[str, ...] = ()) -> None:
    op.create_table(
        name,
        *_required(sa.Date, "day"),
        *_required(sa.Integer, "channel_id"),
        *columns,
        sa.PrimaryKeyConstraint("day", "channel_id", *key, name=f"pk_{name}"),
        _refers(name, "channel_id", "health_channel"),
    )


def upgrade() -> None:
    codes = ("network", "station", "location", "channel")
    op.create_table(
        "health_channel",
        sa.Column("id", sa.Integer, nullable=False, autoincrement=False),
        *_required(sa.Text, *codes),
        sa.PrimaryKeyConstraint("id", name="pk_health_channel"),
        sa.UniqueConstraint(*codes, name=f"uq_health_channel_{'_'.join(codes)}"),
    )
    op.create_table(
        "health_run",
        *_required(sa.Date, "day"),
        *_required(sa.DateTime, "computed_at"),
        *_required(sa.Boolean, "needs_review"),
        sa.PrimaryKeyConstraint("day", name="pk_health_run"),
    )
    _daily_table(
        "health_day",
        *_required(sa.Text, "kind", "verdict"),
        *_required(sa.Boolean, "good_for_arrival_times", "good_for_amplitudes"),
        *_required(sa.Double, "availability_percent"),
        *_required(sa.Integer, "gaps", "overlaps"),
        sa.Column("metadata_key", sa.Text),
    )
    _daily_table(
        "health_finding",
        *_required(sa.Text, "code"),
        *_required(sa.Date, "since"),
        *_required(sa.Boolean, "cleared"),
        *_required(sa.Text, "severity", "message", "cause"),
        *_required(sa.JSON, "evidence"),
        key=("code",),
    )
    _daily_table(
        "health_detail",
        *_required(sa.LargeBinary, "memory", "measurement"),
        sa.Column("envelope", sa.LargeBinary),
        sa.Column("hourly_db", sa.LargeBinary),
    )
    op.create_table(
        "health_note",
        sa.Column("id", sa.Integer, nullable=False, autoincrement=False),
        *_required(sa.Integer, "known_from"),
        sa.Column("known_to", sa.Integer),
        *_required(sa.Integer, "channel_id"),
        *_required(sa.Text, "code"),
        *_required(sa.Date, "day"),
        *_required(sa.Boolean, "acknowledges"),
        *_required(sa.Text, "text"),
        sa.PrimaryKeyConstraint("id", name="pk_health_note"),
        _refers("health_note", "known_from", "change"),
        _refers("health_note", "known_to", "change"),
        _refers("health_note", "channel_id", "health_channel"),
    )
    _index("health_day", "channel_id", "day")
    _index("health_finding", "channel_id", "code", "since", "day", "cleared")
    _index("health_detail", "channel_id", "day")
    _index("health_note", "known_from")
    _index("health_note", "channel_id")
