"""Network, Station and Channel elements built from records."""

from metrology.core.time import format_time
from metrology.formats.metadata.stationxml.elements import add, add_known, add_slot, new
from metrology.formats.xml import Element
from metrology.inventory.epochs import ChannelEpoch, Epoch, Equipment, NetworkEpoch, StationEpoch


def coordinates(epoch: StationEpoch | ChannelEpoch) -> dict[str, float | None]:
    place = {
        "Latitude": epoch.latitude,
        "Longitude": epoch.longitude,
        "Elevation": epoch.elevation_m,
    }
    return {**place, "Depth": epoch.depth_m} if isinstance(epoch, ChannelEpoch) else place


def build_network(network: NetworkEpoch) -> Element:
    element = _node("Network", network.code, network)
    add_known(element, "Description", network.description)
    add_slot(element)
    return element


def build_station(station: StationEpoch) -> Element:
    element = _node("Station", station.code, station)
    _add_coordinates(element, station)
    add(add(element, "Site"), "Name", station.site or "")
    add_slot(element)
    return element


def build_channel(channel: ChannelEpoch) -> Element:
    element = _node("Channel", channel.id.channel, channel, locationCode=channel.id.location)
    add_known(element, "Description", channel.description)
    _add_coordinates(element, channel)
    # The schema allows 0 but not 360.
    add_known(element, "Azimuth", 0.0 if channel.azimuth_deg == 360 else channel.azimuth_deg)
    add_known(element, "Dip", channel.dip_deg)
    for kind in channel.types:
        add(element, "Type", kind)
    add_known(element, "SampleRate", channel.sample_rate_hz)
    _add_equipment(element, "Sensor", channel.sensor)
    _add_equipment(element, "DataLogger", channel.logger)
    add_slot(element)
    return element


def _node(name: str, code: str, epoch: Epoch, **attributes: str) -> Element:
    return new(
        name,
        code=code,
        **attributes,
        startDate=format_time(epoch.span.start) if epoch.span.start else None,
        endDate=format_time(epoch.span.end) if epoch.span.end else None,
        restrictedStatus="closed" if epoch.restricted else "open",
    )


def _add_coordinates(element: Element, epoch: StationEpoch | ChannelEpoch) -> None:
    for name, value in coordinates(epoch).items():
        add(element, name, value or 0.0)


def _add_equipment(parent: Element, name: str, equipment: Equipment | None) -> None:
    if equipment is None:
        return
    element = add(parent, name)
    add_known(element, "Type", equipment.type)
    add_known(element, "Description", equipment.description)
    add_known(element, "Manufacturer", equipment.manufacturer)
    add_known(element, "Model", equipment.model)
    add_known(element, "SerialNumber", equipment.serial)
