"""Band-passed, response-corrected samples on a common time grid, with the gaps marked.

One FFT per segment does the filter, the correction, the change of rate and the shift to the grid.
ObsPy needs a pass for each, and leaves channels up to half a sample apart.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from metrology.core.errors import InputError
from metrology.core.time import Span
from metrology.core.waveform import ComplexArray, FloatArray, Segment
from metrology.processing.channel import Channel, ChannelMetadata, ResponseLevel
from metrology.processing.thresholds import THRESHOLDS

BoolArray = NDArray[np.bool_]
IntArray = NDArray[np.intp]
#: The factor on an instrument's spectrum at the given frequencies; None leaves it as it is.
ResponseCorrection = Callable[[ChannelMetadata, FloatArray], ComplexArray | None]

#: A response is not divided out further than this below its largest value in the band.
_WATER_LEVEL = 1e-3


@dataclass(frozen=True, slots=True)
class FrequencyBand:
    low_hz: float
    high_hz: float

    def __post_init__(self) -> None:
        if not 1e-5 <= self.low_hz < self.high_hz / 1.01 < math.inf:
            raise InputError(
                f"{self} is not a band", "give two positive frequencies, the lower one first"
            )

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz

    @property
    def centre_hz(self) -> float:
        return math.sqrt(self.low_hz * self.high_hz)

    @property
    def settling_s(self) -> float:
        """How long the filter rings."""
        return 6 / min(self.low_hz, self.width_hz)

    def gain(self, frequency_hz: FloatArray, corners: int) -> FloatArray:
        """A Butterworth band-pass run forwards and backwards: 1/(1 + x^2n), with no phase."""
        f = np.maximum(frequency_hz, self.low_hz * 1e-6)
        square = ((f - self.centre_hz**2 / f) / self.width_hz) ** 2
        return np.asarray(1 / (1 + square**corners))

    def fits(self, channel: Channel) -> bool:
        """Whether the band ends by the Nyquist frequency, give or take a wobbling rate."""
        return channel.rate_hz >= 1.999 * self.high_hz

    def require_below_nyquist(self, channels: Iterable[Channel]) -> None:
        for channel in channels:
            if not self.fits(channel):
                raise InputError(
                    f"{channel.id} is sampled at {channel.rate_hz:g} Hz and holds nothing at "
                    f"{self.high_hz:g} Hz",
                    f"end the band below {channel.rate_hz / 2:g} Hz",
                )

    def __str__(self) -> str:
        return f"{self.low_hz:.3g} to {self.high_hz:.3g} Hz"


@dataclass(frozen=True, slots=True)
class TimeGrid:
    """`count` instants, `rate_hz` to the second, from `start`."""

    start: datetime
    rate_hz: float
    count: int

    @classmethod
    def over(cls, span: Span, rate_hz: float) -> "TimeGrid":
        return cls(span.lower, rate_hz, round((span.upper - span.lower).total_seconds() * rate_hz))

    def time_at(self, index: float) -> datetime:
        return self.start + timedelta(seconds=float(index) / self.rate_hz)

    def part(self, first: int, count: int) -> "TimeGrid":
        return TimeGrid(self.time_at(first), self.rate_hz, count)

    def stretches(self, channels: Iterable[Channel], length: int) -> list[int]:
        """The first index of each `length` instants that hold data: records may be years apart."""
        numbers: set[int] = set()
        for segment in (
            recorded.segment for channel in channels for recorded in channel.data_segments
        ):
            first = round((segment.start - self.start).total_seconds() * self.rate_hz)
            last = min(first + round(segment.duration_s * self.rate_hz), self.count - 1)
            numbers.update(range(first // length, last // length + 1))
        return [number * length for number in sorted(numbers)]


def working_rate_hz(recorded_hz: float, needed_hz: float) -> float:
    """The lowest whole fraction of the recorded rate that is at least `needed_hz`."""
    return recorded_hz / max(1, math.floor(recorded_hz / needed_hz))


def to_ground(level: ResponseLevel, band: FrequencyBand) -> ResponseCorrection:
    """Divide each instrument's response out, as far as `level` goes."""
    return lambda instrument, frequency_hz: 1 / transfer(instrument, level, band, frequency_hz)


def transfer(
    instrument: ChannelMetadata, level: ResponseLevel, band: FrequencyBand, frequency_hz: FloatArray
) -> ComplexArray:
    """The instrument's response, kept from falling so low that dividing by it would raise noise."""
    nodes_hz, values = _tabulated(instrument, level, band)
    return np.asarray(np.interp(frequency_hz, nodes_hz, values))


@lru_cache(maxsize=256)
def _tabulated(
    instrument: ChannelMetadata, level: ResponseLevel, band: FrequencyBand
) -> tuple[FloatArray, ComplexArray]:
    # A chain of FIR stages is slow to evaluate at every bin, and smooth.
    nodes_hz = np.geomspace(band.low_hz / 8, band.high_hz * 4, 600)
    values = instrument.transfer(nodes_hz, level)
    inside = np.abs(values[(nodes_hz >= band.low_hz * 0.98) & (nodes_hz <= band.high_hz * 1.02)])
    floor = max(inside.min() / 8, inside.max() * _WATER_LEVEL)
    return nodes_hz, np.maximum(np.abs(values), floor) * np.exp(1j * np.angle(values))


