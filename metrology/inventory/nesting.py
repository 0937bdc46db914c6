"""Which station epochs a channel belongs under, and which network epochs a station."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import timedelta
from functools import reduce
from itertools import pairwise
from typing import Protocol, Self, TypeVar

from metrology.core.time import Span
from metrology.inventory.epochs import Inventory, NetworkEpoch, StationEpoch


class Node(Protocol):
    """A network, station or channel epoch. `codes` runs from the network's down to its own."""

    @property
    def codes(self) -> tuple[str, ...]: ...

    @property
    def span(self) -> Span: ...

    def over(self, span: Span) -> Self:
        """The same, holding for `span`."""


N = TypeVar("N", bound=Node)
S = TypeVar("S", bound=Node)
C = TypeVar("C", bound=Node)
Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)
Tree = list[tuple[N, list[tuple[S, list[C]]]]]


def group_by(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups: dict[Key, list[Item]] = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def parent_of(span: Span, candidates: Sequence[N]) -> N | None:
    """The candidate that shares most time with `span` or, if none shares any, the nearest."""

    def shared(candidate: N) -> timedelta:
        return min(span.upper, candidate.span.upper) - max(span.lower, candidate.span.lower)

    return max(candidates, key=shared, default=None)


def pieces(span: Span, parents: Sequence[Node]) -> list[Span]:
    """`span`, cut wherever it passes from one epoch of its parent into the next."""
    shared = [parent.span for parent in parents if parent.span.overlaps(span)]
    if len(shared) < 2 or any(parent.covers(span) for parent in shared):
        return [span]
    starts = sorted({parent.lower for parent in shared})[1:]
    edges = [span.lower, *(start for start in starts if start > span.lower), span.upper]
    return [Span.between(lower, upper) for lower, upper in pairwise(edges)]


def nest(networks: Sequence[N], stations: Sequence[S], channels: Sequence[C]) -> Tree[N, S, C]:
    """Networks with their stations with their channels, in the order given.

    Programs look for a channel only under the station epoch that holds at the time. So an epoch
    that runs through several of its parent's is cut, and each piece goes under its own.
    """
    below_network = _adopt(networks, stations, 1)
    below_station = _adopt([s for own in below_network.values() for s in own], channels, 2)
    return [
        (network, [(station, below_station[id(station)]) for station in below_network[id(network)]])
        for network in networks
    ]


def with_implied_parents(inventory: Inventory) -> Inventory:
    """The inventory with an inferred station or network for whatever has none."""
    stations = inventory.stations + [
        StationEpoch(
            codes[0],
            codes[1],
            _hull(orphans),
            orphans[-1].latitude,
            orphans[-1].longitude,
            orphans[-1].elevation_m,
            inferred=True,
        )
        for codes, orphans in _orphans(inventory.stations, inventory.channels, 2).items()
    ]
    networks = inventory.networks + [
        NetworkEpoch(codes[0], _hull(orphans), inferred=True)
        for codes, orphans in _orphans(inventory.networks, stations, 1).items()
    ]
    return Inventory(networks, stations, inventory.channels, inventory.findings)


def _adopt(parents: Sequence[N], children: Sequence[C], depth: int) -> dict[int, list[C]]:
    candidates = group_by(parents, lambda parent: parent.codes)
    adopted: dict[int, list[C]] = defaultdict(list)
    for child in children:
        own = candidates.get(child.codes[:depth], [])
        spans = pieces(child.span, own) if own[1:] else []
        for piece in map(child.over, spans) if spans[1:] else [child]:
            adopted[id(parent_of(piece.span, own))].append(piece)
    return adopted


def _orphans(
    parents: Sequence[N], children: Sequence[C], depth: int
) -> dict[tuple[str, ...], list[C]]:
    known = {parent.codes for parent in parents}
    orphans = (child for child in children if child.codes[:depth] not in known)
    return group_by(orphans, lambda child: child.codes[:depth])


def _hull(nodes: Iterable[Node]) -> Span:
    return reduce(Span.hull, (node.span for node in nodes))
