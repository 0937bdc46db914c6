"""Rules about one channel's samples and spectrum, with no other channel as a witness."""

import math

import numpy as np

from metrology.core.findings import Finding
from metrology.core.waveform import FloatArray
from metrology.health.channel_day import ChannelDay, HealthRule
from metrology.health.kinds import SEISMOMETERS
from metrology.health.measurement import BANDS_HZ
from metrology.health.noise_models import noise_models

_MOST_OF_THE_DAY = 50.0
#: In counts, every working broadband falls by more than this from the microseism's peak to
#: twice that period. The noise of electronics is level or rises.
_LEAST_PEAK_DB = 1.5
_PEAK_HZ = 1 / np.geomspace(2.8, 9.0, 11)
#: Ten counts rms in the octave of the microseism: more than an open input shows, and less than
#: any broadband is set to.
_IDLE_COUNTS_DB = 45.0
#: Ground motion is never as level as this across the passband.
_WHITE_DB = 2.5


def _peak_db(case: ChannelDay, lowest: bool = False) -> tuple[float, float] | None:
    """How far the microseism stands out, and the level at 6 s; None where it need not show."""
    noise = case.measured.noise
    if noise is None or case.measured.kind != "broadband" or noise.period_s[0] > 2:
        return None
    counts_db = noise.lowest_counts_db if lowest else noise.median_counts_db
    fall = noise.in_bands(counts_db, _PEAK_HZ) - noise.in_bands(counts_db, _PEAK_HZ / 2)
    level_db, *fast_db = noise.in_bands(counts_db, np.array([1 / 6, 1, 2, 4, 8]))
    # With only its code to go by, it may be a geophone, which is deaf at 6 s and lively above 1 Hz.
    if not case.is_corrected and (np.array(fast_db) > level_db + 10).any():
        return None
    return float(np.nanmax(fall)), float(level_db)


def _ripple_db(case: ChannelDay, lowest: bool = False) -> float:
    """The range of the spectrum in counts from 0.06 Hz to the anti-alias filter or 11 Hz."""
    if (noise := case.measured.noise) is None:
        return math.inf
    counts_db = noise.lowest_counts_db if lowest else noise.median_counts_db
    level = noise.in_bands(counts_db, 2.0 ** np.arange(-4, 4, 0.5))
    level = level[np.isfinite(level)]
    return float(np.ptp(level)) if len(level) >= 4 else math.inf


def _above_models_db(case: ChannelDay, typical: bool = False) -> tuple[FloatArray, FloatArray]:
    """The level over the low and over the high model, in each band that is judged."""
    noise = case.measured.noise
    if noise is None or not case.is_corrected or case.is_spiked or case.measured.kind == "pressure":
        return np.zeros(0), np.zeros(0)
    level = noise.in_bands(noise.median_db if typical else noise.quiet_db)
    low, high = noise_models(1 / BANDS_HZ, noise.unit)
    judged = case.in_band(BANDS_HZ) & np.isfinite(level + low)
    return (level - low)[judged], (level - high)[judged]


def _lifeless(case: ChannelDay, lowest: bool = False) -> tuple[str, dict[str, float]] | None:
    """What shows that no ground motion or sound reaches the record, if anything does."""
    if case.is_spiked:
        return None
    kind, over_low = case.measured.kind, _above_models_db(case, typical=True)[0]
    if (peak := _peak_db(case, lowest)) and peak[0] < _LEAST_PEAK_DB:
        evidence = {"microseism_peak_db": peak[0], "level_counts_db": peak[1]}
        under = over_low.size and over_low.min() < -case.limits.below_low_model_db
        if peak[1] < _IDLE_COUNTS_DB or under:
            return f"no microseism, and only {peak[1]:.0f} dB re 1 count²/Hz at 6 s", evidence
    ripple = _ripple_db(case, lowest)
    if kind in (*SEISMOMETERS, "infrasound") and ripple < _WHITE_DB:
        return f"only white noise, level to {ripple:.1f} dB", {"ripple_db": ripple}
    if not peak and over_low.size and np.median(over_low) < -case.limits.below_low_model_db - 15:
        under_db = -float(np.median(over_low))
        return f"a level {under_db:.0f} dB under the low-noise model", {"under_model_db": under_db}
    return None


def _fell_silent(case: ChannelDay) -> bool:
    """Whether the lowest hours are far under the rest, which a calm night's are not."""
    if (noise := case.measured.noise) is None:
        return False
    fall_db = noise.in_bands(noise.median_counts_db) - noise.in_bands(noise.lowest_counts_db)
    return bool((fall_db > 10).sum() >= 3)


def _is_off_scale(case: ChannelDay) -> bool:
    """Without a stated full scale, a large offset may be a wide digitiser's: the signal decides."""
    samples = case.measured.samples
    if samples is None or not samples.pinned_percent:
        return False
    if case.limits.full_scale_counts or samples.flat_percent >= samples.pinned_percent / 2:
        return True
    if samples.pinned_percent < _MOST_OF_THE_DAY:
        return abs(samples.offset) < abs(samples.pinned_value) / 2
    peak = _peak_db(case)
    return peak[0] < _LEAST_PEAK_DB if peak else _ripple_db(case) < 2 * _WHITE_DB


