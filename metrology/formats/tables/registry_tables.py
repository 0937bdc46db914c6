"""Reading the tables that a network keeps: its stations, channels and instrument replacements."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId, Pattern
from metrology.core.refusals import Refusals, each
from metrology.formats.tables.cells import cell_text, is_blank, name_key
from metrology.formats.tables.columns import ColumnMap, field_before_unknown_unit, find_columns
from metrology.formats.tables.grids import OLD_EXCEL_MARK
from metrology.formats.tables.layout import is_value
from metrology.formats.tables.rows import Row
from metrology.formats.tables.sheets import Sheet, read_sheets
from metrology.formats.text import decode_text
from metrology.formats.xml import root_name
from metrology.formats.zips import is_zip
from metrology.inventory.epochs import POSITION, ChannelEpoch, Equipment, Inventory, StationEpoch
from metrology.response.model import ROLES, Response, Role, Sensitivity

_ROLE_NAMES: dict[Role, str] = {
    "sensor": "sensor seismometer accelerometer microbarometer датчик сейсмометр акселерометр "
    "сейсмоприемник микробарометр",
    "logger": "logger datalogger digitizer digitiser recorder регистратор ацп",
}
_DEVICE = ("manufacturer", "model", "serial")
_DEVICES = (*_DEVICE, *(f"{role}_{part}" for role in ROLES for part in _DEVICE))
_CODES = ("network", "station", "location", "channel", "id")
_DATA_SHEET = ("period_s", "damping", "frequency_hz")
_USED = {
    "stations": ("network", "station", "name", "start", "end", *POSITION),
    "channels": (
        *(*_CODES, "start", "end", *POSITION, "depth_m", "azimuth_deg", "dip_deg", *_DEVICES),
        *("sample_rate_hz", "description", "sensitivity", "frequency_hz", "input_units"),
    ),
    "replacements": (
        *(*_CODES, "time", "role", *_DEVICES, *(f"old_{part}" for part in _DEVICE)),
        *(*_DATA_SHEET, "sensitivity", "input_units"),
    ),
}
#: Headings of columns that say how another column is meant, and the values that are the default.
_HEMISPHERES = {"ns", "ew", "hemisphere", "полушарие"}
_ZONES = {"timezone", "tz", "utcoffset", "часовойпояс"}
_UNITS = {"unit", "units", "единицы", "единицыизмерения"}
_CHANGES_NOTHING = {"", "n", "e", "north", "east", "utc", "gmt", "0", "m", "м"}
_MOST_LISTED = 12
_HEAD_CHARACTERS = 1 << 14


@dataclass(frozen=True)
class ReplacementRow:
    """An empty network is one that the table omits. `data_sheet` is the new instrument's."""

    where: str
    pattern: Pattern
    time: datetime
    role: Role
    new: Equipment
    old: Equipment | None
    data_sheet: Mapping[str, float]
    input_units: str | None


@dataclass
class Tables:
    """An epoch's network is empty where its table gives none. No parents are implied yet."""

    inventory: Inventory = field(default_factory=Inventory)
    replacements: list[ReplacementRow] = field(default_factory=list)


def read_tables(blob: Blob, mapping: ColumnMap, encoding: str | None = None) -> Tables | None:
    """Every sheet with known columns, which tell its kind; None if there is no such sheet."""
    if not _may_be_table(blob, mapping, encoding):
        return None
    sheets = read_sheets(blob, encoding=encoding, known=mapping.knows)
    wanted = [sheet for sheet in sheets if sum(map(mapping.knows, sheet.header)) > 1]
    if not wanted:
        return None
    tables = Tables()
    each(lambda sheet: _read_sheet(sheet, mapping, tables), wanted)
    for sheet in sheets:
        if all(sheet is not other for other in wanted):
            _note(tables, "sheet_ignored", f"{sheet.name} has no known columns, and was left out")
    return tables


def _may_be_table(blob: Blob, mapping: ColumnMap, encoding: str | None) -> bool:
    """A file that is no table at all should be told so, not that its third line is too wide."""
    if is_zip(blob.content) or blob.content.startswith(OLD_EXCEL_MARK):
        return True
    if root_name(blob.content[:_HEAD_CHARACTERS]):
        return False
    head = decode_text(blob, encoding)[:_HEAD_CHARACTERS]
    return sum(map(mapping.knows, re.split(r"[\t;,|\n]", head))) > 1


def _note(tables: Tables, code: str, message: str, remedy: str = "") -> None:
    tables.inventory.findings.append(Finding(code, "info", "", message, remedy))


def _kind(sheet: Sheet, columns: dict[str, int]) -> str:
    def has(*keys: str) -> bool:
        return any(key in columns for key in keys)

    if not has("station", "id"):
        lacking = "station"
    elif has("time") and has(*_DEVICES):
        return "replacements"
    elif has("channel", "id"):
        if has("start"):
            return "channels"
        lacking = "start"
    elif has("latitude") == has("longitude") and has("latitude", "name"):
        return "stations"
    else:
        lacking = "time or channel" if has(*_DEVICES) else "latitude and longitude"
    raise InputError(
        f"{sheet.name} has no column for the {lacking} among "
        f"{', '.join(map(repr, sheet.header[:30]))}",
        "name it with --map FIELD=NAME",
    )


