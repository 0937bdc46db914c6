"""Uploading a calibration record, and waiting for its fit."""

from dataclasses import replace
from typing import Annotated, Any, get_args

from fastapi import APIRouter, Query, Response

from metrology.core.blob import Blob
from metrology.core.time import now
from metrology.services.calibration.jobs import queue
from metrology.services.calibration.jobs.queue import FitJob
from metrology.services.calibration.kinds import METHODS
from metrology.services.calibration.options import (
    CalibrationKind,
    FitOptions,
    RecordRole,
    by_role,
    numbered_files,
)
from metrology_api.pages.forms import Form
from metrology_api.pages.screens import Editing, Screen, Submitted
from metrology_api.pages.wording import link
from metrology_api.transfer import read_blob
from metrology_api.v1.parameters import LARGEST_NUMBER, Number

router = APIRouter()

#: A failed job whose files are to be used again.
Retry = Annotated[int | None, Query(ge=1, le=LARGEST_NUMBER)]

_TIMES = ("start", "end", "time")
_BAND = ("band_low_hz", "band_high_hz")
_REFRESH_S = 2


@router.get("/upload")
def upload_form(screen: Editing, retry: Retry = None) -> Response:
    job = queue.load_job(screen.database, retry) if retry else None
    return _form_page(replace(screen, form=_as_typed(job)) if job else screen, job)


@router.post("/upload")
def upload(screen: Submitted, retry: Retry = None) -> Response:
    form, database = screen.form, screen.database
    with form.attempt():
        kind: CalibrationKind = form.choice("kind", get_args(CalibrationKind))
        kept = queue.load_files(database, retry) if retry else {}
        # The form hides the files that this kind does not take, and a browser still sends them.
        wanted = ("output", "metadata", *METHODS[kind].roles)
        files = by_role({role: _sent(form, role) or numbered_files(kept, role) for role in wanted})
        if "output" not in files:
            form.mistakes.setdefault("output", "choose the record")
        options = _options(form)
        job = queue.enqueue(database, kind, files, options, screen.signature)
        screen.request.app.state.fits.wake()
        return screen.done(link("fits", job.id))
    return _form_page(screen, queue.load_job(database, retry) if retry else None)


@router.get("/fits/{number}")
def progress(screen: Editing, number: Number) -> Response:
    job = queue.load_job(screen.database, number)
    if job.calibration:
        return screen.done(link("calibrations", job.calibration))
    if job.state == "failed":
        return screen.done(link("upload", retry=job.id))
    response = screen.render(
        "fit", job=job, waited_s=int((now() - job.submitted_at).total_seconds())
    )
    response.headers["Refresh"] = str(_REFRESH_S)
    return response


def _sent(form: Form, role: RecordRole) -> list[Blob]:
    with form.about(role):
        return list(map(read_blob, form.uploads(role)))
    return []


def _form_page(screen: Screen, earlier: FitJob | None) -> Response:
    kept = earlier.files if earlier else {}
    return screen.render("forms/upload", methods=METHODS, earlier=earlier, kept=kept)


def _options(form: Form) -> FitOptions:
    given: dict[str, Any] = {}
    for name, known in FitOptions.model_fields.items():
        if name in _TIMES:
            given[name] = form.time(name)
        elif known.annotation is bool:
            given[name] = form.flag(name)
        elif "float" in str(known.annotation):
            given[name] = form.number(name)
        else:
            given[name] = form.text(name) or None
        with form.about(name):
            FitOptions.of({name: given[name]})
    has_band = any(map(form.text, _BAND))
    given["band_hz"] = [form.number(name, required=True) for name in _BAND] if has_band else None
    form.check()
    return FitOptions.of(given)


def _as_typed(job: FitJob) -> Form:
    band = dict(zip(_BAND, job.options.get("band_hz", ()), strict=False))
    values = {**job.options, **band, "kind": job.kind, "reason": job.reason}
    form = Form({name: str(value) for name, value in values.items()})
    form.refusal = job.message if job.state == "failed" else ""
    return form
