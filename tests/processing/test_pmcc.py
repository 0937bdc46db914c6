"""PMCC on synthetic plane waves, whose direction and speed are known."""

import gc
import tracemalloc
import weakref

import numpy as np
import pytest
from scipy import signal

from metrology.core.errors import InputError
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.filtered_spikes import without_filtered_spikes
from metrology.processing.geometry import Array
from metrology.processing.pmcc.detector import detect
from metrology.processing.pmcc.settings import PmccOptions, choose_settings
from metrology.processing.screening import find_clipping, without_spikes
from metrology.services.processing.arrays import assemble
from tests.processing.bulletins import turn_deg
from tests.processing.synthetic import (
    CENTRED,
    PENTAGON,
    TRIANGLE,
    at,
    band_noise,
    burst,
    channel,
    delayed,
    elements,
    plane_wave,
    with_gap,
    with_samples,
)

RATE_HZ, COUNT = 20.0, 12_000


def crossing(offsets_km, azimuth_deg, speed_km_s=0.34, noise=0.7, seed=0, code="BDF"):
    """A signal from 200 to 300 s of a ten-minute record."""
    rng = np.random.default_rng(seed)
    source = burst(rng, COUNT, RATE_HZ, (1, 5), 200, 100)
    rows = plane_wave(source, RATE_HZ, offsets_km, azimuth_deg, speed_km_s)
    return elements(offsets_km, rows + noise * rng.standard_normal(rows.shape), RATE_HZ, code)


def families(channels, band=(1, 5), **options):
    return detect(Array.of(channels), PmccOptions(FrequencyBand(*band), **options)).families


@pytest.mark.parametrize(
    ("offsets_km", "code", "azimuth_deg", "speed_km_s"),
    [
        (TRIANGLE, "BDF", 75, 0.33),
        (CENTRED, "BDF", 359.9, 0.45),
        (PENTAGON, "BDF", 200, 0.34),
        (2 * PENTAGON, "SHZ", 130, 3.5),
        (10 * PENTAGON, "SHZ", 290, 14),
    ],
)
def test_one_wave_gives_one_family(offsets_km, code, azimuth_deg, speed_km_s):
    [family] = families(crossing(offsets_km, azimuth_deg, speed_km_s, code=code))
    # A sample is a tenth of the small arrays' crossing time, so this needs sub-sample lags.
    assert abs(turn_deg(family.back_azimuth_deg, azimuth_deg)) < 0.5
    assert family.speed_km_s == pytest.approx(speed_km_s, rel=0.01)
    assert family.elements == len(offsets_km)
    assert at(180) < family.start < at(215)
    assert at(285) < family.end < at(320)


@pytest.mark.parametrize("survey_error_km", [0.002, 0.008])
def test_uncertainties_match_the_errors(survey_error_km):
    errors, offsets_km = [], 0.3 * PENTAGON[[0, 1, 2, 3, 4, 6]]
    for seed in range(12):
        rng = np.random.default_rng(seed)
        true_km = offsets_km + rng.normal(0, survey_error_km, offsets_km.shape)
        rows = plane_wave(band_noise(rng, 1200, RATE_HZ, (0.5, 2)), RATE_HZ, true_km, 40, 0.34)
        channels = elements(offsets_km, rows + rng.standard_normal(rows.shape), RATE_HZ)
        [found] = families(channels, (0.5, 2), window_s=20)
        errors.append((found.back_azimuth_deg - 40) / found.back_azimuth_uncertainty_deg)
        errors.append((found.speed_km_s - 0.34) / found.speed_uncertainty_km_s)
    # The rms of 24 values is good to 15 %, and three spare elements give Student's long tails.
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.7


@pytest.mark.parametrize("offsets_km", [TRIANGLE, CENTRED, PENTAGON])
@pytest.mark.parametrize("colour", ["white", "red", "gusty"])
def test_an_hour_of_independent_noise_gives_none(offsets_km, colour):
    rng = np.random.default_rng(len(offsets_km))
    rows = rng.standard_normal((len(offsets_km), 72_000))
    if colour == "red":
        rows = rows.cumsum(axis=1).cumsum(axis=1)
    if colour == "gusty":
        rows *= np.exp([band_noise(rng, 72_000, RATE_HZ, (0.01, 0.1)) for _ in rows])
    assert families(elements(offsets_km, rows, RATE_HZ)) == ()


