"""What each earthquake showed at each sensor."""

import json
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from datetime import timedelta
from typing import Any

import sqlalchemy as sa

from metrology.audit.readings import Earthquake, EventReading, NeighbourReading, SensorFrame
from metrology.audit.thresholds import AUDIT
from metrology.store import rows
from metrology.store.tables.audit import audit_reading


def audited_sensors(connection: sa.Connection) -> set[str]:
    return set(connection.scalars(sa.select(audit_reading.c.sensor).distinct()))


def load_readings(connection: sa.Connection, sensors: Iterable[str]) -> list[EventReading]:
    found = rows.where_in(connection, sa.select(audit_reading), audit_reading.c.sensor, sensors)
    return list(map(_unpacked, found))


def save_readings(connection: sa.Connection, readings: Sequence[EventReading]) -> None:
    """Each replaces that of the same earthquake, though another bulletin timed it differently."""
    own, near = audit_reading.c, timedelta(seconds=AUDIT.same_event_s)
    same = audit_reading.delete().where(
        own.sensor == sa.bindparam("name"),
        own.time.between(sa.bindparam("first"), sa.bindparam("last")),
    )
    for batch in rows.batches(readings):
        keys = [(each.sensor, each.earthquake.time) for each in batch]
        connection.execute(
            same, [{"name": s, "first": t - near, "last": t + near} for s, t in keys]
        )
    rows.insert_as_they_are(connection, audit_reading, map(_packed, readings))


def _packed(reading: EventReading) -> rows.Values:
    sensor, (time, *earthquake), *rest = astuple(reading)
    text = json.dumps([earthquake, *rest], default=lambda value: [value.real, value.imag])
    return {"sensor": sensor, "time": time, "reading": zlib.compress(text.encode())}


def _unpacked(row: Any) -> EventReading:
    source, frame, back_azimuth_deg, snr, motions, neighbours, p_wave = json.loads(
        zlib.decompress(row.reading)
    )
    return EventReading(
        row.sensor,
        Earthquake(row.time, tuple(source[0]), *source[1:]),
        _frame(*frame),
        back_azimuth_deg,
        snr,
        tuple(complex(*motion) for motion in motions),
        tuple(_neighbour(*each) for each in neighbours),
        tuple(p_wave),
    )


def _neighbour(sensor: str, frame: Any, *values: Any) -> NeighbourReading:
    fields: list[Any] = [complex(*each) if isinstance(each, list) else each for each in values]
    return NeighbourReading(sensor, _frame(*frame), *fields)


def _frame(position: Any, gain: float, phase_deg: float, azimuths_deg: Any) -> SensorFrame:
    return SensorFrame(tuple(position), gain, phase_deg, azimuths_deg and tuple(azimuths_deg))
