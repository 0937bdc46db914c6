"""Which instruments a channel had at each time, by its imported epochs and its installations."""

from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any, Literal, NamedTuple

from metrology.core.ids import ChannelId
from metrology.core.seed import component_of
from metrology.core.time import Span
from metrology.equipment.division import DividedResponse, divide
from metrology.equipment.facts import (
    EQUIPMENT_ROLES,
    ChannelFacts,
    Connection,
    Declared,
    EquipmentRole,
    Installation,
)
from metrology.equipment.identity import Identities
from metrology.equipment.predecessors import with_predecessors
from metrology.inventory.epochs import Equipment
from metrology.response.stage import Stage

#: One seismometer feeds high-gain and low-gain channels, and some networks call it a geophone.
_SEISMOMETER_LETTERS = {"L": "H", "P": "H"}


def sensor_element(code: str) -> str:
    """The part of a sensor that a channel code names: its instrument letter and its component."""
    return _SEISMOMETER_LETTERS.get(code[1:2], code[1:2] or " ") + component_of(code)


@dataclass(eq=False)
class Deployment:
    """An unbroken time of one instrument in one role on one channel.

    owner: equal wherever it is the very same instrument.
    installation: what put it there; None where a declared epoch did.
    spans: the parts of `span` in which the channel exists.
    """

    channel: ChannelId
    role: EquipmentRole
    owner: Hashable
    equipment: Equipment | None
    span: Span
    installation: Installation | None = None
    previous: "Deployment | None" = None
    spans: list[Span] = field(default_factory=list)

    def overlaps(self, other: "Deployment") -> bool:
        return any(one.overlaps(another) for one in self.spans for another in other.spans)


class DeclaredStages(NamedTuple):
    """What a file says anew about the stages of a deployed instrument.

    news: it arrives with them, or they change in shape, or only in gain.
    """

    time: datetime
    deployment: Deployment
    response: DividedResponse
    news: Literal["arrival", "shape", "gain"]


