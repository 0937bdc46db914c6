"""Random histories of three stations, against a model that only multiplies the parts out."""

import copy
import math
import random
from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np
import pytest

from metrology.core.errors import ConflictError, NotFoundError
from metrology.core.ids import Pattern
from metrology.core.time import Span, now
from metrology.inventory.epochs import Equipment
from metrology.response.measurement import Measurement
from metrology.services.access.audience import INSIDER
from metrology.services.calibration.deciding import approve, withdraw
from metrology.services.catalogue.nominal import ResponseSpec
from metrology.services.equipment import steps, stock
from metrology.services.equipment.adopting import Ownership, adopt
from metrology.services.equipment.visits import record_visit
from metrology.services.operations.verifying import verify
from metrology.services.registry.amending import AmendmentRequest, amend
from metrology.services.registry.importing import import_sources, read_location
from metrology.services.registry.lookup import load_inventory
from metrology.services.settings import Settings
from tests.equipment import scenes
from tests.registry.building import ENGINEER, at, proposed, station, write

FREQUENCY_HZ = np.array([0.02, 0.3, 1.0, 5.0, 8.0])
RATE_HZ, AMPLIFIER_POLE = 20.0, -300.0
#: Each channel with its sensor's axis. Every logger has one port for each location.
CHANNELS = {
    f"XX.{code}.{location}.BH{letter}": axis
    for code, letters in {"A": "ZNE", "B": "Z12", "C": "ZNE"}.items()
    for location, own in (("00", letters), ("10", "Z"))
    for letter, axis in zip(own, "ZNE", strict=False)
}
MODELS = {"00": "W731", "10": "L4"}


@dataclass
class Axis:
    """`level` is the constant before s²/(s² + 2Dω₀s + ω₀²)."""

    level: float
    period_s: float
    damping: float
    amplifier: float | None = None

    def curve(self, frequency_hz):
        s, omega = 2j * np.pi * frequency_hz, math.tau / self.period_s
        value = self.level * s**2 / (s**2 + 2 * self.damping * omega * s + omega**2)
        if self.amplifier:
            value = (
                value * self.amplifier * abs(10j * np.pi - AMPLIFIER_POLE) / (s - AMPLIFIER_POLE)
            )
        return value


@dataclass
class World:
    """All as it physically is. Sensors are by site, loggers by station, factors by channel."""

    axes: dict = field(default_factory=dict)
    ports: dict = field(default_factory=dict)
    sensors: dict = field(default_factory=dict)
    loggers: dict = field(default_factory=dict)
    switches: dict = field(default_factory=dict)
    cables: dict = field(default_factory=dict)
    levels: dict = field(default_factory=dict)
    factors: list = field(default_factory=list)

    def axis(self, name):
        return self.axes[self.sensors[name[:7]], CHANNELS[name]]

    def curve(self, name, time, frequency_hz=FREQUENCY_HZ):
        delays = np.exp(-2j * np.pi * np.outer(frequency_hz, range(3)) / RATE_HZ)
        value = self.axis(name).curve(frequency_hz) * (delays @ scenes.TAPS)
        value *= self.ports[self.loggers[name[:4]], name[5:7]] * self.switches.get(name, 1)
        value *= self.cables.get(name, 1) * self.levels.get(name, 1)
        return value * math.prod(
            f for own, span, f in self.factors if own == name and span.contains(time)
        )

    def disturb(self, place):
        """A measured level was of the instruments that were there, with their gains."""
        self.levels = {name: v for name, v in self.levels.items() if not name.startswith(place)}

    def spares(self, location):
        serials = {serial for serial, _ in self.axes if serial.startswith(MODELS[location])}
        return sorted(serials - set(self.sensors.values()))


