"""Placing stations on a plain map. It needs no tiles, so it works offline.

The projection is equirectangular, true to scale at the middle latitude.
"""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from metrology.core.geodesy import KM_PER_DEGREE, wrapped_deg
from metrology.services.overview.stations import StationView

WIDTH, HEIGHT = 400, 380
_MARGIN = 46
_LEAST_SPAN_DEG = 0.02
_STEPS_DEG = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 90)
_LINE_SPACING = 70
_LONGEST_BAR = 110
_LETTER_WIDTH, _LABEL_HEIGHT, _MARK_RADIUS = 7.5, 12, 7
_MOST_LABELS = 40
_FAR, _FAR_DEG = 8, 10.0
_WORST_FIRST = ("do_not_use", "caution", "use", "unjudged")


class _Rectangle(NamedTuple):
    left: float
    right: float
    y: float

    def touches(self, other: "_Rectangle") -> bool:
        beside = self.right < other.left or other.right < self.left
        return not beside and abs(self.y - other.y) < _LABEL_HEIGHT


@dataclass
class MapMarker:
    """`side` is where its label has room: 1 on the right, −1 on the left, 0 nowhere."""

    station: str
    state: str
    x: float
    y: float
    side: int = 0

    @property
    def label(self) -> str:
        return self.station.partition(".")[2]


@dataclass(frozen=True)
class Map:
    """Lines are (position, label). The worst marks come last, so that they lie on top."""

    marks: list[MapMarker]
    beyond: list[str]
    meridians: list[tuple[float, str]]
    parallels: list[tuple[float, str]]
    bar_km: float
    bar_length: float
    width: int = WIDTH
    height: int = HEIGHT


def draw_map(stations: Sequence[StationView], verdicts: Mapping[str, str]) -> Map | None:
    """None if no station has coordinates."""
    placed = {
        s.id: (s.latitude, s.longitude % 360)
        for s in stations
        if s.latitude is not None and s.longitude is not None
    }
    if not placed:
        return None
    # One far station that nobody judges must not shrink the network to a dot.
    beyond = [name for name in _outliers(placed) if name not in verdicts]
    placed = {name: place for name, place in placed.items() if name not in beyond}
    latitudes = [latitude for latitude, _ in placed.values()]
    south, north = min(latitudes), max(latitudes)
    west, east = _longitude_range([longitude for _, longitude in placed.values()])
    middle = (south + north) / 2
    squeeze = max(math.cos(math.radians(middle)), 0.05)
    per_degree = min(
        (WIDTH - 2 * _MARGIN) / max((east - west) * squeeze, _LEAST_SPAN_DEG),
        (HEIGHT - 2 * _MARGIN) / max(north - south, _LEAST_SPAN_DEG),
    )
    across = _MapAxis((west + east) / 2, per_degree * squeeze, WIDTH)
    up = _MapAxis(middle, -per_degree, HEIGHT)
    marks = [
        MapMarker(
            name, verdicts.get(name, "unjudged"), across.at(lon + 360 * (lon < west)), up.at(lat)
        )
        for name, (lat, lon) in placed.items()
    ]
    marks.sort(key=lambda mark: _WORST_FIRST.index(mark.state))
    _place_labels(marks)
    bar_km = _round_down(_LONGEST_BAR * KM_PER_DEGREE / per_degree)
    return Map(
        marks[::-1],
        beyond,
        [(across.at(lon), _degrees(wrapped_deg(lon), "EW")) for lon in across.lines()],
        [(up.at(lat), _degrees(lat, "NS")) for lat in up.lines() if abs(lat) <= 90],
        bar_km,
        round(bar_km / KM_PER_DEGREE * per_degree, 1),
    )


@dataclass(frozen=True)
class _MapAxis:
    middle_deg: float
    per_degree: float
    length: int

    def at(self, degrees: float) -> float:
        return round(self.length / 2 + (degrees - self.middle_deg) * self.per_degree, 1)

    def lines(self) -> Iterator[float]:
        scale = abs(self.per_degree)
        step = next((s for s in _STEPS_DEG if s * scale >= _LINE_SPACING), _STEPS_DEG[-1])
        reach = (self.length - _MARGIN) / 2 / scale
        first, last = (self.middle_deg - reach) / step, (self.middle_deg + reach) / step
        return (index * step for index in range(math.ceil(first), math.floor(last) + 1))


def _outliers(placed: Mapping[str, tuple[float, float]]) -> list[str]:
    """Those many times farther from the network's middle than half of its stations are."""
    latitude, longitude = map(statistics.median_low, zip(*placed.values(), strict=True))
    away_deg = {
        name: math.hypot(lat - latitude, wrapped_deg(lon - longitude))
        for name, (lat, lon) in placed.items()
    }
    limit_deg = max(_FAR * statistics.median_high(away_deg.values()), _FAR_DEG)
    return [name for name, distance in away_deg.items() if distance > limit_deg]


def _longitude_range(longitudes: Sequence[float]) -> tuple[float, float]:
    """The shortest arc that holds them all, so that a network may straddle any meridian."""
    ordered = sorted(longitudes)
    gaps = [(ordered[-1] - 360, ordered[0]), *pairwise(ordered)]
    before, after = max(gaps, key=lambda gap: gap[1] - gap[0])
    return after, before + 360


def _place_labels(marks: Sequence[MapMarker]) -> None:
    """The worst stations choose first."""
    boxes = [_Rectangle(mark.x - _MARK_RADIUS, mark.x + _MARK_RADIUS, mark.y) for mark in marks]
    for mark in marks[:_MOST_LABELS]:
        near, far = _MARK_RADIUS + 1, _MARK_RADIUS + 3 + _LETTER_WIDTH * len(mark.label)
        for side in (1, -1):
            left, right = sorted((mark.x + side * near, mark.x + side * far))
            box = _Rectangle(left, right, mark.y)
            if left > 0 and right < WIDTH and not any(map(box.touches, boxes)):
                mark.side = side
                boxes.append(box)
                break


def _round_down(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return max(step * decade for step in (1, 2, 5) if step * decade <= value or step == 1)


def _degrees(value: float, hemispheres: str) -> str:
    size = round(abs(value), 3)
    return f"{size:g}°{'' if size in (0, 180) else hemispheres[value < 0]}"
