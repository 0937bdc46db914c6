"""Findings of `check` that someone has accepted. The reason is that of the change."""

from sqlalchemy import Column, Table, Text

from metrology.store.tables.columns import id_column, known_columns, metadata, span_columns

accepted_finding = Table(
    "accepted_finding",
    metadata,
    id_column(),
    *span_columns(),
    *known_columns(),
    # The network, station or channel, written with dots.
    Column("subject", Text, nullable=False),
    Column("code", Text, nullable=False),
    # The finding's numbers, as JSON with sorted keys.
    Column("evidence", Text, nullable=False),
)
