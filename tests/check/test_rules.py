"""Each fault, put alone into a sound synthetic station, gives its own finding and no other."""

import json
import math
from dataclasses import asdict, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from metrology.inventory.epochs import Equipment
from metrology.response.filters import Coefficients, Fir, PolesZeros, Polynomial, ResponseList
from metrology.response.model import Response, Sensitivity
from metrology.response.stage import Decimation, Stage
from tests.check.builders import (
    CHANNEL,
    NETWORK,
    RESPONSE,
    ROOTS,
    STAGES,
    STATION,
    channel,
    findings,
    in_hz,
    reversed_channel,
    span,
    verdicts,
    with_roots,
    with_sensitivity,
    with_stage,
)

VALUE = RESPONSE.sensitivity.value
A0 = ROOTS.normalization_factor


def with_poles(*poles):
    return with_stage(0, filter=replace(ROOTS, poles=poles).normalized(1.0))


def named(model):
    return channel(sensor=Equipment(model=model))


SOUND = {
    "as built": [CHANNEL],
    "poles rightly in Hz": [with_stage(0, filter=in_hz(ROOTS))],
    "epochs that touch": [channel(span=span(2010, 2015)), channel(span=span(2015))],
    "a geophone that points down": [channel(dip_deg=90.0)],
    "a deep borehole": [channel(elevation_m=-2900.0, depth_m=3000.0)],
    "a mass position": [channel("VMZ", dip_deg=0.0, response=None, sensor=None)],
    "a paper record": [channel(sample_rate_hz=None, response=None)],
    "a rate rounded by SEED": [channel(sample_rate_hz=99.999)],
    "a sensor of unknown make": [named("Colts2000")],
    "a name with two sensors": [named("EpiSensor and STS-2")],
    "a turned triad": [
        CHANNEL,
        channel("HH1", azimuth_deg=330.0, dip_deg=0.0),
        channel("HH2", azimuth_deg=60.0, dip_deg=0.0),
    ],
}

FAULTY = [
    ("overlapping_epochs", "error", [channel(span=span(2010, 2016)), channel(span=span(2015))]),
    ("empty_epoch", "error", [channel(span=span(2015, 2015))]),
    ("missing_start", "warning", [channel(span=span(None))]),
    ("channel_outside_station", "error", [channel(span=span(2005))]),
    ("invalid_code", "error", [channel("НHZ")]),
    ("unknown_coordinates", "warning", [channel(latitude=None, longitude=None)]),
    ("channel_far_from_station", "error", [channel(latitude=53.01)]),
    ("vertical_dip", "error", [channel(dip_deg=0.0)]),
    ("orientation_mismatch", "warning", [channel("HHN", azimuth_deg=20.0, dip_deg=0.0)]),
    (
        "components_not_orthogonal",
        "warning",
        [channel("HH1", dip_deg=0.0), channel("HH2", dip_deg=0.0)],
    ),
    ("normalization_factor", "error", [with_roots(normalization_factor=A0 * 1.06)]),
    ("normalization_factor", "warning", [with_roots(normalization_factor=A0 * 1.03)]),
    ("normalization_factor", "error", [with_roots(normalization_factor=0.0)]),
    ("unstable_pole", "error", [with_poles(*ROOTS.poles[:4], 251)]),
    ("unpaired_root", "error", [with_poles(*ROOTS.poles[:3], -131 + 467j, -251)]),
    ("sensor_mismatch", "warning", [named("Mark L-4C")]),
    ("sensor_mismatch", "warning", [named("Guralp CMG-3T 360 s")]),
    ("sensor_mismatch", "warning", [named("Kinemetrics Episensor")]),
    ("sensor_mismatch", "warning", [named("СМ3")]),
    ("unit_chain", "error", [with_stage(1, input_units="m/s")]),
    ("unit_chain", "error", [with_stage(1, input_units="mV")]),
    ("unit_spelling", "info", [with_stage(2, input_units="COUNTS")]),
    ("sample_rate_mismatch", "error", [channel(sample_rate_hz=200.0)]),
    ("decimation_chain", "error", [with_stage(1, decimation=Decimation(400.0))]),
    ("invalid_decimation", "error", [with_stage(1, decimation=Decimation(200.0, 0))]),
    ("no_stages", "warning", [channel(response=replace(RESPONSE, stages=()))]),
    ("missing_response", "warning", [channel(response=None)]),
    ("missing_sensitivity", "error", [channel(response=replace(RESPONSE, sensitivity=None))]),
    ("sensitivity_mismatch", "error", [with_sensitivity(value=VALUE * 0.9)]),
    ("sensitivity_mismatch", "info", [with_sensitivity(value=VALUE * 1.015)]),
    ("sensitivity_mismatch", "error", [with_sensitivity(frequency_hz=0.005)]),
    ("sensitivity_units", "error", [with_sensitivity(input_units="nm/s")]),
    ("sensitivity_sign", "warning", [with_sensitivity(value=-VALUE)]),
    ("reversed_polarity", "info", [reversed_channel()]),
    ("reversed_polarity", "warning", [reversed_channel(dip_deg=90.0)]),
    (
        "polarity_change",
        "warning",
        [channel(span=span(2010, 2015)), channel(span=span(2015), dip_deg=90.0)],
    ),
]


