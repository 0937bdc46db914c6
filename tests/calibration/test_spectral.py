"""Sines, random signals, comparisons, self-noise and correction, on signals of known make-up."""

from datetime import timedelta

import numpy as np
import pytest
from scipy import signal

from metrology.calibration.chain import Chain
from metrology.calibration.comparison import ComparedComponent
from metrology.calibration.correction import Extension, lowest_corner_hz
from metrology.calibration.random_signal import fit_random
from metrology.calibration.reference import compare_with_reference
from metrology.calibration.self_noise import noise_trace, self_noise
from metrology.calibration.simulate import pair
from metrology.calibration.sine import fit_sine
from metrology.core.errors import InputError
from metrology.response.measurement import apply_measurements
from tests.calibration.study import START, codes, record, response_of, values

pytestmark = pytest.mark.quick

BROADBAND, SHORT = response_of(pair(120, 0.707)), response_of(pair(1.0, 0.6), at_hz=5.0)
DURATION_S = 1000


def ground(seed):
    """The spectrum of a white velocity up to 30 Hz, which can be sampled at any rate and time."""
    rng = np.random.default_rng(seed)
    return 1e-3 * (rng.standard_normal(30 * DURATION_S) + 1j * rng.standard_normal(30 * DURATION_S))


def recorded(motion, response, rate_hz, gain=1.0, delay_s=0.0, offset_s=0.0, noise=1.0, seed=0):
    frequency_hz = np.arange(len(motion)) / DURATION_S
    turn = np.exp(2j * np.pi * frequency_hz * (offset_s - delay_s))
    spectrum = (
        gain * motion * response.evaluate(frequency_hz) * turn * (frequency_hz < 0.45 * rate_hz)
    )
    count = round(DURATION_S * rate_hz)
    samples = np.fft.irfft(spectrum, count) * rate_hz / 100
    samples += noise * np.random.default_rng([seed, count]).standard_normal(count)
    return record(samples, rate_hz, START + timedelta(seconds=offset_s))


@pytest.mark.parametrize(
    ("rate_hz", "gain", "delay_s"),
    [(40, 1.15, 0.0), (128, -0.9, 0.003), (130.208, 1.0, -0.6), (10, -1, 1.7)],
)
def test_reference_across_rates_and_responses(rate_hz, gain, delay_s):
    motion = ground(0)
    own = ComparedComponent(
        recorded(motion, SHORT, rate_hz, gain, delay_s, offset_s=0.0137, seed=1), SHORT
    )
    fit = compare_with_reference(
        [own], [ComparedComponent(recorded(motion, BROADBAND, 40), BROADBAND)]
    )
    assert fit.quality == "good"
    assert values(fit, ["gain_ratio", "polarity"]) == pytest.approx(
        [abs(gain), np.sign(gain)], rel=2e-3
    )
    assert fit.parameters["delay_s"].value == pytest.approx(delay_s, abs=1e-4)
    assert fit.parameters["gain_ratio"].uncertainty == pytest.approx(0.01 * abs(gain), rel=0.05)
    assert ("timing_differs" in codes(fit)) == (abs(delay_s) > 1 / rate_hz)
    left = apply_measurements(SHORT, fit.measurements)
    assert left.sensitivity.value / SHORT.sensitivity.value == pytest.approx(gain, rel=2e-3)


