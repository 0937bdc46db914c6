"""The five tables that a network keeps, as they stood at any time."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Literal, TypeVar

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.ids import EVERYTHING, Pattern
from metrology.core.time import now
from metrology.formats.files import write_file
from metrology.formats.tables.sheets import write_csv, write_xlsx
from metrology.inventory.epochs import POSITION, ChannelEpoch, Equipment, Inventory, StationEpoch
from metrology.inventory.nesting import group_by
from metrology.response.model import ROLES
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.registry.lookup import load_inventory
from metrology.services.views import View

TableName = Literal[
    "active-stations", "closed-stations", "recorded-channels", "withdrawn-channels", "replacements"
]
TableFormat = Literal["csv", "xlsx", "json"]
Value = str | float | datetime | None
E = TypeVar("E", StationEpoch, ChannelEpoch)

MEDIA_TYPES: dict[TableFormat, str] = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "json": "application/json",
}

_CODES = ("network", "station", "location", "channel")
_SETTING = (*POSITION, "depth_m", "azimuth_deg", "dip_deg", "sample_rate_hz")
_DEVICE = ("manufacturer", "model", "serial")
_STATION_COLUMNS = ("network", "station", "name", *POSITION, "start", "end")
_CHANNEL_COLUMNS = (
    *(*_CODES, "start", "end", *_SETTING),
    *(f"{role}_{part}" for role in ROLES for part in _DEVICE),
    *("sensitivity", "frequency_hz", "input_units", "description"),
)
_REPLACEMENT_COLUMNS = (*_CODES, "time", "role", *(f"old_{part}" for part in _DEVICE), *_DEVICE)


class RegistryTable(View):
    """Each row has a value, or null, for each of `columns`."""

    table: TableName
    time: datetime
    columns: list[str]
    rows: list[dict[str, Value]]


def registry_table(
    database: Database,
    name: TableName,
    time: datetime | None = None,
    pattern: Pattern = EVERYTHING,
    all_epochs: bool = False,
    as_of: datetime | None = None,
    *,
    audience: Audience,
) -> RegistryTable:
    """A station or channel is listed by its latest epoch begun by `time`, or by `all_epochs` so.

    `time` defaults to `as_of`, else to now.
    """
    time = time or as_of or now()
    inventory = load_inventory(database, pattern, as_of=as_of, audience=audience, with_stages=False)
    columns, rows = _content(inventory, name, time, all_epochs)
    listed = [dict(zip(columns, row, strict=True)) for row in rows]
    return RegistryTable(table=name, time=time, columns=list(columns), rows=listed)


def table_file(table: RegistryTable, format: TableFormat) -> Blob:
    """A file that `import` reads again."""
    rows = [list(row.values()) for row in table.rows]
    writers: dict[TableFormat, Callable[[], bytes]] = {
        "csv": lambda: write_csv(table.columns, rows),
        "xlsx": lambda: write_xlsx(table.columns, rows, table.table),
        "json": lambda: table.model_dump_json(indent=2).encode(),
    }
    return Blob(f"{table.table}-{table.time.date()}.{format}", writers[format]())


def save_table(table: RegistryTable, path: Path, format: TableFormat | None = None) -> None:
    """Without a `format`, the file's suffix gives it."""
    format = format or next((f for f in MEDIA_TYPES if path.suffix.lower() == f".{f}"), None)
    if format is None:
        raise InputError(
            f"{path} does not end in .csv, .xlsx or .json", "rename it or give --format"
        )
    write_file(path, table_file(table, format).content)


def _content(
    inventory: Inventory, name: TableName, time: datetime, all_epochs: bool
) -> tuple[Sequence[str], list[tuple[Value, ...]]]:
    if name == "replacements":
        changes = (
            row for own in _histories(inventory.channels, time) for row in _replacements(own)
        )
        return _REPLACEMENT_COLUMNS, sorted(changes, key=lambda row: (row[4], row[:4]))
    running = name in ("active-stations", "recorded-channels")

    def chosen(epochs: Sequence[E]) -> Iterator[E]:
        for own in _histories(epochs, time):
            if own[-1].span.contains(time) == running:
                yield from own if all_epochs else own[-1:]

    if name.endswith("stations"):
        return _STATION_COLUMNS, list(map(_station_row, chosen(inventory.stations)))
    return _CHANNEL_COLUMNS, list(map(_channel_row, chosen(inventory.channels)))


def _histories(epochs: Sequence[E], time: datetime) -> list[list[E]]:
    """For each code, the epochs that have begun by `time`, in order."""
    begun = [epoch for epoch in epochs if epoch.span.lower <= time and not epoch.span.is_empty]
    begun.sort(key=lambda epoch: (epoch.codes, epoch.span.lower))
    return list(group_by(begun, lambda epoch: epoch.codes).values())


def _station_row(station: StationEpoch) -> tuple[Value, ...]:
    position = (getattr(station, name) for name in POSITION)
    return (*station.codes, station.site, *position, station.span.start, station.span.end)


def _device(equipment: Equipment | None) -> tuple[Value, ...]:
    known = equipment or Equipment()
    return known.manufacturer, known.name or None, known.serial


def _channel_row(channel: ChannelEpoch) -> tuple[Value, ...]:
    stated = channel.response.sensitivity if channel.response else None
    return (
        *(*channel.id, channel.span.start, channel.span.end),
        *(getattr(channel, name) for name in _SETTING),
        *(*_device(channel.sensor), *_device(channel.logger)),
        *(getattr(stated, name, None) for name in ("value", "frequency_hz", "input_units")),
        channel.description,
    )


def _replacements(history: Sequence[ChannelEpoch]) -> Iterator[tuple[Value, ...]]:
    """Wherever the instrument differs from one epoch to the next, swapped here or imported so."""
    for before, after in pairwise(history):
        for role in ROLES:
            old, new = (getattr(epoch, role) or Equipment() for epoch in (before, after))
            said_old, said_new = (unit.identity or unit.name.casefold() for unit in (old, new))
            if said_new and said_new != said_old:
                yield *after.id, after.span.start, role, *_device(old), *_device(new)