def _read_sheet(sheet: Sheet, mapping: ColumnMap, tables: Tables) -> None:
    columns = find_columns(sheet, mapping)
    kind = _kind(sheet, columns)
    used = {key: index for key, index in columns.items() if key in _USED[kind]}
    repairs: dict[tuple[str, str], None] = {}
    _join_hemispheres(sheet, used)
    if kind != "stations":
        _fill_down(sheet, used, tables)
    rows = (Row(sheet, index, used, repairs) for index in range(len(sheet.rows)))
    with Refusals() as refusals:
        for error in _unknown_units(sheet, kind, mapping, used):
            refusals.add(error)
        each(lambda row: _read_row(row, kind, tables), rows)
    tables.inventory.findings += _unapplied(sheet, used)
    if sheet.commented:
        lines = ", ".join(map(str, sheet.commented[:_MOST_LISTED]))
        message = f"{sheet.name}: {len(sheet.commented)} rows start with # and were left out"
        _note(tables, "rows_ignored", f"{message} (line {lines})")
    tables.inventory.findings += sheet.findings
    unused = [
        repr(title)
        for index, title in enumerate(sheet.header)
        if index not in used.values() and any(row[index] != "" for row in sheet.rows)
    ]
    if unused:
        message = f"{sheet.name} was read as {kind}, without {', '.join(unused[:30])}"
        _note(tables, "columns_ignored", message, "if one is needed, use --map FIELD=NAME")
    if repairs:
        listed = ", ".join(f"{old!r} as {new!r}" for old, new in list(repairs)[:_MOST_LISTED])
        more = f" and {len(repairs) - _MOST_LISTED} more" if len(repairs) > _MOST_LISTED else ""
        _note(
            tables, "values_repaired", f"{sheet.name}: read {listed}{more} (digits, Latin letters)"
        )


def _join_hemispheres(sheet: Sheet, used: dict[str, int]) -> None:
    """Move a hemisphere from its own column into the coordinate that stands before it."""
    for index in (used[key] for key in ("latitude", "longitude") if key in used):
        if name_key("".join(sheet.header[index + 1 : index + 2])) in _HEMISPHERES:
            for row in (row for row in sheet.rows if not is_blank(row[index + 1])):
                value = "" if is_blank(row[index]) else cell_text(row[index])
                row[index : index + 2] = value and f"{value} {cell_text(row[index + 1])}", ""


def _qualifies(sheet: Sheet, index: int, headings: set[str]) -> bool:
    return name_key(sheet.header[index]) in headings and any(
        name_key(cell_text(row[index])) not in _CHANGES_NOTHING for row in sheet.rows
    )


def _unknown_units(
    sheet: Sheet, kind: str, mapping: ColumnMap, used: dict[str, int]
) -> Iterator[InputError]:
    """Columns that would be a missing field but for their last word, or that qualify another."""
    missing = set(_USED[kind]).difference(used, mapping.columns)
    for index, title in enumerate(sheet.header):
        key = field_before_unknown_unit(title)
        is_spare = key in missing and index not in used.values()
        if is_spare and any(is_value(row[index]) for row in sheet.rows):
            yield InputError(
                f"{sheet.name}: the heading {title[:80]!r} has an unknown unit or remark",
                f"write a usual unit or zone, or leave the column out with --map {key}=",
            )
        if index not in used.values() and _qualifies(sheet, index, _HEMISPHERES | _ZONES):
            yield InputError(
                f"{sheet.name}: the column {title[:80]!r} cannot be applied to another",
                "remove it, and write it in the heading or the cell: Lat (°S), 33.4 S, End (UTC+1)",
            )


def _unapplied(sheet: Sheet, used: dict[str, int]) -> Iterator[Finding]:
    """What may be a unit or a zone, in a place where it is not applied."""
    for index, title in enumerate(sheet.header):
        if index in used.values():
            key = field_before_unknown_unit(title)
            if key is None or used.get(key) != index or index in sheet.added:
                continue
            problem = f"the last word of {title[:80]!r} is no known unit or zone"
        elif _qualifies(sheet, index, _UNITS):
            problem = f"{title!r} is a column of its own"
        else:
            continue
        remedy = (
            "if it matters, write it in the heading or the cell: Depth (ft), 12 ft, End (UTC+1)"
        )
        message = f"{sheet.name}: {problem}, so it was not applied"
        yield Finding("value_assumed", "warning", "", message, remedy)


def _read_row(row: Row, kind: str, tables: Tables) -> None:
    with Refusals() as refusals:
        try:
            _READERS[kind](row, tables)
        except InputError as error:
            refusals.add(error)
            row.check_cells()


