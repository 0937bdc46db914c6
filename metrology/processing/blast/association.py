"""Detections joined into blasts, and blasts matched with infrasound arrivals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

import numpy as np

from metrology.core.errors import InputError
from metrology.core.geodesy import Position, path, wrapped_deg
from metrology.core.time import Span
from metrology.processing.blast.background import background_chance
from metrology.processing.blast.scan import Detection
from metrology.processing.thresholds import THRESHOLDS

Grade = Literal["seismic_only", "confirmed_by_infrasound"]

_TYPICAL_CELERITY_KM_S = 0.30


@dataclass(frozen=True)
class Arrival:
    """An infrasound family."""

    start: datetime
    peak_time: datetime
    end: datetime
    back_azimuth_deg: float
    speed_km_s: float


@dataclass(frozen=True, eq=False)
class SoundSearch:
    """All the families that an array found. `searched` are the times when it could, in order."""

    array: Position
    searched: Sequence[Span]
    arrivals: Sequence[Arrival]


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
    """`background_chance` is how often the array's background alone would give such a match."""

    arrival: Arrival
    distance_km: float
    celerity_km_s: float
    azimuth_residual_deg: float
    background_chance: float


@dataclass(frozen=True)
class Blast:
    """`detections` start with the best, which gives the origin time.

    `background_chance` is the least of any family that fits it, whether or not that confirms it.
    `listened` is whether an array was searched at the time when its sound was due.
    """

    detections: tuple[Detection, ...]
    infrasound: Confirmation | None = None
    background_chance: float | None = None
    listened: bool = False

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
    blasts: Sequence[Blast], searches: Sequence[SoundSearch], tolerances: AssociationLimits
) -> list[Blast]:
    """Each arrival confirms one blast at most; the likeliest pairs are made first."""
    graded, candidates = list(blasts), []
    for search in (each for each in searches if each.searched):
        for quarry in dict.fromkeys(blast.best.template.quarry for blast in blasts):
            own = [i for i, blast in enumerate(blasts) if blast.best.template.quarry == quarry]
            for row, found in _matches([blasts[i] for i in own], search, tolerances):
                graded[own[row]] = replace(graded[own[row]], listened=True)
                candidates += [(own[row], each) for each in found]
    for index, each in sorted(candidates, key=lambda pair: -pair[1].background_chance):
        graded[index] = replace(graded[index], background_chance=each.background_chance)
    taken = set()
    for index, each in sorted(candidates, key=lambda pair: _misfit(pair[1])):
        unlikely = each.background_chance <= THRESHOLDS.max_background_chance
        if unlikely and graded[index].infrasound is None and each.arrival not in taken:
            chance = each.background_chance
            graded[index] = replace(graded[index], infrasound=each, background_chance=chance)
            taken.add(each.arrival)
    return graded


def _matches(
    blasts: Sequence[Blast], search: SoundSearch, tolerances: AssociationLimits
) -> Iterator[tuple[int, list[Confirmation]]]:
    """For each of one quarry's blasts that the search could have heard, the families that fit."""

    def seconds(time: datetime) -> float:
        return (time - search.searched[0].lower).total_seconds()

    distance_km, azimuth_deg = path(search.array, blasts[0].best.template.site)
    slowest, fastest = tolerances.celerities_km_s(distance_km)
    first_s = max(distance_km / fastest - THRESHOLDS.travel_slack_s, 0)
    last_s = distance_km / slowest + THRESHOLDS.travel_slack_s
    origins_s = [seconds(blast.best.origin_time) for blast in blasts]
    searched_s = [(seconds(span.lower), seconds(span.upper)) for span in search.searched]
    windows_s = {
        row: (origin_s + first_s, origin_s + last_s)
        for row, origin_s in enumerate(origins_s)
        if any(origin_s + last_s > start and origin_s + first_s < end for start, end in searched_s)
    }
    low, high = THRESHOLDS.acoustic_km_s
    sounds = [each for each in search.arrivals if low <= each.speed_km_s <= high]
    families = np.array(
        [
            [*map(seconds, (a.start, a.peak_time, a.end)), a.back_azimuth_deg - azimuth_deg]
            for a in sounds
        ]
    ).reshape(-1, 4)
    families[:, 3] = wrapped_deg(families[:, 3])
    aimed = np.abs(families[:, 3]) <= tolerances.azimuth_deg
    for row, window_s in windows_s.items():
        # By its onset or its peak, not its whole length: a steady source would confirm anything.
        due = (families[:, :2] > window_s[0]) & (families[:, :2] <= window_s[1])
        found = []
        if len(fitting := np.flatnonzero(aimed & due.any(axis=1))):
            chance = background_chance(
                families, list(windows_s.values()), window_s, searched_s, tolerances.azimuth_deg
            )
            for i in fitting:
                celerity = distance_km / float(families[i, int(due[i, 1])] - origins_s[row])
                found.append(
                    Confirmation(sounds[i], distance_km, celerity, float(families[i, 3]), chance)
                )
        yield row, found


def _misfit(found: Confirmation) -> float:
    """Squared departures, in the usual scatter of celerity (0.03 km/s) and azimuth (4°)."""
    celerity = (found.celerity_km_s - _TYPICAL_CELERITY_KM_S) / 0.03
    return celerity**2 + (found.azimuth_residual_deg / 4) ** 2
