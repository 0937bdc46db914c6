"""Reading QuakeML 1.2 and ISF: each event's preferred origin, magnitude and picks.

The document itself is kept, so that `quakeml_writer` can add to it and lose nothing. ObsPy's
reader is not used because it drops what it has no class for.
"""

import math
from dataclasses import dataclass, field
from datetime import datetime

from lxml import etree

from metrology.core.blob import Blob
from metrology.core.errors import InputError, NotFoundError
from metrology.core.geodesy import KM_PER_DEGREE
from metrology.core.ids import ChannelId, clean_location
from metrology.core.time import parse_time
from metrology.formats.events.isf import is_isf, isf_as_quakeml
from metrology.formats.xml import Element, parse_xml, root_name


@dataclass(frozen=True)
class EventOrigin:
    time: datetime
    latitude: float
    longitude: float

    @property
    def position(self) -> tuple[float, float]:
        return self.latitude, self.longitude


@dataclass(frozen=True)
class OriginQuality:
    """How deep the origin is, and how well it is located. None is "not stated"."""

    depth_km: float | None = None
    depth_error_km: float | None = None
    depth_is_fixed: bool = False
    epicentre_error_km: float | None = None
    stations: float | None = None
    gap_deg: float | None = None


@dataclass(frozen=True)
class Pick:
    """`phase`, `distance_deg` and `weight` are those of the origin's arrival, if it has one."""

    channel: ChannelId
    phase: str
    time: datetime
    distance_deg: float | None
    weight: float | None


@dataclass(frozen=True)
class Event:
    """The depth stands apart, in `quality`, so that a search for the depth cannot lean on it."""

    id: str
    origin: EventOrigin | None
    quality: OriginQuality
    magnitude: float | None
    picks: tuple[Pick, ...]
    element: Element = field(compare=False, repr=False)


@dataclass(frozen=True)
class Catalogue:
    name: str
    root: Element
    events: tuple[Event, ...]

    def one(self, id: str | None = None) -> Event:
        """The only event, or the only one whose publicID ends with `id`."""
        found = [event for event in self.events if id is None or event.id.endswith(id)]
        found = [event for event in found if event.id == id] or found
        if not found:
            which = f"no event whose id ends with {id!r}" if id else "no event"
            raise NotFoundError(f"{self.name} holds {which}", "check the file")
        if len(found) > 1:
            raise InputError(
                f"{self.name} holds {len(found)} events, such as {found[0].id}",
                "name one by the end of its id with --event-id",
            )
        return found[0]


def read_quakeml(blob: Blob) -> Catalogue:
    """An ISF bulletin is turned into QuakeML first."""
    if root_name(blob.content[:65536]) != "quakeml" and is_isf(blob.content[:65536]):
        blob = isf_as_quakeml(blob)
    root = parse_xml(blob) if root_name(blob.content[:65536]) == "quakeml" else None
    if root is None or etree.QName(root).localname != "quakeml":
        raise InputError(f"{blob.name} is not QuakeML or ISF", "export the events as QuakeML 1.2")
    events = []
    for element in root.iterfind("{*}eventParameters/{*}event"):
        try:
            events.append(_event(element))
        except InputError as error:
            raise error.at(f"{blob.name}, event {element.get('publicID')}") from None
    return Catalogue(blob.name, root, tuple(events))


def _event(element: Element) -> Event:
    origin = _preferred(element, "origin", "preferredOriginID")
    magnitude = _preferred(element, "magnitude", "preferredMagnitudeID")
    # An origin that only changes the depth has no arrivals; those of the latest other one serve.
    origins = [] if origin is None else [origin, *reversed(element.findall("{*}origin"))]
    listed = next(filter(None, (each.findall("{*}arrival") for each in origins)), [])
    arrivals = {_text(arrival, "pickID"): arrival for arrival in listed}
    picks = (
        _pick(pick, arrivals.get(pick.get("publicID", ""))) for pick in element.iterfind("{*}pick")
    )
    return Event(
        element.get("publicID", ""),
        None if origin is None else _origin(origin),
        OriginQuality() if origin is None else _quality(origin),
        None if magnitude is None else _number(magnitude, "mag", "value"),
        tuple(pick for pick in picks if pick),
        element,
    )


def _preferred(event: Element, tag: str, pointer: str) -> Element | None:
    candidates = event.findall(f"{{*}}{tag}")
    named = [each for each in candidates if each.get("publicID") == _text(event, pointer)]
    return next(iter(named or candidates), None)


def _origin(element: Element) -> EventOrigin | None:
    time = _text(element, "time", "value")
    latitude, longitude = (_number(element, name, "value") for name in ("latitude", "longitude"))
    if not time or latitude is None or longitude is None:
        return None
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise InputError(
            f"latitude {latitude:g}, longitude {longitude:g} is no place", "correct it"
        )
    return EventOrigin(_time(time), latitude, longitude)


def _quality(origin: Element) -> OriginQuality:
    def km(*tags: str) -> float | None:
        metres = _number(origin, *tags)
        return None if metres is None else metres / 1000

    degrees = [_number(origin, name, "uncertainty") for name in ("latitude", "longitude")]
    degrees[1] = degrees[1] and degrees[1] * math.cos(
        math.radians(_number(origin, "latitude", "value") or 0)
    )
    return OriginQuality(
        km("depth", "value"),
        km("depth", "uncertainty") or km("depth", "lowerUncertainty") or None,
        _text(origin, "depthType") == "operator assigned",
        km("originUncertainty", "maxHorizontalUncertainty")
        or km("originUncertainty", "horizontalUncertainty")
        or max((KM_PER_DEGREE * each for each in degrees if each), default=None),
        _number(origin, "quality", "usedStationCount"),
        _number(origin, "quality", "azimuthalGap"),
    )


def _pick(element: Element, arrival: Element | None) -> Pick | None:
    stream, time = element.find("{*}waveformID"), _text(element, "time", "value")
    phase = ("" if arrival is None else _text(arrival, "phase")) or _text(element, "phaseHint")
    if stream is None or not time or not phase or _text(element, "evaluationStatus") == "rejected":
        return None
    network, station, location, channel = (
        stream.get(f"{name}Code", "").strip() for name in ChannelId._fields
    )
    distance_deg, weight = (
        None if arrival is None else _number(arrival, tag) for tag in ("distance", "timeWeight")
    )
    channel_id = ChannelId(network, station, clean_location(location), channel)
    return Pick(channel_id, phase, _time(time), distance_deg, weight)


def _time(text: str) -> datetime:
    time = parse_time(text)
    if not 1 < time.year < 9999:
        raise InputError(f"{text!r} is no time of an event", "correct it")
    return time


def _text(element: Element, *tags: str) -> str:
    return (element.findtext("/".join(f"{{*}}{tag}" for tag in tags)) or "").strip()


def _number(element: Element, *tags: str) -> float | None:
    text = _text(element, *tags)
    try:
        value = float(text or "nan")
    except ValueError:
        raise InputError(f"its {tags[0]} is {text!r}, which is no number", "correct it") from None
    return value if math.isfinite(value) else None
