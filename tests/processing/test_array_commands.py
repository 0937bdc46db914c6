"""`pmcc` and `array-check` as a user runs them, on public records."""

import csv
import json

import numpy as np
import obspy
import pytest
from pisces.tables import css3

from metrology.core.time import Span
from tests.processing import synthetic
from tests.processing.bulletins import families_of_picks, largest_during, turn_deg
from tests.server import serving

pytestmark = pytest.mark.sqlite_only

ADKI = ("--start", "2017-06-10T13:58:10", "--end", "2017-06-10T14:01:40", "--band", 0.5, 2)
PARK = ("--start", "2020-04-14T03:27:07.3", "--end", "2020-04-14T03:27:08.9", "--band", 2, 8)
YKA = ("--start", "2012-08-14T03:07:45", "--end", "2012-08-14T03:08:10", "--band", 0.5, 2)


@pytest.fixture(scope="module")
def expected(data):
    return json.loads((data / "processing/expected.json").read_text())["array"]


@pytest.fixture
def array(data, cli):
    """Imports an array's metadata, and gives the path of its record."""

    def imported(name):
        cli("import", data / "processing/array" / name / "stations.xml")
        return data / "processing/array" / name / "waveforms.mseed"

    return imported


def codes(result):
    return {
        e["id"]: [f["code"] for f in e["findings"]] for e in result["elements"] if e["findings"]
    }


def assert_found(families, signal):
    family = largest_during(families, signal)
    error_deg = turn_deg(family["back_azimuth_deg"], signal["reference_baz_deg"])
    assert abs(error_deg) <= signal["baz_tolerance_deg"]
    assert signal["speed_range_km_s"][0] <= family["speed_km_s"] <= signal["speed_range_km_s"][1]
    return family


@pytest.mark.parametrize("name", ["brp", "yka"])
@pytest.mark.parametrize(
    "windows", [(), ("--window", 10, "--step", 5), ("--window", 50, "--step", 5)]
)
def test_known_signals_are_found(cli, array, expected, name, windows):
    result = cli("pmcc", array(name), "--band", *expected[name]["fk"]["band_hz"], *windows)
    for signal in expected[name]["signals"]:
        assert_found(result["families"], signal)
    assert result["corrected_for"] == {"brp": "polarity", "yka": "response"}[name]
    assert [epoch["id"] for epoch in result["epochs"]] == result["array"]["elements"]


def test_i53_matches_the_analyst(cli, array, expected):
    result = cli("pmcc", array("i53"), "--band", 1, 5)
    assert (
        sum(map(bool, families_of_picks(result["families"], expected["i53"]["analyst_picks"])))
        >= 10
    )


def test_adki_is_mended_through_the_database(cli, array, expected):
    record, [signal] = array("adki"), expected["adki"]["signals"]
    before = cli("pmcc", record, "--band", 0.5, 2)
    assert "AV.ADKI.02.BDF" not in largest_during(before["families"], signal)["channels"]
    assert ("element_left_out", "AV.ADKI.02.BDF") in [
        (f["code"], f["channel"]) for f in before["findings"]
    ]

    assert cli("array-check", record, *ADKI, "--no-store")["elements"][1]["proposal"]["id"] is None
    checked = cli("array-check", record, *ADKI)
    assert codes(checked) == {"AV.ADKI.02.BDF": ["reversed_polarity"]}
    assert [element["polarity"] for element in checked["elements"]] == [1, -1, 1, 1, 1, 1]
    proposal = checked["elements"][1]["proposal"]
    assert cli("array-check", record, *ADKI)["elements"][1]["proposal"] == proposal
    cli("approve", proposal["id"])

    after = cli("pmcc", record, "--band", 0.5, 2)
    assert assert_found(after["families"], signal)["elements"] == 6
    assert [epoch["polarity"] for epoch in after["epochs"]] == [1, -1, 1, 1, 1, 1]
    assert codes(cli("array-check", record, *ADKI)) == {}


