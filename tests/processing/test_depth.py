"""Depths, against ObsPy's TauP, published worked examples and synthetic echoes."""

from dataclasses import replace

import numpy as np
import pytest
from obspy.taup import TauPyModel

from metrology.core.errors import InputError
from metrology.processing.depth import macroseismic, near
from metrology.processing.depth.beams import beamed
from metrology.processing.depth.picks import Delay, fit_delays
from metrology.processing.depth.stack import stack_depth
from metrology.processing.depth.stations import ThreeComponents, score_of
from metrology.processing.depth.traveltimes import DEPTHS_KM, PARENT, TravelTimes
from metrology.processing.depth.verdict import Epicentre, estimate_from
from tests.processing.synthetic import START, at, channel, echoing, teleseism

pytestmark = pytest.mark.quick

SOURCE = Epicentre(START, (0, 0))
VRANCEA = macroseismic.PRESETS["vrancea"]
RADII_KM = [164.96, 313.43, 532.57, 876.09]


AK135 = TauPyModel("ak135")


def taup_s(depth_km, distance_deg, *phases):
    return AK135.get_travel_times(depth_km, distance_deg, phases)[0].time


@pytest.mark.parametrize(
    ("phase", "depth_km", "distance_deg"),
    [
        ("pP", 77, 34.3),
        ("sP", 583, 51.3),
        ("sP", 130, 3),
        ("sS", 63, 20),
        ("pS", 119, 88),
        ("pP", 15, 12),
    ],
)
def test_delays_are_taups(phase, depth_km, distance_deg):
    direct = PARENT[phase]
    expected_s = taup_s(depth_km, distance_deg, phase) - taup_s(
        depth_km, distance_deg, direct, direct.lower()
    )
    delay_s = np.interp(depth_km, DEPTHS_KM, TravelTimes("ak135", distance_deg).delay_s(phase))
    # A twentieth of a second is a fifth of a kilometre.
    assert delay_s == pytest.approx(expected_s, abs=0.05)
    fit = fit_delays([Delay("A", phase, distance_deg, expected_s)])
    assert fit.estimate.depth_km == pytest.approx(depth_km, abs=0.6)


def test_a_misnamed_pick_is_outvoted_or_else_makes_it_ambiguous():
    good = [Delay("A", "pP", d, taup_s(200, d, "pP") - taup_s(200, d, "P")) for d in (40, 60, 80)]
    misnamed = Delay("B", "pP", 50, taup_s(200, 50, "sP") - taup_s(200, 50, "P"))
    fit = fit_delays([*good, misnamed])
    assert (fit.estimate.depth_km, fit.estimate.ambiguous) == (200, False)
    assert [each.used for each in fit.delays] == [True, True, True, False]
    assert fit_delays([good[0], misnamed]).estimate.ambiguous


@pytest.mark.parametrize(
    ("delay", "reason"),
    [
        (Delay("A", "pP", 60, 400), "fits no depth"),
        (Delay("A", "pP", 60, -3), "fits no depth"),
        (Delay("A", "pP", 60, 0.03), "fits no depth"),
        (Delay("A", "pP", 6, 25), "fits no depth"),
        (Delay("A", "pP", 175, 20), "does not exist"),
        (Delay("A", "PP", 60, 20), "not a depth phase"),
    ],
)
def test_impossible_delays_are_refused(delay, reason):
    with pytest.raises(InputError, match=reason):
        fit_delays([delay])


@pytest.mark.parametrize("depth_km", [35, 140, 560])
def test_the_stack_finds_synthetic_echoes(depth_km):
    rng = np.random.default_rng(depth_km)
    stack = stack_depth(
        [echoing(rng, depth_km, d, (-0.7, 0.5)) for d in (45, 65, 70, 75, 80)], SOURCE
    )
    assert not stack.estimate.ambiguous
    # A pulse is about a second wide, which is 4 km.
    assert stack.estimate.depth_km == pytest.approx(depth_km, abs=4)


