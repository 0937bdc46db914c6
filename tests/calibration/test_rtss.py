"""RTSS cycles and SM3-OS steps."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from metrology.calibration.rtss import Electronics, fit_rtss
from metrology.calibration.simulate import RtssChannel, Sm3osChannel, SyntheticNoise, pair
from metrology.calibration.sm3os import Tuning, fit_sm3os
from metrology.calibration.step import fit_step
from metrology.core.errors import InputError
from metrology.response.measurement import apply_measurements
from metrology.services.demo.calibration import whole_cycle
from tests.calibration.study import codes, nominal_response, record, response_of, values
from tests.calibration.test_steps import earthquake, shaking

SM3 = RtssChannel(1.28, 0.55)
SM3VCH = RtssChannel(0.21, 0.6, coupling_s2=3e-5, rate_hz=128.0)


def cycle(channel, seed=0):
    return [
        record(y, channel.rate_hz)
        for y in channel.cycle(np.random.default_rng(seed), SyntheticNoise())
    ]


def stored_for(channel):
    return nominal_response("SM3" if channel.period_s > 0.5 else "SM3vch")


def assert_true(fit, truth, names=("period_s", "damping")):
    assert fit.quality == "good", fit.findings
    for name in names:
        found = fit.parameters[name]
        assert abs(found.value - getattr(truth, name)) < 4 * found.uncertainty < 0.15 * found.value


@pytest.mark.parametrize("channel", [SM3, SM3VCH])
@pytest.mark.parametrize(
    "filters",
    [
        {"low_pass": (0.6,) * 4 + (1, 1)},
        {"low_pass": (1.5,) * 4 + (1, 1)},
        {"low_pass": (1.3, 0.75, 0.8, 1.25, 0.85, 1.3)},
        {"alpha3_rad_s": 0.25, "alpha4_rad_s": 0.8},
        {"alpha3_rad_s": 1.1, "alpha4_rad_s": 3.2},
    ],
)
def test_filters_far_from_the_nominals(channel, filters):
    truth = replace(channel, **filters)
    fit = fit_rtss(cycle(truth), stored_for(truth))
    assert_true(fit, truth, ("period_s", "damping", "alpha3_rad_s", "alpha4_rad_s"))


@pytest.mark.parametrize("channel", [SM3, SM3VCH])
@pytest.mark.parametrize("onsets_s", [(8.0, 38.0), (38.0, 8.0), (5.0, 13.0), (13.0, 8.0)])
def test_both_pulses_in_one_record(channel, onsets_s):
    voltage, current = channel.pulses(onsets_s, 60.0)
    samples = SyntheticNoise().added_to(
        0.4 * current - voltage, channel.rate_hz, np.random.default_rng(1)
    )
    assert_true(fit_rtss([record(samples, channel.rate_hz)]), channel)


def test_several_cycles_are_fitted_one_by_one():
    rng = np.random.default_rng(2)
    cycles = [whole_cycle(SM3, rng, SyntheticNoise()) for _ in range(3)]
    fit = fit_rtss([record(np.concatenate([y - np.median(y) for y in cycles]))], stored_for(SM3))
    assert len(fit.details.repeats) == 3
    assert_true(fit, SM3)


def test_the_proposed_response_is_the_true_one():
    truth = replace(SM3, alpha3_rad_s=0.7, low_pass=(0.9,) * 4 + (1, 1))
    stored = stored_for(truth)
    fit = fit_rtss(cycle(truth), stored)
    low = [
        -0.9 * 2 * np.pi * 25,
        -0.9 * 2 * np.pi * 40,
        *pair(0.05 / 0.9, 0.809),
        *pair(0.05 / 0.9, 0.309),
    ]
    frequency_hz = np.geomspace(0.1, 20, 40)
    poles = [*pair(1.28, 0.55), -0.7, -1.5, *low]
    _, true = signal.freqs_zpk([0] * 4, poles, np.prod(low).real, 2 * np.pi * frequency_hz)
    ratio = np.abs(apply_measurements(stored, fit.measurements).evaluate(frequency_hz) / true)
    # The plateau stays where the stored gains put it; the shape is right to a percent.
    assert ratio == pytest.approx(135 * 1000 * 6554, rel=0.025)
    assert ratio == pytest.approx(ratio.mean(), rel=0.01)
    corner_hz = fit.parameters["low_pass_corner_hz"].value
    assert abs(
        signal.freqs_zpk([], low, np.prod(low).real, [2 * np.pi * corner_hz])[1]
    ) == pytest.approx(0.5**0.5, rel=0.02)
    assert {fit.parameters[f"low_pass_pole{k}_rad_s"].origin for k in (1, 2)} == {"held"}


def test_noise_and_dynamic_range():
    noise, range_db = values(
        fit_rtss(cycle(SM3), stored_for(SM3)), ("noise_counts", "dynamic_range_db")
    )
    assert noise == pytest.approx(20_000 / 10**2.5, rel=0.05)
    # The step is 7 % lower than the pulse's overshoot, on which the 50 dB are set.
    assert range_db == pytest.approx(49.4, abs=0.5)


@pytest.mark.parametrize(
    ("factor", "steps", "code"),
    [
        (1.03, 0, None),
        (0.5, 1, "attenuator_changed"),
        (4.0, -2, "attenuator_changed"),
        (0.72, 0, "level_unexplained"),
    ],
)
@pytest.mark.parametrize("known", ["reference_v", "implied_v"])
def test_gain_and_attenuator(known, factor, steps, code):
    stored, records = stored_for(SM3), cycle(SM3)
    volts = fit_rtss(records, stored).parameters["implied_voltage_v"].value
    assert volts == pytest.approx(18_640 / 1000 / 6554, rel=0.02)
    louder = [replace(r, samples=factor * r.samples) for r in records]
    fit = fit_rtss(louder, stored, Electronics(**{known: volts}))
    assert codes(fit) == {code} - {None}
    assert fit.parameters["attenuator_steps"].value == steps
    level = apply_measurements(stored, fit.measurements).amplitude(5.0) / stored.amplitude(5.0)
    assert level == pytest.approx(factor if known == "reference_v" or steps else 1, rel=0.015)
    if known == "reference_v":
        assert fit.parameters["gain_ratio"].uncertainty == pytest.approx(0.02 * factor, rel=0.02)


@pytest.mark.parametrize("channel", [SM3, SM3VCH])
@pytest.mark.parametrize("fault", ["clipped", "gap", "disturbed", "on_stop"])
def test_a_spoilt_cycle_says_why(channel, fault):
    rng, count = np.random.default_rng(3), round(25 * channel.rate_hz)
    voltage, current = channel.pulses((5.0, 5.0), 25.0)
    onset = round(5 * channel.rate_hz)
    if fault == "on_stop":
        current = replace(channel, coupling_s2=1e3).pulses((5.0, 5.0), 25.0)[1] / 2
    samples = SyntheticNoise().added_to(current, channel.rate_hz, rng)
    if fault == "clipped":
        samples = samples.clip(-15_000, 15_000)
    elif fault == "gap":
        samples[onset + 15 : onset + 22] = np.nan
    elif fault == "disturbed":
        samples += earthquake(count, onset, 4000)
    both = (SyntheticNoise().added_to(voltage, channel.rate_hz, rng), samples)
    fit = fit_rtss([record(y, channel.rate_hz) for y in both], stored_for(channel))
    assert fit.quality != "good"
    assert fault in codes(fit)


def test_a_missing_pulse_is_named():
    voltage, current = cycle(SM3)
    with pytest.raises(InputError, match="no current pulse"):
        fit_rtss([voltage], stored_for(SM3))
    with pytest.raises(InputError, match="no voltage pulse"):
        fit_rtss([current], stored_for(SM3))


def test_filters_that_are_not_stored_are_not_proposed():
    fit = fit_rtss(cycle(SM3), response_of(pair(1.2, 0.5), at_hz=5.0))
    assert (codes(fit), [m.part for m in fit.measurements]) == ({"filter_not_stored"}, ["sensor"])


def sm3os_step(truth, scale=1.0):
    return record(scale * truth.step(np.random.default_rng(5), SyntheticNoise(70)))


def test_sm3os_polynomials_are_those_of_its_roots():
    truth = Sm3osChannel(47.0, 0.75, 0.36, 0.29)
    fit = fit_sm3os(sm3os_step(truth), nominal_response("SM3-OS"))
    denominator = np.poly([*pair(47.0, 0.75), -0.36, *pair(0.1, 0.6)]).real[::-1]
    assert values(fit, [f"d{k}" for k in range(1, 6)]) == pytest.approx(
        denominator[1:] / denominator[0], rel=0.01
    )
    assert values(fit, ["n2", "n3", "n4"]) == pytest.approx(
        [1, 1 / 0.29 + 1 / 600, 1 / 174], rel=0.01
    )
    assert (len(fit.details.poles_rad_s), len(fit.details.zeros_rad_s)) == (5, 4)
    origins = [fit.parameters[name].origin for name in ("slow_pole_rad_s", "fast_pair_damping")]
    assert origins == ["fitted", "held"]


@pytest.mark.parametrize(
    ("scale", "retune"), [(1.04, False), (0.96, False), (1.06, True), (0.94, True)]
)
def test_sm3os_sensitivity_follows_the_height(scale, retune):
    stored = nominal_response("SM3-OS")
    fit = fit_sm3os(sm3os_step(Sm3osChannel(), scale), stored, Tuning(20_000))
    assert (fit.quality, "retune" in codes(fit)) == ("good", retune)
    left = apply_measurements(stored, fit.measurements)
    assert left.amplitude(1.0) / stored.amplitude(1.0) == pytest.approx(scale, rel=1e-3)


@pytest.mark.parametrize("channel", [SM3, SM3VCH])
def test_a_cycle_in_the_middle_of_an_earthquake_is_bad_not_missing(channel):
    voltage, current = cycle(channel)
    ground = shaking(len(current.samples), 1, 8, 3000)
    fit = fit_rtss(
        [replace(current, samples=current.samples + ground), voltage], stored_for(channel)
    )
    assert fit.quality == "bad"
    assert codes(fit) & {"disturbed", "noisy"}
    with pytest.raises(InputError, match="no current pulse"):
        fit_rtss([replace(current, samples=ground), voltage], stored_for(channel))


@pytest.mark.parametrize("channel", [SM3, SM3VCH])
def test_a_plain_step_behind_assumed_filters_is_doubtful_until_they_are_measured(channel):
    truth = replace(channel, alpha3_rad_s=0.66, alpha4_rad_s=1.65, low_pass=(1.1,) * 4 + (1, 1))
    stored, records = stored_for(truth), cycle(truth)
    fit = fit_step(records[1], stored)
    assert (fit.quality, codes(fit)) == ("doubtful", {"filter_held"})
    assert abs(fit.parameters["period_s"].value / truth.period_s - 1) > 0.01

    allowed = fit_step(records[1], stored, held_spread=0.1)
    period = allowed.parameters["period_s"]
    assert "filter_held" not in codes(allowed)
    assert abs(period.value - truth.period_s) < 2 * period.uncertainty

    measured = apply_measurements(stored, fit_rtss(records, stored).measurements)
    after = fit_step(records[1], measured)
    assert codes(after) == set()
    assert_true(after, truth)
