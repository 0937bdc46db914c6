"""Matching blasts with a bulletin's events, and marking them in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from metrology.core.findings import Finding
from metrology.core.geodesy import path
from metrology.core.time import format_time
from metrology.formats.events.quakeml import Catalogue, Event, EventOrigin, OriginQuality
from metrology.formats.events.quakeml_writer import (
    add_event,
    mark_as_blast,
    move_to_quarry,
    new_catalogue,
    write_quakeml,
)
from metrology.processing.thresholds import THRESHOLDS
from metrology.services.processing.blast_results import BlastView

AnyBlast = TypeVar("AnyBlast", bound=BlastView)


@dataclass(frozen=True)
class Marking:
    """`relocate` gives a matched event a further origin at its quarry; `add_missing` adds the
    blasts that the bulletin lacks."""

    bulletin: Catalogue | None = None
    relocate: bool = False
    add_missing: bool = False


@dataclass(frozen=True)
class BulletinMatch:
    """By the blast's index. A blast in `conflicts` coincides with an event that cannot be one."""

    events: dict[int, Event] = field(default_factory=dict)
    conflicts: dict[int, Finding] = field(default_factory=dict)

    def named_in(self, blasts: Sequence[AnyBlast]) -> list[AnyBlast]:
        """The blasts, each with its `bulletin_event`."""
        return [
            blast.model_copy(update={"bulletin_event": self.events[index].id})
            if index in self.events
            else blast
            for index, blast in enumerate(blasts)
        ]


def match_bulletin(blasts: Sequence[BlastView], bulletin: Catalogue | None) -> BulletinMatch:
    """The pairs that are closest in time are made first."""
    pairs = [
        (apart_s, index, event, km)
        for index, blast in enumerate(blasts)
        for event in (bulletin.events if bulletin else ())
        if event.origin
        and (apart_s := abs((event.origin.time - blast.origin_time).total_seconds()))
        <= THRESHOLDS.bulletin_s
        and (km := path(event.origin.position, (blast.latitude, blast.longitude))[0])
        <= THRESHOLDS.bulletin_km
    ]
    match = BulletinMatch()
    for _, index, event, km in sorted(pairs, key=lambda pair: pair[:2]):
        if reason := _why_no_blast(event.quality, km):
            message = (
                f"event {event.id} coincides with the match of quarry {blasts[index].quarry!r} at "
                f"{format_time(blasts[index].origin_time)}, but {reason}, so it is not marked"
            )
            finding = Finding("bulletin_conflict", "warning", "", message, "review both")
            match.conflicts.setdefault(index, finding)
        elif index not in match.events and all(event is not e for e in match.events.values()):
            match.events[index] = event
    return match


def marked_quakeml(blasts: Sequence[BlastView], marking: Marking, match: BulletinMatch) -> bytes:
    """The bulletin with its matching events marked; without one, the blasts as new events."""
    catalogue = marking.bulletin or new_catalogue()
    for index, blast in enumerate(blasts):
        origin = EventOrigin(blast.origin_time, blast.latitude, blast.longitude)
        if index in match.events:
            element = match.events[index].element
            if marking.relocate:
                move_to_quarry(element, origin)
        elif marking.bulletin is None or (marking.add_missing and index not in match.conflicts):
            element = add_event(catalogue, origin, blast.quarry)
        else:
            continue
        remark = (
            f"Quarry {blast.quarry}: correlation {blast.correlation:.2f} with template "
            f"{blast.template}; {blast.grade.replace('_', ' ')}."
        )
        mark_as_blast(element, blast.infrasound is not None, remark)
    return write_quakeml(catalogue)


def _why_no_blast(quality: OriginQuality, distance_km: float) -> str | None:
    if (depth_km := quality.depth_km) is not None:
        error_km = quality.depth_error_km or THRESHOLDS.unstated_error_km
        deepest_km = THRESHOLDS.blast_depth_km + 2 * error_km
        if depth_km > (THRESHOLDS.default_depth_km if quality.depth_is_fixed else deepest_km):
            return f"it is {depth_km:.0f} km deep"
    surrounded = (quality.stations or 0) >= THRESHOLDS.well_located_stations and (
        quality.gap_deg or 360
    ) <= THRESHOLDS.well_located_gap_deg
    off_km = quality.epicentre_error_km or (THRESHOLDS.unstated_error_km if surrounded else None)
    if off_km and distance_km > THRESHOLDS.quarry_km + 3 * off_km:
        return f"it is well located {distance_km:.0f} km from the quarry"
    return None
