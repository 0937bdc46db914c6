"""Depth from picked delays of depth phases behind their direct waves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metrology.core.errors import InputError
from metrology.core.waveform import FloatArray
from metrology.processing.depth.estimate import DepthEstimate, run_around, widened
from metrology.processing.depth.traveltimes import DEPTHS_KM, PARENT, TravelTimes
from metrology.processing.thresholds import THRESHOLDS


@dataclass(frozen=True)
class Delay:
    """`phase` is one of `PARENT`'s, and `delay_s` its time after that direct wave."""

    station: str
    phase: str
    distance_deg: float
    delay_s: float

    @property
    def error_s(self) -> float:
        """Assumed: a second for the two picks, and 3 % for the rock above the focus."""
        return float(np.hypot(1.0, 0.03 * self.delay_s))


@dataclass(frozen=True)
class FittedDelay:
    """`depth_km` is what this delay gives alone; `residual_s` is None where the phase is absent."""

    delay: Delay
    depth_km: float
    residual_s: float | None
    used: bool


@dataclass(frozen=True, eq=False)
class DelayFit:
    """`misfit` is χ² over the trial depths, each term capped as an outlier's."""

    estimate: DepthEstimate
    misfit: FloatArray
    delays: tuple[FittedDelay, ...]


def fit_delays(delays: Sequence[Delay], model: str = "ak135") -> DelayFit:
    if not delays:
        raise InputError("there is no depth phase to fit", "pick pP, sP, sS or pS with its P or S")
    residual_s = np.array([delay.delay_s - predicted_s(delay, model) for delay in delays])
    sigmas = np.abs(residual_s) / np.array([[delay.error_s] for delay in delays])
    terms = np.fmin(sigmas, THRESHOLDS.outlier_sigmas) ** 2
    misfit = terms.sum(axis=0)
    best = int(misfit.argmin())
    used = sigmas[:, best] < THRESHOLDS.outlier_sigmas
    own_km = DEPTHS_KM[np.nanargmin(sigmas, axis=1)].tolist()
    fitted = tuple(
        FittedDelay(delay, km, None if np.isnan(left_s) else float(left_s), bool(is_used))
        for delay, km, left_s, is_used in zip(
            delays, own_km, residual_s[:, best], used, strict=True
        )
    )
    near_km = DEPTHS_KM[run_around(misfit <= misfit[best] + 4, best)]
    depth_km = float(DEPTHS_KM[best])
    low_km, high_km = widened(depth_km, near_km[0], near_km[-1])
    rivals_km = tuple(sorted({each.depth_km for each in fitted if not each.used}))
    if used.sum() > THRESHOLDS.min_picks_per_outlier * (~used).sum():
        return DelayFit(DepthEstimate(depth_km, (low_km, high_km)), misfit, fitted)
    doubt = f"{(~used).sum()} of the {len(used)} delays give other depths; check their phase names"
    ends = [end for km in rivals_km for end in widened(km, km, km)] + [low_km, high_km]
    return DelayFit(
        DepthEstimate(depth_km, (min(ends), max(ends)), (doubt,), rivals_km), misfit, fitted
    )


def predicted_s(delay: Delay, model: str) -> FloatArray:
    """The phase's delay at each trial depth. One that no depth can give is refused."""
    if delay.phase not in PARENT:
        raise InputError(f"{delay.phase!r} is not a depth phase", f"use one of {', '.join(PARENT)}")
    name = f"{delay.station} {delay.phase}−{PARENT[delay.phase]}".strip()
    if not 0 < delay.distance_deg <= 180:
        raise InputError(f"{name} is at {delay.distance_deg:g}°", "give a distance from 0 to 180°")
    delay_s = TravelTimes(model, delay.distance_deg).delay_s(delay.phase)
    if np.isnan(delay_s).all():
        raise InputError(
            f"{name} does not exist at {delay.distance_deg:.3g}° for any depth in {model}",
            "check the phase's name and the distance",
        )
    longest_s = float(np.nanmax(delay_s))
    # A pick that all but coincides with P is P again, under another name.
    apart = delay.delay_s > np.nanmin(delay_s) / 2
    if not (apart and np.nanmin(np.abs(delay_s - delay.delay_s)) <= delay.error_s):
        raise InputError(
            f"{name} of {delay.delay_s:g} s fits no depth at {delay.distance_deg:.3g}°, where it "
            f"runs from {np.nanmin(delay_s):.1f} to {longest_s:.1f} s",
            "check the pick and the phase's name",
        )
    return delay_s