def test_cepstrum_and_notches_see_a_clean_echo():
    rng = np.random.default_rng(0)
    stack = stack_depth([echoing(rng, 90, d, (-0.7, 0.5), 0.03) for d in (45, 65, 75)], SOURCE)
    assert {each.method: each.agrees for each in stack.support} == {
        "cepstrum": True,
        "notches": True,
    }


@pytest.mark.parametrize("sizes", [(0, 0), (0.8, 0), (0, 0.8)])
def test_no_echo_or_a_lone_one_is_never_confidently_wrong(sizes):
    rng = np.random.default_rng(1)
    for depth_km in (8, 30, 75, 160, 320, 600):
        estimate = stack_depth(
            [echoing(rng, depth_km, d, sizes) for d in (45, 65)], SOURCE
        ).estimate
        assert estimate.ambiguous or estimate.interval_km[0] <= depth_km <= estimate.interval_km[1]
        assert estimate.ambiguous or any(sizes)


def test_pcp_does_not_pose_as_a_depth_phase():
    rng = np.random.default_rng(2)
    arrivals = [(taup_s(5, 60, "P") - 500, 1), (taup_s(5, 60, "PcP") - 500, 0.8)]
    record = channel(
        "XX.A..BHZ",
        teleseism(rng, arrivals, 4000, 10.0, 0.05),
        10.0,
        at(500),
        latitude=0,
        longitude=60,
    )
    stack = stack_depth([ThreeComponents(record)], SOURCE)
    assert stack.estimate.ambiguous
    assert stack.scores.max() < 2.5


def test_an_echo_within_a_great_rupture_is_doubted():
    sensors = [echoing(np.random.default_rng(d), 80, d, (-0.7, 0.5)) for d in (45, 65, 75)]
    assert not stack_depth(sensors, Epicentre(START, (0, 0), 5.5)).estimate.ambiguous
    assert "rupture" in stack_depth(sensors, Epicentre(START, (0, 0), 8.0)).estimate.doubts[0]


def test_horizontals_add_ss_and_polarisation():
    rng = np.random.default_rng(3)
    p_waves = [
        (taup_s(120, 50, p) - 400, size) for p, size in (("P", 1), ("pP", -0.7), ("sP", 0.5))
    ]
    s_waves = [(taup_s(120, 50, p) - 400, size) for p, size in (("S", 3), ("sS", 3))]
    arrivals = {"Z": p_waves, "N": [(s, 0.4 * size) for s, size in p_waves], "E": s_waves}
    vertical, *horizontals = (
        channel(
            f"XX.A..BH{c}",
            teleseism(rng, own, 11_000, 10.0),
            10.0,
            at(400),
            latitude=0,
            longitude=50,
        )
        for c, own in arrivals.items()
    )
    alone = stack_depth([ThreeComponents(vertical)], SOURCE)
    together = stack_depth([ThreeComponents(vertical, tuple(horizontals))], SOURCE)
    assert "sS" in together.stations[0].strengths["envelope"]
    assert together.scores.max() > alone.scores.max()
    assert together.estimate.depth_km == pytest.approx(120, abs=4)
    assert next(each for each in together.support if each.method == "polarisation").agrees


def test_the_vrancea_example():
    fit = near.depth_from_sp([near.PhaseReading("", 13.42, 20)], near.PRESETS["vrancea"])
    assert fit.speeds.sp_km_s == pytest.approx(9.690, abs=5e-4)
    assert fit.estimate.depth_km == pytest.approx(128.5, abs=0.05)


