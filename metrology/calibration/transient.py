"""The time function of a rational Laplace transform, in closed form.

scipy.signal.impulse steps a state-space model along an even grid that starts at the onset. A fit
needs the onset between samples, and thousands of evaluations; partial fractions give both.
"""

import math
from collections.abc import Sequence

import numpy as np

from metrology.calibration.anti_alias import AntiAlias
from metrology.core.waveform import FloatArray

#: A mode is dropped once it has decayed by exp(−this), which is below rounding error.
_DECAYED = 36.0
_COINCIDENT = 1e-6


def transient(
    zeros: Sequence[complex],
    poles: Sequence[complex],
    gain: float,
    times_s: FloatArray,
    anti_alias: AntiAlias | None = None,
) -> FloatArray:
    """The inverse transform of gain·∏(s − z)/∏(s − p): Σ rₖ·exp(pₖt) for t > 0, and 0 before.

    Roots are in rad/s and come in conjugate pairs. `times_s` ascends. With as many zeros as poles
    there is also an impulse at t = 0, which only an anti-alias filter makes visible. Once that
    filter has rung out, it has changed nothing but the residues.
    """
    poles = _separated(poles)
    result = np.zeros(len(times_s))
    settled_s = float(anti_alias.times_s[-1]) if anti_alias else 0.0
    first = int(times_s.searchsorted(settled_s, "right"))
    edge = anti_alias.weights * gain * (len(zeros) == len(poles)) if anti_alias else result
    for index, pole in enumerate(poles):
        if pole.imag < 0:
            continue
        residue = gain * math.prod([pole - zero for zero in zeros], start=1 + 0j)
        residue /= math.prod([pole - other for k, other in enumerate(poles) if k != index])
        residue *= 2 if pole.imag else 1
        if anti_alias:
            mode = residue * anti_alias.mode(pole if pole.imag else pole.real)
            edge, residue = edge + mode.real, complex(mode[-1])
        last_s = settled_s + _DECAYED / -pole.real if pole.real < 0 else math.inf
        stop = int(times_s.searchsorted(last_s))
        times = times_s[first:stop] - settled_s
        envelope = np.exp(min(pole.real, 0.0) * times)
        if pole.imag == 0:
            result[first:stop] += residue.real * envelope
        else:
            phase = math.atan2(residue.imag, residue.real)
            result[first:stop] += abs(residue) * envelope * np.cos(pole.imag * times + phase)
    if anti_alias:
        result[:first] = np.interp(times_s[:first], anti_alias.times_s, edge, 0.0)
    return result


def _separated(poles: Sequence[complex]) -> list[complex]:
    """Spread each m-fold pole evenly about its place, so that every residue is finite.

    A relative spread δ changes the function by δ² and costs 10⁻¹⁶/δ^(m−1) in rounding; the two
    are equal at δ = 10^(−16/(m+1)).
    """
    groups: list[list[complex]] = []
    for pole in poles:
        near = _COINCIDENT * abs(pole)
        if abs(pole.imag) <= near:
            pole = complex(pole.real)
        for group in groups:
            if abs(group[0] - pole) <= near:
                group.append(pole)
                break
        else:
            groups.append([pole])
    return [
        pole * (1 + (k - (len(group) - 1) / 2) * 10 ** (-16 / (len(group) + 1)))
        for group in groups
        for k, pole in enumerate(group)
    ]
