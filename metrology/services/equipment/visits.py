"""Recording a visit: several steps that are checked together and stored as one change."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from metrology.core.errors import ConflictError, InputError, MetrologyError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId, Pattern
from metrology.core.seed import ORIENTATIONS, component_of
from metrology.core.time import Span, format_time
from metrology.equipment.facts import (
    Connection,
    EquipmentRole,
    Fact,
    Installation,
    Setting,
    Whereabouts,
)
from metrology.equipment.identity import InstrumentKey
from metrology.equipment.registry import Timelines
from metrology.equipment.timeline import Timeline
from metrology.inventory.epochs import ChannelEpoch
from metrology.response.nominal import require_positive
from metrology.services.catalogue.nominal import ResponseSpec
from metrology.services.database import Database, Signature
from metrology.services.equipment import choosing, steps
from metrology.services.equipment.adopting import Ownership, state_with_swap
from metrology.services.equipment.remarks import require_sound, response_remarks
from metrology.services.equipment.sheets import named, sheet_for
from metrology.services.equipment.stock import status_remarks
from metrology.services.registry import streams
from metrology.services.registry.channels import Opening, end_epochs, open_channel
from metrology.services.registry.consequences import require_nothing_undone, result_of
from metrology.services.registry.deriving import Refreshed, refresh
from metrology.services.registry.stored_facts import StoredFacts
from metrology.services.registry.values import checked_numbers, require_code
from metrology.services.views import ChangeResult
from metrology.store import facts
from metrology.store.changes import Change

#: Steps of one instant are taken in this order, whatever order they were written in.
_ORDER = (
    steps.NewRate,
    steps.Removal,
    steps.Replacement,
    steps.Rewiring,
    steps.NewSheet,
    steps.GainSetting,
)


def record_visit(
    database: Database,
    done: Sequence[steps.Step],
    signature: Signature,
    action: str = "visit",
    subject: str = "",
) -> ChangeResult:
    if not done:
        raise InputError("the visit has no steps", "list what was removed, installed or set")
    stations = dict.fromkeys(".".join(step.pattern[:2]) for step in done)
    with signature.change(database, action, subject or ", ".join(stations)) as change:
        visit = Visit(change)
        for step in sorted(done, key=lambda step: (step.time, _ORDER.index(type(step)))):
            visit.take(step)
        refreshed, findings = visit.finish()
        return result_of(change, refreshed, findings)


@dataclass
class Visit:
    """Each step writes its facts at once. Nothing is composed or checked until `finish`."""

    change: Change
    touched: set[ChannelId] = field(default_factory=set)
    findings: list[Finding] = field(default_factory=list)
    #: The instruments whose responses the steps have brought or stated.
    _new: list[tuple[ChannelId, datetime, EquipmentRole]] = field(default_factory=list)
    _taken_out: list[tuple[ChannelId, datetime, InstrumentKey]] = field(default_factory=list)
    _specs: dict[ChannelId, ResponseSpec] = field(default_factory=dict)
    _said: dict[tuple[ChannelId, datetime, str], object] = field(default_factory=dict)

    def take(self, step: steps.Step) -> None:
        source = StoredFacts(self.change.connection)
        timelines = Timelines(source)
        try:
            found = choosing.open_timelines(
                self.change.connection, timelines, step.pattern, step.time
            )
            new = list(self._facts(step, source, timelines, found))
            self._require_said_once(new)
        except MetrologyError as error:
            raise (error.at(step.where) if step.where else error) from None
        facts.add(self.change, new)
        self.touched.update(filter(None, (getattr(fact, "channel", None) for fact in new)))

    def _require_said_once(self, new: Sequence[Fact]) -> None:
        """Otherwise the order in which two steps are written would decide what is served."""
        for fact in (item for item in new if isinstance(item, Setting | Connection)):
            values: dict[str, object] = (
                {f"{fact.target} gain": fact.factor}
                if isinstance(fact, Setting)
                else {"component": fact.component, "port": fact.port, "polarity": fact.is_reversed}
            )
            for name, value in values.items():
                key = fact.channel, fact.span.lower, name
                if value is not None and self._said.setdefault(key, value) != value:
                    raise InputError(
                        f"another step gives {fact.channel} a different {name} at that time",
                        "name each channel in one of them only",
                    )

    def finish(self, one_place: bool = True) -> tuple[Refreshed, list[Finding]]:
        change = self.change
        refreshed = refresh(change, self.touched, one_place=one_place)
        require_nothing_undone(refreshed, "this")
        require_sound(change.connection, refreshed, self._specs, change.id)
        for key, time, role in self._new:
            self.findings += response_remarks(refreshed, change.id, key, time, [role])
            self.findings += self._ending(refreshed, key, time, role)
        return refreshed, self.findings + list(self._left_behind(refreshed))

    def _facts(
        self, step: steps.Step, source: StoredFacts, timelines: Timelines, found: list[Timeline]
    ) -> Iterator[Fact]:
        common: dict[str, Any] = {"number": self.change.id, "span": Span(step.time)}
        signal = choosing.carrying_signal(found, step.time)
        match step:
            case steps.Replacement():
                yield from self._installed(step, source, timelines, found)
            case steps.Removal():
                yield from self._removed(step, timelines, found)
            case steps.NewSheet():
                main, _ = choosing.of_one_instrument(found, step.role, step.time)
                yield from self._owned(timelines, main, step.time, None, step.ownership)
                yield from self._sheets(step, main)
            case steps.Rewiring():
                _require_wiring(step, signal)
                wiring = {
                    name: getattr(step, name) for name in ("component", "port", "is_reversed")
                }
                wiring["component"] = step.component and component_of(f"..{step.component.upper()}")
                yield from (Connection(**common, channel=item.id, **wiring) for item in signal)
            case steps.GainSetting():
                factor = require_positive("the gain", step.factor)
                for item in signal:
                    yield Setting(**common, channel=item.id, target=step.target, factor=factor)
                    self.findings += gain_measured_since(item, step.time)
            case steps.NewRate():
                self._change_rate(step, signal)

    def _installed(
        self,
        step: steps.Replacement,
        source: StoredFacts,
        timelines: Timelines,
        found: list[Timeline],
    ) -> Iterator[Fact]:
        role, time = step.role, step.time
        if not step.equipment.name.strip():
            raise InputError(f"the new {role} needs a model")
        unit = named(source, role, step.equipment)
        key = source.identities.key(role, unit)
        main, auxiliary = choosing.of_one_instrument(found, role, time)
        later = choosing.starting_later(
            self.change.connection, timelines, step.pattern, time, main, role
        )
        mounting = _mounting(step, main)
        for item in main + auxiliary + later:
            self._note_leaving(item, role, time, key)
            yield Installation(
                number=self.change.id,
                channel=item.id,
                role=role,
                span=Span(time),
                equipment=unit,
                keeps_stages=step.keeps_stages or item in auxiliary,
                **mounting,
            )
            if step.port and item not in auxiliary:
                yield Connection(
                    number=self.change.id, channel=item.id, span=Span(time), port=step.port
                )
        self.findings += status_remarks(source, key, time, main[0].id)
        yield from self._owned(timelines, main, time, key, step.ownership)
        yield from self._sheets(replace(step, equipment=unit or step.equipment), main)

    def _removed(
        self, step: steps.Removal, timelines: Timelines, found: list[Timeline]
    ) -> Iterator[Fact]:
        role, time = step.role, step.time
        main, auxiliary = choosing.of_one_instrument(found, role, time)
        later = choosing.starting_later(
            self.change.connection, timelines, step.pattern, time, main, role
        )
        there = [d for item in main if (d := item.deployment_at(role, time))]
        if not there:
            raise ConflictError(
                f"{main[0].id} has no {role} at {format_time(time)}", "check the time"
            )
        common: dict[str, Any] = {"number": self.change.id, "role": role, "span": Span(time)}
        for item in main + auxiliary + later:
            self._note_leaving(item, role, time)
            yield Installation(**common, channel=item.id, equipment=None)
        units = {d.owner: d.equipment for d in there if isinstance(d.owner, InstrumentKey)}
        for unit in filter(None, units.values()):
            yield Whereabouts(**common, equipment=unit, status=step.to, note=step.note)

    def _note_leaving(
        self,
        timeline: Timeline,
        role: EquipmentRole,
        time: datetime,
        new: InstrumentKey | None = None,
    ) -> None:
        there = timeline.deployment_at(role, time)
        put_in = there and there.installation
        if put_in and put_in.span.start == time and put_in.origin in ("entered", "upgraded"):
            remedy = f"to replace it, first run `metrology undo {put_in.number}`"
            raise ConflictError(
                f"{timeline.id} already has a {role} swap at {format_time(time)}",
                "name it in one step only" if put_in.number == self.change.id else remedy,
            )
        if there and there.owner == new:
            message = f"this very {role} was already there, and is recorded as put in again"
            remedy = "to change only its response, undo this and use `metrology datasheet`"
            self.findings.append(
                Finding("same_instrument", "warning", str(timeline.id), message, remedy)
            )
        elif there and isinstance(there.owner, InstrumentKey):
            self._taken_out.append((timeline.id, time, there.owner))

    def _owned(
        self,
        timelines: Timelines,
        main: list[Timeline],
        time: datetime,
        brought: InstrumentKey | None,
        said: Ownership,
    ) -> Sequence[Fact]:
        if said == Ownership():
            return ()
        homes = map(timelines.of, timelines.source.channels_with(brought) if brought else ())
        files = (
            i.response
            for home in homes
            for i in home.declared_stages
            if i.deployment.owner == brought
        )
        return state_with_swap(
            self.change, timelines, [item.file_at(time) for item in main], files, said
        )

    def _sheets(
        self, step: steps.Replacement | steps.NewSheet, main: list[Timeline]
    ) -> Iterator[Fact]:
        unit = step.equipment if isinstance(step, steps.Replacement) else None
        for item in main:
            declared, there = item.epoch_at(step.time), item.deployment_at(step.role, step.time)
            assert declared is not None
            if unit is None and there is None:
                raise ConflictError(
                    f"{item.id} has no {step.role} at {format_time(step.time)}", "install one first"
                )
            sheet, notes = sheet_for(
                self.change, step.role, step.spec, declared.epoch, step.time, unit
            )
            if sheet is None and unit is None:
                raise InputError(
                    f"no response is given for the {step.role}", "give a file or its values"
                )
            self.findings += notes
            self._specs |= {item.id: step.spec} if step.role == "sensor" else {}
            self._new.append((item.id, step.time, step.role))
            if sheet:
                described = unit or (there.equipment if there else None)
                yield replace(sheet, equipment=described, with_installation=unit is not None)

    def _change_rate(self, step: steps.NewRate, found: list[Timeline]) -> None:
        found = [item for item in found if item.is_recording(step.time)] or found
        if step.band is not None and len(step.band) != 1:
            raise InputError(f"{step.band!r} is not a band code", "give one letter, such as H")
        olds = [declared.epoch for item in found if (declared := item.epoch_at(step.time))]
        if not step.keeps_old:
            end_epochs(self.change, [old.id for old in olds], step.time)
        for old in olds:
            key = old.id._replace(channel=(step.band or old.id.channel[0]) + old.id.channel[1:])
            require_code("channel", key.channel)
            stream = ChannelEpoch(key, Span(step.time, old.span.end), sample_rate_hz=step.rate_hz)
            stream = replace(stream, types=old.types, restricted=old.restricted)
            self.findings += open_channel(self.change, Opening(stream, logger=step.spec), old.id)
            self.touched |= {old.id, key}
            self._new.append((key, step.time, "logger"))

    def _ending(
        self, refreshed: Refreshed, key: ChannelId, time: datetime, role: EquipmentRole
    ) -> list[Finding]:
        there = refreshed.composer.timelines.of(key).deployment_at(role, time)
        if not (there and there.span.start == time and there.span.end):
            return []
        message = f"it ends at {format_time(there.span.end)}, where another {role} or none is"
        return [Finding("swap_ends", "info", str(key), message)]

    def _left_behind(self, refreshed: Refreshed) -> Iterator[Finding]:
        """Channels of the station that still show an instrument which was taken out."""
        for station, time, unit in dict.fromkeys(
            (key[:2], t, unit) for key, t, unit in self._taken_out
        ):
            for row in streams.declared(
                self.change.connection, Pattern(*station), Span.instant(time)
            ):
                there = refreshed.composer.timelines.of(row.epoch.id).deployment_at(unit.role, time)
                if there and there.owner == unit and there.span.lower < time:
                    yield Finding(
                        "instrument_left_behind",
                        "warning",
                        row.epoch.label,
                        f"this channel still has the {unit.role} that was taken out",
                        "swap it here too, if it was replaced",
                    )


def gain_measured_since(timeline: Timeline, time: datetime) -> list[Finding]:
    """A stage's measured gain rests on the other gains that were served when it was fitted."""
    return [
        Finding(
            "gain_measured_before",
            "warning",
            str(timeline.id),
            f"calibration {item.number} measured a gain after this began, "
            "and may already include it",
            f"run `metrology calibrate refit {item.number}`, and approve that in its place",
        )
        for item in timeline.facts.calibrations
        if item.time >= time and any(value.kind == "gain" for value in item.values)
    ]


