"""The correlation above which a quarry's matches are blasts, judged by how many were heard.

True blasts are heard as often as the wind allows, whatever their correlation; false matches are
not heard. So the confirmed share steps up where the false matches end.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from metrology.core.waveform import FloatArray
from metrology.processing.thresholds import THRESHOLDS

_BINS = 20


@dataclass(frozen=True)
class ShareBin:
    """Of the `blasts` with a correlation from `low` to `high`, so many were `confirmed`."""

    low: float
    high: float
    blasts: int
    confirmed: int


def confirmed_shares(graded: Sequence[tuple[float, bool]]) -> list[ShareBin]:
    """From pairs of a correlation and whether that match was heard. Empty bins are left out."""
    counts = Counter((min(int(c * _BINS), _BINS - 1), heard) for c, heard in graded)
    return [
        ShareBin(n / _BINS, (n + 1) / _BINS, counts[n, True] + counts[n, False], counts[n, True])
        for n in sorted({number for number, _ in counts})
    ]


def suggested_threshold(graded: Sequence[tuple[float, bool]]) -> float | None:
    """The likeliest place of one step up in the share; None if a level share fits about as well."""
    if len(graded) < 2:
        return None
    correlation, heard = np.array(sorted(graded), dtype=np.float64).T
    below, heard_below = np.arange(1.0, len(heard)), np.cumsum(heard)[:-1]
    above, heard_above = len(heard) - below, heard.sum() - heard_below
    level = _likelihood(heard.sum(keepdims=True), np.array([float(len(heard))]))
    gain = _likelihood(heard_below, below) + _likelihood(heard_above, above) - level
    gain *= (heard_above / above > heard_below / below) & (np.diff(correlation) > 0)
    best = int(gain.argmax())
    if 2 * gain[best] < THRESHOLDS.threshold_step_evidence:
        return None
    return math.floor(100 * float(correlation[best : best + 2].mean())) / 100


def _likelihood(heard: FloatArray, count: FloatArray) -> FloatArray:
    """The binomial log-likelihood at the share that fits best."""
    return np.asarray(xlogy(heard, heard / count) + xlogy(count - heard, 1 - heard / count))
