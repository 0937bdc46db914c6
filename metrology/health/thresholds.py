"""Every threshold that decides a health verdict, each marked assumed or measured.

A measured value was read off real records, which are named beside it. An assumed one was chosen.
"""

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from metrology.health.kinds import SensorKind

Value = TypeVar("Value")


def assumed(value: Value) -> Value:
    return field(default=value, metadata={"basis": "assumed"})


def measured(value: Value, on: str) -> Value:
    return field(default=value, metadata={"basis": "measured", "on": on})


@dataclass(frozen=True, slots=True)
class Limits:
    """What a limits file may change; docs/daily-report.md says what each one means."""

    min_availability_percent: float = assumed(99.0)
    max_gaps: int = assumed(10)
    min_timing_quality: float = assumed(60.0)
    max_bad_clock_percent: float = assumed(5.0)
    max_spikes: int = assumed(4)
    low_hz: float = assumed(0.05)
    high_hz: float = assumed(5.0)
    below_low_model_db: float = assumed(5.0)
    above_high_model_db: float = assumed(0.0)
    colocated_m: float = assumed(200.0)
    gain_percent: float = assumed(5.0)
    clock_offset_s: float = assumed(0.05)
    component_db: float = assumed(10.0)
    neighbour_km: float = assumed(300.0)
    neighbour_db: float = assumed(15.0)
    level_jump_db: float = assumed(2.5)
    noise_change_db: float = assumed(10.0)
    calibration_required: bool = assumed(False)
    muted: tuple[str, ...] = assumed(())
    full_scale_counts: float = assumed(0.0)
    min_dynamic_range_db: float = assumed(0.0)
    calibration_interval_days: int = assumed(365)


#: Assumed: a month and a few days of grace, for the channels that give a pulse on demand.
MONTHLY: dict[str, Any] = {"calibration_required": True, "calibration_interval_days": 35}
#: All that differ from the broadband's are assumed.
_SHORT_PERIOD = Limits(low_hz=0.5, above_high_model_db=5.0, gain_percent=10.0, component_db=12.0)
DEFAULTS: dict[SensorKind, Limits] = {
    "broadband": Limits(),
    "short_period": _SHORT_PERIOD,
    # The data sheet gives an RTSS channel about 50 dB; the limit of 40 dB is assumed.
    "rtss": replace(
        _SHORT_PERIOD,
        above_high_model_db=10.0,
        gain_percent=15.0,
        max_spikes=20,
        min_dynamic_range_db=40.0,
        **MONTHLY,
    ),
    # Accelerometers stand in towns and buildings, and mostly record their own noise.
    "strong_motion": Limits(low_hz=0.5, above_high_model_db=25.0, noise_change_db=20.0),
    # Wind moves the level by tens of decibels from one day to the next.
    "infrasound": Limits(
        below_low_model_db=10.0, above_high_model_db=5.0, level_jump_db=6.0, noise_change_db=30.0
    ),
    "pressure": Limits(),
    "auxiliary": Limits(min_availability_percent=90.0, max_gaps=100),
}


@dataclass(frozen=True, slots=True)
class HealthThresholds:
    """What is the same for every network; docs/methods/health.md gives the rules."""

    # Records
    #: A timing quality that vouches for a clock whose receiver is only switched on now and then.
    trusted_timing_quality: int = assumed(90)
    #: A drifting clock that is stepped back by this many samples now and then does no harm.
    harmless_overlap_samples: float = assumed(1.5)
    #: A calibration that went wrong longer ago than this is overdue rather than news.
    distortion_days: int = assumed(90)

    # Stuck output
    #: Half the range of a 24-bit digitiser, for channels whose full scale is not set.
    full_scale_counts: float = assumed(float(1 << 23))
    #: A minute is on the rail if its mean is beyond this share of full scale.
    rail_share: float = assumed(0.9)
    #: A fault in this much of the record explains the whole day.
    most_of_day_percent: float = assumed(50.0)
    #: The same for a coarse accelerometer or barometer, which may rest on one count for minutes.
    coarse_flat_percent: float = assumed(99.9)
    dropout_railed_percent: float = assumed(1.0)
    dropout_flat_percent: float = assumed(0.5)
    #: A record whose minutes span no more than this may be constant by chance.
    lively_range_counts: float = assumed(5.0)

    # Clipping and spikes
    clip_least_samples: int = assumed(4)
    clip_least_steps: float = assumed(20.0)
    #: Samples at the extreme over those just under it.
    clip_pile_ratio: float = assumed(3.0)
    #: A spike's height over the upper-quartile step around it, and over the steps next to it.
    spike_ratio: float = assumed(10.0)
    spike_isolation: float = assumed(3.0)
    #: This many spikes reach most hours, and may shape the spectrum.
    spikes_in_most_hours: int = assumed(12)
    #: With no more than this between the spikes, there is no signal for them to hide.
    idle_rms_counts: float = assumed(30.0)

    # Dead channels
    #: In counts, a working broadband falls by more from the microseism's peak to twice its period.
    least_peak_db: float = measured(1.5, "the dead and the working sensors of IU.PTGA")
    #: Ten counts rms in the microseism's octave: over an open input, under any broadband.
    idle_counts_db: float = assumed(45.0)
    #: Ground motion is never as level as this across the passband.
    white_db: float = assumed(2.5)
    #: How much further under the low-noise model a dead channel is than a too quiet one.
    dead_under_limit_db: float = assumed(15.0)
    #: Quiet and loud hours further apart than this are not one steady state.
    steady_swing_db: float = assumed(10.0)

    # Levels
    least_hours: int = assumed(8)
    least_usual_days: int = assumed(3)
    least_bands: int = assumed(3)
    #: A change must be this many times the scatter from day to day.
    scatter_factor: float = assumed(4.0)
    #: The bands of a gain change agree within this many dB, or within this share of the change.
    uniform_db: float = assumed(1.5)
    uniform_share: float = assumed(0.3)
    #: `level_jump_db` is multiplied by these against neighbours, and against history alone.
    neighbour_jump_factor: float = assumed(1.6)
    lone_jump_factor: float = assumed(2.0)
    #: The share of the limit that keeps an open jump open, so that weather does not end it.
    open_jump_share: float = assumed(0.6)
    #: The share of a relative change that the channel's own level must show.
    own_change_share: float = assumed(0.65)
    #: Soft ground and tilt raise the horizontals over the vertical by up to this much more.
    site_effect_db: float = assumed(6.0)
    #: The odd component is this many times further from the others than they are apart.
    odd_component_ratio: float = assumed(1.5)

    # Co-located sensors
    #: Spectral lines with a lower squared coherence say more about noise than about gain.
    coherent: float = assumed(0.9)
    #: Two working broadbands side by side exceed 0.99 in the microseism.
    incoherent: float = assumed(0.5)
    #: How many times its scatter a gain or a delay must be beyond its limit.
    gain_sigmas: float = assumed(2.0)
    delay_sigmas: float = assumed(3.0)
    #: The sensor at fault moved by this share of the difference, and this many times the other.
    blame_share: float = assumed(0.6)
    blame_ratio: float = assumed(2.5)
    #: The cosine between today's and the usual phases to the other components, kept or reversed.
    phase_likeness: float = assumed(0.3)


THRESHOLDS = HealthThresholds()
