"""When a channel's calibration is overdue: the rule of the daily run and of `overdue`."""

from dataclasses import dataclass
from datetime import date

from metrology.health.measurement import CalibrationState
from metrology.health.thresholds import Limits


@dataclass(frozen=True)
class Lateness:
    """`since` is the last approved calibration or else the installation; None if undated."""

    since: date | None
    age_days: int | None
    interval_days: int

    @property
    def days_overdue(self) -> int | None:
        return None if self.age_days is None else self.age_days - self.interval_days


def lateness(state: CalibrationState, limits: Limits, day: date) -> Lateness | None:
    """None if no calibration is overdue on `day`.

    A sensor that was never calibrated is overdue only where the limits require a calibration.
    """
    interval = limits.calibration_interval_days
    if not interval or not (state.last_approved or limits.calibration_required):
        return None
    if (since := state.last_approved or state.installed) is None:
        return Lateness(None, None, interval)
    age = (day - since).days
    return Lateness(since, age, interval) if age > interval else None
