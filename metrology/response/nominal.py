"""Stages made from the few numbers that a data sheet gives."""

import math
from collections.abc import Sequence

import numpy as np

from metrology.core.errors import InputError
from metrology.response import units
from metrology.response.filters import Coefficients, PolesZeros
from metrology.response.pendulum import pendulum_poles
from metrology.response.roots import format_root, unpaired, unstable
from metrology.response.stage import Decimation, Stage

#: A gain is stated this many times above (or below) a corner, where the curve has levelled out.
_PLATEAU_RATIO = 5.0
#: Every anti-alias filter passes this fraction of the sample rate.
_PASSED_FRACTION = 0.2
#: Far beyond any instrument, and small enough that products of such values cannot overflow.
_LARGEST = 1e9


def require_positive(name: str, value: float) -> float:
    if not 0 < value < math.inf:
        raise InputError(f"{name} is {value:g}", "give a number above zero")
    if not 1 / _LARGEST < value < _LARGEST:
        raise InputError(f"{name} is {value:g}, which no instrument has", "check its exponent")
    return value


def require_gain(value: float) -> float:
    if not 1 / _LARGEST**2 < abs(value) < _LARGEST**2:
        raise InputError(
            f"sensitivity is {value:g}", "give the data sheet's number (negative if reversed)"
        )
    return value


def within_band(frequency_hz: float, sample_rate_hz: float | None) -> float:
    """`frequency_hz`, lowered if need be to one that a channel of this rate records."""
    return min(frequency_hz, _PASSED_FRACTION * sample_rate_hz) if sample_rate_hz else frequency_hz


def roots_stage(
    poles_rad_s: Sequence[complex],
    zeros_rad_s: Sequence[complex],
    gain: float,
    frequency_hz: float,
    input_units: str,
    name: str = "sensor",
) -> Stage:
    """H = gain·A0·∏(s − z)/∏(s − p) volts per input unit, with |H| = |gain| at `frequency_hz`."""
    roots = _checked_roots(poles_rad_s, zeros_rad_s)
    if roots.poles or roots.zeros or frequency_hz:
        require_positive("frequency_hz", frequency_hz)
    # Below its corner a zero on the positive real axis turns the signal over; A0 turns it back.
    turns = sum(z.imag == 0 and z.real > math.tau * frequency_hz for z in roots.zeros)
    roots = PolesZeros(roots.poles, roots.zeros, (-1.0) ** turns).normalized(frequency_hz)
    return Stage(1, roots, require_gain(gain), frequency_hz, input_units, "V", name=name)


def pendulum_stage(
    period_s: float,
    damping: float,
    sensitivity: float,
    frequency_hz: float | None = None,
    input_units: str = "m/s",
    sample_rate_hz: float | None = None,
) -> Stage:
    """H = S·s²/(s² + 2Dω₀s + ω₀²), or S·ω₀²/(s² + 2Dω₀s + ω₀²) for an accelerometer; ω₀ = 2π/T.

    `sensitivity` is S, the level of the flat part (a geophone's generator constant), unless
    `frequency_hz` is given: then it is the amplitude at that frequency.
    """
    corner_hz = 1 / require_positive("period_s", period_s)
    poles = pendulum_poles(period_s, require_positive("damping", damping))
    accelerometer = units.derivative_order(input_units) == 2
    zeros = () if accelerometer else (0j, 0j)
    if frequency_hz is not None:
        return roots_stage(poles, zeros, sensitivity, frequency_hz, input_units)
    if accelerometer:
        flat_hz, level = min(1.0, corner_hz / _PLATEAU_RATIO), abs(poles[0] * poles[1])
    else:
        flat_hz, level = float(math.ceil(corner_hz * _PLATEAU_RATIO)), 1.0
    flat_hz = within_band(flat_hz, sample_rate_hz)
    amplitude = float(abs(PolesZeros(poles, zeros, level).shape(np.array([flat_hz]))[0]))
    return roots_stage(poles, zeros, require_gain(sensitivity) * amplitude, flat_hz, input_units)


def digitiser_stage(
    counts_per_volt: float, sample_rate_hz: float, frequency_hz: float | None = None
) -> Stage:
    """A flat conversion from volts to counts, with no anti-alias filter."""
    rate_hz = require_positive("sample_rate_hz", sample_rate_hz)
    return Stage(
        filter=Coefficients(),
        gain=require_gain(counts_per_volt),
        gain_frequency_hz=within_band(frequency_hz or 1.0, rate_hz),
        input_units="V",
        output_units="count",
        decimation=Decimation(rate_hz),
        name="digitiser",
    )


def _checked_roots(poles: Sequence[complex], zeros: Sequence[complex]) -> PolesZeros:
    roots = PolesZeros(tuple(map(complex, poles)), tuple(map(complex, zeros)))
    for kind, values in (("pole", roots.poles), ("zero", roots.zeros)):
        for root in values:
            if not abs(root.real) + abs(root.imag) < _LARGEST:
                raise InputError(f"a {kind} is {format_root(root)} rad/s", "check the data sheet")
        if lonely := unpaired(values):
            raise InputError(
                f"the {kind} {format_root(lonely[0])} rad/s has no conjugate",
                f"list {format_root(lonely[0].conjugate())} as well",
            )
    if growing := unstable(roots):
        raise InputError(
            f"the pole {format_root(growing[0])} rad/s is unstable",
            "its real part must be negative",
        )
    return roots
