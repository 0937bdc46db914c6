"""Faults that show in the samples themselves: flat stretches, offsets, clipping and spikes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrology.core.time import Span
from metrology.core.waveform import FloatArray, Segment
from metrology.health.thresholds import THRESHOLDS

_BLOCK_S = 60.0
_LEAST_BLOCK = 60
_ENVELOPE_S = 300
#: Samples worked on at a time, so that the temporaries stay in the processor's cache.
_CHUNK = 1 << 17
_SPIKE_CONTEXT = 24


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


def _blocks(segment: Segment) -> Iterator[NDArray[Any]]:
    """Views of whole blocks, one block a row. The odd end is a last, shorter row."""
    size = max(round(_BLOCK_S * segment.rate_hz), _LEAST_BLOCK)
    samples, step = segment.samples, max(_CHUNK // size, 1) * size
    whole = len(samples) // size * size
    for first in range(0, whole, step):
        yield samples[first : min(first + step, whole)].reshape(-1, size)
    if whole < len(samples):
        yield samples[max(len(samples) - size, 0) :].reshape(1, -1)


def sample_statistics(segments: list[Segment], full_scale: float = 0.0) -> SampleStatistics:
    """`segments` must not be empty."""
    chunks = [chunk for segment in segments for chunk in _blocks(segment)]
    low, high, mean, spread, step = np.hstack([_describe(chunk) for chunk in chunks])
    sizes = np.concatenate([np.full(len(chunk), chunk.shape[1]) for chunk in chunks])
    flat = (low == high) & (sizes >= _LEAST_BLOCK)
    rail = full_scale or THRESHOLDS.full_scale_counts
    pinned = (np.abs(mean) >= THRESHOLDS.rail_share * rail) & (high - low < 0.1 * np.abs(mean))
    pinned |= flat & _is_power_of_two(np.abs(mean))
    live = ~(flat | pinned) if not (flat | pinned).all() else np.ones_like(flat)
    offset, noise = float(np.median(mean)), float(np.percentile(spread[live], 10))
    rows = [row for chunk in chunks for row in chunk]
    centre = float(np.median(mean[live]))
    quantum = _quantum(rows)
    clipped, level = _clipping(rows, live & ~flat, low, high, centre, rail, quantum)
    spikes = [_spike_heights(s, max(float(np.median(step[live])), quantum)) for s in segments]
    heights = np.concatenate([height for height, _ in spikes])
    return SampleStatistics(
        minimum=float(low.min()),
        maximum=float(high.max()),
        offset=offset,
        typical_range=float(np.median(high - low)),
        noise_rms=noise,
        flat_percent=float(100 * np.average(flat, weights=sizes)),
        flat_value=float(np.median(mean[flat])) if flat.any() else 0.0,
        pinned_percent=float(100 * np.average(pinned, weights=sizes)),
        pinned_value=float(np.sort(mean[pinned])[pinned.sum() // 2]) if pinned.any() else 0.0,
        clipped_samples=clipped,
        clip_level=level,
        spikes=len(heights),
        spiky_percent=100 * sum(minutes for _, minutes in spikes) / len(rows),
        typical_spike=float(np.median(heights)) if heights.size else 0.0,
        largest_spike=float(heights.max(initial=0.0)),
    )


def envelope(segments: list[Segment], day: Span) -> NDArray[np.float32]:
    """Two rows: the least and the greatest sample of each five minutes; NaN where there is none."""
    found = np.full((2, 86400 // _ENVELOPE_S), np.nan, np.float32)
    for segment in segments:
        start_s = (segment.start - day.lower).total_seconds()
        last_s = min(start_s + (len(segment.samples) - 1) / segment.rate_hz, 86399)
        slots = np.arange(max(int(start_s), 0) // _ENVELOPE_S, int(last_s) // _ENVELOPE_S + 1)
        firsts = np.ceil((slots * _ENVELOPE_S - start_s) * segment.rate_hz).astype(np.intp)
        firsts = firsts.clip(0, len(segment.samples) - 1)
        found[0, slots] = np.fmin(found[0, slots], np.minimum.reduceat(segment.samples, firsts))
        found[1, slots] = np.fmax(found[1, slots], np.maximum.reduceat(segment.samples, firsts))
    return found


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


def _clipping(
    rows: list[NDArray[Any]],
    usable: NDArray[np.bool_],
    low: FloatArray,
    high: FloatArray,
    centre: float,
    full_scale: float,
    quantum: float,
) -> tuple[int, float]:
    """Samples that pile up at an extreme, where a natural signal's would thin out.

    A hard clip repeats one value. A digitiser's filters blur that, so near full scale a pile in
    the last 3 % of the swing counts too, if it holds over twice as many as the 12 % before it.
    """
    count, level = 0, 0.0
    for sign, peaks in ((1, high - centre), (-1, centre - low)):
        swing = peaks[usable].max(initial=0.0)
        if swing < THRESHOLDS.clip_least_steps * quantum:
            continue
        near = np.flatnonzero(usable & (peaks >= 0.85 * swing))
        tally = sum(_tally((sign * (rows[i] - np.float64(centre))), swing, quantum) for i in near)
        equal, beside, top, shoulder = np.asarray(tally)
        extreme = centre + sign * swing
        hard = (
            equal >= THRESHOLDS.clip_least_samples and equal > THRESHOLDS.clip_pile_ratio * beside
        )
        soft = top >= 10 and top > 2 * shoulder and min(abs(extreme), swing) >= 0.5 * full_scale
        if hard or soft:
            count, level = count + int(top if soft else equal), float(extreme)
    return count, level


def _tally(excursion: FloatArray, swing: float, quantum: float) -> NDArray[np.int64]:
    """How many samples are at the extreme, just under it, in its last 3 % and in the 12 % below."""
    short = swing - excursion.astype(np.float64)
    short = short[short <= 0.15 * swing]
    equal, top = (short <= 1e-9 * swing).sum(), (short <= 0.03 * swing).sum()
    beside = (short <= max(0.005 * swing, 1.5 * quantum)).sum() - equal
    return np.array([equal, beside, top, len(short) - top])


def _spike_heights(segment: Segment, usual_step: float) -> tuple[FloatArray, int]:
    """The height of each spike, and the number of blocks that have one.

    A spike is one to three samples that leave the running median of seven by ten times the
    upper-quartile step around them, and by three times more than anything near them does. Ground
    motion has passed an anti-alias filter, so even a sharp onset rings for longer than that.
    """
    samples, reach = segment.samples, _SPIKE_CONTEXT
    places, heights = [np.zeros(0, np.intp)], [np.zeros(0)]
    for first in range(reach, len(samples) - reach, _CHUNK):
        stop = min(first + _CHUNK, len(samples) - reach)
        steps = np.abs(np.subtract(samples[first:stop], samples[first - 1 : stop - 1], dtype="f4"))
        found = first + np.flatnonzero(steps > THRESHOLDS.spike_ratio * usual_step)
        # In an earthquake nearly every step is large, and the next sample but three is no calmer.
        later = np.abs(np.subtract(samples[found + 4], samples[found + 3], dtype="f4"))
        earlier = np.abs(np.subtract(samples[found - 1], samples[found - 2], dtype="f4"))
        found = found[steps[found - first] > 5 * np.maximum(later, earlier)]
        if found.size:
            height = _standing_out(samples[found[:, None] + np.arange(-reach, reach + 1)])
            places.append(found[height > 0])
            heights.append(height[height > 0])
    size = max(round(_BLOCK_S * segment.rate_hz), _LEAST_BLOCK)
    return np.concatenate(heights), len(np.unique(np.concatenate(places) // size))


def _standing_out(context: NDArray[Any]) -> FloatArray:
    """How far the middle sample of each row stands out; 0 where it is no spike."""
    rows, middle = context.astype(np.float64), _SPIKE_CONTEXT
    height = np.abs(rows[:, middle] - np.median(rows[:, middle - 3 : middle + 4], axis=1))
    steps = np.abs(np.diff(rows, axis=1))
    beside = np.hstack([steps[:, middle - 5 : middle - 1], steps[:, middle + 3 : middle + 7]])
    alone = height > THRESHOLDS.spike_isolation * np.sort(beside, axis=1)[:, -3]
    return np.where(
        alone & (height > THRESHOLDS.spike_ratio * np.percentile(steps, 75, axis=1)), height, 0
    )
