"""Rules about the records and the metadata, which apply whatever the samples look like."""

from collections.abc import Callable

from metrology.core.findings import Finding
from metrology.health.channel_day import ChannelDay, HealthRule
from metrology.health.overdue import lateness
from metrology.health.recording import ClockStretch
from metrology.health.thresholds import THRESHOLDS


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def absence(channel: ChannelDay, station: list[ChannelDay]) -> Finding | None:
    """Why there is nothing to assess; None if there is something."""
    measured = channel.measured
    if measured.failure or (measured.damage and not measured.rate_hz):
        problem = measured.failure or "; ".join(measured.damage)
        return channel.finding("unreadable", f"Nothing could be read: {problem}.")
    if measured.rate_hz or measured.triggered:
        return None
    recorded = [other.id for other in station if other.measured.rate_hz]
    twins = [
        c for c in recorded if (c.location, c.channel[1:]) == (channel.id[2], channel.id[3][1:])
    ]
    if twins and not channel.baseline.recorded:
        message = f"The archive has never had this stream, but has {twins[0]} of the same sensor."
        return channel.finding("not_archived", message, availability_percent=0.0)
    alone = "Other channels of the station have data, so this stream or its sensor is switched off."
    return channel.finding(
        "no_data",
        "The channel should be running, and the archive has nothing for the day.",
        alone if recorded else "",
        availability_percent=0.0,
    )


def damaged_file(channel: ChannelDay) -> Finding | None:
    if not (damage := channel.measured.damage):
        return None
    more = f" and {len(damage) - 3} more" if damage[3:] else ""
    return channel.finding("damaged_file", "; ".join(damage[:3]) + more + ".", files=len(damage))


def gaps(channel: ChannelDay) -> Finding | None:
    found, limits = channel.measured.expected, channel.limits
    complete = found.availability_percent >= limits.min_availability_percent
    if channel.measured.triggered or (complete and found.gaps <= limits.max_gaps):
        return None
    longest = duration(found.longest_gap_s)
    many = f"{found.gaps} gaps, the longest {longest}" if found.gaps > 1 else f"a gap of {longest}"
    return channel.finding(
        "gaps",
        f"{found.availability_percent:.1f} % is available, with {many}.",
        availability_percent=found.availability_percent,
        gaps=found.gaps,
        missing_s=found.missing_s,
        longest_gap_s=found.longest_gap_s,
    )


def overlaps(channel: ChannelDay) -> Finding | None:
    found = channel.measured.overlaps
    # A drifting clock that is stepped back by a sample now and then does no harm.
    if found.conflicting_s <= THRESHOLDS.harmless_overlap_samples * found.count / (
        channel.measured.rate_hz or 1.0
    ):
        return None
    message = f"{duration(found.conflicting_s)} is recorded twice, with different samples."
    return channel.finding("overlaps", message, overlaps=found.count, overlap_s=found.conflicting_s)


def repeated_records(channel: ChannelDay) -> Finding | None:
    found = channel.measured.overlaps
    if found.conflicting_s or not found.total_s:
        return None
    message = f"{duration(found.total_s)} is stored twice, with the same samples."
    return channel.finding(
        "repeated_records", message, overlaps=found.count, overlap_s=found.total_s
    )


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


def clock_unlocked(channel: ChannelDay) -> Finding | None:
    flagged = sets_lock_flag(channel)

    def unlocked(stretch: ClockStretch) -> bool:
        trusted = stretch.locked or (stretch.quality or 0) >= THRESHOLDS.trusted_timing_quality
        return stretch.questionable or (flagged and not trusted)

    if (percent := _clock_percent(channel, unlocked)) <= channel.limits.max_bad_clock_percent:
        return None
    message = f"The clock is unlocked, or its time marked doubtful, in {percent:.0f} % of the data."
    return channel.finding("clock_unlocked", message, unlocked_percent=percent)


def clock_poor(channel: ChannelDay) -> Finding | None:
    least = channel.limits.min_timing_quality if rates_its_clock(channel) else 0
    percent = _clock_percent(channel, lambda s: s.quality is not None and s.quality < least)
    if percent <= channel.limits.max_bad_clock_percent or clock_unlocked(channel):
        return None
    worst = min(s.quality for s in channel.measured.clock if s.quality is not None)
    message = f"Timing quality is under {least:g} in {percent:.0f} % of the data, down to {worst}."
    return channel.finding("clock_poor", message, poor_percent=percent, lowest_quality=worst)


def clock_unknown(channel: ChannelDay) -> Finding | None:
    rated = rates_its_clock(channel) and any(s.quality is not None for s in channel.measured.clock)
    if rated or sets_lock_flag(channel) or any(s.questionable for s in channel.measured.clock):
        return None
    message = "No record says whether the clock was locked."
    return channel.finding("clock_unknown", message, unknown_percent=100.0)


def no_metadata(channel: ChannelDay) -> Finding | None:
    if channel.measured.has_metadata:
        return None
    message = "There are data, but the database has no epoch for the day; judged in counts."
    percent = channel.measured.coverage.availability_percent
    return channel.finding("no_metadata", message, availability_percent=percent)


def no_response(channel: ChannelDay) -> Finding | None:
    if not (problem := channel.measured.response_problem):
        return None
    return channel.finding("no_response", f"The response cannot be removed: {problem}.")


def rate_mismatch(channel: ChannelDay) -> Finding | None:
    found, stated = channel.measured.rate_hz, channel.measured.stated_rate_hz
    if not found or not stated or found == stated:
        return None
    message = f"The data have {found:g} samples a second, and the metadata say {stated:g}."
    return channel.finding("rate_mismatch", message, rate_hz=found, stated_rate_hz=stated)


def calibration_overdue(channel: ChannelDay) -> Finding | None:
    state = channel.measured.calibration
    if not (late := lateness(state, channel.limits, channel.measured.day)):
        return None
    age, interval = late.age_days, late.interval_days
    if age is None:
        message = f"Never calibrated; a calibration is due every {interval} days."
        return channel.finding("calibration_overdue", message, interval_days=interval)
    what = "The last calibration was" if state.last_approved else "Never calibrated, and installed"
    message = f"{what} {age} days ago, on {late.since}; one is due every {interval} days."
    return channel.finding("calibration_overdue", message, age_days=age, interval_days=interval)


def calibration_distorted(channel: ChannelDay) -> Finding | None:
    state = channel.measured.calibration
    if state.last_quality != "bad" or state.last_attempt is None:
        return None
    if (age := (channel.measured.day - state.last_attempt).days) > THRESHOLDS.distortion_days:
        return None
    message = f"The pulse of {state.last_attempt} does not fit the model. {state.last_remarks}"
    return channel.finding("calibration_distorted", message.strip(), age_days=age)


#: For every channel that has data.
ARCHIVE_RULES: dict[str, HealthRule] = {
    rule.__name__: rule for rule in (damaged_file, gaps, overlaps, repeated_records)
}
#: Not for state of health.
SENSOR_RULES: dict[str, HealthRule] = {
    rule.__name__: rule
    for rule in (
        clock_unlocked,
        clock_poor,
        clock_unknown,
        no_metadata,
        no_response,
        rate_mismatch,
        calibration_overdue,
        calibration_distorted,
    )
}
