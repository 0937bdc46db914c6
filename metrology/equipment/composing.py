"""A channel's served epochs, composed from the things that own their parts."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple

from metrology.core.errors import ConflictError, InputError
from metrology.core.ids import ChannelId
from metrology.core.time import EARLIEST, LATEST, Span
from metrology.equipment.chain import Link, SignalChain
from metrology.equipment.facts import EQUIPMENT_ROLES, Declared, EquipmentRole
from metrology.equipment.measured import Measurements
from metrology.equipment.nominal import Nominals
from metrology.equipment.position import borrowed_position, geometry_at, lending_stations
from metrology.equipment.registry import FactSource, Timelines
from metrology.equipment.timeline import Timeline
from metrology.inventory.applied import Applied
from metrology.inventory.epochs import ChannelEpoch, StationEpoch
from metrology.inventory.nesting import group_by
from metrology.response.calibrated import units_of
from metrology.response.measurement import scaled
from metrology.response.model import ROLES, Response

#: Raise it whenever the same facts would give other epochs. Version 1 wrote schema 0004.
DERIVATION = 2


@dataclass(frozen=True)
class Served:
    """A served epoch. `chain` is None for one that is served as it was declared.

    factors: what the site's wiring, corrections and measured levels multiply the chain by.
    """

    epoch: ChannelEpoch
    applied: tuple[Applied, ...] = ()
    chain: SignalChain | None = None
    factors: dict[Applied, float] = field(default_factory=dict)


class _Level(NamedTuple):
    """A channel's true amplitude, or sign, as it was at `time`."""

    valid_from: datetime
    time: datetime
    applied: Applied
    span: Span
    value: float
    frequency_hz: float | None = None
    units: str | None = None


