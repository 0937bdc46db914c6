"""Responses and their stages. Each is stored once, under the hash of its content."""

from sqlalchemy import JSON, Column, Double, Integer, PrimaryKeyConstraint, Table, Text

from metrology.store.tables.columns import id_column, metadata, reference

stage = Table(
    "stage",
    metadata,
    id_column(),
    Column("digest", Text, nullable=False, unique=True),
    Column("number", Integer, nullable=False),
    Column("kind", Text),
    Column("name", Text),
    Column("description", Text),
    Column("input_units", Text),
    Column("output_units", Text),
    Column("gain", Double),
    Column("gain_frequency_hz", Double),
    Column("domain", Text),
    Column("normalization_factor", Double),
    Column("normalization_frequency_hz", Double),
    Column("coefficients", JSON(none_as_null=True)),
    Column("input_rate_hz", Double),
    Column("decimation_factor", Integer),
    Column("decimation_offset", Integer),
    Column("delay_s", Double),
    Column("correction_s", Double),
    Column("xml", Text, nullable=False),
)

root = Table(
    "root",
    metadata,
    reference("stage_id", "stage"),
    Column("kind", Text, nullable=False),
    Column("position", Integer, nullable=False),
    Column("real", Double, nullable=False),
    Column("imaginary", Double, nullable=False),
    Column("real_error", Double),
    Column("imaginary_error", Double),
    PrimaryKeyConstraint("stage_id", "kind", "position"),
)

response = Table(
    "response",
    metadata,
    id_column(),
    Column("digest", Text, nullable=False, unique=True),
    Column("sensitivity", Double),
    Column("frequency_hz", Double),
    Column("input_units", Text),
    Column("output_units", Text),
    Column("polynomial", JSON(none_as_null=True)),
    Column("xml", Text, nullable=False),
)

response_stage = Table(
    "response_stage",
    metadata,
    reference("response_id", "response"),
    Column("position", Integer, nullable=False),
    reference("stage_id", "stage"),
    PrimaryKeyConstraint("response_id", "position"),
)