class Timeline:
    """One channel's facts, after those of any channel that it follows, sorted into deployments."""

    def __init__(
        self, channel: ChannelId, load: Callable[[ChannelId], ChannelFacts], identities: Identities
    ) -> None:
        self.id, self.identities = channel, identities
        self.facts = _without_replaced(with_predecessors(load(channel), load))
        self.epochs = [item for item in self.facts.declared if not item.epoch.span.is_empty]
        self._starts = [item.epoch.span.lower for item in self.epochs]
        self.divided = [divide(item, self.facts.divisions) for item in self.epochs]
        self.declared_stages: list[DeclaredStages] = []
        self.deployments = {role: self._deployments(role) for role in EQUIPMENT_ROLES}

    def epoch_at(self, time: datetime) -> Declared | None:
        index = bisect_right(self._starts, time) - 1
        return (
            self.epochs[index]
            if index >= 0 and self.epochs[index].epoch.span.contains(time)
            else None
        )

    def first_within(self, span: Span) -> datetime:
        """When the channel first exists within `span`."""
        shared = (span.intersection(item.epoch.span) for item in self.epochs)
        return next((item.lower for item in shared if item), span.lower)

    def deployment_at(self, role: EquipmentRole, time: datetime) -> Deployment | None:
        return next((item for item in self.deployments[role] if item.span.contains(time)), None)

    def is_recording(self, time: datetime) -> bool:
        return bool(
            self.epoch_at(time)
            and self.deployment_at("sensor", time)
            and self.deployment_at("logger", time)
        )

    def file_at(self, time: datetime) -> DividedResponse:
        """The last declared epoch by `time` that is more than a continued stream."""
        index = max(bisect_right(self._starts, time) - 1, 0)
        while index and self._continues(self.epochs[index]):
            index -= 1
        return self.divided[index]

    def is_declared(self, deployment: Deployment, time: datetime) -> bool:
        """Whether the instrument is the one that the file has there."""
        named = getattr(self.file_at(time).declared.epoch, deployment.role, None)
        if deployment.installation is None:
            return True
        return deployment.owner == self.identities.key(deployment.role, named)

    def connection(self, name: str, time: datetime) -> Connection | None:
        """The latest connection in force that states `name`."""
        for item in reversed(self.facts.connections):
            if getattr(item, name) is not None and self.holds(item.span, time):
                return item
        return None

    def holds(self, span: Span, time: datetime) -> bool:
        """Whether a fact about the site holds. A channel opened after a pause starts afresh."""
        return span.contains(time) and not any(span.lower < t <= time for t in self.reopenings)

    @cached_property
    def reopenings(self) -> list[datetime]:
        return [
            later.epoch.span.lower
            for earlier, later in zip(self.epochs, self.epochs[1:], strict=False)
            if later.by_hand and earlier.epoch.span.end != later.epoch.span.start
        ]

    def component_at(self, time: datetime) -> str:
        wired = self.connection("component", time)
        return (wired and wired.component) or component_of(self.id.channel)

    def element_at(self, role: EquipmentRole, time: datetime) -> str:
        """The part of the instrument that the channel uses.

        For a sensor that is an instrument letter and a component, such as HZ. For the others it
        is the port or, if none was ever named, the location and code that it first recorded.
        """
        if role == "sensor":
            return sensor_element(self.id.channel)[0] + self.component_at(time)
        if role == "logger" and (wired := self.connection("port", time)):
            return wired.port or ""
        return self.unnamed_port(time)

    def unnamed_port(self, time: datetime) -> str:
        first = self.file_at(time).declared.epoch.id
        return f"{first.location}.{first.channel[:2]}{component_of(first.channel)}"

    def _continues(self, declared: Declared) -> bool:
        start = declared.epoch.span.start
        return not declared.has_stages and any(
            item.follows and item.span.start == start for item in self.facts.connections
        )

    def _deployments(self, role: EquipmentRole) -> list[Deployment]:
        stated = [item for item in self.facts.installations if item.role == role]
        imported = any(item.origin == "imported" for item in stated)
        # At one instant: ends, removals, the file's epoch, and last what was put in.
        events: list[tuple[datetime, int, Any]] = [
            *((item.span.upper, 0, None) for item in stated if item.span.end),
            *((i.span.lower, _rank(i), i) for i in stated),
            *((start, 2, index) for index, start in enumerate(self._starts)),
        ]
        found: list[Deployment] = []
        present: Deployment | None = None
        news: list[tuple[int, int | None, bool]] = []
        last = None
        for time, rank, event in sorted(events, key=lambda event: event[:2]):
            new = present
            if rank == 0:
                by = present and present.installation
                overtaken = by and by.origin == "imported" and by.span.upper > time
                new = present if overtaken else None
            elif rank != 2:
                new = event.equipment and self._deployed(role, time, event.equipment, event)
            elif not self._continues(self.epochs[event]) and not self._is_silent(
                role, event, imported or bool(present and present.installation)
            ):
                arrives = last is None or self._is_another(role, last, event)
                named = getattr(self.epochs[event].epoch, role, None)
                known = self.identities.key(role, named)
                if arrives and not (present and present.owner == known):
                    has_stages = role != "preamplifier" or self.divided[event].stages[role]
                    new = self._deployed(role, time, named) if has_stages else None
                news.append((event, last, arrives))
                last = event
            if new is not present:
                if present:
                    present.span = Span.between(present.span.lower, time)
                    found = found[:-1] if present.span.is_empty else found
                if new:
                    new.previous = found[-1] if found else None
                    found.append(new)
                present = new
        for item in found:
            shared = (item.span.intersection(epoch.epoch.span) for epoch in self.epochs)
            item.spans = [span for span in shared if span]
        self.declared_stages += self._declared_stages(role, found, news)
        return found

    def _deployed(
        self,
        role: EquipmentRole,
        time: datetime,
        equipment: Equipment | None,
        installation: Installation | None = None,
    ) -> Deployment:
        there = self.epoch_at(time)
        channel = installation.channel if installation else there.epoch.id if there else self.id
        # Without a serial, only the components of one stream are known to share an instrument.
        owner = self.identities.key(role, equipment) or (*channel[:3], channel[3][:2], role, time)
        return Deployment(
            self.id, role, owner, equipment, Span.between(time, Span().upper), installation
        )

    def _is_silent(self, role: EquipmentRole, index: int, is_installed: bool) -> bool:
        """An imported stream that names nothing leaves installed equipment where it is."""
        declared = self.epochs[index]
        says = getattr(declared.epoch, role, None) or self.divided[index].stages[role]
        return is_installed and not says and not declared.by_hand

    def _is_another(self, role: EquipmentRole, earlier: int, later: int) -> bool:
        """Without a serial, only an unchanged response suggests an unchanged instrument."""
        if self.epochs[later].by_hand:
            return True
        units = [getattr(self.epochs[index].epoch, role, None) for index in (earlier, later)]
        old, new = (self.identities.key(role, unit) for unit in units)
        if old or new:
            return old != new
        if len({self.identities.model(role, unit) for unit in units}) > 1:
            return True
        change = self._change(role, earlier, later)
        return change == "shape" or (change == "gain" and role == "sensor")

    def _change(
        self, role: EquipmentRole, earlier: int, later: int
    ) -> Literal["shape", "gain"] | None:
        old, new = (self.divided[index].stages[role] for index in (earlier, later))
        if not old and not new:
            responses = (self.epochs[index].epoch.response for index in (earlier, later))
            stated = {item.sensitivity if item else None for item in responses}
            whole = [self.divided[index].stages["sensor"] for index in (earlier, later)]
            return "shape" if len(stated) > 1 and not any(whole) else None
        if _filters(old) != _filters(new):
            return "shape"
        return None if [s.gain for s in old] == [s.gain for s in new] else "gain"

    def _declared_stages(
        self,
        role: EquipmentRole,
        deployments: Sequence[Deployment],
        news: Sequence[tuple[int, int | None, bool]],
    ) -> Iterator[DeclaredStages]:
        """A file that does not know of a swap still speaks of the instrument that is there."""
        for index, last, arrives in news:
            time, response = self._starts[index], self.divided[index]
            change = "shape" if last is None else self._change(role, last, index)
            there = next((item for item in deployments if item.span.contains(time)), None)
            if there is None or not (arrives or change):
                continue
            if change == "gain" and last is not None and not arrives and response.sign is None:
                # An instrument does not turn itself over, so a sign that comes later is the site's.
                earlier = self.divided[last]
                if response.is_negative(role) and (not earlier.is_negative(role) or earlier.sign):
                    response = self.divided[index] = replace(response, sign=earlier.sign or "site")
            named = getattr(response.declared.epoch, role, None)
            model = self.identities.model(role, named)
            alike = model in ("", self.identities.model(role, there.equipment))
            put_in = there.installation if there.span.lower == time else None
            if there.installation is None or there.owner == self.identities.key(role, named):
                yield DeclaredStages(
                    time, there, response, "arrival" if arrives else change or "shape"
                )
            elif put_in and (
                put_in.keeps_stages
                or (change and (alike or not arrives))
                or (model and alike and arrives)
            ):
                yield DeclaredStages(time, there, response, "arrival")
            elif change and alike and not put_in:
                yield DeclaredStages(time, there, response, change)


def _rank(installation: Installation) -> int:
    if installation.equipment is None:
        return 1
    return 3 if installation.origin in ("imported", "opened") else 4


def _filters(stages: Sequence[Stage]) -> list[object]:
    return [(stage.filter, stage.gain_frequency_hz) for stage in stages]


def _without_replaced(facts: ChannelFacts) -> ChannelFacts:
    """A file with stages replaces what was said of the same time when the channel was opened."""
    imported = [item.epoch.span for item in facts.declared if item.has_stages]

    def stands(origin: str, time: datetime) -> bool:
        return origin != "opened" or not any(span.contains(time) for span in imported)

    return replace(
        facts,
        installations=[i for i in facts.installations if stands(i.origin, i.span.lower)],
        sheets=[item for item in facts.sheets if stands(item.origin, item.start)],
    )
