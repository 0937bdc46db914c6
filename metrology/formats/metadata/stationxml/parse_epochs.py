"""Network, Station and Channel elements as records."""

from metrology.core.errors import InputError
from metrology.core.ids import ChannelId, clean_location
from metrology.core.time import Span, format_time, parse_time
from metrology.formats.metadata.stationxml.elements import (
    Children,
    children,
    local_name,
    number,
    tag,
    text,
)
from metrology.formats.metadata.stationxml.unknowns import unknown_names
from metrology.formats.xml import Element
from metrology.inventory.epochs import ChannelEpoch, Equipment, NetworkEpoch, StationEpoch
from metrology.response.model import Response


def code_of(element: Element) -> str:
    code = (element.get("code") or "").strip()
    if not code:
        raise InputError(f"a {local_name(element)} has no code")
    return code


def parse_network(element: Element) -> NetworkEpoch:
    description = text(children(element), "Description")
    return NetworkEpoch(code_of(element), _span(element), description, _is_restricted(element))


def parse_station(element: Element, network: str) -> StationEpoch:
    fields = _known_fields(element)
    return StationEpoch(
        network,
        code_of(element),
        _span(element),
        number(fields, "Latitude"),
        number(fields, "Longitude"),
        number(fields, "Elevation"),
        text(children(fields.get("Site")), "Name"),
        _is_restricted(element),
    )


def parse_channel(
    element: Element, network: str, station: str, response: Response | None = None
) -> ChannelEpoch:
    fields = _known_fields(element)
    location = clean_location(element.get("locationCode") or "")
    return ChannelEpoch(
        ChannelId(network, station, location, code_of(element)),
        _span(element),
        number(fields, "Latitude"),
        number(fields, "Longitude"),
        number(fields, "Elevation"),
        number(fields, "Depth"),
        number(fields, "Azimuth"),
        number(fields, "Dip"),
        number(fields, "SampleRate"),
        _equipment(fields.get("Sensor")),
        _equipment(fields.get("DataLogger")),
        response,
        text(fields, "Description"),
        tuple((kind.text or "").strip() for kind in element.iterchildren(tag("Type"))),
        _is_restricted(element),
    )


def take_station_dates(channel: Element) -> bool:
    """Give a channel without a start the dates of the station epoch that it is listed under.

    False if there are none to take. A channel that has nothing but its code is left as it is.
    """
    station = channel.getparent()
    own = _span(channel)
    if own.start or station is None or not len(channel):
        return False
    lent = _span(station)
    taken = Span(lent.start, own.end or lent.end)
    if taken == own or taken.is_empty:
        return False
    for name, time in (("startDate", taken.start), ("endDate", taken.end)):
        if time:
            channel.set(name, format_time(time))
    return True


def _known_fields(element: Element) -> Children:
    fields = children(element)
    unknown = unknown_names(element) if "Comment" in fields else []
    # A number that someone has since typed over the 0 is known after all.
    return {name: f for name, f in fields.items() if name not in unknown or number(fields, name)}


def _span(element: Element) -> Span:
    start, end = ((element.get(name) or "").strip() for name in ("startDate", "endDate"))
    return Span(parse_time(start) if start else None, parse_time(end) if end else None)


def _is_restricted(element: Element) -> bool:
    return (element.get("restrictedStatus") or "").strip().lower() == "closed"


def _equipment(element: Element | None) -> Equipment | None:
    if element is None:
        return None
    fields = children(element)
    names = ("Manufacturer", "Model", "SerialNumber", "Description", "Type")
    return Equipment(*(text(fields, name) for name in names))
