"""Spikes and clipping in an array's raw samples.

A spike on all channels at once looks like a wave from straight below, and outweighs a true wave in
its windows, so it is bridged. Clipping keeps a wave's times but not its size, so it is only told.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.spikes import find_spikes, large_steps
from metrology.core.time import ALWAYS, Span, format_time
from metrology.core.waveform import Segment
from metrology.processing.channel import Channel
from metrology.processing.conditioning import IntArray
from metrology.processing.thresholds import THRESHOLDS

_LONGEST_SPIKE = 3
#: The share of the way from the median to an extreme that counts as at it, and as just under it.
_AT_RAIL, _UNDER_RAIL = 0.01, 0.11


@dataclass(frozen=True)
class Clipping:
    """`samples` are cut off at `level_counts`, the first and the last of them within `span`."""

    samples: int
    level_counts: float
    span: Span


def without_spikes(channel: Channel) -> tuple[Channel, list[datetime]]:
    """The channel with a straight line across each spike, and the spikes' times."""
    parts, times = [], []
    for recorded in channel.data_segments:
        segment = recorded.segment
        if len(spiky := _spiky_samples(segment.samples)):
            firsts = spiky[np.diff(spiky, prepend=-2) > 1]
            times += [segment.time_at(first / segment.rate_hz) for first in firsts.tolist()]
        parts.append(replace(recorded, segment=bridged(segment, spiky)))
    return Channel(tuple(parts)) if times else channel, times


def bridged(segment: Segment, spiky: IntArray) -> Segment:
    """With a straight line across the `spiky` samples."""
    if len(spiky):
        sound = np.setdiff1d(np.concatenate((spiky - 1, spiky + 1)), spiky)
        segment = replace(segment, samples=segment.samples.copy())
        segment.samples[spiky] = np.interp(spiky, sound, segment.samples[sound])
    return segment


def usual_step(samples: NDArray[Any]) -> float:
    """The median step between samples, but at least the smallest; infinite on a flat record."""
    stride = max(len(samples) // 2000, 1) | 1
    steps = np.abs(np.subtract(samples[1::stride], samples[:-1:stride], dtype=np.float64))
    return max(float(np.median(steps)), float(steps[steps > 0].min())) if steps.any() else np.inf


def find_clipping(channel: Channel, span: Span = ALWAYS) -> Clipping | None:
    """Within `span`. The rails are sought in the whole record, which shows them better."""
    found = None
    for segment in (recorded.segment for recorded in channel.data_segments):
        if (part := segment.cut(span)) is None:
            continue
        for sign in (1, -1):
            if (rail := _rail(segment.samples, sign)) is None:
                continue
            level, margin = rail
            places = np.flatnonzero(np.abs(part.samples - level) <= margin)
            if len(places):
                first, last = (part.time_at(places[end] / part.rate_hz) for end in (0, -1))
                own = Span(first, last)
                count = len(places) + (found.samples if found else 0)
                found = Clipping(count, level, own.hull(found.span) if found else own)
    return found


def spike_finding(id: ChannelId, times: Sequence[datetime]) -> Finding:
    count = f"{len(times)} spikes were bridged, the first" if times[1:] else "a spike was bridged"
    message, remedy = f"{count} at {format_time(times[0])}", "check the logger and its supply"
    return Finding("spikes", "warning", str(id), message, remedy, evidence={"spikes": len(times)})


def clipping_finding(id: ChannelId, clipping: Clipping, consequence: str) -> Finding:
    return Finding(
        "clipping",
        "warning",
        str(id),
        f"it is clipped at {abs(clipping.level_counts):,.6g} counts ({clipping.samples} samples "
        f"from {clipping.span}), {consequence}",
        "use a weaker signal for amplitudes, or lower the logger's gain",
        evidence={"clipped_samples": clipping.samples, "level_counts": clipping.level_counts},
    )


def _spiky_samples(samples: NDArray[Any]) -> IntArray:
    large = large_steps(samples, usual_step(samples))
    places = find_spikes(samples, large)[0]
    # Of the samples after a spike's first, only those that are far off the line belong to it.
    inside = places[:, None] + np.arange(_LONGEST_SPIKE)
    before, after = (samples[places + at, None].astype(np.float64) for at in (-1, _LONGEST_SPIKE))
    off = np.abs(samples[inside] - (before + after) / 2)
    spiky = inside[off >= off.max(axis=1, keepdims=True) / 5]
    return np.asarray(np.unique(np.concatenate((spiky, *_dropouts(samples, large)))))


def _dropouts(samples: NDArray[Any], large: IntArray) -> list[IntArray]:
    """The samples between a leap and a leap back, where that is too short to count as a gap."""
    steps = np.diff(samples[large[:, None] + np.arange(-4, 4)].astype(np.float64))
    leap, beside = steps[:, 3], np.abs(np.delete(steps, 3, axis=1)).max(axis=1)
    alone = np.abs(leap) > THRESHOLDS.dropout_ratio * beside
    at, leap = large[alone], leap[alone]
    back = np.abs(leap[:-1] + leap[1:]) < np.abs(leap[:-1]) / 3
    found: list[IntArray] = []
    for row in np.flatnonzero(back & (np.diff(at) < THRESHOLDS.flat_samples)):
        if not found or found[-1][-1] + 1 != at[row]:
            found.append(np.arange(at[row], at[row + 1]))
    return found


def _rail(samples: NDArray[Any], sign: int) -> tuple[float, float] | None:
    """The extreme and its margin, if samples pile up there far more than even a sine's do.

    A few that are exactly equal are enough, as where a digitiser reaches its last count.
    """
    level = float(samples.max() if sign > 0 else samples.min())
    reach = abs(level - float(np.median(samples[:: max(len(samples) // 2000, 1)])))
    if reach == 0:
        return None
    limit = level - sign * _UNDER_RAIL * reach
    near = np.flatnonzero(samples >= limit if sign > 0 else samples <= limit)
    at_rail = near[np.abs(samples[near] - level) <= _AT_RAIL * reach]
    under = max(len(near) - len(at_rail), 1) * _AT_RAIL / (_UNDER_RAIL - _AT_RAIL)
    piled = len(at_rail) >= THRESHOLDS.clip_pile_ratio * under + THRESHOLDS.clip_least_samples
    equal = np.count_nonzero(samples[at_rail] == level)
    piled |= equal >= max(THRESHOLDS.clip_least_samples, 0.75 * len(at_rail))
    # A gap that was filled with one value is a long run, and a coarse digitiser has few levels.
    runs = np.diff(np.flatnonzero(np.diff(at_rail, prepend=-2, append=len(samples) + 1) > 1))
    levels = np.unique(samples[max(at_rail[0] - 1000, 0) : at_rail[0] + 1000])
    clipped = (
        piled
        and np.count_nonzero(runs < THRESHOLDS.flat_samples) >= THRESHOLDS.clip_least_waves
        and len(levels) > 1 / _AT_RAIL
    )
    return (level, _AT_RAIL * reach) if clipped else None
