"""Synthetic stations with chosen stages and instruments, and their curves as ObsPy reads them."""

import math
from dataclasses import replace

import numpy as np
import obspy
from obspy.core import inventory as inv

from metrology.core.ids import ChannelId
from metrology.response.measurement import Measurement
from metrology.services.access.audience import INSIDER
from metrology.services.registry.lookup import epoch_at
from tests.registry import building

#: An asymmetric anti-alias filter, whose taps sum to 1.
TAPS = (0.5, 0.3, 0.2)
WHY = ("--reason", "a test")


def pendulum(period_s, damping):
    omega = math.tau / period_s
    return list(np.roots([1, 2 * damping * omega, omega**2]))


def analogue(gain, poles=(), zeros=(), units="V", at_hz=5.0, **more):
    s = 1j * math.tau * at_hz
    factor = abs(np.prod([s - p for p in poles]) / np.prod([s - z for z in zeros]))
    kind = "LAPLACE (RADIANS/SECOND)"
    return inv.PolesZerosResponseStage(
        1, gain, at_hz, units, "V", kind, at_hz, list(zeros), list(poles), factor, **more
    )


def sensor(gain=1500.0, period_s=120.0, damping=0.7, fast=()):
    return analogue(gain, [*pendulum(period_s, damping), *fast], [0j, 0j], "m/s")


def digital(gain, rate, taps=(), units="V"):
    timing = {"input_sample_rate": rate, "factor": 1, "offset": 0, "delay": 0, "correction": 0}
    decimation = {f"decimation_{name}": value for name, value in timing.items()}
    return inv.CoefficientsTypeResponseStage(
        1, gain, 0.0, units, "count", "DIGITAL", numerator=list(taps), denominator=[], **decimation
    )


def logger(gain=4e5, rate=20.0, filtered=False):
    return [digital(gain, rate), *([digital(1.0, rate, TAPS, "count")] if filtered else [])]


def unit(text):
    """From "MODEL SERIAL", or "MAKE MODEL SERIAL"."""
    if text is None:
        return None
    *make, model, serial = text.split()
    return inv.Equipment(manufacturer=" ".join(make) or None, model=model, serial_number=serial)


def channel(code="BHZ", stages=None, made="T120 11", recorder="Q330 1", **values):
    """The first stage's gain is the one to change with `stages`; the default is 1500 × 4e5."""
    geometry = {
        name: values.pop(name) for name in ("azimuth", "depth", "elevation") if name in values
    }
    new = building.channel(code, **values)
    stages = stages or [sensor(), *logger()]
    for number, stage in enumerate(stages, start=1):
        stage.stage_sequence_number = number
    total = math.prod(stage.stage_gain for stage in stages)
    stated = inv.InstrumentSensitivity(total, 5.0, stages[0].input_units, stages[-1].output_units)
    new.response = inv.Response(instrument_sensitivity=stated, response_stages=stages)
    new.sensor, new.data_logger = unit(made), unit(recorder)
    for name, value in geometry.items():
        setattr(new, name, value)
    return new


def fitted(database, name, time, period_s=None, damping=None, gain=None):
    """Propose what a fit would: the served first stage, with only the measured values changed."""
    response = epoch_at(database, ChannelId.parse(name), time, audience=INSIDER).response
    roots = response.stages[0].analogue_roots
    omega = abs(roots.poles[0] * roots.poles[1]) ** 0.5
    period_s = period_s or math.tau / omega
    damping = damping or -(roots.poles[0] + roots.poles[1]).real / (2 * omega)
    new = replace(roots, poles=(*pendulum(period_s, damping), *roots.poles[2:]))
    return building.proposed(
        database, name, time, Measurement("sensor", 100 / period_s, 0, new, gain)
    )


class Exported:
    """What is served now, as evalresp and ObsPy read it from an export."""

    def __init__(self, cli, *options):
        cli("export", "-o", "served.xml", *options)
        self.inventory = obspy.read_inventory("served.xml")

    def epochs(self, name, year):
        time = obspy.UTCDateTime(year, 7, 1)
        found = self.inventory.select(*name.split("."))
        return [c for n in found for s in n for c in s if c.is_active(time)]

    def at(self, name, year):
        [found] = self.epochs(name, year)
        return found

    def curve(self, name, year, frequency_hz):
        response = self.at(name, year).response
        return response.get_evalresp_response_for_frequencies(np.array(frequency_hz, float), "DEF")

    def gain(self, name, year, frequency_hz=5.0):
        """The amplitude, with the sign of the stages' gains."""
        gains = [stage.stage_gain for stage in self.at(name, year).response.response_stages]
        return abs(self.curve(name, year, [frequency_hz])[0]) * np.sign(np.prod(gains))

    def pendulum(self, name, year):
        poles = self.at(name, year).response.response_stages[0].poles
        slow = min((complex(pole) for pole in poles if pole.imag > 0), key=abs)
        return math.tau / abs(slow), -slow.real / abs(slow)


def codes(result):
    return {finding["code"] for finding in result["findings"]}
