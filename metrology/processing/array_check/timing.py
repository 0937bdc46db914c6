"""Arrival times against a plane wave, and which elements are off it.

Closure cannot see a constant delay on one element. The residual from the plane wave through the
other elements can, given four. With exactly four, any one of them could be the late one.
"""

from dataclasses import dataclass

import numpy as np

from metrology.core.robust import robust_spread
from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import BoolArray
from metrology.processing.geometry import spans_a_plane
from metrology.processing.thresholds import THRESHOLDS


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
    trusted = usable.copy()
    unknowns = 3 if arrivals.known is None else 1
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
    return Timing(wave, delay_s, error_s, suspect | candidates, bool(candidates.sum() > 1))


def _wave(arrivals: Arrivals, trusted: BoolArray) -> FloatArray:
    if arrivals.known is not None:
        return arrivals.known
    centred = arrivals.offsets_km[trusted] - arrivals.offsets_km[trusted].mean(axis=0)
    return np.asarray(np.linalg.pinv(centred) @ arrivals.times_s[trusted])
