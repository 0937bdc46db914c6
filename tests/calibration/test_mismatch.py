"""Records that depart from the textbook, from the benchmark's simulator with white noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks.mismatch_simulator import Rig
from metrology.calibration.anti_alias import stored_filter
from metrology.calibration.free import fit_free_swing
from metrology.calibration.rtss import Electronics, fit_rtss
from metrology.calibration.simulate import RtssChannel, SyntheticNoise, pair
from metrology.calibration.step import fit_step
from metrology.calibration.tap import fit_taps
from metrology.calibration.transient import transient
from metrology.core.errors import InputError
from metrology.response.measurement import apply_measurements
from tests.calibration.study import codes, nominal_response, record, response_of, values
from tests.calibration.test_rtss import SM3, cycle
from tests.calibration.test_steps import _no_pulse, earthquake, pulses

SENSOR = Rig(1.04, 0.66, 100.0)


def stored_for(rig, poles=(), zeros=(0, 0)):
    stored = response_of([*pair(round(rig.period_s, 1), 0.7), *poles], zeros, rig.rate_hz, 5.0)
    return stored.rebuilt([*stored.stages, *rig.stored_filters()])


def recorded(rig, current):
    clean = rig.logged(rig.sensed(current))
    clean /= np.abs(clean).max()
    clean += rig.square * clean**2 + rig.hum * np.sin(1.9 * np.arange(len(clean)))
    return record(
        1e6 * clean + 500 * np.random.default_rng(0).standard_normal(len(clean)), rig.rate_hz
    )


def stepped(rig, periods=6.0):
    edges = [(3.013 * rig.period_s, 1), ((3.013 + periods) * rig.period_s, -1)]
    return rig.current(rig.steps(edges, 14 * rig.period_s))


def assert_true(fit, rig, widest=0.004):
    assert fit.quality == "good", fit.findings
    for name in ("period_s", "damping"):
        found = fit.parameters[name]
        assert (
            abs(found.value - getattr(rig, name)) < 3 * found.uncertainty < 3 * widest * found.value
        )


def test_a_pulse_through_the_stored_filter_is_scipys():
    rig = Rig(0.1, 0.7, 200.0, minimum_phase=True)
    expected = rig.logged(rig.sensed(rig.steps([(0.3, 1)], 1.0)))
    taps = np.array(rig.stored_filters()[0].taps)
    delay_s = signal.group_delay((taps, 1), [0.01], fs=rig.fine_hz)[1][0] / rig.fine_hz
    kernel = stored_filter(stored_for(rig), rig.rate_hz)
    found = transient([], pair(0.1, 0.7), 1.0, np.arange(200) / 200 - 0.3 - delay_s, kernel)
    # The simulator's bilinear transform is good to a few parts in a thousand of the peak.
    assert found == pytest.approx(expected, abs=3e-3 * expected.max())
    assert stored_filter(stored_for(rig), 40.0) is None


@pytest.mark.parametrize(
    ("changes", "with_input"),
    [
        ({"period_s": 0.098, "rate_hz": 200.0, "minimum_phase": True}, False),
        ({"period_s": 0.098, "rate_hz": 200.0, "minimum_phase": True}, True),
        ({"rise_s": 0.02}, False),
        ({"coupling_s2": 3e-4}, False),
        ({"coupling_s2": 3e-4}, True),
        ({"droop_rad_s": 0.04}, False),
        ({"square": 0.02}, False),
        ({"hum": 0.02}, False),
    ],
)
def test_a_mismatch_does_not_bias_a_step(changes, with_input):
    rig = replace(SENSOR, **changes)
    current = stepped(rig)
    drive = record(2e5 * rig.logged(current), rig.rate_hz) if with_input else None
    fit = fit_step(recorded(rig, current), stored_for(rig), drive)
    assert_true(fit, rig)
    if rig.rise_s:
        assert fit.findings[0].evidence["rise_s"] == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("with_input", [True, False])
def test_a_short_pulse(with_input):
    current = stepped(SENSOR, 0.03)
    drive = record(2e5 * SENSOR.logged(current)) if with_input else None
    assert_true(fit_step(recorded(SENSOR, current), stored_for(SENSOR), drive), SENSOR, 0.01)


@pytest.mark.parametrize("damping", [0.1, 0.7])
def test_taps_of_unknown_force(damping):
    rig, times_s = replace(SENSOR, damping=damping), np.arange(28_000) / SENSOR.fine_hz
    taps = ((3.0, 0.08, 1.0), (14.0, 0.2, -0.3), (25.0, 0.13, 0.5))
    force = sum(
        size * np.sin(np.pi * np.clip((times_s - at) / long, 0, 1)) for at, long, size in taps
    )
    fit = fit_taps(recorded(rig, force))
    assert len(fit.details.repeats) == 3
    assert_true(fit, rig, 0.01)


@pytest.mark.parametrize("name", ["white noise", "flat", "spike", "offset", "microseism"])
def test_a_record_without_a_tap_is_refused(name):
    with pytest.raises(InputError, match="no tap"):
        fit_taps(record(_no_pulse()[name]))


def test_a_wrong_held_root_is_named_and_can_be_freed():
    rig = replace(SENSOR, zeros=(-3.0,), poles=(-5.0,))
    output, stored = recorded(rig, stepped(rig, 30)), stored_for(rig, [-2.0], (0, 0, -3.0))
    [finding] = [f for f in fit_step(output, stored).findings if f.severity != "info"]
    assert (finding.code, finding.remedy) == ("held_root", "fit it with --free pole1")
    fit = fit_step(output, stored, free="pole1")
    assert apply_measurements(stored, fit.measurements).poles_rad_s[2] == pytest.approx(
        -5, rel=0.05
    )
    with pytest.raises(InputError, match=r"pole1 \(-2 rad/s\)"):
        fit_step(output, stored, free="pole7")


def test_a_missing_high_pass_is_named_and_can_be_added():
    rig = replace(SENSOR, zeros=(0,), poles=(-0.9,))
    output, stored = recorded(rig, stepped(rig, 30)), stored_for(rig)
    [finding] = [f for f in fit_step(output, stored).findings if f.code == "missing_root"]
    fit = fit_step(output, stored, free=finding.remedy.split()[-1])
    assert_true(fit, rig, 0.01)
    left = apply_measurements(stored, fit.measurements)
    assert (left.poles_rad_s[2], left.zeros_rad_s) == (pytest.approx(-0.9, rel=0.03), (0, 0, 0))


def test_a_step_is_found_beside_larger_disturbances():
    samples = pulses(2.0, 0.45, [(400.0, 1)], 100, 600) + earthquake(60_000, 10_000, 4e5)
    samples[30_000:30_300] += 9e5
    fit = fit_step(record(samples), response_of(pair(2.1, 0.5)))
    assert (fit.quality, values(fit)) == ("good", pytest.approx([2.0, 0.45], rel=3e-3))


@pytest.mark.parametrize("fit_of", [fit_step, fit_free_swing])
def test_of_two_pulses_that_disagree_neither_is_dropped(fit_of):
    first, second = (pulses(t, 0.4, [(6.0, sign)], 100, 18) for t, sign in ((2.2, 1), (1.8, -1)))
    second += 0.1 * (second - np.median(second)) ** 2 / 20_000
    fit = fit_of(record(np.concatenate([y - np.median(y) for y in (first, second)])))
    period = fit.parameters["period_s"]
    assert (fit.quality != "good", "pulses_disagree" in codes(fit)) == (True, True)
    assert max(abs(period.value - 2.2), abs(period.value - 1.8)) < 2 * period.uncertainty


def test_a_weak_pulse_counts_for_less():
    strong, weak = (pulses(1.0, 0.5, [(5.0, 1)], 100, 15, seed=db, range_db=db) for db in (66, 36))
    fit = fit_step(record(np.concatenate([y - np.median(y) for y in (strong, weak)])))
    alone = fit_step(record(strong)).parameters["period_s"]
    assert len(fit.details.repeats) == 2
    assert fit.parameters["period_s"].value == pytest.approx(alone.value, abs=alone.uncertainty)


def test_an_overdamped_rtss_pendulum():
    truth = RtssChannel(1.15, 1.7, coupling_s2=6e-4)
    records = [record(y) for y in truth.cycle(np.random.default_rng(0), SyntheticNoise(50, 3))]
    assert_true(fit_rtss(records, nominal_response("SM3")), truth, 0.015)


def test_the_rtss_supply_follows_the_voltage_pulse():
    stored, records = nominal_response("SM3"), cycle(SM3)
    volts = fit_rtss(records, stored).parameters["implied_voltage_v"].value
    low = [replace(r, samples=0.87 * r.samples) for r in records]
    fit = fit_rtss(low, stored, Electronics(volts, supply_v=12.0))
    assert fit.parameters["supply_v"].value == pytest.approx(0.87 * 12, rel=2e-3)
    assert (fit.quality, codes(fit), "gain_ratio" in fit.parameters) == (
        "good",
        {"supply_differs"},
        False,
    )


def one_step(extra):
    clean = SENSOR.logged(SENSOR.sensed(SENSOR.steps([(3.013, 1)], 14.0)))
    return fit_step(record(1e6 * clean / clean.max() + extra), stored_for(SENSOR))


def test_the_quiet_time_after_a_pulse_is_used_unless_it_is_shaken():
    noise = 500 * np.random.default_rng(0).standard_normal(1400)
    shaking = np.zeros(1400)
    shaking[700:1100] = 2e4 * np.hanning(400) * np.sin(0.07 * np.arange(400))
    quiet, shaken = one_step(noise), one_step(noise + shaking)
    assert max(shaken.details.traces[0].time_s) < 4 < 7 < max(quiet.details.traces[0].time_s)
    assert_true(quiet, SENSOR)
    assert_true(shaken, SENSOR)
