"""Finding spikes in raw samples.

A spike is one to three samples that leave the running median of seven by ten times the
upper-quartile step around them, and by three times more than anything near them does. Ground
motion has passed an anti-alias filter, so even a sharp onset rings for longer than that.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrology.core.waveform import FloatArray

#: Assumed. A spike's height over the upper-quartile step around it, and over the steps next to it.
_RATIO, _ISOLATION = 10.0, 3.0
_CONTEXT = 24
#: Samples worked on at a time, so that the temporaries stay in the processor's cache.
_CHUNK = 1 << 17


def large_steps(samples: NDArray[Any], usual_step: float) -> NDArray[np.intp]:
    """The samples that differ enough from the one before to begin a spike or a jump."""
    places = [np.zeros(0, np.intp)]
    for first in range(_CONTEXT, len(samples) - _CONTEXT, _CHUNK):
        stop = min(first + _CHUNK, len(samples) - _CONTEXT)
        steps = np.abs(np.subtract(samples[first:stop], samples[first - 1 : stop - 1], dtype="f4"))
        places.append(first + np.flatnonzero(steps > _RATIO * usual_step))
    return np.concatenate(places)


def find_spikes(
    samples: NDArray[Any], large: NDArray[np.intp]
) -> tuple[NDArray[np.intp], FloatArray]:
    """The first sample and the height of each spike among the `large_steps`."""
    places, heights = [np.zeros(0, np.intp)], [np.zeros(0)]
    for found in (large[first : first + _CHUNK] for first in range(0, len(large), _CHUNK)):
        # In an earthquake nearly every step is large, and the next sample but three is no calmer.
        own, later, earlier = (
            np.abs(np.subtract(samples[found + at], samples[found + at - 1], dtype="f4"))
            for at in (0, 4, -1)
        )
        if (found := found[own > 5 * np.maximum(later, earlier)]).size:
            height = _standing_out(samples[found[:, None] + np.arange(-_CONTEXT, _CONTEXT + 1)])
            places.append(found[height > 0])
            heights.append(height[height > 0])
    return np.concatenate(places), np.concatenate(heights)


def _standing_out(context: NDArray[Any]) -> FloatArray:
    """How far the middle sample of each row stands out; 0 where it is no spike."""
    rows, middle = context.astype(np.float64), _CONTEXT
    height = np.abs(rows[:, middle] - np.median(rows[:, middle - 3 : middle + 4], axis=1))
    steps = np.abs(np.diff(rows, axis=1))
    beside = np.hstack([steps[:, middle - 5 : middle - 1], steps[:, middle + 3 : middle + 7]])
    alone = height > _ISOLATION * np.sort(beside, axis=1)[:, -3]
    return np.where(alone & (height > _RATIO * np.percentile(steps, 75, axis=1)), height, 0)