def test_sp_intervals_hold_the_truth_and_far_stations_are_ambiguous():
    rng, speeds, inside = np.random.default_rng(4), near.PRESETS["crust"], 0
    for _ in range(400):
        true_km = np.array([5.0, 12, 25])
        sp_s = np.hypot(true_km, 25) / speeds.sp_km_s / rng.normal(1, near.SPEED_ERROR)
        sp_s += rng.normal(0, near.PICK_ERROR_S, 3)
        stated_km = np.abs(true_km + rng.normal(0, near.EPICENTRE_ERROR_KM, 3))
        readings = [near.PhaseReading("", *pair) for pair in zip(sp_s, stated_km, strict=True)]
        low_km, high_km = near.depth_from_sp(readings, speeds).estimate.interval_km
        inside += low_km <= 25 <= high_km
    # 95 %, within three binomial standard deviations and the first-order approximation.
    assert 0.91 < inside / 400 < 0.995
    far = near.PhaseReading("", np.hypot(100, 8) / speeds.sp_km_s, 100)
    assert near.depth_from_sp([far], speeds).estimate.ambiguous


@pytest.mark.parametrize("radii_km", [RADII_KM, RADII_KM[:3], RADII_KM[1:]])
def test_the_isoseismal_example(radii_km):
    solution = macroseismic.from_isoseismals(radii_km)
    # The radii are given to 10 m.
    assert (solution.estimate.depth_km, solution.v) == pytest.approx((130, 4.8), rel=1e-3)


def test_decay_and_magnitude_invert_the_law():
    def intensity(distance_km):
        return 1.9 * 7 - 4.8 * np.log10(np.hypot(distance_km, 130)) + 5

    felt = [(km, intensity(km)) for km in (100, 400)]
    decay = macroseismic.from_decay(intensity(0), felt, VRANCEA)
    magnitude = macroseismic.from_magnitude(7, intensity(0), VRANCEA)
    assert (decay.estimate.depth_km, magnitude.estimate.depth_km) == pytest.approx((130, 130))
    assert not macroseismic.combined([decay, magnitude]).ambiguous
    assert macroseismic.combined([decay, macroseismic.from_magnitude(5, 8, VRANCEA)]).ambiguous


@pytest.mark.parametrize(
    ("attempt", "reason"),
    [
        (
            lambda: near.depth_from_sp([near.PhaseReading("", 1, 20)], near.PRESETS["crust"]),
            "nearer than",
        ),
        (
            lambda: near.depth_from_sp([near.PhaseReading("", -1, 2)], near.PRESETS["crust"]),
            "S comes after",
        ),
        (lambda: near.Speeds(3, 5), "Vp above Vs"),
        (lambda: macroseismic.from_isoseismals([100, 90, 300]), "do not grow outwards"),
        (lambda: macroseismic.from_isoseismals([100, 140, 150]), "areas between"),
        (lambda: macroseismic.from_isoseismals([10, 20, 100]), "at the surface"),
        (lambda: macroseismic.from_decay(6, [(50, 7)], VRANCEA), "does not decay"),
        (lambda: macroseismic.from_magnitude(9, 2, VRANCEA), "where no earthquake is"),
    ],
)
def test_impossible_geometry_is_refused_with_the_reason(attempt, reason):
    with pytest.raises(InputError, match=reason):
        attempt()


def test_one_bump_soon_after_p_is_no_depth_with_or_without_a_magnitude():
    def doublet(rng, distance_deg):
        p_s = taup_s(150, distance_deg, "P") - 300
        samples = teleseism(rng, [(p_s, 1), (p_s + 4.5, 1)], 7000, 10.0, 0.08)
        place = {"latitude": 0, "longitude": distance_deg}
        return ThreeComponents(channel(f"XX.S{distance_deg}..BHZ", samples, 10.0, at(300), **place))

    sensors = [doublet(np.random.default_rng(d), d) for d in (40, 47, 55, 62, 70, 77)]
    for source in (SOURCE, Epicentre(START, (0, 0), 4.5)):
        stack = stack_depth(sensors, source)
        assert stack.estimate.ambiguous
        assert stack.estimate.depth_km < 20
        # Read as both pP and sP, the bump would score twice what it does as one of them.
        assert stack.scores.max() < 1.2 * max(z.max() for z in stack.echoes.values()) / np.sqrt(2)


