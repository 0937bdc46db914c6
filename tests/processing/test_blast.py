"""Template matching and association on synthetic records."""

from dataclasses import replace

import numpy as np
import pytest
from obspy.signal.cross_correlation import correlate_template
from scipy import signal

from metrology.core.time import Span
from metrology.processing.blast.association import (
    Arrival,
    AssociationLimits,
    SoundSearch,
    associate,
    join_detections,
)
from metrology.processing.blast.correlation import Correlator
from metrology.processing.blast.scan import Detection, TemplatePairing, scan
from metrology.processing.blast.spectral_ratio import s_over_p
from metrology.processing.blast.template import Template, TemplateDefinition
from metrology.processing.conditioning import FrequencyBand
from tests.processing.synthetic import (
    at,
    burst,
    channel,
    delayed,
    recorded,
    seismometer,
    with_gap,
    with_instrument,
)

pytestmark = pytest.mark.quick

RATE_HZ = 40.0
#: A degree east of an array at (0, 0): 111.3 km, at an azimuth of 90°.
PIT = TemplateDefinition("a", "pit", (0, 1), at(10), at(30), 10, FrequencyBand(1, 8), 0.6)


def ground(origins_s, length_s, seed=0, noise=0.1, component=0):
    count = round(length_s * RATE_HZ)
    train = np.pad(
        burst(np.random.default_rng(component), 400, RATE_HZ, (1, 8), 0, 10), (0, count - 400)
    )
    blasts = sum(delayed(train, RATE_HZ, origin_s + 20) for origin_s in origins_s)
    return blasts + noise * np.random.default_rng(100 + seed).standard_normal(count)


def found(data, own=None, definition=PIT):
    own = own or [channel("XX.A..BHZ", ground([10], 60, seed=9), RATE_HZ)]
    pairing = TemplatePairing(Template(definition, tuple(own)), tuple(zip(own, data, strict=True)))
    return scan([pairing])[0].detections


def origins_s(detections):
    return [(each.origin_time - at(0)).total_seconds() for each in detections]


def test_the_correlation_is_obspys():
    samples = np.random.default_rng(0).standard_normal(30_000) + 3
    for length in (200, 777):
        template = samples[5000 : 5000 + length] - samples[5000 : 5000 + length].mean()
        ours, covered = Correlator(samples, np.ones(30_000, bool), 777).correlate(template)
        assert covered.all()
        # Single precision.
        assert ours == pytest.approx(correlate_template(samples, template)[: len(ours)], abs=1e-5)


def test_every_repeat_is_timed_between_samples_also_on_the_seam_of_two_stretches():
    seam_s = 2**18 / RATE_HZ - 20
    for planted_s in ([100.013, 112.5, seam_s, 7000.004], [seam_s - 0.025], [seam_s - 4]):
        detections = found([channel("XX.A..BHZ", 3 * ground(planted_s, 7200), RATE_HZ)])
        # A tenth of a sample.
        assert origins_s(detections) == pytest.approx(planted_s, abs=0.0025)
        assert detections[0].amplitude_ratio == pytest.approx(3, rel=0.02)


def test_gaps_flat_stretches_and_spikes_give_no_false_peak():
    samples = np.round(1e5 + 100 * ground([1500], 2000))
    samples[4000:9000] = 0
    samples[12_000:16_000] = samples[12_000]
    samples[20_000:30_000] = np.linspace(samples[20_000], samples[30_000] + 7, 10_000)
    samples[33_000:33_020] = 0
    samples[40_000] = 2**31
    data = with_gap(channel("XX.A..BHZ", samples, RATE_HZ), 1200, 1230)
    assert origins_s(found([data], definition=replace(PIT, threshold=0.45))) == pytest.approx(
        [1500], abs=0.01
    )


