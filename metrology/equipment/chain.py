"""A channel's signal chain at one instant: each instrument's stages, and the site's factors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Literal, NamedTuple

from metrology.core.errors import ConflictError
from metrology.core.ids import ChannelId
from metrology.core.time import LATEST
from metrology.equipment.division import DividedResponse
from metrology.equipment.facts import Correction, EquipmentRole, Setting, SettingTarget
from metrology.equipment.measured import CalibratedStages
from metrology.equipment.nominal import Nominal
from metrology.equipment.statements import Use
from metrology.equipment.timeline import Timeline
from metrology.inventory.applied import Applied
from metrology.inventory.epochs import ChannelEpoch
from metrology.response import units
from metrology.response.filters import PolesZeros
from metrology.response.model import ROLES, Response
from metrology.response.parts import digitiser_index, gain_of, times
from metrology.response.stage import Stage

#: A sensitivity is stated no higher than this fraction of the sample rate, clear of the FIR corner.
_HIGHEST_REFERENCE = 0.25


@dataclass(frozen=True)
class Link:
    """One instrument in the chain. `corrections` are its own, each with its factor."""

    use: Use
    nominal: Nominal
    calibrated: CalibratedStages
    corrections: list[tuple[Correction, float]]

    @property
    def applied(self) -> list[Applied]:
        put_in, nominal = self.use.deployment.installation, self.nominal
        swapped = put_in and put_in.origin in ("entered", "upgraded")
        sheets = (s for s in (nominal.sheet, nominal.gain_sheet) if s and nominal.basis != "model")
        return [
            *([Applied("swap", put_in.number)] if put_in and swapped else []),
            *(
                Applied("datasheet", sheet.number)
                for sheet in sheets
                if not sheet.with_installation and sheet.origin != "imported"
            ),
        ]

    @property
    def gain_stage(self) -> int:
        """The place, among its own stages, of the one that takes a new gain or a factor."""
        return digitiser_index(self.nominal.stages) or 0

    @property
    def calibrations(self) -> list[Applied]:
        in_order = sorted(self.calibrated.sources.values(), key=lambda source: source[::-1])
        return [applied for applied, _ in in_order]


class Doubt(NamedTuple):
    """The answer depends on something that no file or fact says.

    about: whose some stages are, whose a negative gain is, or which port of a logger is used.
    channel: where the missing statement belongs.
    is_inherited: it comes from schema 0004, whose guess is kept until someone settles it.
    """

    about: Literal["stages", "sign", "port"]
    channel: ChannelId
    stages: tuple[Stage, ...] = ()
    ports: tuple[str, ...] = ()
    is_inherited: bool = False


@dataclass(frozen=True)
class SignalChain:
    """The instruments of `epoch` at `time`, before the factors whose owner is not known."""

    timeline: Timeline
    epoch: ChannelEpoch
    time: datetime
    links: dict[EquipmentRole, Link]

    @cached_property
    def file(self) -> DividedResponse:
        return self.timeline.file_at(self.time)

    @cached_property
    def settings(self) -> dict[SettingTarget, Setting]:
        """The last setting of each switch. It stays when its instrument is replaced."""
        return {
            item.target: item
            for item in self.timeline.facts.settings
            if self.timeline.holds(item.span, self.time) and not self._is_restated(item)
        }

    def _is_restated(self, setting: Setting) -> bool:
        """Whether a later data sheet or file gives the whole gain here, the setting included."""
        if setting.origin == "imported":
            return bool(self.epoch.response and self.epoch.response.stages)
        stated = [(sheet.role, sheet.start) for sheet in self.timeline.facts.sheets]
        stated += [
            (item.deployment.role, item.time)
            for item in self.timeline.declared_stages
            if item.response.declared.has_stages
        ]
        return any(r == setting.target and setting.span.lower < t <= self.time for r, t in stated)

    @cached_property
    def stages(self) -> list[tuple[SettingTarget, Stage]]:
        """In signal order, each with its owner."""
        owners: tuple[SettingTarget, ...] = ("sensor", "preamplifier", "telemetry", "logger")
        chain: list[tuple[SettingTarget, Stage]] = []
        for owner in owners:
            factor = self.settings[owner].factor if owner in self.settings else 1.0
            if owner != "telemetry" and (link := self.links.get(owner)):
                own = tuple(item.stage for item in link.calibrated.stages)
                factor *= math.prod(value for _, value in link.corrections)
                factor *= self._sign(owner)[0] * Response(own).polarity
                chain += [(owner, stage) for stage in times(own, factor)]
            elif owner in self.settings and self._has_stages(owner):
                chain.append((owner, Stage(1, PolesZeros(), factor, 1.0, "V", "V", name=owner)))
        return chain

    def _has_stages(self, owner: SettingTarget) -> bool:
        """A gain that no instrument owns is a stage of its own, in front of the logger's."""
        link = self.links.get(owner) if owner != "telemetry" else None
        return bool((link or self.links["logger"]).nominal.stages)

    def stageless_factors(self) -> Iterator[tuple[Applied, float]]:
        """Settings and corrections whose owner has no stage here, so the whole must take them."""
        for target, setting in self.settings.items():
            if not self._has_stages(target):
                yield Applied("setting", setting.number), setting.factor
        for link in self.links.values():
            if not link.nominal.stages:
                yield from ((item.applied, factor) for item, factor in link.corrections)

    @property
    def is_reversed(self) -> bool:
        wired = self.timeline.connection("is_reversed", self.time)
        return bool(wired and wired.is_reversed)

    def response(self) -> Response | None:
        """None unless every instrument's stages are known and they end in counts."""
        stages = tuple(stage for _, stage in self.stages)
        declared = self.epoch.response
        if stages == (declared.stages if declared else ()):
            return declared if stages or self._keeps_sensitivity else None
        front = tuple(stage for owner, stage in self.stages if owner == "sensor")
        back = self.links["logger"].nominal.stages
        lacking = "preamplifier" in self.links and not self.links["preamplifier"].nominal.stages
        if (
            lacking
            or not front
            or (not back and units.canonical(stages[-1].output_units) != "count")
        ):
            return declared if not stages and self._keeps_sensitivity else None
        puts_out, takes = Response(front).output_units, Response(back).input_units
        if puts_out and takes and units.canonical(puts_out) != units.canonical(takes):
            raise ConflictError(
                f"{self.timeline.id}: the sensor would put out {puts_out} "
                f"but the logger take {takes}",
                "give responses that fit together",
            )
        return (declared or Response()).rebuilt(stages, self._reference_hz(front))

    @property
    def _keeps_sensitivity(self) -> bool:
        """Whether a declared response without stages still describes these instruments."""
        model = self.timeline.identities.model
        return all(
            put_in is None
            or put_in.keeps_stages
            or model(role, put_in.equipment) == model(role, getattr(self.epoch, role, None))
            or self.timeline.first_within(put_in.span) == self.epoch.span.lower
            for role, link in self.links.items()
            for put_in in [link.use.deployment.installation]
        )

    def _reference_hz(self, front: tuple[Stage, ...]) -> float | None:
        old_hz = (self.epoch.response or Response()).reference_hz
        is_own = self.links["sensor"].nominal.file is self.file
        frequency_hz = old_hz if is_own and old_hz is not None else front[0].gain_frequency_hz
        highest_hz = _HIGHEST_REFERENCE * (self.epoch.sample_rate_hz or math.inf)
        if frequency_hz and frequency_hz > highest_hz and not (is_own and old_hz):
            return min(old_hz or highest_hz, highest_hz)
        return frequency_hz

    @property
    def doubts(self) -> list[Doubt]:
        facts = [
            fact
            for link in self.links.values()
            for fact in (
                link.use.deployment.installation,
                link.nominal.sheet,
                link.nominal.gain_sheet,
            )
            if fact
        ]
        is_inherited = all(fact.origin == "upgraded" for fact in facts)
        return [doubt._replace(is_inherited=is_inherited) for doubt in self._doubts()]

    def _doubts(self) -> Iterator[Doubt]:
        if ports := self.links["logger"].nominal.ports:
            yield Doubt("port", self.timeline.id, ports=ports)
        for role in ROLES:
            nominal, here = self.links[role].nominal, self.file.may_own(role)
            brought = nominal.file.may_own(role) if nominal.file else ()
            if brought != here or (nominal.gain_sheet and gain_of(here) != 1):
                files = (file for file in (self.file, nominal.file) if file and file.may_own(role))
                yield from (_doubt("stages", file) for file in files)
        for owner in self.links:
            if unsure := self._sign(owner)[1]:
                yield _doubt("sign", unsure)

    def _sign(self, role: EquipmentRole) -> tuple[int, DividedResponse | None]:
        """The sign of an instrument's stages here, and the file that leaves it in doubt, if any."""
        link, here = self.links[role], self.file
        nominal, home = link.nominal, link.nominal.file
        is_given = nominal.gain_sheet is not None and (nominal.gain_sheet.sensitivity or 0) < 0
        brought = home if home and home.is_negative(role) else None
        own = -1 if is_given or (home is None and Response(nominal.stages).polarity < 0) else 1
        own = -1 if nominal.was_reversed or (brought and brought.sign == "instrument") else own
        unsure = brought if brought and brought.sign is None else None
        rewired = self.timeline.connection("is_reversed", self.time)
        if not here.is_negative(role):
            return own, unsure
        is_declared = self.timeline.is_declared(link.use.deployment, self.time)
        if here.sign == "instrument":
            # A data sheet states a size. It does not turn a reversed instrument over.
            return -1 if is_declared else own, unsure
        if rewired and rewired.span.lower >= here.declared.epoch.span.lower:
            return own, None if is_declared or home is here else unsure
        if here.sign == "site":
            return -own, unsure
        return (-1, None) if unsure or is_declared else (own, here)

    def site_corrections(self) -> list[tuple[Correction, float]]:
        """The corrections in force whose owner is not known, each with its factor."""
        rewired = self.timeline.connection("is_reversed", self.time)
        found = []
        for item in self.timeline.facts.corrections:
            if item.owner is None and self.timeline.holds(item.span, self.time):
                mended = rewired and rewired.span.lower > self.timeline.first_within(item.span)
                turns = item.is_reversed and not mended and self.time < (item.sign_until or LATEST)
                size = item.factor if self.time < (item.gain_until or LATEST) else None
                if turns or size:
                    found.append((item, (size or 1.0) * (-1 if turns else 1)))
        return found


def _doubt(about: Literal["stages", "sign"], file: DividedResponse) -> Doubt:
    return Doubt(about, file.declared.epoch.id, file.unassigned)
