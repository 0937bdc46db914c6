"""A month in one command."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import obspy
import pymseed
import pytest

from metrology.calibration.simulate import RtssChannel, Sm3osChannel, SyntheticNoise
from metrology.formats.waveforms.calibration_marks import read_marks
from metrology.services.demo.calibration import whole_cycle
from tests.calibration.study import START
from tests.calibration.test_steps import earthquake

RNG = np.random.default_rng
SCAN = ("calibrate", "scan", "--data", "records", "--month", "2026-03")


def within_an_hour(pulse, first=150_000, seed=0):
    """Microseisms and an earthquake five times the pulse's height, around a clean pulse."""
    hour = np.pad(pulse, (first, 360_000 - first - len(pulse))) + earthquake(360_000, 60_000, 1e5)
    return SyntheticNoise(50, 2).added_to(hour, 100, RNG(seed))


def cycle(period_s):
    return sum(RtssChannel(period_s).pulses((5.0, 35.0), 70.0))


def verdicts(result):
    return {item["channel"].split(".")[1]: item["verdict"] for item in result["calibrations"]}


@pytest.mark.usefixtures("network")
def test_a_month_is_sorted_stored_once_and_approved_at_once(cli, record_file):
    record_file("A", within_an_hour(cycle(1.205)))
    record_file("B", within_an_hour(cycle(1.28), seed=1))
    record_file("C", within_an_hour(cycle(1.2).clip(-11_000, 11_000), seed=2))
    record_file("D", within_an_hour(np.zeros(1), seed=3))
    record_file("OS", within_an_hour(Sm3osChannel().pulse(5.0, 200.0), seed=4))
    assert {
        item["id"] for item in cli(*SCAN, "--no-store", "--channel", "XX.A")["calibrations"]
    } == {None}
    first = cli(*SCAN)
    expected = {"A": "in_tolerance", "B": "drifted", "C": "distorted", "OS": "in_tolerance"}
    assert (verdicts(first), first["without_pulse"]) == (expected, ["XX.D..EHZ"])
    a, b, c, feedback = first["calibrations"]
    assert b["change_percent"]["period_s"] == pytest.approx(100 * (1.28 / 1.2 - 1), abs=0.3)
    assert "clipped" in c["reason"]
    assert f"metrology approve --confirm {a['id']} {feedback['id']}" in cli.text(*SCAN)
    refitted = cli("calibrate", "refit", b["id"])
    assert (refitted["id"], refitted["parameters"]["period_s"]) == (
        b["id"],
        b["parameters"]["period_s"],
    )

    assert cli.run(*SCAN, "--period-percent", "nan").code == 2
    cli("approve", a["id"], b["id"])
    cli("reject", c["id"])
    again = cli(*SCAN)
    assert [item["status"] for item in again["calibrations"]] == [
        "approved",
        "approved",
        "rejected",
        "proposed",
    ]
    assert (verdicts(again), cli("calibrations")["total"]) == (expected, 4)


@pytest.mark.sqlite_only
@pytest.mark.usefixtures("network")
def test_a_cycle_across_midnight_and_one_without_a_swing_in_two_processes(cli, record_file):
    midnight = datetime(2026, 3, 5, tzinfo=UTC)
    record_file(
        "A", whole_cycle(RtssChannel(), RNG(0), SyntheticNoise()), midnight - timedelta(seconds=25)
    )
    record_file(
        "B", SyntheticNoise().added_to(RtssChannel().pulses((12.0, 0.0), 70.0)[0], 100, RNG(1))
    )
    result = cli(*SCAN, "--workers", 2)
    assert [(i["verdict"], i["id"]) for i in result["calibrations"]] == [
        ("in_tolerance", 1),
        ("distorted", None),
    ]
    assert "on its stop" in result["calibrations"][1]["reason"]
    assert len(result["without_data"]) == 3
    assert "no data" in cli.refused("calibrate", "scan", "--data", "records", "--day", "2025-01-01")
    assert "in order" in cli.refused(
        "calibrate", "scan", "--data", "records", "--day", "2026-03-02", "--to", "2026-03-01"
    )


@pytest.mark.sqlite_only
@pytest.mark.usefixtures("network")
def test_a_glitch_that_is_no_pulse_is_not_stored(cli, record_file):
    samples = 60 * RNG(0).standard_normal(200_000)
    samples[50_000] += 3e4
    samples[120_000:] += 2e4
    for station in ("A", "OS"):
        record_file(station, samples, START)
    assert cli(*SCAN)["calibrations"] == []


@pytest.mark.sqlite_only
def test_real_signals_by_shape_and_by_announcement(cli, data, tmp_path):
    """The public sine has lost its blockette, so one is put back, as miniSEED 3 carries it."""
    source, folder = data / "calibration/ccm", tmp_path / "ccm"
    folder.mkdir()
    for name in ("step_out", "sine10s_in", "sine10s_out"):
        obspy.read(source / f"{name}.mseed").write(folder / name, "MSEED")
    mark = {
        "Type": "SINE",
        "BeginTime": "2011-05-25T19:55:00Z",
        "Duration": 600,
        "InputChannel": "BC0",
    }
    with (folder / "sine10s_out").open("wb") as stream:
        for record in pymseed.MS3Record.from_file(
            str(source / "sine10s_out.mseed"), unpack_data=True
        ):
            record.formatversion, record.reclen = 3, 4096
            record.extra = json.dumps({"FDSN": {"Calibration": {"Sequence": [mark]}}})
            stream.writelines(record.generate())
    cli("import", source / "stations.xml")
    sine, step = cli("calibrate", "scan", "--data", folder, "--day", "2011-05-25")["calibrations"]
    assert (sine["kind"], step["kind"], step["verdict"]) == ("sine", "step", "in_tolerance")
    assert step["parameters"]["period_s"]["value"] == pytest.approx(366.0, rel=0.01)
    ratio = cli("calibrate", "refit", sine["id"])["parameters"]["amplitude_ratio"]["value"]
    assert ratio == pytest.approx(1.751, rel=0.01)


@pytest.mark.parametrize(
    ("number", "signal", "start", "duration_s"),
    [(300, "step", "22:44", 900), (310, "sine", "20:02", 2400), (320, "random", "23:27", 14400)],
)
def test_real_blockettes(data, number, signal, start, duration_s):
    path = data / f"calibration/blockettes/blockette{number}.mseed"
    headers = [record.extra.encode() for record in pymseed.MS3Record.from_file(str(path))]
    [mark] = read_marks([*headers, b"{}", b"[", b'{"FDSN": {"Calibration": {"Sequence": [3]}}}'])
    assert (mark.signal, f"{mark.start:%H:%M}", mark.duration_s, mark.input_channel) == (
        signal,
        start,
        duration_s,
        "EC0",
    )
