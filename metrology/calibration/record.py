"""One channel's samples on one even grid, with its gaps kept in place."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from scipy import fft

from metrology.core import limits
from metrology.core.errors import InputError, LimitError
from metrology.core.ids import ChannelId
from metrology.core.seed import same_rate
from metrology.core.time import ALWAYS, Span
from metrology.core.waveform import ComplexArray, FloatArray, Segment

_FEWEST_SAMPLES = 32


@dataclass(frozen=True, eq=False)
class Record:
    """`samples` is NaN where there are no data."""

    id: ChannelId
    start: datetime
    rate_hz: float
    samples: FloatArray

    @classmethod
    def of(cls, segments: Sequence[Segment], span: Span = ALWAYS) -> "Record":
        """The part of one channel's segments, sorted by time, that lies in `span`."""
        channel = segments[0].id
        pieces = [piece for segment in segments if (piece := segment.cut(span))]
        if sum(len(piece.samples) for piece in pieces) < _FEWEST_SAMPLES:
            raise InputError(
                f"{channel} has fewer than {_FEWEST_SAMPLES} samples"
                + ("" if span == ALWAYS else f" in {span}"),
                f"its record covers {Span(segments[0].start, segments[-1].end)}",
            )
        start, rate_hz = pieces[0].start, pieces[0].rate_hz
        if other := [p for p in pieces if not same_rate(p.rate_hz, rate_hz)]:
            raise InputError(
                f"{channel} changes from {rate_hz:g} to {other[0].rate_hz:g} Hz",
                "choose a part with one rate by its start and end",
            )
        firsts = [round((piece.start - start).total_seconds() * rate_hz) for piece in pieces]
        count = max(first + len(p.samples) for first, p in zip(firsts, pieces, strict=True))
        if count > limits.RECORD_SAMPLES // 4:
            raise LimitError(
                f"{channel} covers {count:,} sample times, too many for one calibration",
                "choose a part by its start and end",
            )
        samples = np.full(count, np.nan)
        for first, piece in zip(firsts, pieces, strict=True):
            samples[first : first + len(piece.samples)] = piece.samples
        return cls(channel, start, rate_hz, samples)

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate_hz

    @property
    def span(self) -> Span:
        return Span(self.start, self.time_at(self.duration_s))

    @property
    def times_s(self) -> FloatArray:
        return np.arange(len(self.samples), dtype=np.float64) / self.rate_hz

    def time_at(self, offset_s: float) -> datetime:
        return self.start + timedelta(seconds=float(offset_s))

    def offset_of(self, time: datetime) -> float:
        return (time - self.start).total_seconds()

    def indices(self, from_s: float, to_s: float) -> slice:
        """The samples in [from_s, to_s), counted from the record's start."""
        first, stop = (min(max(at, 0.0), self.duration_s) for at in (from_s, to_s))
        return slice(math.ceil(first * self.rate_hz - 1e-6), math.ceil(stop * self.rate_hz - 1e-6))

    def part(self, from_s: float, to_s: float) -> "Record":
        chosen = self.indices(from_s, to_s)
        start = self.time_at(chosen.start / self.rate_hz)
        return replace(self, start=start, samples=self.samples[chosen])

    def segments(self) -> list[Segment]:
        known = np.flatnonzero(~np.isnan(self.samples))
        return [
            Segment(self.id, self.time_at(run[0] / self.rate_hz), self.rate_hz, self.samples[run])
            for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
        ]

    def bridged(self) -> FloatArray:
        """The samples with each gap bridged by a line: for searching, never for fitting."""
        missing = np.isnan(self.samples)
        if not missing.any():
            return self.samples
        filled = self.samples.copy()
        known = np.flatnonzero(~missing)
        filled[missing] = np.interp(np.flatnonzero(missing), known, self.samples[known])
        return filled

    def filtered(self, curve: Callable[[FloatArray], ComplexArray]) -> "Record":
        """The record less its mean, through a filter that is given by frequency. Gaps stay."""
        samples = self.bridged() - np.nanmean(self.samples)
        size = fft.next_fast_len(2 * len(samples), real=True)
        gains = np.concatenate(([0], curve(fft.rfftfreq(size, 1 / self.rate_hz)[1:])))
        passed = fft.irfft(fft.rfft(samples, size) * gains, size)[: len(samples)]
        return replace(self, samples=np.where(np.isnan(self.samples), np.nan, passed))

    def on_grid_of(self, other: "Record") -> FloatArray:
        """These samples interpolated to the times of `other`; NaN where they do not reach."""
        at = other.times_s + self.offset_of(other.start)
        return np.asarray(np.interp(at, self.times_s, self.samples, np.nan, np.nan))


def common_span(records: Sequence[Record]) -> Span:
    """The time that all the records cover."""
    span = Span(max(r.start for r in records), min(r.span.upper for r in records))
    if span.is_empty:
        covered = " and ".join(f"{record.id} covers {record.span}" for record in records)
        raise InputError(f"the records share no time: {covered}", "give records made together")
    return span
