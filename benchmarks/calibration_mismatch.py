"""Whether a `good` calibration is right, with real noise and ordinary mismatch.

`python -m benchmarks.calibration_mismatch SIZE [SEED]` runs SIZE records of each setup and
mismatch.
"""

import math
import sys
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import signal

from benchmarks.harness import Figure
from benchmarks.mismatch_simulator import MISMATCHES, Rig, ground
from metrology.calibration.comparison import ComparedComponent
from metrology.calibration.reference import compare_with_reference
from metrology.calibration.rtss import fit_rtss
from metrology.calibration.simulate import pair
from metrology.calibration.sm3os import fit_sm3os
from metrology.calibration.step import fit_step
from metrology.core.errors import InputError
from tests.calibration.study import nominal_response, record, response_of

SIZE, SEED = 6, 77
_PENDULUM = ("period_s", "damping")


def _stored(response, rig):
    return response.rebuilt([*response.stages, *rig.stored_filters()])


def _step(period_s, rates_hz, with_input=False, short=False):
    def run(rng, mismatch):
        rig = Rig.drawn(rng, period_s, 0.7, rng.choice(rates_hz), mismatch)
        slow = 2.0 if rig.damping > 1 else 1.0
        first, second = np.multiply([3, 3 + 6 * slow] + rng.random(2) / 5, period_s)
        if short:
            second = first + rng.uniform(0.02, 0.1) * period_s
        current = rig.current(rig.steps([(first, 1), (second, -1)], (4 + 10 * slow) * period_s))
        output = record(rig.recorded(rig.sensed(current), rng), rig.rate_hz)
        drive = 2e5 * rig.logged(current) + 20 * rng.standard_normal(len(output.samples))
        at_hz = min(5 / period_s, rig.rate_hz / 8)
        stored = _stored(response_of(pair(period_s, 0.7), rate_hz=rig.rate_hz, at_hz=at_hz), rig)
        return vars(rig), fit_step(
            output, stored, record(drive, rig.rate_hz) if with_input else None
        )

    return run


def _rtss(rng, mismatch):
    rig = Rig.drawn(rng, 1.2, 0.5, 100.0, mismatch)
    a3, a4, scale = rng.uniform(0.9, 1.1, 3)
    low = [-math.tau * 25, -math.tau * 40, *pair(0.05, 0.809), *pair(0.05, 0.309)]
    poles = (-0.6 * a3, -1.5 * a4, *(scale * pole for pole in low))
    rig = replace(rig, zeros=(0, 0), poles=poles, coupling_s2=2 * rig.coupling_s2 + 3e-4)
    voltage, current = (rig.steps([(rng.uniform(5, 8), 1)], 30.0) for _ in range(2))
    records = [
        record(rig.recorded(rig.amplified(voltage), rng, ground_db=200, white_db=50)),
        record(rig.recorded(rig.sensed(rig.current(current)), rng, white_db=50)),
    ]
    return vars(rig), fit_rtss(records, _stored(nominal_response("SM3"), rig))


def _sm3os(rng, mismatch):
    rig = Rig.drawn(rng, 50.0, 0.707, 20.0, mismatch)
    pole, zero = rng.uniform(0.92, 1.08, 2)
    rig = replace(rig, zeros=(-0.30 * zero, -600), poles=(-0.33 * pole, *pair(0.1, 0.6)))
    current = rig.current(rig.steps([(rng.uniform(50, 60), 1)], 300.0))
    output = record(rig.recorded(rig.sensed(current), rng, white_db=56), rig.rate_hz)
    sensor = nominal_response("SM3-OS").stages[0]
    stored = response_of(pair(50, 0.7), rate_hz=rig.rate_hz)
    return vars(rig), fit_sm3os(output, _stored(stored.rebuilt([sensor, stored.stages[1]]), rig))


