"""Rules about one channel's samples, which need no other channel."""

import math

from metrology.core.findings import TimedFinding
from metrology.core.time import Span
from metrology.health.channel_day import ChannelDay, HealthRule
from metrology.health.kinds import GEOPHONES
from metrology.health.measurement import BANDS_HZ
from metrology.health.rules.records import duration
from metrology.health.rules.spectrum import (
    dead,
    microseism_peak,
    no_microseism,
    ripple_db,
    sign_of_no_signal,
    too_noisy,
    too_quiet,
)
from metrology.health.spans import joined, total_s, touches
from metrology.health.thresholds import THRESHOLDS

_FORMS = {"step": "a calibration step", "sine": "a steady sine", "random": "a random calibration"}


def _is_off_scale(channel: ChannelDay) -> bool:
    """Without a stated full scale, a large offset may be a wide digitiser's: the signal decides."""
    samples = channel.measured.samples
    if samples is None or not samples.pinned_percent:
        return False
    if channel.limits.full_scale_counts or samples.flat_percent >= samples.pinned_percent / 2:
        return True
    if samples.pinned_percent < THRESHOLDS.most_of_day_percent:
        return abs(samples.offset) < abs(samples.pinned_value) / 2
    peak = microseism_peak(channel)
    return (
        peak[0] < THRESHOLDS.least_peak_db if peak else ripple_db(channel) < 2 * THRESHOLDS.white_db
    )


def railed(channel: ChannelDay) -> TimedFinding | None:
    samples = channel.measured.samples
    if (
        not samples
        or samples.pinned_percent < THRESHOLDS.most_of_day_percent
        or not _is_off_scale(channel)
    ):
        return None
    return channel.finding(
        "railed",
        f"The output sits at {samples.pinned_value:,.0f} counts for "
        f"{samples.pinned_percent:.0f} % of the record, and shows no ground motion.",
        "",
        samples.pinned_spans,
        level_counts=samples.pinned_value,
        railed_percent=samples.pinned_percent,
    )


def flat(channel: ChannelDay) -> TimedFinding | None:
    samples = channel.measured.samples
    if not samples or samples.flat_percent < THRESHOLDS.most_of_day_percent:
        return None
    # A coarse accelerometer or barometer may well rest on one count for minutes.
    if (
        channel.measured.kind in ("strong_motion", "pressure")
        and samples.flat_percent < THRESHOLDS.coarse_flat_percent
    ):
        return None
    return channel.finding(
        "flat",
        f"The output is constant at {samples.flat_value:,.0f} counts for "
        f"{samples.flat_percent:.0f} % of the record.",
        "",
        samples.flat_spans,
        level_counts=samples.flat_value,
        flat_percent=samples.flat_percent,
    )


def telemetry_noise(channel: ChannelDay) -> TimedFinding | None:
    samples = channel.measured.samples
    if not samples or samples.spiky_percent < THRESHOLDS.most_of_day_percent:
        return None
    if samples.clipped_samples > THRESHOLDS.clipped_per_spike * samples.spikes:  # A square wave.
        return None
    message = f"{samples.spikes:,} spikes, in {samples.spiky_percent:.0f} % of all minutes."
    return channel.finding(
        "telemetry_noise", message, spikes=samples.spikes, spiky_percent=samples.spiky_percent
    )


def dropouts(channel: ChannelDay) -> TimedFinding | None:
    if (samples := channel.measured.samples) is None:
        return None
    lively = samples.typical_range > THRESHOLDS.lively_range_counts or not samples.in_counts
    flat_spans = samples.flat_spans if lively else ()
    silent = channel.measured.silent
    if samples.pinned_percent >= THRESHOLDS.dropout_railed_percent and _is_off_scale(channel):
        percent, level = samples.pinned_percent, samples.pinned_value
        spans = (*samples.pinned_spans, *flat_spans)
    elif samples.flat_percent >= THRESHOLDS.dropout_flat_percent and lively:
        percent, level, spans = samples.flat_percent, samples.flat_value, flat_spans
    elif _fell_silent(channel) and (sign := sign_of_no_signal(channel, lowest=True)):
        message = f"For some hours there is {sign[0]}."
        return channel.finding("dropouts", message, "", silent, **sign[1])
    else:
        return None
    message = f"The output is stuck at {level:,.0f} counts for {percent:.1f} % of the record."
    return channel.finding(
        "dropouts", message, "", spans, stuck_percent=percent, level_counts=level
    )


def _fell_silent(channel: ChannelDay) -> bool:
    """Whether the lowest hours are far under the rest, which a calm night's are not."""
    if (noise := channel.measured.noise) is None:
        return False
    if channel.measured.kind in GEOPHONES and total_s(channel.measured.silent) > 3600:
        return True
    fall_db = noise.in_bands(noise.median_counts_db) - noise.in_bands(noise.lowest_counts_db)
    return bool((fall_db[BANDS_HZ > 0.06] > THRESHOLDS.steady_swing_db).sum() >= 3)


