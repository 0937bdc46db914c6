"""Which station epoch a channel belongs under, and which network epoch a station."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import timedelta
from typing import TypeVar

from metrology.core.time import Span
from metrology.inventory.epochs import NetworkEpoch, StationEpoch

Parent = TypeVar("Parent", NetworkEpoch, StationEpoch)
Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)


def group_by(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups: dict[Key, list[Item]] = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def parent_of(span: Span, candidates: Sequence[Parent]) -> Parent | None:
    """The candidate that shares most time with `span` or, if none shares any, the nearest."""

    def shared(candidate: Parent) -> timedelta:
        return min(span.upper, candidate.span.upper) - max(span.lower, candidate.span.lower)

    return max(candidates, key=shared, default=None)
