"""Public visits, sweeps and comparisons, against independent model-written fits."""

import obspy
import pytest

pytestmark = pytest.mark.sqlite_only


@pytest.fixture
def lab(data):
    return data / "calibration"


@pytest.fixture
def cases(data):
    return data.parent / "cases/calibration"


def found(result, *names):
    return [result["parameters"][name]["value"] for name in names]


def each(option, paths):
    return [word for path in paths for word in (option, path)]


def test_the_ks54000_visit_is_one_calibration(cli, lab, tmp_path):
    folder = lab / "anmo_visit"
    cli("import", folder / "stations.xml")
    outputs, inputs = (sorted(folder.glob(f"*_{side}.mseed")) for side in ("out", "in"))
    result = cli("calibrate", "visit", *outputs, *each("--input", inputs))
    assert [s["kind"] for s in result["joined"] if s["used"]] == ["sine"] * 4 + [
        "step",
        "random",
        "random",
    ]
    assert (result["channel"], result["quality"]) == ("IU.ANMO.00.BHZ", "good")
    assert found(result, "period_s", "damping") == pytest.approx([333.33, 2.0874], rel=1e-3)
    assert found(result, "pole1_period_s", "pole1_damping") == pytest.approx(
        [0.1755, 0.659], rel=0.03
    )
    cli.text("certificate", result["id"], "--laboratory", "<Lab> 7", "-o", "c.html")
    page = (tmp_path / "c.html").read_text()
    assert [
        t for t in ("&lt;Lab&gt; 7", "<strong>Pass", "Signature", "The step at") if t not in page
    ] == []


def test_the_sts1_visit_with_its_step_in_a_whole_day(cli, lab):
    folder = lab / "ccm_visit"
    files = [*folder.glob("*_out.mseed"), *each("--input", folder.glob("*_in.mseed"))]
    result = cli(
        "calibrate", "visit", *files, "--metadata", folder / "RESP.IU.CCM.00.BHZ", "--no-store"
    )
    assert found(result, "period_s", "damping") == pytest.approx([373.3, 0.716], rel=5e-3)
    assert found(result, "pole1_period_s", "pole1_damping") == pytest.approx(
        [0.0755, 0.459], rel=0.02
    )
    assert (result["quality"], result["conformity"]["result"]) == ("good", "fail")


def test_the_sm3_sweep(cli, lab):
    files = [lab / f"sm3_sweep/{name}Hz.csv" for name in ("0_2", "0_3", "0_5", "0_8", "2_0", "3_0")]
    columns = ("--column", "Current", "--input-column", "FuncGen", "--displacement-column", "Laser")
    scales = ("--metres-per-count", 0.9442e-6 / 993.2 * 0.579, "--volts-per-count", 0.9425e-6)
    result = cli("calibrate", "sweep", *files, *columns, *scales, "--no-store")
    assert found(result, "sensitivity_v_m_s", "period_s", "damping") == pytest.approx(
        [174, 2.07, 0.71], rel=0.02
    )
    [left_out] = [item for item in result["joined"] if not item["used"]]
    assert ("0_2Hz.csv" in left_out["name"], "range" in left_out["note"]) == (True, True)


def test_the_sm3_table(cli, lab):
    result = cli("calibrate", "table", lab / "sm3_sweep/table.csv", "--no-store")
    assert found(result, "sensitivity_v_m_s", "period_s", "damping") == pytest.approx(
        [179, 2.04, 0.8], rel=0.01
    )
    assert [item["name"] for item in result["joined"] if not item["used"]] == [
        "the row at 10.19 Hz"
    ]


def test_three_components_are_stored_as_three(cli, lab):
    folder = lab / "three_component"
    cli("import", folder / "stations.xml")
    result = cli(
        "calibrate", "reference", *folder.glob("10_*"), *each("--reference", folder.glob("00_*"))
    )
    matrix = result["matrix"]
    assert [a["gain_ratio"]["value"] for a in matrix["axes"]] == pytest.approx(
        [1.057, 1.043, 0.996], rel=0.01
    )
    angles = [
        *(a["azimuth_deg"] for a in matrix["axes"][:2]),
        matrix["tilt_deg"],
        matrix["angles_deg"]["1-2"],
    ]
    assert [angle["value"] for angle in angles] == pytest.approx([325.8, 52.0, 0.9, 86.1], abs=0.3)
    assert (result["id"], result["other_ids"]) == (1, [2, 3])
    assert "azimuth of a horizontal" in cli.refused("approve", 3, "--azimuth")
    cli("approve", 1, 2, 3, "--azimuth")

    def served(day):
        cli.text("export", "--channel", "IU.ANMO.10", "--time", day, "-o", f"{day}.xml")
        return [channel.azimuth for channel in obspy.read_inventory(f"{day}.xml")[0][0]]

    assert served("2017-01-03")[:2] == pytest.approx([325.8, 52.0], abs=0.3)
    assert served("2017-01-03")[2:] + served("2016-12-30") == [None] * 4
    assert "still_in_force" in [
        f["code"] for f in cli("withdraw", 1, "--reason", "test")["findings"]
    ]


