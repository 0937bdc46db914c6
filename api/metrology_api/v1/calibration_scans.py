"""Scanning the server's waveform archive for calibration signals."""

from datetime import date

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field

from metrology.core.ids import Pattern
from metrology.services.calibration import scanning
from metrology.services.calibration.options import FitOptions
from metrology.services.calibration.scanning import CalibrationScanResult
from metrology.services.database import Signature
from metrology_api.dependencies import Db, Engineer

router = APIRouter(tags=["Calibrations"])


class ScanRequest(BaseModel):
    """The archive is the one that METROLOGY_HEALTH_DATA names on the server."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    day: date = Field(description="The first day.")
    to: date | None = Field(None, description="The last day of a range, of up to 31 days.")
    channel: str = Field("*", max_length=200)
    store: bool = Field(True, description="Store the fits as proposals.")
    reason: str = ""
    reference_voltage_v: float | None = None
    supply_voltage_v: float | None = None
    tolerance_percent: float | None = None
    tolerance_deg: float | None = None


@router.post("/calibration-scans")
def scan_archive(database: Db, user: Engineer, body: ScanRequest) -> CalibrationScanResult:
    """Find, fit and sort the calibration signals of some days. It answers when all are done."""
    return scanning.scan_own_archive(
        database,
        body.day,
        body.to or body.day,
        Signature(user.name, body.reason) if body.store else None,
        Pattern.parse(body.channel),
        FitOptions.of_stored(body.model_dump()),
    )
