"""The daily run over a synthetic archive, and the staleness of what it stores."""

import numpy as np
import obspy
import pytest
from obspy.core import event as model

from metrology.core.time import Span, format_time, now, parse_time
from metrology.formats.waveforms.archive import sds_path
from metrology.formats.waveforms.records import write_miniseed
from metrology.processing.blast.threshold import confirmed_shares, suggested_threshold
from tests.processing import synthetic
from tests.processing.synthetic import at

FIRST, SECOND = "2024-04-30", "2024-05-01"
#: Seconds from the midnight between the days. The sound of the second blast comes after it.
BLASTS_S = (-1000, -100, 600)
RUN = ("process", "run", "--data", "sds", "--workers", 1)
BOTH = (*RUN, "--day", FIRST, "--to", SECOND)


def write_days(root, channels):
    for each in channels:
        for day in (at(-1).date(), at(0).date()):
            path = sds_path(root, each.id, day)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(write_miniseed([each.data_segments[0].segment.cut(Span.of_day(day))]))


@pytest.fixture
def network(cli, tmp_path):
    """Twenty minutes on each side of midnight, of an array and a seismometer 55.7 km from a pit."""
    rng, response = np.random.default_rng(0), synthetic.seismometer(20, 0.7, 1e3)
    train = synthetic.burst(rng, 48_000, 20.0, (1, 6), 16, 10)
    ground = sum(np.roll(train, 20 * (1200 + s)) for s in BLASTS_S) + rng.normal(0, 0.2, 48_000)
    rows = rng.standard_normal((4, 24_000))
    for at_s, azimuth_deg in ((-100 + 55.7 / 0.31, 90), (-600, 200), (-4, 300)):
        sound = 3 * synthetic.burst(rng, 24_000, 10.0, (1, 4), 1200 + at_s, 10)
        rows += synthetic.plane_wave(sound, 10.0, synthetic.CENTRED, azimuth_deg, 0.34)
    place = {"latitude": 0.0, "longitude": 0.0, "response": response}
    channels = [synthetic.channel("XX.Q..BHZ", ground, 20.0, at(-1200), **place)] + [
        synthetic.channel(str(each.id), row, 10.0, at(-1200), latitude=north, longitude=east)
        for each, row in zip(synthetic.elements(synthetic.CENTRED, rows, 10.0), rows, strict=True)
        for north, east in [each.position]
    ]
    cli("import", synthetic.write_stations(tmp_path / "s.xml", channels))
    write_days(tmp_path / "sds", channels)
    synthetic.write_record(tmp_path / "known.mseed", channels[:1])
    cut = ("--start", at(-984).isoformat(), "--length", 10, "--origin", at(-1000).isoformat())
    cli("blast", "add-template", "pit", "known.mseed", *cut, "--site", 0, 0.5, "--band", 1, 4)
    cli("array", "define", "mics", "--channel", "XX.A?..BDF", "--band", 1, 4, "--bands", 3)
    return channels


def ran(result):
    return [(run["kind"], run["day"]) for run in result["runs"]]


def reverse(cli, channel, *when):
    return cli("amend", channel, "--reverse-polarity", *when, "--reason", "wired the wrong way")


