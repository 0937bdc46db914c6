"""The text format of fdsnws-station: one epoch a line, with | between its values.

ObsPy's reader is not used: it fails on an unknown coordinate, and does not say which line is bad.
"""

import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Literal

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.refusals import Refusals
from metrology.core.time import Span, format_time
from metrology.formats.metadata.fields import (
    UNKNOWN_START,
    ascii_line,
    one_line,
    read_channel_id,
    read_code,
    read_number,
    read_time,
)
from metrology.formats.tables.cells import name_key
from metrology.formats.text import read_text
from metrology.inventory.epochs import (
    POSITION,
    ChannelEpoch,
    Equipment,
    Inventory,
    NetworkEpoch,
    StationEpoch,
)
from metrology.inventory.nesting import with_implied_parents
from metrology.response.model import Response, Sensitivity

TextLevel = Literal["network", "station", "channel"]
_Value = str | float | datetime | None

_HEADERS: dict[TextLevel, str] = {
    "network": "Network|Description|StartTime|EndTime|TotalStations",
    "station": "Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime",
    "channel": "Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip"
    "|SensorDescription|Scale|ScaleFreq|ScaleUnits|SampleRate|StartTime|EndTime",
}


def is_fdsn_text(head: str) -> bool:
    return any(map(_level, head.split("\n", 20)[:20]))


def _level(line: str) -> TextLevel | None:
    # The format has its own units. A header that names another is a table's, and is read as one.
    if re.search(r"[(\[](?!m[)\]])", line):
        return None
    names = list(map(name_key, line.split("|")))
    for level, header in _HEADERS.items():
        wanted = header.lower().split("|")
        # Data centres each have their own word for a column or two.
        if len(names) == len(wanted) and sum(map(str.__ne__, names, wanted)) <= len(wanted) // 5:
            return level
    return None


def read_fdsn_text(blob: Blob, encoding: str | None = None) -> Inventory:
    """A reply of any level, or several joined. A channel has a sensitivity but no stages."""
    text = read_text(blob, encoding)
    inventory, level = Inventory(findings=list(text.findings)), None
    with Refusals() as refusals:
        for number, line in enumerate(text.content.split("\n"), start=1):
            if re.match(r"[#\s]*network", line, re.IGNORECASE) and (named := _level(line)):
                level = named
            elif line.strip() and not line.lstrip().startswith(("#", "```")):
                with refusals.noting():
                    _add_line(inventory, level, line, f"{blob.name}, line {number}")
    return with_implied_parents(inventory)


def _add_line(inventory: Inventory, level: TextLevel | None, line: str, where: str) -> None:
    values = [value.strip() for value in line.split("|")]
    if level is None or len(values) != _HEADERS[level].count("|") + 1:
        raise InputError(
            f"{where}: its {len(values)} values do not fit a header above it",
            "correct the line or fetch a whole copy",
        )
    if level == "network":
        code, span = read_code(values[0], "network", where), _span(values[2:4], where)
        inventory.networks.append(NetworkEpoch(code, span, values[1] or None))
    elif level == "station":
        inventory.stations.append(_station(values, where))
    else:
        inventory.channels.append(_channel(values, where))


def _span(values: list[str], where: str) -> Span:
    start, end = (read_time(value, where) for value in values)
    return Span(None if start == UNKNOWN_START else start, end)


def _position(values: list[str], where: str) -> list[float | None]:
    """A row of nothing but zeros is how an unknown position is written."""
    numbers = _numbers(values, where)
    return numbers if any(numbers) else [None] * len(numbers)


def _numbers(values: list[str], where: str) -> list[float | None]:
    return [read_number(value, where) if value else None for value in values]


def _station(values: list[str], where: str) -> StationEpoch:
    network, code = read_code(values[0], "network", where), read_code(values[1], "station", where)
    latitude, longitude, elevation_m = _position(values[2:5], where)
    span = _span(values[6:], where)
    return StationEpoch(network, code, span, latitude, longitude, elevation_m, values[5] or None)


def _channel(values: list[str], where: str) -> ChannelEpoch:
    latitude, longitude, elevation_m, depth_m = _position(values[4:8], where)
    azimuth_deg, dip_deg = _numbers(values[8:10], where)
    scale, scale_hz, rate_hz = _numbers([values[11], values[12], values[14]], where)
    sensitivity = Sensitivity(scale, scale_hz, values[13] or None)
    return ChannelEpoch(
        read_channel_id(values[:4], where),
        _span(values[15:], where),
        latitude,
        longitude,
        elevation_m,
        depth_m,
        azimuth_deg,
        dip_deg,
        rate_hz,
        sensor=Equipment(description=values[10]) if values[10] else None,
        response=None if scale is None else Response(sensitivity=sensitivity),
    )


def write_fdsn_text(
    inventory: Inventory, level: TextLevel, totals: Mapping[NetworkEpoch, int] | None = None
) -> str:
    """`totals` are the networks' TotalStations.

    Clients refuse a whole answer for one empty coordinate, sample rate or start, so an unknown
    coordinate or rate is 0 and an unknown start is 1900. Other unknowns and open ends are empty.
    """

    def written(value: _Value) -> str:
        if isinstance(value, datetime):
            return format_time(value).removesuffix("Z")
        if isinstance(value, str):
            # Pyrocko decodes a list of channels as ASCII, and one other letter fails all of it.
            return one_line((ascii_line(value) if level == "channel" else value).replace("|", " "))
        return "" if value is None else str(value)

    lines = ("|".join(map(written, row)) for row in _rows(inventory, level, totals or {}))
    return "\n".join([f"#{_HEADERS[level]}", *lines, ""])


def _rows(
    inventory: Inventory, level: TextLevel, totals: Mapping[NetworkEpoch, int]
) -> Iterator[tuple[_Value, ...]]:
    if level == "network":
        for network in inventory.networks:
            yield network.code, network.description, *_times(network.span), totals.get(network)
    elif level == "station":
        for s in inventory.stations:
            position = (getattr(s, name) or 0.0 for name in POSITION)
            yield s.network, s.code, *position, s.site, *_times(s.span)
    else:
        yield from map(_channel_row, inventory.channels)


def _times(span: Span) -> tuple[datetime, datetime | None]:
    return span.start or UNKNOWN_START, span.end


def _channel_row(epoch: ChannelEpoch) -> tuple[_Value, ...]:
    scale = (epoch.response and epoch.response.sensitivity) or Sensitivity(None, None, None)
    return (
        *epoch.id,
        *(getattr(epoch, name) or 0.0 for name in (*POSITION, "depth_m")),
        *(epoch.azimuth_deg, epoch.dip_deg),
        (epoch.sensor.description or epoch.sensor.name) if epoch.sensor else None,
        *(scale.value, scale.frequency_hz, scale.input_units),
        *(epoch.sample_rate_hz or 0.0, *_times(epoch.span)),
    )
