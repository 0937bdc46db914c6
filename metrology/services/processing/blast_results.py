"""What a scan for blasts answers with, and the bulletin that it marks."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime

from metrology.core.findings import Finding
from metrology.core.geodesy import path
from metrology.formats.events.quakeml import Catalogue, Event, EventOrigin
from metrology.formats.events.quakeml_writer import (
    add_event,
    mark_as_blast,
    new_catalogue,
    write_quakeml,
)
from metrology.processing.blast.association import Blast, Grade
from metrology.processing.blast.scan import Detection
from metrology.processing.thresholds import THRESHOLDS
from metrology.services.processing.records import EpochUsed
from metrology.services.views import View


class DetectionView(View):
    """One template's match. `significance` is in standard deviations of its background."""

    template: str
    quarry: str
    origin_time: datetime
    time: datetime
    correlation: float
    significance: float
    amplitude_ratio: float
    channels: list[str]
    grade: Grade

    @classmethod
    def of(cls, detection: Detection, grade: Grade) -> "DetectionView":
        same = ("origin_time", "time", "correlation", "significance", "amplitude_ratio")
        return cls(
            template=detection.template.name,
            quarry=detection.template.quarry,
            channels=[str(id) for id in detection.channels],
            grade=grade,
            **{name: getattr(detection, name) for name in same},
        )


class InfrasoundView(View):
    start: datetime
    peak_time: datetime
    back_azimuth_deg: float
    speed_km_s: float
    distance_km: float
    celerity_km_s: float
    azimuth_residual_deg: float


class BlastView(View):
    """A blast, by its best template. `bulletin_event` is the publicID of the event it matches."""

    quarry: str
    origin_time: datetime
    latitude: float
    longitude: float
    template: str
    correlation: float
    significance: float
    templates: list[str]
    grade: Grade
    infrasound: InfrasoundView | None
    bulletin_event: str | None

    @classmethod
    def of(cls, blast: Blast, event: Event | None) -> "BlastView":
        best, taken = blast.best, blast.infrasound
        return cls(
            quarry=best.template.quarry,
            origin_time=best.origin_time,
            latitude=best.template.site[0],
            longitude=best.template.site[1],
            template=best.template.name,
            correlation=best.correlation,
            significance=best.significance,
            templates=[detection.template.name for detection in blast.detections],
            grade=blast.grade,
            infrasound=InfrasoundView(**asdict(taken), **asdict(taken.arrival)) if taken else None,
            bulletin_event=event.id if event else None,
        )


class ScanView(View):
    """`background` is the standard deviation of the template's correlation over the scan."""

    template: str
    threshold: float
    background: float
    scanned_s: float
    detections: int


class BlastScanResult(View):
    """`infrasound_families` is how many were tried; None where there was no infrasound."""

    detections: list[DetectionView]
    events: list[BlastView]
    templates: list[ScanView]
    infrasound_families: int | None
    epochs: list[EpochUsed]
    findings: list[Finding]


def match_bulletin(blasts: Sequence[Blast], bulletin: Catalogue | None) -> dict[int, Event]:
    """The bulletin's event for each blast that has one, by index. The closest pair first."""
    pairs = [
        (apart_s, index, event)
        for index, blast in enumerate(blasts)
        for event in (bulletin.events if bulletin else ())
        if event.origin
        and (apart_s := abs((event.origin.time - blast.best.origin_time).total_seconds()))
        <= THRESHOLDS.bulletin_s
        and path(event.origin.position, blast.best.template.site)[0] <= THRESHOLDS.bulletin_km
    ]
    matched: dict[int, Event] = {}
    for _, index, event in sorted(pairs, key=lambda pair: pair[:2]):
        if index not in matched and all(event is not taken for taken in matched.values()):
            matched[index] = event
    return matched


def blasts_as_quakeml(
    blasts: Sequence[BlastView], bulletin: Catalogue | None, matched: dict[int, Event]
) -> bytes:
    """The bulletin with its matching events marked; without one, the blasts as new events."""
    catalogue = bulletin or new_catalogue()
    for index, blast in enumerate(blasts):
        if bulletin is None:
            origin = EventOrigin(blast.origin_time, blast.latitude, blast.longitude)
            element = add_event(catalogue, origin, blast.quarry)
        elif index in matched:
            element = matched[index].element
        else:
            continue
        remark = (
            f"Quarry {blast.quarry}: correlation {blast.correlation:.2f} with template "
            f"{blast.template}; {blast.grade.replace('_', ' ')}."
        )
        mark_as_blast(element, blast.infrasound is not None, remark)
    return write_quakeml(catalogue)
