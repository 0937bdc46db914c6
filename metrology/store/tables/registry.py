"""The history: what was declared and done, and the epochs and installations derived from it."""

from typing import Any

from sqlalchemy import JSON, Boolean, Column, Double, Index, Integer, Table, Text, UniqueConstraint

from metrology.inventory.epochs import GEOMETRY, POSITION
from metrology.store.tables.columns import (
    UtcTime,
    id_column,
    known_columns,
    metadata,
    reference,
    span_columns,
)

EQUIPMENT = ("manufacturer", "model", "serial", "description", "type")


def _epoch_columns() -> list[Column[Any]]:
    return [
        id_column(),
        *span_columns(),
        *known_columns(),
        Column("restricted", Boolean, nullable=False),
        Column("digest", Text, nullable=False),
    ]


def _source_column() -> Column[str]:
    """The digest that the epoch had in its file, through all edits; NULL if it came in none."""
    return Column("source_digest", Text)


def _channel_columns() -> list[Column[Any]]:
    return [
        *_epoch_columns(),
        reference("channel_id", "channel"),
        reference("response_id", "response", nullable=True),
        *(Column(name, Double) for name in (*GEOMETRY, "sample_rate_hz")),
        *(Column(f"{role}_{name}", Text) for role in ("sensor", "logger") for name in EQUIPMENT),
        Column("description", Text),
        Column("types", Text, nullable=False),
        Column("xml", Text, nullable=False),
    ]


change = Table(
    "change",
    metadata,
    id_column(),
    Column("recorded_at", UtcTime, nullable=False, unique=True),
    Column("author", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("reason", Text, nullable=False),
)

network_epoch = Table(
    "network_epoch",
    metadata,
    *_epoch_columns(),
    _source_column(),
    Column("network", Text, nullable=False, index=True),
    Column("description", Text),
    Column("inferred", Boolean, nullable=False),
    Column("header", Text, nullable=False),
    Column("xml", Text, nullable=False),
)

station_epoch = Table(
    "station_epoch",
    metadata,
    *_epoch_columns(),
    _source_column(),
    Column("network", Text, nullable=False),
    Column("station", Text, nullable=False, index=True),
    *(Column(name, Double) for name in POSITION),
    Column("site", Text),
    Column("inferred", Boolean, nullable=False),
    Column("xml", Text, nullable=False),
)

channel = Table(
    "channel",
    metadata,
    id_column(),
    *(Column(name, Text, nullable=False) for name in ("network", "station", "location", "channel")),
    UniqueConstraint("station", "network", "channel", "location"),
)

declared_epoch = Table(
    "declared_epoch",
    metadata,
    *_channel_columns(),
    _source_column(),
    Index(None, "channel_id", "known_to"),
)

instrument = Table(
    "instrument",
    metadata,
    id_column(),
    Column("role", Text, nullable=False),
    Column("identity", Text, nullable=False),
    Column("manufacturer", Text),
    Column("model", Text, nullable=False),
    Column("serial", Text, nullable=False),
    UniqueConstraint("identity", "role"),
)

installation = Table(
    "installation",
    metadata,
    id_column(),
    *span_columns(),
    *known_columns(),
    reference("instrument_id", "instrument", index=True),
    reference("channel_id", "channel", index=True),
)

served_epoch = Table(
    "served_epoch",
    metadata,
    *_channel_columns(),
    # The swaps, calibrations and corrections that shaped it, such as ["calibration 7"].
    Column("applied", JSON, nullable=False),
    # The version of the rules that made it (`equipment.composing.DERIVATION`).
    Column("derivation", Integer, nullable=False, server_default="1"),
    Index(None, "channel_id", "known_to"),
)
