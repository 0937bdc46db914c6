"""Who is at fault, and what is only weather: synthetic stations beside and near each other."""

from dataclasses import replace

import numpy as np
import pytest

from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span
from metrology.core.waveform import Segment
from metrology.health.assessment import assess_day
from metrology.health.channel_day import ChannelDay
from metrology.health.limits import Override, Policy
from metrology.health.measure import measure_station
from metrology.health.recording import Recording
from metrology.response.model import Response, Sensitivity
from metrology.services.demo.health_network import healthy_day
from metrology.services.health.tasks import setup_of
from tests.health.scenes import (
    Scene,
    codes,
    counts,
    day,
    epochs,
    only_finding,
    scaled_from,
    seconds_of,
    sensor,
    times,
)

Z = "XX.A.00.LHZ"


def line(count, code="LHZ", **options):
    return [
        e for n in range(count) for e in epochs(f"XX.S{n}.00.{code}", north=53 + n / 10, **options)
    ]


def louder(low_hz, high_hz, decibels):
    def change(x):
        spectrum, hz = np.fft.rfft(x), np.arange(len(x) // 2 + 1) / 86400
        return np.fft.irfft(
            spectrum * np.where((hz > low_hz) & (hz < high_hz), 10 ** (decibels / 20), 1)
        )

    return counts(change)


@pytest.fixture(scope="module")
def history():
    return Scene(line(4)).after_history(4).baselines


@pytest.fixture
def four(history):
    scene = Scene(line(4))
    scene.baselines = history
    return scene


@pytest.mark.parametrize("gains", [(1, 4, 4, 4), (4, 0.25, 1, 1), (0.3, 0.3, 1, 3)])
def test_only_channels_that_moved_are_accused_and_by_their_own_size(four, gains):
    planted = {f"XX.S{n}.00.LHZ": gain for n, gain in enumerate(gains) if gain != 1}
    assessed = four.assess(5, {name: times(gain) for name, gain in planted.items()})
    assert codes(assessed) == {name: ["level_jump"] for name in planted}
    for name, gain in planted.items():
        assert assessed[name].findings[0].evidence["gain_ratio"] == pytest.approx(gain, rel=0.05)


@pytest.mark.parametrize(
    ("second", "gain"), [(1200, 10), (21_600, 0.5), (60_000, 2), (84_500, 0.25)]
)
def test_a_step_of_gain_has_its_time_and_keeps_it(four, second, gain):
    name = "XX.S0.00.LHZ"
    finding = only_finding(four.assess(5, {name: scaled_from(second, gain)}), name, "level_jump")
    [(start, stop)] = seconds_of(finding.spans)
    assert (start, stop) == (pytest.approx(second, abs=120), 86400)
    assert finding.evidence["gain_ratio"] == pytest.approx(gain, rel=0.1)
    later = only_finding(four.assess(6, {name: times(gain)}), name, "level_jump")
    assert not later.spans
    assert f"--start {finding.evidence['start']} " in later.remedy
    ended = only_finding(four.assess(7, {name: scaled_from(0, gain, 40_000)}), name, "level_jump")
    assert seconds_of(ended.spans) == [(0, pytest.approx(40_000, abs=120))]
    assert codes(four.assess(8)) == {}


@pytest.mark.parametrize("stations", [1, 3])
def test_a_storm_is_no_gain(stations):
    scene = Scene(line(stations, "MHZ", rate_hz=2.0)).after_history(4)
    assert codes(scene.assess(5, {"XX.S0.00.MHZ": louder(0.075, 0.95, 16)})) == {}


def test_aftershocks_are_no_gain(four):
    random, shaking = np.random.default_rng(1), np.ones(86400)
    for onset in random.uniform(0, 86400, 300).astype(int):
        shaking[onset:] += 10 ** (0.5 + random.exponential(0.5)) * np.exp(
            -np.arange(86400 - onset) / 200
        )
    assert codes(four.assess(5, {"XX.S0.00.LHZ": counts(lambda x: x * shaking)})) == {}


GEOPHONE = {"rate_hz": 8.0, "period_s": 1.0}


def test_the_end_of_a_tremor_is_no_sticking_pendulum():
    name, scene = "XX.S0.00.SHZ", Scene(line(1, "SHZ", **GEOPHONE))
    for number in range(1, 4):
        scene.assess(number, {name: louder(0.7, 6, 22)})
    usual = scene.baselines
    assert codes(scene.assess(4)) == {}
    scene.baselines = usual
    assert codes(scene.assess(4, {name: times(0.3)})) == {name: ["signal_drop"]}


def electronics(density, from_s=0):
    def change(x):
        hz = np.arange(1, len(x) // 2 + 2) / 86400
        white = np.fft.rfft(np.random.default_rng(2).normal(size=len(x)))
        noise = np.fft.irfft(white * np.sqrt(density(hz) * len(x) / 86400 / 2))
        return np.where(np.arange(len(x)) >= from_s * len(x) / 86400, noise, x)

    return counts(change)


@pytest.mark.parametrize(
    ("density", "stations"),
    [
        (lambda hz: 5 / np.maximum(hz, 0.01), 1),
        (lambda hz: 1 + 8 * hz, 1),
        (lambda hz: 0.3 + 1 / np.maximum(hz, 0.01) ** 2, 1),
        # Behind the channel's own high-pass filter, it takes a neighbour to tell.
        (lambda hz: 0.5 * hz**4 / (hz**2 + 0.01) / (hz**2 + 0.057), 2),
    ],
)
def test_a_dead_geophone_with_coloured_noise(density, stations):
    name, scene = "XX.S0.00.SHZ", Scene(line(stations, "SHZ", **GEOPHONE))
    assert codes(scene.assess(1, {name: electronics(density)})) == {name: ["dead"]}


def test_a_geophone_that_dies_in_the_afternoon():
    name, fault = "XX.S0.00.SHZ", electronics(lambda hz: 0.2 + 0.05 / hz, 54_000)
    assessed = Scene(line(1, "SHZ", **GEOPHONE)).assess(1, {name: fault})
    [(start, stop)] = seconds_of(only_finding(assessed, name, "dropouts").spans)
    assert (54_000 - 600 <= start <= 54_000, stop) == (True, 86400)


def turned(angle_deg, number=1):
    north, east = (healthy_day(epoch, day(number)).samples for epoch in sensor("A")[1:])
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return {
        "XX.A.10.LHN": counts(lambda _: cos * north + sin * east),
        "XX.A.10.LHE": counts(lambda _: cos * east - sin * north),
    }


@pytest.mark.parametrize("angle_deg", [15, -60, 90, 127])
def test_a_turned_sensor_gets_its_angle(angle_deg):
    assessed = Scene(sensor("A") + sensor("A", "10")).assess(1, turned(angle_deg))
    assert codes(assessed) == {f"XX.A.{n}0.LH{c}": ["misoriented"] for n in "01" for c in "NE"}
    for name, sign in (("XX.A.10.LHE", 1), ("XX.A.00.LHN", -1)):
        [finding] = assessed[name].findings
        assert finding.evidence["angle_deg"] == pytest.approx(sign * angle_deg, abs=0.5)


def test_history_says_which_sensor_was_turned():
    scene = Scene(sensor("A") + sensor("A", "10")).after_history(1)
    for number in (2, 3):
        faults = turned(50, number)
        assert codes(scene.assess(number, faults)) == {name: ["misoriented"] for name in faults}


@pytest.mark.parametrize(
    ("stored_s", "true_s", "blamed"),
    [(120, 20, ["10"]), (120, 50, ["10"]), (30, 120, ["00", "10"]), (20, 20, [])],
)
def test_a_wrong_corner(stored_s, true_s, blamed):
    name = "XX.A.10.LHZ"
    [really] = epochs(name, period_s=true_s)
    scene = Scene(epochs(Z) + epochs(name, period_s=stored_s))
    assessed = scene.assess(1, {name: lambda _: healthy_day(really, day(1))})
    assert codes(assessed) == {f"XX.A.{location}.LHZ": ["wrong_corner"] for location in blamed}
    if blamed:
        assert assessed[name].findings[0].evidence["period_s"] == pytest.approx(true_s, rel=0.15)


@pytest.mark.parametrize(("source", "gain"), [(0, 1.0), (2, -0.6)])
def test_a_copied_component(source, gain):
    original = sensor("A")[source]
    noise = np.random.default_rng(3).normal(0, 5, 86400)
    copy = counts(lambda _: gain * healthy_day(original, day(1)).samples + noise)
    assessed = Scene(sensor("A")).assess(1, {"XX.A.00.LHN": copy})
    assert codes(assessed) == {name: ["cross_talk"] for name in (original.label, "XX.A.00.LHN")}
    assert assessed["XX.A.00.LHN"].findings[0].evidence["gain_ratio"] == pytest.approx(
        gain, rel=0.03
    )


@pytest.mark.parametrize(
    ("elevation_m", "depth_m", "limits", "found"),
    [
        (-126, 0, {}, {}),
        (-126, 300, {}, {Z: ["too_noisy"]}),
        (-28, 0, {"under_water": False}, {Z: ["too_noisy"]}),
    ],
)
def test_the_lands_noise_model_does_not_hold_under_water(elevation_m, depth_m, limits, found):
    [epoch] = epochs(Z)
    scene = Scene(
        [replace(epoch, elevation_m=elevation_m, depth_m=depth_m)],
        Policy((Override(Pattern(), limits),)),
    )
    assert codes(scene.assess(1, {Z: times(300)})) == found


def with_housekeeping(code, readings, unit=None, counts_a_unit=1.0):
    """The findings on a seismometer whose headers say nothing, and on the channel beside it."""
    [epoch], span = epochs(Z), Span.of_day(day(1))
    response = Response(sensitivity=Sensitivity(counts_a_unit, 0.0, unit)) if unit else None
    other = replace(
        epoch, id=ChannelId("XX", "A", "00", code), response=response, sample_rate_hz=0.1
    )
    samples = np.interp(np.linspace(0, 1, 8640), np.linspace(0, 1, len(readings)), readings)
    segments = (
        healthy_day(epoch, day(1)),
        Segment(other.id, span.start, 0.1, samples * counts_a_unit),
    )
    setups = [setup_of(each.id, [each], day(1), Policy()) for each in (epoch, other)]
    recordings = [Recording(segment.id, span, [segment]) for segment in segments]
    measured = measure_station(day(1), setups, recordings, lambda _: None)
    assessed = assess_day(ChannelDay(each.measurement) for each in measured)
    return {f.code: seconds_of(f.spans) for each in assessed for f in each.findings}


@pytest.mark.parametrize(
    ("code", "readings", "unit", "gain", "found"),
    [
        ("VMZ", (0, -10), "V", 10, {"mass_position": [(43_200, 86400)]}),
        ("VM1", (0.4, 0.9), "V", 10, {}),
        ("VMZ", (127, 127), None, 1, {"mass_position": []}),
        ("VEP", (12.5, 10.5), "V", 1 / 0.15, {"low_supply": [(43_200, 86400)]}),
        ("VEP", (12_500, 10_500), "mV", 0.1, {"low_supply": [(43_200, 86400)]}),
        ("VEP", (12.1, 14.5, 12.0), "V", 1 / 0.15, {}),
        ("VEP", (25, 21), "V", 5, {"low_supply": [(43_200, 86400)]}),
    ],
)
def test_mass_position_and_supply(code, readings, unit, gain, found):
    assert with_housekeeping(code, readings, unit, gain) == {"clock_unknown": [], **found}


@pytest.mark.parametrize(
    ("code", "readings", "found"),
    [
        ("VCQ", (100, 100), {}),
        ("VCQ", (100, 20), {"clock_poor": [(43_200, 86400)]}),
        ("VCE", (0, -100_000), {"clock_poor": [(43_200, 86400)]}),
    ],
)
def test_a_clock_channel_is_evidence_about_the_clock(code, readings, found):
    assert with_housekeeping(code, readings) == found


def test_the_original_of_a_copy_is_not_accused_if_only_the_copy_left_its_level():
    channels = sensor("A")
    copy = counts(lambda _: 0.4 * healthy_day(channels[0], day(6)).samples)
    assessed = Scene(channels).after_history().assess(6, {"XX.A.00.LHN": copy})
    assert only_finding(assessed, "XX.A.00.LHN", "cross_talk").evidence["blame"] == "this"


def test_a_step_does_not_clear_when_a_partner_confirms_it():
    scene = Scene(epochs(Z, "XX.A.10.LHZ")).after_history()
    only_finding(scene.assess(6, {Z: scaled_from(50_000, 0.5)}), Z, "level_jump")
    confirmed = scene.assess(7, {Z: times(0.5)})
    assert codes(confirmed) == {Z: ["wrong_gain"]}
    assert not confirmed[Z].cleared
    assert scene.assess(8)[Z].cleared == {"level_jump": day(6), "wrong_gain": day(7)}
