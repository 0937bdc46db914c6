"""The rows of the health tables, as they leave the store."""

from datetime import date, datetime
from typing import NamedTuple

from metrology.core.findings import Severity
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.health.diagnoses import Verdict
from metrology.health.kinds import SensorKind


class ChannelDayRow(NamedTuple):
    """`metadata_key` is None if the day could not be read."""

    day: date
    channel_id: int
    kind: SensorKind
    verdict: Verdict
    good_for_arrival_times: bool
    good_for_amplitudes: bool
    availability_percent: float
    gaps: int
    overlaps: int
    metadata_key: str | None
    files_key: str | None


class FindingRow(NamedTuple):
    """`since` is the incident's first day. A `cleared` row says only that the incident is over."""

    day: date
    channel_id: int
    code: str
    since: date
    cleared: bool
    severity: Severity
    message: str
    cause: str
    evidence: dict[str, int | float | str]
    #: Pairs of seconds of the day.
    spans: list[list[float]] | None
    remedy: str | None


class IncidentRow(NamedTuple):
    channel_id: int
    code: str
    since: date
    last_day: date
    days: int
    cleared_day: date | None


class NoteRow(NamedTuple):
    channel_id: int
    code: str
    day: date
    acknowledges: bool
    accepts_level: bool | None
    text: str
    author: str
    recorded_at: datetime


class StationDayRow(NamedTuple):
    """The mean availability of a station's channels, and how many had each bad verdict."""

    network: str
    station: str
    day: date
    channels: int
    availability_percent: float
    caution: int
    do_not_use: int


class StationFaultRow(NamedTuple):
    """On how many days any channel of the station had a finding of this code."""

    network: str
    station: str
    code: str
    days: int


class EpochOutline(NamedTuple):
    """Of a served epoch, only what a day's results depend on."""

    channel: ChannelId
    span: Span
    response_id: int | None
    azimuth_deg: float | None
    dip_deg: float | None
    sample_rate_hz: float | None