def test_a_rough_comparison_claims_little(cli, lab):
    folder = lab / "short_period"
    files = (folder / "event1_l22.mseed", "--reference", folder / "event1_sts2.mseed")
    result = cli(
        "calibrate", "reference", *files, "--metadata", folder / "stations.xml", "--no-store"
    )
    gain = result["parameters"]["gain_ratio"]
    assert (gain["uncertainty"] > 0.1 * gain["value"], result["quality"] != "good") == (True, True)


def test_a_tenfold_level_is_not_good(cli, cases):
    folder = cases / "reference-tenfold-unremarked"
    files = (
        folder / "10.mseed",
        "--reference",
        folder / "00.mseed",
        "--metadata",
        folder / "anmo.xml",
    )
    result = cli("calibrate", "reference", *files, "--no-store")
    assert (result["quality"], result["findings"][0]["code"]) == ("doubtful", "level_unexplained")


def test_a_scan_judges_a_fast_pair_by_its_curve(cli, cases):
    folder = cases / "scan-shifted-poles-in-tolerance"
    cli("import", folder / "RESP.IU.CCM.00.BHZ")
    scan = ("calibrate", "scan", "--data", folder / "data", "--day", "2017-05-10", "--workers", 1)
    assert [item["verdict"] for item in cli(*scan)["calibrations"]] == ["drifted"]
    loose = cli(*scan, "--tolerance-percent", 40, "--tolerance-deg", 40)
    assert [item["verdict"] for item in loose["calibrations"]] == ["in_tolerance"]


def test_a_random_signal_is_fitted_over_the_band_that_it_excites(cli, cases):
    folder = cases / "random-default-band"
    files = (folder / "out.mseed", "--input", folder / "in.mseed")
    result = cli(
        "calibrate", "random", *files, "--metadata", folder / "RESP.CU.TGUH.00.EHZ", "--no-store"
    )
    deviation = result["deviation"]
    assert deviation["frequency_hz"][-1] == pytest.approx(40, rel=0.1)
    # SciPy's spectral ratio of these records is 1.06 dB above the nominal curve there.
    assert deviation["amplitude_percent"][-1] == pytest.approx(13, abs=2)


def test_metadata_under_another_id(cli, lab, cases):
    files = (
        lab / "ccm_visit/fast_out.mseed",
        "--input",
        lab / "ccm_visit/fast_in.mseed",
        "--no-store",
    )
    nominal = cases / "metadata-of-another-id/STS-1_nominal.resp"
    result = cli("calibrate", "random", *files, "--metadata", nominal)
    assert (result["channel"], result["findings"][0]["code"]) == (
        "IU.CCM.00.EHZ",
        "metadata_of_other_id",
    )
    refusal = cli.refused("calibrate", "random", *files, "--metadata", lab / "huddle/stations.xml")
    assert ("XX.TST5.10.BH0" in refusal, "--metadata-channel" in refusal) == (True, True)


def test_two_sines_give_one_coil_constant(cli, cases):
    folder = cases / "sine-uncertainty-too-small"
    slow, fast = (
        cli(
            "calibrate",
            "sine",
            folder / f"{name}_out.mseed",
            "--input",
            folder / f"{name}_in.mseed",
            "--metadata",
            folder / "anmo.xml",
            "--no-store",
        )["parameters"]["coil_constant"]
        for name in ("10s", "1s")
    )
    assert abs(slow["value"] - fast["value"]) < min(2e-3 * slow["value"], 2 * slow["uncertainty"])


def test_hand_taps(cli, cases):
    given = ("--column", "Coil", "--rate", 200, "--no-store")
    result = cli("calibrate", "tap", cases / "taps-not-fitted/taps.csv", *given)
    assert (result["quality"], *found(result, "period_s", "damping")) == (
        "good",
        pytest.approx(0.730, rel=5e-3),
        pytest.approx(0.162, rel=0.03),
    )


def test_a_relay_is_no_step_and_wrong_slow_roots_are_named(cli, cases):
    folder = cases / "step-relay-edges"
    for side in ("out", "in"):
        # A twentieth of the samples tells the same of a 360 s sensor, and sooner.
        stream = obspy.read(folder / f"{side}.mseed").decimate(5).decimate(4)
        stream.write(f"{side}.mseed", "MSEED", encoding="FLOAT64")
    given = ("--input", "in.mseed", "--metadata", folder / "RESP.IC.ENH.00.BHZ", "--no-store")
    result = cli("calibrate", "step", "out.mseed", *given)
    warned = [f["code"] for f in result["findings"] if f["severity"] != "info"]
    period = result["parameters"]["period_s"]
    assert (len(result["pulses"]), warned) == (2, ["held_root"])
    assert abs(period["value"] - 368.64) < 2 * period["uncertainty"]