def test_a_component_with_a_gap_is_done_without():
    def components(origins, length_s, seed):
        return [
            channel(f"XX.A..BH{code}", ground(origins, length_s, seed + k, component=k), RATE_HZ)
            for k, code in enumerate("ZNE")
        ]

    data = components([100, 300], 400, 0)
    data[1] = with_gap(data[1], 310, 325)
    first, second = found(data, components([10], 60, 5))
    assert (len(first.channels), len(second.channels)) == (3, 2)
    assert second.correlation == pytest.approx(first.correlation, abs=0.01)


def test_a_template_matches_as_well_after_a_swap():
    def sensor(velocity, period_s, gain):
        counts = recorded(velocity, RATE_HZ, period_s, 0.7, gain)
        return channel("XX.A..BHZ", counts, RATE_HZ, response=seismometer(period_s, 0.7, gain))

    old, new = sensor(ground([10], 60, seed=9), 0.2, 1e3), sensor(ground([200], 400), 20, -5e4)
    [match] = found([new], [old])
    assert origins_s([match]) == pytest.approx([200], abs=0.0025)
    assert (match.correlation, match.amplitude_ratio) == pytest.approx((1, 1), abs=0.02)
    bare = [[with_instrument(each, response=None)] for each in (new, old)]
    [poorer] = found(*bare)
    assert poorer.correlation < match.correlation - 0.05
    assert origins_s([poorer]) != pytest.approx([200], abs=0.025)


def detection(origin_s, template=PIT, correlation=0.8):
    return Detection(template, at(origin_s + template.travel_s), correlation, 10, 1, ())


def sound(at_s, azimuth_deg=92, speed_km_s=0.35, lasting_s=10):
    return Arrival(at(at_s), at(at_s + 3), at(at_s + lasting_s), azimuth_deg, speed_km_s)


def graded(origins_s, arrivals, searched_s=3600):
    search = SoundSearch((0, 0), [Span(at(0), at(searched_s))], arrivals)
    return associate(
        join_detections(list(map(detection, origins_s))), [search], AssociationLimits()
    )


def test_a_quarrys_templates_make_one_blast():
    north, other = replace(PIT, name="b", start=at(33)), replace(PIT, name="c", quarry="other")
    detections = [
        detection(100),
        detection(100.4, north, 0.9),
        detection(100, other),
        detection(150),
    ]
    blasts = join_detections(detections)
    assert [[each.template.name for each in b.detections] for b in blasts] == [
        ["c"],
        ["b", "a"],
        ["a"],
    ]


@pytest.mark.parametrize(
    ("arrival", "confirmed"),
    [
        (sound(111.3 / 0.30), True),
        (sound(111.3 / 0.225), True),
        (sound(111.3 / 0.30, azimuth_deg=110), False),
        (sound(111.3 / 0.30, azimuth_deg=270), False),
        (sound(111.3 / 0.30, speed_km_s=3), False),
        (sound(111.3 / 0.37), False),
        (sound(111.3 / 0.20), False),
    ],
)
def test_infrasound_confirms_by_celerity_azimuth_and_speed(arrival, confirmed):
    [blast] = graded([0], [arrival])
    assert blast.grade == ("confirmed_by_infrasound" if confirmed else "seismic_only")


def test_one_sound_confirms_only_the_likelier_of_two_blasts():
    blasts = graded([0, 90], [sound(460)])
    assert [blast.grade for blast in blasts] == ["seismic_only", "confirmed_by_infrasound"]
    assert blasts[1].infrasound.celerity_km_s == pytest.approx(111.32 / 373, rel=1e-3)


@pytest.mark.parametrize("late_samples", [0, 0.25, 0.5])
@pytest.mark.parametrize("band_hz", [(1, 8), (8, 16), (12, 19)])
def test_a_template_matches_its_own_record_at_one(late_samples, band_hz):
    record = channel("XX.A..BHZ", np.random.default_rng(7).standard_normal(2400), RATE_HZ)
    start, band = at(30 + late_samples / RATE_HZ), FrequencyBand(*band_hz)
    own = replace(PIT, start=start, length_s=2.5, band=band, threshold=0.9)
    [match] = found([record], [record], own)
    assert match.correlation > 0.997
    assert origins_s([match]) == pytest.approx([10], abs=0.001)


