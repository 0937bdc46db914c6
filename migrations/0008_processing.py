"""Arrays and quarries, which are part of the history, and the processors' stored results."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

#: A trigger's name, event and condition.
GUARDS = (
    ("no_delete", "DELETE", "true"),
    ("no_update", "UPDATE OF id, known_from, kind, name, settings", "true"),
    ("closed_once", "UPDATE", "OLD.known_to IS NOT NULL"),
)


def upgrade() -> None:
    _create(
        "processing_setup",
        _reference("processing_setup", "known_from", "change"),
        _reference("processing_setup", "known_to", "change", nullable=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("settings", sa.JSON(), nullable=False),
        index=["known_from"],
    )
    _create(
        "processing_run",
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("author", sa.Text(), nullable=False),
        sa.Column("made_at", sa.DateTime(), nullable=False),
        _reference("processing_run", "change_id", "change", nullable=True),
        sa.Column("files_key", sa.Text(), nullable=False),
        *(sa.Column(name, sa.JSON(), nullable=False) for name in ("inputs", "settings", "summary")),
        index=["kind", "name", "day"],
    )
    _create(
        "processing_result",
        _reference("processing_result", "run_id", "processing_run"),
        sa.Column("time", sa.DateTime(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
        index=["run_id"],
    )
    _create(
        "processing_file",
        _reference("processing_file", "run_id", "processing_run"),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        index=["run_id"],
    )
    refusal = "EXECUTE FUNCTION refuse_rewrite()"
    if op.get_bind().dialect.name == "sqlite":
        refusal = "BEGIN SELECT RAISE(ABORT, 'the history is never overwritten or deleted'); END"
    for name, event, condition in GUARDS:
        op.execute(
            f"CREATE TRIGGER processing_setup_{name} BEFORE {event} ON processing_setup "
            f"FOR EACH ROW WHEN ({condition}) {refusal}"
        )


def _create(table: str, *columns: sa.schema.SchemaItem, index: list[str]) -> None:
    op.create_table(
        table,
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        *columns,
        sa.PrimaryKeyConstraint("id", name=op.f(f"pk_{table}")),
    )
    op.create_index(f"ix_{table}_{'_'.join(index)}", table, index)


def _reference(table: str, name: str, target: str, nullable: bool = False) -> sa.Column[int]:
    key = sa.ForeignKey(f"{target}.id", name=op.f(f"fk_{table}_{name}"))
    return sa.Column(name, sa.Integer(), key, nullable=nullable)
