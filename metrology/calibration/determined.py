"""Fitting those of a sensor's roots that measured curves determine, and holding the rest."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from metrology.calibration.chain import PENDULUM, Chain, Factor
from metrology.calibration.curve_fit import CurveFit, MeasuredCurve
from metrology.calibration.estimate import Estimate, Values
from metrology.calibration.freeing import unknowns_of
from metrology.calibration.projection import Unknown
from metrology.calibration.proposal import root_origins
from metrology.calibration.thresholds import LIMITS
from metrology.core.findings import Finding

#: A root within this factor of a band's ends is fitted, tied to its stored value by the spread.
REACH = 2.0
_ROOT_SPREAD = 0.2


def in_reach(chain: Chain, low_hz: float, high_hz: float) -> list[Factor]:
    """The sensor's factors that have a root near this band."""
    return [
        factor
        for factor in chain.factors
        if factor.stage == chain.pendulum.stage
        and any(low_hz / REACH < abs(root) / math.tau < high_hz * REACH for root in factor.roots)
    ]


def levels_of(
    curves: Sequence[MeasuredCurve], delay_spreads_s: Mapping[str, float]
) -> list[Unknown]:
    """The curves' gains and delays. A delay is free unless its name has a spread; 0 holds it."""
    unknowns = {}
    top_hz: dict[str, float] = {}
    for curve in curves:
        top_hz[curve.delay] = max(top_hz.get(curve.delay, 0.0), curve.frequency_hz.max())
    for curve in curves[::-1]:
        unknowns[curve.gain] = Unknown(curve.gain, float(np.median(np.abs(curve.ratio))))
        if np.isfinite(curve.phase_spread).any():
            unit_s = 0.01 / top_hz[curve.delay]
            spread_s = delay_spreads_s.get(curve.delay)
            spread = spread_s / unit_s if spread_s else None
            unknowns[curve.delay] = Unknown(curve.delay, 0.0, spread, spread_s == 0, unit_s)
    return list(unknowns.values())


def fit_roots(
    chain: Chain,
    curves: Sequence[MeasuredCurve],
    levels: Sequence[Unknown],
    held_spread: float,
    freed: Mapping[str, float],
    known: Sequence[Estimate] = (),
    starts: Sequence[Values] = ({},),
) -> tuple[CurveFit, list[Factor]]:
    """The fit, and the factors that it has moved. `freed` are moved whatever the band."""
    bands = [curve.frequency_hz for curve in curves if not curve.of_mass]
    near = in_reach(chain, min(map(min, bands)), max(map(max, bands))) if bands else []
    moved = [
        f for f in chain.factors if f in near or f.name in freed or (known and f.name == PENDULUM)
    ]

    def fitted(starts: Sequence[Values]) -> CurveFit:
        tied = {factor.name: _ROOT_SPREAD for factor in moved} | dict(freed)
        unknowns = unknowns_of(chain, tied, held_spread)
        if PENDULUM not in tied:
            unknowns[:2] = [replace(u, spread=held_spread, held=True) for u in unknowns[:2]]
        fits = [CurveFit(chain, curves, [*unknowns, *levels], known, start) for start in starts]
        return min((fit.minimized() for fit in fits), key=lambda fit: fit.cost).solved()

    trial = fitted(starts)
    tried, moved = (
        moved,
        [
            factor
            for factor in moved
            if factor.name in (PENDULUM, *freed)
            or "fitted" in root_origins(trial.estimate, factor.keys, "held").values()
        ],
    )
    if moved == tried:
        return trial, moved
    # Roots that are not determined one by one may still be needed together.
    fewer = fitted([trial.found])
    needed = fewer.worst_excess > max(2 * trial.worst_excess, LIMITS.curve_misfit.doubtful / 10)
    return (trial, tried) if needed else (fewer, moved)


def curve_misfit(fit: CurveFit, channel: str) -> list[Finding]:
    """A finding if the curves depart from the model by more than their noise."""
    if not (severity := LIMITS.curve_misfit.severity(fit.worst_excess)):
        return []
    message = f"the fitted curve departs from the measured one by {fit.worst_excess:.1%} rms"
    remedy = "narrow the band, or fit a held or missing root with --free"
    return [Finding("misshapen", severity, channel, message, remedy)]
