"""Storing and loading network, station and channel epochs."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache
from typing import Any, Generic, TypeVar

import sqlalchemy as sa

from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.inventory.applied import Applied
from metrology.inventory.epochs import (
    GEOMETRY,
    POSITION,
    ChannelEpoch,
    Epoch,
    Equipment,
    NetworkEpoch,
    StationEpoch,
)
from metrology.store import channels, responses, rows
from metrology.store.changes import Change
from metrology.store.tables import registry as tables
from metrology.store.tables.responses import response as response_table

E = TypeVar("E", NetworkEpoch, StationEpoch, ChannelEpoch)
#: For some of "network", "station", "location" and "channel", the only codes of interest.
Codes = Mapping[str, Iterable[str]]

_MOST_CODES = 200
_CHANNEL = (*GEOMETRY, "sample_rate_hz", "description", "restricted")
_STATION = ("network", *POSITION, "site", "restricted", "inferred")
_NETWORK = ("description", "restricted", "inferred", "header")


@dataclass(frozen=True, slots=True)
class Stored(Generic[E]):
    """An epoch with what its row adds. A channel comes without its response until asked."""

    epoch: E
    id: int
    known_from: int
    digest: str
    source_digest: str | None = None
    response_id: int | None = None
    applied: tuple[Applied, ...] = ()
    derivation: int | None = None
    #: Set on a piece that `over` has cut: the row itself.
    whole: "Stored[E] | None" = None

    def over(self, span: Span) -> "Stored[E]":
        """A piece of the epoch. Its XML still has to be rendered."""
        return replace(self, epoch=self.epoch.over(span), whole=self)

    @property
    def codes(self) -> tuple[str, ...]:
        return self.epoch.codes

    @property
    def span(self) -> Span:
        return self.epoch.span


def epoch_digest(epoch: Epoch) -> str:
    if isinstance(epoch, ChannelEpoch):
        return responses.digest(
            epoch, responses.response_digest(epoch.response) if epoch.response else ""
        )
    return responses.digest(epoch, "inferred" if epoch.inferred else "")


def load_networks(
    connection: sa.Connection, codes: Codes, moment: rows.Moment = None
) -> list[Stored[NetworkEpoch]]:
    return _sorted(
        _stored(NetworkEpoch(row["network"], _span(row), **_pick(row, _NETWORK)), row)
        for row in _rows(connection, tables.network_epoch, codes, moment)
    )


def load_stations(
    connection: sa.Connection, codes: Codes, moment: rows.Moment = None
) -> list[Stored[StationEpoch]]:
    return _sorted(
        _stored(StationEpoch(code=row["station"], span=_span(row), **_pick(row, _STATION)), row)
        for row in _rows(connection, tables.station_epoch, codes, moment)
    )


def count_stations(
    connection: sa.Connection, network: str, without: Iterable[str], moment: rows.Moment = None
) -> int:
    """How many station codes the network has ever had, other than those in `without`."""
    values = {"network": network, "without": list(without), "moment": moment}
    return int(connection.scalar(_station_count(moment is None), values))


@cache
def _station_count(present: bool) -> Any:
    table = tables.station_epoch
    return sa.select(sa.func.count(table.c.station.distinct())).where(
        rows.known(table, None if present else sa.bindparam("moment")),
        table.c.network == sa.bindparam("network"),
        table.c.station.not_in(sa.bindparam("without", expanding=True)),
    )


def load_served(
    connection: sa.Connection, codes: Codes, moment: rows.Moment = None
) -> list[Stored[ChannelEpoch]]:
    """The served epochs with those codes, and possibly others: callers do the exact matching."""
    return _sorted(map(_channel, _rows(connection, tables.served_epoch, codes, moment)))


def load_channels(
    connection: sa.Connection,
    table: sa.Table,
    ids: Iterable[ChannelId],
    moment: rows.Moment = None,
    since: datetime | None = None,
) -> list[Stored[ChannelEpoch]]:
    """The declared or served epochs of those channels, but for any that end before `since`."""
    query = channels.select_with_codes(table, moment)
    if since:
        query = query.where(table.c.end_time.is_(None) | (table.c.end_time >= since))
    return _sorted(_channel(row._asdict()) for row in channels.rows_of(connection, query, ids))


def load_declared(connection: sa.Connection, codes: Codes) -> list[Stored[ChannelEpoch]]:
    """Like `load_served`."""
    return _sorted(map(_channel, _rows(connection, tables.declared_epoch, codes, None)))


def first_declared(connection: sa.Connection, epoch: ChannelEpoch) -> int | None:
    """The change that first brought the epoch's response to its channel."""
    table = tables.declared_epoch
    wanted = responses.response_digest(epoch.response) if epoch.response else ""
    query = (
        sa.select(table.c.known_from).join(response_table).where(response_table.c.digest == wanted)
    )
    found = channels.rows_of(connection, query.join(tables.channel), [epoch.id])
    return min((row.known_from for row in found), default=None)


