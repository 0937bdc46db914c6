"""What the audits return."""

from datetime import datetime

from metrology.core.findings import Finding, TimedFinding
from metrology.core.quantity import Quantity
from metrology.services.views import View


class EventErrors(View):
    """What one earthquake gave. `polarisation_error_deg` is from the sensor alone."""

    time: datetime
    back_azimuth_deg: float
    polarity: int | None
    azimuth_error_deg: float | None
    polarisation_error_deg: float | None
    gain_ratio: float | None
    clock_offset_s: float | None


class SensorAudit(View):
    """One sensor between two swaps, from `start` to `end`. Uncertainties are standard ones.

    The azimuth error is true minus stored, clockwise. The gain is true over stored. The clock
    offset is positive if the time stamps are late. `reasons` says why a value is null.
    `proposals` are the numbers to give to `approve`.
    """

    id: str
    start: datetime | None
    end: datetime | None
    azimuth_error_deg: Quantity | None
    gain_ratio: Quantity | None
    clock_offset_s: Quantity | None
    polarity: int | None
    swapped_horizontals: bool | None
    reasons: dict[str, str]
    findings: list[TimedFinding]
    proposals: list[int]
    events: list[EventErrors]


class EventsAudit(View):
    """`sensors` has each sensor's latest installation with records, and `earlier` the others.

    `findings` has those of `sensors`, and the remarks on the run.
    """

    sensors: list[SensorAudit]
    earlier: list[SensorAudit]
    findings: list[Finding]


class ClockOffset(View):
    """In seconds, positive if the time stamps are late. `reason` says why there is no value."""

    start: datetime
    end: datetime
    value: float | None
    uncertainty: float | None
    pairs: int
    reason: str | None


class StationClock(View):
    id: str
    offsets: list[ClockOffset]
    findings: list[TimedFinding]


class ClocksAudit(View):
    """`findings` has those of `stations`, and the remarks on the run."""

    window_s: int
    stations: list[StationClock]
    findings: list[Finding]
