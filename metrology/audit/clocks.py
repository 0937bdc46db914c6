"""From the shifts of pairs to each station's clock, and from its history to steps and drifts."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from metrology.audit.noise import BANDS, PairShift, StationPair
from metrology.audit.thresholds import AUDIT
from metrology.core.time import Span
from metrology.core.waveform import FloatArray

_DAY_S = 86400.0
_REWEIGHTINGS = 15
_MOST_ONSETS = 200


class ClockReading(NamedTuple):
    """Positive if the time stamps are late. `pairs` counts those that agree on it."""

    offset_s: float
    uncertainty_s: float
    pairs: int


def station_clocks(
    measured: Mapping[StationPair, PairShift], last_s: Mapping[str, float]
) -> dict[str, ClockReading]:
    """Solve e_a − e_b = shift for one window, with the sound clocks of each group at 0.

    Pairs that do not fit are left out, and then the stations that have fewer than two.
    `last_s` has each station's latest offset before this window.
    """
    kept = dict(measured)
    while kept := _with_two_pairs(kept):
        names = sorted({name for pair in kept for name in pair[:2]})
        index = {name: k for k, name in enumerate(names)}
        ends = np.array([(index[pair.first], index[pair.second]) for pair in kept])
        design = sparse.csr_array(
            (np.tile([1.0, -1.0], len(ends)), ends.ravel(), np.arange(0, ends.size + 1, 2)),
            shape=(len(ends), len(names)),
        )
        seconds, sigmas = np.array(list(kept.values())).T
        offsets, misfits = _robust_solution(design, seconds, sigmas)
        if misfits.max() > AUDIT.pair_sigmas:
            # A bad pair drags the others of its loops along, so only the worst go at a time.
            limit = max(AUDIT.pair_sigmas, misfits.max() / 2)
            kept = {p: kept[p] for p, misfit in zip(kept, misfits, strict=True) if misfit <= limit}
            continue
        touches = abs(design)
        _, groups = connected_components(touches.T @ touches, directed=False)
        counts = touches.sum(axis=0)
        earths = np.array([AUDIT.noise_earth_periods / BANDS[p.band].middle_hz for p in kept])
        spreads = np.hypot((touches.T @ sigmas**-2) ** -0.5, touches.T @ earths / counts)
        before = np.array([last_s.get(name, 0.0) for name in names])
        for own in (groups == group for group in set(groups.tolist())):
            offsets[own] -= _sound_level(offsets[own], spreads[own], before[own])
        return {
            name: ClockReading(float(offsets[k]), float(spreads[k]), int(counts[k]))
            for name, k in index.items()
            if not math.isnan(offsets[k])
        }
    return {}


def _sound_level(offsets: FloatArray, spreads: FloatArray, before: FloatArray) -> float:
    """The offset of the right clocks, or NaN if two sets of stations have an equal claim.

    Each station in turn is taken to be right. The best choice leaves the most clocks right, or as
    wrong as they were before. The median of all would blame sound stations once half are wrong.
    """
    limits, apart = AUDIT.same_clock_sigmas * spreads, offsets - offsets[:, None]
    right = np.abs(apart) <= limits
    was_wrong = np.abs(before) > limits
    still_wrong = was_wrong & (np.abs(apart - before) <= limits) & ~right
    # A clock that stays as it was is likelier than one that is mended, and that than a new fault.
    scores = right @ np.where(was_wrong, 1, 2) + 2 * still_wrong.sum(axis=1)
    best = right[scores == scores.max()]
    if not (best & best[0]).any(axis=1).all():
        return math.nan
    return float(np.median(offsets[best.any(axis=0)]))


def _with_two_pairs(pairs: dict[StationPair, PairShift]) -> dict[StationPair, PairShift]:
    while True:
        counts = Counter(name for pair in pairs for name in pair[:2])
        kept = {p: shift for p, shift in pairs.items() if min(counts[p[0]], counts[p[1]]) >= 2}
        if len(kept) == len(pairs):
            return kept
        pairs = kept


def _robust_solution(
    design: sparse.csr_array, seconds: FloatArray, sigmas: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Huber's estimate by reweighting, and each pair's misfit in standard uncertainties."""
    weights = sigmas**-2
    # Only differences are measured; a faint pull to zero fixes the common part.
    pull = sparse.identity(design.shape[1]) * 1e-6
    for _ in range(_REWEIGHTINGS):
        weighted = design.T @ sparse.diags(weights)
        offsets = spsolve((weighted @ design + pull).tocsc(), weighted @ seconds)
        misfits = np.abs(design @ offsets - seconds) / sigmas
        weights, before = sigmas**-2 / np.maximum(misfits, 1.0), weights
        if np.allclose(weights, before, rtol=0.05):
            break
    return offsets, misfits


def clock_histories(
    measured: Mapping[Span, Mapping[StationPair, PairShift]], before_s: Mapping[str, float]
) -> dict[str, dict[Span, ClockReading]]:
    """`before_s` has each station's latest offset before these windows."""
    last_s = dict(before_s)
    histories: dict[str, dict[Span, ClockReading]] = defaultdict(dict)
    for window in sorted(measured, key=lambda window: window.lower):
        for name, reading in station_clocks(measured[window], last_s).items():
            histories[name][window], last_s[name] = reading, reading.offset_s
    return histories


