"""Runs, reruns and their order, through the command line."""

import getpass
import json
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from metrology.core.blob import Blob
from metrology.core.ids import ChannelId
from metrology.formats.waveforms.archive import sds_path
from metrology.services.access.audience import INSIDER
from metrology.services.calibration.deciding import approve, reject
from metrology.services.calibration.proposing import Proposal, propose
from metrology.services.database import Signature, open_database
from metrology.services.demo.health_network import seismometer
from metrology.services.health.report import daily_report
from metrology.services.health.running import RunRequest, run_health
from metrology.services.settings import Settings
from metrology.store.health import days
from tests.health.scenes import day, epochs, hiss, register, sensor, times, write_archive

Z, DEAD = "XX.A.00.LHZ", "XX.B.00.LHZ"
CHANNELS = sensor("A") + epochs(DEAD, north=54)
DAYS = range(1, 8)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    faults = {(Z, n): times(2) for n in (5, 6)} | {(DEAD, n): hiss() for n in (2, 3, 4)}
    return write_archive(tmp_path_factory.mktemp("sds"), CHANNELS, DAYS, faults)


def reports(database):
    return [daily_report(database, day(number), audience=INSIDER).model_dump() for number in DAYS]


@pytest.fixture(scope="module")
def in_order(archive, tmp_path_factory):
    with open_database(tmp_path_factory.mktemp("db") / "in-order.db") as database:
        register(database, CHANNELS)
        run_health(
            database, RunRequest(str(archive), day(1), day(7), workers=1, author=getpass.getuser())
        )
        return reports(database)


@pytest.fixture
def run(cli, database, archive):
    register(database, CHANNELS)

    def run(first, last=None, *more, data=archive):
        span = ("--day", day(first), "--to", day(last or first))
        return cli("health", "run", "--data", data, "--workers", 1, *span, *more)

    return run


def test_the_report_says_what_is_new_continuing_and_cleared(in_order):
    def story(report):
        parts = ("new", "continuing", "cleared")
        return {
            part: [(i["channel"], i["code"]) for i in report[part]]
            for part in parts
            if report[part]
        }

    dead, jump = [(DEAD, "dead")], [(Z, "level_jump")]
    assert list(map(story, in_order)) == [
        {},
        {"new": dead},
        {"continuing": dead},
        {"continuing": dead},
        {"new": jump, "cleared": dead},
        {"continuing": jump},
        {"cleared": jump},
    ]
    incident = in_order[4]["cleared"][0]
    assert (incident["first_day"], incident["last_day"], incident["days"]) == (day(2), day(4), 3)


def test_the_order_of_runs_does_not_matter(run, database, in_order):
    for number in (6, 3, 7, 1, 5, 2, 4, 3):
        run(number, number, "--channel", "XX.B")
        run(number, number, "--channel", "XX.A")
    assert reports(database) == in_order


@pytest.mark.sqlite_only
def test_a_killed_run_leaves_whole_days_and_resumes(run, database, location, archive, in_order):
    command = [
        sys.executable,
        "-m",
        "metrology",
        "health",
        "run",
        "--db",
        location,
        "--workers",
        "2",
    ]
    command += ["--data", archive, "--day", str(day(1)), "--to", str(day(7))]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert str(day(1)) in process.stderr.readline()
        process.send_signal(signal.SIGKILL)
        process.stderr.read()  # Ends only when the workers, which share the pipe, have ended too.
    redone = [summary["day"] for summary in run(1, 7, "--resume")["days"]]
    assert str(day(1)) not in redone
    assert reports(database) == in_order
    assert run(1, 7, "--resume")["days"] == []


