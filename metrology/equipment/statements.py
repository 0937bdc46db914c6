"""What has been said of an instrument, and which of it holds for the component or port in use."""

from collections.abc import Hashable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from metrology.core.seed import component_of, same_rate
from metrology.core.time import LATEST
from metrology.equipment.facts import DataSheet
from metrology.equipment.identity import InstrumentKey
from metrology.equipment.registry import Timelines, may_be_one
from metrology.equipment.timeline import DeclaredStages, Deployment, sensor_element


class Statement(NamedTuple):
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


class Statements:
    def __init__(self, timelines: Timelines) -> None:
        self._timelines, self._source = timelines, timelines.source
        self._said: dict[Hashable, list[Statement]] = {}
        self._elements: dict[Use, frozenset[str] | None] = {}

    def use(self, deployment: Deployment, time: datetime) -> Use:
        timeline = self._timelines.of(deployment.channel)
        declared = timeline.epoch_at(time) if deployment.role == "logger" else None
        rate_hz = declared.epoch.sample_rate_hz if declared else None
        return Use(deployment, timeline.element_at(deployment.role, time), rate_hz)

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

    def is_port_unclear(self, use: Use) -> bool:
        """Whether the logger's use could be any of several earlier ports. Ask `about` first."""
        return self._elements.get(use, ()) is None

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
        sheets = fitting_sheets(self._source.model_sheets(here.role, model), use)
        own = (s for s in self.of(here) if s.place is not here and s.has_stages)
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
            unnamed = {item.element for item in uses if port_name(item.element) == use.element}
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

    def about(self, use: Use) -> list[Statement]:
        """The statements that concern the use, in time order."""
        here = use.deployment
        found = [
            item
            for item in self.of(here)
            if self.concerns(use, item.place, item.element)
            if item.place is here or item.sheet or item.file or _stands_in(item.place)
        ]
        own = next((i.time for i in found if i.place is here and (i.file or i.sheet)), LATEST)
        declared = any(item.place is here and item.file for item in found)

        def holds(item: Statement) -> bool:
            if item.place is here or item.place is None:
                return _fits_rate(item, use) or (item.place is here and not item.has_stages)
            # Each imported channel keeps its own stages, and each stream its own logger chain.
            if item.time >= own and (here.role == "logger" or (item.file and declared)):
                return False
            is_gain = bool(item.sheet and not item.sheet.stages)
            return _fits_rate(item, use) or is_gain

        # Of two installations at one instant, the channel's own predecessor is asked first.
        return sorted(filter(holds, found), key=lambda item: (*item[:2], item.place is not here))

    def of(self, deployment: Deployment) -> list[Statement]:
        """All that has been said of the instrument, anywhere."""
        places = self._timelines.everywhere(deployment)
        if (key := id(places)) not in self._said:
            owner = deployment.owner
            stock = self._source.sheets_of(owner) if isinstance(owner, InstrumentKey) else ()
            said = [
                *(Statement(s.start, (2, s.number), None, s.element, s.rate_hz, s) for s in stock),
                *(statement for place in places for statement in self._made_at(place)),
            ]
            self._said[key] = sorted(said, key=lambda item: item[:2])
        return self._said[key]

    def _made_at(self, place: Deployment) -> Iterator[Statement]:
        timeline, installation = self._timelines.of(place.channel), place.installation

        def made(time: datetime, rank: tuple[int, int]) -> Statement:
            return Statement(time, rank, place, *self.use(place, time)[1:])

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


def port_name(element: str) -> str:
    location, is_unnamed, _ = element.partition(".")
    return (location or "--") if is_unnamed else element


def _stands_in(place: Deployment | None) -> bool:
    return place is not None and place.installation is not None


def same_rates(one: float | None, other: float | None) -> bool:
    return not one or not other or same_rate(one, other)


def _fits_rate(statement: Statement, use: Use) -> bool:
    return same_rates(statement.rate_hz, use.rate_hz)


def fitting_sheets(sheets: Sequence[DataSheet], use: Use) -> list[DataSheet]:
    """A model's sheets for the component, or for the port and rate. Several mean: any of these."""
    if use.deployment.role == "sensor":
        own = [sheet for sheet in sheets if sheet.element == use.element[1:]]
        return (own or [sheet for sheet in sheets if not sheet.element])[-1:] * (
            use.element[0] != "M"
        )
    sheets = [sheet for sheet in sheets if same_rates(sheet.rate_hz, use.rate_hz)]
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
