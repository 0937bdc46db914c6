"""Opening, closing and restricting stations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime

from metrology.core.errors import ConflictError, InputError, NotFoundError
from metrology.core.ids import Pattern, code_matches
from metrology.core.time import Span, format_time
from metrology.formats.metadata.stationxml.render import rendered_network, rendered_station
from metrology.inventory.epochs import POSITION, NetworkEpoch, StationEpoch
from metrology.inventory.nesting import parent_of
from metrology.services.database import Database, Signature
from metrology.services.registry import streams
from metrology.services.registry.channels import finish_closing
from metrology.services.registry.consequences import result_of
from metrology.services.registry.deriving import refresh
from metrology.services.registry.values import checked_numbers, require_code
from metrology.services.views import ChangeResult
from metrology.store import epochs
from metrology.store.changes import Change
from metrology.store.epochs import Stored
from metrology.store.tables import registry as tables


def parse_station_id(text: str) -> tuple[str, str]:
    network, dot, station = text.strip().partition(".")
    if not dot or "." in station:
        raise InputError(f"{text!r} is not a station id", "write it as NET.STA")
    require_code("network", network)
    require_code("station", station)
    return network, station


def open_station(database: Database, station: StationEpoch, signature: Signature) -> ChangeResult:
    """Its network is created, or made to start early enough, as needed."""
    parse_station_id(station.label)
    checked_numbers({name: getattr(station, name) for name in POSITION})
    if station.span.is_empty:
        raise InputError(f"{station.label} would run from {station.span}", "end it after its start")
    with signature.change(database, "open", f"station {station.label}") as change:
        stored = find_stations(change, Pattern(station.network, station.code))
        for row in stored:
            if row.span.overlaps(station.span) and not row.epoch.inferred:
                raise ConflictError(
                    f"{station.label} is already open from {row.span}",
                    "close it first, or correct it with `metrology amend`",
                )
        edit_stations(
            change,
            stored,
            lambda old: [replace(old, span=s) for s in old.span.without(station.span)],
        )
        epochs.add_stations(change, [(rendered_station(station), None)])
        cover_by_network(change, station)
        own = streams.declared(change.connection, Pattern(station.network, station.code))
        return result_of(change, refresh(change, {row.epoch.id for row in own}))


def close_station(
    database: Database, station_id: str, time: datetime, signature: Signature
) -> ChangeResult:
    """Its channels are closed with it."""
    pattern = Pattern(*parse_station_id(station_id))
    with signature.change(database, "close", f"station {station_id}") as change:
        running = [r for r in find_stations(change, pattern) if r.span.lower < time < r.span.upper]
        if not running:
            raise NotFoundError(
                f"{station_id} is not open at {format_time(time)}", "check its id and dates"
            )
        tail = Span(time, running[0].span.end)
        later = [
            r for r in streams.declared(change.connection, pattern, tail) if r.span.lower > time
        ]
        if later:
            raise ConflictError(
                f"{later[0].epoch.id} has an epoch from {later[0].span}, after {format_time(time)}",
                "close the station later",
            )
        edit_stations(change, running, lambda old: [replace(old, span=Span(old.span.start, time))])
        return finish_closing(
            change,
            [row.epoch.id for row in streams.declared(change.connection, pattern, tail)],
            time,
        )


def restrict(
    database: Database, pattern: Pattern, restricted: bool, signature: Signature
) -> ChangeResult:
    """Mark all the epochs of the matching stations, and of their channels, closed or open."""
    if (pattern.location, pattern.channel) != ("*", "*"):
        raise InputError(f"{pattern} names channels", "restrict whole stations, as NET.STA")
    action = "restrict" if restricted else "unrestrict"
    with signature.change(
        database, action, f"station {pattern.network}.{pattern.station}"
    ) as change:
        if not (stored := find_stations(change, pattern)):
            raise NotFoundError(
                f"no station {pattern.network}.{pattern.station} is known", "check the id"
            )
        edit_stations(change, stored, lambda old: [replace(old, restricted=restricted)])
        if not restricted and pattern.station == "*":
            for row in epochs.load_networks(change.connection, {}):
                if row.epoch.restricted and code_matches(pattern.network, row.epoch.code):
                    replace_network(change, row, replace(row.epoch, restricted=False))
        ids = {row.epoch.id for row in streams.declared(change.connection, pattern)}
        streams.edit_declared(change, ids, lambda old: [replace(old, restricted=restricted)])
        return result_of(change, refresh(change, ids))


def find_stations(change: Change, pattern: Pattern) -> list[Stored[StationEpoch]]:
    stored = epochs.load_stations(change.connection, {})
    return [row for row in stored if all(map(code_matches, pattern, row.codes))]


def edit_stations(
    change: Change,
    stored: Sequence[Stored[StationEpoch]],
    edit: Callable[[StationEpoch], list[StationEpoch]],
) -> None:
    """Put in each epoch's place the epochs that `edit` makes of it."""
    for row in stored:
        if (new := edit(row.epoch)) != [row.epoch]:
            change.close(tables.station_epoch, [row.id])
            epochs.add_stations(change, [(rendered_station(e), row.source_digest) for e in new])


def cover_by_network(change: Change, station: StationEpoch) -> None:
    stored = epochs.load_networks(change.connection, {"network": [station.network]})
    if (row := parent_of(station.span, stored)) is None:
        network = NetworkEpoch(station.network, Span(station.span.start), inferred=True)
        epochs.add_networks(change, [(rendered_network(network), None)])
    elif not row.span.covers(station.span):
        replace_network(change, row, replace(row.epoch, span=row.span.hull(station.span)))


def replace_network(change: Change, row: Stored[NetworkEpoch], new: NetworkEpoch) -> None:
    change.close(tables.network_epoch, [row.id])
    epochs.add_networks(change, [(rendered_network(new), row.source_digest)])
