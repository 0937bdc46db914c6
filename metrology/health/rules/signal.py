"""Rules about one channel's samples and spectrum, with no other channel as a reference channel."""

import math

import numpy as np

from metrology.core.findings import Finding
from metrology.core.waveform import FloatArray
from metrology.health.channel_day import ChannelDay, HealthRule
from metrology.health.kinds import SEISMOMETERS
from metrology.health.measurement import BANDS_HZ
from metrology.health.noise_models import noise_models
from metrology.health.thresholds import THRESHOLDS

_PEAK_HZ = 1 / np.geomspace(2.8, 9.0, 11)


def _peak_db(channel: ChannelDay, lowest: bool = False) -> tuple[float, float] | None:
    """How far the microseism stands out, and the level at 6 s; None where it need not show."""
    noise = channel.measured.noise
    if noise is None or channel.measured.kind != "broadband" or noise.period_s[0] > 2:
        return None
    counts_db = noise.lowest_counts_db if lowest else noise.median_counts_db
    fall = noise.in_bands(counts_db, _PEAK_HZ) - noise.in_bands(counts_db, _PEAK_HZ / 2)
    level_db, *fast_db = noise.in_bands(counts_db, np.array([1 / 6, 1, 2, 4, 8]))
    # With only its code to go by, it may be a geophone, which is deaf at 6 s and lively above 1 Hz.
    if not channel.is_corrected and (np.array(fast_db) > level_db + 10).any():
        return None
    return float(np.nanmax(fall)), float(level_db)


def _ripple_db(channel: ChannelDay, lowest: bool = False) -> float:
    """The range of the spectrum in counts from 0.06 Hz to the anti-alias filter or 11 Hz."""
    if (noise := channel.measured.noise) is None:
        return math.inf
    counts_db = noise.lowest_counts_db if lowest else noise.median_counts_db
    level = noise.in_bands(counts_db, 2.0 ** np.arange(-4, 4, 0.5))
    level = level[np.isfinite(level)]
    return float(np.ptp(level)) if len(level) >= 4 else math.inf


def _above_models_db(channel: ChannelDay, typical: bool = False) -> tuple[FloatArray, FloatArray]:
    """The level over the low and over the high model, in each band that is assessed."""
    noise = channel.measured.noise
    if (
        noise is None
        or not channel.is_corrected
        or channel.is_spiked
        or channel.measured.kind == "pressure"
    ):
        return np.zeros(0), np.zeros(0)
    level = noise.in_bands(noise.median_db if typical else noise.quiet_db)
    low, high = noise_models(1 / BANDS_HZ, noise.unit)
    assessed = channel.in_band(BANDS_HZ) & np.isfinite(level + low)
    return (level - low)[assessed], (level - high)[assessed]


def _sign_of_no_signal(
    channel: ChannelDay, lowest: bool = False
) -> tuple[str, dict[str, float]] | None:
    """What shows that no ground motion or sound reaches the record, if anything does."""
    if channel.is_spiked:
        return None
    kind, over_low = channel.measured.kind, _above_models_db(channel, typical=True)[0]
    if (peak := _peak_db(channel, lowest)) and peak[0] < THRESHOLDS.least_peak_db:
        evidence = {"microseism_peak_db": peak[0], "level_counts_db": peak[1]}
        under = over_low.size and over_low.min() < -channel.limits.below_low_model_db
        if peak[1] < THRESHOLDS.idle_counts_db or under:
            return f"no microseism, and only {peak[1]:.0f} dB re 1 count²/Hz at 6 s", evidence
    ripple = _ripple_db(channel, lowest)
    if kind in (*SEISMOMETERS, "infrasound") and ripple < THRESHOLDS.white_db:
        return f"only white noise, level to {ripple:.1f} dB", {"ripple_db": ripple}
    if (
        not peak
        and over_low.size
        and np.median(over_low)
        < -channel.limits.below_low_model_db - THRESHOLDS.dead_under_limit_db
    ):
        under_db = -float(np.median(over_low))
        return f"a level {under_db:.0f} dB under the low-noise model", {"under_model_db": under_db}
    return None


def _fell_silent(channel: ChannelDay) -> bool:
    """Whether the lowest hours are far under the rest, which a calm night's are not."""
    if (noise := channel.measured.noise) is None:
        return False
    fall_db = noise.in_bands(noise.median_counts_db) - noise.in_bands(noise.lowest_counts_db)
    return bool((fall_db > THRESHOLDS.steady_swing_db).sum() >= 3)


def _is_off_scale(channel: ChannelDay) -> bool:
    """Without a stated full scale, a large offset may be a wide digitiser's: the signal decides."""
    samples = channel.measured.samples
    if samples is None or not samples.pinned_percent:
        return False
    if channel.limits.full_scale_counts or samples.flat_percent >= samples.pinned_percent / 2:
        return True
    if samples.pinned_percent < THRESHOLDS.most_of_day_percent:
        return abs(samples.offset) < abs(samples.pinned_value) / 2
    peak = _peak_db(channel)
    return (
        peak[0] < THRESHOLDS.least_peak_db
        if peak
        else _ripple_db(channel) < 2 * THRESHOLDS.white_db
    )