def condition(
    channel: Channel,
    grid: TimeGrid,
    band: FrequencyBand,
    correction: ResponseCorrection,
    corners: int = 4,
    guard_s: float = 0.0,
) -> tuple[FloatArray, BoolArray]:
    """The samples on `grid`, and where they are real. Gaps and flat stretches are zero.

    Within `guard_s` of a gap or an end, where the filter rings, samples do not count as real.
    """
    samples, valid = np.zeros(grid.count), np.zeros(grid.count, dtype=np.bool_)
    margin = band.settling_s * grid.rate_hz
    needed = Span(grid.time_at(-margin), grid.time_at(grid.count + margin))
    for recorded in channel.data_segments:
        for run in _live_runs(recorded.segment.cut(needed)):
            lead_s = (run.start - grid.start).total_seconds()
            last_s = lead_s + (len(run.samples) - 1) / run.rate_hz
            opening = math.ceil(lead_s * grid.rate_hz - 0.5)
            closing = math.floor(last_s * grid.rate_hz + 0.5) + 1
            first, stop = max(opening, 0), min(closing, grid.count)
            if stop <= first:
                continue
            size, pad = _padded_size(run, grid.rate_hz, band)
            frequency_hz, gain = _passband(size, run.rate_hz, grid.rate_hz, band, corners)
            spectrum = fft.rfft(_extended(run.samples, pad), size)[: len(gain)] * gain
            if (factor := correction(recorded.instrument, frequency_hz)) is not None:
                spectrum *= factor
            offset = pad + (first / grid.rate_hz - lead_s) * run.rate_hz
            stride = run.rate_hz / grid.rate_hz
            samples[first:stop] = _sampled(spectrum, size, offset, stride, stop - first)
            guard = round(guard_s * grid.rate_hz)
            valid[max(opening + guard, 0) : max(closing - guard, 0)] = True
    return samples, valid


def _live_runs(segment: Segment | None) -> Iterator[Segment]:
    if segment is None:
        return
    same = np.concatenate(([False], segment.samples[1:] == segment.samples[:-1], [False]))
    edges = np.flatnonzero(same[1:] != same[:-1]).reshape(-1, 2)
    flat = edges[edges[:, 1] - edges[:, 0] >= THRESHOLDS.flat_samples - 1]
    for first, stop in zip([0, *(flat[:, 1] + 1)], [*flat[:, 0], len(same) - 1], strict=True):
        if stop - first >= 8:
            start = segment.time_at(first / segment.rate_hz)
            yield replace(segment, start=start, samples=segment.samples[first:stop])


def _padded_size(run: Segment, rate_hz: float, band: FrequencyBand) -> tuple[int, int]:
    """An FFT length that holds a whole number of output samples, and the padding at each end."""
    pad = min(len(run.samples) - 1, math.ceil(band.settling_s * run.rate_hz / 2))
    multiple = max(1, Fraction(run.rate_hz / rate_hz).limit_denominator(64).numerator)
    blocks = math.ceil((len(run.samples) + 4 * pad) / multiple)
    return multiple * fft.next_fast_len(blocks, real=True), pad


@lru_cache(maxsize=16)
def _passband(
    size: int, recorded_hz: float, rate_hz: float, band: FrequencyBand, corners: int
) -> tuple[FloatArray, FloatArray]:
    nyquist_hz = min(recorded_hz, rate_hz) / 2
    frequency_hz = np.arange(math.ceil(nyquist_hz * size / recorded_hz)) * (recorded_hz / size)
    # A smooth edge, so that nothing aliases and a shift by part of a sample does not ring.
    edge = np.sin(np.pi / 2 * np.clip((1 - frequency_hz / nyquist_hz) / 0.1, 0, 1)) ** 2
    return frequency_hz, band.gain(frequency_hz, corners) * edge


def _extended(samples: NDArray[np.generic], pad: int) -> FloatArray:
    """Continued by a fading point reflection, so that the ends are not steps."""
    values = samples.astype(np.float64)
    values -= values.mean()
    fade = np.sin(np.pi / 2 * np.arange(pad) / pad) ** 2
    before = (2 * values[0] - values[pad:0:-1]) * fade
    after = (2 * values[-1] - values[-2 : -pad - 2 : -1]) * fade[::-1]
    return np.concatenate((before, values, after))


def _sampled(
    spectrum: ComplexArray, size: int, offset: float, stride: float, count: int
) -> FloatArray:
    """The band-limited signal at `offset + k·stride` input samples, for k below `count`."""
    output_size = round(size / stride)
    if abs(output_size * stride - size) > 0.005:
        from scipy.signal import czt

        turn = 2j * np.pi / size
        series = czt(spectrum, count, w=np.exp(turn * stride), a=np.exp(-turn * offset))
        return np.asarray(series.real * 2 / size)
    whole = round(offset / stride)
    if abs(rest := offset - whole * stride) > 1e-3:
        spectrum = spectrum * np.exp(2j * np.pi * rest / size * np.arange(len(spectrum)))
    return np.asarray(fft.irfft(spectrum, output_size)[whole : whole + count] * output_size / size)
