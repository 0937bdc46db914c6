"""What the processors keep in the database: blast templates, and array checks' proposals."""

from typing import Annotated

from fastapi import APIRouter, Form, UploadFile
from pydantic import Field

from metrology.core.errors import InputError
from metrology.core.ids import Pattern
from metrology.core.time import Span, parse_time
from metrology.processing.conditioning import FrequencyBand
from metrology.services.database import Signature
from metrology.services.processing import templates
from metrology.services.processing.array_check import ArrayCheckResult, CheckRequest, check_array
from metrology.services.processing.templates import TemplateRequest, TemplateView
from metrology.services.views import Page
from metrology_api.dependencies import Db, Engineer, Reader
from metrology_api.transfer import read_blob
from metrology_api.v1.parameters import PAGE_SIZE, AsOf, Limit, Offset, Reasoned

router = APIRouter(tags=["Processors"])

Hertz = Annotated[float, Form(gt=0, le=1e6)]
TimeText = Annotated[str, Form(description="ISO 8601.")]
PatternText = Annotated[str, Form(description="NET.STA.LOC.CHA with * and ?")]


class Retirement(Reasoned):
    name: str = Field(description="The template's name.")


@router.get("/blast-templates")
def list_templates(
    database: Db, audience: Reader, as_of: AsOf = None, offset: Offset = 0, limit: Limit = PAGE_SIZE
) -> Page[TemplateView]:
    """Those in use, by quarry and name."""
    return Page[TemplateView].of(
        templates.list_templates(database, as_of, audience=audience), offset, limit
    )


@router.post("/blast-templates")
def add_template(
    database: Db,
    user: Engineer,
    records: list[UploadFile],
    name: Annotated[str, Form()],
    start: TimeText,
    length_s: Annotated[float, Form()],
    origin_time: TimeText,
    latitude: Annotated[float, Form()],
    longitude: Annotated[float, Form()],
    low_hz: Hertz,
    high_hz: Hertz,
    threshold: Annotated[float | None, Form()] = None,
    quarry: Annotated[str | None, Form()] = None,
    channel: PatternText = "*",
    reason: Annotated[str, Form()] = "",
) -> TemplateView:
    """Store a known blast's record, on one or three components, as a template."""
    request = TemplateRequest(
        name,
        parse_time(start),
        length_s,
        parse_time(origin_time),
        (latitude, longitude),
        FrequencyBand(low_hz, high_hz),
        threshold,
        quarry,
        Pattern.parse(channel),
    )
    signature = Signature(user.name, reason)
    return templates.add_template(database, map(read_blob, records), request, signature)


@router.post("/blast-templates/retire")
def retire_template(database: Db, user: Engineer, body: Retirement) -> TemplateView:
    """Stop using a template. It stays in the history."""
    return templates.retire_template(database, body.name, Signature(user.name, body.reason))


@router.post("/array-checks")
def run_array_check(
    database: Db,
    user: Engineer,
    records: list[UploadFile],
    start: TimeText,
    end: TimeText,
    low_hz: Hertz,
    high_hz: Hertz,
    channel: PatternText = "*",
    back_azimuth_deg: Annotated[float | None, Form(description="Of the wave, if known.")] = None,
    speed_km_s: Annotated[float | None, Form(description="Of the wave, if known.")] = None,
    gain_tolerance: Annotated[float | None, Form(description="A factor, like 1.25.")] = None,
    store: Annotated[bool, Form(description="Store corrections as proposals.")] = True,
    reason: Annotated[str, Form()] = "",
) -> ArrayCheckResult:
    """Compare an array's elements on a strong signal. Approve its proposals as calibrations."""
    if (back_azimuth_deg is None) != (speed_km_s is None):
        raise InputError(
            "the wave is half given", "give back_azimuth_deg and speed_km_s, or neither"
        )
    request = CheckRequest(
        Span(parse_time(start), parse_time(end)),
        FrequencyBand(low_hz, high_hz),
        Pattern.parse(channel),
        None if back_azimuth_deg is None or speed_km_s is None else (back_azimuth_deg, speed_km_s),
        gain_tolerance,
    )
    signature = Signature(user.name, reason) if store else None
    return check_array(database, map(read_blob, records), request, signature).view
