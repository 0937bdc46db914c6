"""Correcting the coordinates, orientation, gain or polarity of a past span."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId, Pattern
from metrology.core.seed import component_of
from metrology.core.time import ALWAYS, Span
from metrology.equipment.facts import Correction, EquipmentRole
from metrology.equipment.registry import Timelines
from metrology.equipment.timeline import Timeline
from metrology.inventory.applied import Applied
from metrology.inventory.checks.kinds import is_state_of_health
from metrology.inventory.epochs import POSITION, ChannelEpoch, StationEpoch
from metrology.inventory.nesting import group_by, parent_of
from metrology.response.model import Response
from metrology.services.database import Database, Signature
from metrology.services.equipment.visits import gain_measured_since
from metrology.services.registry.consequences import result_of
from metrology.services.registry.deriving import Refreshed, refresh
from metrology.services.registry.lookup import matching, operating
from metrology.services.registry.stations import edit_stations, find_stations
from metrology.services.registry.stored_facts import StoredFacts
from metrology.services.registry.values import checked_numbers
from metrology.services.views import ChangeResult
from metrology.store import facts
from metrology.store.changes import Change

#: A channel this far from its station (1 km) owes nothing to the station's coordinates.
_FAR = {"latitude": 0.01, "longitude": 0.015, "elevation_m": math.inf}


@dataclass(frozen=True)
class AmendmentRequest:
    """What was really so over `span`.

    geometry: any of `epochs.GEOMETRY`. A position given for whole stations is theirs, and their
        channels move with them.
    gain_factor: the true gain over the served one. `sensitivity` gives the true one outright.
    reverse_polarity: the true sign is the opposite of the served one.
    owner: the instrument whose gain or sign was wrong. Without one, the site's was.
    """

    pattern: Pattern
    span: Span = ALWAYS
    geometry: Mapping[str, float | None] = field(default_factory=dict)
    gain_factor: float | None = None
    sensitivity: float | None = None
    reverse_polarity: bool = False
    owner: EquipmentRole | None = None


def amend(database: Database, amendment: AmendmentRequest, signature: Signature) -> ChangeResult:
    subject = f"{amendment.pattern}: {_described(amendment)}"
    if not signature.reason.strip():
        raise InputError("a correction needs a reason", "say how the mistake was found")
    with signature.change(database, "amend", subject) as change:
        ids, findings = record_amendment(change, amendment)
        refreshed = refresh(change, ids)
        return result_of(change, refreshed, [*findings, *_overruled(change, refreshed, amendment)])


def record_amendment(
    change: Change, amendment: AmendmentRequest
) -> tuple[set[ChannelId], list[Finding]]:
    """Write the corrections within a change. Returns the channels that must then be refreshed."""
    pattern, span = amendment.pattern, amendment.span
    geometry = checked_numbers(amendment.geometry)
    stations = _amend_stations(change, amendment, geometry)
    ids = {row.epoch.id for row in matching(change.connection, pattern)}
    if stations and not matching(change.connection, pattern, span):
        return ids, []
    served = [row.epoch for row in operating(change.connection, pattern, span)]
    _require_one_direction(amendment, geometry, served)
    timelines, findings = Timelines(StoredFacts(change.connection)), []
    is_wide = not all(map(is_state_of_health, served))
    for key, own in group_by(served, lambda epoch: epoch.id).items():
        timeline = timelines.of(key)
        blank = Correction(number=change.id, channel=key, span=span, summary=_described(amendment))
        facts.add(change, _placed(blank, timeline, own, geometry, stations))
        # A station's logs and clock channels have no gain that its pattern could mean.
        if not (is_wide and is_state_of_health(own[0]) and own[0].response is None):
            facts.add(change, _levelled(blank, timeline, own, amendment))
        findings += gain_measured_since(timeline, span.lower) if amendment.gain_factor else []
    return ids, findings


def _described(amendment: AmendmentRequest) -> str:
    """The corrections in words. A request that makes no sense is refused."""
    gains = {"gain_factor": amendment.gain_factor, "sensitivity": amendment.sensitivity}
    given = {name: value for name, value in gains.items() if value is not None}
    for name, value in given.items():
        if not (math.isfinite(value) and 1e-20 < value < 1e20):
            raise InputError(
                f"{name} is {value:g}", "give a positive number, and reverse the polarity apart"
            )
    if len(given) > 1:
        raise InputError("give either a gain factor or a sensitivity, not both")
    if amendment.owner and not (amendment.gain_factor or amendment.reverse_polarity):
        raise InputError("only a gain factor or a reversal has an owner", "leave the owner out")
    if amendment.span.is_empty:
        raise InputError(f"the span from {amendment.span} is empty", "end it after its start")
    parts = [
        f"{name} {value:g}" for name, value in (checked_numbers(amendment.geometry) | given).items()
    ]
    parts += ["polarity reversed"] if amendment.reverse_polarity else []
    if not parts:
        raise InputError(
            "nothing to correct", "give a coordinate, an angle, a gain or the polarity"
        )
    return ", ".join(parts) + (f" of the {amendment.owner}" if amendment.owner else "")


def _require_one_direction(
    amendment: AmendmentRequest, geometry: Mapping[str, float], served: Sequence[ChannelEpoch]
) -> None:
    axes = {(*epoch.id[:3], component_of(epoch.id.channel)): epoch.label for epoch in served}
    if "azimuth_deg" in geometry and len(axes) > 1:
        raise InputError(
            f"one azimuth cannot be that of {' and '.join(list(axes.values())[:2])}",
            "name one component of one sensor",
        )
    if "dip_deg" in geometry and len({axis[-1] == "Z" for axis in axes}) > 1:
        raise InputError(
            "one dip cannot be that of verticals and horizontals", "narrow the pattern"
        )
    directions = {(epoch.sensor, epoch.azimuth_deg) for epoch in served}
    if (
        "azimuth_deg" in geometry
        and amendment.span == ALWAYS
        and min(len(set(side)) for side in zip(*directions, strict=True)) > 1
    ):
        raise InputError(
            f"{amendment.pattern} has had sensors with different azimuths",
            "say with --start or --end which one was measured",
        )


def _pieces(timeline: Timeline, span: Span) -> list[Span]:
    """The span, cut wherever an import says where the sensor is or what the channel's gain is."""
    starts = {item.epoch.span.lower for item in timeline.epochs}
    starts |= {
        item.span.lower for item in timeline.facts.installations if item.origin == "imported"
    }
    return span.cut(time for time in starts if time > timeline.first_within(span))


