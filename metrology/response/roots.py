"""What the poles and zeros of a real, stable filter must satisfy."""

from collections.abc import Sequence

from metrology.response.filters import PolesZeros

#: Roots are often printed to four figures, and the two of a pair rounded differently.
_PAIR_TOLERANCE = 1e-3


def format_root(root: complex) -> str:
    return f"{root.real:.6g}{root.imag:+.6g}j" if root.imag else f"{root.real:.6g}"


def unpaired(roots: Sequence[complex]) -> list[complex]:
    """The complex roots that lack a conjugate. A real signal needs both."""
    waiting: list[complex] = []
    for root in roots:
        slack = _PAIR_TOLERANCE * abs(root)
        if abs(root.imag) <= slack:
            continue
        mirror = root.conjugate()
        partner = next((other for other in waiting if abs(other - mirror) <= slack), None)
        if partner is None:
            waiting.append(root)
        else:
            waiting.remove(partner)
    return waiting


def unstable(roots: PolesZeros) -> list[complex]:
    """The poles right of the imaginary axis or, in a digital filter, outside the unit circle."""
    if roots.domain == "digital":
        return [pole for pole in roots.poles if abs(pole) > 1 + 1e-6]
    return [pole for pole in roots.poles if pole.real > 0]
