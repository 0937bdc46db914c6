"""The chance that the sound which seems to confirm a blast is only the array's background."""

import math
from collections.abc import Sequence

import numpy as np

from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import BoolArray
from metrology.processing.thresholds import THRESHOLDS

#: The background is also counted over this long to either side, because a source comes and goes.
_NEARBY_S = 3600.0
#: A source that wanders at the edge of the tolerance counts in part, out to this many times it.
_EDGE = 1.5


def background_chance(
    families: FloatArray,
    windows_s: Sequence[tuple[float, float]],
    own_s: tuple[float, float],
    searched_s: Sequence[tuple[float, float]],
    tolerance_deg: float,
) -> float:
    """1 − exp(−rate · window), for the window `own_s` in which one blast's sound is due.

    `families` has a row for each acoustic family: its start, peak and end in seconds of the
    search, and its angle from the quarry. The rate is that of the families from the quarry's
    direction over the times `searched_s`, outside `windows_s`, which are those of all the quarry's
    blasts.
    """
    weight = np.clip((_EDGE - np.abs(families[:, 3]) / tolerance_deg) / (_EDGE - 1), 0, 1)
    start_s, peak_s, end_s, _ = families[weight > 0].T
    weight, width_s = weight[weight > 0], own_s[1] - own_s[0]
    edges_s, free_s = _free_time(windows_s, searched_s)

    def outside_s(first_s: FloatArray | float, last_s: FloatArray | float) -> FloatArray:
        return np.asarray(np.interp(last_s, edges_s, free_s) - np.interp(first_s, edges_s, free_s))

    explained = np.zeros(len(weight), dtype=np.bool_)
    for first_s, last_s in windows_s:
        explained |= ((start_s > first_s) & (start_s <= last_s)) | (
            (peak_s > first_s) & (peak_s <= last_s)
        )
    # A long family is a steady source, and counts once more for each window that it would fill.
    counts = weight * (~explained + outside_s(start_s, end_s) / width_s)
    # However quiet it has been, the family in question might have come from any direction.
    rates = [(counts.sum() + tolerance_deg / 180) / max(free_s[-1], 1.0)]
    first_s, last_s = own_s[0] - _NEARBY_S, own_s[1] + _NEARBY_S
    nearby = counts[(end_s > first_s) & (start_s < last_s)].sum()
    rates.append((nearby - 1) / max(float(outside_s(first_s, last_s)), 1.0))
    total_s = sum(end - start for start, end in searched_s)
    if free_s[-1] < THRESHOLDS.min_background_share * total_s:
        rates.append((weight.sum() - len(windows_s)) / total_s)
    return -math.expm1(-max(rates) * width_s)


def _free_time(
    windows_s: Sequence[tuple[float, float]], searched_s: Sequence[tuple[float, float]]
) -> tuple[FloatArray, FloatArray]:
    """Times in the search, and how many seconds before each were searched outside the windows."""
    edges_s = np.unique([*searched_s, *windows_s])
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2

    def within(spans_s: Sequence[tuple[float, float]]) -> BoolArray:
        opened, closed = (np.searchsorted(np.sort(at), middles_s) for at in np.transpose(spans_s))
        return np.asarray(opened > closed)

    free = within(searched_s) & ~within(windows_s)
    return edges_s, np.concatenate(([0], np.cumsum(np.diff(edges_s) * free)))