def railed(channel: ChannelDay) -> Finding | None:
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
        level_counts=samples.pinned_value,
        railed_percent=samples.pinned_percent,
    )


def flat(channel: ChannelDay) -> Finding | None:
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
        level_counts=samples.flat_value,
        flat_percent=samples.flat_percent,
    )


def telemetry_noise(channel: ChannelDay) -> Finding | None:
    samples = channel.measured.samples
    if not samples or samples.spiky_percent < THRESHOLDS.most_of_day_percent:
        return None
    message = f"{samples.spikes:,} spikes, in {samples.spiky_percent:.0f} % of all minutes."
    return channel.finding(
        "telemetry_noise", message, spikes=samples.spikes, spiky_percent=samples.spiky_percent
    )


def dead(channel: ChannelDay) -> Finding | None:
    if (sign := _sign_of_no_signal(channel)) is None:
        return None
    loud = (
        channel.measured.samples
        and channel.measured.samples.noise_rms > 100
        and "ripple_db" in sign[1]
    )
    cause = "Noise from the link or the electronics has replaced the signal." if loud else ""
    return channel.finding("dead", f"The record shows {sign[0]}.", cause, **sign[1])


def dropouts(channel: ChannelDay) -> Finding | None:
    if (samples := channel.measured.samples) is None:
        return None
    if samples.pinned_percent >= THRESHOLDS.dropout_railed_percent and _is_off_scale(channel):
        percent, level = samples.pinned_percent, samples.pinned_value
    elif (
        samples.flat_percent >= THRESHOLDS.dropout_flat_percent
        and samples.typical_range > THRESHOLDS.lively_range_counts
    ):
        percent, level = samples.flat_percent, samples.flat_value
    elif _fell_silent(channel) and (sign := _sign_of_no_signal(channel, lowest=True)):
        message = f"For some hours there is {sign[0]}."
        return channel.finding("dropouts", message, "", **sign[1])
    else:
        return None
    message = f"The output is stuck at {level:,.0f} counts for {percent:.1f} % of the record."
    return channel.finding("dropouts", message, stuck_percent=percent, level_counts=level)


def clipping(channel: ChannelDay) -> Finding | None:
    if not (samples := channel.measured.samples) or not samples.clipped_samples:
        return None
    return channel.finding(
        "clipping",
        f"{samples.clipped_samples:,} samples are cut off, at {samples.clip_level:,.0f} counts.",
        clipped_samples=samples.clipped_samples,
        level_counts=samples.clip_level,
    )


def spikes(channel: ChannelDay) -> Finding | None:
    if not (samples := channel.measured.samples) or samples.spikes <= channel.limits.max_spikes:
        return None
    message = f"{samples.spikes:,} spikes, of up to {samples.largest_spike:,.0f} counts."
    return channel.finding(
        "spikes", message, spikes=samples.spikes, largest_counts=samples.largest_spike
    )


def too_noisy(channel: ChannelDay) -> Finding | None:
    over = _above_models_db(channel)[1]
    if not over.size or (excess := float(np.median(over))) <= channel.limits.above_high_model_db:
        return None
    message = f"Even the quiet hours are {excess:.0f} dB over the high-noise model."
    return channel.finding("too_noisy", message, over_model_db=excess)


def too_quiet(channel: ChannelDay) -> Finding | None:
    over = _above_models_db(channel, typical=True)[0]
    # A wrong gain lowers every band, but the digitiser's noise then props most of them up.
    if (
        not over.size
        or (lack := -float(np.percentile(over, 25))) <= channel.limits.below_low_model_db
    ):
        return None
    message = f"The level is {lack:.0f} dB under the low-noise model, which no site reaches."
    return channel.finding("too_quiet", message, under_model_db=lack)


def no_microseism(channel: ChannelDay) -> Finding | None:
    peak, noise = _peak_db(channel, lowest=True), channel.measured.noise
    if not peak or not noise or peak[0] >= THRESHOLDS.least_peak_db:
        return None
    if channel.is_spiked or _sign_of_no_signal(channel, lowest=True):
        return None
    # An earthquake's coda dies away through the day; a fault is steady.
    swing = noise.in_bands(noise.loud_db) - noise.in_bands(noise.quiet_db)
    if noise.hours < 24 or np.nanmax(swing) > THRESHOLDS.steady_swing_db:
        return None
    message = f"The spectrum has no microseism peak, at {peak[1]:.0f} dB re 1 count²/Hz."
    return channel.finding(
        "no_microseism", message, microseism_peak_db=peak[0], level_counts_db=peak[1]
    )


def low_dynamic_range(channel: ChannelDay) -> Finding | None:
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
    for rule in (dropouts, clipping, spikes, too_noisy, too_quiet, no_microseism, low_dynamic_range)
}