def _reference(rng, mismatch):
    """An hour of real ground motion. White noise leaves little but the microseisms coherent."""
    rig = Rig.drawn(rng, 1.0, 0.7, rng.choice([20.0, 40.0, 100.0]), mismatch)
    (samples, own_hz), gain = ground(slow=True), rng.uniform(0.93, 1.07)
    first = rng.integers(len(samples) - 144_000)
    motion = signal.detrend(samples[first : first + 144_000]) * signal.windows.tukey(144_000, 0.01)
    frequency_hz = np.fft.rfftfreq(len(motion), 1 / own_hz)

    def sensed(true, rate_hz, noise):
        spectrum = (
            np.fft.rfft(motion) * true.evaluate(frequency_hz) * (frequency_hz < rate_hz / 2.2)
        )
        clean = np.fft.irfft(spectrum, round(3600 * rate_hz)) * rate_hz
        return clean + noise * clean.std() * rng.standard_normal(len(clean))

    def short_period(period_s, damping):
        return _stored(response_of(pair(period_s, damping), rate_hz=rig.rate_hz, at_hz=5.0), rig)

    own = gain * sensed(
        short_period(rig.period_s, rig.damping), rig.rate_hz, rng.uniform(0.02, 0.2)
    )
    top = np.abs(own).max()
    mains = (
        10 * rig.hum * own.std() * np.sin(math.tau * rng.uniform(0.1, 0.4) * np.arange(len(own)))
    )
    own += rig.square * own**2 / top + rig.cube * own**3 / top**2 + mains
    rate_hz = rng.choice([20.0, 40.0, 50.0])
    broadband = response_of(pair(120, 0.707), rate_hz=rate_hz)
    # The reference is as far from its certificate as that allows.
    theirs = rng.normal(1, 0.01) * sensed(broadband, rate_hz, rng.uniform(0.001, 0.02))
    fit = compare_with_reference(
        [ComparedComponent(record(own, rig.rate_hz), short_period(1.0, 0.7))],
        [ComparedComponent(record(theirs, rate_hz), broadband)],
    )
    return vars(rig) | {"gain_ratio": gain}, fit


SETUPS = {
    "1 Hz": _step(1.0, (50.0, 100.0, 200.0)),
    "1 Hz, with input": _step(1.0, (50.0, 100.0), with_input=True),
    "1 Hz, short pulse with input": _step(1.0, (100.0, 200.0), with_input=True, short=True),
    "4.5 Hz": _step(1 / 4.5, (100.0, 200.0, 250.0)),
    "10 Hz": _step(0.1, (200.0, 500.0)),
    "120 s": _step(120.0, (1.0, 5.0)),
    "RTSS": _rtss,
    "SM3-OS": _sm3os,
    "Reference": _reference,
}
#: These concern the calibration coil, which a comparison does not use.
_OF_THE_COIL = ("rise", "coupling", "droop")


def outcome(setup, mismatch, seed):
    """The quality, and each true value's relative error and standard uncertainty."""
    rng = np.random.default_rng([*seed, list(SETUPS).index(setup), MISMATCHES.index(mismatch)])
    try:
        with np.errstate(all="ignore"):
            truth, fit = SETUPS[setup](rng, mismatch)
    except InputError as error:
        return "refused", [], str(error)
    found = [
        (fit.parameters[n], truth[n]) for n in (*_PENDULUM, "gain_ratio") if n in fit.parameters
    ]
    errors = [(q.value / true - 1, q.uncertainty / true) for q, true in found]
    return fit.quality, errors, "; ".join(f.message for f in fit.findings if f.severity != "info")


def study(size, seed, setups=SETUPS, mismatches=MISMATCHES):
    return {
        (setup, mismatch): [outcome(setup, mismatch, (seed, k)) for k in range(size)]
        for setup, mismatch in product(setups, mismatches)
        if setup != "Reference" or mismatch not in _OF_THE_COIL
    }


def summary(name, runs):
    good = [np.array(errors) for quality, errors, _ in runs if quality == "good"]
    errors, spreads = np.abs(np.concatenate(good or [[[np.nan] * 2]])).T
    share, held = 100 * len(good) / len(runs), 100 * np.mean(errors < 1.96 * spreads)
    wrong = 100 * sum((abs(e) > np.maximum(3 * u, 0.01)).any() for e, u in (g.T for g in good))
    wrong /= max(len(good), 1)
    return Figure(
        f"{name}, {len(runs)} records",
        f"{share:.0f} % good; {held:.1f} % held; {wrong:.1f} % wrong; median error "
        f"{100 * np.median(errors):.3f} %, uncertainty {100 * np.median(spreads):.3f} %",
        "85 % or more; 90 to 99 %; under 1 %",
        bool(share >= 85 and 90 <= held <= 99 and wrong < 1),
    )


def measure(folder, size=SIZE, seed=SEED):
    runs = study(size, seed)
    yield summary("All", [run for own in runs.values() for run in own])
    for position, names in enumerate((SETUPS, MISMATCHES)):
        for name in names:
            chosen = [run for key, own in runs.items() if key[position] == name for run in own]
            yield summary(name, chosen)


if __name__ == "__main__":
    for figure in measure(None, *map(int, sys.argv[1:])):
        print(f"| {figure.name} | {figure.value}{'' if figure.met else ' **missed**'} |")