def first_world(rng):
    world = World()
    for number, code in enumerate("ABCSS"):
        for location, model in MODELS.items():
            for axis in "ZNE" if location == "00" else "Z":
                period_s = rng.uniform(20, 40) if location == "00" else rng.uniform(0.9, 1.2)
                amplifier = 10.0 if location == "00" and code != "S" else None
                world.axes[f"{model} {number + 1}", axis] = Axis(
                    rng.uniform(100, 200), period_s, 0.7, amplifier
                )
            if code != "S":
                world.sensors[f"XX.{code}.{location}"] = f"{model} {number + 1}"
                world.ports[f"Q330 {number + 1}", location] = rng.uniform(4e5, 16e5)
                world.loggers[f"XX.{code}"] = f"Q330 {number + 1}"
    return world


def set_up(database, folder, world):
    def channel(name):
        axis, gain = world.axis(name), world.ports[world.loggers[name[:4]], name[5:7]]
        bare = Axis(axis.level, axis.period_s, axis.damping).curve(np.array(5.0))
        stages = [scenes.sensor(abs(bare), axis.period_s, axis.damping)]
        stages += [scenes.analogue(axis.amplifier, [AMPLIFIER_POLE])] if axis.amplifier else []
        stages += scenes.logger(gain, RATE_HZ, filtered=True)
        return scenes.channel(
            name[8:], stages, world.sensors[name[:7]], world.loggers[name[:4]], location=name[5:7]
        )

    stations = [station(c, *(channel(n) for n in CHANNELS if n[3] == c)) for c in "ABC"]
    import_sources(database, read_location(str(write(folder / "a.xml", *stations))), ENGINEER)
    adopt(database, Pattern("XX", "*", "00"), Ownership(sensor_stages=2), ENGINEER)
    for serial in world.spares("00") + world.spares("10"):
        own = {letter: axis for (s, letter), axis in world.axes.items() if s == serial}
        sheets = [stock.SheetRequest(spec_of(axis), [letter]) for letter, axis in own.items()]
        stock.add_instrument(database, "sensor", Equipment(None, *serial.split()), sheets, ENGINEER)


def spec_of(axis):
    return ResponseSpec(period_s=axis.period_s, damping=axis.damping, sensitivity=axis.level)


def happen(world, time, rng):
    """Change the world at random. Returns the steps of a visit, or a function that enters it."""
    name = rng.choice(list(CHANNELS))
    site, location = name[:7], name[5:7]
    here = [other for other in CHANNELS if other.startswith(site)]

    def put(place, role, serial, spec=None):
        world.disturb(place)
        (world.sensors if role == "sensor" else world.loggers)[place] = serial
        unit = Equipment(None, *serial.split())
        return steps.Replacement(Pattern.parse(place), time, role, unit, spec or ResponseSpec())

    def calibration(measure):
        def enter(database):
            number = measure(database)
            approve(database, [number], ENGINEER, Settings())
            if is_withdrawn:
                return lambda database: withdraw(database, [number], ENGINEER) and None
            return None

        return enter

    is_withdrawn = rng.random() < 0.3
    axis = copy.copy(world.axis(name)) if is_withdrawn else world.axis(name)
    kinds = "spare repair exchange loggers gain switch cable factor step step swing level"
    match kind := rng.choice(kinds.split()):
        case "spare":
            return [put(site, "sensor", rng.choice(world.spares(location)))]
        case "repair":
            serial, new = (
                rng.choice(world.spares(location)),
                Axis(rng.uniform(100, 200), axis.period_s * 1.5, 0.6),
            )
            world.axes |= {key: copy.copy(new) for key in world.axes if key[0] == serial}
            return [put(site, "sensor", serial, spec_of(new))]
        case "exchange" | "loggers":
            role, fitted = (
                ("sensor", world.sensors) if kind == "exchange" else ("logger", world.loggers)
            )
            one, other = rng.sample([p for p in fitted if p[5:] in (location, "")], 2)
            serials = fitted[one], fitted[other]
            return [put(one, role, serials[1]), put(other, role, serials[0])]
        case "gain":
            world.disturb(site)
            gain = world.ports[world.loggers[name[:4]], location] = rng.uniform(4e5, 16e5)
            world.switches |= dict.fromkeys(here, 1)
            return [
                steps.NewSheet(Pattern.parse(site), time, "logger", ResponseSpec(sensitivity=gain))
            ]
        case "switch":
            world.switches |= dict.fromkeys(here, factor := rng.choice([1, 2, 8]))
            return [steps.GainSetting(Pattern.parse(site), time, "logger", factor)]
        case "cable":
            world.cables[name] = rng.choice([1, -1])
            return [steps.Rewiring(Pattern.parse(name), time, is_reversed=world.cables[name] < 0)]
        case "factor":
            span, factor = (
                Span(time, time + timedelta(days=rng.randrange(101, 2000, 100))),
                rng.uniform(0.5, 3),
            )
            world.factors.append((name, span, factor))
            request = AmendmentRequest(Pattern.parse(name), span, gain_factor=factor)
            return lambda database: amend(database, request, ENGINEER) and None
        case "level":
            ratio = rng.uniform(0.8, 1.2)
            true = ratio * abs(world.curve(name, time, np.array([0.3]))[0])
            if not is_withdrawn:
                world.levels[name] = world.levels.get(name, 1) * ratio
            level = Measurement("channel", 0.3, amplitude=true)
            return calibration(lambda database: proposed(database, name, time, level))
    period_s = axis.period_s = axis.period_s * rng.uniform(0.8, 1.2)
    damping = rng.uniform(0.4, 0.9) if kind == "step" else None
    axis.damping = damping or axis.damping
    return calibration(lambda database: scenes.fitted(database, name, time, period_s, damping))