def _placed(
    blank: Correction,
    timeline: Timeline,
    served: Sequence[ChannelEpoch],
    geometry: Mapping[str, float],
    stations: Sequence[StationEpoch],
) -> Iterator[Correction]:
    """`stations` are the old epochs of those that are being moved."""
    own = [item for item in stations if item.codes == timeline.id[:2]]
    for span in _pieces(timeline, blank.span) if geometry else ():
        if (epoch := next((item for item in served if item.span.overlaps(span)), None)) is None:
            continue
        values = dict(geometry)
        station = parent_of(span, own)
        for name in (name for name in POSITION if station and name in geometry):
            old, was = getattr(epoch, name), getattr(station, name)
            if None not in (old, was) and old != geometry[name] and abs(old - was) < _FAR[name]:
                values[name] = round(geometry[name] + old - was, 9)
        yield replace(blank, span=span, geometry=values)


def _levelled(
    blank: Correction,
    timeline: Timeline,
    served: Sequence[ChannelEpoch],
    amendment: AmendmentRequest,
) -> Iterator[Correction]:
    if amendment.gain_factor or amendment.reverse_polarity:
        if role := amendment.owner:
            there = [
                d for d in timeline.deployments[role] if any(map(blank.span.overlaps, d.spans))
            ]
            if not there or (len({d.owner for d in there}) > 1 and blank.span.start is None):
                raise InputError(
                    f"{timeline.id} has had {len(there)} {role}s", "say with --start which is meant"
                )
        values: dict[str, Any] = {
            "factor": amendment.gain_factor,
            "is_reversed": amendment.reverse_polarity,
        }
        restarts = (t for t in timeline.reopenings if t > timeline.first_within(blank.span))
        for span in blank.span.cut(() if role else restarts):
            yield replace(blank, span=span, owner=role, **values)
    for span in _pieces(timeline, blank.span) if amendment.sensitivity else ():
        if epoch := next((item for item in served if item.span.overlaps(span)), None):
            at_hz = (epoch.response or Response()).reference_hz
            yield replace(
                blank,
                span=span,
                sensitivity=amendment.sensitivity,
                frequency_hz=1.0 if at_hz is None else at_hz,
            )


def _overruled(
    change: Change, refreshed: Refreshed, amendment: AmendmentRequest
) -> Iterator[Finding]:
    """Where a later statement or measurement stands over the new correction."""
    new = Applied("correction", change.id)
    is_factor = bool(amendment.gain_factor or amendment.reverse_polarity)
    for key, own in group_by(refreshed.after, lambda item: item.epoch.id).items():
        for item in own if amendment.pattern.matches(key) and not amendment.owner else ():
            later = [
                str(f)
                for f in item.factors
                if f.kind == "calibration"
                and is_factor
                and item.chain
                and _measured_within(item.chain.timeline, f, amendment.span)
            ]
            if (
                item.epoch.span.overlaps(amendment.span)
                and item.epoch.response
                and (later or new not in item.applied)
            ):
                what = f"the level measured by {later[0]}" if later else "a later entry"
                message = f"from {item.epoch.span}, {what} stands over this correction"
                remedy = "to correct that time too, give it with --start"
                yield Finding("correction_overruled", "warning", str(key), message, remedy)
                break


def _measured_within(timeline: Timeline, fact: Applied, span: Span) -> bool:
    return any(
        item.applied == fact and span.contains(item.time) for item in timeline.facts.calibrations
    )


def _amend_stations(
    change: Change, amendment: AmendmentRequest, geometry: Mapping[str, float]
) -> list[StationEpoch]:
    """Returns the epochs that were corrected, as they were."""
    position: dict[str, Any] = {name: value for name, value in geometry.items() if name in POSITION}
    if not position or amendment.pattern[2:] != ("*", "*"):
        return []

    def corrected(old: StationEpoch) -> list[StationEpoch]:
        if (shared := old.span.intersection(amendment.span)) is None:
            return [old]
        rest = [replace(old, span=span) for span in old.span.without(shared)]
        return [replace(old, span=shared, inferred=False, **position), *rest]

    stored = find_stations(change, amendment.pattern)
    edit_stations(change, stored, corrected)
    return [row.epoch for row in stored if row.span.overlaps(amendment.span)]
