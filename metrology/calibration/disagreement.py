"""What each signal of a joint fit has measured, and how far it is from the others."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from metrology.calibration.chain import Factor
from metrology.calibration.curve_fit import CurveFit, MeasuredCurve
from metrology.calibration.estimate import Estimate, Values
from metrology.calibration.result import Trace
from metrology.calibration.thresholds import LIMITS

#: The gain of the curves whose input is known in units of ground motion.
ABSOLUTE = "absolute_gain"
#: Of many single frequencies, only this many of the furthest from the fit are tried.
_MOST_TRIED = 10
#: A difference that is too small to remark on.
_NEGLIGIBLE = 0.003


@dataclass(frozen=True, eq=False)
class MeasuredSignal:
    """What one signal has measured: curves over the stored response, or a step's values.

    delay_spreads_s: by name, how large the curves' delays can be.
    fault: why the signal cannot be used, if it cannot.
    signed: its input is ground motion, so its sign is the sensor's and not a coil's.
    """

    kind: str
    name: str
    time: datetime
    curves: Sequence[MeasuredCurve] = ()
    pendulum: Estimate | None = None
    delay_spreads_s: Mapping[str, float] = field(default_factory=dict)
    coherence: Sequence[float] = ()
    traces: Sequence[Trace] = ()
    fault: str = ""
    signed: bool = False


@dataclass(frozen=True)
class RecordDifference:
    """How one record differs from the rest.

    share: by how much. shift: how far leaving it out moves the result. without: that result.
    """

    sigmas: float
    share: float
    shift: float
    without: Values
    words: str


def differences_of(
    fit: CurveFit, signals: Sequence[MeasuredSignal], moved: Sequence[Factor]
) -> dict[MeasuredSignal, RecordDifference]:
    """Leave each record out in turn, and see whether the others expect what it has measured."""
    keys = [key for factor in moved for key in factor.keys] + [ABSOLUTE] * (ABSOLUTE in fit.found)
    found = {}

    def misfit(signal: MeasuredSignal) -> float:
        return max(abs(complex(curve.misfit(fit.chain, fit.found)[0])) for curve in signal.curves)

    points = [s for s in signals if s.curves and len(s.curves[0].frequency_hz) == 1]
    close = sorted(points, key=misfit)[:-_MOST_TRIED]
    for signal in (s for s in signals if signals[1:] and s not in close):
        curves = [curve for curve in fit.curves if curve not in signal.curves]
        known = [estimate for estimate in fit.known if estimate is not signal.pendulum]
        rest = replace(fit, curves=curves, known=known).solved()
        is_point = signal in points
        sigmas, share, words = _of_point(signal, rest) if is_point else _of_values(fit, rest, keys)
        if sigmas > LIMITS.significant + 0.5 and share > _NEGLIGIBLE:
            shared = [k for k in keys if rest.estimate.uncertainty(k) < 0.1 * abs(rest.found[k])]
            shift = max((abs(rest.found[key] / fit.found[key] - 1) for key in shared), default=0.0)
            found[signal] = RecordDifference(
                sigmas, share, shift, {k: rest.found[k] for k in shared}, words
            )
    return found


def _of_point(signal: MeasuredSignal, rest: CurveFit) -> tuple[float, float, str]:
    """A single frequency is compared with the curve that the others give."""
    found = []
    for curve in signal.curves:

        def misfit(values: Values, curve: MeasuredCurve = curve) -> list[float]:
            own = complex(curve.misfit(rest.chain, values)[0])
            return [own.real, own.imag]

        if not any(other.gain == curve.gain for other in rest.curves):
            continue
        own = np.hypot(
            [curve.amplitude_spread[0], curve.phase_spread[0]],
            (rest.excess or {}).get(curve.gain, 0),
        )
        sizes = misfit(rest.found)
        sigmas = np.abs(sizes) / np.hypot(own, rest.estimate.spread_of(misfit))
        words = (
            f"its amplitude is {math.expm1(sizes[0]):+.1%} from the other records' curve",
            f"its phase is {math.degrees(sizes[1]):+.1f}° from the other records' curve",
        )
        found += [(float(sigmas[k]), abs(sizes[k]), words[k]) for k in range(2)]
    return max(found, default=(0.0, 0.0, ""))


def _of_values(fit: CurveFit, rest: CurveFit, keys: Sequence[str]) -> tuple[float, float, str]:
    """The whole fit is the weighted mean of the record's own value and the others'."""
    found = []
    for key in keys:
        with_it, without = fit.estimate.uncertainty(key) ** 2, rest.estimate.uncertainty(key) ** 2
        weight = 1 - with_it / without
        if weight > 1e-4 and without < (0.1 * rest.found[key]) ** 2:
            shift = fit.found[key] - rest.found[key]
            share = shift / weight / rest.found[key]
            words = f"its {key} is {share:+.1%} from that of the other records"
            found.append((abs(shift) / math.sqrt(without * weight), abs(share), words))
    return max(found, default=(0.0, 0.0, ""))
