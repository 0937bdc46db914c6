"""Storing and loading the facts of `metrology.equipment.facts`."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from functools import cache
from typing import Any, TypeVar

import sqlalchemy as sa

from metrology.core.ids import ChannelId
from metrology.core.time import EARLIEST, Span
from metrology.equipment import facts
from metrology.inventory.epochs import GEOMETRY
from metrology.inventory.nesting import group_by
from metrology.store import channels, responses, rows
from metrology.store.changes import Change
from metrology.store.epochs import equipment_of, equipment_values
from metrology.store.tables import equipment as tables
from metrology.store.tables.registry import channel as channel_table

F = TypeVar("F", bound=facts.Fact)

TABLES: dict[type[facts.Fact], sa.Table] = {
    facts.Installation: tables.stated_installation,
    facts.DataSheet: tables.data_sheet,
    facts.Connection: tables.connection,
    facts.Setting: tables.setting,
    facts.Correction: tables.correction,
    facts.Division: tables.division,
    facts.BenchCalibration: tables.bench_calibration,
    facts.ModelSpelling: tables.model,
    facts.Whereabouts: tables.whereabouts,
}
#: The kinds of fact that can name a channel.
OF_CHANNELS = [kind for kind, table in TABLES.items() if "channel_id" in table.c]
#: Those that can name only an instrument or a model.
OFF_CHANNELS: list[type[facts.Fact]] = [
    facts.DataSheet,
    *(kind for kind in TABLES if kind not in OF_CHANNELS),
]


def add(change: Change, new: Iterable[facts.Fact]) -> None:
    """A data sheet's response must have been rendered."""
    for kind, own in group_by(new, type).items():
        table = TABLES[kind]
        plain = _plain(kind)
        values = [{name: getattr(fact, name) for name in plain} for fact in own]
        named = [getattr(fact, "channel", None) for fact in own]
        numbers = channels.save(change.connection, filter(None, named))
        for row, fact, channel in zip(values, own, named, strict=True):
            row |= {"channel_id": channel and numbers[channel]} if "channel_id" in table.c else {}
            row |= rows.span_values(vars(fact)["span"]) if "start_time" in table.c else {}
            row |= equipment_values(vars(fact)["equipment"]) if "serial" in table.c else {}
            if isinstance(fact, facts.Correction):
                row |= {name: fact.geometry.get(name) for name in GEOMETRY}
        if kind is facts.DataSheet:
            ids = responses.save_responses(change.connection, [vars(f)["response"] for f in own])
            values = [{**row, "response_id": id} for row, id in zip(values, ids, strict=True)]
        change.add(table, values)


def close(change: Change, old: Iterable[facts.Fact]) -> None:
    for kind, own in group_by(old, type).items():
        change.close(TABLES[kind], [fact.row for fact in own])


def on_channels(
    connection: sa.Connection,
    kind: type[F],
    numbers: dict[ChannelId, int],
    moment: rows.Moment = None,
) -> list[F]:
    """The facts of the channels with those row numbers, in time order."""
    table = TABLES[kind]
    query = _known(table) if moment is None else sa.select(table).where(rows.known(table, moment))
    found = rows.where_in(connection, query, table.c.channel_id, numbers.values())
    return _facts(connection, kind, list(found), {n: key for key, n in numbers.items()})


def off_channels(
    connection: sa.Connection,
    kind: type[F],
    moment: rows.Moment = None,
    ids: Iterable[int] | None = None,
    with_responses: bool = True,
) -> list[F]:
    """The facts that name no channel, in time order; or only those with the row numbers `ids`."""
    table = TABLES[kind]
    query = sa.select(table).where(rows.known(table, moment))
    if "channel_id" in table.c:
        query = query.where(table.c.channel_id.is_(None))
    found = (
        connection.execute(query)
        if ids is None
        else rows.where_in(connection, query, table.c.id, ids)
    )
    return _facts(connection, kind, list(found), {}, with_responses)


def channels_with(
    connection: sa.Connection, imported: bool, moment: rows.Moment, closed_by: int | None
) -> set[int]:
    """The row numbers of the channels with imported equipment, or else with entered facts.

    Facts that the change `closed_by` has just taken away count too.
    """
    numbers: set[int] = set()
    for kind in [facts.Installation] if imported else OF_CHANNELS:
        table = TABLES[kind]
        known = rows.known(table, moment)
        query = sa.select(table.c.channel_id).distinct().where(table.c.channel_id.is_not(None))
        query = query.where((table.c.origin == "imported") == imported)
        if kind is facts.Division:
            query = query.where(table.c.is_stated)
        numbers.update(
            connection.scalars(query.where(known | (table.c.known_to == (closed_by or 0))))
        )
    return numbers


def linked_channels(connection: sa.Connection) -> list[ChannelId]:
    """The channels that rest on another of their site: by a new sample rate, or by rewiring."""
    table = tables.connection
    linked = table.c.follows.is_not(None) | (
        table.c.component.is_not(None) & (table.c.origin != "imported")
    )
    query = channels.select_with_codes(table).where(linked)
    return [channels.id_of(row) for row in connection.execute(query)]


def installed_models(connection: sa.Connection) -> list[tuple[ChannelId, facts.EquipmentRole, str]]:
    """Each channel with the role and name of each model that has been installed on it."""
    table = tables.stated_installation
    query = sa.select(*channels.CODES, table.c.role, table.c.model).join_from(table, channel_table)
    found = connection.execute(
        query.where(rows.known(table), table.c.model.is_not(None)).distinct()
    )
    return [(channels.id_of(row), row.role, row.model) for row in found]


@cache
def _known(table: sa.Table) -> Any:
    return sa.select(table).where(rows.known(table))


def _plain(kind: type[facts.Fact]) -> list[str]:
    """The fields that are columns as they stand."""
    return [item.name for item in fields(kind) if item.name in TABLES[kind].c]


def _facts(
    connection: sa.Connection,
    kind: type[F],
    found: Sequence[Any],
    ids: dict[int, ChannelId],
    with_responses: bool = True,
) -> list[F]:
    columns, loaded = TABLES[kind].c, {}
    if found and with_responses and "response_id" in columns:
        loaded = responses.load_responses(connection, (row.response_id for row in found))
    made, plain = [], _plain(kind)
    for row in (item._asdict() for item in found):
        values = {name: row[name] for name in plain}
        if "channel_id" in row:
            values["channel"] = ids.get(row["channel_id"])
        if "start_time" in row:
            values["span"] = Span(row["start_time"], row["end_time"])
        if "serial" in row:
            values["equipment"] = equipment_of(row)
        if "response_id" in row:
            values["response"] = loaded.get(row["response_id"])
        if "summary" in row:
            values["geometry"] = {name: row[name] for name in GEOMETRY if row[name] is not None}
        start = row.get("start_time") or row.get("time") or EARLIEST
        made.append(((start, row["number"], row["id"]), kind(**values, row=row["id"])))
    return [fact for _, fact in sorted(made, key=lambda pair: pair[0])]
