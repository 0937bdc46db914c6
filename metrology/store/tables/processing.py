"""Arrays and quarries as they are defined, and what the processors found."""

from sqlalchemy import JSON, Column, Date, Index, LargeBinary, Table, Text

from metrology.store.tables.columns import UtcTime, id_column, known_columns, metadata, reference

processing_setup = Table(
    "processing_setup",
    metadata,
    id_column(),
    *known_columns(),
    Column("kind", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("settings", JSON, nullable=False),
)

# An array's or a quarry's day, or an event's depth. It is derived, so a rerun replaces it.
processing_run = Table(
    "processing_run",
    metadata,
    id_column(),
    Column("kind", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("day", Date, nullable=False),
    Column("author", Text, nullable=False),
    Column("made_at", UtcTime, nullable=False),
    # The last change to the registry that the run knew.
    reference("change_id", "change", nullable=True),
    Column("files_key", Text, nullable=False),
    Column("inputs", JSON, nullable=False),
    Column("settings", JSON, nullable=False),
    Column("summary", JSON, nullable=False),
    Index("ix_processing_run_kind_name_day", "kind", "name", "day"),
)

# A family, a blast or a depth. `details` has the keys that its command prints with --json.
processing_result = Table(
    "processing_result",
    metadata,
    id_column(),
    reference("run_id", "processing_run", index=True),
    Column("time", UtcTime, nullable=False),
    Column("details", JSON, nullable=False),
)

# The event and the records of a depth, so that it can be redone.
processing_file = Table(
    "processing_file",
    metadata,
    id_column(),
    reference("run_id", "processing_run", index=True),
    Column("name", Text, nullable=False),
    Column("content", LargeBinary, nullable=False),
)
