"""Synthetic tables and comparisons whose measured curve the fitted one does not tell."""

import numpy as np
import pytest
from obspy import Stream, Trace

from metrology.calibration.comparison import ComparedComponent
from metrology.calibration.finding.search import Edge
from metrology.calibration.finding.windows import pulse_windows
from metrology.calibration.joint import JointSetup, fit_jointly
from metrology.calibration.reference import compare_with_reference
from metrology.calibration.simulate import pair
from metrology.calibration.verdict import Tolerance, judge
from metrology.calibration.visit import measure_table
from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.formats.tables.response_table import read_response_table
from metrology.response.measurement import apply_measurements
from tests.calibration.study import START, codes, record, response_of
from tests.calibration.test_spectral import BROADBAND, SHORT, ground, recorded

AT_HZ = np.array([0.2, 0.3, 0.5, 0.7, 1, 1.3, 1.6, 2, 2.5, 3, 4, 5, 6, 8, 10, 14])


def table_fit(factor, phased=True):
    stored = SHORT.evaluate(AT_HZ)
    true = stored * factor
    phase_deg = np.angle(true, deg=True) if phased else AT_HZ * np.nan
    rows = measure_table(AT_HZ, np.abs(true), phase_deg, stored, START, absolute=True)
    return fit_jointly(rows, JointSetup("XX.SIM..EHZ", SHORT))


@pytest.mark.parametrize(
    ("factor", "quality"),
    [
        (1 + 0.08 * np.exp(-(((AT_HZ - 6) / 2.5) ** 2)), "doubtful"),
        (1 / (1 + 1j * AT_HZ / 17), "doubtful"),
        (np.r_[np.ones(14), 1.1, 1.2], "doubtful"),
        (np.exp(-2j * np.pi * AT_HZ * 0.002), "good"),
    ],
    ids=["hump", "missing pole", "resonance", "delay"],
)
def test_a_table_is_judged_by_its_rows(factor, quality):
    fit = table_fit(factor)
    deviation = fit.details.deviation
    assert deviation.amplitude_percent == pytest.approx(100 * (abs(factor) - 1), abs=0.02)
    assert deviation.phase_deg == pytest.approx(np.angle(factor, deg=True), abs=0.02)
    assert (judge(deviation, Tolerance()).result, fit.quality) == ("fail", quality)


def test_one_mistyped_row_is_left_out_and_no_phase_is_claimed():
    fit = table_fit(np.where(AT_HZ == 3, 10.3, 1.03), phased=False)
    judged = judge(fit.details.deviation, Tolerance())
    assert (fit.quality, judged.result) == ("good", "pass")
    assert "the phase was not compared" in judged.statement
    assert fit.details.transfer.amplitude_db[-1] == pytest.approx(20 * np.log10(1.03), abs=0.01)


@pytest.mark.parametrize("at_hz", [(0.1, 0.15, 0.2, 0.3), (2.2, 2.6, 3.0, 4.0)])
def test_a_level_off_the_plateau_does_not_scale_the_plateau(at_hz):
    at_hz, true = np.array(at_hz), response_of(pair(1.15, 0.5), at_hz=5.0)
    curve = true.evaluate(at_hz)
    rows = measure_table(
        at_hz, abs(curve), np.angle(curve, deg=True), SHORT.evaluate(at_hz), START, True
    )
    fit = fit_jointly(rows, JointSetup("XX.SIM..EHZ", SHORT))
    gain, served = fit.parameters["gain_ratio"], apply_measurements(SHORT, fit.measurements)
    assert abs(gain.value - 1) < 2 * gain.uncertainty
    assert served.amplitude(5.0) == pytest.approx(true.amplitude(5.0), rel=2 * gain.uncertainty)
    assert abs(served.evaluate(at_hz)) == pytest.approx(abs(curve), rel=0.005)


def test_a_table_half_a_turn_off_says_so():
    assert codes(table_fit(-1)) == {"reversed_polarity"}


