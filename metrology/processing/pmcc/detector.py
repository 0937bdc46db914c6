"""A whole run, taken a stretch at a time so that its working memory does not grow with it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import cache, partial
from itertools import groupby

import numpy as np

from metrology.core.errors import InputError
from metrology.core.time import Span
from metrology.core.waveform import FloatArray
from metrology.processing.channel import ResponseLevel, common_level, instruments_of, whole_span
from metrology.processing.conditioning import (
    BoolArray,
    IntArray,
    TimeGrid,
    condition,
    to_ground,
    working_rate_hz,
)
from metrology.processing.geometry import Array
from metrology.processing.pmcc.families import Family, find_families
from metrology.processing.pmcc.pixels import Pixels, find_pixels
from metrology.processing.pmcc.settings import PmccOptions, PmccSettings, choose_settings
from metrology.processing.pmcc.spectra import Transforms
from metrology.processing.pmcc.subarrays import grown, growth_orders

#: Window samples, over all elements, that are transformed at once.
_BATCH_SAMPLES = 2_000_000


@dataclass(frozen=True, eq=False)
class Bulletin:
    """`pixels` are those of the families, and `family_of` says of which.

    availability: for each element, the share of the run in which it had live data.
    gaps: the parts of `span` that could not be searched, for lack of live elements.
    """

    array: Array
    span: Span
    settings: PmccSettings
    level: ResponseLevel
    families: tuple[Family, ...]
    pixels: Pixels
    family_of: IntArray
    availability: FloatArray
    gaps: tuple[Span, ...]

    @property
    def unit(self) -> str:
        return "count" if self.level == "polarity" else self.array.channels[0].instrument.unit


def detect(array: Array, options: PmccOptions) -> Bulletin:
    span = whole_span(array.channels)
    settings = choose_settings(array, options, (span.upper - span.lower).total_seconds())
    run = _Detector(
        array,
        settings,
        TimeGrid.over(span, working_rate_hz(array.rate_hz, 3 * options.band.high_hz)),
    )
    firsts = run.grid.stretches(array.channels, run.stretch)
    parts = [part for first in firsts for part in run.search(first)]
    if not parts:
        raise InputError(
            f"no three elements off one line have live data for a whole window of "
            f"{min(plan.window_s for plan in settings.plans):g} s at once",
            "give records that overlap in time, or a shorter window",
        )
    pixels = Pixels.joined(parts)
    pixels = pixels.take(np.lexsort((pixels.band, pixels.time_s)))
    families, own = find_families(pixels, settings, array, span.lower)
    return Bulletin(
        array,
        span,
        settings,
        run.level,
        tuple(families),
        Pixels.joined([pixels.take(np.arange(0)), *own]),
        np.repeat(np.arange(len(own)), [len(each) for each in own]),
        run.live_samples / run.grid.count,
        tuple(run.gaps(span)),
    )


class _Detector:
    def __init__(self, array: Array, settings: PmccSettings, grid: TimeGrid) -> None:
        self.array, self.settings, self.grid = array, settings, grid
        self.level = common_level(instruments_of(array.channels))
        self.live_samples = np.zeros(len(array.channels))
        self._searched_s: list[tuple[float, float]] = []
        self._longest = round(max(plan.window_s for plan in settings.plans) * grid.rate_hz)
        overlap = max(plan.window_s / plan.step_s for plan in settings.plans)
        self.stretch = max(round(_BATCH_SAMPLES / overlap / len(array.channels)), self._longest)
        # Not a method: the cycle would keep each day's samples until the next full collection.
        self._orders = cache(partial(_orders_of, array.offsets_km))
        self._chosen = [
            grown(order, array.offsets_km)
            for elements in settings.subarrays
            for order in (each[: len(elements)] for each in self._orders(elements))
        ]

    def search(self, first: int) -> Iterator[Pixels]:
        """The pixels of the windows that start in the stretch."""
        grid = self.grid.part(
            first, max(min(self.stretch + self._longest, self.grid.count - first), 0)
        )
        samples, valid = self._conditioned(grid)
        self.live_samples += np.count_nonzero(samples[:, : self.stretch], axis=1)
        plans = enumerate(self.settings.plans)
        for (window_s, step_s), group in groupby(plans, lambda p: (p[1].window_s, p[1].step_s)):
            length, step = round(window_s * grid.rate_hz), step_s * grid.rate_hz
            steps = np.arange(first // step, (first + self.stretch) // step + 2)
            firsts = np.round(steps * step).astype(np.intp) - first
            firsts = firsts[
                (firsts >= 0) & (firsts < self.stretch) & (firsts + length <= grid.count)
            ]
            if not len(firsts):
                continue
            transforms = Transforms.of(samples, valid, firsts, length, grid.rate_hz)
            if not (orders := self._usable_orders(transforms.live)):
                continue
            time_s = (first + firsts + length / 2) / grid.rate_hz
            usable = np.any([transforms.live[:, order[:3]].all(axis=1) for order in orders], axis=0)
            for run in np.split(time_s, np.flatnonzero(np.diff(usable)) + 1)[
                int(not usable[0]) :: 2
            ]:
                self._searched_s.append((run[0] - window_s / 2, run[-1] + window_s / 2))
            for band, plan in group:
                windows = transforms.windows(plan)
                yield find_pixels(
                    windows, time_s, band, self.array.offsets_km, orders, self.settings
                )

    def gaps(self, span: Span) -> Iterator[Span]:
        """Where no window was searched. Less than a window is only the edge of the record."""
        least_s = min(plan.window_s for plan in self.settings.plans)
        reached_s, end_s = 0.0, (span.upper - span.lower).total_seconds()
        for first_s, last_s in [*sorted(self._searched_s), (end_s, end_s)]:
            if first_s - reached_s > least_s:
                yield Span(*(span.lower + timedelta(seconds=s) for s in (reached_s, first_s)))
            reached_s = max(reached_s, last_s)

    def _conditioned(self, grid: TimeGrid) -> tuple[FloatArray, BoolArray]:
        band = self.settings.band
        correction = to_ground(self.level, band)
        # A gap that all elements share rings alike on all, like a wave from straight below.
        guard_s = min(2 / band.low_hz, min(plan.window_s for plan in self.settings.plans) / 4)
        rows = [condition(c, grid, band, correction, guard_s=guard_s) for c in self.array.channels]
        return np.array([row[0] for row in rows]), np.array([row[1] for row in rows])

    def _usable_orders(self, live: BoolArray) -> list[tuple[int, ...]]:
        """Sub-arrays of the commonest set of live elements, and more for windows that they miss."""
        if self.settings.subarrays:
            return self._chosen
        orders: list[tuple[int, ...]] = []
        patterns, counts = np.unique(live, axis=0, return_counts=True)
        for pattern in patterns[np.argsort(-counts, kind="stable")]:
            if sum(pattern[list(order[:3])].all() for order in orders) < 2:
                fresh = self._orders(tuple(np.flatnonzero(pattern).tolist()))
                orders += [order for order in fresh if order not in orders]
        return orders


def _orders_of(offsets_km: FloatArray, elements: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Growth orders that start among `elements`, and take the others last."""
    if len(elements) < 3:
        return []
    others = tuple(i for i in range(len(offsets_km)) if i not in elements)
    return [
        tuple(elements[i] for i in order) + others
        for order in growth_orders(offsets_km[list(elements)])
    ]
