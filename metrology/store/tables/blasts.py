"""Blast templates, and their raw samples."""

from sqlalchemy import Column, Double, LargeBinary, Table, Text

from metrology.store.tables.columns import UtcTime, id_column, known_columns, metadata, reference

blast_template = Table(
    "blast_template",
    metadata,
    id_column(),
    *known_columns(),
    Column("name", Text, nullable=False),
    Column("quarry", Text, nullable=False),
    Column("origin_time", UtcTime, nullable=False),
    Column("start_time", UtcTime, nullable=False),
    *(
        Column(name, Double, nullable=False)
        for name in ("latitude", "longitude", "length_s", "low_hz", "high_hz", "threshold")
    ),
)

blast_trace = Table(
    "blast_trace",
    metadata,
    id_column(),
    reference("template_id", "blast_template", index=True),
    # Text, not a reference: a template needs no metadata.
    Column("channel", Text, nullable=False),
    Column("start_time", UtcTime, nullable=False),
    Column("rate_hz", Double, nullable=False),
    # Counts, as little-endian 64-bit floats.
    Column("samples", LargeBinary, nullable=False),
)
