"""The time function of a rational Laplace transform, in closed form.

scipy.signal.impulse steps a state-space model along an even grid that starts at the onset. A fit
needs the onset between samples, and thousands of evaluations; partial fractions give both.
"""

import math
from collections.abc import Sequence

import numpy as np

from metrology.core.waveform import FloatArray

#: A mode is dropped once it has decayed by exp(−this), which is below rounding error.
_DECAYED = 36.0
_COINCIDENT = 1e-6


def transient(
    zeros: Sequence[complex], poles: Sequence[complex], gain: float, times_s: FloatArray
) -> FloatArray:
    """The inverse transform of gain·∏(s − z)/∏(s − p): Σ rₖ·exp(pₖt) for t > 0, and 0 before.

    Roots are in rad/s and come in conjugate pairs. `times_s` ascends. The impulse at t = 0 that a
    transform with as many zeros as poles would have is left out.
    """
    poles = _separated(poles)
    result = np.zeros(len(times_s))
    first = int(times_s.searchsorted(0.0, "right"))
    for index, pole in enumerate(poles):
        if pole.imag < 0:
            continue
        residue = gain * math.prod([pole - zero for zero in zeros], start=1 + 0j)
        residue /= math.prod([pole - other for k, other in enumerate(poles) if k != index])
        stop = int(times_s.searchsorted(_DECAYED / -pole.real)) if pole.real < 0 else None
        times = times_s[first:stop]
        envelope = np.exp(min(pole.real, 0.0) * times)
        if pole.imag == 0:
            result[first:stop] += residue.real * envelope
        else:
            phase = math.atan2(residue.imag, residue.real)
            result[first:stop] += 2 * abs(residue) * envelope * np.cos(pole.imag * times + phase)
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
