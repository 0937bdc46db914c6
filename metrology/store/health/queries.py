"""Reading stored results. Channels are given and returned by their numbers."""

from collections.abc import Collection, Iterable, Iterator
from datetime import date
from typing import Any

import sqlalchemy as sa

from metrology.health.measurement import DayResult
from metrology.store import channels, rows
from metrology.store.changes import Change
from metrology.store.health import codec
from metrology.store.health.records import (
    ChannelDayRow,
    EpochOutline,
    FindingRow,
    IncidentRow,
    NoteRow,
    StationDayRow,
    StationFaultRow,
)
from metrology.store.tables.health import (
    health_channel,
    health_day,
    health_detail,
    health_finding,
    health_note,
    health_run,
)
from metrology.store.tables.registry import change as change_table
from metrology.store.tables.registry import served_epoch


def _among(column: sa.ColumnElement[int], numbers: Collection[int]) -> sa.ColumnElement[bool]:
    """Written into the statement, because there may be more than it can have parameters."""
    return column.in_(sa.bindparam(None, sorted(numbers), sa.Integer, literal_execute=True))


def _within(table: sa.Table, first: date, last: date, numbers: Collection[int]) -> Any:
    # For many channels the days are the better way in; "+ 0" keeps the other index out of it.
    column = table.c.channel_id + 0 if len(numbers) > 50 else table.c.channel_id
    return table.c.day.between(first, last) & _among(column, numbers)


def assessed_days(connection: sa.Connection) -> list[date]:
    return list(connection.scalars(sa.select(health_run.c.day).order_by(health_run.c.day)))


def _select(table: sa.Table, names: Iterable[str]) -> sa.Select[Any]:
    return sa.select(*(table.c[name] for name in names))


def day_rows(
    connection: sa.Connection, first: date, last: date, numbers: Collection[int]
) -> list[ChannelDayRow]:
    query = _select(health_day, ChannelDayRow._fields)
    found = connection.execute(query.where(_within(health_day, first, last, numbers)))
    return list(map(ChannelDayRow._make, found))


def finding_rows(
    connection: sa.Connection, first: date, last: date, numbers: Collection[int]
) -> list[FindingRow]:
    query = _select(health_finding, FindingRow._fields)
    found = connection.execute(query.where(_within(health_finding, first, last, numbers)))
    return list(map(FindingRow._make, found))


def measured(
    connection: sa.Connection, first: date, last: date, numbers: Collection[int], arrays: bool
) -> Iterator[DayResult]:
    detail = health_detail.c
    bulk = [detail[name] if arrays else sa.null().label(name) for name in ("envelope", "hourly_db")]
    query = sa.select(detail.measurement, *bulk).where(_within(health_detail, first, last, numbers))
    return map(codec.unpack_measured, connection.execute(query.order_by(detail.day)))


def station_days(
    connection: sa.Connection, first: date, last: date, numbers: Collection[int]
) -> list[StationDayRow]:
    """State-of-health channels are left out."""
    own, codes = health_day.c, (health_channel.c.network, health_channel.c.station)
    counts = (sa.func.count(sa.case((own.verdict == v, 1))) for v in ("caution", "do_not_use"))
    query = (
        sa.select(*codes, own.day, sa.func.count(), sa.func.avg(own.availability_percent), *counts)
        .join_from(health_day, health_channel)
        .where(_within(health_day, first, last, numbers), own.kind != "auxiliary")
        .group_by(own.day, *codes)
    )
    return list(map(StationDayRow._make, connection.execute(query).all()))


def station_faults(
    connection: sa.Connection, first: date, last: date, numbers: Collection[int]
) -> list[StationFaultRow]:
    own, codes = health_finding.c, (health_channel.c.network, health_channel.c.station)
    query = (
        sa.select(*codes, own.code, sa.func.count(own.day.distinct()))
        .join_from(health_finding, health_channel)
        .where(_within(health_finding, first, last, numbers), own.severity != "info")
        .group_by(*codes, own.code)
    )
    return list(map(StationFaultRow._make, connection.execute(query)))


def incident_rows(
    connection: sa.Connection, numbers: Collection[int], codes: Iterable[str]
) -> list[IncidentRow]:
    own = health_finding.c
    seen = sa.case((~own.cleared, own.day))
    query = (
        sa.select(
            own.channel_id,
            own.code,
            own.since,
            sa.func.max(seen).label("last_day"),
            sa.func.count(seen).label("days"),
            sa.func.max(sa.case((own.cleared, own.day))).label("cleared_day"),
        )
        .where(_among(own.channel_id, numbers), own.code.in_(list(codes)))
        .group_by(own.channel_id, own.code, own.since)
    )
    return [IncidentRow._make(row) for row in connection.execute(query) if row.last_day]


def findings_at(
    connection: sa.Connection, keys: Iterable[tuple[date, int]]
) -> Iterator[FindingRow]:
    """The findings of those days and channels."""
    by_day: dict[date, set[int]] = {}
    for day, number in keys:
        by_day.setdefault(day, set()).add(number)
    own = health_finding.c
    for batch in rows.batches(by_day.items(), 100):
        wanted = ((own.day == day) & _among(own.channel_id, numbers) for day, numbers in batch)
        query = _select(health_finding, FindingRow._fields).where(sa.or_(*wanted))
        yield from map(FindingRow._make, connection.execute(query).all())


def notes(connection: sa.Connection, numbers: Collection[int]) -> list[NoteRow]:
    query = (
        _select(health_note, NoteRow._fields[:-2])
        .add_columns(change_table.c.author, change_table.c.recorded_at)
        .join(change_table, change_table.c.id == health_note.c.known_from)
        .where(_among(health_note.c.channel_id, numbers), rows.known(health_note))
    )
    return list(map(NoteRow._make, connection.execute(query.order_by(health_note.c.id))))


def add_note(
    change: Change,
    number: int,
    code: str,
    day: date,
    text: str,
    acknowledges: bool,
    accepts_level: bool = False,
) -> None:
    values = {"channel_id": number, "code": code, "day": day, "text": text}
    flags = {"acknowledges": acknowledges, "accepts_level": accepts_level}
    change.add(health_note, [values | flags])


def levels_accepted(connection: sa.Connection, before: date) -> dict[int, date]:
    """For each channel, the last day before this one on which its level was accepted as usual."""
    own = health_note.c
    query = sa.select(own.channel_id, sa.func.max(own.day)).group_by(own.channel_id)
    query = query.where(own.accepts_level, own.day < before, rows.known(health_note))
    return {row[0]: row[1] for row in connection.execute(query)}


def run_author(connection: sa.Connection, day: date) -> str | None:
    query = sa.select(health_run.c.author).where(health_run.c.day == day)
    author: str | None = connection.scalar(query)
    return author


def served_outlines(connection: sa.Connection, station: str | None = None) -> list[EpochOutline]:
    names = ("start_time", "end_time", "response_id", "azimuth_deg", "dip_deg", "sample_rate_hz")
    query = channels.select_with_codes(served_epoch).with_only_columns(
        *channels.CODES, *(served_epoch.c[name] for name in names)
    )
    found = connection.execute(query.where(channels.CODES[1] == station) if station else query)
    return [EpochOutline(channels.id_of(row), rows.span_of(row), *row[-4:]) for row in found]
