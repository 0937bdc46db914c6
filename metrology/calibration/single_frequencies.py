"""What the sines of a joint fit, or a table's rows, show beyond the curve that was fitted to them.

The fitted curve is smooth and has no delay or sign, so it can be in tolerance where they are not.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from metrology.calibration.curve_fit import CurveFit, MeasuredCurve
from metrology.calibration.disagreement import ABSOLUTE, MeasuredSignal
from metrology.calibration.result import Deviation
from metrology.calibration.thresholds import LIMITS
from metrology.core.findings import Finding


def _points(signals: Sequence[MeasuredSignal]) -> list[tuple[MeasuredSignal, MeasuredCurve]]:
    """By rising frequency."""
    found = [(s, s.curves[0]) for s in signals if s.curves and len(s.curves[0].frequency_hz) == 1]
    return sorted(found, key=lambda point: point[1].frequency_hz[0])


def with_a_neighbour(
    fit: CurveFit, outvoted: Sequence[MeasuredSignal], signals: Sequence[MeasuredSignal]
) -> list[MeasuredSignal]:
    """Outvoted frequencies that are side by side and off the same way: the curve bends there."""
    found: dict[MeasuredSignal, MeasuredCurve] = {}
    for pair in pairwise(_points(signals)):
        if all(s in outvoted and curve.gain in fit.found for s, curve in pair):
            first, second = (complex(curve.misfit(fit.chain, fit.found)[0]) for _, curve in pair)
            if (first * second.conjugate()).real > 0:
                found |= dict(pair)
    return list(found)


def _beyond_noise(fit: CurveFit, curve: MeasuredCurve) -> float:
    """The misfit of amplitude or phase, whichever is larger, unless the noise explains it."""
    misfit = complex(curve.misfit(fit.chain, fit.found)[0])
    parts = ((misfit.real, curve.amplitude_spread[0]), (misfit.imag, curve.phase_spread[0]))
    return max(abs(size) if abs(size) > LIMITS.significant * u else 0.0 for size, u in parts)


def measured_deviation(
    fitted: Deviation, fit: CurveFit, signals: Sequence[MeasuredSignal], standard_spread: float
) -> Deviation:
    """The frequencies as measured, if there is nothing else; or the fitted curve and those off it.

    A sine's delay is that of its input channel, and is taken out. A table has no such channel.
    """
    points = _points(signals)
    alone = len(points) == len(signals)
    rows = [] if alone else list(zip(*vars(fitted).values(), strict=True))
    for signal, curve in points:
        if not (alone or _beyond_noise(fit, curve)):
            continue
        values = {**fit.found, curve.gain: fit.found.get(ABSOLUTE, 1.0)}
        values[curve.delay] = values.get(curve.delay, 0.0) * (signal.kind == "row")
        ratio = curve.model(fit.chain, values) * np.exp(curve.misfit(fit.chain, fit.found))
        level = standard_spread * (ABSOLUTE in fit.found)
        if curve.gain != ABSOLUTE:
            level = math.hypot(level, fit.estimate.uncertainty(curve.gain) / fit.found[curve.gain])
        spread = np.hypot(curve.amplitude_spread, level)
        # A row without a phase has the fitted one, which is too uncertain to be judged.
        phase_spread = curve.phase_spread.clip(max=math.pi)
        own = Deviation.of(curve.frequency_hz, ratio, spread, phase_spread)
        rows += zip(*vars(own).values(), strict=True)
    found = Deviation(*zip(*sorted(rows), strict=True))
    if alone and not any(np.isfinite(curve.phase_spread[0]) for _, curve in points):
        return replace(found, phase_deg=(), phase_uncertainty_deg=())
    return found


def point_findings(
    fit: CurveFit, signals: Sequence[MeasuredSignal], channel: str, stored: bool
) -> list[Finding]:
    points, findings = _points(signals), []
    size, at_hz = max(
        ((_beyond_noise(fit, curve), curve.frequency_hz[0]) for _, curve in points), default=(0, 0)
    )
    if fit.worst_excess <= LIMITS.curve_misfit.doubtful and size > LIMITS.point_misfit:
        message = f"the fitted curve departs from the measured one by {size:.1%} at {at_hz:.3g} Hz"
        remedy = "leave those frequencies out, or fit a held or missing root with --free"
        findings.append(Finding("misshapen", "warning", channel, message, remedy))
    signs = [
        (curve.ratio / curve.model(fit.chain, fit.found)).real[0]
        for signal, curve in points
        if signal.signed and np.isfinite(curve.phase_spread[0])
    ]
    if stored and signs and np.median(signs) < 0:
        message = "the measured phase is half a turn from the stored response's"
        remedy = "check the wiring and the sign of the table's motion; approval keeps the polarity"
        findings.append(Finding("reversed_polarity", "warning", channel, message, remedy))
    return findings
