"""An instrument's nominal stages at a time: the latest statement about them.

Statements are data sheets and imported epochs, wherever the instrument was when they were made.
Before the first of them, these stand in, in this order: the instrument's own later import,
another of a logger's ports, the recorded model, the catalogue, the same model that it replaced,
and another component or sample rate of its own.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal

from metrology.core.errors import InputError
from metrology.core.time import EARLIEST, LATEST
from metrology.equipment.division import DividedResponse
from metrology.equipment.facts import DataSheet
from metrology.equipment.registry import Timelines, may_be_one
from metrology.equipment.statements import (
    Statement,
    Statements,
    Use,
    fitting_sheets,
    port_name,
    same_rates,
)
from metrology.equipment.timeline import Deployment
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


class Nominals:
    def __init__(self, timelines: Timelines) -> None:
        self._timelines, self._source = timelines, timelines.source
        self.statements = Statements(timelines)
        self._histories: dict[tuple[Use, datetime], list[tuple[datetime, Nominal]]] = {}

    def at(self, use: Use, time: datetime, until: datetime = LATEST) -> Nominal:
        return next(item for start, item in reversed(self.history(use, until)) if start <= time)

    def history(self, use: Use, until: datetime = LATEST) -> list[tuple[datetime, Nominal]]:
        """Each nominal response with its start, by the statements made up to `until`."""
        if (use, until) not in self._histories:
            statements = self.statements.about(use)
            history = [(EARLIEST, self._first(use, statements, until))]
            for statement in statements:
                if statement.time <= until:
                    history.append((statement.time, self._after(use, history[-1][1], statement)))
            self._histories[use, until] = history
        return self._histories[use, until]

    def _first(self, use: Use, statements: Sequence[Statement], until: datetime) -> Nominal:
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
            self.statements.is_port_unclear(use)
            and here.span.lower <= until
            and (port := self._agreeing_ports(use))
        ):
            return port
        own = {s.element for s in self.statements.of(here) if s.place is None and s.element}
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
        if not (sheets := fitting_sheets(self._source.model_sheets(here.role, model), use)):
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
        uses = [
            self.statements.use(place, span.lower) for place in places for span in place.spans[-1:]
        ]
        uses = [item for item in uses if same_rates(item.rate_hz, use.rate_hz)]
        uses = [item for item in uses if item.element[-1:] == use.element[-1:]] or uses
        known = [found for item in uses if (found := self.at(item, before, before)).stages]
        if known and not all(alike(item.stages, known[0].stages) for item in known):
            return _unknown_port(item.element for item in uses)
        return known[0] if known else None

    def _after(self, use: Use, now: Nominal, statement: Statement) -> Nominal:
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
            earlier = self.statements.use(place.previous, time)._replace(rate_hz=use.rate_hz)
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
        uses = [
            self.statements.use(p, span.lower)
            for p in places
            for span in p.spans
            if span.lower < time
        ]
        if here.role == "sensor":
            uses = [item for item in uses if item.element[0] == use.element[0]]
        else:
            uses = [
                item
                for item in uses
                if self.statements.concerns(use, item.deployment, item.element)
            ][-1:]
        known = [found for item in uses if (found := self.at(item, before, before)).stages]
        if not known or not all(alike(item.stages, known[0].stages) for item in known):
            return Nominal()
        if here.role == "sensor":
            return replace(known[0], basis="other_component")
        stages = at_rate(known[0].stages, use.rate_hz, any_rate) if use.rate_hz else ()
        return replace(known[0], stages=stages) if stages else Nominal()


def _unknown_port(elements: Iterable[str]) -> Nominal:
    return Nominal(basis="unknown_port", ports=tuple(sorted(set(map(port_name, elements)))))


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
