"""Each rule on a synthetic fault of known size, and who is blamed for it."""

from dataclasses import fields, replace

import numpy as np
import pytest
from scipy.signal import lfilter

from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span
from metrology.health.assessment import AUDIT_CODES, assess_day
from metrology.health.channel_day import ChannelDay
from metrology.health.diagnoses import DIAGNOSES
from metrology.health.kinds import kind_of
from metrology.health.limits import Override, Policy
from metrology.health.measure import measure_channel
from metrology.health.recording import ClockStretch, Recording
from metrology.health.rules import levels, pairs, records, signal
from metrology.health.rules.absence import ABSENCES
from metrology.health.rules.housekeeping import HOUSEKEEPING_RULES
from metrology.health.thresholds import HealthThresholds, Limits
from metrology.response.filters import Coefficients
from metrology.response.model import Response, Sensitivity
from metrology.response.stage import Stage
from metrology.services.demo.health_network import healthy_day, seismometer
from metrology.services.health.tasks import setup_of
from tests.health.scenes import LOCKED, Scene, codes, counts, day, epochs, hiss, sensor, times

Z = "XX.A.00.LHZ"


def spiked(x, count):
    return x + 5000 * np.isin(np.arange(len(x)), np.linspace(100, len(x) - 100, count).astype(int))


def quake(x):
    """A great earthquake ten minutes into the day, whose long-period coda lasts all day."""
    ringing = lfilter([1], [1, -1.8, 0.9], np.random.default_rng(2).normal(size=len(x)))
    after_s = np.arange(len(x)) - 600.0
    return x + np.where(after_s > 0, 2e5 * ringing * np.exp(-np.abs(after_s) / 9000), 0)


def test_every_code_has_a_rule_and_every_rule_a_diagnosis():
    tables = (
        records.ARCHIVE_RULES,
        records.SENSOR_RULES,
        signal.FATAL_RULES,
        signal.SIGNAL_RULES,
        HOUSEKEEPING_RULES,
    )
    ruled = {code for table in (*tables, levels.LEVEL_RULES, pairs.PAIR_RULES) for code in table}
    assert ruled | {*ABSENCES, *AUDIT_CODES} == set(DIAGNOSES)


@pytest.mark.parametrize(
    ("fault", "code", "verdict", "good"),
    [
        (lambda _: None, "no_data", "do_not_use", (False, False)),
        (times(0), "flat", "do_not_use", (False, False)),
        (counts(lambda x: 0 * x + 2047), "railed", "do_not_use", (False, False)),
        (hiss(offset=-8.3e6), "railed", "do_not_use", (False, False)),
        (hiss(), "dead", "do_not_use", (False, False)),
        (hiss(5000), "dead", "do_not_use", (False, False)),
        (counts(lambda x: spiked(x, 2000)), "telemetry_noise", "do_not_use", (False, False)),
        (counts(lambda x: spiked(x, 100)), "spikes", "caution", (True, True)),
        (counts(lambda x: x.clip(-150, 150)), "clipping", "caution", (True, False)),
        (
            counts(lambda x: np.where(np.arange(len(x)) < 70_000, x, 0)),
            "dropouts",
            "caution",
            (True, True),
        ),
        (times(300), "too_noisy", "caution", (True, False)),
        (times(0.08), "too_quiet", "caution", (True, False)),
        (lambda s: s.cut(Span(s.time_at(7200))), "gaps", "caution", (True, True)),
    ],
)
def test_a_fault_of_one_channel(fault, code, verdict, good):
    assessed = Scene(epochs(Z)).assess(1, {Z: fault})
    assert codes(assessed) == {Z: [code]}
    assert assessed[Z].verdict == verdict
    assert (assessed[Z].good_for_arrival_times, assessed[Z].good_for_amplitudes) == good


@pytest.mark.parametrize("fault", [counts(quake), counts(lambda x: x + 20_000_000)])
def test_an_earthquake_or_a_wide_digitisers_offset_is_no_fault(fault):
    assert codes(Scene(epochs(Z)).after_history().assess(6, {Z: fault})) == {}


@pytest.mark.parametrize(
    ("clock", "alone", "after_good_days"),
    [
        (ClockStretch(86400, False, 100), [], []),
        (ClockStretch(86400, True, 20), ["clock_poor"], ["clock_poor"]),
        (ClockStretch(86400, False, None), ["clock_unknown"], ["clock_unlocked"]),
        (ClockStretch(86400, False, 0), ["clock_unknown"], ["clock_unlocked"]),
        (ClockStretch(86400, False, 100, True), ["clock_unlocked"], ["clock_unlocked"]),
    ],
)
def test_the_clock_is_judged_by_what_the_logger_usually_says(clock, alone, after_good_days):
    for days, expected in ((0, alone), (1, after_good_days)):
        assessed = Scene(epochs(Z)).after_history(days).assess(2, clocks={Z: (clock,)})
        assert codes(assessed).get(Z, []) == expected
        assert assessed[Z].good_for_arrival_times == (expected in ([], ["clock_unknown"]))


