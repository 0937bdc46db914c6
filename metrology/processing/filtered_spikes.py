"""Spikes that the logger's FIR filter has spread over several samples.

On one channel such a spike looks like a very sharp wave. But a wave crosses the array, so a pulse
is a spike if it is on most elements at the same instant, or on one element alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from metrology.core.spikes import large_steps
from metrology.core.time import Span
from metrology.core.waveform import Segment
from metrology.processing.channel import Channel
from metrology.processing.screening import bridged, usual_step
from metrology.processing.thresholds import THRESHOLDS

#: In samples: a pulse's core and its fading ends to either side, and its greatest length.
_CORE, _ENDS, _LONGEST = 3, 6, 128


@dataclass(frozen=True, eq=False)
class _FilteredSpike:
    """`step` is its largest, in counts, and `ratio` is that over the steps around it."""

    segment: Segment
    samples: range
    time: datetime
    step: float
    ratio: float


def without_filtered_spikes(
    channels: Sequence[Channel], aperture_km: float
) -> list[tuple[Channel, list[datetime]]]:
    """Each channel with a straight line across such spikes, and their times."""
    pulses = [[p for r in each.data_segments for p in _pulses(r.segment)] for each in channels]
    times_s = np.sort([pulse.time.timestamp() for own in pulses for pulse in own])
    crossing = timedelta(seconds=1 + aperture_km / THRESHOLDS.acoustic_km_s[0])

    def is_spike(pulse: _FilteredSpike, channel: Channel) -> bool:
        span = Span(pulse.time - crossing, pulse.time + crossing)
        others = [each for each in channels if each is not channel and each.cut(span)]
        slack_s = np.array([-1, 1]) * THRESHOLDS.same_instant_samples / pulse.segment.rate_hz
        first, stop = np.searchsorted(times_s, pulse.time.timestamp() + slack_s)
        together = stop - first >= max(3, len(others) / 2 + 1)
        return together or (
            len(others) >= 2 and not any(_shows(pulse, each, span) for each in others)
        )

    screened = []
    for channel, own in zip(channels, pulses, strict=True):
        spikes, parts = [pulse for pulse in own if is_spike(pulse, channel)], []
        for recorded in channel.data_segments:
            spiky = [i for each in spikes if each.segment is recorded.segment for i in each.samples]
            parts.append(replace(recorded, segment=bridged(recorded.segment, np.unique(spiky))))
        screened.append((Channel(tuple(parts)) if spikes else channel, [p.time for p in spikes]))
    return screened


def _pulses(segment: Segment) -> Iterator[_FilteredSpike]:
    """Lone pulses that are as short as the sample rate allows."""
    large = large_steps(segment.samples, usual_step(segment.samples))
    for run in np.split(large, np.flatnonzero(np.diff(large) > 2 * _ENDS + 1) + 1):
        if not len(run) or run[-1] - run[0] > _LONGEST:
            continue
        first, stop = int(run[0]) - _ENDS, int(run[-1]) + _ENDS
        samples = segment.samples[first:stop].astype(np.float64)
        steps, bends = np.abs(np.diff(samples)), np.diff(samples, 2) ** 2
        peak = int(steps.argmax())
        core = steps[max(peak - _CORE, 0) : peak + _CORE + 1]
        short = core @ core >= THRESHOLDS.spike_core_share * (steps @ steps)
        returns = abs(samples[-1] - samples[0]) < steps[peak] / 2
        if not (short and returns) or bends.sum() < THRESHOLDS.spike_sharpness * (steps @ steps):
            continue
        sides = (segment.samples[max(first - 24, 0) : first], segment.samples[stop : stop + 24])
        around = max(np.quantile(np.abs(np.diff(side.astype(np.float64))), 0.75) for side in sides)
        if (ratio := steps[peak] / max(around, 1e-300)) >= THRESHOLDS.filtered_spike_ratio:
            # Not the ends: they differ between elements, and would pull the time.
            near = np.arange(max(peak - _ENDS, 0), min(peak + _ENDS, len(bends)))
            middle = first + 1 + np.average(near, weights=bends[near])
            time = segment.time_at(middle / segment.rate_hz)
            yield _FilteredSpike(segment, range(first, stop), time, steps[peak], ratio)


def _shows(pulse: _FilteredSpike, other: Channel, span: Span) -> bool:
    """Whether the pulse may be on the other element too, at another gain or under its noise."""
    return any(
        np.abs(np.diff(part.samples.astype(np.float64))).max(initial=0)
        >= THRESHOLDS.lone_spike_share * min(pulse.step, pulse.ratio * usual_step(whole.samples))
        for whole in (recorded.segment for recorded in other.data_segments)
        if (part := whole.cut(span))
    )
