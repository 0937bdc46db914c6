"""The morning's work: the report by station, good spans, late data, and notes by pattern."""

import gzip
import shlex
import shutil
from datetime import UTC, datetime
from pathlib import Path

import lxml.html
import pytest

import metrology
from metrology.core.time import Span
from metrology.services.health import running
from tests.health.scenes import (
    counts,
    day,
    epochs,
    hiss,
    register,
    scaled_from,
    sensor,
    times,
    write_archive,
)

Z = "XX.A.00.LHZ"
OTHERS = [e for n in range(4) for e in epochs(f"XX.S{n}.00.LHZ", north=54 + n / 5)]


def until(second):
    return lambda segment: segment.cut(Span(None, segment.time_at(second)))


@pytest.fixture
def run(cli, database, tmp_path):
    def run(channels, numbers, faults=None, *options):
        register(database, channels)
        root = write_archive(tmp_path / "sds", channels, numbers, faults)
        span = "--day", day(min(numbers)), "--to", day(max(numbers))
        return cli("health", "run", "--data", root, "--workers", 1, *span, *options)

    return run


def test_one_line_for_each_station_and_cause_and_one_for_an_outage(cli, run, client, tmp_path):
    channels = sensor("Z9") + OTHERS
    faults = {(e.label, 1): counts(lambda x: 0 * x + 2**23 - 1) for e in sensor("Z9")}
    faults |= {("XX.S0.00.LHZ", 1): lambda _: None, ("XX.S1.00.LHZ", 1): until(64_800)}
    faults |= {(e.label, 2): lambda _: None for e in channels}
    faults |= {(e.label, 3): until(70_000) for e in channels}
    assert run(channels, [1, 2, 3], faults, "--author", "Анна")["author"] == "Анна"
    morning, outage, gap = (cli("health", "report", "--day", day(n)) for n in (1, 2, 3))
    assert [(g["station"], g["code"], len(g["channels"])) for g in morning["groups"]] == [
        ("XX.Z9", "railed", 3),
        ("XX.S0", "no_data", 1),
        ("XX.S1", "gaps", 1),
    ]
    assert morning["run_by"] == "Анна"
    text = cli.text("health", "report", "--day", day(1))
    assert [text.count(station) for station in ("XX.Z9", "XX.S0", "XX.S1")] == [1, 1, 1]
    assert "18:00 to 24:00" in text
    for report, code in ((outage, "no_data"), (gap, "gaps")):
        [group] = report["groups"]
        assert (group["station"], group["code"], len(group["stations"])) == (None, code, 5)
        assert "--data" in group["remedy"]
    assert "power" not in cli.text("health", "report", "--day", day(2))
    for number, lines in ((1, 3), (2, 1)):
        page = lxml.html.fromstring(client.get(f"/?day={day(number)}").text)
        assert (
            len(page.xpath("//section[not(h2[contains(., 'Cleared')])]/ul/li[@class='incident']"))
            == lines
        )
        ages = [age.text_content().split(".")[1].strip() for age in page.find_class("age")]
        assert ages[0] == "new"
        assert ("18:00 to 24:00 · new" in ages) == (number == 1)


def test_good_spans_by_command_route_and_python(cli, run, client, location):
    def fault(segment):
        return until(75_600)(scaled_from(43_200, 10)(segment))

    [channel] = run(epochs(Z), [1], {(Z, 1): fault})["channels"]
    [step] = next(f for f in channel["findings"] if f["code"] == "level_jump")["spans"]
    assert "2024-03-01T11:59" <= step["start"] <= "2024-03-01T12:01"
    start, end = "2024-03-01T06:00:00Z", "2024-03-02T06:00:00Z"
    found = cli("health", "spans", Z, "--start", start, "--end", end)
    assert found["arrival_times"] == [{"start": start, "end": "2024-03-01T21:00:00Z"}]
    assert found["amplitudes"] == [{"start": start, "end": step["start"]}]
    assert found["not_assessed"] == [{"start": "2024-03-02T00:00:00Z", "end": end}]
    url = f"/api/v1/health/channels/{Z}/spans"
    assert client.get(url, params={"start": start, "end": end}).json() == found
    assert metrology.get_good_spans(Z, start, end, use="arrival_times", db=location) == [
        (datetime(2024, 3, 1, 6, tzinfo=UTC), datetime(2024, 3, 1, 21, tzinfo=UTC))
    ]
    assert "not after" in cli.refused("health", "spans", Z, "--start", end, "--end", start)
    with pytest.raises(metrology.MetrologyError, match="not a use"):
        metrology.get_good_spans(Z, start, end, use="picks", db=location)


