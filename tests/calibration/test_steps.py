"""Steps and swings of many kinds of sensor, sound and spoilt."""

import numpy as np
import obspy
import pytest
from scipy import signal

from metrology.calibration.estimate import SCATTER
from metrology.calibration.free import fit_free_swing
from metrology.calibration.simulate import SyntheticNoise, at_height, impulse_response, pair
from metrology.calibration.step import fit_step
from metrology.core.errors import InputError
from metrology.response.measurement import apply_measurements
from metrology.response.pendulum import period_and_damping
from tests.calibration.study import codes, record, response_of, values


def pulses(period_s, damping, edges, rate_hz, length_s, others=(), seed=0, range_db=60):
    """`edges` are (time, size); `others` are further poles."""
    poles, count = [*pair(period_s, damping), *others], round(length_s * rate_hz)
    clean = sum(size * impulse_response([], poles, at, rate_hz, count) for at, size in edges)
    return SyntheticNoise(range_db).added_to(at_height(clean), rate_hz, np.random.default_rng(seed))


SENSORS = {
    "geophone": (0.1, 0.7, 500, 3, [(1.0007, 1)]),
    "open coil": (1.0, 0.06, 100, 40, [(5.003, -1)]),
    "overdamped": (1.0, 1.6, 100, 30, [(6.2, 1), (18.2, -1)]),
    "critical": (5.0, 1.0, 40, 60, [(13.3, -1)]),
    "broadband at 1 Hz": (120, 0.707, 1, 2400, [(400.4, 1), (1300.4, -1)]),
    "step shorter than the pulse": (120, 0.707, 10, 900, [(200.02, 1), (230.02, -1)]),
    "step as long as the pulse": (30, 0.6, 20, 300, [(60.01, -1), (88.01, 1)]),
    "square wave": (1.0, 0.4, 100, 40, [(3.001 + 2.5 * k, (-1) ** k) for k in range(12)]),
    "little lead": (30, 0.7, 20, 100, [(2.01, 1)]),
}


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("name", SENSORS)
def test_any_pendulum(name, stored):
    period_s, damping, rate_hz, length_s, edges = SENSORS[name]
    wrong = response_of(
        pair(1.3 * period_s, 0.7), rate_hz=rate_hz, at_hz=min(5 / period_s, rate_hz / 4)
    )
    samples = pulses(period_s, damping, edges, rate_hz, length_s)
    fit = fit_step(record(samples, rate_hz), wrong if stored else None)
    assert fit.quality == "good"
    assert abs((fit.time - record([]).start).total_seconds() - edges[0][0]) < period_s / 100
    for key, truth in (("period_s", period_s), ("damping", damping)):
        found = fit.parameters[key]
        assert abs(found.value - truth) < 4 * found.uncertainty < 0.02 * truth


def test_the_proposal_moves_only_the_pendulum_and_keeps_the_plateau():
    fast = pair(0.05, 0.6)
    stored = response_of([*pair(30, 0.7), *fast], at_hz=0.05)
    fit = fit_step(record(pulses(33, 0.6, [(40.0, 1)], 100, 160, fast)), stored)
    left = apply_measurements(stored, fit.measurements)
    roots = left.stages[0].analogue_roots
    assert period_and_damping(*roots.poles[:2]) == pytest.approx((33, 0.6), rel=1e-3)
    assert roots.poles[2:] == stored.poles_rad_s[2:]
    assert all(0 < error.real < 1e-3 for error in roots.pole_errors[:2])
    assert roots.pole_errors[2:] == (0, 0)
    assert left.amplitude(3.0) == pytest.approx(stored.amplitude(3.0), rel=2e-4)
    assert "gain_ratio" not in fit.parameters


def test_the_recorded_input_explains_an_unsteady_current():
    times = np.arange(3000) / 100
    drive = np.where(times > 5, 1 + 0.5 * np.exp(-(times - 5) / 0.3), 0.0)
    _, clean, _ = signal.lsim(([0], pair(2.0, 0.4), 1), drive, times)
    output = record(SyntheticNoise(60).added_to(at_height(clean), 100, np.random.default_rng(0)))
    assert fit_step(output).quality != "good"
    fit = fit_step(output, drive=record(1e4 * drive))
    assert (fit.quality, values(fit)) == ("good", pytest.approx([2.0, 0.4], rel=2e-3))


def test_pulses_that_disagree_widen_the_uncertainty():
    halves = [pulses(period_s, 0.5, [(5.0, 1)], 100, 15) for period_s in (1.0, 1.02)]
    fit = fit_step(record(np.concatenate([half - np.median(half) for half in halves])))
    assert [pulse["period_s"] for pulse in fit.details.repeats] == pytest.approx(
        [1, 1.02], rel=2e-3
    )
    assert fit.details.budget["period_s"][SCATTER] == pytest.approx(
        np.std([1, 1.02], ddof=1), rel=0.1
    )


def earthquake(count, first, height):
    shaking = obspy.read()[0].data[400:]
    shaking = signal.sosfilt(signal.butter(2, 1, "high", fs=100, output="sos"), shaking)
    return np.pad(at_height(shaking, height), (first, count))[:count]


