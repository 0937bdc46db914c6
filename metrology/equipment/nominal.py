"""An instrument's nominal stages at a time: the latest statement about them.

Statements are data sheets and imported epochs, wherever the instrument was when they were made.
Before the first of them, these stand in, in this order: the instrument's own later import,
another of a logger's ports, the recorded model, the catalogue, the same model that it replaced,
and another component or sample rate of its own.
"""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from metrology.core.errors import InputError
from metrology.core.seed import component_of, same_rate
from metrology.core.time import EARLIEST, LATEST
from metrology.equipment.division import DividedResponse
from metrology.equipment.facts import DataSheet
from metrology.equipment.identity import InstrumentKey
from metrology.equipment.registry import Timelines, may_be_one
from metrology.equipment.timeline import DeclaredStages, Deployment, sensor_element
from metrology.response.instruments import find_instrument
from metrology.response.nominal import digitiser_stage, roots_stage
from metrology.response.parts import alike, at_rate, gain_of, same_shape, with_gain
from metrology.response.stage import Stage

#: file: an imported epoch. data_sheet: the instrument's own. model, catalogue: its model's.
#: predecessor: assumed from the instrument that it replaced. other_component: assumed from another
#: of its own. unknown_port: its ports differ, and nothing says which is used.
Basis = Literal[
    "unknown",
    "file",
    "data_sheet",
    "model",
    "catalogue",
    "predecessor",
    "other_component",
    "unknown_port",
]
_JUST_BEFORE = timedelta(microseconds=1)


@dataclass(frozen=True, eq=False)
class Nominal:
    """An instrument's stages before any calibration.

    file: the imported response that they were divided from.
    sheet, gain_sheet: the data sheets that gave the stages and, later, their gain.
    shape_since, gain_since: when each was last stated anew, which outdates earlier measurements.
    """

    stages: tuple[Stage, ...] = ()
    basis: Basis = "unknown"
    file: DividedResponse | None = None
    sheet: DataSheet | None = None
    gain_sheet: DataSheet | None = None
    shape_since: datetime = EARLIEST
    gain_since: datetime = EARLIEST
    #: For an unknown port, the names that it could have.
    ports: tuple[str, ...] = ()
    #: An earlier file showed that the instrument itself is reversed, which no data sheet changes.
    was_reversed: bool = False


class _Statement(NamedTuple):
    """Without a `sheet` or a `file`, it only says that the instrument began to be used."""

    time: datetime
    rank: tuple[int, int]
    place: Deployment | None
    element: str
    rate_hz: float | None
    sheet: DataSheet | None = None
    file: DeclaredStages | None = None

    @property
    def has_stages(self) -> bool:
        if self.file:
            return bool(self.file.response.stages[self.file.deployment.role])
        return bool(self.sheet and (self.sheet.stages or self.sheet.sensitivity))


class Use(NamedTuple):
    """A deployment with the component or port, and for a logger the sample rate, that is used."""

    deployment: Deployment
    element: str
    rate_hz: float | None


