"""The facts of `metrology.equipment.facts`, one table each. Columns are named as its fields are."""

from typing import Any

from sqlalchemy import Boolean, Column, Double, Integer, Table, Text

from metrology.inventory.epochs import GEOMETRY
from metrology.store.tables.columns import (
    UtcTime,
    id_column,
    known_columns,
    metadata,
    reference,
    span_columns,
)
from metrology.store.tables.registry import EQUIPMENT


def _fact(name: str, *columns: Column[Any]) -> Table:
    number, origin = reference("number", "change"), Column("origin", Text, nullable=False)
    return Table(name, metadata, id_column(), *known_columns(), number, origin, *columns)


def _place() -> list[Column[Any]]:
    return [reference("channel_id", "channel", index=True), *span_columns()]


def _instrument() -> list[Column[Any]]:
    return [Column("role", Text, nullable=False), *(Column(name, Text) for name in EQUIPMENT)]


def _numbers(*names: str) -> list[Column[Any]]:
    return [Column(name, Double) for name in names]


# The table `installation` is derived from this one and from the declared epochs.
stated_installation = _fact(
    "stated_installation",
    *_place(),
    *_instrument(),
    *_numbers("azimuth_deg", "dip_deg", "depth_m"),
    Column("keeps_stages", Boolean, nullable=False),
)

data_sheet = _fact(
    "data_sheet",
    reference("channel_id", "channel", nullable=True, index=True),
    Column("time", UtcTime),
    *_instrument(),
    Column("element", Text, nullable=False),
    reference("response_id", "response", nullable=True),
    *_numbers("rate_hz", "sensitivity", "frequency_hz", "azimuth_deg", "dip_deg"),
    Column("with_installation", Boolean, nullable=False),
)

connection = _fact(
    "connection",
    *_place(),
    *(Column(name, Text) for name in ("component", "port", "follows")),
    *(Column(name, Boolean) for name in ("is_reversed", "is_turned")),
)

setting = _fact(
    "setting",
    *_place(),
    Column("target", Text, nullable=False),
    Column("factor", Double, nullable=False),
)

correction = _fact(
    "correction",
    *_place(),
    Column("summary", Text, nullable=False),
    *_numbers(*GEOMETRY, "factor", "sensitivity", "frequency_hz"),
    Column("is_reversed", Boolean, nullable=False),
    Column("owner", Text),
    *(Column(name, UtcTime) for name in ("gain_until", "sign_until")),
)

division = _fact(
    "division",
    reference("channel_id", "channel", index=True),
    Column("layout", Text),
    Column("sensor_stages", Integer),
    Column("preamplifier_stages", Integer, nullable=False),
    Column("sign", Text),
    Column("is_stated", Boolean, nullable=False),
)

bench_calibration = _fact(
    "bench_calibration",
    *_instrument(),
    Column("time", UtcTime, nullable=False),
    Column("element", Text, nullable=False),
    *_numbers("period_s", "damping", "sensitivity", "frequency_hz"),
)

model = _fact("model", *_instrument(), Column("spelling", Text, nullable=False))

whereabouts = _fact(
    "whereabouts",
    *_instrument(),
    *span_columns(),
    Column("status", Text, nullable=False),
    Column("note", Text, nullable=False),
)
