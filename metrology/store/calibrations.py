"""Storing and loading calibrations."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from metrology.core.blob import Blob
from metrology.core.ids import ChannelId
from metrology.inventory.events import Calibration, Marks, Measured
from metrology.inventory.nesting import group_by
from metrology.response.measurement import Measurement
from metrology.response.stage import Stage
from metrology.store import channels, responses, rows
from metrology.store.changes import Change
from metrology.store.tables.calibrations import (
    calibration,
    calibration_record,
    decision,
    measurement,
    record,
)
from metrology.store.tables.registry import change as change_table
from metrology.store.tables.registry import channel, instrument

_BULKY = ("settings", "covariance", "details")
_MEASURED = ("part", "position", "frequency_hz", "amplitude", "polarity")


def add_calibration(
    change: Change,
    values: rows.Values,
    measured: Sequence[tuple[Measured, Stage | None]],
    records: Mapping[str, Blob],
) -> int:
    """Store a proposal. A measurement of roots comes with the stage that holds them."""
    connection = change.connection
    [number] = rows.insert(connection, calibration, [{**values, "change_id": change.id}])
    stage_ids = responses.save_stages(connection, (stage for _, stage in measured if stage))
    parts = [
        {
            **{name: getattr(item.measurement, name) for name in _MEASURED},
            "calibration_id": number,
            "units": item.units,
            "stage_id": stage_ids[responses.digest(stage)] if stage else None,
        }
        for item, stage in measured
    ]
    rows.insert(connection, measurement, parts)
    for role, blob in records.items():
        sha256 = blob.sha256
        if not connection.scalar(sa.select(record.c.sha256).where(record.c.sha256 == sha256)):
            connection.execute(record.insert(), {"sha256": sha256, "content": blob.content})
        link = {"calibration_id": number, "role": role, "name": blob.name, "sha256": sha256}
        connection.execute(calibration_record.insert(), link)
    change.add(decision, [{"calibration_id": number, "status": "proposed", "valid_from": None}])
    return number


def decide(change: Change, row: Any, status: str, valid_from: datetime | None) -> None:
    change.close(decision, [row.decision_id])
    change.add(decision, [{"calibration_id": row.id, "status": status, "valid_from": valid_from}])


def find(
    connection: sa.Connection,
    moment: rows.Moment = None,
    details: bool = False,
    **among: Iterable[Any] | None,
) -> list[Any]:
    """Calibrations with their decisions, oldest record first.

    Each keyword is a column, such as id, channel_id, instrument_id, status or kind, and gives the
    values wanted in it. Only the first may have very many.
    """
    query = _select(moment, details)
    columns = {**dict(calibration.c.items()), "status": decision.c.status}
    filters = [
        (columns[name], list(wanted)) for name, wanted in among.items() if wanted is not None
    ]
    for column, wanted in filters[1:]:
        query = query.where(column.in_(wanted))
    found = rows.where_in(connection, query, *filters[0]) if filters else connection.execute(query)
    return sorted(found, key=lambda row: (row.time, row.id))


def record_links(connection: sa.Connection, ids: Iterable[int]) -> dict[int, list[Any]]:
    query = sa.select(calibration_record).order_by(calibration_record.c.role)
    found = rows.where_in(connection, query, calibration_record.c.calibration_id, ids)
    return group_by(found, lambda row: int(row.calibration_id))


def load_records(connection: sa.Connection, number: int) -> dict[str, Blob]:
    query = sa.select(calibration_record, record.c.content).join(record)
    found = connection.execute(query.where(calibration_record.c.calibration_id == number))
    return {row.role: Blob(row.name, row.content) for row in found}


def load_measured(connection: sa.Connection, ids: Iterable[int]) -> dict[int, list[Measured]]:
    query = sa.select(measurement).order_by(measurement.c.id)
    found = list(rows.where_in(connection, query, measurement.c.calibration_id, ids))
    stages = responses.load_stages(connection, (row.stage_id for row in found if row.stage_id))
    loaded: dict[int, list[Measured]] = {}
    for row in found:
        roots = stages[row.stage_id].analogue_roots if row.stage_id else None
        item = Measurement(roots=roots, **{name: getattr(row, name) for name in _MEASURED})
        loaded.setdefault(row.calibration_id, []).append(Measured(item, row.units))
    return loaded


def calibrated_instruments(connection: sa.Connection, instrument_ids: Iterable[int]) -> set[int]:
    """Those of the instruments that have any calibration, in force or not."""
    column = calibration.c.instrument_id
    found = rows.where_in(connection, sa.select(column).distinct(), column, instrument_ids)
    return {row.instrument_id for row in found}


def load_approved(
    connection: sa.Connection, ids: Iterable[ChannelId], instrument_ids: Iterable[int]
) -> list[Calibration]:
    """The approved calibrations made on the channels, or of the instruments anywhere."""
    numbers = channels.numbers(connection, ids).values()
    made_here = find(connection, channel_id=numbers, status=["approved"])
    brought = find(connection, instrument_id=instrument_ids, status=["approved"])
    found = {row.id: row for row in made_here + brought}
    measured = load_measured(connection, found)
    return [
        Calibration(
            row.id,
            row.decided_in,
            channels.id_of(row),
            row.time,
            row.valid_from,
            Marks(row.sensor_mark, row.logger_mark),
            row.identity,
            tuple(measured.get(row.id, ())),
        )
        for row in found.values()
    ]


def _select(moment: rows.Moment, details: bool) -> Any:
    proposal, verdict = change_table.alias("proposal"), change_table.alias("verdict")
    return (
        sa.select(
            *(column for column in calibration.c if details or column.name not in _BULKY),
            *channels.CODES,
            *(instrument.c[name] for name in ("identity", "manufacturer", "model", "serial")),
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
        .select_from(calibration)
        .join(channel, calibration.c.channel_id == channel.c.id)
        .join(decision, decision.c.calibration_id == calibration.c.id)
        .join(proposal, proposal.c.id == calibration.c.change_id)
        .join(verdict, verdict.c.id == decision.c.known_from)
        .outerjoin(instrument, calibration.c.instrument_id == instrument.c.id)
        .where(rows.known(decision, moment))
    )