class Nominals:
    def __init__(self, timelines: Timelines) -> None:
        self._timelines, self._source = timelines, timelines.source
        self._said: dict[Hashable, list[_Statement]] = {}
        self._histories: dict[tuple[Use, datetime], list[tuple[datetime, Nominal]]] = {}
        self._elements: dict[Use, frozenset[str] | None] = {}

    def use(self, deployment: Deployment, time: datetime) -> Use:
        timeline = self._timelines.of(deployment.channel)
        declared = timeline.epoch_at(time) if deployment.role == "logger" else None
        rate_hz = declared.epoch.sample_rate_hz if declared else None
        return Use(deployment, timeline.element_at(deployment.role, time), rate_hz)

    def at(self, use: Use, time: datetime, until: datetime = LATEST) -> Nominal:
        return next(item for start, item in reversed(self.history(use, until)) if start <= time)

    def history(self, use: Use, until: datetime = LATEST) -> list[tuple[datetime, Nominal]]:
        """Each nominal response with its start, by the statements made up to `until`."""
        if (use, until) not in self._histories:
            statements = self._about(use)
            history = [(EARLIEST, self._first(use, statements, until))]
            for statement in statements:
                if statement.time <= until:
                    history.append((statement.time, self._after(use, history[-1][1], statement)))
            self._histories[use, until] = history
        return self._histories[use, until]

    def concerns(self, use: Use, place: Deployment | None, element: str) -> bool:
        """Whether what was said at `place` of the instrument's `element` holds for `use`."""
        if not may_be_one(place, use.deployment):
            return False
        if use not in self._elements:
            self._elements[use] = self._same_elements(use)
        if place is None and use.deployment.role == "sensor":
            # A sensor's own sheets name only the component. Its mass position is another matter.
            return element in ("", use.element[1:]) and use.element[0] != "M"
        if place and element == use.element and self._is_other_input(use, place):
            return False
        return element in ("", use.element) or element in (self._elements[use] or ())

    def _is_other_input(self, use: Use, place: Deployment) -> bool:
        """A named port may have an input for each component, and each has its own gain."""
        code = component_of(use.deployment.channel.channel)
        if place.role != "logger" or component_of(place.channel.channel) == code:
            return False
        return any(
            wired.port == use.element and wired.origin != "imported"
            for other in self._timelines.everywhere(place)
            if component_of(other.channel.channel) == code and other.overlaps(place)
            for wired in self._timelines.of(other.channel).facts.connections
        )

    def _is_left_over(self, use: Use) -> bool:
        """Whether the port was named for an earlier logger, and this one has none of that name."""
        here = use.deployment
        wired = self._timelines.of(here.channel).connection("port", here.span.lower)
        if not wired or wired.port != use.element or wired.span.lower >= here.span.lower:
            return False
        model = self._source.identities.model(here.role, here.equipment)
        sheets = _fitting_sheets(self._source.model_sheets(here.role, model), use)
        own = (s for s in self._statements(here) if s.place is not here and s.has_stages)
        return not any(s.element for s in sheets) and all(s.element != use.element for s in own)

    def _same_elements(self, use: Use) -> frozenset[str] | None:
        """Other names of the element in use. None if a logger's port cannot be told."""
        here = use.deployment
        if here.role == "sensor":
            return self._one_component(use)
        places = [item for item in self._timelines.everywhere(here) if may_be_one(item, here)]
        uses = [self.use(item, span.lower) for item in places for span in item.spans[:1]]
        if "." not in (element := use.element):
            # A port that no file has named goes by the location that it recorded.
            code = component_of(here.channel.channel)
            unnamed = {item.element for item in uses if _port_name(item.element) == use.element}
            recorded = {item.element for item in uses if "." in item.element}
            if recorded & unnamed or not recorded or not self._is_left_over(use):
                return frozenset({port for port in unnamed if port.endswith(code)} or unnamed)
            element = self._timelines.of(here.channel).unnamed_port(here.span.lower)
        earlier = {u.element for u in uses if not u.deployment.overlaps(here) and "." in u.element}
        location, code = element.split(".")
        for fits in (
            lambda port: port == element,
            lambda port: port.startswith(f"{location}.") and port.endswith(code[1:]),
            lambda port: port.endswith(code[1:]),
            lambda port: port.endswith(code[2:]),
            lambda port: True,
        ):
            if len(ports := frozenset(filter(fits, earlier))) == 1:
                return ports
            if ports:
                return None
        return frozenset()

    def _one_component(self, use: Use) -> frozenset[str]:
        """All the directions in which a sensor has been laid, if it never recorded two at once."""
        if not isinstance(owner := use.deployment.owner, InstrumentKey):
            return frozenset()
        places = [(sensor_element(c.channel), span) for c, span in self._source.places_of(owner)]
        places = [place for place in places if place[0][0] == use.element[0]]
        if any(one != other and a.overlaps(b) for one, a in places for other, b in places):
            return frozenset()
        return frozenset(element for element, _ in places)

    def _about(self, use: Use) -> list[_Statement]:
        """The statements that concern the use, in time order."""
        here = use.deployment
        found = [
            item
            for item in self._statements(here)
            if self.concerns(use, item.place, item.element)
            if item.place is here or item.sheet or item.file or _stands_in(item.place)
        ]
        own = next((i.time for i in found if i.place is here and (i.file or i.sheet)), LATEST)
        declared = any(item.place is here and item.file for item in found)

        def holds(item: _Statement) -> bool:
            if item.place is here or item.place is None:
                return _fits_rate(item, use) or (item.place is here and not item.has_stages)
            # Each imported channel keeps its own stages, and each stream its own logger chain.
            if item.time >= own and (here.role == "logger" or (item.file and declared)):
                return False
            is_gain = bool(item.sheet and not item.sheet.stages)
            return _fits_rate(item, use) or is_gain

        # Of two installations at one instant, the channel's own predecessor is asked first.
        return sorted(filter(holds, found), key=lambda item: (*item[:2], item.place is not here))

    def _statements(self, deployment: Deployment) -> list[_Statement]:
        """All that has been said of the instrument, anywhere."""
        places = self._timelines.everywhere(deployment)
        if (key := id(places)) not in self._said:
            owner = deployment.owner
            stock = self._source.sheets_of(owner) if isinstance(owner, InstrumentKey) else ()
            said = [
                *(_Statement(s.start, (2, s.number), None, s.element, s.rate_hz, s) for s in stock),
                *(statement for place in places for statement in self._made_at(place)),
            ]
            self._said[key] = sorted(said, key=lambda item: item[:2])
        return self._said[key]

    def _made_at(self, place: Deployment) -> Iterator[_Statement]:
        timeline, installation = self._timelines.of(place.channel), place.installation

        def made(time: datetime, rank: tuple[int, int]) -> _Statement:
            return _Statement(time, rank, place, *self.use(place, time)[1:])

        files = [item for item in timeline.declared_stages if item.deployment is place]
        for file in files:
            yield made(file.time, (0, 0))._replace(file=file)
        entered = installation is not None and installation.origin != "imported"
        if entered and not any(
            item.time == place.span.lower and item.response.stages[place.role] for item in files
        ):
            yield made(place.span.lower, (1, 0))
        for link in timeline.facts.connections:
            if link.follows and place.span.contains(link.span.lower):
                yield made(link.span.lower, (1, 1))
        for sheet in timeline.facts.sheets:
            if sheet.role == place.role and place.span.contains(sheet.start):
                # At one instant: what came with the instrument, whole stages, and then a gain.
                rank = 3 if sheet.with_installation else 4 if sheet.stages else 5
                yield made(sheet.start, (rank, sheet.number))._replace(sheet=sheet)

    def _first(self, use: Use, statements: Sequence[_Statement], until: datetime) -> Nominal:
        """What stands in before anything is said of the instrument itself."""
        here, role = use.deployment, use.deployment.role
        arrivals = (
            s.file for s in statements if s.file and s.file.news == "arrival" and s.has_stages
        )
        if here.installation is None and not any(
            i.place is here and i.has_stages for i in statements
        ):
            return Nominal()
        imported = here.installation is not None and here.installation.origin == "imported"
        if not imported and (file := next(arrivals, None)):
            return Nominal(file.response.stages[role], "file", file.response)
        if here.installation is None:
            return Nominal()
        if (
            self._elements.get(use, ()) is None
            and here.span.lower <= until
            and (port := self._agreeing_ports(use))
        ):
            return port
        own = {s.element for s in self._statements(here) if s.place is None and s.element}
        if role == "logger" and "." in use.element and own:
            return _unknown_port(own)
        if recorded := self._of_model(use):
            return recorded
        shipped = find_instrument(here.equipment.name if here.equipment else None)
        if shipped and shipped.role == role and (role == "sensor" or use.rate_hz):
            epoch = self._timelines.of(here.channel).epoch_at(here.span.lower)
            rate_hz = use.rate_hz or (epoch.epoch.sample_rate_hz if epoch else None)
            return Nominal(shipped.stages(None, rate_hz), "catalogue")
        return Nominal()

    def _of_model(self, use: Use) -> Nominal | None:
        here = use.deployment
        model = self._source.identities.model(here.role, here.equipment)
        if not (sheets := _fitting_sheets(self._source.model_sheets(here.role, model), use)):
            return None
        first = sheets[0]
        if any(
            s.sensitivity != first.sensitivity or not alike(s.stages, first.stages) for s in sheets
        ):
            return _unknown_port(sheet.element for sheet in sheets)
        whole = Nominal(first.stages, "model", sheet=first)
        return whole if whole.stages else _regained(use, whole, first, EARLIEST)

    def _agreeing_ports(self, use: Use) -> Nominal | None:
        """The stages of the logger's earlier ports, if all that could be meant have the same."""
        here = use.deployment
        places = [p for p in self._timelines.everywhere(here) if p.span.lower < here.span.lower]
        before = here.span.lower - _JUST_BEFORE
        uses = [self.use(place, span.lower) for place in places for span in place.spans[-1:]]
        uses = [item for item in uses if _same_rates(item.rate_hz, use.rate_hz)]
        uses = [item for item in uses if item.element[-1:] == use.element[-1:]] or uses
        known = [found for item in uses if (found := self.at(item, before, before)).stages]
        if known and not all(alike(item.stages, known[0].stages) for item in known):
            return _unknown_port(item.element for item in uses)
        return known[0] if known else None

    def _after(self, use: Use, now: Nominal, statement: _Statement) -> Nominal:
        time, sheet, role = statement.time, statement.sheet, use.deployment.role
        if statement.file:
            response = statement.file.response
            stages = response.stages[role]
            if not stages:
                keeps = now.basis == "data_sheet" or use.deployment.installation is not None
                return now if keeps else Nominal(shape_since=time, gain_since=time)
            if statement.file.news == "gain" and now.stages and not same_shape(now.stages, stages):
                regained = with_gain(now.stages, abs(gain_of(stages)))
                return replace(now, stages=regained, gain_sheet=None, gain_since=time)
            return _restated(now, Nominal(stages, "file", response), time)
        if sheet and sheet.stages:
            new = Nominal(sheet.stages, "data_sheet", None, sheet, None, time, time)
            file = now.file if now.basis == "file" else None
            if (file and file.sign == "instrument" and file.is_negative(role)) or (
                now.was_reversed and now.basis == "data_sheet"
            ):
                new = replace(new, was_reversed=True)
            # Schema 0004 stored a response with every swap, even one that was only repeated.
            is_copy = sheet.origin == "upgraded" and sheet.with_installation
            return _restated(now, new, time) if is_copy else new
        if sheet:
            known = now if now.stages else self._borrowed(use, time, any_rate=True)
            return _regained(use, known, sheet, time) if sheet.sensitivity else now
        place = statement.place
        assert place is not None
        keeps = bool(place.installation and place.installation.keeps_stages)
        if place.span.lower == time and place.previous and (keeps or self._is_like(place, now)):
            earlier = self.use(place.previous, time)._replace(rate_hz=use.rate_hz)
            found = self.at(earlier, time - _JUST_BEFORE, time - _JUST_BEFORE)
            if found.stages:
                basis = found.basis if keeps else "predecessor"
                return replace(found, basis=basis, shape_since=EARLIEST, gain_since=EARLIEST)
        if role == "logger" and now.basis in ("unknown", "model"):
            # At a new sample rate it has its model's filters, and keeps its own gain.
            own, model = self._borrowed(use, time, any_rate=True), self._of_model(use)
            if own.basis in ("file", "data_sheet") and model and model.sheet and model.sheet.stages:
                return replace(model, stages=with_gain(model.stages, abs(gain_of(own.stages))))
        return now if now.stages or now.basis == "unknown_port" else self._borrowed(use, time)

    def _is_like(self, place: Deployment, now: Nominal) -> bool:
        """Whether nothing is known of the instrument but that it replaced its own model."""
        model = self._source.identities.model
        old = place.previous.equipment if place.previous else None
        names = {model(place.role, old), model(place.role, place.equipment)}
        return not now.stages and now.basis == "unknown" and len(names) == 1 and names != {""}

    def _borrowed(self, use: Use, time: datetime, any_rate: bool = False) -> Nominal:
        """From the instrument's other components if they agree, or from another sample rate.

        A logger's digital filters are for one rate. Only a new gain (`any_rate`) makes a chain
        without them acceptable.
        """
        if time == EARLIEST:
            return Nominal()
        here, before = use.deployment, time - _JUST_BEFORE
        places = [p for p in self._timelines.everywhere(here) if may_be_one(p, here)]
        uses = [self.use(p, span.lower) for p in places for span in p.spans if span.lower < time]
        if here.role == "sensor":
            uses = [item for item in uses if item.element[0] == use.element[0]]
        else:
            uses = [item for item in uses if self.concerns(use, item.deployment, item.element)][-1:]
        known = [found for item in uses if (found := self.at(item, before, before)).stages]
        if not known or not all(alike(item.stages, known[0].stages) for item in known):
            return Nominal()
        if here.role == "sensor":
            return replace(known[0], basis="other_component")
        stages = at_rate(known[0].stages, use.rate_hz, any_rate) if use.rate_hz else ()
        return replace(known[0], stages=stages) if stages else Nominal()


