"""Where a chain of linked pixels has led from one wave to another."""

import math

import numpy as np
from scipy.ndimage import median_filter

from metrology.core.waveform import FloatArray
from metrology.processing.pmcc.pixels import Pixels
from metrology.processing.thresholds import THRESHOLDS

#: A stretch is sought among at most this many starts and ends.
_MOST_EDGES = 150
_RUNNING_PIXELS = 15


def onset(pixels: Pixels, window_s: float) -> list[int]:
    """The row at which a far louder wave sets in, if one does. Pixels are by time."""
    loudest = np.zeros(pixels.band.max() + 1)
    np.maximum.at(loudest, pixels.band, pixels.amplitude)
    level = np.maximum.accumulate(np.log(pixels.amplitude / loudest[pixels.band]))
    ahead = np.searchsorted(pixels.time_s, pixels.time_s + window_s, "right") - 1
    # The windows that only graze an onset are faint too, but they belong to it.
    jump = (level[ahead] - level) * (pixels.time_s >= pixels.time_s[0] + window_s)
    if jump.max() < math.log(THRESHOLDS.onset_factor):
        return []
    first = np.searchsorted(level, level[jump.argmax()] + math.log(2))
    return [int(np.searchsorted(pixels.time_s, pixels.time_s[first]))]


def turning_points(pixels: Pixels, share: FloatArray) -> list[int]:
    """The rows that bound the stretch whose slowness differs most clearly from the rest.

    `share` is each pixel's independent part. A stretch in the middle is how S shows in P's coda.
    Stray and imprecise pixels count for less, or their scatter would hide the change.
    """
    slowness = pixels.slowness_s_km
    stray = np.sum((slowness - median_filter(slowness, (_RUNNING_PIXELS, 1))) ** 2, axis=1)
    variance = stray + np.trace(pixels.covariance, 0, 1, 2)
    weight = share / np.maximum(variance / np.median(variance), 1)
    weight *= share.sum() / weight.sum()
    edges = np.flatnonzero(np.diff(pixels.time_s, prepend=-np.inf, append=np.inf))
    edges = edges[np.unique(np.linspace(0, len(edges) - 1, _MOST_EDGES).round().astype(int))]
    mean = weight @ slowness / weight.sum()
    counts = np.concatenate(([0], np.cumsum(weight)))[edges]
    sums = np.cumsum(np.vstack(([0, 0], (slowness - mean) * weight[:, None])), axis=0)[edges]
    first, last = np.triu_indices(len(edges), 1)
    inside = counts[last] - counts[first]
    parts = np.array([counts[first], inside, counts[-1] - counts[last]])
    at_an_end = (first == 0) | (last == len(edges) - 1)
    enough = np.all((parts >= 1) | (parts == 0), axis=0) & (inside < counts[-1])
    if not enough.any():
        return []
    scale = counts[-1] / np.maximum(inside * (counts[-1] - inside), 1e-9)
    shift = np.linalg.norm(sums[last] - sums[first], axis=1)
    explained = shift**2 * scale * enough
    scatter = (weight @ np.sum((slowness - mean) ** 2, axis=1) - explained) / counts[-1]
    # Two cuts have more ways to fit by chance than one.
    needed = np.where(at_an_end, THRESHOLDS.turn_sigmas, THRESHOLDS.turn_sigmas + 0.4) ** 2
    large = shift * scale > THRESHOLDS.turn_share * np.linalg.norm(mean)
    clarity = explained / np.maximum(needed * scatter, 1e-18) * large
    best = int(clarity.argmax())
    bounds = (int(edges[first[best]]), int(edges[last[best]]))
    return [row for row in bounds if 0 < row < len(pixels)] if clarity[best] > 1 else []