def test_days_are_run_stored_outdated_and_redone(cli, network):
    assert ran(cli(*RUN, "--day", FIRST)) == [("array", FIRST), ("quarry", FIRST)]
    assert [b["grade"] for b in cli("process", "blasts")["items"]] == ["seismic_only"] * 2
    assert ran(cli(*BOTH, "--resume")) == [("array", SECOND), ("quarry", SECOND)]
    families, blasts = (
        cli("process", "families", "mics")["items"],
        cli("process", "blasts")["items"],
    )
    # The signal that crosses midnight is stored once.
    assert [f["back_azimuth_deg"] for f in families] == pytest.approx([200, 300, 90], abs=1.5)
    origins_s = [(parse_time(each["origin_time"]) - at(0)).total_seconds() for each in blasts]
    assert origins_s == pytest.approx(BLASTS_S, abs=0.01)
    assert [bool(blast["infrasound"]) for blast in blasts] == [False, True, False]
    [run, _] = cli("process", "list", "mics")["items"]
    assert (run["settings"]["bands"], run["change"]) == (3, cli("log")["items"][0]["id"])

    before = format_time(now())
    reverse(cli, "XX.A1..BDF", "--start", "2024-06-01")
    assert cli("process", "stale")["items"] == []
    change = reverse(cli, "XX.A2..BDF", "--start", at(1000).isoformat())["change"]
    stale = cli("changes", "--since", before)["stale_results"]
    # The first day's blasts were graded with the second day's families.
    expected = [("quarry", FIRST), ("array", SECOND), ("quarry", SECOND)]
    assert [(each["kind"], each["day"]) for each in stale] == expected
    assert {(*each["channels"], *each["aspects"])[0] for each in stale} == {"XX.A2..BDF"}
    assert "process run --stale" in cli.text("changes", "--since", before)
    assert cli("changes", "--since", before, "--channel", "XX.A1")["stale_results"] == []
    assert [f["stale"] for f in cli("process", "families")["items"]] == [False, False, True]
    cli("undo", change)
    assert cli("process", "stale")["items"] == []

    reverse(cli, "XX.A2..BDF", "--start", at(-1200).isoformat())
    assert ran(cli(*RUN, "--stale")) == [("array", FIRST), ("array", SECOND)]
    assert cli("process", "stale")["items"] == []
    redone = cli("process", "families")["items"]
    assert not any(f["elements"] == 4 and f["correlation"] > 0.7 for f in redone)
    assert ran(cli(*BOTH, "--resume")) == []


@pytest.mark.sqlite_only
def test_a_template_is_outdated_by_a_change_at_its_own_time(cli, network, tmp_path):
    cli(*RUN, "--day", SECOND, "--quarry", "pit")
    reverse(cli, "XX.Q..BHZ", "--start", at(-1200).isoformat(), "--end", at(-950).isoformat())
    [stale] = cli("process", "stale")["items"]
    assert (stale["day"], stale["channels"]) == (SECOND, ["XX.Q..BHZ"])
    assert "(stale)" in cli.text("process", "blasts", "pit", "--plot", "a.png")


@pytest.mark.sqlite_only
def test_resume_follows_files_and_settings_and_a_failure_keeps_what_is_stored(
    cli, network, tmp_path
):
    cli(*BOTH[:-5], 2, *BOTH[-4:])
    cli("blast", "threshold", "pit", "--set", 0.8)
    assert ran(cli(*BOTH, "--resume")) == [("quarry", FIRST), ("quarry", SECOND)]
    shares = cli("blast", "threshold", "pit", "--plot", "a.png")
    assert (shares["listened"], shares["thresholds"]) == (3, {"pit": 0.8})
    cli("blast", "define", "pit", "--array", "mics", "--celerity", 0.33, 0.36)
    cli(*BOTH, "--resume")
    assert not any(blast["infrasound"] for blast in cli("process", "blasts")["items"])

    stored = cli("process", "families", "--plot", "b.png", "--arrivals", "a.arrival", "-o", "a.csv")
    for each in network[1:3]:
        for day in (at(-1).date(), at(0).date()):
            sds_path(tmp_path / "sds", each.id, day).unlink()
    result = cli(*BOTH, "--resume")
    assert [finding["code"] for finding in result["findings"]] == ["not_processed"] * 2
    assert cli("process", "families") == stored
    assert "no data" in cli.refused(*RUN, "--day", "2024-01-01")
    assert "no array 'x'" in cli.refused(*BOTH, "--array", "x")
    assert "three channels" in cli.refused(
        "array", "define", "x", "--channel", "XX.Q", "--band", 1, 2
    )
    assert "infinite" in cli.refused("blast", "define", "pit", "--separation", "inf")
    assert "nothing is stored" in cli.refused("process", "families", "x")
    cli("array", "retire", "mics")
    assert cli("array", "list")["items"] == []
    assert cli("process", "families") == stored
    reverse(cli, "XX.A2..BDF", "--start", at(-1200).isoformat())
    [finding] = cli(*RUN, "--stale")["findings"]
    assert "'mics' is retired" in finding["message"]


