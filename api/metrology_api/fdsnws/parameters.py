"""The service's parameters. The parser, the WADL and the help page all read this one table."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from metrology.core.errors import InputError
from metrology.core.ids import clean_location
from metrology.core.time import parse_time

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class Parameter:
    name: str
    xsd_type: str
    read: Callable[[str], Any]
    meaning: str
    alias: str | None = None
    default: str | None = None
    choices: tuple[str, ...] = ()


def read_codes(text: str) -> tuple[str, ...]:
    if not text.isprintable():
        raise InputError(f"{text!r} is not a list of codes")
    # "---" is the exclusion of the empty location.
    return tuple("-" if item == "---" else clean_location(item) for item in text.split(","))


def _read_boolean(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise InputError(f"{text!r} is neither true nor false")
    return text.lower() == "true"


def _codes(name: str, alias: str, more: str = "") -> Parameter:
    meaning = f"A comma list of {name} codes, with * and ?. A leading - excludes.{more}"
    return Parameter(name, "string", read_codes, meaning, alias)


def _time(name: str, meaning: str, alias: str | None = None) -> Parameter:
    return Parameter(name, "dateTime", parse_time, meaning, alias)


def _flag(name: str, meaning: str, default: str) -> Parameter:
    return Parameter(name, "boolean", _read_boolean, meaning, default=default)


def _degrees(
    name: str, alias: str | None, low: int, high: int, default: int, meaning: str
) -> Parameter:
    def read(text: str) -> float:
        if not _DECIMAL.fullmatch(text) or not low <= float(text) <= high:
            raise InputError(f"{text!r} is not a number from {low} to {high}")
        return float(text)

    return Parameter(name, "double", read, meaning, alias, str(default))


def _choice(
    name: str, xsd_type: str, choices: tuple[str, ...], default: str, meaning: str
) -> Parameter:
    def read(text: str) -> str:
        if text.lower() not in choices:
            raise InputError(f"{text!r} is none of {', '.join(choices)}")
        return text.lower()

    return Parameter(name, xsd_type, read, meaning, None, default, choices)


#: Accepted as false, and left out of the WADL: ObsPy sends true for what it finds there.
NEED_ARCHIVE = ("includeavailability", "matchtimeseries")
_NO_ARCHIVE = "Only false: the service has no waveform archive."
_LEVELS = ("network", "station", "channel", "response")

PARAMETERS = (
    _time("starttime", "Epochs that end after this time.", "start"),
    _time("endtime", "Epochs that start at or before this time.", "end"),
    _time("startbefore", "Channel epochs that start before this time."),
    _time("startafter", "Channel epochs that start after this time."),
    _time("endbefore", "Channel epochs that end before this time."),
    _time("endafter", "Channel epochs that end after this time, or are open."),
    _codes("network", "net"),
    _codes("station", "sta"),
    _codes("location", "loc", " The empty location is --."),
    _codes("channel", "cha"),
    _degrees("minlatitude", "minlat", -90, 90, -90, "The box's southern edge."),
    _degrees("maxlatitude", "maxlat", -90, 90, 90, "The box's northern edge."),
    _degrees("minlongitude", "minlon", -180, 180, -180, "The box's western edge."),
    _degrees("maxlongitude", "maxlon", -180, 180, 180, "The box's eastern edge."),
    _degrees("latitude", "lat", -90, 90, 0, "The latitude of the ring's centre."),
    _degrees("longitude", "lon", -180, 180, 0, "The longitude of the ring's centre."),
    _degrees("minradius", None, 0, 180, 0, "The ring's inner radius, in degrees."),
    _degrees("maxradius", None, 0, 180, 180, "The ring's outer radius, in degrees."),
    _choice("level", "string", _LEVELS, "station", "How much detail to give."),
    _flag(
        "includerestricted", "Whether to give restricted epochs that the reader may see.", "true"
    ),
    *(_flag(name, _NO_ARCHIVE, "false") for name in NEED_ARCHIVE),
    _time("updatedafter", "Epochs that the database has changed after this time."),
    _time("asof", "Answer as the database would have at this time."),
    _choice("format", "string", ("xml", "text"), "xml", "The answer's format."),
    _choice("nodata", "int", ("204", "404"), "204", "The status when nothing matches."),
)
BY_NAME = {name: item for item in PARAMETERS for name in (item.name, item.alias) if name}
