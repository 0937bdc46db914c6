"""What a scan for blasts answers with."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any

from metrology.core.findings import Finding
from metrology.processing.blast.association import Blast, Grade
from metrology.processing.blast.scan import Detection
from metrology.processing.blast.spectral_ratio import BandRatio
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
    background_chance: float


class BlastView(View):
    """A blast, by its best template. `bulletin_event` is the publicID of the event it matches.

    `listened` is whether an array was searched when its sound was due. If a family fits,
    `background_chance` is how often the background alone would do so. `s_over_p` is the spectral
    ratio in the template's band, and `s_over_p_bands` that in each octave.
    """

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
    listened: bool
    background_chance: float | None
    s_over_p: float | None
    s_over_p_bands: list[BandRatio]
    bulletin_event: str | None = None

    @classmethod
    def of(cls, blast: Blast, ratios: Sequence[BandRatio]) -> "BlastView":
        best = blast.best
        return cls(
            quarry=best.template.quarry,
            origin_time=best.origin_time,
            latitude=best.template.site[0],
            longitude=best.template.site[1],
            template=best.template.name,
            correlation=best.correlation,
            significance=best.significance,
            templates=[detection.template.name for detection in blast.detections],
            s_over_p=ratios[0].ratio if ratios else None,
            s_over_p_bands=list(ratios[1:]),
            **_grade_of(blast),
        )

    def graded(self, blast: Blast) -> "BlastView":
        """The same blast, with what the arrays have heard of `blast`."""
        return self.model_copy(update=_grade_of(blast))


def _grade_of(blast: Blast) -> dict[str, Any]:
    taken = blast.infrasound
    return {
        "grade": blast.grade,
        "infrasound": InfrasoundView(**asdict(taken), **asdict(taken.arrival)) if taken else None,
        "listened": blast.listened,
        "background_chance": blast.background_chance,
    }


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
