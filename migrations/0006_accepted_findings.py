"""Findings of `check` that someone has accepted."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

TABLE = "accepted_finding"


def upgrade() -> None:
    op.create_table(
        TABLE,
        sa.Column("id", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("start_time", sa.DateTime),
        sa.Column("end_time", sa.DateTime),
        sa.Column("known_from", sa.Integer, nullable=False),
        sa.Column("known_to", sa.Integer),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("subject", "code", "evidence")),
        sa.PrimaryKeyConstraint("id", name=f"pk_{TABLE}"),
        *(
            sa.ForeignKeyConstraint([name], ["change.id"], name=f"fk_{TABLE}_{name}")
            for name in ("known_from", "known_to")
        ),
    )
    op.create_index(f"ix_{TABLE}_known_from", TABLE, ["known_from"])
    action = "EXECUTE FUNCTION refuse_rewrite()"
    if op.get_bind().dialect.name == "sqlite":
        action = "BEGIN SELECT RAISE(ABORT, 'the history is never overwritten or deleted'); END"
    for name, event, condition in (
        ("no_delete", "DELETE", "true"),
        (
            "no_update",
            "UPDATE OF id, start_time, end_time, known_from, subject, code, evidence",
            "true",
        ),
        ("closed_once", "UPDATE", "OLD.known_to IS NOT NULL"),
    ):
        op.execute(
            f"CREATE TRIGGER {TABLE}_{name} BEFORE {event} ON {TABLE} FOR EACH ROW "
            f"WHEN ({condition}) {action}"
        )