@pytest.mark.parametrize("pair_is_reference", [True, False])
@pytest.mark.parametrize("azimuth_deg", [12.0, 117.0, 300.0, 183.0])
def test_azimuth_from_two_horizontals_on_either_side(azimuth_deg, pair_is_reference):
    north, east = ground(1), ground(2)

    def sensor(true_deg, stored_deg, gain=1.0):
        motion = north * np.cos(np.radians(true_deg)) + east * np.sin(np.radians(true_deg))
        return ComparedComponent(
            recorded(motion, BROADBAND, 10, gain, seed=int(true_deg)), BROADBAND, stored_deg
        )

    own = [sensor(azimuth_deg, 0.0, 1.05), sensor(azimuth_deg + 90, 90.0, 1.05)]
    references = [sensor(20.0, 20.0), sensor(110.0, 110.0)]
    fit = compare_with_reference(own, references[: 1 + pair_is_reference])
    reversed_cable = azimuth_deg == 183.0
    expected = [3.0, -1] if reversed_cable else [azimuth_deg, 1]
    assert values(fit, ["azimuth_deg", "polarity"]) == pytest.approx(expected, abs=0.05)
    assert fit.parameters["gain_ratio"].value == pytest.approx(1.05, rel=1e-3)


def test_a_wrong_shape_or_another_place_is_not_taken_for_a_gain():
    reference = [ComparedComponent(recorded(ground(0), BROADBAND, 10), BROADBAND)]
    misdescribed = ComparedComponent(
        recorded(ground(0), response_of(pair(1.5, 0.3), at_hz=5.0), 10), SHORT
    )
    fit = compare_with_reference([misdescribed], reference)
    assert values(fit) == pytest.approx([1.5, 0.3], rel=3e-3)
    served = apply_measurements(SHORT, fit.measurements).evaluate([0.2, 1.0, 5.0])
    true = response_of(pair(1.5, 0.3), at_hz=5.0).evaluate([0.2, 1.0, 5.0])
    assert served == pytest.approx(true, rel=5e-3)
    lower = response_of([*pair(1.0, 0.6), *pair(0.5, 0.3)], at_hz=1.0)
    lacking_roots = ComparedComponent(recorded(ground(0), lower, 10), SHORT)
    assert "shape_differs" in codes(compare_with_reference([lacking_roots], reference))
    with pytest.raises(InputError, match="not coherent"):
        compare_with_reference(
            [ComparedComponent(recorded(ground(1), SHORT, 10), SHORT)], reference
        )


@pytest.mark.parametrize("noises", [(30, 30), (20, 40, 80)])
def test_self_noise_is_the_noise_that_was_added(noises):
    records = [
        recorded(ground(0), BROADBAND, 20, 1 + k / 20, noise=n, seed=k)
        for k, n in enumerate(noises)
    ]
    records[0].samples[9000:9010] = np.nan
    found = self_noise(records, [BROADBAND] * len(noises))
    for k, (curve, noise) in enumerate(zip(found.channels, noises, strict=True)):
        frequency_hz = 1 / np.array(curve.period_s)
        true_db = 10 * np.log10(
            noise**2 / 10 / np.abs(BROADBAND.evaluate(frequency_hz, "acceleration")) ** 2
        )
        assert np.mean((curve.noise_db - true_db)[frequency_hz > 1]) == pytest.approx(0, abs=0.4)
        # At a coherence of 0.995, noise on one side alone raises its amplitude by up to 0.5 %.
        assert curve.gain_ratio == pytest.approx(1 + k / 20, rel=5e-3)


def test_the_usable_band_ends_where_the_signal_nears_the_noise():
    records = [recorded(ground(0), SHORT, 10, noise=20, seed=k) for k in range(2)]
    frequency_hz, power = signal.welch(
        recorded(ground(0), SHORT, 10, noise=0).samples, 10, nperseg=500
    )
    expected_hz = frequency_hz[np.argmax(power > 9 * 20**2 / 5)]
    assert self_noise(records, [SHORT] * 2).channels[0].usable_band_hz[0] == pytest.approx(
        expected_hz, rel=0.2
    )