def clipping(channel: ChannelDay) -> TimedFinding | None:
    if not (samples := channel.measured.samples) or not samples.clipped_samples:
        return None
    found = channel.measured.transients.clipping
    return channel.finding(
        "clipping",
        f"{samples.clipped_samples:,} samples are cut off, at {samples.clip_level:,.0f} counts.",
        "",
        found.spans if found else (),
        clipped_samples=samples.clipped_samples,
        level_counts=samples.clip_level,
    )


def spikes(channel: ChannelDay) -> TimedFinding | None:
    if (samples := channel.measured.samples) is None:
        return None
    # A record that swings from rail to rail has single samples on them.
    clipped = found.spans if (found := channel.measured.transients.clipping) else ()
    spans = [span for span in samples.spike_spans if not touches(span, clipped)]
    count = samples.spikes - (len(samples.spike_spans) - len(spans))
    if count <= channel.limits.max_spikes or (samples.spike_spans and not spans):
        return None
    largest = samples.largest_spike
    message = f"{count:,} spikes, of up to {largest:,.0f} counts."
    return channel.finding("spikes", message, "", spans, spikes=count, largest_counts=largest)


def calibration_signal(channel: ChannelDay) -> TimedFinding | None:
    announced, found = channel.measured.calibrating, channel.measured.transients.calibration
    if not (spans := joined((*announced, *(found.spans if found else ())))):
        return None
    forms = " and ".join(_FORMS[form] for form in found.forms) if found else ""
    seen = f"The record has the form of {forms}" if forms else ""
    flagged = "the logger flags a calibration" if announced else ""
    message = f"{', and '.join(filter(None, (seen, flagged)))}, for {duration(total_s(spans))}."
    return channel.finding(
        "calibration_signal",
        message[0].upper() + message[1:],
        "",
        spans,
        duration_s=total_s(spans),
        source="header" if announced else "waveform",
    )


def excursion(channel: ChannelDay) -> TimedFinding | None:
    if (found := channel.measured.transients.excursions) is None:
        return None
    # An offset jumps with the gain, and where a stuck stretch begins and ends.
    steps = channel.measured.gain_steps.steps if channel.measured.gain_steps else ()
    explained = [Span.instant(step.time) for step in steps]
    explained += stuck.spans if (stuck := dropouts(channel)) else ()
    if not (spans := [span for span in found.spans if not touches(span, explained, 60)]):
        return None
    times = "once" if len(spans) == 1 else f"{len(spans)} times"
    message = f"The record leaps {times}, by up to {found.size_counts:,.0f} counts."
    return channel.finding(
        "excursion", message, "", spans, excursions=len(spans), largest_counts=found.size_counts
    )


def glitches(channel: ChannelDay) -> TimedFinding | None:
    if (found := channel.measured.transients.glitches) is None:
        return None
    message = f"{found.count} one-sided pulses, of up to {found.size_counts:,.0f} counts."
    return channel.finding(
        "glitches", message, "", found.spans, pulses=found.count, largest_counts=found.size_counts
    )


def not_counts(channel: ChannelDay) -> TimedFinding | None:
    if not (samples := channel.measured.samples) or samples.in_counts:
        return None
    message = f"The samples span only {samples.typical_range:.2g}, so no response was applied."
    return channel.finding("not_counts", message, typical_range=samples.typical_range)


def low_dynamic_range(channel: ChannelDay) -> TimedFinding | None:
    """20·lg(full scale / rms of the quiet minutes). A clip shows the full scale, if none is set."""
    samples, least_db = channel.measured.samples, channel.limits.min_dynamic_range_db
    if not samples or not least_db or not samples.noise_rms:
        return None
    clip = abs(samples.clip_level - samples.offset) if samples.clipped_samples else 0.0
    if not (full_scale := channel.limits.full_scale_counts or clip):
        return None
    if (range_db := 20 * math.log10(full_scale / samples.noise_rms)) >= least_db:
        return None
    return channel.finding(
        "low_dynamic_range",
        f"Only {range_db:.0f} dB lie between the noise and full scale; {least_db:g} dB are needed.",
        dynamic_range_db=range_db,
        noise_rms_counts=samples.noise_rms,
        full_scale_counts=full_scale,
    )


#: The first of these that fires explains the day, and nothing further is looked for.
FATAL_RULES: dict[str, HealthRule] = {
    rule.__name__: rule for rule in (railed, flat, telemetry_noise, dead)
}
SIGNAL_RULES: dict[str, HealthRule] = {
    rule.__name__: rule
    for rule in (
        *(dropouts, clipping, spikes, calibration_signal, excursion, glitches, not_counts),
        *(too_noisy, too_quiet, no_microseism, low_dynamic_range),
    )
}