def test_two_sources_at_once_are_told_apart_by_band():
    rng = np.random.default_rng(1)
    rows = 0.3 * rng.standard_normal((8, COUNT))
    for band_hz, azimuth_deg in (((0.2, 0.6), 250), ((3, 6), 20)):
        source = burst(rng, COUNT, RATE_HZ, band_hz, 100, 400)
        rows += plane_wave(source, RATE_HZ, PENTAGON, azimuth_deg, 0.34)
    low, high = sorted(
        families(elements(PENTAGON, rows, RATE_HZ), (0.2, 8)), key=lambda f: f.low_hz
    )
    assert (low.back_azimuth_deg, high.back_azimuth_deg) == pytest.approx((250, 20), abs=1)


def test_a_pulse_is_not_hidden_by_a_steady_source():
    rng = np.random.default_rng(2)
    rows = plane_wave(band_noise(rng, COUNT, RATE_HZ, (1, 5)), RATE_HZ, CENTRED, 100, 0.34)
    rows += plane_wave(10 * burst(rng, COUNT, RATE_HZ, (1, 5), 300, 3), RATE_HZ, CENTRED, 230, 0.34)
    found = families(elements(CENTRED, rows + rng.standard_normal(rows.shape), RATE_HZ))
    [pulse] = [family for family in found if abs(family.back_azimuth_deg - 230) < 2]
    assert at(299) < pulse.peak_time < at(304)


@pytest.mark.parametrize(
    "fault",
    [
        np.zeros_like,
        np.negative,
        lambda samples: np.random.default_rng(3).standard_normal(len(samples)),
    ],
)
def test_a_dead_reversed_or_noisy_element_is_left_out(fault):
    channels = crossing(PENTAGON, 200)
    channels[5] = with_samples(channels[5], fault)
    [family] = families(channels)
    assert family.used == (0, 1, 2, 3, 4, 6, 7)
    assert family.back_azimuth_deg == pytest.approx(200, abs=0.5)


def test_gaps_make_no_family_and_lose_none():
    channels = [with_samples(each, lambda x: x + 1e6) for each in crossing(CENTRED, 310)]
    channels = [with_gap(each, 450, 470) for each in channels]
    channels[0], channels[3] = with_gap(channels[0], 190, 225), with_gap(channels[3], 260, 330)
    [family] = families(channels)
    assert family.back_azimuth_deg == pytest.approx(310, abs=1)
    assert family.start < at(215) < at(285) < family.end


def test_amplitude_is_the_signals_rms():
    [family] = families(crossing(CENTRED, 10, noise=0.01), (0.3, 9), window_s=40, spacing="linear")
    # The source has an rms of 1; the loudest of several windows is some percent above it.
    assert family.amplitude == pytest.approx(1.03, abs=0.07)


def test_waves_outside_the_speeds_are_dropped():
    channels = crossing(PENTAGON, 80, speed_km_s=3)
    assert len(families(channels)) == 1
    assert families(channels, speed_km_s=(0.25, 0.6)) == ()


def test_defaults_follow_from_aperture_and_sensors():
    def settings(offsets_km, code, band):
        array = Array.of(elements(offsets_km, np.zeros((len(offsets_km), 1)), RATE_HZ, code))
        return choose_settings(array, PmccOptions(FrequencyBand(*band)), 86_400)

    sound, ground = settings(PENTAGON, "BDF", (1, 10)), settings(2 * PENTAGON, "SHZ", (1, 10))
    assert sound.speed_km_s[0] < 0.3 < 1.5 < ground.speed_km_s[0]
    assert sound.plans[0].window_s > 3 * 1.9 / 0.34 > ground.plans[0].window_s
    wide = settings(PENTAGON, "BDF", (0.03, 3))
    assert (sound.spacing, wide.spacing, len(wide.plans)) == ("linear", "log", 10)
    assert wide.plans[0].window_s > 10 / 0.04