class Composer:
    """Composes channels from one state of the registry, sharing what they have in common."""

    def __init__(self, source: FactSource) -> None:
        self.source = source
        self.timelines = Timelines(source)
        self.nominals = Nominals(self.timelines)
        self.measurements = Measurements(self.timelines, self.nominals)
        self._responses: dict[Hashable, Response | None] = {}
        self._levels: dict[Timeline, list[_Level]] = {}

    def as_declared(self, channel: ChannelId) -> list[Served]:
        """The served epochs of a channel on whose instruments nothing has been recorded."""
        stations = self.source.station_of(channel)
        served = []
        for declared in self.source.of_channel(channel).declared:
            lenders = lending_stations(declared.epoch, stations)
            for span in declared.epoch.span.cut(_moves(lenders)):
                epoch = _changed(declared.epoch, span=span)
                served.append(Served(_changed(epoch, **borrowed_position(epoch, lenders))))
        return served

    def compose(self, channel: ChannelId, since: datetime = EARLIEST) -> list[Served]:
        """The served epochs from `since` on."""
        timeline = self.timelines.of(channel)
        empty = [d.epoch for d in self.source.of_channel(channel).declared if d.epoch.span.is_empty]
        served = [Served(epoch) for epoch in empty if epoch.span.lower >= since]
        for declared in timeline.epochs:
            window = declared.epoch.span.intersection(Span.between(since, LATEST))
            if declared.epoch.id == channel and window:
                served += self._epochs(timeline, declared, window)
        return served

    def at(self, channel: ChannelId, time: datetime) -> Served | None:
        """What is served at one instant, over the span of that instant alone."""
        chain = self.chain_at(self.timelines.of(channel), time)
        return self._served(chain, Span.instant(time)) if chain else None

    def stranded(self, channel: ChannelId) -> list[Applied]:
        """The channel's entered facts that lie at a time when it does not record."""
        own, timeline = self.source.of_channel(channel), self.timelines.of(channel)
        spans = [item.epoch.span for item in own.declared]

        def exists_within(span: Span) -> bool:
            return any(map(span.overlaps, spans))

        # Another instrument may have come before the channel's first epoch after the swap.
        overtaken = [
            item.installation
            for deployments in timeline.deployments.values()
            for item in deployments
            if not item.spans
        ]
        return [
            *(
                Applied("swap", item.number)
                for item in own.installations
                if item in overtaken or not exists_within(item.span)
            ),
            *(
                Applied("datasheet", s.number)
                for s in own.sheets
                if not timeline.is_recording(s.start)
            ),
            *(Applied("setting", s.number) for s in own.settings if not exists_within(s.span)),
            *(Applied("wiring", c.number) for c in own.connections if not exists_within(c.span)),
            *(item.applied for item in own.calibrations if not timeline.is_recording(item.time)),
            *(
                pieces[0].applied
                for pieces in group_by(own.corrections, lambda item: item.number).values()
                if not any(exists_within(item.span) for item in pieces)
            ),
        ]

    def chain_at(self, timeline: Timeline, time: datetime) -> SignalChain | None:
        """None while the channel lacks a sensor or a logger."""
        if not (declared := timeline.epoch_at(time)) or not timeline.is_recording(time):
            return None
        links: dict[EquipmentRole, Link] = {}
        for role in EQUIPMENT_ROLES:
            if deployment := timeline.deployment_at(role, time):
                use = self.nominals.statements.use(deployment, time)
                nominal = self.nominals.at(use, time)
                # Equipment tables list streams that a model cannot give, such as a rate it lacks.
                by = deployment.installation
                if by and by.origin == "imported" and not nominal.stages:
                    return None
                state = self.measurements.calibrated(use, nominal, time)
                own = self.measurements.corrections(use, nominal, state, time)
                links[role] = Link(use, nominal, state, own)
        return SignalChain(timeline, declared.epoch, time, links)

    def _epochs(self, timeline: Timeline, declared: Declared, window: Span) -> list[Served]:
        """Cut wherever anything may change, and join again where nothing did."""
        lenders = lending_stations(declared.epoch, self.source.station_of(timeline.id))
        fixed, possible = self._edges(timeline, window)
        fixed.update(_moves(lenders))
        served: list[Served] = []
        for span in window.cut(fixed | possible):
            if (chain := self.chain_at(timeline, span.lower)) is None:
                continue
            try:
                new = self._served(chain, span)
            except InputError as error:
                raise ConflictError(error.message, error.remedy).at(
                    f"{timeline.id}, {span}"
                ) from None
            new = replace(new, epoch=_changed(new.epoch, **borrowed_position(new.epoch, lenders)))
            last = served[-1] if served and span.start not in fixed else None
            if (
                last
                and last.epoch.span.end == span.start
                and last.applied == new.applied
                and replace(last.epoch, span=span) == new.epoch
            ):
                whole = last.epoch.span.hull(span)
                joined = replace(last.epoch, span=whole)
                served[-1] = replace(
                    last, epoch=declared.epoch if joined == declared.epoch else joined
                )
            else:
                served.append(new)
        return served

    def _edges(self, timeline: Timeline, window: Span) -> tuple[set[datetime], set[datetime]]:
        """The times at which an epoch always ends, and those at which it may."""
        fixed: set[datetime] = set()
        possible = {level.valid_from for level in self._levels_of(timeline)}
        for fact in timeline.facts.dated:
            (fixed if fact.origin == "imported" else possible).update(
                (fact.span.lower, fact.span.upper)
            )
        for item in timeline.facts.corrections:
            possible.update(filter(None, (item.gain_until, item.sign_until)))
        rewirings = [item.span.lower for item in timeline.facts.connections]
        for deployments in timeline.deployments.values():
            for deployment in deployments:
                if (shared := deployment.span.intersection(window)) is None:
                    continue
                fixed.update((shared.lower, shared.upper))
                for use in {
                    self.nominals.statements.use(deployment, s.lower) for s in shared.cut(rewirings)
                }:
                    stated = [time for time, _ in self.nominals.history(use)]
                    possible.update(filter(shared.contains, stated + self.measurements.times(use)))
        return fixed, possible

    def _served(self, chain: SignalChain, span: Span) -> Served:
        timeline, sensor = chain.timeline, chain.links["sensor"].nominal
        model = sensor.sheet if sensor.basis == "model" else None
        geometry, located = geometry_at(timeline, chain.epoch, chain.time, model)
        factors = self._site_factors(chain)
        levels = self._level_factors(chain)
        response = self._response(chain)
        if outright := [item for item in levels if item.applied.kind == "correction"]:
            # The stated sensitivity is to be that very number, even where the stages disagree.
            has_stages = response and response.stages
            response = (
                response.rebuilt(response.stages, outright[0].frequency_hz)
                if response and has_stages
                else response
            )
        factors |= {level.applied: 1.0 for level in levels}
        for level in levels:
            factors[level.applied] *= level.value
        if (factor := math.prod(factors.values())) != 1:
            response = scaled(response or Response(), factor)
        units = {
            role: chain.links[role].use.deployment.equipment
            for role in ROLES
            if (
                chain.links[role].use.deployment.installation
                and not timeline.is_declared(chain.links[role].use.deployment, chain.time)
            )
            or getattr(chain.epoch, role) is None
        }
        links = chain.links.values()
        applied = [
            *(item for link in links for item in link.applied),
            *(
                Applied("setting", s.number)
                for s in chain.settings.values()
                if s.origin == "entered"
            ),
            *(Applied("wiring", number) for number in _rewirings(chain)),
            *(item for link in links for item in link.calibrations),
            *factors,
            *(item.applied for link in links for item, _ in link.corrections),
            *(item.applied for item in located),
        ]
        epoch = _changed(chain.epoch, span=span, response=response, **units, **geometry)
        return Served(epoch, tuple(dict.fromkeys(applied)), chain, factors)

    def _response(self, chain: SignalChain) -> Response | None:
        """Kept, because the channels of a network have few different ones."""
        declared = chain.epoch.response
        if declared or any(link.calibrated.sources for link in chain.links.values()):
            return chain.response()
        stages = tuple(
            (id(s.filter), s.gain, s.gain_frequency_hz, id(s.decimation)) for _, s in chain.stages
        )
        key = stages, chain.epoch.sample_rate_hz
        if key not in self._responses:
            self._responses[key] = chain.response()
        return self._responses[key]

    def _site_factors(self, chain: SignalChain) -> dict[Applied, float]:
        factors = {item.applied: factor for item, factor in chain.site_corrections()}
        if chain.is_reversed and (wired := chain.timeline.connection("is_reversed", chain.time)):
            factors[Applied("wiring", wired.number)] = -1.0
        for fact, factor in chain.stageless_factors():
            if self._response(chain):
                factors[fact] = factors.get(fact, 1.0) * factor
        return factors

    def _levels_of(self, timeline: Timeline) -> list[_Level]:
        """Measured levels and signs, and sensitivities given outright. The latest comes last."""
        if timeline not in self._levels:
            levels = [
                _Level(
                    item.valid_from,
                    item.time,
                    item.applied,
                    Span(item.valid_from),
                    value.value,
                    *((value.frequency_hz, value.units) if value.kind == "level" else ()),
                )
                for item in timeline.facts.calibrations
                for value in item.values
                if value.part == "channel"
            ]
            for item in timeline.facts.corrections:
                if item.sensitivity:
                    start = timeline.first_within(item.span)
                    span = Span.between(start, min(item.span.upper, item.gain_until or LATEST))
                    levels.append(
                        _Level(
                            start, start, item.applied, span, item.sensitivity, item.frequency_hz
                        )
                    )
            self._levels[timeline] = sorted(levels, key=lambda level: level[:3])
        return self._levels[timeline]

    def _level_factors(self, chain: SignalChain) -> list[_Level]:
        """The amplitude and the sign in force, each as the factor that it was when it was found.

        Whatever is recorded for a later time, such as a drifted period, then acts on top of it.
        """
        found: dict[bool, _Level] = {}
        for level in reversed(self._levels_of(chain.timeline)):
            is_sign = level.frequency_hz is None
            if is_sign in found or not level.span.contains(chain.time):
                continue
            then = self.chain_at(chain.timeline, level.time)
            if then is None or not _still_holds(then, chain, is_sign):
                continue
            response = self._response(then)
            if level.units and (response is None or level.units != units_of(response)):
                continue
            earlier = self._site_factors(then)
            for item, _ in then.site_corrections():
                # A factor entered later for the same start is a factor on this sensitivity.
                is_later = level.applied.kind == "correction" and item.number > level.applied.number
                if is_later and then.timeline.first_within(item.span) == level.time:
                    del earlier[item.applied]
            factor = math.prod(earlier.values())
            if level.frequency_hz is None:
                value = level.value * (response or Response()).polarity * math.copysign(1, factor)
            else:
                value = level.value / abs(factor * _amplitude(response, level))
            found[is_sign] = level._replace(value=value)
        return list(found.values())