def _mounting(step: steps.Replacement, main: Sequence[Timeline]) -> dict[str, Any]:
    given = checked_numbers({n: getattr(step, n) for n in ("azimuth_deg", "dip_deg", "depth_m")})
    if given and step.role != "sensor":
        raise InputError(f"a {step.role} has no azimuth, dip or depth", "give them for the sensor")
    components = {item.component_at(step.time) for item in main}
    if len(components) == 1 and "azimuth_deg" in given:
        offset_deg = ORIENTATIONS.get(components.pop(), (0.0, 0.0))[0]
        return given | {"azimuth_deg": (given["azimuth_deg"] - offset_deg) % 360}
    if len(components) > 1 and (
        "dip_deg" in given or ("azimuth_deg" in given and not components <= ORIENTATIONS.keys())
    ):
        raise InputError(
            f"one direction cannot be that of the components {', '.join(sorted(components))}",
            "leave it out, and give each its own with `metrology amend`",
        )
    return given


def _require_wiring(step: steps.Rewiring, found: Sequence[Timeline]) -> None:
    if (step.component, step.port, step.is_reversed) == (None, None, None):
        raise InputError("nothing is rewired", "give a component, a port or the polarity")
    if (
        step.component
        and len({(*item.id[:3], component_of(item.id.channel)) for item in found}) > 1
    ):
        raise InputError(f"{step.pattern} has several components", "rewire them one at a time")
