"""The array check on synthetic waves with planted faults."""

from itertools import combinations

import numpy as np
import pytest
from scipy import signal

from metrology.core.errors import InputError
from metrology.core.time import Span
from metrology.processing.array_check.comparison import compare
from metrology.processing.array_check.timing import Arrivals, judge_timing
from metrology.processing.array_check.verdict import correction_of, findings_of
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.geometry import Array, slowness_of
from tests.processing.synthetic import (
    CENTRED,
    PENTAGON,
    TRIANGLE,
    at,
    burst,
    delayed,
    elements,
    plane_wave,
    seismometer,
)

pytestmark = pytest.mark.quick

RATE_HZ = 20.0


def check(offsets_km, faults, known=None, size=1.0, speed_km_s=0.34, stated_km=None, **more):
    """The comparison, and the codes of the findings of each element that has any."""
    rng = np.random.default_rng(0)
    source = size * burst(rng, 4000, RATE_HZ, (0.5, 5), 60, 80)
    rows = plane_wave(source, RATE_HZ, offsets_km, 110, speed_km_s)
    rows += 0.15 * rng.standard_normal(rows.shape)
    for row, fault in faults.items():
        rows[row] = fault(rows[row])
    array = Array.of(
        elements(offsets_km if stated_km is None else stated_km, rows, RATE_HZ, **more)
    )
    result = compare(array, Span(at(70), at(130)), FrequencyBand(0.5, 4), known)
    codes = [[f.code for f in findings_of(each, result, 1.25)] for each in result.elements]
    return result, {row: own for row, own in enumerate(codes) if own}


def late(delay_s):
    return lambda samples: delayed(samples, RATE_HZ, delay_s)


@pytest.mark.parametrize("speed_km_s", [0.34, 6])
@pytest.mark.parametrize("offsets_km", [TRIANGLE, CENTRED, PENTAGON])
def test_a_sound_array_passes(offsets_km, speed_km_s):
    result, codes = check(offsets_km, {}, speed_km_s=speed_km_s)
    assert codes == {}
    assert result.back_azimuth_deg == pytest.approx(110, abs=2)


def test_several_faults_at_once_are_each_found_and_measured():
    faults = {0: np.negative, 2: lambda x: 2 * x, 3: late(0.23), 6: lambda x: -0.5 * late(-3.0)(x)}
    result, codes = check(PENTAGON, faults)
    assert codes == {
        0: ["reversed_polarity"],
        2: ["wrong_gain"],
        3: ["delay"],
        6: ["reversed_polarity", "wrong_gain", "delay"],
    }
    # At this noise a gain is good to about 0.5 %, and a time to a millisecond.
    assert [e.gain for e in result.elements] == pytest.approx([1, 1, 2, 1, 1, 1, 0.5, 1], rel=0.02)
    assert [e.delay_s for e in result.elements] == pytest.approx(
        [0, 0, 0, 0.23, 0, 0, -3, 0], abs=0.004
    )


@pytest.mark.parametrize("offsets_km", [TRIANGLE, CENTRED])
def test_gain_and_polarity_need_only_three_elements(offsets_km):
    result, codes = check(offsets_km, {1: lambda x: -2 * x})
    assert codes == {1: ["reversed_polarity", "wrong_gain"]}
    assert result.elements[1].gain == pytest.approx(2, rel=0.02)


def test_four_elements_cannot_say_which_is_late_until_the_wave_is_known():
    result, codes = check(CENTRED, {3: late(0.06)})
    assert len(codes) > 1
    assert codes[3] == ["delay_ambiguous"]
    result, codes = check(CENTRED, {3: late(0.06)}, slowness_of(110, 0.34))
    assert codes == {3: ["delay"]}
    assert result.elements[3].delay_s == pytest.approx(0.06, abs=0.004)


def test_three_elements_show_a_delay_only_against_a_known_wave():
    result, codes = check(TRIANGLE, {0: late(0.1)})
    assert (codes, result.elements[0].delay_s) == ({}, None)
    assert check(TRIANGLE, {0: late(0.1)}, slowness_of(110, 0.34))[1] == {0: ["delay"]}


def test_a_noisy_element_keeps_its_gain():
    result, codes = check(
        PENTAGON, {4: lambda x: x + 1.3 * np.random.default_rng(1).standard_normal(4000)}
    )
    assert codes == {}
    assert result.elements[4].coherence < 0.8
    assert result.elements[4].gain == pytest.approx(1, abs=2 * result.elements[4].gain_uncertainty)


def test_a_different_wind_filter_shows_in_the_gain_by_band():
    b, a = signal.butter(1, 2.0, fs=RATE_HZ)
    result, codes = check(PENTAGON, {1: lambda x: signal.filtfilt(b, a, x)})
    assert "response_shape" in codes[1]
    bands = result.elements[1].bands
    centres_hz = [np.sqrt(band.low_hz * band.high_hz) for band in bands]
    expected = np.abs(signal.freqz(b, a, centres_hz, fs=RATE_HZ)[1]) ** 2
    # The filter is not constant across a half octave.
    assert [band.gain for band in bands] == pytest.approx(expected, rel=0.08)


