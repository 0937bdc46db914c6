"""Faults in metadata: the IRIS validator's rules, and the physics that they leave out.

Each module holds a few small functions and the table that names them. A new rule is a function, a
row of that table and a row of docs/checks.md. The numbers that it judges by go in thresholds.py.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from metrology.core.findings import SEVERITIES, Finding
from metrology.inventory.checks.chain import CHAIN_RULES
from metrology.inventory.checks.channel_codes import CODE_RULES
from metrology.inventory.checks.family import FAMILY_RULES, Child
from metrology.inventory.checks.fir import FIR_RULES
from metrology.inventory.checks.history import HISTORY_RULES, IDLE_STATION_RULE, SERIAL_RULE
from metrology.inventory.checks.identity import IDENTITY_RULES
from metrology.inventory.checks.kinds import is_state_of_health
from metrology.inventory.checks.levels import Levels
from metrology.inventory.checks.places import ORIENTATION_RULES, PLACE_RULES
from metrology.inventory.checks.rule import CheckRule, Fault
from metrology.inventory.checks.sensitivity import SENSITIVITY_RULES, Gain
from metrology.inventory.checks.sensors import SENSOR_RULES
from metrology.inventory.checks.stages import STAGE_RULES
from metrology.inventory.checks.unit_names import UNIT_RULES
from metrology.inventory.epochs import ChannelEpoch, Epoch, Inventory, NetworkEpoch, StationEpoch
from metrology.inventory.nesting import group_by
from metrology.response.stage import Stage

Subject = TypeVar("Subject")
Verdicts = Iterator[tuple[CheckRule[Any], Fault]]

RULES: tuple[CheckRule[Any], ...] = (
    *IDENTITY_RULES,
    *FAMILY_RULES,
    *HISTORY_RULES,
    *PLACE_RULES,
    *ORIENTATION_RULES,
    *SENSOR_RULES,
    *CODE_RULES,
    *UNIT_RULES,
    *CHAIN_RULES,
    *STAGE_RULES,
    *FIR_RULES,
    *SENSITIVITY_RULES,
)
#: The rules that a part of an inventory, such as one channel or one of several files, misleads.
WHOLE_RULES = (SERIAL_RULE, IDLE_STATION_RULE)


def check_inventory(inventory: Inventory) -> list[Finding]:
    """Every finding, worst first, without the reader's remarks. No fault makes it raise."""
    checker = _Checker(inventory)
    epochs: list[Epoch] = [*checker.networks, *checker.stations, *inventory.channels]
    counts = Counter(epoch.codes for epoch in epochs)
    findings = [
        rule.finding(fault, epoch, name_epoch=counts[epoch.codes] > 1)
        for epoch in epochs
        for rule, fault in checker.verdicts(epoch)
    ]
    return worst_first(findings + _across(HISTORY_RULES + UNIT_RULES, inventory))


def check_whole(inventory: Inventory) -> list[Finding]:
    """Only the `WHOLE_RULES`. They need no responses."""
    return _across(WHOLE_RULES, inventory)


def worst_first(findings: Sequence[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda found: (SEVERITIES.index(found.severity), found.channel))


def _across(rules: Sequence[CheckRule[Inventory]], inventory: Inventory) -> list[Finding]:
    found = _apply(rules, inventory)
    return [rule.finding(fault, fault.epoch) for rule, fault in found if fault.epoch]


def _apply(rules: Sequence[CheckRule[Subject]], subject: Subject) -> Verdicts:
    return ((rule, fault) for rule in rules for fault in rule.faults(subject))


class _Checker:
    """Applies the rules for single epochs. What a source only implied is not judged."""

    def __init__(self, inventory: Inventory) -> None:
        self.networks = [network for network in inventory.networks if not network.inferred]
        self.stations = [station for station in inventory.stations if not station.inferred]
        parents: list[NetworkEpoch | StationEpoch] = [*self.networks, *self.stations]
        self._parents = group_by(parents, lambda parent: parent.codes)
        self._levels = Levels()
        self._stages: dict[int, list[tuple[CheckRule[Any], Fault]]] = {}

    def verdicts(self, epoch: Epoch) -> Verdicts:
        yield from _apply(IDENTITY_RULES, epoch)
        if isinstance(epoch, NetworkEpoch):
            return
        yield from _apply(PLACE_RULES, epoch)
        if parents := self._parents.get(epoch.codes[: 2 if isinstance(epoch, ChannelEpoch) else 1]):
            yield from _apply(FAMILY_RULES, Child(epoch, parents))
        if isinstance(epoch, ChannelEpoch) and not is_state_of_health(epoch):
            yield from self._of_channel(epoch)

    def _of_channel(self, channel: ChannelEpoch) -> Verdicts:
        yield from _apply(ORIENTATION_RULES + SENSOR_RULES + CODE_RULES + CHAIN_RULES, channel)
        if channel.response:
            yield from self._of_stages(channel.response.stages)
            yield from _apply(SENSITIVITY_RULES, Gain(channel, channel.response, self._levels))

    def _of_stages(self, stages: Sequence[Stage]) -> Verdicts:
        """Most stages are a logger's filters, shared by many channels and judged once."""
        found = []
        for stage in stages:
            if id(stage) not in self._stages:
                self._stages[id(stage)] = list(_apply(STAGE_RULES + FIR_RULES, stage))
            found += [(rule, fault, stage.number) for rule, fault in self._stages[id(stage)]]
        for alike in group_by(found, lambda item: (item[0].code, item[1].message)).values():
            rule, fault, first = alike[0]
            numbers = ", ".join(str(number) for _, _, number in alike)
            message = f"{'Each of stages' if alike[1:] else 'Stage'} {numbers} {fault.message}"
            yield rule, replace(fault, message=message, evidence={**fault.evidence, "stage": first})
