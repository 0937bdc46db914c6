"""A response along a frequency axis, and its uncertainty there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metrology.core.waveform import ComplexArray, FloatArray
from metrology.response.model import Response


@dataclass(frozen=True, eq=False)
class Spread:
    """Standard uncertainties (k = 1) by frequency. `source` says where they come from."""

    frequency_hz: FloatArray
    amplitude_percent: FloatArray
    phase_deg: FloatArray
    source: str


@dataclass(frozen=True, eq=False)
class Curve:
    """A response at one date. Curves that are drawn together share their frequencies."""

    label: str
    frequency_hz: FloatArray
    values: ComplexArray
    unit: str
    poles_rad_s: Sequence[complex]
    zeros_rad_s: Sequence[complex]
    spread: Spread | None = None


def spread_of_roots(response: Response, frequency_hz: FloatArray) -> Spread | None:
    """First-order propagation of the stated errors; None where the roots state none.

    Moving a root r by δ moves ln H by ±δ/(s − r), whose real part is relative amplitude and whose
    imaginary part is phase. A conjugate pair moves as one, other errors are independent, and the
    amplitude is held at the frequency of the sensitivity, whose own uncertainty is not included.
    """
    s = 2j * np.pi * np.append(frequency_hz, response.reference_hz or 1.0)
    shifts = []
    for roots in filter(None, (stage.analogue_roots for stage in response.stages)):
        stated = (
            *zip(roots.poles, roots.pole_errors, strict=False),
            *zip(roots.zeros, roots.zero_errors, strict=False),
        )
        for root, error in stated:
            if root.imag >= 0 and error:
                own, twin = 1 / (s - root), (1 / (s - root.conjugate()) if root.imag else 0)
                shifts.append(error.real * (own + twin))
                shifts += [1j * error.imag * (own - twin)] if root.imag else []
    if not shifts:
        return None
    table = np.array(shifts)
    amplitude = np.linalg.norm(table.real[:, :-1] - table.real[:, -1:], axis=0)
    phase = np.linalg.norm(table.imag[:, :-1], axis=0)
    return Spread(frequency_hz, 100 * amplitude, np.degrees(phase), "stated root errors")
