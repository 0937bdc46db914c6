"""Coarse spectra of every five minutes, for timing a change and for comparing components.

Below 0.4 Hz they come from the mean of each second, and above it from a few short pieces of each
slot. That costs a small part of what the hourly spectra do.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from metrology.core.time import Span
from metrology.core.waveform import FloatArray
from metrology.health.outline import Outline, row_quantile
from metrology.health.spans import Spans, spans_where
from metrology.health.thresholds import THRESHOLDS

SLOT_S = 300
SLOTS = 86400 // SLOT_S
#: The lower edges of the octaves.
_SLOW_HZ, _QUICK_HZ = (0.025, 0.05, 0.1, 0.2), (0.4, 0.8, 1.6, 3.2)
_PIECE_S, _PIECES = 10, 3


@dataclass(frozen=True, eq=False)
class SlotSpectra:
    """For each octave, its spectral lines by slot, scaled to a density; NaN without data."""

    centres_hz: FloatArray
    lines: list[NDArray[np.complex64]]

    @classmethod
    def of(cls, outline: Outline, rate_hz: float, skipped: NDArray[np.bool_]) -> "SlotSpectra":
        """`skipped` marks the seconds that are not ground motion."""
        slow = np.where(skipped, np.nan, outline.mean).reshape(SLOTS, 1, SLOT_S)
        lines = _octaves(slow, 1.0, _SLOW_HZ)
        if quick_hz := tuple(hz for hz in _QUICK_HZ if 2 * hz <= 0.401 * rate_hz):
            pieces = _pieces(outline, rate_hz)
            pieces[np.isnan(slow).any(axis=(1, 2))] = np.nan
            lines += _octaves(pieces, rate_hz, quick_hz)
        return cls(2**0.5 * np.array(_SLOW_HZ + quick_hz), lines)

    @cached_property
    def levels_db(self) -> FloatArray:
        """Slots by octaves, in dB re 1 count²/Hz."""
        power = np.array([(np.abs(lines) ** 2).mean(axis=1) for lines in self.lines], np.float64).T
        return np.asarray(10 * np.log10(np.where(power > 0, power, np.nan)))

    def silent_spans(self, day: Span) -> Spans:
        """When the microseism was far under the day's higher levels."""
        fall_db = row_quantile(self.levels_db.T, 0.8) - self.levels_db
        microseism = (self.centres_hz > 0.1) & (self.centres_hz < 0.4)
        silent = fall_db[:, microseism].max(axis=1) > THRESHOLDS.steady_swing_db
        # The slots at both ends may be silent in part.
        return spans_where(day, np.convolve(silent, np.ones(3), "same") > 0)

    def likeness(self, other: "SlotSpectra") -> tuple[FloatArray, FloatArray]:
        """In each octave: the correlation with `other`, and the ratio of amplitudes in dB.

        Both are medians over the slots, so that an earthquake counts no more than a quiet time.
        """
        difference = self.levels_db - other.levels_db
        shared = np.isfinite(difference).all(axis=1)
        if shared.sum() < 12:
            return np.zeros(0), np.zeros(0)
        correlations = [
            (x * y.conj()).real.sum(axis=1) / np.linalg.norm(x, axis=1) / np.linalg.norm(y, axis=1)
            for own, theirs in zip(self.lines, other.lines, strict=True)
            for x, y in [(own[shared].astype(complex), theirs[shared].astype(complex))]
        ]
        return np.median(correlations, axis=1), np.median(difference[shared], axis=0)


def _pieces(outline: Outline, rate_hz: float) -> FloatArray:
    size = round(_PIECE_S * rate_hz)
    starts_s = (np.arange(SLOTS * _PIECES) + 0.5) * SLOT_S / _PIECES
    pieces = np.full((len(starts_s), size), np.nan)
    for segment in outline.segments:
        start_s = (segment.start - outline.day.lower).total_seconds()
        firsts = np.rint((starts_s - start_s) * segment.rate_hz).astype(np.intp)
        if (whole := (firsts >= 0) & (firsts + size <= len(segment.samples))).any():
            pieces[whole] = sliding_window_view(segment.samples, size)[firsts[whole]]
    return pieces.reshape(SLOTS, _PIECES, size)


def _octaves(
    pieces: FloatArray, rate_hz: float, edges_hz: tuple[float, ...]
) -> list[NDArray[np.complex64]]:
    """Differences are transformed and then undone, so that a drift does not leak into them."""
    size = pieces.shape[-1]
    taper = np.hanning(size + 1)[1:-1]
    spectra = fft.rfft((np.diff(pieces) * taper).astype(np.float32), size)
    frequency_hz = fft.rfftfreq(size, 1 / rate_hz)
    found = []
    for low_hz in edges_hz:
        own = (frequency_hz >= 0.999 * low_hz) & (frequency_hz < 1.998 * low_hz)
        difference = 2 * np.sin(np.pi * frequency_hz[own] / rate_hz)
        scale = np.sqrt(2 / rate_hz / (taper @ taper)) / difference
        found.append((spectra[..., own] * scale).astype(np.complex64).reshape(SLOTS, -1))
    return found
