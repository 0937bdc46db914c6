"""Reading a peak between samples."""

import numpy as np

from metrology.core.waveform import FloatArray

SINC_REACH = 8
_SINC_STEPS = 8
_APART = np.linspace(-1, 1, 2 * _SINC_STEPS + 1)[:, None] - np.arange(-SINC_REACH, SINC_REACH + 1)
_SINC = np.sinc(_APART) * np.cos(np.pi / 2 * _APART / (SINC_REACH + 1)) ** 2


def refined_peak(values: FloatArray, index: int) -> tuple[float, float]:
    """The position and height of the parabola through a local maximum and its two neighbours."""
    if not 0 < index < len(values) - 1:
        return float(index), float(values[index])
    before, top, after = map(float, values[index - 1 : index + 2])
    curvature = before - 2 * top + after
    if curvature >= 0 or top < max(before, after):
        return float(index), top
    shift = (before - after) / curvature / 2
    return index + shift, top - (before - after) * shift / 4


def interpolated_peak(values: FloatArray) -> tuple[float, float]:
    """The offset and height of the peak within a sample of the middle of a band-limited series.

    `values` has `SINC_REACH` samples on each side of the middle. A parabola through three of them
    reads a peak up to 5 % too low, even at five samples a period.
    """
    fine = _SINC @ values
    position, height = refined_peak(fine, int(fine.argmax()))
    return position / _SINC_STEPS - 1, height