def _amplitude(response: Response | None, level: _Level) -> float:
    if response is None:
        raise InputError("there is no response whose gain could be corrected", "enter one first")
    if level.applied.kind == "correction" and response.stages:
        response = response.rebuilt(response.stages, level.frequency_hz)
    return response.amplitude(level.frequency_hz or 0.0)


def _still_holds(then: SignalChain, now: SignalChain, is_sign: bool) -> bool:
    """A sign holds while the instruments and cables stay, and a level while their gains do too."""
    if then.links.keys() != now.links.keys():
        return False
    wired = (chain.timeline.connection("is_reversed", chain.time) for chain in (then, now))
    return (not is_sign or len(set(map(id, wired))) == 1) and all(
        old.use.deployment is new.use.deployment
        and old.use.element == new.use.element
        and (is_sign or old.nominal.gain_since == new.nominal.gain_since)
        for old, new in ((then.links[role], now.links[role]) for role in now.links)
    )


def _rewirings(chain: SignalChain) -> Iterator[int]:
    for name in ("component", "port", "is_reversed"):
        if (wired := chain.timeline.connection(name, chain.time)) and wired.origin == "entered":
            yield wired.number


def _moves(lenders: list[StationEpoch]) -> list[datetime]:
    """When a station that lends its coordinates has new ones."""
    if len({(item.latitude, item.longitude, item.elevation_m) for item in lenders}) < 2:
        return []
    return [item.span.lower for item in lenders[1:]]


def _changed(epoch: ChannelEpoch, **values: Any) -> ChannelEpoch:
    """The very same epoch, still verbatim, if none of the values differs."""
    new = {
        name: value
        for name, value in values.items()
        if getattr(epoch, name) is not value and getattr(epoch, name) != value
    }
    return replace(epoch, **new) if new else epoch