def late(seconds):
    return lambda segment: replace(segment, start=segment.time_at(seconds))


@pytest.mark.parametrize(
    ("fault", "code", "key", "value"),
    [
        (times(1.12), "wrong_gain", "gain_ratio", 1.12),
        (times(-1), "reversed_polarity", "polarity", -1),
        # Half the microseism's period, which a plain correlation would take for a reversal.
        (late(2.6), "clock_offset", "delay_s", 2.6),
        (late(-0.2), "clock_offset", "delay_s", -0.2),
    ],
)
def test_a_third_sensor_says_who_is_wrong(fault, code, key, value):
    # Another rate and corner, so that the responses and the sample times must be undone.
    other = epochs("XX.A.10.MHZ", rate_hz=2.0, period_s=30.0)
    slow = Scene(epochs(Z, "XX.A.20.LHZ"))
    assert codes(slow.assess(1, {Z: fault})) == {Z: [code], "XX.A.20.LHZ": [code]}

    def same_ground(_):
        base = healthy_day(slow.channels[0], day(1))
        hz = np.arange(1, 43_201) / 86_400
        ratio = other[0].response.evaluate(hz) / slow.channels[0].response.evaluate(hz)
        spectrum = np.append(0, np.fft.rfft(base.samples)[1:] * ratio)
        samples = 2 * np.fft.irfft(spectrum, 172_800)[1:]
        return replace(base, id=other[0].id, start=base.time_at(0.5), rate_hz=2.0, samples=samples)

    assessed = Scene(slow.channels + other).assess(1, {Z: fault, "XX.A.10.MHZ": same_ground})
    assert codes(assessed) == {Z: [code]}
    # A fifth of the smallest limit, and far above the scatter at this coherence.
    assert assessed[Z].findings[0].evidence[key] == pytest.approx(value, abs=0.01)


@pytest.mark.parametrize("wrong", ["XX.A.00.LHN", "XX.A.10.LHZ"])
@pytest.mark.parametrize(("gain", "code"), [(0.85, "wrong_gain"), (-1, "reversed_polarity")])
def test_history_says_which_of_a_pair_changed(wrong, gain, code):
    scene = Scene(sensor("A") + sensor("A", "10")).after_history(4)
    for number in (5, 6):
        assessed = scene.assess(number, {wrong: times(gain)})
        assert codes(assessed) == {wrong: [code]}
    assert assessed[wrong].since == {code: day(5)}


def test_the_worse_clock_is_blamed_for_an_offset():
    clocks = {Z: (ClockStretch(86400, True, 10),)}
    assessed = Scene(epochs(Z, "XX.A.10.LHZ")).assess(1, {Z: late(1.0)}, clocks)
    assert codes(assessed) == {Z: ["clock_poor", "clock_offset"]}


def test_a_turned_sensor_is_rotated_before_it_is_compared():
    north, east = (healthy_day(epoch, day(1)).samples for epoch in sensor("A")[1:])
    turned = [replace(e, azimuth_deg=e.azimuth_deg + 40) for e in sensor("A", "10")[1:]]
    cos, sin = np.cos(np.radians(40)), np.sin(np.radians(40))
    records = {
        "XX.A.10.LHN": counts(lambda _: cos * north + sin * east),
        "XX.A.10.LHE": counts(lambda _: cos * east - sin * north),
    }
    assert codes(Scene(sensor("A") + turned).assess(1, records)) == {}
    unturned = codes(Scene(sensor("A") + turned).assess(1))
    assert not any("wrong_gain" in found for found in unturned.values())


def test_a_clock_that_is_minutes_off_leaves_the_pair_incoherent():
    assessed = Scene(epochs(Z, "XX.A.10.LHZ")).assess(1, {Z: late(600)})
    assert codes(assessed) == {Z: ["incoherent"], "XX.A.10.LHZ": ["incoherent"]}


def region():
    return [
        e for name, north in (("A", 53), ("B", 54), ("C", 55)) for e in sensor(name, north=north)
    ]


