"""The array check on synthetic waves with planted faults."""

import numpy as np
import pytest
from scipy import signal

from metrology.core.errors import InputError
from metrology.core.time import Span
from metrology.processing.array_check.comparison import compare
from metrology.processing.array_check.verdict import findings_of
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
)

pytestmark = pytest.mark.quick

RATE_HZ = 20.0


def check(offsets_km, faults, known=None, size=1.0, speed_km_s=0.34):
    """The comparison, and the codes of the findings of each element that has any."""
    rng = np.random.default_rng(0)
    source = size * burst(rng, 4000, RATE_HZ, (0.5, 5), 60, 80)
    rows = plane_wave(source, RATE_HZ, offsets_km, 110, speed_km_s)
    rows += 0.15 * rng.standard_normal(rows.shape)
    for row, fault in faults.items():
        rows[row] = fault(rows[row])
    array = Array.of(elements(offsets_km, rows, RATE_HZ))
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