def test_working_memory_does_not_grow_with_the_record():
    def peak_bytes(hours):
        rows = np.random.default_rng(4).standard_normal((3, 72_000 * hours))
        channels = elements(TRIANGLE, rows, RATE_HZ)
        tracemalloc.start()
        families(channels, bands=2, window_s=12)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(12) < 1.2 * peak_bytes(3)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"band": (1, 15)}, "below 10 Hz"),
        ({"band": (5, 1)}, "not a band"),
        ({"band": (1, 1.1), "bands": 100, "window_s": 5}, "too short"),
        ({"window_s": 900}, "lasts 600 s"),
        ({"window_s": float("nan")}, "positive time"),
        ({"step_s": 60}, "does not suit"),
        ({"min_elements": 9}, "give 3 to 4"),
        ({"subarrays": (("A0", "A1", "B"),)}, "names 0 of the elements"),
        ({"subarrays": (("A0", "A1"),)}, "gives no direction"),
    ],
)
def test_unusable_settings_are_refused(options, reason):
    with pytest.raises(InputError, match=reason):
        families(crossing(CENTRED, 0), **options)


@pytest.mark.parametrize("spiky", [range(8), [2]])
@pytest.mark.parametrize("spike", [[3e3], [-2e3, 3e3], [1e6] * 3, [5e3] * 4, [-1e4] * 30])
def test_spikes_are_bridged_and_reported(spiky, spike):
    channels = crossing(PENTAGON, 60)
    for row in spiky:
        channels[row].data_segments[0].segment.samples[5000 : 5000 + len(spike)] += spike
    array, findings = assemble(channels, FrequencyBand(1, 5))
    assert [(f.code, f.channel) for f in findings] == [("spikes", f"XX.A{n}..BDF") for n in spiky]
    [family] = detect(array, PmccOptions(FrequencyBand(1, 5))).families
    assert (family.back_azimuth_deg, family.speed_km_s) == pytest.approx((60, 0.34), rel=0.005)


def through_a_fir(at_sample, phase="linear"):
    """A pulse of height 1 from before the logger's decimation by five."""
    taps = signal.firwin(301, 0.17, window=("kaiser", 9))
    if phase == "minimum":
        taps = signal.minimum_phase(np.convolve(taps, taps))
    fast = np.zeros(5 * COUNT)
    fast[round(5 * at_sample) :][: len(taps)] = taps / taps.max()
    return fast[::5]


@pytest.mark.parametrize("spiky", [range(8), [2]])
@pytest.mark.parametrize(
    ("phase", "at_sample", "height"),
    [("linear", 5000, 100), ("minimum", 5000.4, -3e3), ("linear", 5000.6, 1e6)],
)
def test_spikes_that_a_fir_filter_has_spread_are_bridged(spiky, phase, at_sample, height):
    channels = crossing(PENTAGON, 60)
    for row in spiky:
        channels[row].data_segments[0].segment.samples[:] += height * through_a_fir(
            at_sample, phase
        )
    array, findings = assemble(channels, FrequencyBand(1, 5))
    assert [(f.code, f.channel) for f in findings] == [("spikes", f"XX.A{n}..BDF") for n in spiky]
    assert {f.evidence["spikes"] for f in findings} == {1}
    [family] = detect(array, PmccOptions(FrequencyBand(1, 5))).families
    assert (family.back_azimuth_deg, family.speed_km_s) == pytest.approx((60, 0.34), rel=0.005)


@pytest.mark.parametrize("offsets_km", [PENTAGON, CENTRED, TRIANGLE / 8])
@pytest.mark.parametrize("gain", [1, 100])
def test_a_pulse_as_sharp_that_crosses_the_array_is_kept(offsets_km, gain):
    rows = plane_wave(300 * through_a_fir(5000), RATE_HZ, offsets_km, 60, 0.34)
    rows += np.random.default_rng(3).standard_normal(rows.shape)
    rows[0] *= gain
    array = Array.of(elements(offsets_km, rows, RATE_HZ))
    assert not any(times for _, times in without_filtered_spikes(array.channels, array.aperture_km))


def test_the_times_that_could_not_be_searched_are_told():
    channels = crossing(CENTRED, 60)
    channels[0] = with_gap(channels[0], 50, 500)
    channels[1] = with_gap(channels[1], 350, 550)
    [gap] = detect(Array.of(channels), PmccOptions(FrequencyBand(1, 5))).gaps
    assert [(t - at(0)).total_seconds() for t in (gap.start, gap.end)] == pytest.approx(
        [350, 500], abs=5
    )