@dataclass(frozen=True)
class ClockFault:
    """`span` runs from the first window that shows it to the last. `lasts` if none follows."""

    code: str
    span: Span
    lasts: bool
    message: str
    evidence: dict[str, int | float | str]


class _Ramp(NamedTuple):
    first: int
    rate: float
    uncertainty: float
    misfit: float


def clock_faults(history: Mapping[Span, ClockReading]) -> list[ClockFault]:
    """`history` is in order of time."""
    windows = list(history)
    if len(windows) < 2:
        return []
    offsets, sigmas, _ = np.array(list(history.values())).T
    days = np.array([(w.lower - windows[0].lower).total_seconds() / _DAY_S for w in windows])

    def fault(code: str, first: int, stop: int, words: str, **values: float) -> ClockFault:
        span, lasts = Span(windows[first].lower, windows[stop - 1].upper), stop == len(windows)
        when = f"since {span.lower:%Y-%m-%d %H:%M}"
        if not lasts:
            when = f"from {span.lower:%Y-%m-%d %H:%M} to {span.upper:%Y-%m-%d %H:%M}"
        evidence: dict[str, int | float | str] = {k: round(v, 4) for k, v in values.items()}
        return ClockFault(code, span, lasts, f"{words}, {when}", evidence)

    def drift(start: int, stop: int) -> ClockFault | None:
        part = slice(start, stop)
        if not (ramp := _ramp(days[part], offsets[part], sigmas[part])):
            return None
        last_s = float(offsets[stop - 1])
        words = (
            f"the clock drifts by {ramp.rate:+.3f} ± {ramp.uncertainty:.3f} s a day, and has "
            f"reached {last_s:+.2f} s against the reference"
        )
        values = {"drift_s_per_day": ramp.rate, "offset_s": last_s}
        return fault("clock_drift", start + ramp.first, stop, words, **values)

    # A drift through the reference is early at first and late at last, and is one fault.
    if whole := drift(0, len(windows)):
        return [whole]
    faults, start = [], 0
    for first, stop in _excursions(offsets / sigmas):
        offset_s = float(np.median(offsets[first:stop]))
        spread_s = float(np.median(sigmas[first:stop]))
        words = (
            f"the clock has stepped: the time stamps are {abs(offset_s):.3f} ± {spread_s:.3f} s "
            f"{'late' if offset_s > 0 else 'early'} against the reference"
        )
        step = fault("clock_offset", first, stop, words, offset_s=offset_s)
        faults.append(drift(start, stop) or step)
        start = stop
    return faults


def _excursions(sigmas_off: FloatArray) -> Iterator[tuple[int, int]]:
    """Runs of windows off to one side, with two in a row beyond the limit.

    A run goes on while it stays beyond half the limit, so that a noisy window does not split it.
    """
    sides = np.sign(sigmas_off) * (np.abs(sigmas_off) > AUDIT.offset_sigmas / 2)
    edges = [0, *(np.flatnonzero(np.diff(sides)) + 1).tolist(), len(sides)]
    for first, stop in pairwise(edges):
        beyond = np.abs(sigmas_off[first:stop]) > AUDIT.offset_sigmas
        if np.any(beyond[1:] & beyond[:-1]):
            yield first + int(beyond.argmax()), stop


def _ramp(days: FloatArray, offsets: FloatArray, sigmas: FloatArray) -> _Ramp | None:
    """A level that turns into a slope, if that is significant and fits better than any step."""
    count, weights = len(days), sigmas**-2
    if count < 4:
        return None
    level = offsets - np.average(offsets, weights=weights)
    total = float(level**2 @ weights)

    def fitted(first: int, shape: FloatArray) -> _Ramp:
        shape = shape - np.average(shape, weights=weights)
        size, product = float(shape**2 @ weights), float(shape * level @ weights)
        return _Ramp(first, product / size, size**-0.5, total - product**2 / size)

    stride = math.ceil(count / _MOST_ONSETS)
    onsets = sorted({*range(0, count - 3, stride), *range(max(count - 30, 0), count - 3)})
    ramp = min(
        (fitted(k + (k > 0), np.maximum(days - days[k], 0)) for k in onsets),
        key=lambda each: each.misfit,
    )
    weight_before, sum_before = np.cumsum(weights)[:-1], np.cumsum(level * weights)[:-1]
    explained = sum_before**2 * (1 / weight_before + 1 / (weights.sum() - weight_before))
    ramp = ramp._replace(uncertainty=ramp.uncertainty * math.sqrt(max(ramp.misfit / count, 1.0)))
    # Seasons move the noise sources, so a long record finds a slope in anything; it must be large.
    change_s = abs(ramp.rate) * (days[-1] - days[max(ramp.first - 1, 0)])
    is_drift = (
        abs(ramp.rate) > AUDIT.drift_sigmas * ramp.uncertainty
        and change_s > AUDIT.offset_sigmas * np.median(sigmas)
        and ramp.misfit < min(total - explained.max(), max(3.0 * count, 0.02 * total))
    )
    return ramp if is_drift else None