@pytest.mark.parametrize(
    ("heading", "row", "units"),
    [
        ("Amplitude (V/(m/s)),Phase lag (deg)", "100,-30", "m/s"),
        ("Amplitude (V/(m/s)),Phase (rad; lag)", "100,-0.5236", "m/s"),
        ("sensitivity_v_m_s,phase_deg", "100,30", "m/s"),
        ("Gain (dB re 1 V/(m/s2)),Phase", "40,30", "m/s**2"),
        ("Gain (dB re 1 V/m/s),Phase", "40,30", "m/s"),
        ("Gain (dB re 10 Hz),Phase", "40,30", None),
        ("Gain (dB),Gain error,Phase uncertainty,Phase", "40,1,0.5,30", None),
    ],
)
def test_the_headings_of_a_table(heading, row, units):
    table = read_response_table(Blob("t.csv", f"Freq,{heading}\n1,{row}\n2,{row}".encode()))
    assert [table.amplitude[0], table.phase_deg[0]] == pytest.approx([100, 30], rel=1e-4)
    assert table.input_units == units


def test_lags_that_are_not_named_are_refused():
    with pytest.raises(InputError, match="grows with frequency"):
        read_response_table(Blob("t.csv", b"Freq,Gain,Phase\n1,1,20\n2,3,90\n4,4,150"))


def component(motion, azimuth_deg=None, dip_deg=0.0, gain=1.0, seed=0):
    own = recorded(motion, BROADBAND, 4, gain, noise=0.2, seed=seed)
    return ComparedComponent(own, BROADBAND, azimuth_deg, dip_deg)


@pytest.mark.parametrize(("own", "other"), [((None, 90), (None, -90)), ((180, 0), (0, 0))])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_channel_stored_as_pointing_the_other_way_is_not_reversed(own, other, sign):
    fit = compare_with_reference(
        [component(-sign * ground(0), *own, seed=1)], [component(ground(0), *other)]
    )
    assert (fit.parameters["polarity"].value, fit.measurements[-1].polarity) == (sign, sign)


@pytest.mark.parametrize(("turn_deg", "quality"), [(5, "good"), (40, "doubtful")])
def test_two_horizontals_against_one_reference_mix_their_gains(turn_deg, quality):
    north, east, turn = ground(0), ground(1), np.radians(turn_deg)
    fit = compare_with_reference(
        [component(north, 0, seed=1), component(east, 90, gain=0.97, seed=2)],
        [component(north * np.cos(turn) + east * np.sin(turn), turn_deg)],
    )
    azimuth = fit.parameters["azimuth_deg"]
    assert fit.quality == quality
    assert abs((azimuth.value + 180) % 360 - 180) < 2 * azimuth.uncertainty < 1.5


@pytest.mark.sqlite_only
def test_each_of_three_components_is_reported_though_one_is_dead(cli, tmp_path):
    rng = np.random.default_rng(0)
    motion = rng.normal(0, 1e4, (3, 8000))
    for name, samples in (("REF", motion), ("OWN", motion * [[-1], [1], [0]])):
        header = {"network": "XX", "station": name, "sampling_rate": 10}
        traces = [
            Trace((own + rng.normal(0, 30, 8000)).astype(np.int32), header | {"channel": f"BH{c}"})
            for c, own in zip("ZNE", samples, strict=True)
        ]
        if name == "OWN":
            traces[0].data = traces[0].data.clip(-15000, 15000)
        Stream(traces).write(tmp_path / name, "MSEED")
    result = cli("calibrate", "reference", "OWN", "--reference", "REF", "--no-store")
    found = {(f["code"], f["channel"][-1]) for f in result["findings"]}
    assert (result["channel"], result["quality"]) == ("XX.OWN..BHN", "good")
    assert found >= {("component_left_out", "E"), ("clipped", "Z")}


@pytest.mark.parametrize("edges_s", [(10.0, 10.04, 10.08), (10.0, 19.995)])
def test_no_window_ends_before_its_own_pulse_begins(edges_s):
    noise = record(np.random.default_rng(0).standard_normal(2000), 100)
    edges = [Edge(at_s, (-1.0) ** k) for k, at_s in enumerate((9.96, *edges_s))]
    places = pulse_windows(noise, edges, {"period_s": 1.0, "damping": 0.7})
    assert min(p.window.duration_s - p.edges[0].time_s for p in places) > 0.02
