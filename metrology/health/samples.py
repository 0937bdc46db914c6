"""Statistics of the samples themselves: flat stretches, offsets and spikes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrology.core.spikes import find_spikes, large_steps
from metrology.core.time import Span
from metrology.core.waveform import FloatArray, Segment
from metrology.health.spans import MOST_SPANS, Spans, joined
from metrology.health.thresholds import THRESHOLDS

_BLOCK_S = 60.0
_LEAST_BLOCK = 60
#: Samples worked on at a time, so that the temporaries stay in the processor's cache.
_CHUNK = 1 << 17


@dataclass(frozen=True, slots=True)
class SampleStatistics:
    """In counts. Shares are of one-minute blocks.

    `offset` is the median block mean, `typical_range` the median block's peak to peak, and
    `noise_rms` the standard deviation that the quietest tenth of the blocks stay under.
    `pinned_percent` of the blocks sit near full scale, and `flat_percent` are constant.
    """

    minimum: float
    maximum: float
    offset: float
    typical_range: float
    noise_rms: float
    flat_percent: float
    flat_value: float
    pinned_percent: float
    pinned_value: float
    clipped_samples: int
    clip_level: float
    spikes: int
    spiky_percent: float
    typical_spike: float
    largest_spike: float
    #: The digitiser's least step, and the median step from one sample to the next.
    quantum: float = 1.0
    usual_step: float = 1.0
    flat_spans: Spans = ()
    pinned_spans: Spans = ()
    spike_spans: Spans = ()

    @property
    def in_counts(self) -> bool:
        """False for floats far below one count, which are in some physical unit."""
        return not (0 < self.typical_range < 0.5 and self.quantum < 0.01)


def digitiser_db(rate_hz: float, quantum: float) -> float:
    """The level, in dB re 1 count²/Hz, up to which a band may show only the digitiser."""
    return float(10 * np.log10((THRESHOLDS.digitiser_rms_counts * quantum) ** 2 * 2 / rate_hz))


def _block_size(segment: Segment) -> int:
    return max(round(_BLOCK_S * segment.rate_hz), _LEAST_BLOCK)


def _blocks(segment: Segment) -> Iterator[tuple[int, NDArray[Any]]]:
    """Views of whole blocks, one a row, with their first index. The odd end is a last row."""
    size = _block_size(segment)
    samples, step = segment.samples, max(_CHUNK // size, 1) * size
    whole = len(samples) // size * size
    for first in range(0, whole, step):
        yield first, samples[first : min(first + step, whole)].reshape(-1, size)
    if whole < len(samples):
        first = max(len(samples) - size, 0)
        yield first, samples[first:].reshape(1, -1)


def sample_statistics(
    segments: list[Segment], full_scale: float = 0.0
) -> tuple[SampleStatistics, list[NDArray[np.intp]]]:
    """With each segment's samples that are far from the one before. There must be a segment."""
    blocks = [(segment, *block) for segment in segments for block in _blocks(segment)]
    low, high, mean, spread, step = np.hstack([_describe(chunk) for *_, chunk in blocks])
    sizes = np.concatenate([np.full(len(chunk), chunk.shape[1]) for *_, chunk in blocks])
    flat = (low == high) & (sizes >= _LEAST_BLOCK)
    rail = full_scale or THRESHOLDS.full_scale_counts
    pinned = (np.abs(mean) >= THRESHOLDS.rail_share * rail) & (high - low < 0.1 * np.abs(mean))
    pinned |= flat & _is_power_of_two(np.abs(mean))
    live = ~(flat | pinned) if not (flat | pinned).all() else np.ones_like(flat)
    rows = [
        (segment, first + index * len(row), row)
        for segment, first, chunk in blocks
        for index, row in enumerate(chunk)
    ]
    quantum = _quantum([row for *_, row in rows])
    usual_step = max(float(np.median(step[live])), quantum)
    large = [large_steps(segment.samples, usual_step) for segment in segments]
    spikes = [
        (s, *find_spikes(s.samples, places)) for s, places in zip(segments, large, strict=True)
    ]
    heights = np.concatenate([height for *_, height in spikes])
    spiky = sum(len(np.unique(places // _block_size(s))) for s, places, _ in spikes)
    statistics = SampleStatistics(
        minimum=float(low.min()),
        maximum=float(high.max()),
        offset=float(np.median(mean)),
        typical_range=float(np.median(high - low)),
        noise_rms=float(np.percentile(spread[live], 10)),
        flat_percent=float(100 * np.average(flat, weights=sizes)),
        flat_value=float(np.median(mean[flat])) if flat.any() else 0.0,
        pinned_percent=float(100 * np.average(pinned, weights=sizes)),
        pinned_value=float(np.sort(mean[pinned])[pinned.sum() // 2]) if pinned.any() else 0.0,
        clipped_samples=0,
        clip_level=0.0,
        spikes=len(heights),
        spiky_percent=100 * spiky / len(rows),
        typical_spike=float(np.median(heights)) if heights.size else 0.0,
        largest_spike=float(heights.max(initial=0.0)),
        quantum=quantum,
        usual_step=usual_step,
        flat_spans=_stuck_spans(rows, flat),
        pinned_spans=_stuck_spans(rows, pinned),
        spike_spans=joined(span for s, places, _ in spikes for span in _spike_spans(s, places)),
    )
    return statistics, large


def _span(segment: Segment, first: int, stop: int) -> Span:
    first, stop = max(first, 0), min(stop, len(segment.samples))
    return Span(segment.time_at(first / segment.rate_hz), segment.time_at(stop / segment.rate_hz))


def _spike_spans(segment: Segment, places: NDArray[np.intp]) -> list[Span]:
    """Each spike by itself or, where there are very many, the blocks that have one."""
    size = _block_size(segment) if len(places) > MOST_SPANS else 1
    firsts = (np.unique(places // size) * size).tolist()
    return [_span(segment, first - 3, first + size + 3) for first in firsts]


def _stuck_spans(rows: list[tuple[Segment, int, NDArray[Any]]], stuck: NDArray[np.bool_]) -> Spans:
    """The stuck blocks, with as much of the blocks beside them as is at the same level."""
    spans = []
    for segment, first, row in (rows[index] for index in np.flatnonzero(stuck)):
        low, high, size = row.min(), row.max(), len(row)
        before = segment.samples[max(first - size, 0) : first][::-1]
        after = segment.samples[first + size : first + 2 * size]
        margin = float(high) - float(low)
        early, late = (
            int(np.argmax(np.append((x < low - margin) | (x > high + margin), True)))
            for x in (before, after)
        )
        spans.append(_span(segment, first - early, first + size + late))
    return joined(spans)


def _describe(chunk: NDArray[Any]) -> FloatArray:
    """Each row's least, greatest, mean, standard deviation and median step between samples."""
    # An odd stride cannot lock on to a periodic glitch. A few hundred samples are enough here.
    stride = max(chunk.shape[1] // 200, 1) | 1
    sparse = chunk[:, ::stride].astype(np.float64)
    steps = np.abs(chunk[:, 1::stride] - sparse[:, : len(range(1, chunk.shape[1], stride))])
    step = np.median(steps, axis=1) if steps.size else np.zeros(len(chunk))
    extremes = chunk.min(axis=1), chunk.max(axis=1)
    return np.array([*extremes, sparse.mean(axis=1), sparse.std(axis=1), step], dtype=np.float64)


def _quantum(rows: list[NDArray[Any]]) -> float:
    """The digitiser's least step. Some write 12 or 16 bits into the top of a longer word."""
    some = np.concatenate([row[:500] for row in rows[:: max(len(rows) // 40, 1)]])
    steps = np.diff(np.unique(some).astype(np.float64))
    return float(steps.min()) if steps.size else 1.0


def _is_power_of_two(magnitude: FloatArray) -> NDArray[np.bool_]:
    """Within 2 % under the full scale of a converter of 12 bits or more."""
    bits = np.log2(np.maximum(magnitude, 1.0))
    return np.asarray((bits > 10.9) & (np.ceil(bits) - bits < 0.03))
