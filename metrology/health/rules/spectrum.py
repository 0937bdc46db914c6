"""Rules about one channel's spectrum: whether it shows the ground, and at a plausible level."""

import math

import numpy as np

from metrology.core.findings import TimedFinding
from metrology.core.waveform import FloatArray
from metrology.health.channel_day import ChannelDay
from metrology.health.comparison_channels import (
    FAR_NEIGHBOURS,
    NEIGHBOURS,
    ComparisonChannels,
    names_of,
)
from metrology.health.kinds import GEOPHONES, SEISMOMETERS
from metrology.health.measurement import BANDS_HZ
from metrology.health.noise_models import noise_models
from metrology.health.thresholds import THRESHOLDS

_PEAK_HZ = 1 / np.geomspace(2.8, 9.0, 11)
_MICROSEISM = (BANDS_HZ > 0.1) & (BANDS_HZ < 0.3)


def microseism_peak(channel: ChannelDay, lowest: bool = False) -> tuple[float, float] | None:
    """How far the microseism stands out, and the level at 6 s; None where it need not show."""
    noise = channel.measured.noise
    if noise is None or channel.measured.kind != "broadband" or noise.period_s[0] > 2:
        return None
    if not (channel.measured.samples and channel.measured.samples.in_counts):
        return None
    counts_db = noise.lowest_counts_db if lowest else noise.median_counts_db
    fall = noise.in_bands(counts_db, _PEAK_HZ) - noise.in_bands(counts_db, _PEAK_HZ / 2)
    level_db, *fast_db = noise.in_bands(counts_db, np.array([1 / 6, 1, 2, 4, 8]))
    # With only its code to go by, it may be a geophone, which is deaf at 6 s and lively above 1 Hz.
    if not channel.is_corrected and (np.array(fast_db) > level_db + 10).any():
        return None
    return float(np.nanmax(fall)), float(level_db)


def ripple_db(channel: ChannelDay, lowest: bool = False) -> float:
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


def sign_of_no_signal(
    channel: ChannelDay, lowest: bool = False
) -> tuple[str, dict[str, float]] | None:
    """What shows that no ground motion or sound reaches the record, if anything does."""
    if channel.is_spiked:
        return None
    kind, over_low = channel.measured.kind, _above_models_db(channel, typical=True)[0]
    if (peak := microseism_peak(channel, lowest)) and peak[0] < THRESHOLDS.least_peak_db:
        evidence = {"microseism_peak_db": peak[0], "level_counts_db": peak[1]}
        under = over_low.size and over_low.min() < -channel.limits.below_low_model_db
        if peak[1] < THRESHOLDS.idle_counts_db or under:
            return f"no microseism, and only {peak[1]:.0f} dB re 1 count²/Hz at 6 s", evidence
    ripple = ripple_db(channel, lowest)
    if kind in (*SEISMOMETERS, "infrasound") and ripple < THRESHOLDS.white_db:
        return f"only white noise, level to {ripple:.1f} dB", {"ripple_db": ripple}
    if (hump_db := _only_electronics(channel, lowest)) is not None:
        return "only the smooth noise of electronics, with no microseism", {"hump_db": hump_db}
    if (
        not peak
        and over_low.size
        and np.median(over_low)
        < -channel.limits.below_low_model_db - THRESHOLDS.dead_under_limit_db
    ):
        under_db = -float(np.median(over_low))
        return f"a level {under_db:.0f} dB under the low-noise model", {"under_model_db": under_db}
    return None