@pytest.mark.sqlite_only
def test_the_offered_amend_records_the_step(cli, run):
    [finding] = run(epochs(Z), [1], {(Z, 1): scaled_from(30_000, 4)})["channels"][0]["findings"]
    cli(*shlex.split(finding["remedy"].split("`")[1])[1:])
    stale = cli("health", "spans", Z, "--start", day(1))
    assert (stale["amplitudes"], len(stale["stale"])) == ([], 1)
    [again] = cli("health", "run", "--stale", "--data", "sds", "--workers", 1)["channels"]
    assert again["findings"] == []


@pytest.mark.sqlite_only
def test_next_to_no_data_is_good_for_nothing(cli, run):
    [found] = run(epochs(Z), [1], {(Z, 1): until(10)})["channels"]
    assert (found["verdict"], found["good_for_arrival_times"]) == ("do_not_use", False)
    assert cli("health", "spans", Z, "--start", day(1))["arrival_times"] == []


def test_resume_picks_up_late_data_and_nothing_else(cli, run, tmp_path):
    channels = OTHERS[:3]
    run(channels, [1, 2], {("XX.S1.00.LHZ", 1): lambda _: None, ("XX.S2.00.LHZ", 1): until(9000)})
    resume = (
        "health",
        "run",
        "--data",
        "sds",
        "--workers",
        1,
        "--day",
        day(1),
        "--to",
        day(2),
        "--resume",
    )
    assert cli(*resume)["days"] == []
    write_archive(tmp_path / "sds", channels[1:], [1])
    assert cli(*resume)["days"] == [{"day": str(day(1)), "use": 3, "caution": 0, "do_not_use": 0}]
    assert cli(*resume)["days"] == []


@pytest.mark.sqlite_only
@pytest.mark.parametrize("options", [(), ("--resume",)])
def test_a_worker_without_the_archive_leaves_the_day_as_it_was(cli, run, monkeypatch, options):
    run(epochs(Z), [1])
    before, run_tasks = cli("health", "report"), running.run_tasks
    write_archive(Path("sds"), epochs(Z), [1])

    def unmounted(tasks, *how):
        planned = list(tasks)
        shutil.rmtree("sds/2024")
        return run_tasks(planned, *how)

    monkeypatch.setattr(running, "run_tasks", unmounted)
    refusal = cli.refused("health", "run", "--data", "sds", "--day", day(1), *options)
    assert "the worker on" in refusal
    assert f"{Z}.D.2024.061" in refusal
    assert cli("health", "report") == before


def test_acknowledging_by_pattern_and_accepting_a_level(cli, run, client, bearer):
    channels = epochs(Z) + OTHERS[:2]
    faults = {(Z, n): times(4) for n in (4, 5, 6)} | {(e.label, 6): hiss() for e in OTHERS}
    run(channels, range(1, 7), faults)
    assert cli("health", "acknowledge", "XX.S?", "*", "Flooded")["total"] == 2
    groups = cli("health", "report")["groups"]
    assert [(g["code"], g["acknowledged"]) for g in groups] == [
        ("level_jump", False),
        ("dead", True),
        ("dead", True),
    ]
    assert "has no incident" in cli.refused("health", "acknowledge", "XX.A", "dead")
    assert "no change of level" in cli.refused("health", "accept", "XX.S0")
    url, body = "/api/v1/health/accepted-levels", {"channel": "XX.A", "day": str(day(4))}
    assert client.post(url, json=body, headers=bearer("viewer")).status_code == 403
    assert client.post(url, json=body, headers=bearer()).json()["items"][0]["notes"][0][
        "accepts_level"
    ]
    for _ in range(2):  # It outlasts a rerun.
        [incident] = cli("health", "incidents", "--all", "--channel", Z)["items"]
        assert (incident["last_day"], incident["cleared_day"]) == (str(day(4)), str(day(5)))
        cli("health", "run", "--data", "sds", "--day", day(5), "--channel", Z)


@pytest.mark.sqlite_only
def test_results_of_the_earlier_release_show(cli, tmp_path):
    fixture = Path(__file__).parents[1] / "operations/fixtures/schema-0004.db.gz"
    (tmp_path / "old.db").write_bytes(gzip.decompress(fixture.read_bytes()))
    cli("restore", "old.db")
    report = cli("health", "report", "-o", "old.html")
    assert [(g["code"], g["spans"]) for g in report["groups"]] == [("gaps", []), ("dead", [])]
    assert "data:image/png" in (tmp_path / "old.html").read_text("utf-8")
    # It did not store when its gap was, so no span can be promised.
    spans = cli("health", "spans", "XX.S0..LHZ", "--start", "2010-01-01")
    assert (spans["arrival_times"], len(spans["not_assessed"])) == ([], 1)
