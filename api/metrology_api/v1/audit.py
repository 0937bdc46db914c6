"""Audits from earthquakes and from noise. They read the archive that the server's settings name."""

from typing import Annotated

from fastapi import APIRouter, Depends, Form, Query, Response, UploadFile
from pydantic import Field

from metrology.core.ids import Pattern
from metrology.core.time import Span, parse_time
from metrology.plots.figure import render
from metrology.services.audit.clocks import DAY_S, ClocksRequest, audit_clocks, stored_clocks
from metrology.services.audit.events import audit_events, stored_audit
from metrology.services.audit.tasks import AuditSource
from metrology.services.audit.views import ClocksAudit, EventsAudit
from metrology.services.database import Signature
from metrology_api.dependencies import Db, Engineer, Reader
from metrology_api.transfer import read_blob
from metrology_api.v1.parameters import Body, Channels

router = APIRouter(prefix="/audit", tags=["Audit"])

_ARCHIVE = AuditSource(workers=1)
_PATTERN = "NET.STA.LOC.CHA with * and ?"


class ClocksRun(Body):
    start: str = Field(description="ISO 8601.")
    end: str = Field(description="ISO 8601.")
    window_s: int = DAY_S
    reference_end: str | None = Field(None, description="The clocks were right up to this time.")
    channel: str = Field("*", description=_PATTERN)


def _stored_span(
    pattern: Channels,
    start: Annotated[str | None, Query(description="ISO 8601.")] = None,
    end: Annotated[str | None, Query(description="ISO 8601.")] = None,
    window_s: Annotated[int, Query(ge=1, le=366 * DAY_S)] = DAY_S,
) -> ClocksRequest:
    span = Span(*(parse_time(text) if text else None for text in (start, end)))
    return ClocksRequest(span, window_s, pattern=pattern)


StoredSpan = Annotated[ClocksRequest, Depends(_stored_span)]


@router.post("/events")
def run_events_audit(
    database: Db,
    user: Engineer,
    events: UploadFile | None = None,
    channel: Annotated[str, Form(description=_PATTERN)] = "*",
    store: Annotated[bool, Form(description="Store the earthquakes and the proposals.")] = True,
    reason: Annotated[str, Form()] = "",
) -> EventsAudit:
    """Add the earthquakes of a QuakeML file. Without one, judge the stored ones again."""
    signature = Signature(user.name, reason) if store else None
    bulletin = read_blob(events) if events else None
    return audit_events(database, bulletin, Pattern.parse(channel), _ARCHIVE, signature).view


@router.get("/events")
def get_events_audit(database: Db, audience: Reader, pattern: Channels) -> EventsAudit:
    """What the stored earthquakes show, by today's metadata."""
    return stored_audit(database, pattern, audience=audience).view


@router.get("/events/plot", response_class=Response)
def plot_events_audit(database: Db, audience: Reader, pattern: Channels) -> Response:
    figure = stored_audit(database, pattern, audience=audience).figure()
    return Response(render(figure), media_type="image/png")


@router.post("/clocks")
def run_clocks_audit(database: Db, user: Engineer, body: ClocksRun) -> ClocksAudit:
    """Correlate the noise of this time, store it, and wait for the result."""
    request = ClocksRequest(
        Span(parse_time(body.start), parse_time(body.end)),
        body.window_s,
        parse_time(body.reference_end) if body.reference_end else None,
        Pattern.parse(body.channel),
    )
    return audit_clocks(database, request, _ARCHIVE).view


@router.get("/clocks")
def get_clocks(database: Db, audience: Reader, request: StoredSpan) -> ClocksAudit:
    """The stored offsets, and their findings."""
    return stored_clocks(database, request, audience=audience).view


@router.get("/clocks/plot", response_class=Response)
def plot_clocks(database: Db, audience: Reader, request: StoredSpan) -> Response:
    figure = stored_clocks(database, request, audience=audience).figure()
    return Response(render(figure), media_type="image/png")