def test_a_jump_that_stays_is_one_incident_and_suggests_a_swap():
    scene = Scene(region()).after_history()
    swapped = {f"XX.A.00.LH{c}": times(2) for c in "ZNE"}
    for number in range(6, 26):  # Longer than the history, which must not absorb it.
        assessed = scene.assess(number, swapped)
        assert codes(assessed) == {name: ["level_jump"] for name in swapped}
    assert assessed[Z].since == {"level_jump": day(6)}
    assert "stayed" in assessed[Z].findings[0].cause
    assert assessed[Z].findings[0].evidence["change_db"] == pytest.approx(6.02, abs=0.5)
    assert scene.assess(26)[Z].cleared == {"level_jump": day(6)}


def test_what_raises_every_station_is_no_fault():
    scene = Scene(region()).after_history()
    assert codes(scene.assess(6, {epoch.label: times(5) for epoch in scene.channels})) == {}


def test_the_odd_one_out_needs_no_history():
    assert codes(Scene(sensor("A")).assess(1, {Z: times(8)})) == {Z: ["component_mismatch"]}
    whole = {f"XX.A.00.LH{c}": times(12) for c in "ZNE"}
    assert codes(Scene(region()).assess(1, whole)) == {
        name: ["neighbour_mismatch"] for name in whole
    }


