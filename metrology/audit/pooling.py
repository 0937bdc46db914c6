"""From many readings to one value for each sensor: medians over neighbours, then earthquakes."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from metrology.audit.thresholds import AUDIT, Precision
from metrology.core.geodesy import wrapped_deg
from metrology.core.robust import robust_spread
from metrology.core.time import EARLIEST
from metrology.core.waveform import FloatArray

Key = TypeVar("Key", bound=Hashable)
#: For a quantity that is 0 where a sign agrees with the neighbours', and 1 where it does not.
SIGNS = Precision(0.0, 0.1, 0.25, 2, 0.75)
_MOST_ROUNDS = 8


class Differences(NamedTuple, Generic[Key]):
    """What one earthquake gives for a sensor's error less that of each neighbour."""

    time: datetime
    neighbours: list[tuple[Key, float]]
    #: The Earth's share of the uncertainty, where it is more than usual.
    earth: float = 0.0


class EventValue(NamedTuple):
    time: datetime
    value: float
    scatter: float = 0.0
    earth: float = 0.0


@dataclass(frozen=True)
class Pooled:
    """`changed` is the first earthquake after a change; only those from then on are counted."""

    value: float
    uncertainty: float
    by_event: tuple[EventValue, ...]
    changed: datetime | None = None

    @property
    def events(self) -> int:
        return sum(each.time >= (self.changed or EARLIEST) for each in self.by_event)

    def is_fault(self, precision: Precision) -> bool:
        return abs(self.value) >= max(precision.least, AUDIT.event_sigmas * self.uncertainty)

    def at(self, time: datetime) -> float:
        if self.changed and time < self.changed:
            return float(np.median([e.value for e in self.by_event if e.time < self.changed]))
        return self.value


def unwrapped(values: Sequence[float], precision: Precision) -> FloatArray:
    """Azimuths are put within half a turn of the one that is nearest to all the others."""
    array = np.array(values, dtype=float)
    if precision is not AUDIT.azimuth:
        return array
    apart = wrapped_deg(array[None, :] - array[:, None])
    middle = int(np.abs(apart).sum(axis=1).argmin())
    return np.asarray(wrapped_deg(array[middle]) + apart[middle])


def pooled(by_event: Sequence[EventValue], precision: Precision) -> Pooled | None:
    """The median, with the uncertainty √(earth² + s²/n). `by_event` is in order of time."""
    if not by_event:
        return None
    values = unwrapped([each.value for each in by_event], precision)
    first = _change_point(values, precision)
    used, count = by_event[first:], len(by_event) - first
    # A few earthquakes say little of their scatter, but the neighbours within each do.
    within = float(np.median([each.scatter for each in used])) if count < 3 else 0.0
    scatter = max(robust_spread(values[first:]), within, precision.scatter)
    earth = max(precision.earth, float(np.median([each.earth for each in used])))
    value = float(np.median(values[first:]))
    return Pooled(
        wrapped_deg(value) if precision is AUDIT.azimuth else value,
        math.hypot(earth, scatter / math.sqrt(count)),
        tuple(e._replace(value=v) for e, v in zip(by_event, values.tolist(), strict=True)),
        used[0].time if first else None,
    )


def _change_point(values: FloatArray, precision: Precision) -> int:
    """The index from which two or more values stand at a new level; else 0.

    Without this, a year of sound records would outvote a fault that began last month.
    """
    least = max(precision.least, AUDIT.event_sigmas * math.hypot(*precision[:2]))
    if len(values) < 3 or np.ptp(values) < least:
        return 0
    like_last = np.abs(values - np.median(values[-2:])) < least / 2
    first = int(np.cumsum(np.where(like_last, 1.0, -1.5)[::-1]).argmax())
    first = len(values) - 1 - first
    if not 0 < first < len(values) - 1:
        return 0
    before, after = values[:first], values[first:]
    scatter = max(robust_spread(before), robust_spread(after), precision.scatter)
    needed = max(least, (AUDIT.event_sigmas + 1) * scatter * math.sqrt(1 / first + 1 / len(after)))
    # One odd earthquake at the start is an outlier, and no earlier state.
    is_change = first > 1 and abs(np.median(after) - np.median(before)) >= needed
    return first if is_change else 0


def against_neighbours(
    differences: Mapping[Key, Sequence[Differences[Key]]], precision: Precision
) -> dict[Key, Pooled]:
    """Each sensor's error. The worst of each neighbourhood is corrected, and the rest redone."""
    around = {
        key: {other for event in events for other, _ in event.neighbours}
        for key, events in differences.items()
    }
    faulty: dict[Key, Pooled] = {}
    found: dict[Key, Pooled] = {}
    combine: Callable[[float, float], float] = (
        (lambda a, b: abs(a - round(b))) if precision is SIGNS else (lambda a, b: a + b)
    )

    def value_of(event: Differences[Key]) -> EventValue | None:
        corrected = [
            combine(value, faulty[other].at(event.time)) if other in faulty else value
            for other, value in event.neighbours
        ]
        if len(corrected) < precision.neighbours:
            return None
        values = unwrapped(corrected, precision)
        middle = float(np.median(values))
        agreeing = np.count_nonzero(abs(values - middle) <= max(precision.agreement, event.earth))
        if agreeing < max(2, len(values) / 2):
            return None
        # The median of many neighbours is steadier than any one of them.
        scatter = robust_spread(values) * min(1.0, 2 / math.sqrt(len(values)))
        return EventValue(event.time, middle, scatter, event.earth)

    waiting = set(differences)
    for _ in range(_MOST_ROUNDS):
        for key in waiting:
            found.pop(key, None)
            if result := pooled(list(filter(None, map(value_of, differences[key]))), precision):
                found[key] = result
        # Where sizes are equal, as signs are, the one that more neighbours contradict is worse.
        sizes = {
            key: (abs(result.value), _mean_size(differences[key]))
            for key, result in found.items()
            if result.is_fault(precision)
        }
        new = {key: size for key, size in sizes.items() if key not in faulty}
        worst = {k for k, size in new.items() if all(size >= new.get(o, size) for o in around[k])}
        changed = worst | (faulty.keys() - sizes.keys())
        if not changed:
            break
        faulty = {key: found[key] for key in sizes if key in faulty or key in worst}
        waiting = {key for key in differences if around[key] & changed}
    return found


def _mean_size(events: Sequence[Differences[Key]]) -> float:
    return float(np.mean([abs(value) for event in events for _, value in event.neighbours]))
