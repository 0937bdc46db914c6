"""Rules about the logger's clock, from the record headers and from its clock channels."""

from collections.abc import Callable

import numpy as np

from metrology.core.findings import TimedFinding
from metrology.health.channel_day import ChannelDay
from metrology.health.housekeeping import Housekeeping
from metrology.health.recording import ClockStretch
from metrology.health.spans import Spans, joined, spans_where
from metrology.health.thresholds import THRESHOLDS

_CLOCK = ("clock_quality", "clock_error")


def clock_readings(channel: ChannelDay, station: list[ChannelDay]) -> tuple[Housekeeping, ...]:
    """The clock channels of this location or else, if the headers say nothing, of the station.

    Those of several other locations belong to several loggers, and none can be chosen.
    """
    found = [
        (other.id.location, readings)
        for other in station
        if (readings := other.measured.housekeeping) and readings.reading in _CLOCK
    ]
    if own := tuple(readings for location, readings in found if location == channel.id.location):
        return own
    if len({location for location, _ in found}) > 1 or rates_its_clock(channel):
        return ()
    return tuple(readings for _, readings in found)


def _clock_spans(channel: ChannelDay, test: Callable[[ClockStretch], bool]) -> Spans:
    """None, which is the whole day, if the times of some of the records are not known."""
    chosen = [stretch.spans for stretch in channel.measured.clock if test(stretch)]
    return joined(span for spans in chosen for span in spans) if all(chosen) else ()


def _clock_percent(channel: ChannelDay, test: Callable[[ClockStretch], bool]) -> float:
    total_s = sum(stretch.seconds for stretch in channel.measured.clock)
    return (
        100 * sum(s.seconds for s in channel.measured.clock if test(s)) / total_s if total_s else 0
    )


def sets_lock_flag(channel: ChannelDay) -> bool:
    """Many loggers never set the flag, and its absence then means nothing."""
    return channel.baseline.sets_lock_flag or any(
        stretch.locked for stretch in channel.measured.clock
    )


def rates_its_clock(channel: ChannelDay) -> bool:
    """Converters write a timing quality of 0 where they know none, so that alone says nothing."""
    return channel.baseline.rates_its_clock or any(s.quality for s in channel.measured.clock)


def clock_unlocked(channel: ChannelDay) -> TimedFinding | None:
    flagged = sets_lock_flag(channel)

    def unlocked(stretch: ClockStretch) -> bool:
        trusted = stretch.locked or (stretch.quality or 0) >= THRESHOLDS.trusted_timing_quality
        return stretch.questionable or (flagged and not trusted)

    if (percent := _clock_percent(channel, unlocked)) <= channel.limits.max_bad_clock_percent:
        return None
    message = f"The clock is unlocked, or its time marked doubtful, in {percent:.0f} % of the data."
    return channel.finding(
        "clock_unlocked", message, "", _clock_spans(channel, unlocked), unlocked_percent=percent
    )


def clock_poor(channel: ChannelDay) -> TimedFinding | None:
    if clock_unlocked(channel):
        return None
    least = channel.limits.min_timing_quality if rates_its_clock(channel) else 0

    def poor(stretch: ClockStretch) -> bool:
        return stretch.quality is not None and stretch.quality < least

    if (percent := _clock_percent(channel, poor)) <= channel.limits.max_bad_clock_percent:
        return next(
            filter(None, (_poor_readings(channel, r) for r in channel.clock_readings)), None
        )
    worst = min(s.quality for s in channel.measured.clock if s.quality is not None)
    message = f"Timing quality is under {least:g} in {percent:.0f} % of the data, down to {worst}."
    spans = _clock_spans(channel, poor)
    return channel.finding(
        "clock_poor", message, "", spans, poor_percent=percent, lowest_quality=worst
    )


def _poor_readings(channel: ChannelDay, readings: Housekeeping) -> TimedFinding | None:
    """A clock's quality is in percent, and its phase error in microseconds."""
    values, limits = readings.values, channel.limits
    if readings.reading == "clock_quality":
        poor, worst = values < limits.min_timing_quality, float(np.nanmin(values))
        told, evidence = f"a quality as low as {worst:.0f}", {"lowest_quality": worst}
    else:
        poor, worst = np.abs(values) > limits.clock_offset_s * 1e6, np.nanmax(np.abs(values)) / 1e6
        told, evidence = f"an error of up to {worst:.3g} s", {"clock_error_s": worst}
    if (percent := 100 * poor.sum() / np.isfinite(values).sum()) <= limits.max_bad_clock_percent:
        return None
    message = f"The logger's clock channel shows {told}, for {percent:.0f} % of the day."
    spans = spans_where(channel.day, poor)
    return channel.finding("clock_poor", message, "", spans, poor_percent=percent, **evidence)


def clock_unknown(channel: ChannelDay) -> TimedFinding | None:
    rated = rates_its_clock(channel) and any(s.quality is not None for s in channel.measured.clock)
    rated = rated or bool(channel.clock_readings)
    if rated or sets_lock_flag(channel) or any(s.questionable for s in channel.measured.clock):
        return None
    message = "No record says whether the clock was locked."
    return channel.finding("clock_unknown", message, unknown_percent=100.0)