@pytest.mark.sqlite_only
def test_resume_finds_a_blast_whose_waves_came_with_the_next_days_file(cli, network, tmp_path):
    # The last blast is now at 23:59:50, and its waves come 16 s later.
    record = synthetic.with_samples(network[0], lambda samples: np.roll(samples, -610 * 20))
    write_days(tmp_path / "sds", [record])
    late = sds_path(tmp_path / "sds", record.id, at(0).date())
    held, run = late.rename(tmp_path / "held"), (*RUN, "--quarry", "pit", "--resume")
    assert [each["results"] for each in cli(*run, "--day", FIRST)["runs"]] == [1]
    held.rename(late)
    cli(*run, "--day", FIRST, "--to", SECOND)
    origins = [parse_time(each["origin_time"]) for each in cli("process", "blasts")["items"]]
    assert [(t - at(0)).total_seconds() for t in origins] == pytest.approx(
        [-710, -10, 790], abs=0.01
    )


@pytest.mark.sqlite_only
def test_a_gap_in_the_arrays_day_is_no_time_of_listening(cli, network, tmp_path):
    def silenced(samples):
        return np.where(np.abs(np.arange(len(samples)) - 3800) < 1500, 0, samples)

    write_days(tmp_path / "sds", [synthetic.with_samples(each, silenced) for each in network[1:3]])
    cli(*BOTH)
    assert [blast["listened"] for blast in cli("process", "blasts")["items"]] == [False, True, True]


@pytest.mark.sqlite_only
def test_a_wfdisc_is_read_and_its_channels_are_found_without_a_network(cli, network, tmp_path):
    lines = []
    for number, each in enumerate(network[1:]):
        segment, name = each.data_segments[0].segment, f"{number}.w"
        (tmp_path / name).write_bytes(segment.samples.astype(">f4").tobytes())
        lines.append(
            f"{each.id.station:6} BDF      {segment.start.timestamp():17.5f} {number:8} {-1:8} "
            f" 2024121 {segment.end.timestamp() - 0.1:17.5f}    24000  10.0000000 "
            f"{1:16.6f} {1:16.6f}"
            f" -      o t4 - {'.':64} {name:32} {0:10} {-1:8} {'-':17}\n"
        )
    (tmp_path / "a.wfdisc").write_text("".join(lines))
    assert len(obspy.read(tmp_path / "a.wfdisc", "CSS")) == 4
    for source in ((), ("--metadata", "s.xml")):
        result = cli("pmcc", "a.wfdisc", "--band", 1, 4, "--end", at(-300).isoformat(), *source)
        assert result["array"]["elements"][0] == "XX.A0..BDF"
        assert [f["back_azimuth_deg"] for f in result["families"]] == pytest.approx([200], abs=1.5)
    (tmp_path / "2.w").unlink()
    assert "which a.wfdisc lists" in cli.refused("pmcc", "a.wfdisc", "--band", 1, 4)