@pytest.mark.parametrize(("name", "signal", "row"), [("park", PARK, 4), ("yka", YKA, 7)])
def test_sound_arrays_pass_and_planted_faults_are_measured(cli, array, name, signal, row):
    stream = obspy.read(array(name))
    sound = cli("array-check", array(name), *signal)
    assert codes(sound) == {}
    assert sound["speed_km_s"] > 2

    stream[row].data *= 2
    stream[10].stats.starttime += 0.25
    stream.write("planted.mseed", "MSEED")
    planted = cli("array-check", "planted.mseed", *signal)
    assert codes(planted) == {stream[row].id: ["wrong_gain"], stream[10].id: ["delay"]}
    # Against what the same elements showed before, which includes their sites.
    gain, delay_s = planted["elements"][row]["gain"], planted["elements"][10]["delay_s"]
    assert gain / sound["elements"][row]["gain"] == pytest.approx(2, rel=0.02)
    assert delay_s - sound["elements"][10]["delay_s"] == pytest.approx(0.25, abs=0.005)

    cli("approve", planted["elements"][row]["proposal"]["id"])
    mended = cli("array-check", "planted.mseed", *signal)
    assert mended["elements"][row]["gain"] == pytest.approx(1, abs=0.01)


def test_parks_contradictory_sensitivity_is_reported(cli, array):
    response = obspy.read_inventory(array("park").with_name("stations.xml"))[0][0][0].response
    stated = response.instrument_sensitivity
    [evaluated] = response.get_evalresp_response_for_frequencies([stated.frequency], "DEF")
    ratio = f"{stated.value / abs(evaluated):.0f}"
    findings = cli("array-check", array("park"), *PARK)["findings"]
    assert ratio in next(f["message"] for f in findings if f["code"] == "sensitivity_mismatch")


def test_metadata_from_a_service_gives_what_the_database_gives(cli, array, location):
    arguments = ("pmcc", array("adki"), "--band", 0.5, 2, "--end", "2017-06-10T14:00")
    with serving(location) as url:
        remote = cli(*arguments, "--metadata", url, "--db", "absent.db")
    assert remote == cli(*arguments)


def test_tables_and_figures_are_written(cli, array, tmp_path):
    result = cli("pmcc", array("brp"), "--band", 0.3, 8, "-o", "a.csv", "--plot", "a.png")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["speed_km_s"]) for row in rows] == [
        f["speed_km_s"] for f in result["families"]
    ]
    text = cli.text("array-check", array("adki"), *ADKI, "-o", "b.xlsx", "--plot", "b.svg")
    assert "metrology approve 1" in text
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "AV.ADKI.02.BDF" in (tmp_path / "b.svg").read_text()


def test_each_part_of_a_record_takes_the_epoch_then_in_force(cli, tmp_path):
    rng = np.random.default_rng(0)
    source = synthetic.band_noise(rng, 12_000, 20.0, (0.5, 4))
    waves = synthetic.plane_wave(source, 20.0, 3 * synthetic.PENTAGON[:5], 60, 5)
    rows = np.array([synthetic.recorded(wave, 20.0, 10, 0.7, 1e3) for wave in waves])
    rows[0, 6000:] = synthetic.recorded(waves[0], 20.0, 0.5, 0.7, -4e3)[6000:]
    channels = [
        synthetic.with_instrument(each, response=synthetic.seismometer(10, 0.7, 1e3))
        for each in synthetic.elements(3 * synthetic.PENTAGON[:5], rows, 20.0, "BHZ")
    ]
    swapped = synthetic.with_instrument(channels[0], response=synthetic.seismometer(0.5, 0.7, -4e3))
    spans = [Span(None, synthetic.at(300)), *[Span()] * 4, Span(synthetic.at(300))]
    cli("import", synthetic.write_stations(tmp_path / "s.xml", [*channels, swapped], spans))
    unknown = synthetic.channel("XX.NEW..BHZ", rows[1], 20.0)
    record = synthetic.write_record(tmp_path / "r.mseed", [*channels, unknown])

    result = cli("pmcc", record, "--band", 0.5, 4)
    [family] = result["families"]
    # The wave takes a second to cross, so the elements' 40 s windows differ by that much.
    assert (family["elements"], family["correlation"]) == (5, pytest.approx(1, abs=0.025))
    assert result["families"][0]["pixels"] > 700
    assert [epoch["polarity"] for epoch in result["epochs"]] == [1, -1, 1, 1, 1, 1]
    assert [(f["code"], f["channel"]) for f in result["findings"]] == [
        ("no_coordinates", "XX.NEW..BHZ")
    ]


