"""Detections joined into blasts, and blasts matched with infrasound arrivals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from metrology.core.errors import InputError
from metrology.core.geodesy import Position, path, wrapped_deg
from metrology.processing.blast.scan import Detection
from metrology.processing.thresholds import THRESHOLDS

Grade = Literal["seismic_only", "confirmed_by_infrasound"]

_TYPICAL_CELERITY_KM_S = 0.30


@dataclass(frozen=True)
class Arrival:
    """An infrasound family, and the array that heard it."""

    array: Position
    start: datetime
    peak_time: datetime
    back_azimuth_deg: float
    speed_km_s: float


@dataclass(frozen=True)
class AssociationLimits:
    """Celerity is range over travel time, from the origin; the default spans all ducts."""

    celerity_km_s: tuple[float, float] | None = None
    azimuth_deg: float = THRESHOLDS.azimuth_deg

    def __post_init__(self) -> None:
        low, high = self.celerities_km_s(0)
        if not 0.1 <= low < high <= 1:
            raise InputError(
                f"{low:g} to {high:g} km/s is not a range of celerities", "give one like 0.22 0.34"
            )
        if not 0 < self.azimuth_deg <= 90:
            raise InputError(
                f"an azimuth tolerance of {self.azimuth_deg:g}° is unusable", "give up to 90"
            )

    def celerities_km_s(self, distance_km: float) -> tuple[float, float]:
        slowest, fastest = THRESHOLDS.celerity_km_s
        if distance_km <= THRESHOLDS.direct_km:
            fastest = THRESHOLDS.direct_celerity_km_s
        return self.celerity_km_s or (slowest, fastest)


@dataclass(frozen=True)
class Confirmation:
    arrival: Arrival
    distance_km: float
    celerity_km_s: float
    azimuth_residual_deg: float


@dataclass(frozen=True)
class Blast:
    """`detections` start with the best, which gives the origin time."""

    detections: tuple[Detection, ...]
    infrasound: Confirmation | None = None

    @property
    def best(self) -> Detection:
        return self.detections[0]

    @property
    def grade(self) -> Grade:
        return "confirmed_by_infrasound" if self.infrasound else "seismic_only"


def join_detections(detections: Sequence[Detection]) -> list[Blast]:
    """One blast for each quarry and time, however many of its templates matched."""
    groups: list[list[Detection]] = []
    for detection in sorted(detections, key=lambda d: (d.template.quarry, d.origin_time)):
        first = groups[-1][0] if groups else None
        if (
            first
            and first.template.quarry == detection.template.quarry
            and (detection.origin_time - first.origin_time).total_seconds()
            <= THRESHOLDS.same_blast_s
        ):
            groups[-1].append(detection)
        else:
            groups.append([detection])
    blasts = [Blast(tuple(sorted(group, key=lambda d: -d.correlation))) for group in groups]
    return sorted(blasts, key=lambda blast: blast.best.origin_time)


def associate(
    blasts: Sequence[Blast], arrivals: Sequence[Arrival], tolerances: AssociationLimits
) -> list[Blast]:
    """Each arrival confirms one blast at most; the likeliest pairs are made first."""
    sites = {blast.best.template.site for blast in blasts}
    paths = {(a, site): path(a, site) for a in {each.array for each in arrivals} for site in sites}
    candidates = [
        (index, found)
        for index, blast in enumerate(blasts)
        for arrival in arrivals
        if (
            found := _match(
                blast, arrival, *paths[arrival.array, blast.best.template.site], tolerances
            )
        )
    ]
    graded, taken = list(blasts), set()
    for index, found in sorted(candidates, key=lambda pair: _misfit(pair[1])):
        if graded[index].infrasound is None and found.arrival not in taken:
            graded[index] = replace(blasts[index], infrasound=found)
            taken.add(found.arrival)
    return graded


def _match(
    blast: Blast,
    arrival: Arrival,
    distance_km: float,
    azimuth_deg: float,
    tolerances: AssociationLimits,
) -> Confirmation | None:
    residual_deg = wrapped_deg(arrival.back_azimuth_deg - azimuth_deg)
    acoustic = THRESHOLDS.acoustic_km_s[0] <= arrival.speed_km_s <= THRESHOLDS.acoustic_km_s[1]
    if not acoustic or abs(residual_deg) > tolerances.azimuth_deg:
        return None
    slowest, fastest = tolerances.celerities_km_s(distance_km)
    slack_s = THRESHOLDS.travel_slack_s
    # By its onset or its peak, not its whole length: a steady source would confirm anything.
    for time in (arrival.peak_time, arrival.start):
        travel_s = (time - blast.best.origin_time).total_seconds()
        if max(distance_km / fastest - slack_s, 0) < travel_s <= distance_km / slowest + slack_s:
            return Confirmation(arrival, distance_km, distance_km / travel_s, residual_deg)
    return None


def _misfit(found: Confirmation) -> float:
    """Squared departures, in the usual scatter of celerity (0.03 km/s) and azimuth (4°)."""
    celerity = (found.celerity_km_s - _TYPICAL_CELERITY_KM_S) / 0.03
    return celerity**2 + (found.azimuth_residual_deg / 4) ** 2
