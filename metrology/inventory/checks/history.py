"""Rules that compare epochs with each other."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from typing import TypeVar

from metrology.core.seed import TRIADS
from metrology.core.time import LATEST, format_time, now
from metrology.inventory.checks.kinds import is_state_of_health, records_ground_motion
from metrology.inventory.checks.places import direction
from metrology.inventory.checks.rule import CheckRule, Fault, Faults
from metrology.inventory.checks.thresholds import THRESHOLDS
from metrology.inventory.epochs import ChannelEpoch, Epoch, Equipment, Inventory
from metrology.inventory.nesting import group_by
from metrology.inventory.spellings import make_key

E = TypeVar("E", bound=Epoch)


def _in_order(epochs: Sequence[E]) -> list[E]:
    lasting = (epoch for epoch in epochs if not epoch.span.is_empty)
    return sorted(lasting, key=lambda epoch: (epoch.span.lower, epoch.span.upper))


def _overlapping(epochs: Sequence[E]) -> Iterator[tuple[E, E]]:
    """Each epoch that starts inside an earlier one, after the earlier one that lasts longest."""
    longest = None
    for epoch in _in_order(epochs):
        if longest and longest.span.overlaps(epoch.span):
            yield longest, epoch
        if longest is None or epoch.span.upper >= longest.span.upper:
            longest = epoch


def epochs_overlap(inventory: Inventory) -> Faults:
    epochs: list[Epoch] = [
        *(epoch for epoch in inventory.networks if not epoch.inferred),
        *(epoch for epoch in inventory.stations if not epoch.inferred),
        *inventory.channels,
    ]
    for group in group_by(epochs, lambda epoch: epoch.codes).values():
        for earlier, later in _overlapping(group):
            repeated = earlier.span == later.span
            # Merged files repeat a network element for each of its stations.
            if repeated and len(later.codes) == 1 and earlier == later:
                continue
            cause = "The earlier epoch was never closed." if earlier.span.end is None else ""
            yield Fault(
                f"The epoch {earlier.span} overlaps the epoch {later.span}.",
                {"other": str(earlier.span), "overlap": str(earlier.span.intersection(later.span))},
                cause="The epoch is listed twice." if repeated else cause,
                epoch=later,
            )


def serial_is_in_two_places(inventory: Inventory) -> Faults:
    for role in ("sensor", "logger"):
        fitted = [(getattr(channel, role), channel) for channel in inventory.channels]
        known = [(unit, channel) for unit, channel in fitted if unit and unit.serial]
        for identity, group in group_by(known, lambda pair: pair[0].identity).items():
            if identity is None:
                continue
            # Two makers may use one model name and serial. A file that names no maker means either.
            makes = {make_key(unit.manufacturer) for unit, _ in group} - {""}
            for make in sorted(makes) or [""]:
                own = [pair for pair in group if make_key(pair[0].manufacturer) in ("", make)]
                yield from _shared_unit(role, own[0][0], [channel for _, channel in own])


def _shared_unit(role: str, unit: Equipment, channels: list[ChannelEpoch]) -> Faults:
    """One station is often listed under two networks, so only station codes are compared."""
    present: dict[str, ChannelEpoch] = {}
    reported: set[frozenset[str]] = set()
    for channel in _in_order(channels):
        station = channel.id.station
        elsewhere = (other for code, other in present.items() if code != station)
        other = next((other for other in elsewhere if other.span.overlaps(channel.span)), None)
        if station not in present or channel.span.upper > present[station].span.upper:
            present[station] = channel
        if other is None or (places := frozenset((station, other.id.station))) in reported:
            continue
        reported.add(places)
        shared = other.span.intersection(channel.span)
        yield Fault(
            f"The {role} {unit.name} with serial {unit.serial} is at both {other.id.station_id} "
            f"and {channel.id.station_id} from {shared}.",
            {"serial": unit.serial or "", "other": other.label, "overlap": str(shared)},
            # One logger can serve several elements of an array.
            "warning" if role == "logger" else None,
            epoch=channel,
        )


def polarity_changes_within_installation(inventory: Inventory) -> Faults:
    channels = [channel for channel in inventory.channels if not is_state_of_health(channel)]
    for group in group_by(channels, lambda channel: channel.id).values():
        for before, after in pairwise(_in_order(group)):
            alike = before.sensor and (before.sensor, before.logger) == (after.sensor, after.logger)
            if alike and after.span.start and _is_turned_over(before, after):
                yield Fault(
                    f"The polarity turns over at {format_time(after.span.start)}, although the "
                    "sensor and the logger stay the same.",
                    {"other": str(before.span)},
                    cause="A reversed cable may have been corrected for only part of the time.",
                    epoch=after,
                )


def _is_turned_over(before: ChannelEpoch, after: ChannelEpoch) -> bool:
    if before.response is None or after.response is None:
        return False
    angle_deg = _angle_deg(before, after) or 0.0
    turned = angle_deg > 180 - THRESHOLDS.angle_deg
    return turned != (before.response.polarity != after.response.polarity)


def _angle_deg(first: ChannelEpoch, second: ChannelEpoch) -> float | None:
    one, other = direction(first), direction(second)
    if one is None or other is None:
        return None
    cosine = sum(a * b for a, b in zip(one, other, strict=True))
    return math.degrees(math.acos(max(-1.0, min(1.0, cosine))))


def components_are_not_square(inventory: Inventory) -> Faults:
    moving = [
        c for c in inventory.channels if records_ground_motion(c) and not is_state_of_health(c)
    ]
    sensors = group_by(moving, lambda c: (*c.id[:3], c.id.channel[:2], c.span.start))
    for group in sensors.values():
        components = {channel.id.channel[2:]: channel for channel in group}
        pairs = {pair for triad in TRIADS for pair in combinations(triad, 2)}
        for one, other in sorted(pair for pair in pairs if set(pair) <= components.keys()):
            angle_deg = _angle_deg(components[one], components[other])
            if angle_deg is not None and abs(angle_deg - 90) > THRESHOLDS.angle_deg:
                yield Fault(
                    f"The angle to {components[one].label} is {angle_deg:.3g}°, not 90°.",
                    {"angle_deg": angle_deg, "other": components[one].label},
                    epoch=components[other],
                )


def station_has_no_open_channel(inventory: Inventory) -> Faults:
    """A list of stations alone says nothing of their channels, and is not judged."""
    channels, today = group_by(inventory.channels, lambda channel: channel.codes[:2]), now()
    for station in inventory.stations if channels else ():
        if station.inferred or station.span.end:
            continue
        # An empty epoch has a finding of its own, and may have been meant as open.
        spans = [channel.span for channel in channels.get(station.codes, [])]
        ends = [LATEST if span.is_empty else span.upper for span in spans]
        if not ends:
            yield Fault("The station is open, but has no channel.", severity="info", epoch=station)
        elif max(ends) < today:
            last = format_time(max(ends))
            message = f"The station is open, but its last channel ended at {last}."
            yield Fault(message, {"last_channel_end": last}, epoch=station)


IDLE_STATION_RULE = CheckRule(
    "no_open_channel",
    "warning",
    station_has_no_open_channel,
    "Close the station, or add the channels that it records now.",
)
SERIAL_RULE = CheckRule(
    "serial_at_two_stations",
    "error",
    serial_is_in_two_places,
    "Record the swap that took the instrument from its earlier station, or correct the serial.",
)
HISTORY_RULES: tuple[CheckRule[Inventory], ...] = (
    CheckRule(
        "overlapping_epochs",
        "error",
        epochs_overlap,
        "End the earlier epoch where the later one starts, or import with --on-overlap trim.",
        (111, 211),
    ),
    SERIAL_RULE,
    IDLE_STATION_RULE,
    CheckRule(
        "polarity_change",
        "warning",
        polarity_changes_within_installation,
        "Unless the wiring changed at that time, correct the polarity for the whole installation.",
    ),
    CheckRule(
        "components_not_orthogonal",
        "warning",
        components_are_not_square,
        "Correct the azimuths and dips; rotating these components would mix them.",
    ),
)