def test_the_noise_trace_has_the_noise_and_none_of_the_ground():
    records = [
        recorded(ground(0), BROADBAND, rate, gain, offset_s=late, noise=0)
        for rate, gain, late in ((20, 1, 0), (40, 1.1, 0.01))
    ]
    times = records[0].times_s
    records[0].samples[:] += 50 * np.sin(2 * np.pi * times)
    trace = noise_trace(records, [BROADBAND] * 2, (0.2, 4.0))
    expected = 50 * 2 * np.pi / BROADBAND.amplitude(1.0) * 1.1 / np.hypot(1, 1.1)
    middle = slice(2000, -2000)
    wanted = expected * np.cos(2 * np.pi * (trace.times_s + records[0].offset_of(trace.start)))
    assert trace.samples[middle] == pytest.approx(wanted[middle], abs=0.05 * expected)


def driven(drive, poles, rate_hz):
    """Counts from `response_of(poles)` for an input in counts of 1e-9 m/s² each."""
    response = response_of(poles)
    gain = response.amplitude(1.0) / abs(signal.freqs_zpk([0, 0], poles, 1, [2 * np.pi])[1][0])
    output = signal.lsim(([0], poles, 1e-9 * gain), drive, np.arange(len(drive)) / rate_hz)[1]
    return record(output + np.random.default_rng(0).standard_normal(len(drive)), rate_hz)


def test_a_sine_gives_the_gain_only_with_the_coil_constant():
    times = np.arange(12_000) / 20
    drive = 1e4 * np.sin(2 * np.pi * times / 17) * ((times > 51) & (times < 510))
    stored = response_of(pair(30, 0.7))
    records = (driven(1.08 * drive, pair(30, 0.7), 20), record(drive, 20), stored)
    assert not fit_sine(*records).measurements
    fit = fit_sine(*records, coil_constant=1e-9)
    assert values(fit, ["gain_ratio", "phase_error_deg"]) == pytest.approx([1.08, 0], abs=3e-3)
    assert apply_measurements(stored, fit.measurements).amplitude(1) == pytest.approx(
        1.08 * stored.amplitude(1), rel=1e-3
    )


@pytest.mark.parametrize(("rate_hz", "band_hz", "moved"), [(10, None, 0), (200, (1, 40), 2)])
def test_a_random_signal_fits_the_roots_in_its_band(rate_hz, band_hz, moved):
    true, stored = (
        [*pair(33, 0.62), *pair(0.11, 0.55)],
        response_of([*pair(30, 0.7), *pair(0.1, 0.6)]),
    )
    bits = np.repeat(np.random.default_rng(1).choice([-1e5, 1e5], 10_000), 2)
    fit = fit_random(driven(bits, true, rate_hz), record(bits, rate_hz), stored, band_hz)
    poles = apply_measurements(stored, fit.measurements).poles_rad_s
    # The simulation joins the input's samples by lines, which dulls the top of the band a little.
    assert poles[moved : moved + 2] == pytest.approx(true[moved : moved + 2], rel=0.01 + moved / 50)
    assert poles[2 - moved] == stored.poles_rad_s[2 - moved]


def test_the_corrected_record_and_its_response_agree():
    extension = Extension(SHORT, Chain.of_response(SHORT, "test"), 0.2)
    response = extension.corrected_response()
    corrected = extension.corrected(recorded(ground(0), SHORT, 20, noise=0).segments()[0])
    direct = recorded(ground(0), response, 20, noise=0).samples
    assert response.poles_rad_s == pytest.approx(pair(5, 0.5**0.5))
    assert np.std((corrected.samples - direct)[1000:-1000]) < 0.005 * np.std(direct)


def test_the_lowest_corner_is_where_the_signal_meets_the_noise():
    period_s = np.geomspace(0.3, 100, 80)
    noise_db = 10 * np.log10(20**2 / 5 / np.abs(SHORT.evaluate(1 / period_s, "acceleration")) ** 2)
    weak, strong = (
        lowest_corner_hz(
            recorded(ground(0), SHORT, 10, gain, noise=20), SHORT, 1.0, period_s, noise_db
        )
        for gain in (0.3, 4.8)
    )
    # Below its corner the sensor loses 12 dB an octave, so 24 dB more signal buys two octaves.
    assert weak / strong == pytest.approx(4, rel=0.3)
