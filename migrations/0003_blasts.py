"""Blast templates. Like the rest of the history, they are closed but never rewritten."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

NUMBERS = ("latitude", "longitude", "length_s", "low_hz", "high_hz", "threshold")
FIXED = ", ".join(("id", "known_from", "name", "quarry", "origin_time", "start_time", *NUMBERS))
#: A trigger's table, name, event and condition.
GUARDS = (
    ("blast_template", "no_delete", "DELETE", "true"),
    ("blast_template", "no_update", f"UPDATE OF {FIXED}", "true"),
    ("blast_template", "closed_once", "UPDATE", "OLD.known_to IS NOT NULL"),
    ("blast_trace", "no_delete", "DELETE", "true"),
    ("blast_trace", "no_update", "UPDATE", "true"),
)


def upgrade() -> None:
    op.create_table(
        "blast_template",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        _reference("blast_template", "known_from", "change"),
        _reference("blast_template", "known_to", "change", nullable=True),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("quarry", sa.Text(), nullable=False),
        sa.Column("origin_time", sa.DateTime(), nullable=False),
        sa.Column("start_time", sa.DateTime(), nullable=False),
        *(sa.Column(name, sa.Double(), nullable=False) for name in NUMBERS),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_blast_template")),
    )
    op.create_index("ix_blast_template_known_from", "blast_template", ["known_from"])
    op.create_table(
        "blast_trace",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        _reference("blast_trace", "template_id", "blast_template"),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("start_time", sa.DateTime(), nullable=False),
        sa.Column("rate_hz", sa.Double(), nullable=False),
        sa.Column("samples", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_blast_trace")),
    )
    op.create_index("ix_blast_trace_template_id", "blast_trace", ["template_id"])
    refusal = "EXECUTE FUNCTION refuse_rewrite()"
    if op.get_bind().dialect.name == "sqlite":
        refusal = "BEGIN SELECT RAISE(ABORT, 'the history is never overwritten or deleted'); END"
    for table, name, event, condition in GUARDS:
        op.execute(
            f"CREATE TRIGGER {table}_{name} BEFORE {event} ON {table} FOR EACH ROW "
            f"WHEN ({condition}) {refusal}"
        )


def _reference(table: str, name: str, target: str, nullable: bool = False) -> sa.Column[int]:
    key = sa.ForeignKey(f"{target}.id", name=op.f(f"fk_{table}_{name}"))
    return sa.Column(name, sa.Integer(), key, nullable=nullable)
