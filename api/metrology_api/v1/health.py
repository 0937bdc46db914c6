"""The daily run and its results."""

from datetime import date
from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query, Response
from pydantic import BeforeValidator, Field

from metrology.core.blob import Blob
from metrology.core.ids import Pattern
from metrology.core.time import parse_day
from metrology.services.database import Signature
from metrology.services.health import (
    documents,
    evidence,
    incidents,
    noise,
    notes,
    reading,
    staleness,
    states,
)
from metrology.services.health.good_spans import GoodSpans, find_good_spans
from metrology.services.health.incidents import Incident
from metrology.services.health.reading import ChannelDayView
from metrology.services.health.report import DailyReport, daily_report
from metrology.services.health.running import RunRequest, RunResult, run_health
from metrology.services.views import Page
from metrology_api.dependencies import Db, Engineer, Reader
from metrology_api.transfer import attachment
from metrology_api.v1.parameters import PAGE_SIZE, Body, Channel, Channels, Limit, Offset, Time

router = APIRouter(prefix="/health", tags=["Health"])

Day = Annotated[date, BeforeValidator(lambda value: parse_day(str(value)))]
Start = Annotated[Day | None, Query(description="The first day.")]
End = Annotated[Day | None, Query(description="The last day; by default the last one assessed.")]
ReportDay = Annotated[Day | None, Query(description="By default the last one assessed.")]
MonthOrYear = Annotated[str, Path(description="A month, as 2024-03, or a year.", max_length=7)]
Periods = Annotated[list[float] | None, Query(max_length=12, description="Periods in seconds.")]
Evidence = Annotated[str | None, Query(description="Show the evidence for this finding.")]


class Run(Body):
    day: Day
    channel: str = Field("*", description="NET.STA.LOC.CHA with * and ?")
    clocks: bool = Field(False, description="Also follow the clocks by noise correlation.")


class NewNote(Body):
    text: str = ""
    acknowledge: bool = False
    day: Day | None = Field(None, description="Any day of the incident; by default the latest.")


class LevelAcceptance(Body):
    channel: str = Field(description="NET.STA.LOC.CHA with * and ?")
    text: str = ""
    day: Day | None = Field(None, description="A day of the incidents; by default the open ones.")


class Acknowledgement(LevelAcceptance):
    code: str = Field("*", description="The findings' code, with * and ?")


def _download(file: Blob, format: str) -> Response:
    media_type = documents.MEDIA_TYPES[format]
    return Response(file.content, headers=attachment(file.name), media_type=media_type)


def _image(png: bytes) -> Response:
    return Response(png, media_type="image/png")


@router.post("/runs")
def run_day(database: Db, user: Engineer, body: Run) -> RunResult:
    """Assess one day of the archive that METROLOGY_HEALTH_DATA names, and wait for the result."""
    request = RunRequest(
        first=body.day,
        pattern=Pattern.parse(body.channel),
        workers=1,
        author=user.name,
        clocks=body.clocks,
    )
    return run_health(database, request)


@router.get("/report")
def get_report(
    database: Db, audience: Reader, pattern: Channels, day: ReportDay = None, psd: bool = True
) -> DailyReport:
    return daily_report(database, day, pattern, psd, audience=audience)


@router.get("/report/file", response_class=Response)
def download_report(
    database: Db,
    audience: Reader,
    pattern: Channels,
    day: ReportDay = None,
    format: Literal["html", "csv", "xlsx"] = "html",
) -> Response:
    report = daily_report(database, day, pattern, with_psd=False, audience=audience)
    return _download(documents.report_file(database, report, format, audience=audience), format)


@router.get("/states")
def get_recent_states(
    database: Db, audience: Reader, pattern: Channels, start: Start = None, end: End = None
) -> states.StateTable:
    """Stations by days; by default the last 30."""
    return states.state_grid(database, start, end, pattern, audience=audience)


@router.get("/states/{period}")
def get_states(
    database: Db, audience: Reader, pattern: Channels, period: MonthOrYear
) -> states.StateTable:
    """The monthly table, or the yearly summary."""
    return states.state_table(database, period, pattern, audience=audience)


@router.get("/states/{period}/file", response_class=Response)
def download_states(
    database: Db,
    audience: Reader,
    pattern: Channels,
    period: MonthOrYear,
    format: Literal["xlsx", "csv"] = "xlsx",
) -> Response:
    table = states.state_table(database, period, pattern, audience=audience)
    return _download(states.table_file(table, format), format)