def test_dead_and_incoherent_elements_are_named_and_not_blamed_for_more():
    result, codes = check(PENTAGON, {7: np.zeros_like, 2: np.random.default_rng(2).permutation})
    assert [id.station for id in result.silent] == ["A7"]
    assert codes == {2: ["incoherent"]}


def test_noise_alone_is_refused():
    with pytest.raises(InputError, match="choose a stronger signal"):
        check(PENTAGON, {}, size=0)


@pytest.mark.parametrize("delays_s", [(1, 1), (0.2, -0.15), (3, 0.3)])
@pytest.mark.parametrize("count", [6, 8])
def test_every_pair_of_late_clocks_is_named(delays_s, count):
    rng, offsets_km = np.random.default_rng(3), PENTAGON[:count]
    for pair in combinations(range(count), 2):
        times_s = offsets_km @ slowness_of(60, 0.34) + rng.normal(0, 0.004, count)
        times_s[list(pair)] += delays_s
        arrivals = Arrivals(offsets_km, times_s, np.full(count, 0.004), None)
        timing = judge_timing(arrivals, np.ones(count, bool), 4)
        named = set(np.flatnonzero(timing.suspect))
        assert named > set(pair) if timing.ambiguous else named == set(pair)


def test_two_late_clocks_are_measured_in_records():
    result, codes = check(PENTAGON, {1: late(1), 5: late(1)})
    assert codes == {1: ["delay"], 5: ["delay"]}
    assert [result.elements[row].delay_s for row in (1, 5)] == pytest.approx([1, 1], abs=0.004)
    assert result.back_azimuth_deg == pytest.approx(110, abs=0.2)
    scattered = check(PENTAGON, {row: late(0.2 * (row * 5 % 8)) for row in range(8)})[0]
    assert scattered.scatter_periods > 0.25


@pytest.mark.parametrize("copies", [[2], [1, 2], [1, 2, 4]])
def test_copied_coordinates_are_named_and_a_shared_site_is_not(copies):
    stated_km = PENTAGON.copy()
    stated_km[copies] = PENTAGON[5]
    result, codes = check(PENTAGON, {}, stated_km=stated_km)
    assert codes == {row: ["shared_coordinates"] for row in copies}
    assert result.back_azimuth_deg == pytest.approx(110, abs=0.3)
    assert check(stated_km, {})[1] == {}


@pytest.mark.parametrize(
    "clip",
    [
        lambda x: np.clip(x, -0.8, 0.8),
        lambda x: np.clip(x, -1, 1) + 0.1 * np.random.default_rng(4).standard_normal(4000),
        np.tanh,
    ],
)
def test_a_clipped_element_is_reported_and_a_weak_one_beside_it_measured(clip):
    result, codes = check(PENTAGON, {2: clip, 3: lambda x: 0.6 * x})
    assert codes == {2: ["clipping"], 3: ["wrong_gain"]}
    assert result.elements[3].gain == pytest.approx(0.6, rel=0.02)


@pytest.mark.parametrize(
    ("gains", "code", "severity"),
    [
        ([1, 1, 1, 1, 1, 1, 1, 2], "wrong_gain", "warning"),
        ([0.7, 1.3, 0.8, 1.2, 1, 0.9, 1.4, 2], "site_or_gain", "warning"),
        ([0.7, 1.3, 0.8, 1.2, 1, 0.9, 1.4, 10], "wrong_gain", "error"),
    ],
)
def test_what_the_ground_can_do_is_no_error(gains, code, severity):
    faults = {row: lambda x, gain=gain: gain * x for row, gain in enumerate(gains)}
    more = {"code": "SHZ", "response": seismometer(10, 0.7, 1e3)}
    result, _ = check(10 * PENTAGON, faults, speed_km_s=14, **more)
    [finding] = findings_of(result.elements[7], result, 1.6)
    assert (finding.code, finding.severity) == (code, severity)
    instrument = result.array.channels[7].instrument
    correction = correction_of(result.elements[7], instrument, result, [finding])
    assert (correction is None) == (code == "site_or_gain")


def test_heights_are_no_delays():
    heights_km = np.array([0.15, 0, 0.12, 0.03, -0.05, 0, 0.06, 0])
    # Sound at 0.34 km/s that crosses at 0.45 km/s comes down, and reaches the high ones first.
    early_s = heights_km * np.sqrt(0.34**-2 - 0.45**-2)
    faults = {row: late(-s + 0.3 * (row == 3)) for row, s in enumerate(early_s)}
    result, codes = check(PENTAGON, faults, speed_km_s=0.45, heights_km=heights_km)
    assert codes == {3: ["delay"]}
    assert result.elements[3].delay_s == pytest.approx(0.3, abs=0.01)
    assert (result.back_azimuth_deg, result.speed_km_s) == pytest.approx((110, 0.45), rel=0.005)
