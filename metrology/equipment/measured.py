"""An instrument's stages with its calibrations and its own corrections in place."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from metrology.core.time import LATEST
from metrology.equipment.facts import (
    EQUIPMENT_ROLES,
    BenchCalibration,
    Correction,
    EquipmentRole,
)
from metrology.equipment.identity import InstrumentKey
from metrology.equipment.nominal import Nominal, Nominals
from metrology.equipment.registry import Timelines
from metrology.equipment.statements import Use
from metrology.equipment.timeline import Deployment, Timeline
from metrology.inventory.applied import Applied
from metrology.response.calibrated import CalibratedStage, MeasuredValue, QuantityKey, units_of
from metrology.response.filters import PolesZeros
from metrology.response.model import Response
from metrology.response.parts import gain_of
from metrology.response.stage import Stage

#: A bench calibration keeps the sensor's level this many times above its natural frequency.
_PLATEAU_RATIO = 100.0


class _Entry(NamedTuple):
    """A calibration's values, each with its stage's place among the instrument's own."""

    valid_from: datetime
    time: datetime
    applied: Applied
    place: Deployment | None
    element: str
    values: list[tuple[int, MeasuredValue]]
    bench: BenchCalibration | None = None


@dataclass(frozen=True)
class CalibratedStages:
    """`sources` has, for each stage and quantity, the calibration in force and its time."""

    stages: tuple[CalibratedStage, ...]
    sources: Mapping[tuple[int, QuantityKey], tuple[Applied, datetime]] = field(
        default_factory=dict
    )

    @property
    def gain_measured(self) -> datetime | None:
        """When the first stage's gain was last measured."""
        return next(
            (t for (i, key), (_, t) in self.sources.items() if (i, key[0]) == (0, "gain")), None
        )


