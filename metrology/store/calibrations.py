"""Storing and loading calibrations."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from metrology.core.blob import Blob
from metrology.core.findings import Quality
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.equipment.facts import ApprovedCalibration
from metrology.inventory.epochs import Equipment
from metrology.inventory.nesting import group_by
from metrology.response.calibrated import MeasuredValue
from metrology.response.measurement import Measurement
from metrology.response.stage import Stage
from metrology.store import channels, responses, rows
from metrology.store.changes import Change
from metrology.store.tables.calibrations import (
    calibration,
    calibration_channel,
    calibration_instrument,
    calibration_record,
    decision,
    measured_value,
    measurement,
    record,
)
from metrology.store.tables.registry import change as change_table
from metrology.store.tables.registry import channel, instrument

#: "confirmed" is approved as a confirmation: in tolerance, with no new epoch.
Status = Literal["proposed", "approved", "confirmed", "rejected", "withdrawn"]

_BULKY = ("settings", "covariance", "details")
_MEASURED = ("part", "position", "frequency_hz", "amplitude", "polarity")
_VALUE = MeasuredValue._fields[:8]
#: A rename or a late swap overrides what a calibration was stored with.
_CHANNEL_ID = sa.func.coalesce(calibration_channel.c.channel_id, calibration.c.channel_id)
_INSTRUMENT_ID = sa.case(
    (calibration_instrument.c.id.is_(None), calibration.c.instrument_id),
    else_=calibration_instrument.c.instrument_id,
)


@dataclass(frozen=True, slots=True)
class CalibrationRow:
    """A calibration with its channel's codes, its sensor and its latest decision.

    sensor_mark: tells apart the sensors of one channel that have no serial.
    settings, covariance, details: empty unless they were asked for.
    """

    id: int
    network: str
    station: str
    location: str
    channel: str
    channel_id: int
    instrument_id: int | None
    manufacturer: str | None
    model: str | None
    serial: str | None
    sensor_mark: str
    kind: str
    time: datetime
    quality: Quality
    method: str
    software: str
    fingerprint: str
    as_found_id: int | None
    as_left_id: int | None
    parameters: dict[str, Any]
    findings: list[dict[str, Any]]
    decision_id: int
    status: Status
    valid_from: datetime | None
    proposed_by: str
    proposed_at: datetime
    decided_in: int
    decided_by: str
    decided_at: datetime
    reason: str
    settings: dict[str, Any] = field(default_factory=dict)
    covariance: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def identity(self) -> str | None:
        return Equipment(self.manufacturer, self.model, self.serial).identity


class RecordLink(NamedTuple):
    role: str
    name: str
    sha256: str


class FittedStage(NamedTuple):
    """A measurement as the fit gave it, with the units and, for roots, the stage that it is of."""

    measurement: Measurement
    units: str
    stage: Stage | None


def add_calibration(
    change: Change,
    values: rows.Values,
    fitted: Sequence[FittedStage],
    measured: Sequence[MeasuredValue],
    records: Mapping[str, Blob],
) -> int:
    """Store a proposal."""
    connection = change.connection
    [number] = rows.insert(connection, calibration, [{**values, "change_id": change.id}])
    stage_ids = responses.save_stages(connection, (item.stage for item in fitted if item.stage))
    parts = [
        {
            **{name: getattr(item.measurement, name) for name in _MEASURED},
            "calibration_id": number,
            "units": item.units,
            "stage_id": stage_ids[responses.digest(item.stage)] if item.stage else None,
        }
        for item in fitted
    ]
    rows.insert(connection, measurement, parts)
    singles = [
        {
            **dict(zip(_VALUE, value, strict=False)),
            "calibration_id": number,
            "near_real": value.near and value.near.real,
            "near_imaginary": value.near and value.near.imag,
            "errors": [[error.real, error.imag] for error in value.errors],
        }
        for value in measured
    ]
    rows.insert(connection, measured_value, singles)
    for role, blob in records.items():
        sha256 = blob.sha256
        if not connection.scalar(sa.select(record.c.sha256).where(record.c.sha256 == sha256)):
            connection.execute(record.insert(), {"sha256": sha256, "content": blob.content})
        link = {"calibration_id": number, "role": role, "name": blob.name, "sha256": sha256}
        connection.execute(calibration_record.insert(), link)
    change.add(decision, [{"calibration_id": number, "status": "proposed", "valid_from": None}])
    return number


def decide(
    change: Change, decided: Sequence[tuple[CalibrationRow, Status, datetime | None]]
) -> None:
    """Each calibration comes with its new status, and the time from which it holds."""
    change.close(decision, [row.decision_id for row, _, _ in decided])
    values = [
        {"calibration_id": row.id, "status": status, "valid_from": valid_from}
        for row, status, valid_from in decided
    ]
    change.add(decision, values)


def reassign(
    change: Change, column: Literal["channel_id", "instrument_id"], new: Mapping[int, int | None]
) -> None:
    """Give calibrations, by number, another channel or sensor than they were stored with."""
    table = calibration_channel if column == "channel_id" else calibration_instrument
    query = sa.select(table.c.id).where(rows.known(table))
    change.close(
        table, [r.id for r in rows.where_in(change.connection, query, table.c.calibration_id, new)]
    )
    change.add(table, [{"calibration_id": number, column: value} for number, value in new.items()])


def find(
    connection: sa.Connection,
    moment: rows.Moment = None,
    details: bool = False,
    during: Span | None = None,
    **among: Iterable[Any] | None,
) -> list[CalibrationRow]:
    """Calibrations with their decisions, oldest record first.

    Each keyword is a column, such as id, channel_id, instrument_id, status or kind, and gives the
    values wanted in it. Only the first may have very many.
    """
    query = _select(moment, details)
    if during:
        query = query.where(calibration.c.time >= during.lower, calibration.c.time < during.upper)
    filters = [(name, list(wanted)) for name, wanted in among.items() if wanted is not None]
    for name, wanted in filters[1:]:
        query = query.where(_among(name, wanted))
    if filters:
        batches = rows.batches(sorted(set(filters[0][1])), 250)
        found = [
            r
            for batch in batches
            for r in connection.execute(query.where(_among(filters[0][0], batch)))
        ]
    else:
        found = list(connection.execute(query))
    typed = (CalibrationRow(**row._asdict()) for row in found)
    return sorted(typed, key=lambda row: (row.time, row.id))


def record_links(connection: sa.Connection, ids: Iterable[int]) -> dict[int, list[RecordLink]]:
    query = sa.select(calibration_record).order_by(calibration_record.c.role)
    found = rows.where_in(connection, query, calibration_record.c.calibration_id, ids)
    return {
        number: [RecordLink(row.role, row.name, row.sha256) for row in own]
        for number, own in group_by(found, lambda row: int(row.calibration_id)).items()
    }


def load_records(connection: sa.Connection, number: int) -> dict[str, Blob]:
    query = sa.select(calibration_record, record.c.content).join(record)
    found = connection.execute(query.where(calibration_record.c.calibration_id == number))
    return {row.role: Blob(row.name, row.content) for row in found}


def load_measurements(connection: sa.Connection, number: int) -> list[Measurement]:
    """As the fit gave them, with the roots that it only copied."""
    query = sa.select(measurement).where(measurement.c.calibration_id == number)
    found = connection.execute(query.order_by(measurement.c.id)).all()
    stages = responses.load_stages(connection, (row.stage_id for row in found if row.stage_id))
    return [
        Measurement(
            roots=stages[row.stage_id].analogue_roots if row.stage_id else None,
            **{name: getattr(row, name) for name in _MEASURED},
        )
        for row in found
    ]


def load_values(connection: sa.Connection, ids: Iterable[int]) -> dict[int, list[MeasuredValue]]:
    """What each calibration measured. One that measured nothing that is served is left out."""
    table = measured_value.c
    named = (table[name] for name in (*_VALUE, "near_real", "near_imaginary", "errors"))
    query = sa.select(table.calibration_id, *named).order_by(table.id)
    loaded: dict[int, list[MeasuredValue]] = {}
    for number, *plain, real, imaginary, errors in rows.where_in(
        connection, query, table.calibration_id, ids
    ):
        near = None if real is None else complex(real, imaginary)
        value = MeasuredValue._make((*plain, near, tuple(complex(*pair) for pair in errors)))
        loaded.setdefault(number, []).append(value)
    return loaded


def load_approved(
    connection: sa.Connection, numbers: Mapping[ChannelId, int], moment: rows.Moment = None
) -> list[ApprovedCalibration]:
    """Those of the channels with these row numbers, by the time from which they hold."""
    ids = {number: key for key, number in numbers.items()}
    wanted = calibration.c.id, _CHANNEL_ID, calibration.c.time, decision.c.valid_from
    query = _joined(sa.select(*wanted), moment).where(decision.c.status == "approved")
    found = [
        row
        for batch in rows.batches(ids, 250)
        for row in connection.execute(query.where(_among("channel_id", batch)))
    ]
    values = load_values(connection, (row.id for row in found))
    approved = (
        ApprovedCalibration(number, ids[place], time, valid_from, tuple(values.get(number, ())))
        for number, place, time, valid_from in found
    )
    return sorted(approved, key=lambda item: (item.valid_from, item.time, item.number))


def calibrated_channels(connection: sa.Connection) -> set[int]:
    """The row numbers of the channels that have ever had a calibration, in force or not."""
    columns = calibration.c.channel_id, calibration_channel.c.channel_id
    return {n for column in columns for n in connection.scalars(sa.select(column).distinct())}


def _among(name: str, wanted: Sequence[Any]) -> sa.ColumnElement[bool]:
    if name not in ("channel_id", "instrument_id"):
        return (decision if name == "status" else calibration).c[name].in_(wanted)
    table, present = (
        (calibration_channel, _CHANNEL_ID)
        if name == "channel_id"
        else (calibration_instrument, _INSTRUMENT_ID)
    )
    # The first condition is there so that an index can be used.
    moved = sa.select(table.c.calibration_id).where(table.c[name].in_(wanted)).correlate(None)
    return (calibration.c[name].in_(wanted) | calibration.c.id.in_(moved)) & present.in_(wanted)


def _joined(query: Any, moment: rows.Moment) -> Any:
    query = query.select_from(calibration)
    for table in (decision, calibration_channel, calibration_instrument):
        own = (table.c.calibration_id == calibration.c.id) & rows.known(table, moment)
        query = query.join(table, own, isouter=table is not decision)
    return query


def _select(moment: rows.Moment, details: bool) -> Any:
    proposal, verdict = change_table.alias("proposal"), change_table.alias("verdict")
    unwanted = (
        "change_id",
        "channel_id",
        "instrument_id",
        "logger_mark",
        *(() if details else _BULKY),
    )
    query = sa.select(
        *(column for column in calibration.c if column.name not in unwanted),
        *channels.CODES,
        channel.c.id.label("channel_id"),
        instrument.c.id.label("instrument_id"),
        *(instrument.c[name] for name in ("manufacturer", "model", "serial")),
        decision.c.id.label("decision_id"),
        decision.c.status,
        decision.c.valid_from,
        proposal.c.author.label("proposed_by"),
        proposal.c.recorded_at.label("proposed_at"),
        verdict.c.id.label("decided_in"),
        verdict.c.author.label("decided_by"),
        verdict.c.recorded_at.label("decided_at"),
        verdict.c.reason,
    )
    return (
        _joined(query, moment)
        .join(channel, channel.c.id == _CHANNEL_ID)
        .join(proposal, proposal.c.id == calibration.c.change_id)
        .join(verdict, verdict.c.id == decision.c.known_from)
        .outerjoin(instrument, instrument.c.id == _INSTRUMENT_ID)
    )
