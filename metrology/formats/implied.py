"""The stations and networks that a list of channels or stations only implies."""

from collections.abc import Iterable
from functools import reduce

from metrology.core.findings import Finding
from metrology.core.time import Span
from metrology.inventory.epochs import ChannelEpoch, Inventory, NetworkEpoch, StationEpoch
from metrology.inventory.nesting import group_by


def _hull(epochs: Iterable[ChannelEpoch | StationEpoch]) -> Span:
    return reduce(Span.hull, (epoch.span for epoch in epochs))


def inventory_of_stations(
    stations: list[StationEpoch], findings: Iterable[Finding] = ()
) -> Inventory:
    networks = [
        NetworkEpoch(code, _hull(members), inferred=True)
        for code, members in group_by(stations, lambda station: station.network).items()
    ]
    return Inventory(networks, stations, [], list(findings))


def inventory_of_channels(
    channels: list[ChannelEpoch], findings: Iterable[Finding] = ()
) -> Inventory:
    """Each station spans its channels, and stands where the latest one with a position does."""
    stations = []
    for (network, code), members in group_by(channels, lambda channel: channel.id[:2]).items():
        placed = max(members, key=lambda c: (c.latitude is not None, c.span.lower))
        # A channel's elevation is that of the sensor; a station's is that of the ground above.
        ground_m = placed.elevation_m
        if ground_m is not None:
            ground_m = round(ground_m + (placed.depth_m or 0.0), 6)
        position = (placed.latitude, placed.longitude, ground_m)
        stations.append(StationEpoch(network, code, _hull(members), *position, inferred=True))
    inventory = inventory_of_stations(stations, findings)
    inventory.channels = channels
    return inventory
