"""Fits that run in the background."""

from typing import Annotated

from fastapi import APIRouter, Form, Request

from metrology.core.errors import InputError
from metrology.services.calibration.jobs import queue
from metrology.services.calibration.jobs.queue import FitJob
from metrology.services.calibration.options import FitOptions
from metrology.services.database import Signature
from metrology.services.views import Page
from metrology_api.dependencies import Db, Engineer
from metrology_api.v1.fits import Upload
from metrology_api.v1.parameters import PAGE_SIZE, Limit, Number, Offset

router = APIRouter(prefix="/fits", tags=["Calibrations"])


@router.post("", status_code=202)
def queue_fit(
    request: Request,
    database: Db,
    user: Engineer,
    form: Annotated[Upload, Form(media_type="multipart/form-data")],
) -> FitJob:
    """Like POST /calibrations, but it answers at once. Ask for the job until it has ended."""
    if not form.store:
        raise InputError("a queued fit is always stored", "to only look at one, POST /calibrations")
    files = form.files()
    signature = Signature(user.name, form.reason)
    job = queue.enqueue(database, form.kind, files, FitOptions.of(form.settings()), signature)
    request.app.state.fits.wake()
    return job


@router.get("")
def list_fits(
    database: Db, user: Engineer, offset: Offset = 0, limit: Limit = PAGE_SIZE
) -> Page[FitJob]:
    """Newest first. Jobs are for engineers, because their records may be of any station."""
    return queue.list_jobs(database, offset, limit)


@router.get("/{number}")
def get_fit_job(database: Db, user: Engineer, number: Number) -> FitJob:
    return queue.load_job(database, number)
