"""Steps of gain within a day: every octave moves alike from one minute to the next, and stays.

Earthquakes, storms and machines move some octaves more than others, or build up and die away.
"""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from metrology.core.waveform import FloatArray
from metrology.health.outline import Outline, row_quantile
from metrology.health.slots import SLOT_S
from metrology.health.spans import span_in
from metrology.health.thresholds import THRESHOLDS

#: An hour of slots is compared on each side; near the day's ends a quarter of an hour will do.
_SIDE, _LEAST_SIDE = 12, 3


@dataclass(frozen=True, slots=True)
class GainStep:
    time: datetime
    change_db: float


@dataclass(frozen=True, slots=True)
class GainSteps:
    """`start_db` is the level before the first step, over the quiet level of the whole day."""

    steps: tuple[GainStep, ...]
    start_db: float


def find_gain_steps(outline: Outline, levels_db: FloatArray, least_db: float) -> GainSteps | None:
    """`levels_db` is slots by octaves, without the changes that the metadata state."""
    slots = np.flatnonzero(np.isfinite(levels_db).all(axis=1))
    if len(slots) < 2 * _SIDE or levels_db.shape[1] < THRESHOLDS.least_bands:
        return None
    # Slots without data are left out, since a visit to the station often makes a gap.
    levels, steps = levels_db[slots], list[GainStep]()
    even, places = levels.copy(), []
    while len(steps) < 6 and (found := _clearest_step(even, least_db)):
        index, change_db = found
        even[index:] -= change_db
        # The slot before a step may hold its beginning.
        even[index - 1] = np.median(even[max(index - 4, 0) : index + 3], axis=0)
        second = _step_second(outline, slots[index - 1], slots[index], change_db)
        steps.append(GainStep(span_in(outline.day, second, second).lower, round(change_db, 2)))
        places.append(index)
    steps = [s for s, index in zip(steps, places, strict=True) if _stays(even, index, s.change_db)]
    if not steps:
        return None
    start_db = np.median(np.percentile(even, 20, axis=0) - np.percentile(levels, 20, axis=0))
    return GainSteps(tuple(sorted(steps, key=lambda step: step.time)), round(float(start_db), 2))


def _stays(even: FloatArray, index: int, change_db: float) -> bool:
    """Whether the level, with the steps taken out, holds for hours. A great coda fades slowly."""
    sides = even[max(index - 4 * _SIDE, 0) : index], even[index : index + 4 * _SIDE]
    before, after = (np.percentile(side, 30, axis=0) for side in sides)
    return bool(
        abs(np.median((after - before)[1:])) < min(abs(change_db) / 2, THRESHOLDS.step_drift_db)
    )


def _sides(levels: FloatArray, length: int, share: float) -> tuple[FloatArray, FloatArray]:
    """A quantile of each octave, in the `length` slots before each slot and in those from it on."""
    padded = np.pad(levels, ((length, length), (0, 0)), constant_values=np.nan)
    found = row_quantile(sliding_window_view(padded, length, axis=0), share)
    return found[: len(levels)], found[length:-1]


def _is_uniform(changes: FloatArray, sizes: FloatArray) -> NDArray[np.bool_]:
    """For each row of octaves, whether they moved by its size."""
    # Wind and far earthquakes move the slowest octave most, so it need only move the same way.
    follows = changes[:, 0] * sizes >= THRESHOLDS.step_slowest_share * sizes**2
    uneven = np.abs(changes - sizes[:, None])[:, int(changes.shape[1] > THRESHOLDS.least_bands) :]
    allowed = THRESHOLDS.step_uniform_share * np.abs(sizes)
    allowed = allowed.clip(THRESHOLDS.uniform_db, 2 * THRESHOLDS.uniform_db)
    # One more octave may stray, but it must have moved too.
    alike = (np.sort(uneven)[:, -2] <= allowed) & (uneven.max(axis=1) <= 0.7 * np.abs(sizes))
    return np.asarray(follows & alike)


def _clearest_step(levels: FloatArray, least_db: float) -> tuple[int, float] | None:
    """The first slot after the step, and its size. The steadier half of the octaves times it."""
    medians, next_medians = _sides(levels, _SIDE, 0.5)
    spreads = np.subtract(_sides(levels, _SIDE, 0.85), _sides(levels, _SIDE, 0.15)).sum(axis=0)
    steady = np.argsort(spreads)[:, : (levels.shape[1] + 1) // 2]
    changes = next_medians - medians
    sizes = np.median(np.take_along_axis(changes, steady, 1), axis=1)
    # An earthquake or a gust may cover an octave for that hour, but not its quiet level for four.
    floors, next_floors = _sides(levels, 4 * _SIDE, 0.2)
    lasting = next_floors - floors
    nearer = np.abs(lasting - sizes[:, None]) < np.abs(changes - sizes[:, None])
    np.put_along_axis(nearer, steady, False, 1)
    possible = _is_uniform(np.where(nearer, lasting, changes), sizes)
    possible &= (np.abs(sizes) >= least_db) & (np.abs(sizes) <= THRESHOLDS.largest_step_db)
    places = np.arange(_LEAST_SIDE, len(levels) - _LEAST_SIDE + 1)
    best: tuple[float, int, float] | None = None
    for place in places[possible[places]].tolist():
        before, after = levels[max(place - _SIDE, 0) : place], levels[place : place + _SIDE]
        early, late = (
            np.median((side - medians[place])[:, steady[place]], axis=1) for side in (before, after)
        )
        size = float(np.median(late) - np.median(early))
        # Both sides are level right up to the step, but for the one slot that holds it.
        misfits = np.abs(np.concatenate([early - np.median(early), late - np.median(late)]))
        beside = np.sort(misfits[len(early) - _LEAST_SIDE : len(early) + _LEAST_SIDE])[-2]
        scatter = max(float(np.percentile(misfits, 85)), beside)
        # A short, loud side at either end of the day may be part of an earthquake, or of a visit.
        if len(loud := late if size > 0 else early[::-1]) < _SIDE:
            scatter = 2 * max(scatter, float(np.abs(loud[1:] - np.median(loud)).max()))
        if abs(size) >= max(least_db, THRESHOLDS.step_over_scatter * scatter):
            found = float(misfits.mean() / abs(size)), place, _size_db(before, after, size)
            best = min(best or found, found)
    return best[1:] if best else None


def _size_db(before: FloatArray, after: FloatArray, rough_db: float) -> float:
    """The mean change of the octaves, each weighted by how steady it is."""
    sides = before[:-1], after[1:]
    change = np.median(sides[1], axis=0) - np.median(sides[0], axis=0)
    variance = sum(side.var(axis=0) for side in sides) + (change - rough_db) ** 2 + 0.1
    return float(np.average(change, weights=1 / variance))


def _step_second(outline: Outline, before: int, after: int, change_db: float) -> int:
    """The second that best parts the record's roughness into two levels `change_db` apart."""
    first = max(before - 1, 0) * SLOT_S
    rough = outline.roughness[first : (after + 2) * SLOT_S]
    known = np.flatnonzero(rough > 0)
    level_db = 20 * np.log10(rough[known]) * np.sign(change_db)
    middle = (np.median(level_db[: SLOT_S // 2]) + np.median(level_db[-SLOT_S // 2 :])) / 2
    return first + int(known[min(np.argmin(np.cumsum(level_db - middle)) + 1, len(known) - 1)])
