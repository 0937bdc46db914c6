"""The self-noise of sensors that recorded side by side."""

from typing import Annotated

from fastapi import APIRouter, Form, UploadFile
from pydantic import BaseModel, Field

from metrology.core.ids import Pattern
from metrology.core.time import Span
from metrology.services.calibration import noise
from metrology.services.calibration.noise import SelfNoiseResult
from metrology_api.dependencies import Db, Engineer
from metrology_api.transfer import read_blob
from metrology_api.v1.parameters import Time

router = APIRouter(tags=["Calibrations"])


class HuddleUpload(BaseModel):
    """`band_hz` is a field that is sent twice: the lower frequency, then the upper."""

    record: list[UploadFile] = Field(max_length=3, description="Two or three sensors' records.")
    channel: str = Field("*", max_length=200)
    start: Time | None = None
    end: Time | None = None
    band_hz: tuple[float, float] | None = Field(None, description="The band of the rms.")


@router.post("/self-noise")
def self_noise(
    database: Db,
    user: Engineer,
    form: Annotated[HuddleUpload, Form(media_type="multipart/form-data")],
) -> SelfNoiseResult:
    """With the responses that the database has. Nothing is stored."""
    files, span = list(map(read_blob, form.record)), Span(form.start, form.end)
    return noise.self_noise(
        database, files, Pattern.parse(form.channel), span, (), form.band_hz
    ).view
