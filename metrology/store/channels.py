"""Channel ids and their row numbers."""

from collections.abc import Iterable
from typing import Any

import sqlalchemy as sa

from metrology.core.ids import ChannelId, Pattern
from metrology.store import rows
from metrology.store.tables.registry import channel, served_epoch

CODES = tuple(channel.c[name] for name in ChannelId._fields)


def id_of(row: Any) -> ChannelId:
    return ChannelId(row.network, row.station, row.location, row.channel)


def numbers(connection: sa.Connection, ids: Iterable[ChannelId]) -> dict[ChannelId, int]:
    """The row numbers of those channels that are stored."""
    wanted = set(ids)
    stations = (item.station for item in wanted)
    found = rows.where_in(connection, sa.select(channel), channel.c.station, stations)
    return {key: row.id for row in found if (key := id_of(row)) in wanted}


def save(connection: sa.Connection, ids: Iterable[ChannelId]) -> dict[ChannelId, int]:
    wanted = list(dict.fromkeys(ids))
    stored = numbers(connection, wanted)
    missing = [item for item in wanted if item not in stored]
    new = rows.insert(connection, channel, [item._asdict() for item in missing])
    return stored | dict(zip(missing, new, strict=True))


def matching(connection: sa.Connection, pattern: Pattern) -> dict[ChannelId, int]:
    """The row numbers of all the channels that fit the pattern and have ever been stored."""
    query = sa.select(channel)
    if not set(pattern.station) & set("*?"):
        query = query.where(channel.c.station == pattern.station)
    return {key: row.id for row in connection.execute(query) if pattern.matches(key := id_of(row))}


def by_number(connection: sa.Connection, wanted: Iterable[int]) -> dict[int, ChannelId]:
    found = rows.where_in(connection, sa.select(channel), channel.c.id, wanted)
    return {row.id: id_of(row) for row in found}


def rows_of(connection: sa.Connection, query: Any, ids: Iterable[ChannelId]) -> list[Any]:
    """The rows that a query, joined to the channel table, has for the channels."""
    return list(rows.where_in(connection, query, channel.c.id, numbers(connection, ids).values()))


def select_with_codes(table: sa.Table, moment: rows.Moment = None) -> Any:
    """The rows of a channel's table that are known at `moment`, each with the four codes."""
    joined = table.join(channel, table.c.channel_id == channel.c.id)
    return sa.select(table, *CODES).select_from(joined).where(rows.known(table, moment))


def changed_in(connection: sa.Connection, changes: Iterable[int]) -> dict[int, set[ChannelId]]:
    """For each of the changes that altered what is served, the channels that it altered."""
    wanted = set(changes)
    changed: dict[int, set[ChannelId]] = {}
    for column in (served_epoch.c.known_from, served_epoch.c.known_to):
        query = (
            sa.select(column.label("change"), *CODES).join_from(served_epoch, channel).distinct()
        )
        for row in rows.where_in(connection, query, column, wanted):
            changed.setdefault(row.change, set()).add(id_of(row))
    return changed


def changes_of(connection: sa.Connection, ids: Iterable[ChannelId]) -> set[int]:
    """The changes that have altered what is served for the channels."""
    edges = served_epoch.c.known_from, served_epoch.c.known_to
    found = rows_of(connection, sa.select(*edges).join_from(served_epoch, channel), ids)
    return {number for row in found for number in row if number is not None}


def in_service(connection: sa.Connection) -> list[ChannelId]:
    """The channels that have any served epoch now."""
    query = sa.select(*CODES).join_from(served_epoch, channel).where(rows.known(served_epoch))
    return sorted(map(id_of, connection.execute(query.distinct())))
