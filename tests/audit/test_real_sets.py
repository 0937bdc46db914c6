"""The audits on public records, untouched and with planted faults."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.audit import planting

pytestmark = pytest.mark.sqlite_only


@pytest.fixture
def audit(cli, data):
    def run(name, kind, *options, folder=None):
        own = data / "audit" / name
        cli.text("import", own / "stations.xml")
        bulletin = ["--events", own / "events.xml"] * (kind == "events")
        source = ["--data", folder or own / "data", "--workers", 1]
        return cli("audit", kind, *bulletin, *source, *options)

    return run


def rms(values):
    return float(np.sqrt(np.mean(np.square(list(values)))))


def found(result):
    return sorted((f["channel"].split(".")[1], f["code"]) for f in result["findings"])


def test_texas_is_sound(audit):
    result = audit("texas", "events")
    assert found(result) == []
    for key, right, most in (
        ("azimuth_error_deg", 0, 6),
        ("gain_ratio", 1, 0.06),
        ("clock_offset_s", 0, 0.5),
    ):
        values = [sensor[key]["value"] - right for sensor in result["sensors"] if sensor[key]]
        assert len(values) >= 23 and rms(values) < most
        assert all(key in sensor["reasons"] for sensor in result["sensors"] if not sensor[key])


def test_six_faults_at_once_give_one_finding_each(audit, data, tmp_path):
    stations = ["130A", "231A", "330A", "633A", "833A", "733A"]
    faults = dict(zip(stations, [*planting.CODES, "hour"], strict=True))
    planted = planting.with_faults(planting.segments_of(data / "audit/texas/data"), faults)
    result = audit("texas", "events", folder=planting.write(tmp_path / "copy", planted))
    codes = planting.CODES | {"hour": "clock_offset"}
    assert found(result) == sorted((station, codes[fault]) for station, fault in faults.items())
    sensors = {sensor["id"].split(".")[1]: sensor for sensor in result["sensors"]}
    for station, key, true in (
        ("231A", "gain_ratio", 1.5),
        ("330A", "clock_offset_s", 3),
        ("733A", "clock_offset_s", 3600),
        ("833A", "azimuth_error_deg", 30),
    ):
        value = sensors[station][key]
        assert value["value"] == pytest.approx(true, abs=value["uncertainty"])
    assert {code for code, sensor in sensors.items() if sensor["proposals"]} == {
        "130A",
        "633A",
        "833A",
    }


def test_a_lone_station_gives_an_azimuth_and_no_more(audit):
    broken, sound = audit("ptga", "events")["sensors"]
    azimuth = sound["azimuth_error_deg"]
    assert abs(azimuth["value"] - 2) < azimuth["uncertainty"] < 4
    assert (sound["polarity"], sound["gain_ratio"], sound["clock_offset_s"]) == (None, None, None)
    assert (broken["azimuth_error_deg"], broken["findings"]) == (None, [])


def test_a_lone_sensor_that_was_turned_midway_is_not_called_exchanged(audit, data, tmp_path):
    since = datetime(2014, 3, 14, tzinfo=UTC)
    planted = [
        replace(s, samples=-s.samples) if s.start > since and s.id.channel != "LHZ" else s
        for s in planting.segments_of(data / "audit/ptga/data")
        if s.id.location == "10"
    ]
    [sensor] = audit("ptga", "events", folder=planting.write(tmp_path / "copy", planted))["sensors"]
    [finding] = sensor["findings"]
    assert (finding["code"], finding["spans"][0]["start"][:10]) == ("misoriented", "2014-03-15")
    assert abs(sensor["azimuth_error_deg"]["value"]) == pytest.approx(180, abs=6)


CALIFORNIA = "--start", "2005-04-26", "--end", "2005-05-10", "--reference-end", "2005-05-02"
PITON = "--start", "2010-09-01", "--end", "2010-09-02", "--reference-end", "2010-09-01T08:00"


@pytest.mark.parametrize(
    ("name", "options", "most_s"),
    [("california", CALIFORNIA, 0.15), ("piton", (*PITON, "--window", 3600), 0.02)],
)
def test_sound_clocks_scatter_little(audit, name, options, most_s):
    result = audit(name, "clocks", *options)
    assert found(result) == []
    for station in result["stations"]:
        values = [each["value"] for each in station["offsets"] if each["value"] is not None]
        assert len(values) > 0.75 * len(station["offsets"]) and rms(values) < most_s


@pytest.mark.parametrize(
    ("station", "late_s", "code", "key", "true"),
    [
        ("S05C", lambda days: 1.0, "clock_offset", "offset_s", 1.0),
        ("BNLO", lambda days: -0.3 * days, "clock_drift", "drift_s_per_day", -0.3),
    ],
)
def test_a_step_is_told_from_a_drift(audit, data, tmp_path, station, late_s, code, key, true):
    since = datetime(2005, 5, 3, tzinfo=UTC)
    segments = planting.segments_of(data / "audit/california/data")
    copy = planting.write(tmp_path / "copy", planting.with_clock(segments, station, since, late_s))
    result = audit("california", "clocks", *CALIFORNIA, folder=copy)
    assert found(result) == [(station, code)]
    assert result["findings"][0]["evidence"][key] == pytest.approx(true, rel=0.25)
    [finding] = [f for each in result["stations"] for f in each["findings"]]
    assert finding["spans"][0]["start"][:10] in ("2005-05-03", "2005-05-04")
