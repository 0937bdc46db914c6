"""Arrival times against a plane wave, and which elements are off it.

Closure cannot see a constant delay on one element. The residual from the plane wave through the
other elements can, given four. With exactly four, any one of them could be the late one. Two late
elements tilt that wave and hide each other, so the search starts from the wave that most agree on.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from metrology.core.robust import robust_spread
from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import BoolArray
from metrology.processing.geometry import spans_a_plane
from metrology.processing.thresholds import THRESHOLDS

_MOST_TRIALS = 2000
#: Two waves whose χ² differ by less than this fit equally well.
_EQUAL_FIT = 4.0


@dataclass(frozen=True, eq=False)
class Timing:
    """`delay_s` is positive for a late element, and NaN where the others fix no plane wave.

    `suspect` marks the elements that are off; where `ambiguous`, only one of them need be.
    """

    slowness_s_km: FloatArray
    delay_s: FloatArray
    uncertainty_s: FloatArray
    suspect: BoolArray
    ambiguous: bool


@dataclass(frozen=True, eq=False)
class Arrivals:
    """`noise_s` is each time's standard error. `known` is the wave's slowness, if it is given."""

    offsets_km: FloatArray
    times_s: FloatArray
    noise_s: FloatArray
    known: FloatArray | None

    def against(self, trusted: BoolArray, row: int) -> tuple[float, float, FloatArray]:
        """A row's delay behind the other trusted rows' wave, its standard error, and that wave."""
        others = trusted & (np.arange(len(trusted)) != row)
        design = np.column_stack((np.ones(len(trusted)), self.offsets_km))
        times_s = self.times_s
        if self.known is not None:
            design, times_s = design[:, :1], times_s - self.offsets_km @ self.known
        elif not spans_a_plane(self.offsets_km[others]):
            return np.nan, np.nan, np.full(2, np.nan)
        solver = np.linalg.pinv(design[others])
        plane = solver @ times_s[others]
        slowness = plane[1:] if self.known is None else self.known
        residual_s = times_s - design @ plane
        variance = self.noise_s**2 + THRESHOLDS.position_error_km**2 * (slowness @ slowness)
        if (spare := others.sum() - len(plane)) >= 4:
            # The median, so that a second faulty element does not hide the first.
            scatter_s = robust_spread(residual_s[others], 0) * np.sqrt(others.sum() / spare)
            variance = np.maximum(variance, scatter_s**2)
        error_s = np.sqrt(variance[row] + (design[row] @ solver) ** 2 @ variance[others])
        return float(residual_s[row]), float(error_s), slowness


def judge_timing(arrivals: Arrivals, usable: BoolArray, max_slowness_s_km: float) -> Timing:
    """Set aside the worst element while it is beyond its error and the rest can outvote it."""
    unknowns = 3 if arrivals.known is None else 1
    trusted, contested = _majority(arrivals, usable, unknowns, max_slowness_s_km)
    # Only gross faults stay out, because a chosen few always fit better than their true scatter.
    while len(others := np.flatnonzero(usable & ~trusted)):
        off = [abs(d) / error for d, error, _ in (arrivals.against(trusted, row) for row in others)]
        if min(off) > 2 * THRESHOLDS.delay_sigmas:
            break
        trusted[others[np.argmin(off)]] = True
    contested &= (usable & ~trusted).any()
    while True:
        results = [arrivals.against(trusted, row) for row in range(len(usable))]
        delay_s, error_s, waves = (np.array(column) for column in zip(*results, strict=True))
        excess = np.nan_to_num(np.abs(delay_s) / error_s) * trusted
        if excess.max() <= THRESHOLDS.delay_sigmas or trusted.sum() <= unknowns + 1:
            break
        trusted[excess.argmax()] = False
    suspect = usable & ~trusted
    # Any that is left could be the one, unless leaving it out takes an impossibly slow wave.
    possible = trusted & (np.linalg.norm(np.nan_to_num(waves), axis=1) <= max_slowness_s_km)
    candidates = (excess > THRESHOLDS.delay_sigmas) & (possible if possible.any() else trusted)
    wave = waves[candidates.argmax()] if candidates.sum() == 1 else _wave(arrivals, trusted)
    ambiguous = bool(candidates.sum() > 1 or contested.any())
    return Timing(wave, delay_s, error_s, suspect | candidates | contested, ambiguous)


def _majority(
    arrivals: Arrivals, usable: BoolArray, unknowns: int, max_slowness_s_km: float
) -> tuple[BoolArray, BoolArray]:
    """The elements of the wave that most fit, and those of them that a wave as good leaves out.

    Each smallest set of elements gives a wave, which is fitted again to the elements near it. If
    no wave has a majority with an element to spare, all are returned.
    """
    rows, nothing = np.flatnonzero(usable), np.zeros_like(usable)
    needed = max(unknowns + 1, len(rows) // 2 + 1)
    if len(rows) <= needed:
        return usable.copy(), nothing
    if math.comb(len(rows), unknowns) <= _MOST_TRIALS:
        trials = np.array(list(combinations(rows, unknowns)))
    else:
        trials = np.random.default_rng(0).permuted(np.tile(rows, (_MOST_TRIALS, 1)), axis=1)
    members = np.zeros((len(trials), len(usable)), dtype=np.bool_)
    np.put_along_axis(members, trials[:, :unknowns], True, axis=1)
    design = np.column_stack((np.ones(len(usable)), arrivals.offsets_km))[:, :unknowns]
    given = np.zeros(2) if arrivals.known is None else arrivals.known
    times_s = arrivals.times_s - arrivals.offsets_km @ given
    for _ in range(3):
        planes = np.linalg.pinv(design * members[..., None]) @ times_s
        slowness = np.linalg.norm(planes[:, 1:], axis=1, keepdims=True) + np.linalg.norm(given)
        error_s = np.hypot(arrivals.noise_s, THRESHOLDS.position_error_km * slowness)
        sigmas = np.where(usable, np.abs(times_s - planes @ design.T) / error_s, np.inf)
        # Where even the best half scatters more than expected, that scatter is the measure.
        sigmas /= max(2 * np.sort(sigmas, axis=1)[:, needed - 1].min(), 1)
        members = sigmas <= THRESHOLDS.delay_sigmas
    misfit = np.sum(np.minimum(sigmas, THRESHOLDS.delay_sigmas) ** 2, axis=1)
    misfit[(members.sum(axis=1) < needed) | (slowness[:, 0] > 1.2 * max_slowness_s_km)] = np.inf
    best = members[misfit.argmin()]
    if np.isinf(misfit.min()) or not (unknowns == 1 or spans_a_plane(arrivals.offsets_km[best])):
        return usable.copy(), nothing
    rivals = members[(misfit <= misfit.min() + _EQUAL_FIT) & (members & ~best).any(axis=1)]
    return best, best & ~rivals.all(axis=0)


def _wave(arrivals: Arrivals, trusted: BoolArray) -> FloatArray:
    if arrivals.known is not None:
        return arrivals.known
    centred = arrivals.offsets_km[trusted] - arrivals.offsets_km[trusted].mean(axis=0)
    return np.asarray(np.linalg.pinv(centred) @ arrivals.times_s[trusted])
