"""Gain, period, damping and delay together, from a channel's ratio to its reference."""

import math
from dataclasses import dataclass, replace

import numpy as np

from metrology.calibration.chain import Chain
from metrology.calibration.comparison import NOISE_SHARE, NOISE_SLOPE
from metrology.calibration.curve_fit import CurveFit, MeasuredCurve
from metrology.calibration.estimate import MISMATCH, Estimate
from metrology.calibration.freeing import HELD_SPREAD, unknowns_of
from metrology.calibration.mismatch import odds_of
from metrology.calibration.projection import Unknown
from metrology.calibration.proposal import root_origins
from metrology.calibration.repeats import PENDULUM_KEYS
from metrology.calibration.thresholds import LIMITS

#: How far period and damping may be from the stored ones, before the record is seen; assumed.
PENDULUM_SPREAD = 0.3
#: The two clocks and filters are taken to agree to this share of a sample, unless the record
#: shows otherwise.
_DELAY_SAMPLES = 0.1


@dataclass(frozen=True, eq=False)
class ReferenceFit:
    """`curve` has no sign and no bulk delay left in it. `delay` is from a fit that frees it."""

    fit: CurveFit
    curve: MeasuredCurve
    estimate: Estimate
    delay: Estimate
    polarity: int
    moves_pendulum: bool


def fit_ratio(
    curve: MeasuredCurve, chain: Chain | None, bulk_s: float, rate_hz: float
) -> ReferenceFit:
    """Below the corner a delay looks like a damping, so it is freed only if the record shows it."""
    unit_s = 0.01 / curve.frequency_hz[-1]
    others = [Unknown(NOISE_SHARE, 0.5, 0.35, unit=1.0), Unknown(NOISE_SLOPE, 0.0, 0.35, unit=1.0)]
    if chain:
        held = unknowns_of(chain, {}, HELD_SPREAD)
        others += [replace(u, spread=PENDULUM_SPREAD) for u in held[:2]] + held[2:]
    others.append(Unknown("gain", float(np.median(np.abs(curve.ratio)))))

    def problem(polarity: int, spread: float | None, start_s: float) -> CurveFit:
        delay = Unknown("delay_s", -bulk_s, spread, unit=unit_s)
        signed = replace(curve, ratio=polarity * curve.ratio)
        return CurveFit(chain, [signed], [*others, delay], values={"delay_s": start_s})

    # A narrow band gives the bulk of the delay only to half a cycle, so no delay is a start too.
    starts = {
        (sign, at_s): problem(sign, None, at_s).minimized()
        for sign in (1, -1)
        for at_s in (0.0, -bulk_s)
    }
    polarity, _ = min(starts, key=lambda key: starts[key].cost)
    free = min(starts.values(), key=lambda start: start.cost).solved()
    fit, estimate = free, free.estimate
    sigmas = abs(free.found["delay_s"] + bulk_s) / free.estimate.uncertainty("delay_s")
    if sigmas < LIMITS.significant:
        fit = problem(polarity, _DELAY_SAMPLES / rate_hz / unit_s, -bulk_s).solved()
        share = math.sqrt(odds_of(sigmas))
        other = {
            name: value + share * (free.found[name] - value) for name, value in fit.found.items()
        }
        estimate = fit.estimate.with_doubt(other, MISMATCH)
    delay = free.estimate.only(["delay_s"]).derive(lambda at: {"delay_s": at["delay_s"] + bulk_s})
    moves = chain is not None and _shows_pendulum(estimate, chain, curve)
    return ReferenceFit(fit, fit.curves[0], estimate, delay, polarity, moves)


def _shows_pendulum(estimate: Estimate, chain: Chain, curve: MeasuredCurve) -> bool:
    """Far above the corner, a slight change of phase is no ground for new poles."""
    near = curve.frequency_hz[0] * chain.nominal["period_s"] < 2
    if chain.origin_zeros < 2:
        near = curve.frequency_hz[-1] * chain.nominal["period_s"] > 0.5
    shown = "fitted" in root_origins(estimate, PENDULUM_KEYS, "held").values()
    return bool(near or (shown and chain.nominal["period_s"] < 10))
