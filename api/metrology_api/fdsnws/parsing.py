"""GET and POST requests as queries."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from metrology.core import limits
from metrology.core.errors import InputError, LimitError
from metrology.core.time import format_time, parse_time
from metrology.inventory.selection import CODE_NAMES, Box, Edges, Query, Ring, Selector
from metrology_api.fdsnws.parameters import BY_NAME, NEED_ARCHIVE, read_codes

_BOX = {
    "minlatitude": "south",
    "maxlatitude": "north",
    "minlongitude": "west",
    "maxlongitude": "east",
}
_RING = {
    "latitude": "latitude",
    "longitude": "longitude",
    "minradius": "inner_deg",
    "maxradius": "outer_deg",
}
_ROW = (*CODE_NAMES, "starttime", "endtime")


@dataclass(frozen=True)
class StationRequest:
    query: Query
    as_text: bool
    no_data_status: int


def parse_get(pairs: Iterable[tuple[str, str]]) -> StationRequest:
    values = _values(pairs)
    codes = {name: values[name] for name in CODE_NAMES if name in values}
    return _request(
        values, [Selector(**codes, start=values.get("starttime"), end=values.get("endtime"))]
    )


def parse_post(body: bytes, pairs: Iterable[tuple[str, str]] = ()) -> StationRequest:
    """Lines of key=value, then rows of NET STA LOC CHA START END."""
    try:
        lines = [line.strip() for line in body.decode("utf-8-sig").splitlines() if line.strip()]
    except UnicodeDecodeError:
        raise InputError("the request is not UTF-8 text") from None
    keyed = [line.partition("=") for line in lines if "=" in line]
    values = _values([*pairs, *((key.strip(), value) for key, _, value in keyed)])
    if misplaced := [name for name in _ROW if name in values]:
        raise InputError(f"in a POST request {misplaced[0]} belongs in the rows, not on a key line")
    rows = [line for line in lines if "=" not in line]
    if not rows:
        raise InputError("the request has no row", "add one as NET STA LOC CHA START END")
    if len(rows) > limits.QUERY_ROWS:
        raise LimitError(f"the request has {len(rows)} rows, over the limit of {limits.QUERY_ROWS}")
    return _request(values, [_selector(row) for row in rows])


def _values(pairs: Iterable[tuple[str, str]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, text in pairs:
        if (parameter := BY_NAME.get(key)) is None:
            raise InputError(f"{key!r} is not a parameter of this service")
        if parameter.name in values:
            raise InputError(f"{parameter.name} is given more than once")
        try:
            values[parameter.name] = parameter.read(text.strip())
        except InputError as error:
            raise error.at(key) from None
    return values


def _selector(row: str) -> Selector:
    fields = row.split()
    if len(fields) != len(_ROW):
        raise InputError(f"the row {row!r} is not NET STA LOC CHA START END")
    network, station, location, channel = map(read_codes, fields[:4])
    start, end = (None if text == "*" else parse_time(text) for text in fields[4:])
    return Selector(network, station, location, channel, start, end)


def _request(values: dict[str, Any], selectors: list[Selector]) -> StationRequest:
    for item in selectors:
        if item.start and item.end and item.end < item.start:
            raise InputError(
                f"the end {format_time(item.end)} is before the start {format_time(item.start)}"
            )
    for name in NEED_ARCHIVE:
        if values.get(name):
            raise InputError(
                f"{name}=true needs a waveform archive, which this service does not have"
            )
    level, as_text = values.get("level", "station"), values.get("format") == "text"
    if as_text and level == "response":
        raise InputError("format=text has no level=response", "ask for format=xml")
    query = Query(
        tuple(selectors),
        level,
        Edges(*map(values.get, ("startbefore", "startafter", "endbefore", "endafter"))),
        _area(values),
        values.get("includerestricted", True),
        values.get("updatedafter"),
        values.get("asof"),
    )
    return StationRequest(query, as_text, int(values.get("nodata", 204)))


def _area(values: dict[str, Any]) -> Box | Ring | None:
    box = Box(**{field: values[name] for name, field in _BOX.items() if name in values})
    ring = Ring(**{field: values[name] for name, field in _RING.items() if name in values})
    if box != Box() and ring != Ring():
        raise InputError("give either a box of latitudes and longitudes or a radius, not both")
    if box.south > box.north or ring.inner_deg > ring.outer_deg:
        raise InputError("a minimum latitude or radius is greater than its maximum")
    return box if box != Box() else ring if ring != Ring() else None