def test_a_failure_while_storing_leaves_the_day_as_it_was(run, database, archive, monkeypatch):
    run(1)
    before = daily_report(database, audience=INSIDER)

    def fail(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(days, "ask_review_after", fail)
    with pytest.raises(KeyboardInterrupt):
        run_health(
            database,
            RunRequest(str(sds_path(archive, ChannelId.parse(Z), day(1))), day(1), workers=1),
        )
    assert daily_report(database, audience=INSIDER) == before


def test_a_rerun_replaces_the_day_and_keeps_notes(cli, run, archive, tmp_path):
    run(2, 4)
    cli("health", "acknowledge", DEAD, "dead", "Cable cut", "--author", "Анна")
    mended = write_archive(shutil.copytree(archive, tmp_path / "sds"), CHANNELS, [2])
    assert run(2, data=mended)["reviewed_days"] == 2
    [incident] = cli("health", "incidents")["items"]
    assert (incident["first_day"], incident["acknowledged"]) == (str(day(3)), True)
    assert [(note["author"], note["text"]) for note in incident["notes"]] == [("Анна", "Cable cut")]
    run(5)
    assert cli("health", "incidents", "--channel", DEAD)["items"] == []
    [over] = cli("health", "incidents", "--all", "--channel", DEAD)["items"]
    assert over["cleared_day"] == str(day(5))


def test_a_corrected_response_makes_days_stale(cli, run, database, archive, tmp_path):
    assert "level_jump" in json.dumps(run(1, 6)["channels"])
    change, [epoch] = datetime(2024, 3, 5, tzinfo=UTC), epochs(Z)
    doubled = replace(
        epoch, span=replace(epoch.span, start=change), response=seismometer(120, 1, 8e5)
    )
    register(database, [replace(epoch, span=replace(epoch.span, end=change)), doubled])
    stale = [{"day": str(day(number)), "channels": [Z]} for number in (5, 6)]
    assert cli("health", "stale")["items"] == stale
    assert [c["id"] for c in cli("health", "report")["channels"] if c["stale"]] == [Z]
    pruned = write_archive(tmp_path / "pruned", CHANNELS, [7])
    kept = cli("health", "run", "--stale", "--data", pruned, "--workers", 1)
    assert {channel["availability_percent"] for channel in kept["channels"]} == {100}
    assert {finding["code"] for finding in kept["findings"]} == {"data_gone"}
    redone = cli("health", "run", "--stale", "--data", archive, "--workers", 1)
    assert [summary["day"] for summary in redone["days"]] == [str(day(5)), str(day(6))]
    assert {channel["verdict"] for channel in redone["channels"]} == {"use"}
    assert cli("health", "stale")["items"] == []


@pytest.mark.sqlite_only
def test_bad_files_are_findings(run, archive, tmp_path):
    root = shutil.copytree(archive, tmp_path / "sds")
    paths = [sds_path(root, epoch.id, day(1)) for epoch in CHANNELS]
    paths[0].write_bytes(b"")
    paths[1].write_bytes(paths[1].read_bytes()[:-200])
    paths[2].unlink()
    found = {c["id"]: [f["code"] for f in c["findings"]] for c in run(1, data=root)["channels"]}
    assert [found[epoch.label][:1] for epoch in CHANNELS] == [
        ["unreadable"],
        ["damaged_file"],
        ["no_data"],
        [],
    ]


@pytest.mark.sqlite_only
def test_a_channel_is_only_missed_while_it_should_run(cli, database, tmp_path):
    [epoch], noon = epochs(Z), datetime(2024, 3, 1, 12, tzinfo=UTC)
    late = replace(epoch, span=replace(epoch.span, start=noon))
    register(database, [late])
    root = write_archive(tmp_path / "sds", [epoch], [1], {(Z, 1): lambda s: s.cut(late.span)})
    [found] = cli("health", "run", "--day", day(1), "--data", root)["channels"]
    assert (found["availability_percent"], found["verdict"]) == (50, "use")


@pytest.mark.sqlite_only
def test_calibrations_that_are_distorted_or_overdue(run, database, tmp_path):
    def pulse(year, month, quality):
        time, records = (
            datetime(year, month, 1, tzinfo=UTC),
            {"output": Blob("p", quality.encode())},
        )
        fit = Proposal(ChannelId.parse(Z), time, "step", "test", quality, {}, [], records)
        return [propose(database, [fit], Signature("test"))[0].id]

    def found(*more):
        own = next(channel for channel in run(1, 1, *more)["channels"] if channel["id"] == Z)
        return {finding["code"]: finding["evidence"]["age_days"] for finding in own["findings"]}

    signature = Signature("test", "the synthetic fit has no curve to compare")
    approve(database, pulse(2023, 1, "good"), signature, Settings(), confirm=True, override=True)
    bad = pulse(2024, 2, "bad")
    assert found() == {"calibration_overdue": 425, "calibration_distorted": 29}
    reject(database, bad, Signature("test"))
    (tmp_path / "limits.toml").write_text("[network.XX]\ncalibration_interval_days = 730")
    assert found("--limits", tmp_path / "limits.toml") == {}


@pytest.mark.sqlite_only
def test_refusals_leave_no_database(cli, database, archive, tmp_path):
    run = ("health", "run", "--data", archive, "--day")
    assert "not a day" in cli.refused(*run, "1.3.2024")
    assert "no records of 2999" in cli.refused(*run, "2999-01-01")
    assert "before the first" in cli.refused(*run, day(2), "--to", day(1))
    assert "has metadata or data" in cli.refused(*run, "2020-01-01")
    assert "XX.NONE" in cli.refused(*run, day(1), "--channel", "XX.NONE")
    assert "cannot read" in cli.refused(*run, day(1), "--limits", tmp_path / "none.toml")
    assert "cannot read the archive" in cli.refused("health", "run", "--data", tmp_path / "none")
    assert "METROLOGY_HEALTH_DATA" in cli.refused("health", "run")
    assert "no database" in cli.refused("health", "acknowledge", Z, "dead")
    assert not database.exists
    assert cli.run(*run, day(2), "--workers", 1, "--strict").code == 1
    assert cli.run(*run, day(1), "--workers", 1, "--strict").code == 0
