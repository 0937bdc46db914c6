"""Answering a query with a tree of stored epochs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from metrology.formats.metadata.stationxml.render import rendered_channel, rendered_station
from metrology.inventory.epochs import ChannelEpoch, Inventory, NetworkEpoch, StationEpoch
from metrology.inventory.nesting import Node, Tree, nest
from metrology.inventory.selection import Query, Selector
from metrology.services.access.audience import Audience
from metrology.store import epochs
from metrology.store.changes import moment_at
from metrology.store.epochs import E, Stored
from metrology.store.rows import Moment

StoredNetwork = Stored[NetworkEpoch]
StoredStation = Stored[StationEpoch]
StoredChannel = Stored[ChannelEpoch]
Selection = Tree[StoredNetwork, StoredStation, StoredChannel]


def select(connection: Connection, moment: Moment, query: Query, audience: Audience) -> Selection:
    """The matching epochs. Channels may be left out where the level does not ask for them."""
    codes = query.literal_codes()
    deep = query.level in ("channel", "response") or query.names_channels
    channels = epochs.load_served(connection, codes, moment) if deep or query.updated_after else []
    since = moment_at(connection, query.updated_after) if query.updated_after else None
    sieve = _Sieve(query, audience, since, _matcher(query.selectors))
    tree = nest(
        epochs.load_networks(connection, codes, moment),
        epochs.load_stations(connection, codes, moment),
        channels,
    )
    return [kept for network, below in tree if (kept := sieve.network(network, below))]


def as_inventory(connection: Connection, selection: Selection, with_stages: bool) -> Inventory:
    """The epochs as they are stored: flat lists need no cuts at their parents' dates."""
    stations = [pair for _, below in selection for pair in below]
    channels = _whole(channel for _, below in stations for channel in below)
    return Inventory(
        [network.epoch for network, _ in selection],
        [row.epoch for row in _whole(station for station, _ in stations)],
        [row.epoch for row in epochs.with_responses(connection, channels, with_stages)],
    )


def _whole(found: Iterable[Stored[E]]) -> list[Stored[E]]:
    return list({row.id: row.whole or row for row in found}.values())


def _dated(row: Stored[E], rendered: Callable[[E], E]) -> Stored[E]:
    """The row, with its own dates in its XML if it is a piece."""
    return replace(row, epoch=rendered(row.epoch)) if row.whole else row


@dataclass(frozen=True)
class _Sieve:
    """A parent is kept for its children's sake, or for its own where the query names none."""

    query: Query
    audience: Audience
    since: int | None
    matches: Callable[[Node], bool]

    def network(
        self, network: StoredNetwork, below: Sequence[tuple[StoredStation, list[StoredChannel]]]
    ) -> tuple[StoredNetwork, list[tuple[StoredStation, list[StoredChannel]]]] | None:
        if not self._visible(network):
            return None
        updated = self._updated(network)
        kept = [item for station, own in below if (item := self._station(station, own, updated))]
        alone = self.query.level == "network" or not (below or self._narrows_time())
        alone = alone and not self.query.names_stations and updated and self.matches(network)
        return (network, kept) if kept or alone else None

    def _station(
        self, station: StoredStation, below: Sequence[StoredChannel], updated: bool
    ) -> tuple[StoredStation, list[StoredChannel]] | None:
        if not self._visible(station) or not self._in_area(station.epoch):
            return None
        updated = updated or self._updated(station)
        kept = [
            _dated(channel, rendered_channel)
            for channel in below
            if self._visible(channel)
            and self.matches(channel)
            and self.query.edges.admit(channel.span)
            and (updated or self._updated(channel))
        ]
        # Asked for channels, a station without any is an answer only if it never had one.
        alone = self.query.level in ("network", "station") or not below
        alone = alone and not self.query.names_channels and updated and self.matches(station)
        return (_dated(station, rendered_station), kept) if kept or alone else None

    def _narrows_time(self) -> bool:
        return any(selector.start or selector.end for selector in self.query.selectors)

    def _visible(self, row: Stored[E]) -> bool:
        allowed = self.query.include_restricted or not row.epoch.restricted
        return allowed and self.audience.sees(row.codes)

    def _updated(self, row: Stored[E]) -> bool:
        return self.since is None or row.known_from > self.since

    def _in_area(self, station: StationEpoch) -> bool:
        if self.query.area is None:
            return True
        if station.latitude is None or station.longitude is None:
            return False
        return self.query.area.contains(station.latitude, station.longitude)


def _matcher(selectors: Sequence[Selector]) -> Callable[[Node], bool]:
    """A bulk request has thousands of rows, so they are looked up by the station they name."""
    by_station: dict[str | None, list[Selector]] = {None: []}
    for selector in dict.fromkeys(selectors):
        for code in selector.literals("station") or (None,):
            by_station.setdefault(code, []).append(selector)

    def matches(node: Node) -> bool:
        codes = node.codes
        candidates = [*by_station.get(codes[1], ()), *by_station[None]] if codes[1:] else selectors
        return any(selector.matches(codes, node.span) for selector in candidates)

    return matches