def spoilt(fault):
    samples, times = pulses(2.0, 0.45, [(8.0, 1)], 100, 25, range_db=55), np.arange(2500) / 100
    level = np.median(samples)
    return {
        "clipped": lambda: np.minimum(samples, 16_000),
        "gap": lambda: np.where((times > 8.5) & (times < 8.9), np.nan, samples),
        "disturbed": lambda: samples + earthquake(2500, 790, 6000),
        "on_stop": lambda: np.where(
            times > 8.6, level + np.diff(samples[::-1], prepend=level) * (times > 20), samples
        ),
        "misshapen": lambda: samples + 0.25 * (samples - level) ** 2 / 20_000,
        "cut_short": lambda: samples[:910],
    }[fault]()


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(
    "fault", ["clipped", "gap", "disturbed", "on_stop", "misshapen", "cut_short"]
)
def test_a_spoilt_pulse_says_why(fault, stored):
    fit = fit_step(record(spoilt(fault)), response_of(pair(2.1, 0.5)) if stored else None)
    assert fit.quality != "good"
    assert codes(fit) - {"undetermined"} == {fault}


@pytest.mark.parametrize("fault", ["clipped", "gap"])
def test_what_is_left_of_a_pulse_still_gives_its_values(fault):
    assert values(fit_step(record(spoilt(fault)))) == pytest.approx([2.0, 0.45], rel=3e-3)


def test_a_spoilt_pulse_among_sound_ones_is_left_out():
    samples = pulses(2.0, 0.45, [(8.0, 1), (28.0, -1), (48.0, 1)], 100, 65)
    samples[:2500] += earthquake(2500, 790, 6000)
    fit = fit_step(record(samples))
    assert (fit.quality, codes(fit), len(fit.details.repeats)) == ("good", {"pulse_left_out"}, 2)


def _no_pulse():
    rng, times = np.random.default_rng(3), np.arange(6000) / 100
    white = rng.standard_normal(6000)
    return {
        "white noise": white,
        "random walk": np.cumsum(white),
        "microseism": SyntheticNoise(50, 30).added_to(0 * times, 100, rng),
        "flat": 0 * times,
        "ramp": times,
        "spike": white + 1e4 * (times == 20),
        "offset": white + 1e4 * (times > 20),
        "sine": white + 1e4 * np.sin(3 * times) * (times > 10),
        "earthquake": white + earthquake(6000, 2000, 1e4),
    }


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("name", _no_pulse())
def test_a_record_without_a_pulse_is_refused(name, stored):
    with pytest.raises(InputError, match="no calibration pulse"):
        fit_step(record(_no_pulse()[name]), response_of(pair(2.0, 0.5)) if stored else None)


@pytest.mark.parametrize("damping", [0.004, 0.05, 0.35])
def test_a_ring_down_after_a_drive(damping):
    times = np.arange(6000) / 100
    since = np.maximum(times - 15, 0)
    omega = 2 * np.pi / 1.7
    swing = np.exp(-damping * omega * since) * np.cos(
        omega * np.sqrt(1 - damping**2) * (times - 15)
    )
    samples = SyntheticNoise(60).added_to(2e4 * swing, 100, np.random.default_rng(0))
    fit = fit_free_swing(record(samples))
    assert (fit.quality, values(fit)) == ("good", pytest.approx([1.7, damping], rel=0.01))


@pytest.mark.parametrize(("loaded", "damping"), [(False, 0.5), (True, 0.06)])
def test_an_open_coil_does_not_replace_the_working_damping(loaded, damping):
    stored = response_of(pair(1.2, 0.5))
    fit = fit_free_swing(record(pulses(1.25, 0.06, [(2.0, 1)], 100, 30)), stored, loaded)
    left = apply_measurements(stored, fit.measurements)
    assert period_and_damping(*left.poles_rad_s) == pytest.approx((1.25, damping), rel=3e-3)


@pytest.mark.parametrize(
    "name", ["white noise", "flat", "ramp", "spike", "earthquake", "random walk"]
)
def test_a_record_without_a_swing_is_refused(name):
    with pytest.raises(InputError, match="no decaying swing"):
        fit_free_swing(record(_no_pulse()[name]))


def shaking(count, low_hz, high_hz, rms, seed=0):
    band = signal.butter(2, (low_hz, high_hz), "band", fs=100, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(seed).standard_normal(count + 1000))[1000:]
    return rms * noise / noise.std()


def test_a_pulse_in_the_middle_of_an_earthquake_is_bad_not_missing():
    stored, ground = response_of(pair(2.1, 0.5)), shaking(2500, 0.8, 4, 2500)
    fit = fit_step(record(pulses(2.0, 0.45, [(8.0, 1)], 100, 25) + ground), stored)
    assert fit.quality == "bad"
    assert codes(fit) & {"disturbed", "noisy"}
    for seed in range(5):
        with pytest.raises(InputError, match="no calibration pulse"):
            fit_step(record(shaking(2500, 0.2, 1, 2500, seed)), stored)
