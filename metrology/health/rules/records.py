"""Rules about the records and the metadata, which apply whatever the samples look like."""

from dataclasses import replace

from metrology.core.findings import TimedFinding
from metrology.health.channel_day import ChannelDay, HealthRule
from metrology.health.overdue import lateness
from metrology.health.rules.clock import clock_poor, clock_unknown, clock_unlocked
from metrology.health.spans import joined, total_s
from metrology.health.thresholds import THRESHOLDS


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def damaged_file(channel: ChannelDay) -> TimedFinding | None:
    if not (damage := channel.measured.damage):
        return None
    more = f" and {len(damage) - 3} more" if damage[3:] else ""
    return channel.finding("damaged_file", "; ".join(damage[:3]) + more + ".", files=len(damage))


def gaps(channel: ChannelDay) -> TimedFinding | None:
    found, limits = channel.measured.expected, channel.limits
    complete = found.availability_percent >= limits.min_availability_percent
    if channel.measured.triggered or (complete and found.gaps <= limits.max_gaps):
        return None
    longest = duration(found.longest_gap_s)
    many = f"{found.gaps} gaps, the longest {longest}" if found.gaps > 1 else f"a gap of {longest}"
    finding = channel.finding(
        "gaps",
        f"{found.availability_percent:.1f} % is available, with {many}.",
        "",
        found.missing,
        availability_percent=found.availability_percent,
        gaps=found.gaps,
        missing_s=found.missing_s,
        longest_gap_s=found.longest_gap_s,
    )
    return finding if channel.has_data else replace(finding, severity="error")


def overlaps(channel: ChannelDay) -> TimedFinding | None:
    found = channel.measured.overlaps
    # A drifting clock that is stepped back by a sample now and then does no harm.
    if found.conflicting_s <= THRESHOLDS.harmless_overlap_samples * found.count / (
        channel.measured.rate_hz or 1.0
    ):
        return None
    message = f"{duration(found.conflicting_s)} is recorded twice, with different samples."
    return channel.finding(
        "overlaps",
        message,
        "",
        found.conflicting,
        overlaps=found.count,
        overlap_s=found.conflicting_s,
    )


def repeated_records(channel: ChannelDay) -> TimedFinding | None:
    found = channel.measured.overlaps
    if found.conflicting_s or not found.total_s:
        return None
    message = f"{duration(found.total_s)} is stored twice, with the same samples."
    return channel.finding(
        "repeated_records", message, overlaps=found.count, overlap_s=found.total_s
    )


def logger_flags(channel: ChannelDay) -> TimedFinding | None:
    if not (flags := channel.measured.flags):
        return None
    spans, names = joined(span for own in flags.values() for span in own), ", ".join(flags)
    message = f"The logger flags {duration(total_s(spans))} of records: {names}."
    return channel.finding(
        "logger_flags", message, "", spans, flags=names, duration_s=total_s(spans)
    )


def no_metadata(channel: ChannelDay) -> TimedFinding | None:
    if channel.measured.has_metadata:
        return None
    message = "There are data, but the database has no epoch for the day; assessed in counts."
    percent = channel.measured.coverage.availability_percent
    return channel.finding("no_metadata", message, availability_percent=percent)


def no_response(channel: ChannelDay) -> TimedFinding | None:
    if not (problem := channel.measured.response_problem):
        return None
    return channel.finding("no_response", f"The response cannot be removed: {problem}.")


def rate_mismatch(channel: ChannelDay) -> TimedFinding | None:
    found, stated = channel.measured.rate_hz, channel.measured.stated_rate_hz
    if not found or not stated or found == stated:
        return None
    message = f"The data have {found:g} samples a second, and the metadata say {stated:g}."
    return channel.finding("rate_mismatch", message, rate_hz=found, stated_rate_hz=stated)


def calibration_overdue(channel: ChannelDay) -> TimedFinding | None:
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


def calibration_distorted(channel: ChannelDay) -> TimedFinding | None:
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
        logger_flags,
        no_metadata,
        no_response,
        rate_mismatch,
        calibration_overdue,
        calibration_distorted,
    )
}