def _port_name(element: str) -> str:
    location, is_unnamed, _ = element.partition(".")
    return (location or "--") if is_unnamed else element


def _unknown_port(elements: Iterable[str]) -> Nominal:
    return Nominal(basis="unknown_port", ports=tuple(sorted(set(map(_port_name, elements)))))


def _stands_in(place: Deployment | None) -> bool:
    return place is not None and place.installation is not None


def _same_rates(one: float | None, other: float | None) -> bool:
    return not one or not other or same_rate(one, other)


def _fits_rate(statement: _Statement, use: Use) -> bool:
    return _same_rates(statement.rate_hz, use.rate_hz)


def _restated(now: Nominal, new: Nominal, time: datetime) -> Nominal:
    """Stages that only repeat the known ones outdate no measurement."""
    if not now.stages:
        return replace(new, shape_since=now.shape_since, gain_since=now.gain_since)
    repeats = same_shape(now.stages, new.stages)
    same_gain = math.isclose(abs(gain_of(now.stages)), abs(gain_of(new.stages)), rel_tol=1e-4)
    return replace(
        new,
        shape_since=now.shape_since if repeats else time,
        gain_since=now.gain_since if repeats and same_gain else time,
    )


def _regained(use: Use, now: Nominal, sheet: DataSheet, time: datetime) -> Nominal:
    """With the sheet's sensitivity. A logger or preamplifier of which no more is known is flat."""
    assert sheet.sensitivity is not None
    if now.stages:
        try:
            stages = with_gain(now.stages, sheet.sensitivity, sheet.frequency_hz)
        except InputError as error:
            raise error.at(use.deployment.channel) from None
        return replace(now, stages=stages, gain_sheet=sheet, gain_since=time)
    if use.deployment.role == "preamplifier":
        flat = roots_stage(
            (), (), sheet.sensitivity, sheet.frequency_hz or 1.0, "V", "preamplifier"
        )
    elif use.deployment.role == "logger" and use.rate_hz:
        flat = digitiser_stage(sheet.sensitivity, use.rate_hz, sheet.frequency_hz)
    else:
        return now
    basis: Basis = "model" if now.basis == "model" else "data_sheet"
    return Nominal((flat,), basis, None, sheet, sheet, time, time)


def _fitting_sheets(sheets: Sequence[DataSheet], use: Use) -> list[DataSheet]:
    """A model's sheets for the component, or for the port and rate. Several mean: any of these."""
    if use.deployment.role == "sensor":
        own = [sheet for sheet in sheets if sheet.element == use.element[1:]]
        return (own or [sheet for sheet in sheets if not sheet.element])[-1:] * (
            use.element[0] != "M"
        )
    sheets = [sheet for sheet in sheets if _same_rates(sheet.rate_hz, use.rate_hz)]
    sheets = [sheet for sheet in sheets if sheet.rate_hz] or sheets
    if "." in use.element:
        return sheets
    if use.element.isdecimal():
        # Where ports are numbered, a sheet holds from its own number upward.
        numbered = [
            s for s in sheets if s.element.isdecimal() and int(s.element) <= int(use.element)
        ]
        if numbered:
            return [max(numbered, key=lambda sheet: int(sheet.element))]
    named = [sheet for sheet in sheets if sheet.element == use.element]
    return (named or [sheet for sheet in sheets if not sheet.element])[-1:]