def test_a_change_in_one_band_is_not_a_gain():
    def filtered(gain):
        def change(x):
            spectrum = np.fft.rfft(x)
            spectrum[: len(x) // 9] *= gain
            return np.fft.irfft(spectrum)

        return counts(change)

    scene = Scene(region()).after_history()
    assert codes(scene.assess(6, {Z: filtered(5)})) == {Z: ["noise_rise"]}
    assert codes(scene.assess(7, {Z: filtered(0.1)})) == {Z: ["signal_drop"]}


def test_an_incident_outlasts_a_day_without_data():
    scene = Scene(epochs(Z))
    scene.assess(1, {Z: hiss()})
    assert scene.assess(2, {Z: lambda _: None})[Z].cleared == {}
    third = scene.assess(3, {Z: hiss()})[Z]
    assert (third.since, third.cleared) == ({"dead": day(1)}, {"no_data": day(2)})


def test_an_rtss_channel_has_its_own_limits():
    name = "XX.A..SHZ"
    channels = epochs(name, rate_hz=10.0, period_s=1.2)
    policy = Policy(
        (
            Override(
                Pattern(), {"full_scale_counts": 2048, "calibration_interval_days": 0}, kind="rtss"
            ),
        )
    )
    assert codes(Scene(channels, policy).assess(1, {name: times(0.3)})) == {}
    assessed = Scene(channels, policy).assess(1, {name: times(3)})
    [finding] = assessed[name].findings
    rms = 3 * healthy_day(channels[0], day(1)).samples.std()
    assert finding.code == "low_dynamic_range"
    # The quietest minutes are a decibel or two under the day's rms.
    assert finding.evidence["dynamic_range_db"] == pytest.approx(
        20 * np.log10(2048 / rms) + 1, abs=1.5
    )
    assert codes(Scene(channels, policy).assess(1, {name: hiss()})) == {name: ["dead"]}


def test_infrasound_is_judged_against_its_own_models():
    name = "XX.A.01.BDF"

    def assess(counts_per_pa):
        [ground] = epochs(Z, rate_hz=10.0)
        response = Response(sensitivity=Sensitivity(counts_per_pa, 1.0, "Pa"))
        setup = setup_of(
            ChannelId.parse(name),
            [replace(ground, id=ChannelId.parse(name), response=response)],
            day(1),
            Policy(),
        )
        wind = lfilter([1], [1, -0.999], np.random.default_rng(3).normal(0, 30, 864_000))
        segment = replace(healthy_day(ground, day(1)), samples=wind.round().astype(np.int32))
        recording = Recording(setup.id, Span.of_day(day(1)), [segment], clock=LOCKED)
        measured = measure_channel(day(1), setup, recording).measurement
        assert (measured.kind, measured.noise.unit) == ("infrasound", "pa")
        return [finding.code for finding in assess_day([ChannelDay(measured)])[0].findings]

    assert [assess(gain) for gain in (1e4, 1.0, 1e9)] == [[], ["too_noisy"], ["dead"]]


@pytest.mark.parametrize(
    ("code", "period_s", "kind"),
    [
        ("HHZ", 120, "broadband"),
        ("HHZ", 1, "short_period"),
        ("EHZ", None, "short_period"),
        ("HNZ", None, "strong_motion"),
        ("BDF", None, "infrasound"),
        ("LDO", None, "pressure"),
        ("VMZ", None, "auxiliary"),
        ("LCQ", None, "auxiliary"),
        ("SZ", 1, "short_period"),
    ],
)
def test_kinds(code, period_s, kind):
    response = seismometer(period_s, 100.0) if period_s else None
    assert kind_of(ChannelId("XX", "A", "", code), response) == kind


def test_a_constant_mass_position_is_not_a_flat_seismometer():
    assessed = Scene(epochs("XX.A.00.LMZ")).assess(1, {"XX.A.00.LMZ": times(0)})
    assert (codes(assessed), assessed["XX.A.00.LMZ"].verdict) == ({}, "use")


def test_a_response_that_changes_at_midday_is_used_on_each_side():
    [epoch] = epochs(Z)
    whole, span = healthy_day(epoch, day(1)), Span.of_day(day(1))
    noon = whole.time_at(43_200)
    halves = [
        replace(epoch, span=Span(None, noon)),
        replace(epoch, span=Span(noon), response=seismometer(120, 1.0, 4e6)),
    ]
    stepped = counts(lambda x: np.where(np.arange(len(x)) < 43_200, x, 10 * x))(whole)
    same, changed = (
        measure_channel(
            day(1), setup_of(epoch.id, own, day(1), Policy()), Recording(epoch.id, span, [s])
        )
        for own, s in (([epoch], whole), (halves, stepped))
    )
    # The hour that straddles noon is left out; the others differ only by rounding down.
    assert np.abs(changed.hourly_db - np.delete(same.hourly_db, 23, axis=0)).max() <= 1


def test_zeros_never_reach_the_spectrum():
    [epoch] = epochs(Z)
    setup, span = setup_of(epoch.id, [epoch], day(1), Policy()), Span.of_day(day(1))
    whole = counts(lambda x: x + 100_000)(healthy_day(epoch, day(1)))
    filled = counts(lambda x: np.where(np.abs(np.arange(len(x)) - 20_000) < 30, 0, x))(whole)
    clean, holed, zero = (
        measure_channel(day(1), setup, Recording(epoch.id, span, [segment]))
        for segment in (whole, filled, times(0)(whole))
    )
    assert len(holed.hourly_db) == 45
    assert holed.hourly_db.max() <= clean.hourly_db.max()
    assert zero.measurement.noise is None


@pytest.mark.parametrize("rms", [0.17, 1.0])
def test_a_coarse_digitisers_steps_are_neither_spikes_nor_clipping(rms):
    name = "XX.A.00.LNZ"
    coarse = counts(lambda x: 256 * np.random.default_rng(4).normal(0, rms, len(x)).round())
    assert not {"spikes", "clipping", "telemetry_noise", "flat"} & set(
        codes(Scene(epochs(name)).assess(1, {name: coarse})).get(name, [])
    )


def test_a_geophone_under_a_broadband_code_is_not_dead():
    [epoch] = epochs("XX.A.00.BHZ", rate_hz=10.0, period_s=0.1)
    town = counts(lambda x: x + np.diff(np.random.default_rng(5).normal(0, 20, len(x) + 2), 2))
    segment = town(healthy_day(epoch, day(1)))
    recording = Recording(epoch.id, Span.of_day(day(1)), [segment], clock=LOCKED)
    measured = measure_channel(day(1), setup_of(epoch.id, [], day(1), Policy()), recording)
    [assessed] = assess_day([ChannelDay(measured.measurement)])
    assert [finding.code for finding in assessed.findings] == ["no_metadata"]


@pytest.mark.parametrize("omitted", ["gain", "sample rate"])
def test_a_response_that_leaves_something_unsaid_is_read_as_evaluate_reads_it(omitted):
    pair = epochs(Z, "XX.A.10.LHZ")
    sensor_stage, logger = pair[0].response.stages
    if omitted == "gain":
        stages = (replace(sensor_stage, gain=None, output_units="count"),)
    else:
        smoothing = Coefficients((0.1, 0.8, 0.1))
        stages = (sensor_stage, logger, Stage(3, smoothing, 1.0, 0.0, "count", "count"))
    terse = replace(pair[0], response=replace(pair[0].response, stages=stages))
    assert terse.response.timed_stages != stages
    # The records are made with `Response.evaluate`, so the pair agrees only if health does too.
    assert codes(Scene([terse, pair[1]]).assess(1)) == {}
    assert "wrong_gain" in codes(Scene([terse, pair[1]]).assess(1, {Z: times(1.2)}))[Z]


def test_every_threshold_is_marked_assumed_or_measured():
    marks = {f.metadata.get("basis") for table in (Limits, HealthThresholds) for f in fields(table)}
    assert marks == {"assumed", "measured"}