@pytest.mark.parametrize("case", SOUND)
def test_sound_metadata_has_no_findings(case):
    assert findings(*SOUND[case]) == []


@pytest.mark.parametrize(("code", "severity", "channels"), FAULTY, ids=[row[0] for row in FAULTY])
def test_one_fault_gives_one_kind_of_finding(code, severity, channels):
    assert verdicts(*channels) == {(code, severity)}


def with_fir(taps, symmetry="NONE", delay_s=0.0):
    timing = Decimation(200.0, 2, 0, delay_s, delay_s)
    return with_stage(2, filter=Fir(tuple(map(float, taps)), symmetry), decimation=timing)


LINEAR = signal.firwin(31, 0.4)
CAUSAL = signal.minimum_phase(signal.firwin(61, 0.4))
CAUSAL /= CAUSAL.sum()
CAUSAL_DELAY_S = signal.group_delay((CAUSAL, 1), [0.0])[1][0] / 200


@pytest.mark.parametrize(
    ("epoch", "expected"),
    [
        (with_fir(LINEAR), None),
        (with_fir(LINEAR[:16], "ODD"), None),
        (with_fir(signal.firwin(30, 0.4)[:15], "EVEN"), None),
        (with_fir(LINEAR * 4096), None),
        (with_fir([0.125] * 8), None),
        (with_fir(CAUSAL, delay_s=CAUSAL_DELAY_S), None),
        (with_fir(CAUSAL), None),
        (with_fir(LINEAR * 0), "fir_all_zero"),
        (with_fir(LINEAR, "ODD"), "fir_symmetry"),
        (with_fir(CAUSAL, "EVEN"), "fir_symmetry"),
        (with_fir(LINEAR * 4096, "EVEN"), "fir_symmetry"),
        (with_fir(LINEAR[:16], "EVEN"), "fir_symmetry"),
        (with_fir(LINEAR[:16]), "fir_symmetry"),
        (with_fir(signal.firwin(30, 0.4)[15:], "EVEN"), "fir_symmetry"),
        (with_fir(LINEAR[:16] * 3, "ODD"), "fir_gain"),
        (with_fir(CAUSAL[::-1], delay_s=CAUSAL_DELAY_S), "fir_reversed"),
        (with_fir(CAUSAL[::-1]), "fir_reversed"),
        (with_fir([1, -1]), "gain_at_zero_frequency"),
    ],
)
def test_fir_filters(epoch, expected):
    # A spoilt filter also changes the level at 1 Hz, which has its own finding.
    found = {code for code, _ in verdicts(epoch)} - (
        {"sensitivity_mismatch"} if expected else set()
    )
    assert found == ({expected} if expected else set())


def sensor(code, model, unit, poles, zeros=0, rate_hz=100.0):
    first = replace(STAGES[0], filter=PolesZeros(poles, (0j,) * zeros), input_units=unit)
    digitiser = replace(STAGES[1], decimation=Decimation(rate_hz))
    response = Response().rebuilt([first, digitiser], min(1.0, rate_hz / 5))
    return channel(code, sensor=Equipment(model=model), response=response, sample_rate_hz=rate_hz)


BROADBAND, GEOPHONE, FAST = ROOTS.poles, (-20 + 20j, -20 - 20j), (-981 + 1009j, -981 - 1009j)