def derived_digests(
    connection: sa.Connection, ids: Collection[ChannelId]
) -> set[tuple[ChannelId, str]]:
    """Those of all the epochs that were ever served without having been declared."""

    def digests(table: sa.Table) -> set[tuple[ChannelId, str]]:
        query = sa.select(table.c.digest, *channels.CODES).join_from(table, tables.channel)
        return {(channels.id_of(r), r.digest) for r in channels.rows_of(connection, query, ids)}

    return digests(tables.served_epoch) - digests(tables.declared_epoch)


def restricted_codes(connection: sa.Connection) -> list[tuple[str, ...]]:
    """The codes of the networks, stations and channels that have a restricted epoch now.

    Those that had one and have since been retracted or renamed are among them, because a question
    about the past would still find them.
    """
    networks, stations, served = tables.network_epoch, tables.station_epoch, tables.served_epoch
    subjects = (
        (networks, ["network"], sa.select(networks.c.network)),
        (stations, ["network", "station"], sa.select(stations.c.network, stations.c.station)),
        (served, ["channel_id"], sa.select(*channels.CODES).join_from(served, tables.channel)),
    )
    found = []
    for table, names, query in subjects:
        other = table.alias()
        remains = sa.exists().where(
            other.c.known_to.is_(None), *(other.c[n] == table.c[n] for n in names)
        )
        hidden = query.where(table.c.restricted, rows.known(table) | ~remains)
        found += [tuple(row) for row in connection.execute(hidden.distinct())]
    return found


def with_responses(
    connection: sa.Connection, stored: Sequence[Stored[ChannelEpoch]], with_stages: bool = True
) -> list[Stored[ChannelEpoch]]:
    loaded = responses.load_responses(connection, (s.response_id for s in stored), with_stages)
    return [
        replace(s, epoch=replace(s.epoch, response=loaded[s.response_id]).as_written(s.epoch.xml))
        for s in stored
    ]


def add_networks(change: Change, epochs: Sequence[tuple[NetworkEpoch, str | None]]) -> None:
    """Each epoch comes with its source digest, as do those of the next two functions."""
    values = [
        {**_values(epoch, _NETWORK), "network": epoch.code, "source_digest": source}
        for epoch, source in epochs
    ]
    change.add(tables.network_epoch, values)


def add_stations(change: Change, epochs: Sequence[tuple[StationEpoch, str | None]]) -> None:
    values = [
        {**_values(epoch, _STATION), "station": epoch.code, "source_digest": source}
        for epoch, source in epochs
    ]
    change.add(tables.station_epoch, values)


def add_declared(change: Change, epochs: Sequence[tuple[ChannelEpoch, str | None]]) -> None:
    new = [(epoch, {"source_digest": source}) for epoch, source in epochs]
    _add_channels(change, tables.declared_epoch, new)