@router.get("/incidents")
def list_incidents(
    database: Db,
    audience: Reader,
    pattern: Channels,
    open_only: bool = False,
    offset: Offset = 0,
    limit: Limit = PAGE_SIZE,
) -> Page[Incident]:
    """Newest first."""
    return incidents.list_incidents(database, pattern, open_only, offset, limit, audience=audience)


@router.post("/incidents/{channel}/{code}/notes")
def add_note(database: Db, user: Engineer, channel: Channel, code: str, body: NewNote) -> Incident:
    """Annotate or acknowledge an incident."""
    signature = Signature(user.name)
    return notes.annotate(database, channel, code, body.text, signature, body.day, body.acknowledge)


@router.post("/incidents/acknowledgements")
def acknowledge_incidents(database: Db, user: Engineer, body: Acknowledgement) -> Page[Incident]:
    """Acknowledge every incident that matches."""
    pattern, signature = Pattern.parse(body.channel), Signature(user.name)
    return notes.acknowledge_all(database, pattern, body.code, body.text, signature, body.day)


@router.post("/accepted-levels")
def accept_levels(database: Db, user: Engineer, body: LevelAcceptance) -> Page[Incident]:
    """Accept a changed level as the usual one, from the next day on."""
    pattern, signature = Pattern.parse(body.channel), Signature(user.name)
    return notes.accept_level(database, pattern, body.text, signature, body.day)


@router.get("/channels/{channel}/spans")
def get_good_spans(
    database: Db,
    audience: Reader,
    channel: Channel,
    start: Time | None = None,
    end: Time | None = None,
) -> GoodSpans:
    """The spans that are good for arrival times, and for amplitudes; by default of the last day."""
    return find_good_spans(database, channel, start, end, audience=audience)


@router.get("/stale")
def list_stale_days(
    database: Db,
    audience: Reader,
    pattern: Channels,
    start: Start = None,
    end: End = None,
    offset: Offset = 0,
    limit: Limit = PAGE_SIZE,
) -> Page[staleness.StaleDay]:
    """The days that were computed with metadata that has changed since."""
    first, last = start or date.min, end or date.max
    return staleness.stale_days(database, pattern, first, last, offset, limit, audience=audience)


@router.get("/channels/{channel}/days")
def list_days(
    database: Db,
    audience: Reader,
    channel: Channel,
    start: Start = None,
    end: End = None,
    offset: Offset = 0,
    limit: Limit = PAGE_SIZE,
) -> Page[ChannelDayView]:
    """Newest first; by default the last 30."""
    return reading.channel_history(database, channel, start, end, offset, limit, audience=audience)


@router.get("/channels/{channel}/days/{day}/plot", response_class=Response)
def draw_day(
    database: Db, audience: Reader, channel: Channel, day: Day, code: Evidence = None
) -> Response:
    return _image(evidence.day_image(database, channel, day, code, audience=audience))


@router.get("/channels/{channel}/pdf")
def get_noise_pdf(
    database: Db, audience: Reader, channel: Channel, start: Start = None, end: End = None
) -> noise.NoisePdf:
    """The distribution of hourly noise; by default over the channel's last year."""
    return noise.noise_pdf(database, channel, start, end, audience=audience)


@router.get("/channels/{channel}/pdf/plot", response_class=Response)
def draw_noise_pdf(
    database: Db, audience: Reader, channel: Channel, start: Start = None, end: End = None
) -> Response:
    return _image(noise.pdf_image(get_noise_pdf(database, audience, channel, start, end)))


@router.get("/channels/{channel}/trend")
def get_noise_trend(
    database: Db,
    audience: Reader,
    channel: Channel,
    start: Start = None,
    end: End = None,
    period: Periods = None,
) -> noise.NoiseTrend:
    """The median noise from day to day; by default over the channel's last year."""
    return noise.noise_trend(database, channel, start, end, period or (), audience=audience)


@router.get("/channels/{channel}/trend/plot", response_class=Response)
def draw_noise_trend(
    database: Db,
    audience: Reader,
    channel: Channel,
    start: Start = None,
    end: End = None,
    period: Periods = None,
) -> Response:
    return _image(
        noise.trend_image(get_noise_trend(database, audience, channel, start, end, period))
    )