@pytest.mark.parametrize(
    ("epoch", "expected"),
    [
        (sensor("BHZ", "M", "m/s", BROADBAND, 2, 80.0), None),
        (sensor("LHZ", "M", "m/s", BROADBAND, 2, 1.0), None),
        (sensor("VHZ", "M", "m/s", BROADBAND, 2, 0.1), None),
        (sensor("EHZ", "M", "m/s", GEOPHONE, 2), None),
        (sensor("HHZ", "M", "m", BROADBAND, 3), None),
        (sensor("HHZ", "M", "m/s**2", BROADBAND, 1), None),
        (sensor("HNZ", "EpiSensor", "m/s**2", FAST), None),
        (sensor("HLZ", "EpiSensor", "m/s**2", FAST), None),
        (sensor("HNZ", "EpiSensor", "m/s", FAST, 1), None),
        (sensor("HNZ", "EpiSensor", "m", FAST, 2), None),
        (sensor("BHZ", "M", "m/s", BROADBAND, 2), "band_code_rate"),
        (sensor("LHZ", "M", "m/s", BROADBAND, 2), "band_code_rate"),
        (sensor("HHZ", "M", "m/s", BROADBAND, 2, 40.0), "band_code_rate"),
        (sensor("HHZ", "M", "m/s", GEOPHONE, 2), "band_code_corner"),
        (sensor("EHZ", "M", "m/s", BROADBAND, 2), "band_code_corner"),
        (sensor("HNZ", "M", "m/s", FAST), "instrument_code"),
        (sensor("HHZ", "EpiSensor", "m/s", FAST), "instrument_code"),
        (sensor("EHZ", "M", "m/s**2", GEOPHONE, 2), "instrument_code"),
        (sensor("HHZ", "EpiSensor", "m/s**2", FAST), "instrument_code"),
        (sensor("HDZ", "M", "m/s", BROADBAND, 2), "instrument_code"),
        (sensor("HHZ", "STS-2", "m/s", ()), "missing_poles"),
        (sensor("EHZ", "Prototype", "m/s", ()), "missing_poles"),
    ],
)
def test_codes_against_rate_and_response(epoch, expected):
    assert verdicts(epoch) == ({(expected, "warning")} if expected else set())


def test_a_usual_factor_quoted_at_another_frequency_is_no_sign_of_another_unit():
    # At 5/2π Hz this factor is exact, as it would be at 5 Hz for roots in Hz.
    usual = ROOTS.normalized(5 / math.tau).normalization_factor
    assert findings(with_roots(normalization_factor=usual, normalization_frequency_hz=5.0)) == []


def test_an_open_station_needs_an_open_channel():
    ended = channel(span=span(2010, 2012))
    assert verdicts(ended) == {("no_open_channel", "warning")}
    assert findings(ended, stations=[replace(STATION, span=span(2010, 2012))]) == []
    assert findings(channel(span=span(2010, 2099))) == findings() == []


def test_an_epoch_that_was_never_closed_is_named_with_each_that_follows():
    found = findings(CHANNEL, channel(span=span(2012, 2013)), channel(span=span(2014, 2015)))
    assert [finding.evidence["start"][:4] for finding in found] == ["2012", "2014"]
    assert all("2010-01-01" in f.message and "never closed" in f.cause for f in found)


def test_a_station_that_starts_before_its_network():
    (found,) = findings(CHANNEL, networks=[replace(NETWORK, span=span(2012))])
    assert (found.code, found.channel) == ("station_outside_network", "XX.ONE")
    assert found.evidence["outside"] == "2010-01-01T00:00:00Z to 2012-01-01T00:00:00Z"


def test_a_channel_that_crosses_station_epochs_is_an_error_only_in_a_gap():
    def stations(reopened):
        return [replace(STATION, span=span(2010, 2015)), replace(STATION, span=span(reopened))]

    assert verdicts(CHANNEL, stations=stations(2015)) == {("channel_outside_station", "warning")}
    assert findings(channel(span=span(2015)), stations=stations(2015)) == []
    assert verdicts(CHANNEL, stations=stations(2016)) == {("channel_outside_station", "error")}


def test_an_inferred_station_is_not_judged():
    implied = replace(STATION, span=span(2020), latitude=None, inferred=True)
    assert findings(CHANNEL, stations=[implied]) == []


