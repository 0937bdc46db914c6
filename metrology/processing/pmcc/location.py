"""Sources from the bearings of two or more arrays, on a sphere."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from itertools import combinations

import numpy as np

from metrology.core.geodesy import KM_PER_DEGREE, Position, arc_deg, path, wrapped_deg
from metrology.core.waveform import FloatArray
from metrology.processing.thresholds import THRESHOLDS

_RADIUS_KM = math.degrees(KM_PER_DEGREE)
#: χ² with two degrees of freedom stays under this 95 times in 100.
_CHI_SQUARE_95 = 5.991


@dataclass(frozen=True)
class Arrived:
    """When a wave arrived, and the least and greatest celerity that it can have had."""

    start: datetime
    peak_time: datetime
    celerity_km_s: tuple[float, float]


@dataclass(frozen=True)
class Bearing:
    """`error_deg` is standard, and includes the bending of the path."""

    array: Position
    back_azimuth_deg: float
    error_deg: float
    arrived: Arrived | None = None
    evidence: float = 0.0


@dataclass(frozen=True)
class Source:
    """The ellipse holds the source 95 times in 100; `azimuth_deg` is that of its long axis.

    `origin` is the earliest and the latest origin time that all arrivals allow, if they are timed.
    `doubts` say why the ellipse cannot be trusted.
    """

    position: Position
    semi_major_km: float
    semi_minor_km: float
    azimuth_deg: float
    bearings: tuple[Bearing, ...]
    distances_km: tuple[float, ...]
    residuals_deg: tuple[float, ...]
    origin: tuple[datetime, datetime] | None
    doubts: tuple[str, ...]


def cross(bearings: Sequence[Bearing]) -> Source | None:
    """The least-squares crossing; None if the bearings do not meet in front of all the arrays."""
    sites = np.array([_frame(each.array) for each in bearings])
    angles = np.radians([[each.back_azimuth_deg] for each in bearings])
    errors = np.radians([each.error_deg for each in bearings])
    ahead = sites[:, 0] * np.sin(angles) + sites[:, 1] * np.cos(angles)
    right = np.cross(ahead, sites[:, 2])
    point = np.linalg.svd(right / errors[:, None])[2][-1]
    point *= np.sign(point @ sites[:, 2].sum(axis=0))
    for _ in range(8):
        residuals, design, arcs = _linearised(point, sites[:, 2], ahead, right)
        if np.abs(residuals).max() > np.pi / 2 or arcs.min() < 1e-7:
            return None
        step = np.linalg.lstsq(design / errors[:, None], residuals / errors, rcond=1e-9)[0]
        point = point + step @ _frame(_position(point))[:2] / _RADIUS_KM
        point /= np.linalg.norm(point)
        if np.linalg.norm(step) < 1e-3:
            break
    weights, axes = np.linalg.eigh((design.T / errors**2) @ design)
    major_km, minor_km = np.sqrt(_CHI_SQUARE_95 / np.maximum(weights, _RADIUS_KM**-2)).tolist()
    distances_km = (arcs * _RADIUS_KM).tolist()
    doubts = []
    if np.abs(residuals / errors).max() > THRESHOLDS.bearing_sigmas:
        doubts.append("the bearings miss each other by more than their errors")
    if major_km > THRESHOLDS.max_ellipse_share * max(distances_km):
        doubts.append("the bearings are nearly in line, so the distance along them is unknown")
    return Source(
        _position(point),
        major_km,
        minor_km,
        math.degrees(math.atan2(*axes[:, 0])) % 180,
        tuple(bearings),
        tuple(distances_km),
        tuple(np.degrees(residuals).tolist()),
        _origin(bearings, distances_km),
        tuple(doubts),
    )


def find_sources(arrays: Sequence[Sequence[Bearing]]) -> list[Source]:
    """Sources whose bearings cross and whose times agree. `arrays` has each array's bearings.

    A bearing serves one source. Those seen by the most arrays, and the most clearly, choose first.
    """
    candidates = []
    for (i, first), (j, second) in combinations(enumerate(arrays), 2):
        for pair in ((a, b) for a in first for b in second if _may_be_one(a, b)):
            if (source := _consistent(pair)) is None:
                continue
            for others in (own for k, own in enumerate(arrays) if k not in (i, j)):
                near = (b for b in _aimed(others, source) if all(_may_be_one(a, b) for a in pair))
                tried = filter(None, (_consistent((*source.bearings, each)) for each in near))
                source = max(tried, key=lambda s: s.bearings[-1].evidence, default=source)
            candidates.append(source)
    candidates.sort(key=lambda s: (-len(s.bearings), -min(b.evidence for b in s.bearings)))
    sources: list[Source] = []
    taken: set[Bearing] = set()
    for source in candidates:
        if taken.isdisjoint(source.bearings):
            sources.append(source)
            taken.update(source.bearings)
    return sorted(sources, key=lambda source: source.origin or ())


def _aimed(bearings: Sequence[Bearing], source: Source) -> list[Bearing]:
    """A quick test: those of one array that point at the source's ellipse, or near it."""
    if not bearings:
        return []
    km, azimuth_deg = path(bearings[0].array, source.position)
    width_deg = math.degrees(2 * source.semi_major_km / max(km, 1e-3))
    return [
        each
        for each in bearings
        if abs(wrapped_deg(each.back_azimuth_deg - azimuth_deg))
        <= width_deg + THRESHOLDS.bearing_sigmas * each.error_deg
    ]


