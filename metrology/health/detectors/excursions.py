"""Excursions that no ground motion makes: a jump to another level, or a burst of wild samples.

Ground motion has passed an anti-alias filter, so it neither leaps within two samples and then
rests, nor stops from one sample to the next.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metrology.core.waveform import Segment
from metrology.health.detectors import Occurrences
from metrology.health.outline import Outline
from metrology.health.spans import joined, span_in
from metrology.health.thresholds import THRESHOLDS

_CONTEXT = 24
_MOST_JUMPS, _MOST_STEPS = 2000, 200_000
#: A record that has not come back by then has a new offset, and is sound again.
_LONGEST_S = 3600
_LONGEST_BURST_S = 120


class _Jump(NamedTuple):
    index_after: int
    before: float
    after: float


def find_excursions(
    outline: Outline, large_steps: list[NDArray[np.intp]], least_counts: float
) -> Occurrences | None:
    """`large_steps` has, for each segment, the samples that are far from the one before."""
    found = []
    for segment, places in zip(outline.segments, large_steps, strict=True):
        start_s = (segment.start - outline.day.lower).total_seconds()
        if (places := _largest(segment, places, least_counts / 2)).size:
            stretches = *_shifts(segment, places, least_counts), *_bursts(segment, places)
            for first, stop, size in stretches:
                # A filter rings for some samples on both sides of a jump.
                times_s = start_s + np.array([first - _CONTEXT, stop + _CONTEXT]) / segment.rate_hz
                found.append((size, float(times_s[0]), float(times_s[1])))
    if not found:
        return None
    spans = joined(span_in(outline.day, *times) for _, *times in found)
    size, start_s, stop_s = max(found)
    margin_s = (stop_s - start_s) / 4
    excerpt = outline.excerpt(start_s - margin_s, stop_s + margin_s)
    return Occurrences(spans, len(spans), size, excerpt)


def _largest(segment: Segment, places: NDArray[np.intp], least_counts: float) -> NDArray[np.intp]:
    """A day that is loud for hours has millions of large steps, too many to work on at once."""
    sizes = np.concatenate(
        [
            np.abs(np.subtract(segment.samples[some], segment.samples[some - 1], dtype="f4"))
            for some in np.array_split(places, len(places) // _MOST_STEPS + 1)
        ]
    )
    if len(sizes) > _MOST_STEPS:
        least_counts = max(least_counts, np.partition(sizes, -_MOST_STEPS)[-_MOST_STEPS])
    return np.asarray(places[sizes >= least_counts])


def _shifts(
    segment: Segment, places: NDArray[np.intp], least_counts: float
) -> Iterator[tuple[int, int, float]]:
    """From each jump away from the resting level to the jump back: the samples, and the size."""
    jumps = _jumps(segment, places, least_counts)
    while jumps:
        first, count = jumps[0], 1
        for later, jump in enumerate(jumps[1:50], start=2):
            if jump.index_after - first.index_after > _LONGEST_S * segment.rate_hz:
                break
            if abs(jump.after - first.before) < 0.3 * abs(first.after - first.before):
                count = later
                break
        own, jumps = jumps[:count], jumps[count:]
        yield first.index_after, own[-1].index_after, max(abs(j.after - first.before) for j in own)


def _jumps(segment: Segment, places: NDArray[np.intp], least_counts: float) -> list[_Jump]:
    samples, reach = segment.samples, max(round(5 * segment.rate_hz), 100)
    # In an earthquake large steps crowd together, and a square wave is clipping.
    places = places[(places > _CONTEXT) & (places < len(samples) - _CONTEXT)]
    sizes = np.abs(samples[places] - samples[places - 1].astype(np.float64))
    later = np.abs(samples[places + 3] - samples[places + 2].astype(np.float64))
    found: list[_Jump] = []
    for place in places[sizes > 3 * later][:_MOST_JUMPS].tolist():
        if found and place - found[-1].index_after < 3:
            continue
        near = samples[place - _CONTEXT : place + _CONTEXT].astype(np.float64)
        steps = np.abs(np.diff(near))
        if steps[_CONTEXT - 1] < steps[_CONTEXT - 3 : _CONTEXT + 2].max():
            continue
        # Four samples rest on each side, which a spike's do not. One may lie halfway between.
        sides = [
            (near[_CONTEXT - early - 4 : _CONTEXT - early], near[_CONTEXT + late :][:4])
            for early, late in ((0, 0), (1, 0), (0, 1))
        ]
        before, after = min(sides, key=lambda pair: max(map(_spread, pair)))
        size = abs(after.mean() - before.mean())
        if size < least_counts or max(_spread(before), _spread(after)) > 0.25 * size:
            continue
        unrest = max(np.median(steps[: _CONTEXT - 1]), np.median(steps[_CONTEXT:]))
        around = np.diff(samples[max(place - reach, 0) : place + reach].astype(np.float64))
        crowded = (np.abs(around) > 0.15 * size).sum() > THRESHOLDS.excursion_most_steps
        abrupt = steps[_CONTEXT - 1] > 0.4 * size and size > THRESHOLDS.excursion_ratio * unrest
        if abrupt and not crowded:
            found.append(_Jump(place, float(before.mean()), float(after.mean())))
    return found


def _bursts(segment: Segment, places: NDArray[np.intp]) -> Iterator[tuple[int, int, float]]:
    """Stretches of four or more wild samples, which begin and end at full strength."""
    samples = segment.samples
    breaks = np.flatnonzero(np.diff(places) > _CONTEXT)
    firsts, stops = places[np.append(0, breaks + 1)], places[np.append(breaks, -1)]
    fitting = (stops - firsts >= 4) & (stops - firsts < _LONGEST_BURST_S * segment.rate_hz)
    for first, stop in zip(firsts[fitting][:_MOST_JUMPS], stops[fitting], strict=False):
        calm = samples[max(first - _CONTEXT, 0) : first], samples[stop : stop + _CONTEXT]
        if min(map(len, calm)) < _CONTEXT:
            continue
        wild = np.abs(samples[first:stop] - np.float64(calm[0][-1]))
        size, unrest = float(np.median(wild)), max(_spread(side) for side in calm)
        rough = np.median(np.abs(np.diff(samples[first:stop].astype(np.float64)))) > size / 2
        clipped = (wild == wild.max()).sum() >= THRESHOLDS.clip_least_samples
        if size > THRESHOLDS.burst_ratio * unrest and rough and not clipped:
            yield int(first), int(stop), float(wild.max())


def _spread(samples: NDArray[Any]) -> float:
    return float(samples.max()) - float(samples.min())