def test_refusals_name_the_remedy_and_change_nothing(cli, data, tmp_path):
    folder = data / "processing/array/adki"
    record = folder / "waveforms.mseed"
    assert "--metadata" in cli.refused("pmcc", record, "--band", 1, 2)
    cli("import", folder / "stations.xml")
    assert "there are 1" in cli.refused("pmcc", record, "--band", 1, 2, "--channel", "*.*.01.*")
    assert "no channel matches" in cli.refused("pmcc", record, "--band", 1, 2, "--channel", "ZZ")
    assert "check the times" in cli.refused("pmcc", record, "--band", 1, 2, "--start", "2020-01-01")
    wrong_day = ("--start", "2017-06-11T00:00", "--end", "2017-06-11T00:01", "--band", 1, 2)
    assert "records cover" in cli.refused("array-check", record, *wrong_day)
    assert "cannot write" in cli.refused("array-check", record, *ADKI, "--plot", "no/such/a.png")
    assert cli("calibrations")["items"] == []


def test_pn_and_sn_at_a_small_clipped_array(cli, data):
    folder = data.parent / "cases/processing/pmcc-p-and-s-one-family"
    result = cli(
        "pmcc", folder / "records.mseed", "--metadata", folder / "stations.xml", "--band", 1, 8
    )
    first = max(result["families"][:3], key=lambda family: family["amplitude"])
    assert (first["phase"], first["start"][11:18]) in (("P", "05:22:2"), ("P", "05:22:3"))
    [sn] = [f for f in result["families"] if f["phase"] == "S"]
    # ObsPy's f-k gives 47° to 51°, and 4.9 km/s.
    assert (sn["back_azimuth_deg"], sn["speed_km_s"]) == pytest.approx((49, 4.9), rel=0.1)
    assert "05:24:20" < sn["start"][11:] < "05:24:40"
    assert [f["code"] for f in result["findings"]] == ["clipping"] * 4


def test_graefenbergs_sites_are_no_errors(cli, data):
    folder = data.parent / "cases/processing/array-check-site-gain-as-error"
    p = ("--band", 0.5, 2, "--start", "1991-12-17T06:49:52", "--end", "1991-12-17T06:50:02")
    result = cli("array-check", folder / "records.mseed", "--metadata", folder / "stations.xml", *p)
    assert {finding["severity"] for finding in result["findings"]} == {"warning"}
    assert not any(element["proposal"] for element in result["elements"])


def test_sac_headers_give_coordinates_and_pixels_and_arrivals_are_written(cli, data, tmp_path):
    folder = data / "processing/array/brp"
    inventory = obspy.read_inventory(folder / "stations.xml")
    for trace in obspy.read(folder / "waveforms.mseed"):
        place = inventory.get_coordinates(trace.id)
        trace.stats.sac = {"stla": place["latitude"], "stlo": place["longitude"]}
        trace.write(f"{trace.id}.sac", "SAC")
    files = ("--pixels", "pixels.csv", "--arrivals", "brp.arrival")
    result = cli("pmcc", *tmp_path.glob("*.sac"), "--band", 1, 5, *files)
    assert "sac_coordinates" in [finding["code"] for finding in result["findings"]]
    families = result["families"]
    assert max(families, key=lambda f: f["pixels"])["back_azimuth_deg"] == pytest.approx(250, abs=2)

    rows = list(csv.DictReader((tmp_path / "pixels.csv").read_text("utf-8-sig").splitlines()))
    assert np.bincount([int(row["family"]) for row in rows])[1:].tolist() == [
        family["pixels"] for family in families
    ]

    lines = (tmp_path / "brp.arrival").read_text().splitlines()
    assert {len(line) for line in lines} == {223}
    for line, family in zip(lines, families, strict=True):
        row = css3.Arrival.from_string(line, default_on_error=["lddate"])
        assert row.time == pytest.approx(obspy.UTCDateTime(family["start"]).timestamp, abs=1e-4)
        assert (row.azimuth, row.slow) == pytest.approx(
            (family["back_azimuth_deg"], 111.195 / family["speed_km_s"]), abs=0.006
        )
        assert (row.jdate, row.iphase) == (2012100, "I" if family["speed_km_s"] > 0.28 else "tx")