def railed(case: ChannelDay) -> Finding | None:
    samples = case.measured.samples
    if not samples or samples.pinned_percent < _MOST_OF_THE_DAY or not _is_off_scale(case):
        return None
    return case.finding(
        "railed",
        f"The output sits at {samples.pinned_value:,.0f} counts for "
        f"{samples.pinned_percent:.0f} % of the record, and shows no ground motion.",
        level_counts=samples.pinned_value,
        railed_percent=samples.pinned_percent,
    )


def flat(case: ChannelDay) -> Finding | None:
    samples = case.measured.samples
    if not samples or samples.flat_percent < _MOST_OF_THE_DAY:
        return None
    # A coarse accelerometer or barometer may well rest on one count for minutes.
    if case.measured.kind in ("strong_motion", "pressure") and samples.flat_percent < 99.9:
        return None
    return case.finding(
        "flat",
        f"The output is constant at {samples.flat_value:,.0f} counts for "
        f"{samples.flat_percent:.0f} % of the record.",
        level_counts=samples.flat_value,
        flat_percent=samples.flat_percent,
    )


def telemetry_noise(case: ChannelDay) -> Finding | None:
    samples = case.measured.samples
    if not samples or samples.spiky_percent < _MOST_OF_THE_DAY:
        return None
    message = f"{samples.spikes:,} spikes, in {samples.spiky_percent:.0f} % of all minutes."
    return case.finding(
        "telemetry_noise", message, spikes=samples.spikes, spiky_percent=samples.spiky_percent
    )


def dead(case: ChannelDay) -> Finding | None:
    if (sign := _lifeless(case)) is None:
        return None
    loud = (
        case.measured.samples and case.measured.samples.noise_rms > 100 and "ripple_db" in sign[1]
    )
    cause = "Noise from the link or the electronics has replaced the signal." if loud else ""
    return case.finding("dead", f"The record shows {sign[0]}.", cause, **sign[1])


def dropouts(case: ChannelDay) -> Finding | None:
    if (samples := case.measured.samples) is None:
        return None
    if samples.pinned_percent >= 1 and _is_off_scale(case):
        percent, level = samples.pinned_percent, samples.pinned_value
    elif samples.flat_percent >= 0.5 and samples.typical_range > 5:
        percent, level = samples.flat_percent, samples.flat_value
    elif _fell_silent(case) and (sign := _lifeless(case, lowest=True)):
        message = f"For some hours there is {sign[0]}."
        return case.finding("dropouts", message, "", **sign[1])
    else:
        return None
    message = f"The output is stuck at {level:,.0f} counts for {percent:.1f} % of the record."
    return case.finding("dropouts", message, stuck_percent=percent, level_counts=level)


def clipping(case: ChannelDay) -> Finding | None:
    if not (samples := case.measured.samples) or not samples.clipped_samples:
        return None
    return case.finding(
        "clipping",
        f"{samples.clipped_samples:,} samples are cut off, at {samples.clip_level:,.0f} counts.",
        clipped_samples=samples.clipped_samples,
        level_counts=samples.clip_level,
    )


def spikes(case: ChannelDay) -> Finding | None:
    if not (samples := case.measured.samples) or samples.spikes <= case.limits.max_spikes:
        return None
    message = f"{samples.spikes:,} spikes, of up to {samples.largest_spike:,.0f} counts."
    return case.finding(
        "spikes", message, spikes=samples.spikes, largest_counts=samples.largest_spike
    )


def too_noisy(case: ChannelDay) -> Finding | None:
    over = _above_models_db(case)[1]
    if not over.size or (excess := float(np.median(over))) <= case.limits.above_high_model_db:
        return None
    message = f"Even the quiet hours are {excess:.0f} dB over the high-noise model."
    return case.finding("too_noisy", message, over_model_db=excess)


def too_quiet(case: ChannelDay) -> Finding | None:
    over = _above_models_db(case, typical=True)[0]
    # A wrong gain lowers every band, but the digitiser's noise then props most of them up.
    if not over.size or (lack := -float(np.percentile(over, 25))) <= case.limits.below_low_model_db:
        return None
    message = f"The level is {lack:.0f} dB under the low-noise model, which no site reaches."
    return case.finding("too_quiet", message, under_model_db=lack)


def no_microseism(case: ChannelDay) -> Finding | None:
    peak, noise = _peak_db(case, lowest=True), case.measured.noise
    if not peak or not noise or peak[0] >= _LEAST_PEAK_DB:
        return None
    if case.is_spiked or _lifeless(case, lowest=True):
        return None
    # An earthquake's coda dies away through the day; a fault is steady.
    swing = noise.in_bands(noise.loud_db) - noise.in_bands(noise.quiet_db)
    if noise.hours < 24 or np.nanmax(swing) > 10:
        return None
    message = f"The spectrum has no microseism peak, at {peak[1]:.0f} dB re 1 count²/Hz."
    return case.finding(
        "no_microseism", message, microseism_peak_db=peak[0], level_counts_db=peak[1]
    )


def low_dynamic_range(case: ChannelDay) -> Finding | None:
    """20·lg(full scale / rms of the quiet minutes). A clip shows the full scale, if none is set."""
    samples, least_db = case.measured.samples, case.limits.min_dynamic_range_db
    if not samples or not least_db or not samples.noise_rms:
        return None
    clip = abs(samples.clip_level - samples.offset) if samples.clipped_samples else 0.0
    if not (full_scale := case.limits.full_scale_counts or clip):
        return None
    if (range_db := 20 * math.log10(full_scale / samples.noise_rms)) >= least_db:
        return None
    return case.finding(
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
