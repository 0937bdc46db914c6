"""Uploading a calibration record, and what follows from its fit."""

from typing import Annotated, Any

from fastapi import APIRouter, Form, Query, Response, UploadFile
from fastapi.responses import HTMLResponse
from pydantic import Field

from metrology.core.blob import Blob
from metrology.core.media import IMAGE_TYPES, ImageFormat
from metrology.services.calibration import calibrating, figures, trends
from metrology.services.calibration.calibrating import FitView
from metrology.services.calibration.certificate import certificate
from metrology.services.calibration.figures import Plot
from metrology.services.calibration.options import CalibrationKind, FitOptions, RecordRole, by_role
from metrology.services.calibration.overdue import OverdueResult, overdue
from metrology.services.calibration.trends import DriftResult
from metrology.services.database import Signature
from metrology_api.dependencies import Db, Engineer, Reader
from metrology_api.transfer import read_blob
from metrology_api.v1.parameters import Channels, Number, Time

router = APIRouter(tags=["Calibrations"])

Serial = Annotated[str | None, Query(max_length=200, description="Only this sensor.")]


class Refit(FitOptions):
    """Whatever is given replaces the stored setting."""

    store: bool = Field(True, description="Store the fit as a proposal.")
    reason: str = ""

    def settings(self) -> dict[str, Any]:
        given = self.model_fields_set & set(FitOptions.model_fields)
        return {name: getattr(self, name) for name in given}


class Upload(Refit):
    """`band_hz` is a field that is sent twice: the lower frequency, then the upper."""

    kind: CalibrationKind
    record: list[UploadFile] = Field(description="The sensor's output; some kinds take several.")
    input: list[UploadFile] = Field([], description="The recorded calibration signal.")
    electronics: UploadFile | None = Field(None, description="rtss: the voltage pulse.")
    record2: UploadFile | None = Field(None, description="reference: the other horizontal.")
    reference: list[UploadFile] = Field([], description="The reference, up to three components.")
    reference2: UploadFile | None = Field(None, description="The reference's other horizontal.")
    metadata: UploadFile | None = Field(None, description="The reference's response.")

    def files(self) -> dict[RecordRole, Blob]:
        sent: dict[RecordRole, list[UploadFile | None]] = {
            "output": [*self.record, self.record2],
            "input": [*self.input],
            "electronics": [self.electronics],
            "reference": [*self.reference, self.reference2],
            "metadata": [self.metadata],
        }
        return by_role({role: [read_blob(u) for u in own if u] for role, own in sent.items()})


@router.post("/calibrations")
def upload_record(
    database: Db, user: Engineer, form: Annotated[Upload, Form(media_type="multipart/form-data")]
) -> FitView:
    """Fit a calibration record, and store the result as a proposal."""
    files = form.files()
    signature = Signature(user.name, form.reason) if form.store else None
    options = FitOptions.of(form.settings())
    return calibrating.calibrate(database, form.kind, files, options, signature).view


@router.post("/calibrations/{number}/refit")
def refit(database: Db, user: Engineer, number: Number, body: Refit | None = None) -> FitView:
    """Fit a stored calibration's own records again."""
    body = body or Refit.model_validate({})
    signature = Signature(user.name, body.reason) if body.store else None
    return calibrating.refit(database, number, signature, body.settings()).view


@router.get("/calibrations/{number}/fit")
def get_fit(database: Db, audience: Reader, number: Number) -> FitView:
    """With the uncertainty budget, and the band on the amplitude and phase curves."""
    return calibrating.load_fit(database, number, audience=audience).view


@router.get("/calibrations/{number}/plots/{plot}", response_class=Response)
def get_plot(
    database: Db, audience: Reader, number: Number, plot: Plot, format: ImageFormat = "png"
) -> Response:
    image = figures.draw(calibrating.load_fit(database, number, audience=audience), plot, format)
    return Response(image, media_type=IMAGE_TYPES[format])


@router.get("/calibrations/{number}/certificate", response_class=HTMLResponse)
def get_certificate(database: Db, audience: Reader, number: Number) -> HTMLResponse:
    """One printable page that needs no other file."""
    return HTMLResponse(certificate(database, number, audience=audience))


@router.get("/drift")
def get_drift(
    database: Db, audience: Reader, pattern: Channels, serial: Serial = None
) -> DriftResult:
    """Each sensor's period, damping and gain over the years."""
    return trends.drift(database, pattern, serial, audience=audience)


@router.get("/drift/plot", response_class=Response)
def get_drift_plot(
    database: Db,
    audience: Reader,
    pattern: Channels,
    serial: Serial = None,
    format: ImageFormat = "png",
) -> Response:
    image = trends.draw_drift(trends.drift(database, pattern, serial, audience=audience), format)
    return Response(image, media_type=IMAGE_TYPES[format])


@router.get("/overdue")
def get_overdue(
    database: Db,
    audience: Reader,
    pattern: Channels,
    time: Annotated[Time | None, Query(description="By default, now.")] = None,
    days: Annotated[int | None, Query(ge=1, le=36_500, description="The interval.")] = None,
) -> OverdueResult:
    """The operating channels whose calibration is overdue."""
    return overdue(database, pattern, time, days, audience=audience)
