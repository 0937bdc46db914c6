"""Faults that come and go, planted in synthetic days: what is named, and when."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from tests.health.scenes import (
    Scene,
    adding,
    codes,
    counts,
    epochs,
    only_finding,
    scaled_from,
    seconds_of,
)

Z = "XX.A.00.LHZ"
NOON = 43_200


def assess(fault, name=Z, **options):
    return Scene(epochs(name, **options)).assess(1, {name: fault})


def step_response(period_s, rate_hz=1.0):
    """Of a velocity sensor to a step of acceleration, with a peak of 1."""
    phase = 0.707 * 2 * np.pi * np.arange(3 * period_s * rate_hz) / rate_hz / period_s
    return np.exp(-phase) * np.sin(phase) / 0.3224


def earthquake(rate_hz, band_hz, length_s, seed=1):
    """Band-limited waves that build up and die away, with a peak of 1."""
    time = np.linspace(0, 10, round(length_s * rate_hz))
    bandpass = signal.butter(3, band_hz, "band", fs=rate_hz, output="sos")
    waves = signal.sosfilt(bandpass, np.random.default_rng(seed).normal(size=len(time)))
    waves *= time * np.exp(-time)
    return waves / np.abs(waves).max()


@pytest.mark.parametrize("overdrive", [3, 10, 50])
def test_clipping_behind_a_decimating_filter_is_not_hidden_by_an_excursion(overdrive):
    inside = (overdrive * 1.1e7 * earthquake(20, (0.03, 0.1), 3000)).clip(-1.35e7, 1.1e7)
    packet = 1000, np.full(12, -5e7)
    found = assess(adding((NOON, signal.resample_poly(inside, 1, 20)), packet))[Z].findings
    spans = {finding.code: seconds_of(finding.spans) for finding in found}
    assert list(spans) == ["clipping", "excursion"]
    on_rail_s = NOON + np.flatnonzero((inside == 1.1e7) | (inside == -1.35e7)) / 20
    covered = [any(a <= s <= b for a, b in spans["clipping"]) for s in on_rail_s]
    assert np.mean(covered) > 0.99
    assert NOON < spans["clipping"][0][0] < spans["clipping"][-1][1] < NOON + 3000


@pytest.mark.parametrize(("overdrive", "clipped"), [(0.3, False), (5, True), (300, True)])
def test_rounded_and_unequal_rails_in_a_record_of_minutes(overdrive, clipped):
    waves = earthquake(50, (1, 6), 180)
    record = np.where(waves > 0, 2000, 1700) * np.tanh(overdrive * waves)
    record += np.random.default_rng(2).normal(0, 15, len(record))
    found = codes(assess(lambda s: replace(s, rate_hz=50.0, samples=record.astype("i4"))))[Z]
    assert set(found) - {"gaps", "rate_mismatch"} == ({"clipping"} if clipped else set())


@pytest.mark.parametrize("seed", range(6))
def test_a_great_unclipped_earthquake_is_nothing(seed):
    assert codes(assess(adding((NOON, 2e7 * earthquake(1, (0.02, 0.1), 4000, seed))))) == {}


def test_a_pump_that_runs_for_hours_is_neither_clipping_nor_a_calibration():
    hum = 3e4 * np.sin(2 * np.pi * 11.3 * np.arange(25 * 7200) / 25)
    name = "XX.A.00.SHZ"
    assert codes(assess(adding((NOON, hum)), name, rate_hz=25.0, period_s=1.0)) == {}


def random_signal(length_s):
    bits = np.random.default_rng(3).choice([-1.0, 1.0], length_s)
    return 2e4 / 0.05 * np.convolve(bits, np.diff(step_response(120)))[:length_s]


@pytest.mark.parametrize(
    ("parts", "form", "stop_s"),
    [
        ([(NOON, 1e6 * step_response(120)), (NOON + 900, -1e6 * step_response(120))], "step", 1000),
        ([(NOON, -1e6 * step_response(120))], "step", 100),
        ([(NOON, 2e5 * np.sin(2 * np.pi * np.arange(600) / 10))], "sine", 600),
        ([(NOON, 2e5 * np.sin(2 * np.pi * np.arange(2500) / 250))], "sine", 2500),
        ([(NOON, random_signal(7200))], "random", 7200),
    ],
)
def test_a_calibration_without_a_flag(parts, form, stop_s):
    assessed = assess(adding(*parts))
    finding = only_finding(assessed, Z, "calibration_signal")
    [(start, stop)] = seconds_of(finding.spans)
    assert form in finding.message
    assert NOON - 30 < start <= NOON
    assert NOON + stop_s <= stop < NOON + stop_s + 400
    assert not assessed[Z].good_for_amplitudes


def test_the_pulse_of_a_short_period_sensor():
    name, pulse = "XX.A.00.SHZ", 2e5 * step_response(1.2, 25)
    assessed = assess(adding((NOON + 0.4, pulse)), name, rate_hz=25.0, period_s=1.2)
    [(start, stop)] = seconds_of(only_finding(assessed, name, "calibration_signal").spans)
    assert NOON - 5 < start < NOON + 0.4 < stop < NOON + 10


@pytest.mark.parametrize(
    ("period_s", "count", "height"),
    [(120, 20, 2000), (360, 10, 3000), (30, 60, 800), (120, 12, 1e5)],
)
def test_pings(period_s, count, height):
    random = np.random.default_rng(4)
    onsets = np.linspace(2000, 84_000, count) + random.uniform(0, 500, count)
    sizes = height * random.uniform(0.7, 1.3, count)
    pings = ((at, size * step_response(period_s)) for at, size in zip(onsets, sizes, strict=True))
    finding = only_finding(assess(adding(*pings)), Z, "glitches")
    spans = seconds_of(finding.spans)
    caught = [any(a <= at + period_s / 6 <= b for a, b in spans) for at in onsets]
    assert np.mean(caught) >= 0.9
    assert sum(b - a for a, b in spans) < 86400 / 4


def test_tides_and_gusts_are_no_pings():
    random, seconds = np.random.default_rng(5), np.arange(86400)
    gusts = signal.lfilter([1], [1, -1.96, 0.9605], random.normal(0, 2, 86400))
    gusts *= np.exp(np.sin(seconds / 3000) + np.sin(seconds / 700))
    assert codes(assess(adding((0, gusts + 2e4 * np.sin(seconds / 7116))))) == {}


@pytest.mark.parametrize(
    "part",
    [
        np.full(4, -5e7),
        np.full(50, 2e5),
        np.random.default_rng(6).uniform(-1e8, 1e8, 40),
        signal.resample_poly(np.repeat([0, 1e7, -1e7, 0], 1000), 1, 10),
    ],
    ids=["four samples", "an offset", "garbage", "a filtered test voltage"],
)
def test_an_excursion_has_its_span(part):
    finding = only_finding(assess(adding((NOON, part))), Z, "excursion")
    [(start, stop)] = seconds_of(finding.spans)
    wild = NOON + np.flatnonzero(np.abs(part) > 1e5 / 2 + np.abs(part).max() / 4)
    assert wild[0] - 30 < start <= wild[0] < wild[-1] < stop < wild[-1] + 30


def test_many_spikes_of_one_height_are_no_clipping():
    spikes = ((second, np.array([5e4])) for second in range(100, 86_000, 280))
    finding = only_finding(assess(adding(*spikes)), Z, "spikes")
    assert sum(b - a for a, b in seconds_of(finding.spans)) < 86400 * 0.6


@pytest.mark.parametrize("start_s", [45_000, 70_017])
def test_a_dropout_leaves_the_sound_hours_free(start_s):
    stuck = counts(lambda x: np.where(np.arange(len(x)) < start_s, x + 50_000, 0))
    finding = only_finding(assess(stuck), Z, "dropouts")
    assert seconds_of(finding.spans) == [(start_s, 86400)]


def test_an_offset_that_comes_and_goes_with_a_gain_is_no_clipping():
    fault = scaled_from(30_000, 3, 50_000)
    assessed = assess(lambda segment: fault(counts(lambda x: x + 5000)(segment)))
    assert seconds_of(only_finding(assessed, Z, "level_jump").spans) == [
        pytest.approx((30_000, 50_000), abs=60)
    ]


@pytest.mark.parametrize(("period_s", "start_s"), [(10, 0), (250, 0), (50, 36_000)])
def test_a_sine_that_is_left_on(period_s, start_s):
    sine = 2e5 * np.sin(2 * np.pi * np.arange(86400) / period_s)
    findings = assess(adding((start_s, sine)))[Z].findings
    [spans] = [seconds_of(f.spans) for f in findings if f.code == "calibration_signal"]
    assert spans == ([pytest.approx((start_s, 86400), abs=320)] if start_s else [])
    assert "clipping" not in [finding.code for finding in findings]


@pytest.mark.parametrize("gain", [0.5, 4])
def test_a_gain_step_among_the_surface_waves_of_a_far_earthquake(gain):
    shaken = adding((NOON - 900, 2e3 * earthquake(1, (0.025, 0.05), 9000)))
    assessed = assess(lambda segment: scaled_from(NOON, gain)(shaken(segment)))
    finding = only_finding(assessed, Z, "level_jump")
    assert seconds_of(finding.spans) == [pytest.approx((NOON, 86400), abs=600)]
    assert finding.evidence["gain_ratio"] == pytest.approx(gain, rel=0.1)
