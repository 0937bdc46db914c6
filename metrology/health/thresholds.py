"""Every threshold that decides a health verdict, each marked assumed or measured.

A measured value was read off real records, which are named beside it. An assumed one was chosen.
"""

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from metrology.health.kinds import SensorKind

Value = TypeVar("Value")
_LOUD_RECORDS = "clipped records of IU.COLA and AV.REF, and unclipped ones of large earthquakes"
_FAINT_PINGS = "the pings of IC.MDJ, and the faint ones of TA.Q04C, US.OXF and YA.UV06"
_WINDY_DAYS = "the pings of IC.MDJ, and horizontals of CU.ANWB, IU.ANMO and IU.PTGA"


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
    azimuth_deg: float = assumed(10.0)
    component_db: float = assumed(10.0)
    neighbour_km: float = assumed(300.0)
    neighbour_db: float = assumed(15.0)
    level_jump_db: float = assumed(2.5)
    noise_change_db: float = assumed(10.0)
    max_mass_v: float = assumed(5.0)
    min_supply_v: float = assumed(11.5)
    under_water: bool = assumed(False)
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
    #: A day with less than this is not to be used.
    least_day_percent: float = assumed(2.0)
    #: An outage is the network's if this share of its stations, and two at least, have it.
    outage_share: float = assumed(0.8)
    #: A timing quality that vouches for a clock whose receiver is only switched on now and then.
    trusted_timing_quality: int = assumed(90)
    #: A drifting clock that is stepped back by this many samples now and then does no harm.
    harmless_overlap_samples: float = assumed(1.5)
    #: A calibration that went wrong longer ago than this is overdue rather than news.
    distortion_days: int = assumed(90)

    # State of health
    #: For a mass position in percent of its range, and for one in the counts of an 8-bit channel.
    max_mass_percent: float = assumed(60.0)
    mass_stop_counts: float = assumed(120.0)
    #: How many ten-minute readings must be beyond a limit.
    least_readings: int = assumed(2)
    #: A supply that reaches this is a 24 V one; a channel that stays under the next is no battery.
    double_supply_v: float = assumed(18.0)
    least_battery_v: float = assumed(7.0)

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
    #: For a blurred rail: so many waves reach it, and its samples are so much denser than below.
    clip_piles: tuple[tuple[int, float], ...] = measured(
        ((1, 6.0), (2, 5.0), (4, 3.0), (6, 2.3), (12, 1.6), (20, 1.3)), _LOUD_RECORDS
    )
    #: Less will do beyond half of full scale, where clipping is likelier.
    clip_piles_near_full_scale: tuple[tuple[int, float], ...] = measured(
        ((1, 4.0), (2, 3.3), (3, 2.5), (5, 1.9), (10, 1.2)), _LOUD_RECORDS
    )
    #: A steady sine gives up to this density. So a lesser pile needs this share of smaller waves.
    clip_sine_density: float = assumed(3.3)
    clip_smaller_waves: float = assumed(0.15)
    #: A longer stay at one level is a new offset.
    clip_longest_wave_s: float = assumed(60.0)
    #: Where there are many spikes, clipping must cut off this many samples for each.
    clipped_per_spike: float = assumed(4.0)
    #: Once a rail is known, whatever reaches this share of it is taken to be cut off.
    clip_reach_share: float = assumed(0.93)
    #: This many spikes reach most hours, and may shape the spectrum.
    spikes_in_most_hours: int = assumed(12)
    #: With no more than this between the spikes, there is no signal for them to hide.
    idle_rms_counts: float = assumed(30.0)

    # Excursions
    #: A jump over the day's usual step between samples; for pressure, which has shock waves.
    excursion_over_usual: float = assumed(50.0)
    pressure_excursion_over_usual: float = assumed(1000.0)
    #: A jump over the steps on each side of it.
    excursion_ratio: float = assumed(12.0)
    #: More large steps than this within five seconds or 100 samples are a clipped earthquake.
    excursion_most_steps: int = assumed(10)
    #: The samples of a burst over the range of those before and after it.
    burst_ratio: float = assumed(30.0)

    # Calibration signals and pings
    #: A signal's peak over the range of the day's quietest minutes; for a broadband's lone pulse.
    calibration_over_background: float = assumed(8.0)
    lone_step_over_background: float = assumed(30.0)
    most_steps_a_day: int = assumed(8)
    longest_calibration_s: int = assumed(10 * 3600)
    #: The share of a sine's power that is in its line.
    sine_purity: float = assumed(0.97)
    #: The parts of a sine or a random signal are equally rough, within this ratio.
    signal_steadiness: float = assumed(1.35)
    fastest_sine_hz: float = assumed(10.5)
    #: A sine that fills the record is slower than any machine, and keeps its range this well.
    fastest_lasting_sine_hz: float = assumed(1.05)
    lasting_sine_change: float = assumed(0.05)
    least_glitches: int = assumed(5)
    #: Over the range of an ordinary minute: the height of that many pings, or else of all together.
    glitch_height: float = measured(1.25, _FAINT_PINGS)
    glitch_burden: float = measured(30.0, _FAINT_PINGS)
    glitch_sigmas: float = measured(5.5, _WINDY_DAYS)
    #: This share of the pulses must correlate this well with their median shape.
    glitch_alike_share: float = measured(0.6, _WINDY_DAYS)
    glitch_likeness: float = measured(0.9, _WINDY_DAYS)
    #: The area of a ping after its peak over that before.
    glitch_fall_ratio: float = measured(1.1, _WINDY_DAYS)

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

    #: The noise of electronics is a sum of power laws, and so has no hump as high as this.
    least_hump_db: float = assumed(1.5)
    #: Its quiet and loud hours are no further apart than this.
    electronics_swing_db: float = assumed(3.0)
    #: A geophone with no microseism peak is dead if its neighbours' peaks are this much higher.
    dead_under_neighbours_db: float = assumed(10.0)
    #: A sensor is under water if it is this far below sea level, and the ground is not above it.
    under_water_m: float = assumed(5.0)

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
    #: An open jump stays open while this share of it is left, so that weather does not end it.
    open_jump_share: float = assumed(0.5)
    #: A gain moves the periods beyond the assessed band too, by this share at least.
    outer_change_share: float = assumed(0.5)
    #: The share of a relative change that the channel's own level must show.
    own_change_share: float = assumed(0.55)
    #: Soft ground and tilt raise the horizontals over the vertical by up to this much more.
    site_effect_db: float = assumed(6.0)
    #: The odd component is this many times further from the others than they are apart.
    odd_component_ratio: float = assumed(1.5)

    # Steps of gain within a day
    #: `level_jump_db` is multiplied by this for a step.
    step_jump_factor: float = assumed(1.2)
    step_uniform_share: float = assumed(0.15)
    #: A step over the scatter of the five-minute levels on its two sides.
    step_over_scatter: float = measured(2.5, "steps planted in days of IU.ANMO, IU.PTGA and others")
    #: The share of a step that the slowest octave must show.
    step_slowest_share: float = assumed(0.3)
    #: How far the level may drift in the hours on both sides of a step.
    step_drift_db: float = assumed(5.0)
    #: More is a signal that comes and goes, not a gain.
    largest_step_db: float = assumed(66.0)
    #: A band with no more than white noise of this rms may show only the digitiser.
    digitiser_rms_counts: float = assumed(3.0)

    # Co-located sensors
    #: Spectral lines with a lower squared coherence say more about noise than about gain.
    coherent: float = assumed(0.9)
    #: Two working broadbands side by side exceed 0.99 in the microseism.
    incoherent: float = assumed(0.5)
    #: How many times its scatter a gain or a delay must be beyond its limit.
    gain_sigmas: float = assumed(2.0)
    delay_sigmas: float = assumed(3.0)
    #: Two sensors with a wrong corner are this far apart at the longest period that they share.
    corner_apart_db: float = assumed(2.0)
    #: The fit of a corner leaves no more than this share of the ratio's spread.
    corner_misfit_share: float = assumed(0.25)
    #: The two horizontals of a turned sensor give the same angle, within this.
    turn_agreement_deg: float = assumed(12.0)
    #: The microseism's direction tells which sensor was turned by this much, if it is this steady.
    blame_turn_deg: float = assumed(25.0)
    turn_likeness: float = assumed(0.8)
    #: A copied component correlates in so many octaves at least so well.
    copy_correlations: tuple[tuple[int, float], ...] = assumed(((3, 0.93), (2, 0.97)))
    #: The sensor at fault moved by this share of the difference, and this many times the other.
    blame_share: float = assumed(0.6)
    blame_ratio: float = assumed(2.5)
    #: The cosine between today's and the usual phases to the other components, kept or reversed.
    phase_likeness: float = assumed(0.3)


THRESHOLDS = HealthThresholds()
