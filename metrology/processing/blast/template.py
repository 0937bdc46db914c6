"""A known blast's record, and the waveform that is slid over new data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from scipy import fft

from metrology.core.errors import InputError
from metrology.core.geodesy import Position
from metrology.core.time import Span, format_time
from metrology.core.waveform import FloatArray
from metrology.processing.channel import Channel
from metrology.processing.conditioning import FrequencyBand, TimeGrid, condition, working_rate_hz
from metrology.processing.geometry import require_position
from metrology.processing.thresholds import THRESHOLDS

#: Gentle skirts ring less, and keep a peak narrow.
CORNERS = 2
_SAMPLES_PER_PERIOD = 5
_LONGEST_S = 600.0
_LEAST_TIME_BANDWIDTH = 5.0
_LONGEST_TRAVEL_S = 1800.0


@dataclass(frozen=True)
class TemplateDefinition:
    """`start` and `length_s` are the part of the record to match; `site` is the quarry's."""

    name: str
    quarry: str
    site: Position
    origin_time: datetime
    start: datetime
    length_s: float
    band: FrequencyBand
    threshold: float

    def __post_init__(self) -> None:
        require_position(self.site, f"quarry {self.quarry!r}")
        if not 0 < self.threshold < 1:
            raise InputError(f"a threshold of {self.threshold:g} is no correlation", "give 0 to 1")
        shortest_s = _LEAST_TIME_BANDWIDTH / self.band.width_hz
        if not shortest_s <= self.length_s <= _LONGEST_S:
            raise InputError(
                f"a template of {self.length_s:g} s does not suit {self.band}",
                f"give a length from {shortest_s:.3g} to {_LONGEST_S:g} s",
            )
        if not -self.length_s < self.travel_s <= _LONGEST_TRAVEL_S:
            raise InputError(
                f"the origin at {format_time(self.origin_time)} cannot have made the signal at "
                f"{format_time(self.start)}",
                "give the blast's own time, shortly before it",
            )

    @property
    def travel_s(self) -> float:
        return (self.start - self.origin_time).total_seconds()

    @property
    def span(self) -> Span:
        return Span(self.start, self.start + timedelta(seconds=self.length_s))

    @property
    def kept_span(self) -> Span:
        """The template, and enough on both sides for the filter to settle."""
        margin = timedelta(seconds=self.band.settling_s)
        return Span(self.start - margin, self.span.upper + margin)


@dataclass(frozen=True, eq=False)
class Template:
    """`channels` hold raw counts, one channel for each component."""

    definition: TemplateDefinition
    channels: tuple[Channel, ...]

    @property
    def rate_hz(self) -> float:
        recorded_hz = min(channel.rate_hz for channel in self.channels)
        needed_hz = _SAMPLES_PER_PERIOD * self.definition.band.high_hz
        # A band near the Nyquist frequency is sampled more finely, or its peaks would be missed.
        return working_rate_hz(recorded_hz * math.ceil(needed_hz / recorded_hz), needed_hz)

    def waveform(self, channel: Channel) -> FloatArray:
        """One component, filtered, with zero mean."""
        definition = self.definition
        definition.band.require_below_nyquist([channel])
        grid = TimeGrid.over(definition.span, self.rate_hz)
        samples, valid = condition(channel, grid, definition.band, lambda *_: None, CORNERS)
        if not valid.all():
            raise InputError(
                f"{channel.id} has a gap or a flat stretch within {definition.span}",
                "choose a part that is whole, or other channels",
            )
        return np.asarray(samples - samples.mean())


def default_threshold(waveforms: Sequence[FloatArray]) -> float:
    """A correlation that noise with the template's own spectrum does not reach."""
    variances = []
    for waveform in waveforms:
        autocorrelation = fft.irfft(np.abs(fft.rfft(waveform, 2 * len(waveform))) ** 2)
        autocorrelation /= autocorrelation[0]
        # One record's autocorrelation holds as much again of its own randomness.
        variances.append(np.sum(autocorrelation**2) / len(waveform) / 2)
    lowest, highest = THRESHOLDS.correlation_range
    beyond_noise = math.tanh(THRESHOLDS.correlation_sigmas * math.sqrt(np.mean(variances)))
    return round(min(max(beyond_noise, lowest), highest), 2)
