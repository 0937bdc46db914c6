"""Choosing epochs as fdsnws-station does."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from metrology.core.geodesy import arc_deg
from metrology.core.ids import Pattern, code_matches
from metrology.core.time import ALWAYS, Span

Level = Literal["network", "station", "channel", "response"]
CODE_NAMES = ("network", "station", "location", "channel")
ANY = ("*",)


@dataclass(frozen=True)
class Selector:
    """For each code, a list of patterns; one that starts with "-" excludes.

    An epoch matches if it holds at any instant from `start` to `end`, both included. At the
    instant of a swap only the new epoch holds.
    """

    network: tuple[str, ...] = ANY
    station: tuple[str, ...] = ANY
    location: tuple[str, ...] = ANY
    channel: tuple[str, ...] = ANY
    start: datetime | None = None
    end: datetime | None = None

    @classmethod
    def of(cls, pattern: Pattern, span: Span = ALWAYS) -> "Selector":
        """The epochs of the matching channels that overlap `span`."""
        last = span.end - datetime.resolution if span.end else None
        network, station, location, channel = ((code,) for code in pattern)
        return cls(network, station, location, channel, span.start, last)

    def matches(self, codes: Sequence[str], span: Span) -> bool:
        """`codes` may stop short at the station or the network."""
        if (self.start and span.upper <= self.start) or (self.end and span.lower > self.end):
            return False
        lists = (self.network, self.station, self.location, self.channel)
        return all(map(_in_list, lists, codes))

    def literals(self, name: str) -> tuple[str, ...] | None:
        """The codes of that kind that can match, if the list simply names them."""
        patterns: tuple[str, ...] = getattr(self, name)
        simple = not any("*" in item or "?" in item or item.startswith("-") for item in patterns)
        return patterns if simple else None


@dataclass(frozen=True)
class Edges:
    """Strict bounds on one edge of an epoch."""

    start_before: datetime | None = None
    start_after: datetime | None = None
    end_before: datetime | None = None
    end_after: datetime | None = None

    def admit(self, span: Span) -> bool:
        return (
            (self.start_before is None or span.lower < self.start_before)
            and (self.start_after is None or span.lower > self.start_after)
            and (self.end_before is None or span.upper < self.end_before)
            and (self.end_after is None or span.upper > self.end_after)
        )


@dataclass(frozen=True)
class Box:
    """Edges are included. A western edge east of the eastern one crosses the date line."""

    south: float = -90.0
    north: float = 90.0
    west: float = -180.0
    east: float = 180.0

    def contains(self, latitude: float, longitude: float) -> bool:
        sides = (longitude >= self.west, longitude <= self.east)
        inside = all(sides) if self.west <= self.east else any(sides)
        return inside and self.south <= latitude <= self.north


@dataclass(frozen=True)
class Ring:
    """Great-circle distances in degrees on a sphere, both included."""

    latitude: float = 0.0
    longitude: float = 0.0
    inner_deg: float = 0.0
    outer_deg: float = 180.0

    def contains(self, latitude: float, longitude: float) -> bool:
        distance_deg = arc_deg((self.latitude, self.longitude), (latitude, longitude))
        return self.inner_deg <= round(distance_deg, 9) <= self.outer_deg


@dataclass(frozen=True)
class Query:
    """The union of the selectors, narrowed by the rest. `area` is tested against stations."""

    selectors: tuple[Selector, ...] = (Selector(),)
    level: Level = "response"
    edges: Edges = Edges()
    area: Box | Ring | None = None
    include_restricted: bool = True
    updated_after: datetime | None = None
    as_of: datetime | None = None

    @classmethod
    def of(cls, pattern: Pattern, span: Span = ALWAYS, as_of: datetime | None = None) -> "Query":
        return cls((Selector.of(pattern, span),), as_of=as_of)

    def literal_codes(self) -> dict[str, set[str]]:
        """For those kinds of code that every selector simply names, the names."""
        codes = {}
        for name in CODE_NAMES:
            lists = [selector.literals(name) for selector in self.selectors]
            if all(items is not None for items in lists):
                codes[name] = {code for items in lists for code in items or ()}
        return codes

    @property
    def names_channels(self) -> bool:
        """Whether a station is wanted only for having certain channels."""
        narrowed = any((s.location, s.channel) != (ANY, ANY) for s in self.selectors)
        return narrowed or self.edges != Edges()

    @property
    def names_stations(self) -> bool:
        """Whether a network is wanted only for having certain stations."""
        narrowed = any(selector.station != ANY for selector in self.selectors)
        return narrowed or self.names_channels or self.area is not None


def _in_list(patterns: tuple[str, ...], code: str) -> bool:
    if patterns == ANY or patterns == (code,):
        return True
    wanted = [item for item in patterns if not item.startswith("-")] or ANY
    unwanted = (item[1:] for item in patterns if item.startswith("-"))
    return any(code_matches(item, code) for item in wanted) and not any(
        code_matches(item, code) for item in unwanted
    )
