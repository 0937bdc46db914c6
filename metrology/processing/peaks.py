"""Reading a peak between samples."""

from metrology.core.waveform import FloatArray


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