@pytest.mark.parametrize(("depth_km", "later_s"), [(12, 9), (12, 14), (17, 20)])
def test_a_shallow_event_that_breaks_twice_is_not_a_sure_deeper_one(depth_km, later_s):
    rng, sensors = np.random.default_rng(5), []
    for d in (34, 48, 61, 73, 82):
        times_s = [taup_s(depth_km, d, phase) - 300 for phase in ("P", "pP", "sP")]
        first = list(zip(times_s, (1, -0.7, 0.6), strict=True))
        samples = teleseism(rng, first + [(s + later_s, 0.9 * a) for s, a in first], 8000, 10.0)
        record = channel(f"XX.S{d}..BHZ", samples, 10.0, at(300), latitude=0, longitude=d)
        sensors.append(ThreeComponents(record))
    estimate = stack_depth(sensors, SOURCE).estimate
    assert estimate.interval_km[0] <= depth_km <= estimate.interval_km[1]
    assert "broke twice" in estimate.doubts[0]


# The deep event's echoes lie in a quiet coda, and are near the cap on a strength even singly.
@pytest.mark.parametrize(("depth_km", "gain"), [(90, 1.5), (500, 1.2)])
def test_a_beam_shows_echoes_better_than_its_stations(depth_km, gain):
    rng = np.random.default_rng(6)
    sensors = []
    for number, distance_deg in enumerate(np.repeat([44, 45, 46, 74, 75, 76], 4)):
        [recorded] = echoing(rng, depth_km, distance_deg, (-0.3, 0.3), 0.3).vertical.data_segments
        # Clocks and the rock under each station shift it, and every third sensor is reversed.
        samples = np.roll(recorded.segment.samples, rng.integers(-10, 11)) * (number % 3 - 0.5)
        place = {"latitude": 0.0, "longitude": float(distance_deg)}
        sensors.append(
            ThreeComponents(channel(f"XX.S{number}..BHZ", samples, 10, at(150), **place))
        )
    stack = stack_depth(sensors, SOURCE)
    assert sorted(map(len, stack.beams)) == [12, 12]
    assert not stack.estimate.ambiguous
    assert stack.estimate.depth_km == pytest.approx(depth_km, abs=4)
    best = stack.scores.argmax()
    for beam in stack.beams:
        singly = np.mean([score_of(station.strengths["envelope"])[best] for station in beam])
        assert score_of(beamed(beam))[best] > gain * singly


def test_evidence_for_another_depth_makes_the_answer_ambiguous():
    rng = np.random.default_rng(0)
    stack = stack_depth([echoing(rng, 90, d, (-0.7, 0.5), 0.03) for d in (45, 65, 75)], SOURCE)
    assert not stack.estimate.ambiguous
    other = replace(stack.support[0], depth_km=300, agrees=False, score_at_depth=0.0)
    [doubt] = estimate_from(stack.scores, stack.echoes, stack.beams, [other], SOURCE).doubts
    assert "cepstrum clearly gives 300 km" in doubt
    silent = replace(other, scores=np.zeros_like(other.scores))
    assert not estimate_from(stack.scores, stack.echoes, stack.beams, [silent], SOURCE).ambiguous
    assert estimate_from(stack.scores, stack.echoes, stack.beams[:1], [silent], SOURCE).ambiguous


@pytest.mark.parametrize("depth_km", [8, 28, 130, 390, 600])
def test_sp_takes_the_speeds_of_the_depth_that_it_finds(depth_km):
    def reading(km):
        p_s, s_s = (taup_s(depth_km, km / 111.195, wave, wave.lower()) for wave in "PS")
        return near.PhaseReading("", s_s - p_s, km)

    readings = [reading(share * depth_km) for share in (0.3, 0.7, 1.2)]
    estimate = near.depth_from_sp(readings).estimate
    # The trial depths are 0.5 km apart.
    assert (estimate.depth_km, estimate.ambiguous) == (pytest.approx(depth_km, abs=0.75), False)
    for preset in near.PRESETS.values():
        given = near.depth_from_sp(readings, preset).estimate
        assert given.ambiguous or given.interval_km[0] <= depth_km <= given.interval_km[1]