def _fill_down(sheet: Sheet, columns: dict[str, int], tables: Tables) -> None:
    """A station's merged cell holds its code in the first of its rows only."""
    station, network = columns.get("station"), columns.get("network")
    if station is None or "id" in columns:
        return
    blank = [i for i in range(1, len(sheet.rows)) if sheet.text(i, station) is None]
    for index in blank:
        for column in (station, network):
            if column is not None and sheet.text(index, column) is None:
                sheet.rows[index][column] = sheet.rows[index - 1][column]
    if blank:
        message = f"{sheet.where(blank[0])}: {len(blank)} rows take the station of the row above"
        _note(tables, "value_assumed", message)


def _station_codes(row: Row) -> tuple[str, str]:
    if not row.code("station"):
        raise InputError(f"{row.where} has no station code", "add it or remove the row")
    return row.code("network"), row.code("station")


def _channel_codes(row: Row, wildcards: bool) -> Iterator[tuple[str, ...]]:
    """Where wildcards are allowed, a code without a column matches everything."""
    if row.text("id"):
        codes = row.codes("id", wildcards)
        if len(codes) != 4 or not codes[1] or not codes[3]:
            raise row.refusal("id", "is not a channel id; write it as NET.STA.LOC.CHA")
        yield tuple(codes)
        return
    anywhere = wildcards and "location" not in row.columns
    location = (
        "*" if anywhere or (wildcards and row.text("location") == "*") else row.code("location")
    )
    for code in row.codes("channel", wildcards):
        if not code and not wildcards:
            raise InputError(f"{row.where} has no channel code", "add it or remove the row")
        yield *_station_codes(row), location, code or "*"


def _read_station(row: Row, tables: Tables) -> None:
    latitude, longitude, elevation_m = map(row.number, POSITION)
    tables.inventory.stations.append(
        StationEpoch(
            *_station_codes(row), row.span, latitude, longitude, elevation_m, row.text("name")
        )
    )


def _read_channel(row: Row, tables: Tables) -> None:
    ids = [ChannelId(*codes) for codes in _channel_codes(row, wildcards=False)]
    azimuth_deg, dip_deg = map(row.number, ("azimuth_deg", "dip_deg"))
    gain, input_units = row.gain("count")
    if len(ids) > 1 and (azimuth_deg, dip_deg) != (None, None):
        raise row.refusal("channel", "cannot share one orientation; give each its own row")
    if gain and not input_units and "input_units" not in row.columns:
        raise row.refusal("sensitivity", "has no units; add them, as with --set input_units=m/s")
    sensitivity = Sensitivity(gain, row.number("frequency_hz"), input_units)
    latitude, longitude, elevation_m = map(row.number, POSITION)
    tables.inventory.channels += [
        ChannelEpoch(
            *(channel_id, row.span, latitude, longitude, elevation_m, row.number("depth_m")),
            *(azimuth_deg, dip_deg, row.number("sample_rate_hz")),
            sensor=_equipment(row, "sensor", is_default=True),
            logger=_equipment(row, "logger", is_default=False),
            response=Response(sensitivity=sensitivity) if gain else None,
            description=row.text("description"),
        )
        for channel_id in ids
    ]


def _equipment(row: Row, role: Role, is_default: bool) -> Equipment | None:
    """From the role's own columns and, for the role that they are about, the plain ones."""
    own = row.equipment(f"{role}_") or Equipment()
    plain = (row.equipment("") if is_default else None) or Equipment()
    maker, model, serial = (getattr(own, part) or getattr(plain, part) for part in _DEVICE)
    return Equipment(maker, model, serial) if model or serial else None


def _role(row: Row) -> Role:
    if text := row.text("role"):
        for role, names in _ROLE_NAMES.items():
            if name_key(text) in names.split():
                return role
        raise row.refusal("role", "is neither sensor nor logger; correct it")
    only_logger = row.equipment("logger_") and not row.equipment("sensor_")
    return "logger" if only_logger else "sensor"


def _read_replacement(row: Row, tables: Tables) -> None:
    time, main = row.time("time"), _role(row)
    new = {role: found for role in ROLES if (found := _equipment(row, role, role == main))}
    if time is None or not new:
        lacking = "date" if time is None else "new instrument"
        raise InputError(f"{row.where} has no {lacking}", "add it or remove the row")
    numbers = {key: value for key in _DATA_SHEET if (value := row.number(key)) is not None}
    gain, input_units = row.gain("V" if main == "sensor" else "count")
    if gain is not None:
        numbers["sensitivity"] = gain
    if main == "logger" and input_units == "V":
        input_units = None
    for role, equipment in new.items():
        old, sheet = (row.equipment("old_"), numbers) if role == main else (None, {})
        units = input_units if sheet else None
        tables.replacements += [
            ReplacementRow(row.where, Pattern(*codes), time, role, equipment, old, sheet, units)
            for codes in _channel_codes(row, wildcards=True)
        ]


_READERS: dict[str, Callable[[Row, Tables], None]] = {
    "stations": _read_station,
    "channels": _read_channel,
    "replacements": _read_replacement,
}