def test_a_stored_depth_is_redone_without_its_files(cli, tmp_path):
    rng, response = np.random.default_rng(1), synthetic.seismometer(100, 0.7, 1e3)
    channels = [
        synthetic.with_instrument(
            synthetic.echoing(rng, 140, d, (-0.7, 0.5)).vertical, response=response
        )
        for d in (45, 65, 75)
    ]
    cli("import", synthetic.write_stations(tmp_path / "s.xml", channels))
    record = synthetic.write_record(tmp_path / "r.mseed", channels)
    origin = model.Origin(time=obspy.UTCDateTime(at(0)), latitude=0, longitude=0)
    model.Catalog([model.Event(origins=[origin])]).write("e.xml", "QUAKEML")
    find = ("depth", "phases", record, "--event", "e.xml")
    assert cli(*find, "--store") == cli(*find)
    assert "--metadata" in cli.refused(*find, "--store", "--metadata", "s.xml")
    record.unlink()
    reverse(cli, "XX.S65..BHZ", "--start", "2024-01-01")
    [stored] = cli("process", "depths", "--plot", "a.png")["items"]
    assert (stored["depth_km"], stored["stale"]) == (pytest.approx(140, abs=4), True)
    assert ran(cli("process", "run", "--stale")) == [("depth", SECOND)]
    [redone] = cli("process", "depths")["items"]
    assert (redone["stale"], redone["change"]) == (False, stored["change"] + 1)
    assert [epoch["polarity"] for epoch in redone["epochs"]] == [1, -1, 1]


@pytest.mark.sqlite_only
def test_over_http_and_a_restricted_array_is_hidden(
    cli, network, client, bearer, monkeypatch, tmp_path
):
    monkeypatch.setenv("METROLOGY_HEALTH_DATA", str(tmp_path / "sds"))
    route, user = "/api/v1/processing", bearer()
    assert client.post(f"{route}/runs", json={"day": SECOND}).status_code == 401
    assert client.post(
        f"{route}/runs", json={"day": SECOND, "data": "sds"}, headers=user
    ).status_code in (400, 422)
    setup = {"name": "a/b", "channels": ["XX.A?"], "band_hz": [4, 1]}
    assert client.post(f"{route}/arrays", json=setup, headers=user).status_code in (400, 422)
    for day in (FIRST, SECOND):
        client.post(f"{route}/runs", json={"day": day}, headers=user).raise_for_status()
    page = client.get(f"{route}/families", params={"name": "mics", "offset": 1, "limit": 1}).json()
    assert (page["total"], page["items"]) == (3, cli("process", "families")["items"][1:2])
    assert (
        client.get(f"{route}/families", params={"start": at(30).isoformat()}).json()["total"] == 1
    )
    for plot in ("families/plot", "blasts/plot", "quarries/shares/plot?name=pit"):
        assert client.get(f"{route}/{plot}").content.startswith(b"\x89PNG")

    cli("station", "restrict", "XX.A1", "--reason", "private")
    for listed in ("arrays", "families", "blasts", "runs"):
        assert client.get(f"{route}/{listed}").json()["total"] == 0
        assert client.get(f"{route}/{listed}", headers=user).json()["total"] > 0
    assert client.get(f"{route}/families/plot?name=mics").status_code == 404


def test_the_threshold_is_suggested_where_false_matches_end():
    rng = np.random.default_rng(2)
    true = [(c, rng.random() < 0.6) for c in rng.uniform(0.6, 0.95, 150)]
    false = [(c, rng.random() < 0.02) for c in rng.uniform(0.4, 0.6, 200)]
    assert suggested_threshold(true + false) == pytest.approx(0.6, abs=0.02)
    assert (suggested_threshold(true), suggested_threshold(false)) == (None, None)
    bins = confirmed_shares(true + false)
    assert [sum(each.blasts for each in bins if each.low >= low) for low in (0.4, 0.6)] == [
        350,
        150,
    ]


@pytest.mark.sqlite_only
def test_dask_stores_what_a_local_run_does(cli, network, tmp_path):
    distributed = pytest.importorskip("distributed")
    cli(*BOTH)
    local = cli("process", "families"), cli("process", "blasts")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=tmp_path,
    ) as cluster:
        assert len(cli(*BOTH, "--scheduler", cluster.scheduler_address)["runs"]) == 4
    assert (cli("process", "families"), cli("process", "blasts")) == local
