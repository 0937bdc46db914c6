"""Reading stored calibrations."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from sqlalchemy import Connection

from metrology.core.blob import Blob
from metrology.core.errors import NotFoundError
from metrology.core.findings import Finding, Quality
from metrology.core.ids import EVERYTHING, Pattern
from metrology.core.quantity import Quantity
from metrology.response.measurement import Measurement
from metrology.response.model import Response
from metrology.services.access.audience import INSIDER, Audience
from metrology.services.database import Database
from metrology.services.views import EquipmentView, Page, View, paged
from metrology.store import calibrations, channels, responses
from metrology.store.calibrations import CalibrationRow
from metrology.store.calibrations import Status as Status
from metrology.store.changes import reading

#: The states in which a calibration counts as done.
STANDING: tuple[Status, ...] = ("approved", "confirmed")
#: The kind of the corrections that `audit events` proposes. They are no calibration of a sensor.
AUDIT_KIND = "audit"


class RecordView(View):
    role: str
    name: str
    sha256: str


class CalibrationView(View):
    id: int
    channel: str
    kind: str
    #: When the record was made.
    time: datetime
    status: Status
    valid_from: datetime | None
    quality: Quality
    parameters: dict[str, Quantity]
    findings: list[Finding]
    sensor: EquipmentView
    method: str
    software: str
    records: list[RecordView]
    proposed_by: str
    proposed_at: datetime
    decided_by: str | None
    decided_at: datetime | None
    #: The reason given with the latest step.
    reason: str


@dataclass(frozen=True)
class StoredCalibration:
    """Everything that was stored. `as_left` is `as_found` with the measurements in place."""

    view: CalibrationView
    settings: dict[str, Any]
    covariance: dict[str, Any]
    details: dict[str, Any]
    measurements: tuple[Measurement, ...]
    as_found: Response | None
    as_left: Response | None


def list_calibrations(
    database: Database,
    pattern: Pattern = EVERYTHING,
    statuses: Sequence[Status] | None = None,
    as_of: datetime | None = None,
    offset: int = 0,
    limit: int | None = None,
    *,
    audience: Audience,
) -> Page[CalibrationView]:
    """Oldest record first."""
    with reading(database, as_of) as (connection, moment):
        numbers = None
        if pattern != EVERYTHING or audience != INSIDER:
            numbers = [
                n for key, n in channels.matching(connection, pattern).items() if audience.sees(key)
            ]
        found = calibrations.find(connection, moment, channel_id=numbers, status=statuses)
        shown = paged(found, offset, limit)
        return Page[CalibrationView](
            items=views_of(connection, shown), total=len(found), offset=offset
        )


def load_calibration(database: Database, number: int, *, audience: Audience) -> StoredCalibration:
    with database.read() as connection:
        return stored_calibration(connection, find_one(connection, number, audience=audience))


def stored_calibration(connection: Connection, row: CalibrationRow) -> StoredCalibration:
    loaded = responses.load_responses(connection, (row.as_found_id, row.as_left_id))
    return StoredCalibration(
        views_of(connection, [row])[0],
        row.settings,
        row.covariance,
        row.details,
        tuple(calibrations.load_measurements(connection, row.id)),
        loaded[row.as_found_id],
        loaded[row.as_left_id],
    )


def load_records(database: Database, number: int, *, audience: Audience) -> dict[str, Blob]:
    """The calibration's raw files, by role."""
    with database.read() as connection:
        find_one(connection, number, audience=audience)
        return calibrations.load_records(connection, number)


def find_one(connection: Connection, number: int, *, audience: Audience) -> CalibrationRow:
    found = calibrations.find(connection, details=True, id=[number])
    if not found or not audience.sees(channels.id_of(found[0])):
        raise unknown_calibration(number)
    return found[0]


def unknown_calibration(number: int) -> NotFoundError:
    return NotFoundError(f"there is no calibration {number}", "`metrology calibrations` lists them")


def views_of(connection: Connection, found: Sequence[CalibrationRow]) -> list[CalibrationView]:
    links = calibrations.record_links(connection, (row.id for row in found))
    views = []
    for row in found:
        values = {item.name: getattr(row, item.name) for item in fields(row)}
        if row.status == "proposed":
            values |= {"decided_by": None, "decided_at": None}
        values |= {
            "channel": str(channels.id_of(row)),
            "sensor": {name: values[name] for name in EquipmentView.model_fields},
            "records": [link._asdict() for link in links.get(row.id, [])],
            "parameters": {n: q for n, q in row.parameters.items() if q["value"] is not None},
            "findings": [_finding(item) for item in row.findings],
        }
        views.append(CalibrationView.model_validate(values))
    return views


def _finding(stored: dict[str, Any]) -> Finding:
    evidence = {name: value for name, value in stored["evidence"].items() if value is not None}
    return Finding(**{**stored, "evidence": evidence})
