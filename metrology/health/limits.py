"""The limits that the rules judge by: defaults for each kind of channel, and a network's own."""

from dataclasses import dataclass, field, replace
from typing import Any

from metrology.core.ids import ChannelId, Pattern
from metrology.health.kinds import SensorKind


@dataclass(frozen=True, slots=True)
class Limits:
    """docs/daily-report.md says what each one means. Zero switches off the last three."""

    min_availability_percent: float = 99.0
    max_gaps: int = 10
    min_timing_quality: float = 60.0
    max_bad_clock_percent: float = 5.0
    max_spikes: int = 4
    low_hz: float = 0.05
    high_hz: float = 5.0
    below_low_model_db: float = 5.0
    above_high_model_db: float = 0.0
    colocated_m: float = 200.0
    gain_percent: float = 5.0
    clock_offset_s: float = 0.05
    component_db: float = 10.0
    neighbour_km: float = 300.0
    neighbour_db: float = 15.0
    level_jump_db: float = 2.5
    noise_change_db: float = 10.0
    calibration_required: bool = False
    muted: tuple[str, ...] = ()
    full_scale_counts: float = 0.0
    min_dynamic_range_db: float = 0.0
    calibration_interval_days: int = 365


#: Assumed: a month and a few days of grace, for the channels that give a pulse on demand.
_MONTHLY: dict[str, Any] = {"calibration_required": True, "calibration_interval_days": 35}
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
        **_MONTHLY,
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


@dataclass(frozen=True)
class Override:
    """Values for the channels that match, and are of kind `only` if that is given."""

    pattern: Pattern
    values: dict[str, Any] = field(default_factory=dict, hash=False)
    only: SensorKind | None = None
    kind: SensorKind | None = None
    ignore: bool | None = None


@dataclass(frozen=True)
class Policy:
    """Overrides in rising order of precedence."""

    overrides: tuple[Override, ...] = ()

    def ignores(self, channel: ChannelId) -> bool:
        return next((o.ignore for o in self._for(channel)[::-1] if o.ignore is not None), False)

    def kind(self, channel: ChannelId) -> SensorKind | None:
        return next((o.kind for o in self._for(channel)[::-1] if o.kind), None)

    def limits(self, channel: ChannelId, kind: SensorKind, is_sm3: bool = False) -> Limits:
        """A sensor of the SM3 family is due for calibration monthly, like an RTSS channel."""
        fitting = (o for o in self._for(channel) if o.only in (None, kind))
        given = {k: v for o in fitting for k, v in o.values.items()}
        return replace(DEFAULTS[kind], **(_MONTHLY if is_sm3 else {}) | given)

    def _for(self, channel: ChannelId) -> list[Override]:
        return [override for override in self.overrides if override.pattern.matches(channel)]