def test_a_steady_source_confirms_few_silent_blasts_and_hides_none_from_elsewhere():
    rng, confirmed, tried = np.random.default_rng(8), 0, 0
    for every_s in (100, 300, 1000, 3000):
        for origins in ([1500], range(0, 3000, 900), range(0, 3600, 300)):
            for _ in range(10):
                times_s = rng.uniform(0, 3600, rng.poisson(3600 / every_s))
                blasts = graded(origins, [sound(s, rng.normal(90, 5)) for s in times_s])
                confirmed += sum(blast.infrasound is not None for blast in blasts)
                tried += len(blasts)
    assert confirmed / tried < 0.05
    elsewhere = [sound(s, 200) for s in range(0, 3600, 40)]
    heard = graded(range(0, 3000, 300), elsewhere + [sound(s + 370) for s in range(0, 3000, 300)])
    assert {blast.grade for blast in heard} == {"confirmed_by_infrasound"}


def test_the_chance_is_that_of_the_backgrounds_rate():
    background = [sound(s) for s in range(8000, 86_400, 8000)]
    [blast] = graded([0], [sound(370), *background], 86_400)
    window_s = 111.32 / 0.22 - 111.32 / 0.34 + 10
    # The families' own length adds a twentieth.
    assert blast.infrasound.background_chance == pytest.approx(10 * window_s / 86_400, rel=0.07)
    # The same number within the hour around the blast, or one family that lasts all the time.
    for sounds in ([sound(s) for s in range(370, 3000, 260)], [sound(370, lasting_s=9000)]):
        [blast] = graded([0], sounds, 86_400)
        assert (blast.grade, blast.background_chance > 0.3) == ("seismic_only", True)
    assert [blast.listened for blast in graded([0, 3500], [])] == [True, False]


def test_a_gap_is_not_counted_as_quiet_time():
    """Ten families in the two hours that have data, and a blast in ten minutes on their own."""
    searched = [Span(at(0), at(600)), Span(at(79_200), at(86_400))]
    sounds = [sound(370), *(sound(s) for s in range(79_300, 86_400, 720))]
    blasts = join_detections([detection(0), detection(40_000)])
    first, second = associate(blasts, [SoundSearch((0, 0), searched, sounds)], AssociationLimits())
    assert first.background_chance == pytest.approx(1 - np.exp(-10 * 189 / 7611), rel=0.07)
    assert (first.grade, first.listened, second.listened) == ("seismic_only", True, False)


def test_the_s_over_p_ratio_is_measured_in_each_octave():
    rng, distance_km = np.random.default_rng(9), 100
    wave = np.pad(burst(rng, 320, RATE_HZ, (0.8, 9), 0, 8), (0, 3680))
    lowered = signal.sosfiltfilt(signal.butter(1, 3, fs=RATE_HZ, output="sos"), wave)
    samples = delayed(wave, RATE_HZ, 20 + distance_km / 6.2)
    samples += 3 * delayed(lowered, RATE_HZ, 20 + distance_km / 3.65)
    record = channel("XX.A..BHZ", samples + 0.1 * rng.standard_normal(4000), RATE_HZ)
    _, *octaves = s_over_p([record], at(20), distance_km, FrequencyBand(1, 8))
    expected = [3 / (1 + (hz / 3) ** 2) for hz in (1.5, 3, 5.7)]
    # The filter is not constant across an octave.
    assert [each.ratio for each in octaves[:3]] == pytest.approx(expected, rel=0.2)
    assert s_over_p([record], at(60), distance_km, FrequencyBand(1, 8))[0].ratio is None
    assert s_over_p([record], at(90), distance_km, FrequencyBand(1, 8)) == []
