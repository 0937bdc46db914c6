"""Stored calibrations, and the decisions about them."""

from typing import Annotated

from fastapi import APIRouter, Response
from pydantic import Field

from metrology.core.errors import NotFoundError
from metrology.services.calibration import deciding, reading
from metrology.services.calibration.deciding import DecisionResult
from metrology.services.calibration.reading import CalibrationView, Status
from metrology.services.views import Page
from metrology_api.dependencies import Config, Db, Engineer, Reader
from metrology_api.transfer import attachment
from metrology_api.v1.parameters import (
    LARGEST_NUMBER,
    PAGE_SIZE,
    AsOf,
    Channels,
    Edit,
    Limit,
    Number,
    Offset,
    Time,
)

router = APIRouter(prefix="/calibrations", tags=["Calibrations"])


class Approval(Edit):
    confirm: bool = Field(False, description="Only record that the channel is in tolerance.")
    override: bool = Field(
        False,
        description="Approve even a bad fit or, with a reason, confirm a channel out of tolerance.",
    )
    valid_from: Time | None = Field(None, description="By default, the record's time.")
    azimuth: bool = Field(False, description="Also serve the azimuth that a comparison measured.")


class BatchApproval(Approval):
    ids: list[Annotated[int, Field(ge=1, le=LARGEST_NUMBER)]] = Field(min_length=1)


@router.get("")
def list_calibrations(
    database: Db,
    audience: Reader,
    pattern: Channels,
    status: Status | None = None,
    as_of: AsOf = None,
    offset: Offset = 0,
    limit: Limit = PAGE_SIZE,
) -> Page[CalibrationView]:
    """Oldest record first."""
    statuses = [status] if status else None
    return reading.list_calibrations(
        database, pattern, statuses, as_of, offset, limit, audience=audience
    )


@router.post("/approve")
def approve_batch(
    database: Db, settings: Config, user: Engineer, body: BatchApproval
) -> DecisionResult:
    """Approve several in one change: all of them, or none."""
    signature = body.signed(user)
    return deciding.approve(
        database,
        body.ids,
        signature,
        settings,
        body.confirm,
        body.override,
        body.valid_from,
        body.azimuth,
    )


@router.get("/{number}")
def get_calibration(database: Db, audience: Reader, number: Number) -> CalibrationView:
    return reading.load_calibration(database, number, audience=audience).view


@router.get("/{number}/records/{role}", response_class=Response)
def download_record(database: Db, audience: Reader, number: Number, role: str) -> Response:
    """One of the raw files that were fitted."""
    if (record := reading.load_records(database, number, audience=audience).get(role)) is None:
        raise NotFoundError(f"calibration {number} has no record {role!r}", "see its `records`")
    return Response(
        record.content, headers=attachment(record.name), media_type="application/octet-stream"
    )


@router.post("/{number}/approve")
def approve(
    database: Db, settings: Config, user: Engineer, number: Number, body: Approval | None = None
) -> DecisionResult:
    batch = BatchApproval.model_construct(ids=[number], **dict(body or {}))
    return approve_batch(database, settings, user, batch)


@router.post("/{number}/reject")
def reject(
    database: Db, user: Engineer, number: Number, body: Edit | None = None
) -> DecisionResult:
    return deciding.reject(database, [number], (body or Edit.model_validate({})).signed(user))


@router.post("/{number}/withdraw")
def withdraw(
    database: Db, user: Engineer, number: Number, body: Edit | None = None
) -> DecisionResult:
    return deciding.withdraw(database, [number], (body or Edit.model_validate({})).signed(user))