def test_a_sharp_pulse_a_sine_and_a_filled_gap_are_neither_spikes_nor_clipping():
    rng, time_s = np.random.default_rng(5), np.arange(COUNT) / RATE_HZ
    noise = np.round(30 * rng.standard_normal(COUNT))
    pulse = np.round(1e5 * np.sinc(0.8 * RATE_HZ * (time_s - 300)))
    filled = np.where(np.abs(time_s - 300) < 20, 0, noise + 5000)
    for samples in (noise + pulse, noise + 1e5 * np.sin(time_s), filled, np.round(noise / 40)):
        record = channel("XX.A..BDF", samples, RATE_HZ)
        assert (without_spikes(record)[1], find_clipping(record)) == ([], None)
    clipped = find_clipping(channel("XX.A..BDF", np.minimum(noise, 80), RATE_HZ))
    assert (clipped.samples, clipped.level_counts) == (np.sum(noise >= 80), 80)


@pytest.mark.parametrize("rough_km", [0, 0.15])
@pytest.mark.parametrize(
    ("code", "scale", "speed_km_s", "vertical_s_km"),
    [("SHZ", 2, 16, np.sqrt(4.5**-2 - 16**-2)), ("BDF", 0.2, 0.45, -np.sqrt(0.34**-2 - 0.45**-2))],
)
def test_heights_are_used(rough_km, code, scale, speed_km_s, vertical_s_km):
    rng, offsets_km = np.random.default_rng(6), scale * PENTAGON
    heights_km = offsets_km @ [-0.05, 0.1] + scale * rough_km / 2 * rng.standard_normal(8)
    rows = plane_wave(
        burst(rng, 4000, RATE_HZ, (1, 5), 80, 40), RATE_HZ, offsets_km, 60, speed_km_s
    )
    rows = [
        delayed(row, RATE_HZ, km * vertical_s_km) for row, km in zip(rows, heights_km, strict=True)
    ]
    rows += 0.3 * rng.standard_normal((8, 4000))
    flat = max(families(elements(offsets_km, rows, RATE_HZ, code)), key=lambda f: f.pixels)
    found = families(elements(offsets_km, rows, RATE_HZ, code, heights_km=heights_km))
    family = max(found, key=lambda f: f.pixels)
    error_deg = abs(family.back_azimuth_deg - 60)
    assert error_deg < min(
        2 * family.back_azimuth_uncertainty_deg, abs(flat.back_azimuth_deg - 60) / 3
    )
    assert family.speed_km_s == pytest.approx(speed_km_s, abs=2 * family.speed_uncertainty_km_s)


def test_noise_p_s_and_surface_waves_from_one_direction_are_told_apart_and_named():
    rng, offsets_km = np.random.default_rng(7), 0.3 * PENTAGON
    rows = 0.002 * rng.standard_normal((8, COUNT))
    waves = ((0.02, 0, 600, 8), (1, 100, 300, 8), (2, 220, 40, 4.5), (1, 480, 60, 2.6))
    for size, start_s, length_s, speed_km_s in waves:
        source = size * burst(rng, COUNT, RATE_HZ, (1, 5), start_s, length_s)
        rows += plane_wave(source, RATE_HZ, offsets_km, 50, speed_km_s)
    found = families(elements(offsets_km, rows, RATE_HZ, "SHZ"))
    during = [[f for f in found if f.start < at(s) < f.end] for s in (60, 160, 240, 510)]
    assert [[f.phase for f in own] for own in during] == [["P"], ["P"], ["S"], ["surface"]]
    assert at(95) < during[1][0].start < at(110)


def test_chosen_sub_arrays_start_the_search():
    channels = crossing(PENTAGON, 200)
    channels[5] = with_samples(channels[5], np.zeros_like)
    assert families(channels, subarrays=(("A5", "A6", "A7"),)) == ()
    [family] = families(
        channels, subarrays=(("A5", "A6", "A7"), ("A0", "XX.A6", "XX.A7..BDF", "A1"))
    )
    assert (family.elements, family.back_azimuth_deg) == (7, pytest.approx(200, abs=0.5))


def test_the_samples_are_let_go_without_the_garbage_collector():
    channels = crossing(TRIANGLE, 0)
    samples = weakref.ref(channels[0].data_segments[0].segment.samples.base)
    gc.disable()
    try:
        families(channels, bands=1)
        del channels
        assert samples() is None
    finally:
        gc.enable()