def test_poles_in_hz_labelled_radians_are_found_with_or_without_the_sensors_name():
    mislabelled = with_stage(0, filter=replace(in_hz(ROOTS), domain="rad/s"))
    by_code = {found.code: found for found in findings(mislabelled)}
    assert "2π" in by_code["sensor_mismatch"].cause
    assert by_code["sensor_mismatch"].evidence["corner_period_s"] == pytest.approx(754, abs=1)
    # Normalised at 1 Hz the factor fits either unit within 1 %; near the corner it does not.
    low = with_stage(0, filter=replace(in_hz(ROOTS.normalized(0.01)), domain="rad/s"))
    nameless = replace(low, sensor=Equipment(model="Prototype"))
    assert "pole_units" in {found.code for found in findings(nameless)}


def test_a_factor_left_in_hz_is_explained():
    (found,) = findings(with_roots(normalization_factor=in_hz(ROOTS).normalization_factor))
    assert found.evidence["ratio"] == pytest.approx(math.tau**-3)
    assert "converted between Hz and rad/s" in found.cause


def test_the_loggers_gain_served_as_the_sensitivity_is_explained():
    (found,) = findings(with_sensitivity(value=4e5))
    assert found.code == "sensitivity_mismatch"
    assert "logger's gain alone" in found.cause


def test_a_polarity_corrected_for_part_of_an_installation_but_not_at_a_swap():
    before = channel(span=span(2010, 2015))
    assert ("polarity_change", "warning") in verdicts(before, reversed_channel(span=span(2015)))
    swapped = reversed_channel(span=span(2015), sensor=replace(CHANNEL.sensor, serial="9"))
    assert verdicts(before, swapped) == {("reversed_polarity", "info")}


def test_one_serial_at_two_stations():
    def second(start, **changes):
        return channel(station="TWO", span=span(start), logger=None, **changes)

    first = [channel(span=span(2010, 2016)), channel("HLZ", span=span(2010, 2016))]
    (found,) = findings(*first, second(2015), stations=[])
    assert (found.code, found.severity) == ("serial_at_two_stations", "error")
    assert all(word in found.message for word in ("1234", "XX.ONE", "XX.TWO", "2015", "2016"))
    assert findings(*first, second(2016), stations=[]) == []
    unknown = replace(CHANNEL.sensor, serial="unknown")
    assert findings(channel(sensor=unknown), second(2015, sensor=unknown)) == []


def test_a_fault_in_several_stages_is_told_once():
    stages = tuple(replace(stage, decimation=None) for stage in STAGES)
    found = findings(channel(response=replace(RESPONSE, stages=stages)))
    assert [f.message[:20] for f in found if f.code == "missing_decimation"] == [
        "Each of stages 2, 3 "
    ]


numbers = st.sampled_from([0.0, 1.0, -1.0, 0.02, 50.0, 1e-320, 1e-170, 1e170, 1.7e308, -1.7e308])
maybe = st.none() | numbers
lists = st.lists(numbers, max_size=3).map(tuple)
roots = st.lists(st.builds(complex, numbers, numbers), max_size=4).map(tuple)
domains = st.sampled_from(["rad/s", "hz", "digital"])
names = st.sampled_from([None, "", "m/s", "M/S**2", "V", "count", "/", "**", "%s"])
filters = st.one_of(
    st.none(),
    st.builds(PolesZeros, roots, roots, numbers, numbers, domains),
    st.builds(Coefficients, lists, lists, domains),
    st.builds(Fir, lists, st.sampled_from(["NONE", "EVEN", "ODD"])),
    lists.map(lambda values: ResponseList(values, values, values)),
    st.builds(Polynomial, lists),
)
decimations = st.none() | st.builds(Decimation, numbers, st.integers(-1, 3), correction_s=numbers)
stages = st.builds(Stage, st.integers(0, 3), filters, maybe, maybe, names, names, decimations)
responses = st.builds(
    Response,
    st.lists(stages, max_size=3).map(tuple),
    st.none() | st.builds(Sensitivity, maybe, maybe, names, names),
)
channels = st.builds(
    channel,
    st.sampled_from(["HHZ", "HHN", "HH1", "", "Z"]),
    **dict.fromkeys(("latitude", "longitude", "azimuth_deg", "dip_deg", "sample_rate_hz"), maybe),
    response=responses,
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(channels, min_size=1, max_size=2))
def test_any_metadata_gives_findings_that_json_can_hold(epochs):
    for found in findings(*epochs):
        assert found.message and found.remedy
        json.dumps(asdict(found), allow_nan=False)