def _only_electronics(channel: ChannelDay, lowest: bool) -> float | None:
    """The highest hump of a geophone's spectrum in counts, if it is too low for ground motion.

    The noise of electronics is a sum of power laws, which sags in decibels against log frequency.
    The microseism and the sensor's own corner each make a hump.
    """
    noise = channel.measured.noise
    if noise is None or channel.measured.kind not in GEOPHONES or noise.period_s[0] > 0.5:
        return None
    curve_db = noise.lowest_counts_db if lowest else noise.median_counts_db
    # At longer periods the lowest hours may be those in which the sensor worked.
    level = noise.in_bands(curve_db, 2.0 ** np.arange(-3 if lowest else -4, 3.6, 0.25))
    level = level[np.isfinite(level)]
    hump_db = max(
        float((level[n:-n] - (level[: -2 * n] + level[2 * n :]) / 2).max())
        for n in range(1, (len(level) + 1) // 2)
    )
    if hump_db >= THRESHOLDS.least_hump_db or not (lowest or _is_steady(channel)):
        return None
    # A rise towards high frequencies may be the ground, if the sensor is deaf to the microseism.
    middle_db = float(np.mean(noise_models(1 / BANDS_HZ[_MICROSEISM], "m/s**2")))
    would_show = channel.is_corrected and _microseism_db(channel) < middle_db
    return hump_db if would_show or level[-1] - level.min() < THRESHOLDS.white_db else None


def _is_steady(channel: ChannelDay) -> bool:
    swing_db = channel.swing_db[(BANDS_HZ > 0.4) & np.isfinite(channel.swing_db)]
    return bool(swing_db.size and swing_db.max() < THRESHOLDS.electronics_swing_db)


def _microseism_db(channel: ChannelDay) -> float:
    noise = channel.measured.noise
    return float(np.mean(noise.in_bands(noise.median_db)[_MICROSEISM])) if noise else math.nan


def _shows_microseism(channel: ChannelDay) -> bool:
    """Whether the spectrum in counts falls to both sides of a peak between 0.12 and 0.5 Hz."""
    if (noise := channel.measured.noise) is None:
        return False
    peak_hz = 2.0 ** np.arange(-3, -0.9, 0.25)
    level, slower, faster = (
        noise.in_bands(noise.median_counts_db, peak_hz * k) for k in (1, 0.5, 2.5)
    )
    return bool((level - np.fmax(slower, faster) > THRESHOLDS.least_peak_db).any())


def dead_beside_neighbours(
    channel: ChannelDay, references: ComparisonChannels
) -> TimedFinding | None:
    """A geophone whose noise has the humps of its filters, but lacks its neighbours' microseism."""
    if channel.measured.kind not in GEOPHONES or not channel.is_corrected or channel.is_spiked:
        return None
    if _shows_microseism(channel) or not _is_steady(channel):
        return None
    others = [o for o in references.neighbours(channel, FAR_NEIGHBOURS) if o.is_corrected]
    others = [other for other in others if _shows_microseism(other)][:NEIGHBOURS]
    under_db = min((_microseism_db(o) - _microseism_db(channel) for o in others), default=0.0)
    if not under_db > THRESHOLDS.dead_under_neighbours_db:
        return None
    message = (
        f"The record shows no microseism, though it would stand {under_db:.0f} dB over the noise "
        f"if it were as strong as at {names_of(others)}."
    )
    return channel.finding("dead", message, under_neighbours_db=under_db, witness=names_of(others))


def dead(channel: ChannelDay) -> TimedFinding | None:
    if (sign := sign_of_no_signal(channel)) is None:
        return None
    loud = (
        channel.measured.samples
        and channel.measured.samples.noise_rms > 100
        and "ripple_db" in sign[1]
    )
    cause = "Noise from the link or the electronics has replaced the signal." if loud else ""
    return channel.finding("dead", f"The record shows {sign[0]}.", cause, **sign[1])


def too_noisy(channel: ChannelDay) -> TimedFinding | None:
    if channel.limits.under_water:  # The models were drawn from stations on land.
        return None
    over = _above_models_db(channel)[1]
    if not over.size or (excess := float(np.median(over))) <= channel.limits.above_high_model_db:
        return None
    # Aftershocks can keep a station that is usually quiet over the model all day.
    was_quiet = channel.usual_db and "too_noisy" not in channel.baseline.open_since
    if was_quiet and channel.is_unsteady:
        return None
    message = f"Even the quiet hours are {excess:.0f} dB over the high-noise model."
    return channel.finding("too_noisy", message, over_model_db=excess)


def too_quiet(channel: ChannelDay) -> TimedFinding | None:
    over = _above_models_db(channel, typical=True)[0]
    # A wrong gain lowers every band, but the digitiser's noise then props most of them up.
    if (
        not over.size
        or (lack := -float(np.percentile(over, 25))) <= channel.limits.below_low_model_db
    ):
        return None
    message = f"The level is {lack:.0f} dB under the low-noise model, which no site reaches."
    return channel.finding("too_quiet", message, under_model_db=lack)


def no_microseism(channel: ChannelDay) -> TimedFinding | None:
    peak, noise = microseism_peak(channel, lowest=True), channel.measured.noise
    if not peak or not noise or peak[0] >= THRESHOLDS.least_peak_db:
        return None
    if channel.is_spiked or channel.limits.under_water or sign_of_no_signal(channel, lowest=True):
        return None
    # An earthquake's coda dies away through the day; a fault is steady.
    if (
        noise.hours < 24
        or np.nanmax(channel.swing_db[BANDS_HZ > 0.06]) > THRESHOLDS.steady_swing_db
    ):
        return None
    message = f"The spectrum has no microseism peak, at {peak[1]:.0f} dB re 1 count²/Hz."
    return channel.finding(
        "no_microseism", message, microseism_peak_db=peak[0], level_counts_db=peak[1]
    )
