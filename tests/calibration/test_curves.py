"""References, sweeps, tables and visits on synthetic signals, and the verdict by curve."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy import signal

from metrology.calibration.comparison import ComparedComponent
from metrology.calibration.joint import JointSetup, fit_jointly
from metrology.calibration.orientation import sensor_matrix
from metrology.calibration.reference import compare_with_reference
from metrology.calibration.result import Deviation
from metrology.calibration.self_noise import self_noise
from metrology.calibration.simulate import pair
from metrology.calibration.sine import fit_sine
from metrology.calibration.verdict import Tolerance, judge
from metrology.calibration.visit import VisitRecords, measure_signals
from metrology.core.seed import unit_vector
from metrology.response.measurement import apply_measurements
from tests.calibration.study import CHANNEL, START, codes, record, response_of, values
from tests.calibration.test_spectral import BROADBAND, DURATION_S, SHORT, driven, ground, recorded


@pytest.mark.parametrize(("period_s", "gain"), [(1.15, 1.0), (1.0, 1.08)])
def test_only_the_microseisms_are_coherent(period_s, gain):
    frequency_hz = np.arange(30 * DURATION_S) / DURATION_S
    motion = 300 * ground(0) * (abs(frequency_hz - 0.35) < 0.22)
    true = response_of(pair(period_s, 0.6), at_hz=5.0)
    own = ComparedComponent(recorded(motion, true, 20, gain, noise=15, seed=1), SHORT)
    fit = compare_with_reference(
        [own], [ComparedComponent(recorded(motion, BROADBAND, 10), BROADBAND)]
    )
    found = fit.parameters["gain_ratio"]
    assert (fit.quality, fit.parameters["band_high_hz"].value < 0.7) == ("good", True)
    assert abs(found.value - gain) < 2 * found.uncertainty < 0.05
    left = apply_measurements(SHORT, fit.measurements)
    assert left.amplitude(5.0) == pytest.approx(gain * true.amplitude(5.0), rel=0.02)
    assert judge(fit.details.deviation, Tolerance()).result == "fail"


def test_three_components_give_the_matrix():
    motion = np.array([ground(seed) for seed in range(3)])
    square = {"1": (30.0, 0.0), "2": (120.0, 0.0), "Z": (0.0, -90.0)}
    true = {"1": (37.0, 1.0, 1.04), "2": (123.0, 0.0, 0.97), "Z": (200.0, -88.0, -1.0)}

    def component(code, azimuth_deg, dip_deg, gain=1.0):
        own = recorded(
            unit_vector(azimuth_deg, dip_deg) @ motion,
            BROADBAND,
            4,
            gain,
            noise=0.2,
            seed=int(azimuth_deg),
        )
        return ComparedComponent(
            replace(own, id=CHANNEL._replace(channel=f"BH{code}")), BROADBAND, *square[code]
        )

    references = [component(code, *angles) for code, angles in square.items()]
    channels = [component(code, *axis) for code, axis in true.items()]
    fits = [compare_with_reference([channel], references) for channel in channels]
    matrix, findings = sensor_matrix(channels, fits, references)
    basis = np.array([unit_vector(*angles) for angles in square.values()])
    for axis, (azimuth_deg, dip_deg, gain) in zip(matrix.axes, true.values(), strict=True):
        assert axis.row == pytest.approx(gain * basis @ unit_vector(azimuth_deg, dip_deg), abs=2e-3)
        assert axis.dip_deg.value == pytest.approx(dip_deg, abs=0.05)
    assert [matrix.tilt_deg.value, matrix.angles_deg["1-2"].value] == pytest.approx(
        [2, 86], abs=0.05
    )
    assert ([f.code for f in findings], codes(fits[2])) == (
        ["not_orthogonal"],
        {"reversed_polarity"},
    )


def sine(at_hz, poles, gain=1.0, hour=0):
    times = np.arange(round(20 * max(8 / at_hz, 30))) / 20
    drive, start = 1e4 * np.sin(2 * np.pi * at_hz * times), START + timedelta(hours=hour)
    ratio = gain * 1e-9 * response_of(poles, at_hz=5.0).evaluate(at_hz, "acceleration")[0]
    output = 1e4 * np.imag(ratio * np.exp(2j * np.pi * at_hz * times))
    noise = np.random.default_rng(hour).standard_normal(len(times))
    return record(output + 0.2 * noise, 20, start), record(drive, 20, start)


def test_a_sweep_gives_poles_and_gain_and_names_the_odd_sine():
    frequencies = [0.2, 0.4, 0.7, 1.0, 1.5, 2.5, 4.0]
    true = pair(1.1, 0.55)
    pairs = [sine(f, true, -1.06 * (1.2 if f == 1.5 else 1), k) for k, f in enumerate(frequencies)]
    setup = JointSetup("XX.SIM..EHZ", SHORT)
    records = VisitRecords(*zip(*pairs, strict=True), coil_constant=1e-9)
    fit = fit_jointly(measure_signals(records, setup, sines_only=True), setup)
    assert values(fit, ["period_s", "damping", "gain_ratio"]) == pytest.approx(
        [1.1, 0.55, 1.06], rel=1e-3
    )
    [odd] = [item for item in fit.details.records if not item.used]
    assert ("1.5 Hz" in odd.name, "+20.0%" in odd.note) == (True, True)
    served = apply_measurements(SHORT, fit.measurements).evaluate(frequencies)
    assert served == pytest.approx(
        1.06 * response_of(true, at_hz=5.0).evaluate(frequencies), rel=2e-3
    )


@pytest.mark.parametrize("step_period_s", [33.0, 36.0])
def test_a_visit_joins_its_records_and_tells_when_they_disagree(step_period_s):
    bits = np.repeat(np.random.default_rng(1).choice([-1e5, 1e5], 3000), 4)
    step = driven(np.repeat([0, 1e5], [400, 800]), pair(step_period_s, 0.62), 5)
    outputs = [driven(bits, pair(33, 0.62), 5), replace(step, start=START + timedelta(hours=2))]
    setup = JointSetup("XX.SIM..EHZ", response_of(pair(30, 0.7), rate_hz=5.0))
    fit = fit_jointly(measure_signals(VisitRecords(outputs, [record(bits, 5)]), setup), setup)
    period = fit.parameters["period_s"]
    assert [item.kind for item in fit.details.records] == ["random", "step"]
    assert (fit.quality == "good", "record_disagrees" in codes(fit)) == (
        step_period_s == 33,
        step_period_s != 33,
    )
    assert (
        max(abs(period.value - true) for true in (33, step_period_s))
        < 2 * period.uncertainty + 0.02
    )


def test_a_sine_reports_its_harmonics_and_no_level_off_the_plateau():
    output, drive = sine(0.3, pair(1.0, 0.6))
    peak = np.abs(output.samples).max()
    bent = replace(output, samples=output.samples + 0.12 * output.samples**2 / peak)
    fit = fit_sine(bent, drive, SHORT, coil_constant=1e-9)
    # (a·sin x)² has a second harmonic of a²/2.
    assert values(fit, ["harmonic_distortion_percent", "gain_ratio"]) == pytest.approx(
        [6, 1], rel=0.01
    )
    assert (fit.quality, codes(fit), fit.measurements) == ("good", {"off_plateau"}, ())
    clipped = fit_sine(replace(output, samples=output.samples.clip(max=0.8 * peak)), drive)
    assert codes(clipped) == {"clipped"}


@pytest.mark.parametrize(
    ("amplitude", "spread", "phase", "result"),
    [
        ((4.9, 0), (0.5, 0.5), (0, -4.9), "pass"),
        ((5.1, 0), (0.5, 0.5), (0, 0), "fail"),
        ((0, 0), (0.5, 0.5), (0, -5.1), "fail"),
        ((6, 0), (3, 0.5), (0, 0), "pass"),
        ((20, 0), (3, 0.5), (0, 0), "fail"),
        ((1, 1), (3, 3), (0, 0), "not_compared"),
        ((), (), (0, 6), "fail"),
    ],
)
def test_the_verdict(amplitude, spread, phase, result):
    assert (
        judge(Deviation((1, 2), amplitude, spread, phase, (0.1, 0.1)), Tolerance()).result == result
    )


def test_self_noise_as_rms_velocity():
    records = [recorded(ground(0), BROADBAND, 20, noise=30, seed=k) for k in range(2)]
    noise = records[0].samples - recorded(ground(0), BROADBAND, 20, noise=0).samples
    band = signal.butter(12, (1, 5), "band", fs=20, output="sos")
    expected = signal.sosfilt(band, noise).std() / BROADBAND.amplitude(2.0)
    found = self_noise(records, [BROADBAND] * 2, (1.0, 5.0)).channels[0]
    assert (found.rms, found.rms_band_hz) == (
        pytest.approx(expected, rel=0.04),
        pytest.approx((1, 5), abs=0.03),
    )