class Measurements:
    def __init__(self, timelines: Timelines, nominals: Nominals) -> None:
        self._timelines, self._nominals = timelines, nominals
        self._made: dict[Timeline, dict[Deployment, list[_Entry]]] = {}
        self._nominal: dict[int, tuple[tuple[Stage, ...], CalibratedStages]] = {}
        self._entries: dict[Use, list[_Entry]] = {}
        self._states: dict[Hashable, tuple[list[datetime], list[CalibratedStages]]] = {}

    def times(self, use: Use) -> list[datetime]:
        """When the instrument's calibrated stages may change."""
        spans = [item.span for item, _ in self._corrections(use)]
        edges = [edge for span in spans for edge in (span.lower, span.upper)]
        return [entry.valid_from for entry in self._of(use)] + edges

    def calibrated(self, use: Use, nominal: Nominal, time: datetime) -> CalibratedStages:
        """A measurement holds from its start until the value is measured or stated again."""
        if not self._of(use):
            return self._uncalibrated(nominal.stages)
        if (use, nominal) not in self._states:
            self._states[use, nominal] = self._in_turn(use, nominal)
        starts, states = self._states[use, nominal]
        return states[bisect_right(starts, time)]

    def corrections(
        self, use: Use, nominal: Nominal, state: CalibratedStages, time: datetime
    ) -> list[tuple[Correction, float]]:
        """The instrument's own corrections in force, each with its factor."""
        measured = state.gain_measured if use.deployment.role == "sensor" else None
        found = []
        for item, start in self._corrections(use):
            if item.span.contains(time):
                stands = start >= nominal.gain_since and not (measured and measured >= start)
                factor = ((stands and item.factor) or 1.0) * (-1 if item.is_reversed else 1)
                found += [(item, factor)] if factor != 1 else []
        return found

    def outdated(self, use: Use, time: datetime) -> list[Applied]:
        """The calibrations that a statement made at `time` puts out of force."""
        history = self._nominals.history(use)
        earlier = [nominal for start, nominal in history if start < time]
        if not earlier:
            return []
        old, new = (
            {applied for applied, _ in self.calibrated(use, nominal, time).sources.values()}
            for nominal in (earlier[-1], self._nominals.at(use, time))
        )
        return sorted(old - new)

    def _uncalibrated(self, stages: tuple[Stage, ...]) -> CalibratedStages:
        """Kept, because a model's stages are shared by all its instruments."""
        if id(stages) not in self._nominal:
            self._nominal[id(stages)] = (
                stages,
                CalibratedStages(tuple(map(CalibratedStage.of, stages))),
            )
        return self._nominal[id(stages)][1]

    def _in_turn(self, use: Use, nominal: Nominal) -> tuple[list[datetime], list[CalibratedStages]]:
        later = [item for _, item in self._nominals.history(use)]
        shape_until = min(
            (n.shape_since for n in later if n.shape_since > nominal.shape_since), default=LATEST
        )
        gain_until = min(
            (n.gain_since for n in later if n.gain_since > nominal.gain_since), default=LATEST
        )
        starts: list[datetime] = []
        states = [self._uncalibrated(nominal.stages)]
        for entry in self._of(use):
            if not nominal.shape_since <= entry.time < shape_until:
                continue
            stages, sources = list(states[-1].stages), dict(states[-1].sources)
            values = _bench_values(entry.bench, nominal.stages) if entry.bench else entry.values
            for index, value in values:
                if value.kind == "gain" and not nominal.gain_since <= entry.time < gain_until:
                    continue
                if index < len(stages) and (changed := stages[index].with_value(value)):
                    stages[index], quantity = changed
                    sources[index, quantity] = entry.applied, entry.time
            starts.append(entry.valid_from)
            states.append(CalibratedStages(tuple(stages), sources))
        return starts, states

    def _of(self, use: Use) -> list[_Entry]:
        """By their start; of two with one start, the later record counts."""
        if use not in self._entries:
            here = use.deployment
            entries = [
                entry
                for place in self._timelines.everywhere(here)
                for entry in self._made_on(self._timelines.of(place.channel)).get(place, ())
            ]
            if isinstance(here.owner, InstrumentKey):
                entries += [
                    _Entry(
                        item.time,
                        item.time,
                        Applied("bench", item.number),
                        None,
                        item.element,
                        [],
                        item,
                    )
                    for item in self._timelines.source.bench_of(here.owner)
                ]
            concerns = {
                key: self._nominals.statements.concerns(use, *key)
                for key in {e[3:5] for e in entries}
            }
            own = (entry for entry in entries if concerns[entry[3:5]])
            self._entries[use] = sorted(own, key=lambda entry: entry[:3])
        return self._entries[use]

    def _made_on(self, timeline: Timeline) -> dict[Deployment, list[_Entry]]:
        """A channel's calibrations, laid on the instruments that it had at their records' times."""
        if timeline not in self._made:
            made = self._made[timeline] = {}
            for item in timeline.facts.calibrations:
                owned: dict[EquipmentRole, list[tuple[int, MeasuredValue]]] = {}
                for value in item.values:
                    if value.part != "channel" and (
                        at := self._stage_of(timeline, item.time, value)
                    ):
                        owned.setdefault(at[0], []).append((at[1], value))
                for role, values in owned.items():
                    if place := timeline.deployment_at(role, item.time):
                        element = timeline.element_at(role, item.time)
                        entry = _Entry(
                            item.valid_from, item.time, item.applied, place, element, values
                        )
                        made.setdefault(place, []).append(entry)
        return self._made[timeline]

    def _stage_of(
        self, timeline: Timeline, time: datetime, value: MeasuredValue
    ) -> tuple[EquipmentRole, int] | None:
        if value.part == "sensor":
            return "sensor", value.position
        chain = [
            (role, index, stage)
            for role in EQUIPMENT_ROLES
            if (there := timeline.deployment_at(role, time))
            for index, stage in enumerate(
                self._nominals.at(self._nominals.statements.use(there, time), time).stages
            )
        ]
        first = Response(tuple(stage for *_, stage in chain)).sensor_stage_count
        return next(((role, index) for role, index, _ in chain[first + value.position :]), None)

    def _corrections(self, use: Use) -> list[tuple[Correction, datetime]]:
        """Those made on the instrument anywhere, each with the time at which it begins to hold."""
        found = {}
        for place in self._timelines.everywhere(use.deployment):
            timeline = self._timelines.of(place.channel)
            for item in timeline.facts.corrections:
                if item.owner == place.role and place.span.contains(
                    start := timeline.first_within(item.span)
                ):
                    element = timeline.element_at(place.role, start)
                    if self._nominals.statements.concerns(use, place, element):
                        found[item.number] = item, start
        return list(found.values())


def _bench_values(
    bench: BenchCalibration, stages: tuple[Stage, ...]
) -> Iterator[tuple[int, MeasuredValue]]:
    """The pendulum is in the first stage, and the sensitivity is that of all of them."""
    if not stages:
        return
    first = stages[0]
    stated_hz = first.gain_frequency_hz or 1.0
    roots = first.analogue_roots or PolesZeros()
    poles, zeros = roots.poles, roots.zeros
    slowest_hz = min((abs(pole) / math.tau for pole in poles if pole), default=stated_hz)
    is_high_pass = 0j in zeros
    plateau_hz = slowest_hz * _PLATEAU_RATIO ** (1 if is_high_pass else -1)
    blank = MeasuredValue("gain", "sensor", 0, units_of(first), plateau_hz, 0.0)
    if bench.period_s:
        yield 0, blank._replace(kind="period", value=bench.period_s)
    if bench.damping:
        yield 0, blank._replace(kind="damping", value=bench.damping)
    if bench.sensitivity:
        # The flat part is as near as the curve comes to it between the corner and the next roots.
        sizes = sorted(abs(root) / math.tau for root in (*poles, *zeros))
        above_hz = next(
            (size for size in sizes if size > _PLATEAU_RATIO**0.5 * slowest_hz), math.inf
        )
        flat_hz = min(plateau_hz, math.sqrt(slowest_hz * above_hz)) if is_high_pass else stated_hz
        at_hz = bench.frequency_hz or flat_hz
        rest = (
            Response(stages[1:]).amplitude(at_hz)
            if stages[1:] and bench.frequency_hz
            else abs(gain_of(stages[1:]))
        )
        yield 0, blank._replace(frequency_hz=at_hz, value=bench.sensitivity / rest)