def enter_all(database, entries, rng=None):
    """An entry that would put a sensor at two sites waits for the one that frees it."""
    waiting, failures, states = list(entries), 0, []
    while waiting:
        entry = waiting.pop(0)
        if failures > len(waiting):
            # Entries that wait for each other go in together, as one visit.
            entry, waiting = [step for own in (entry, *waiting) for step in own], []
        try:
            later = (
                entry(database)
                if callable(entry)
                else record_visit(database, entry, ENGINEER) and None
            )
        except (ConflictError, NotFoundError) as error:
            assert rng and "record its removal" in str(error) and waiting
            waiting.append(entry)
            failures += 1
            continue
        failures = 0
        if later:
            waiting.insert(rng.randint(0, len(waiting)) if rng else len(waiting), later)
        if len(waiting) % 8 == 0:
            states.append((now(), load_inventory(database, audience=INSIDER)))
    return states


def play(database, folder, seed, shuffled):
    rng = random.Random(seed)
    world = first_world(rng)
    set_up(database, folder, world)
    entries, expected = [], {}
    for count in range(22):
        time = at(2001) + timedelta(days=100 * count)
        for probe in (time - timedelta(microseconds=1), time):
            entries += [happen(world, time, rng)] if probe == time else []
            units = {n: (world.sensors[n[:7]], world.loggers[n[:4]]) for n in CHANNELS}
            expected |= {(n, probe): (units[n], world.curve(n, probe)) for n in CHANNELS}
    if shuffled:
        rng.shuffle(entries)
    states = enter_all(database, entries, rng if shuffled else None)

    epochs = states[-1][1].channels
    for (name, time), (units, curve) in expected.items():
        [epoch] = [e for e in epochs if e.label == name and e.span.contains(time)]
        assert tuple(f"{u.name} {u.serial}" for u in (epoch.sensor, epoch.logger)) == units
        # A calibration keeps the level at 100 times the corner, which is the plateau's to 1e-4.
        assert epoch.response.evaluate(FREQUENCY_HZ) == pytest.approx(curve, rel=5e-4), (name, time)
    for time, inventory in states:
        assert load_inventory(database, as_of=time, audience=INSIDER) == inventory
    assert verify(database).ok


@pytest.mark.parametrize(("seed", "shuffled"), [(0, False), (0, True), (1, True), (2, True)])
def test_the_served_curves_are_those_of_the_parts_in_any_order_of_entry(
    database, tmp_path, seed, shuffled
):
    play(database, tmp_path, seed, shuffled)