def add_served(
    change: Change, epochs: Sequence[tuple[ChannelEpoch, Sequence[Applied]]], derivation: int
) -> None:
    """Each epoch comes with what shaped it."""
    new = [
        (e, {"applied": list(map(str, applied)), "derivation": derivation}) for e, applied in epochs
    ]
    _add_channels(change, tables.served_epoch, new)


def equipment_values(equipment: Equipment | None, prefix: str = "") -> rows.Values:
    return {prefix + name: getattr(equipment, name, None) for name in tables.EQUIPMENT}


def equipment_of(row: Mapping[str, Any], prefix: str = "") -> Equipment | None:
    values = {name: row[prefix + name] for name in tables.EQUIPMENT}
    return Equipment(**values) if any(values.values()) else None


def _add_channels(
    change: Change, table: sa.Table, epochs: Sequence[tuple[ChannelEpoch, rows.Values]]
) -> None:
    for batch in rows.batches(epochs, 2000):
        numbers = channels.save(change.connection, (epoch.id for epoch, _ in batch))
        response_ids = responses.save_responses(change.connection, [e.response for e, _ in batch])
        values = [
            {
                **_values(epoch, _CHANNEL),
                **equipment_values(epoch.sensor, "sensor_"),
                **equipment_values(epoch.logger, "logger_"),
                "types": ",".join(epoch.types),
                "channel_id": numbers[epoch.id],
                "response_id": response_id,
                **extra,
            }
            for (epoch, extra), response_id in zip(batch, response_ids, strict=True)
        ]
        change.add(table, values)


def _values(epoch: Epoch, names: Sequence[str]) -> rows.Values:
    return {
        **{name: getattr(epoch, name) for name in names},
        **rows.span_values(epoch.span),
        "digest": epoch_digest(epoch),
        "xml": epoch.xml,
    }


def _rows(
    connection: sa.Connection, table: sa.Table, codes: Codes, moment: rows.Moment
) -> list[rows.Values]:
    distinct = {name: list(set(values)) for name, values in codes.items()}
    few = {name: values for name, values in distinct.items() if len(values) <= _MOST_CODES}
    found = connection.execute(
        _select(table, tuple(few), moment is None), {**few, "moment": moment}
    )
    names = list(found.keys())
    return [dict(zip(names, row, strict=True)) for row in found]


@cache
def _select(table: sa.Table, codes: tuple[str, ...], present: bool) -> Any:
    """Kept, because building these took half of a small FDSN request's time."""
    query = sa.select(table).where(rows.known(table, None if present else sa.bindparam("moment")))
    if "channel_id" in table.c:
        query = query.add_columns(*channels.CODES).join(tables.channel)
    columns = query.selected_columns
    wanted = (name for name in codes if name in columns)
    return query.where(*(columns[name].in_(sa.bindparam(name, expanding=True)) for name in wanted))


def _pick(row: rows.Values, names: Sequence[str]) -> rows.Values:
    return {name: row[name] for name in names}


def _span(row: rows.Values) -> Span:
    return Span(row["start_time"], row["end_time"])


def _channel(row: rows.Values) -> Stored[ChannelEpoch]:
    epoch = ChannelEpoch(
        ChannelId(row["network"], row["station"], row["location"], row["channel"]),
        _span(row),
        sensor=equipment_of(row, "sensor_"),
        logger=equipment_of(row, "logger_"),
        types=tuple(filter(None, row["types"].split(","))),
        **_pick(row, _CHANNEL),
    )
    return _stored(epoch, row)


def _stored(epoch: E, row: rows.Values) -> Stored[E]:
    return Stored(
        epoch.as_written(row["xml"]),
        row["id"],
        row["known_from"],
        row["digest"],
        row.get("source_digest"),
        row.get("response_id"),
        tuple(map(Applied.parse, row.get("applied", ()))),
        row.get("derivation"),
    )


def _sorted(stored: Iterable[Stored[E]]) -> list[Stored[E]]:
    """By codes and time, which no database's collation can alter."""
    return sorted(stored, key=lambda item: (item.codes, item.span.lower, item.span.upper, item.id))
