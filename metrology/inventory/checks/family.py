"""Rules on a station within its network, and on a channel within its station."""

from collections.abc import Sequence
from typing import NamedTuple

from metrology.core.geodesy import KM_PER_DEGREE, arc_deg
from metrology.core.time import ALWAYS, format_time
from metrology.inventory.checks.kinds import is_state_of_health
from metrology.inventory.checks.rule import CheckRule, Fault, Faults
from metrology.inventory.checks.thresholds import THRESHOLDS
from metrology.inventory.epochs import ChannelEpoch, NetworkEpoch, StationEpoch
from metrology.inventory.nesting import parent_of, pieces


class Child(NamedTuple):
    """An epoch, with all the stated epochs of its station or network; there is at least one."""

    epoch: StationEpoch | ChannelEpoch
    parents: Sequence[NetworkEpoch | StationEpoch]


def station_outlives_network(child: Child) -> Faults:
    if isinstance(child.epoch, StationEpoch):
        yield from _uncovered(child, "station", "network")


def channel_outlives_station(child: Child) -> Faults:
    if isinstance(child.epoch, ChannelEpoch):
        yield from _uncovered(child, "channel", "station")


def _uncovered(child: Child, own_level: str, parent_level: str) -> Faults:
    span = child.epoch.span
    # Missing dates are no claim to have started earlier, or to have gone on longer.
    if span.is_empty or span == ALWAYS:
        return
    rest = [span]
    for parent in child.parents:
        rest = [piece for part in rest for piece in part.without(parent.span)]
    rest = [part for part in rest if part.start or part.end == span.end]
    if rest:
        nearest = parent_of(span, child.parents) or child.parents[0]
        yield Fault(
            f"From {rest[0]} the {own_level} lies outside its {parent_level} ({nearest.span}).",
            {"outside": str(rest[0]), "parent": str(nearest.span)},
        )
    elif later := pieces(span, child.parents)[1:]:
        times = ", ".join(format_time(piece.lower) for piece in later)
        yield Fault(
            f"The {own_level} runs from one epoch of its {parent_level} into the next at {times}. "
            "A program that reads StationXML finds it under only one of them.",
            {"crosses": times},
            "warning",
            "Exports and fdsnws cut it there.",
        )


def _channel_and_station(child: Child) -> tuple[ChannelEpoch, StationEpoch] | None:
    channel = child.epoch
    stations = [parent for parent in child.parents if isinstance(parent, StationEpoch)]
    station = parent_of(channel.span, stations)
    if station is None or not isinstance(channel, ChannelEpoch) or is_state_of_health(channel):
        return None
    return channel, station


def channel_is_far_from_station(child: Child) -> Faults:
    pair = _channel_and_station(child)
    distance_m = _distance_m(*pair) if pair else None
    if distance_m is not None and distance_m > THRESHOLDS.site_radius_m:
        yield Fault(
            f"The sensor is {distance_m / 1000:.4g} km from its station; the limit is "
            f"{THRESHOLDS.site_radius_m / 1000:g} km.",
            {"distance_m": distance_m},
        )


def _distance_m(first: ChannelEpoch, second: StationEpoch) -> float | None:
    if first.latitude is None or first.longitude is None:
        return None
    if second.latitude is None or second.longitude is None:
        return None
    arc = arc_deg((first.latitude, first.longitude), (second.latitude, second.longitude))
    return 1000 * KM_PER_DEGREE * arc


def channel_is_far_above_or_below(child: Child) -> Faults:
    if not (pair := _channel_and_station(child)):
        return
    channel, station = pair
    if channel.elevation_m is None or station.elevation_m is None:
        return
    # A borehole sensor's elevation is its own, so its depth explains the difference.
    rise_m = channel.elevation_m - station.elevation_m
    if min(abs(rise_m), abs(rise_m + (channel.depth_m or 0.0))) > THRESHOLDS.site_radius_m:
        yield Fault(
            f"The sensor's elevation is {channel.elevation_m:g} m and its station's is "
            f"{station.elevation_m:g} m, more than {THRESHOLDS.site_radius_m / 1000:g} km apart.",
            {"elevation_m": channel.elevation_m, "station_elevation_m": station.elevation_m},
        )


FAMILY_RULES: tuple[CheckRule[Child], ...] = (
    CheckRule(
        "station_outside_network",
        "error",
        station_outlives_network,
        "Widen the network's dates, or correct the station's.",
        (112,),
    ),
    CheckRule(
        "channel_outside_station",
        "error",
        channel_outlives_station,
        "Widen the station's dates, or end the channel's epoch where the station's ends.",
        (212,),
    ),
    CheckRule(
        "channel_far_from_station",
        "error",
        channel_is_far_from_station,
        "Correct the coordinates, or give the distant sensor a station of its own.",
        (222,),
    ),
    CheckRule(
        "elevation_mismatch",
        "warning",
        channel_is_far_above_or_below,
        "Give both elevations in metres above sea level.",
        (223,),
    ),
)
