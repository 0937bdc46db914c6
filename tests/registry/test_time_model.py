"""Random histories, played against the database and against a model small enough to trust."""

import copy
import random
from dataclasses import dataclass, field
from datetime import timedelta

import pytest

from metrology.core.errors import ConflictError
from metrology.core.ids import Pattern
from metrology.core.time import now
from metrology.inventory.epochs import Equipment
from metrology.response.pendulum import period_and_damping
from metrology.services.access.audience import INSIDER
from metrology.services.calibration.deciding import approve, withdraw
from metrology.services.catalogue.nominal import ResponseSpec
from metrology.services.operations.verifying import verify
from metrology.services.registry.importing import import_sources, read_location
from metrology.services.registry.lookup import load_inventory
from metrology.services.registry.swapping import Replacement, swap
from metrology.services.settings import Settings
from tests.registry.building import ENGINEER, at, channel, period_measured, proposed, station, write

NOMINAL = {"A": 10.0, "B": 20.0, "C": 30.0, "D": 40.0, "E": 50.0}
FIRST = {"ONE": "A", "TWO": "B"}
TIMES = [at(year) for year in range(2001, 2011)]
PROBES = [at(2000), *TIMES, *(time - timedelta(microseconds=1) for time in TIMES)]


@dataclass
class Model:
    swaps: dict = field(default_factory=lambda: {code: {at(2000): s} for code, s in FIRST.items()})
    #: number: (station, time, serial, period), in the order of approval.
    calibrations: dict = field(default_factory=dict)

    def serial(self, code, time):
        return self.swaps[code][max(t for t in self.swaps[code] if t <= time)]

    def period(self, code, time):
        serial = self.serial(code, time)
        own = [
            (made, number, period)
            for number, (where, made, measured, period) in self.calibrations.items()
            if measured == serial == self.serial(where, made) and made <= time
        ]
        return max(own)[2] if own else NOMINAL[serial]

    def after_swap(self, code, time, serial):
        """None if the swap must be refused."""
        changed = copy.deepcopy(self)
        changed.swaps[code][time] = serial
        clash = any(changed.serial("ONE", t) == changed.serial("TWO", t) for t in PROBES)
        return (
            None
            if clash or time in self.swaps[code] or self.serial(code, time) == serial
            else changed
        )

    def answers(self):
        return {
            (c, t): (self.serial(c, t), round(self.period(c, t), 6)) for c in FIRST for t in PROBES
        }


def answers(inventory):
    found = {}
    for code in FIRST:
        for time in PROBES:
            [epoch] = [
                e for e in inventory.channels if e.id.station == code and e.span.contains(time)
            ]
            period_s, _ = period_and_damping(*epoch.response.poles_rad_s)
            found[code, time] = epoch.sensor.serial, round(period_s, 6)
    return found


def play_one(database, model, generator):
    code, time = generator.choice(list(FIRST)), generator.choice(TIMES)
    action = generator.choice(["swap", "swap", "calibrate", "calibrate", "withdraw"])
    if action == "swap":
        serial = generator.choice(list(NOMINAL))
        spec = ResponseSpec(period_s=NOMINAL[serial], damping=0.7, sensitivity=1500.0)
        replacement = Replacement(
            Pattern("XX", code), time, "sensor", Equipment(None, "M", serial), spec
        )
        if changed := model.after_swap(code, time, serial):
            swap(database, replacement, ENGINEER)
            return changed
        with pytest.raises(ConflictError):
            swap(database, replacement, ENGINEER)
    elif action == "calibrate":
        period_s = generator.uniform(5, 60)
        number = proposed(database, f"XX.{code}..BHZ", time, period_measured(period_s))
        approve(database, [number], ENGINEER, Settings())
        model.calibrations[number] = code, time, model.serial(code, time), period_s
    elif model.calibrations:
        number = generator.choice(list(model.calibrations))
        withdraw(database, [number], ENGINEER)
        del model.calibrations[number]
    return model


@pytest.mark.parametrize("seed", range(4))
def test_each_instant_has_one_response_and_the_past_never_changes(database, tmp_path, seed):
    stations = [station(c, channel(serial=s, period_s=NOMINAL[s])) for c, s in FIRST.items()]
    import_sources(database, read_location(str(write(tmp_path / "a.xml", *stations))), ENGINEER)
    generator, model, past = random.Random(seed), Model(), []
    for _ in range(30):
        model = play_one(database, model, generator)
        served = load_inventory(database, audience=INSIDER)
        assert answers(served) == model.answers()
        past.append((now(), served))
    for time, served in past:
        assert load_inventory(database, as_of=time, audience=INSIDER) == served
    assert verify(database).ok
