"""A day's record second by second, which is what most searches for faults start from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import FloatArray, Segment
from metrology.health.spans import span_in

_ENVELOPE_S = 300
_CHUNK_S = 1800
_EXCERPT_POINTS = 500


@dataclass(frozen=True, slots=True)
class Excerpt:
    """A short piece of record, kept to show a fault. `other` is a channel to overlay on it."""

    span: Span
    values: tuple[float, ...]
    unit: str = "counts"
    other: ChannelId | None = None
    other_values: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Outline:
    """The least, greatest and mean sample of each second of the day; NaN where there is none."""

    day: Span
    segments: list[Segment]
    low: FloatArray
    high: FloatArray
    mean: FloatArray

    @classmethod
    def of(cls, segments: list[Segment], day: Span) -> "Outline":
        low, high, mean = np.full((3, 86400), np.nan)
        for segment in segments:
            start_s = (segment.start - day.lower).total_seconds()
            last_s = min(start_s + (len(segment.samples) - 1) / segment.rate_hz, 86399)
            seconds = np.arange(max(int(start_s), 0), int(last_s) + 2)
            edges = np.ceil((seconds - start_s) * segment.rate_hz - 1e-6).astype(np.intp)
            edges = edges.clip(0, len(segment.samples))
            filled = np.diff(edges) > 0
            seconds, firsts, stops = seconds[:-1][filled], edges[:-1][filled], edges[1:][filled]
            for index in range(0, len(seconds), _CHUNK_S):
                own = slice(index, index + _CHUNK_S)
                samples, at = segment.samples[firsts[index] : stops[own][-1]], seconds[own]
                cuts = firsts[own] - firsts[index]
                low[at] = np.fmin(low[at], np.minimum.reduceat(samples, cuts))
                high[at] = np.fmax(high[at], np.maximum.reduceat(samples, cuts))
                wide = np.int64 if samples.dtype.kind == "i" else np.float64
                mean[at] = np.add.reduceat(samples, cuts, dtype=wide) / (stops - firsts)[own]
        return cls(day, segments, low, high, mean)

    def envelope(self) -> NDArray[np.float32]:
        """Two rows: the least and the greatest sample of each five minutes."""
        return np.array(self.extremes(_ENVELOPE_S), np.float32)

    def extremes(self, block_s: int) -> tuple[FloatArray, FloatArray]:
        low, high = (each.reshape(-1, block_s) for each in (self.low, self.high))
        return np.fmin.reduce(low, axis=1), np.fmax.reduce(high, axis=1)

    @cached_property
    def minute_ranges(self) -> FloatArray:
        """Peak to peak in each minute."""
        low, high = self.extremes(60)
        return high - low

    @cached_property
    def centre(self) -> FloatArray:
        """The resting level at each second: the hourly medians, joined by straight lines."""
        return running_median(self.mean.reshape(-1, 10).mean(axis=1), 360).repeat(10)

    @cached_property
    def roughness(self) -> FloatArray:
        """How far the record moves in each second."""
        return np.asarray(np.abs(np.diff(self.mean, prepend=np.nan)) + self.high - self.low)

    def samples(self, start_s: float, stop_s: float) -> NDArray[Any]:
        """The longest gapless piece between two seconds of the day."""
        segment = self._piece(start_s, stop_s)
        return segment.samples if segment else np.zeros(0)

    def excerpt(self, start_s: float, stop_s: float) -> Excerpt | None:
        if (piece := self._piece(start_s, stop_s)) is None:
            return None
        stride = -(-len(piece.samples) // _EXCERPT_POINTS)
        return Excerpt(piece.span, tuple(float(f"{x:.6g}") for x in piece.samples[::stride]))

    def _piece(self, start_s: float, stop_s: float) -> Segment | None:
        span = span_in(self.day, start_s, stop_s)
        pieces = (s.cut(span) for s in self.segments if s.start < span.upper)
        return max(filter(None, pieces), key=lambda piece: len(piece.samples), default=None)


def row_quantile(rows: FloatArray, share: float = 0.5) -> FloatArray:
    """A quantile of the numbers in each row; NaN for a row without any. Faster than NumPy's."""
    count = np.isfinite(rows).sum(axis=-1)
    at = (np.maximum(count - 1, 0) * share)[..., None]
    ordered = np.sort(rows, axis=-1)
    below, above = (np.take_along_axis(ordered, f(at).astype(int), -1) for f in (np.floor, np.ceil))
    return np.asarray((below + above)[..., 0] / 2)


def running_median(values: FloatArray, block: int) -> FloatArray:
    """The medians of blocks, joined by straight lines."""
    padded = np.append(values, np.full(-len(values) % block, np.nan)).reshape(-1, block)
    medians = row_quantile(padded)
    known = np.flatnonzero(np.isfinite(medians))
    if not known.size:
        return np.full(len(values), np.nan)
    return np.asarray(np.interp(np.arange(len(values)), (known + 0.5) * block, medians[known]))