def _may_be_one(a: Bearing, b: Bearing) -> bool:
    """A quick test: a wave takes little longer to one array than to the other and on from there."""
    if a.arrived is None or b.arrived is None:
        return False
    slowest_km_s = min(a.arrived.celerity_km_s[0], b.arrived.celerity_km_s[0])
    apart_s = max(
        (a.arrived.start - b.arrived.peak_time).total_seconds(),
        (b.arrived.start - a.arrived.peak_time).total_seconds(),
    )
    return apart_s <= _longest_km(a.array, b.array) / slowest_km_s


@cache
def _longest_km(first: Position, second: Position) -> float:
    return 2 * KM_PER_DEGREE * arc_deg(first, second)


def _consistent(bearings: Sequence[Bearing]) -> Source | None:
    source = cross(bearings)
    if source is None or source.origin is None:
        return None
    off = (abs(r) / b.error_deg for r, b in zip(source.residuals_deg, bearings, strict=True))
    return source if max(off) <= THRESHOLDS.bearing_sigmas else None


def _origin(
    bearings: Sequence[Bearing], distances_km: Sequence[float]
) -> tuple[datetime, datetime] | None:
    earliest, latest = [], []
    for bearing, km in zip(bearings, distances_km, strict=True):
        if (arrived := bearing.arrived) is None:
            return None
        # The distance is itself uncertain, by about the bearings' error.
        share, slack_s = 2 * math.radians(bearing.error_deg), THRESHOLDS.travel_slack_s
        slowest, fastest = arrived.celerity_km_s
        earliest.append(arrived.start - timedelta(seconds=km * (1 + share) / slowest + slack_s))
        latest.append(arrived.peak_time - timedelta(seconds=km / (1 + share) / fastest - slack_s))
    return (max(earliest), min(latest)) if max(earliest) <= min(latest) else None


def _linearised(
    point: FloatArray, sites: FloatArray, ahead: FloatArray, right: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each bearing less the point's azimuth, that azimuth's change per km east and north, and the
    point's distance; all angles in radians."""
    along, across = ahead @ point, right @ point
    square = np.maximum(along**2 + across**2, 1e-30)
    gradient = (along[:, None] * right - across[:, None] * ahead) / square[:, None]
    design = gradient @ _frame(_position(point))[:2].T / _RADIUS_KM
    return -np.arctan2(across, along), design, np.arctan2(np.sqrt(square), sites @ point)


def _frame(position: Position) -> FloatArray:
    """Unit vectors east, north and up."""
    north, east = map(math.radians, position)
    sine, cosine = math.sin(north), math.cos(north)
    return np.array(
        [
            [-math.sin(east), math.cos(east), 0],
            [-sine * math.cos(east), -sine * math.sin(east), cosine],
            [cosine * math.cos(east), cosine * math.sin(east), sine],
        ]
    )


def _position(point: FloatArray) -> Position:
    x, y, z = point.tolist()
    return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))
