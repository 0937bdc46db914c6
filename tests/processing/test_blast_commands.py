"""`blast` as a user runs it, and the processors' routes."""

import json

import numpy as np
import obspy
import pytest
import sqlalchemy as sa
from obspy.core import event as model
from obspy.io.quakeml.core import _validate

from metrology.core.errors import MetrologyError
from metrology.core.time import Span, format_time, now, parse_time
from tests.processing import synthetic
from tests.processing.synthetic import at

KEVO = (
    "--start", "2007-08-15T08:00:53.011", "--length", 15, "--origin", "2007-08-15T07:59:59.936",
    "--site", 67.9359, 25.83491, "--band", 2, 8,
)  # fmt: skip


@pytest.fixture
def kevo(data):
    folder = data / "processing/template/hukkakero"
    return folder / "template_H01.mseed", folder / "target_H02.mseed"


@pytest.mark.sqlite_only
@pytest.mark.parametrize("pattern", ["*", "*.*.*.BHZ"])
def test_hukkakeros_repeat_is_found(cli, kevo, pattern):
    cli("blast", "add-template", "huk", kevo[0], *KEVO, "--channel", pattern)
    [found] = cli("blast", "scan", kevo[1])["detections"]
    assert (
        abs(
            (
                parse_time(found["origin_time"]) - parse_time("2007-08-15T12:00:00.150")
            ).total_seconds()
        )
        < 0.1
    )
    assert len(found["channels"]) == (3 if pattern == "*" else 1)


@pytest.mark.sqlite_only
def test_redoubts_swarm_is_counted(cli, data):
    record = data / "processing/template/redoubt/waveforms.mseed"
    start = "2009-04-02T20:32:36"
    cut = (
        "--start",
        start,
        "--length",
        4,
        "--origin",
        start,
        "--band",
        0.8,
        12,
        "--threshold",
        0.75,
    )
    cli("blast", "add-template", "swarm", record, *cut, "--site", 60.49, -152.74)
    times = [parse_time(each["time"]) for each in cli("blast", "scan", record)["detections"]]
    assert abs(len(times) - 206) <= 2
    listed = json.loads((data / "processing/expected.json").read_text())["template"]["redoubt"]
    theirs = [parse_time(time) for time, _ in listed["detections_at_075"]]
    assert sum(min(abs((t - u).total_seconds()) for u in theirs) <= 0.01 for t in times) >= 204


def test_templates_are_grouped_by_quarry_retired_and_remembered(cli, kevo, database):
    cli("blast", "add-template", "huk", kevo[0], *KEVO)
    odd_name = "=Карьер [b]$2$"
    assert cli("blast", "add-template", odd_name, kevo[0], *KEVO, "--length", 7)["quarry"] == "huk"
    assert "exists" in cli.refused("blast", "add-template", "huk", kevo[0], *KEVO)
    result = cli("blast", "scan", kevo[1], "--plot", "a.png")
    assert [sorted(event["templates"]) for event in result["events"]] == [[odd_name, "huk"]]

    before = format_time(now())
    cli("blast", "retire", "huk")
    assert [each["name"] for each in cli("blast", "list")["items"]] == [odd_name]
    assert odd_name in cli.text("blast", "list")
    assert cli("blast", "scan", kevo[1], "--as-of", before) == result
    assert "no template" in cli.refused("blast", "retire", "huk")
    with (
        pytest.raises((MetrologyError, sa.exc.DBAPIError), match="never"),
        database.write() as connection,
    ):
        connection.execute(sa.text("UPDATE blast_template SET threshold = 0.1"))


@pytest.mark.sqlite_only
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (("--start", "2007-08-15T08:01:25"), "gap or a flat stretch"),
        (("--start", "2007-08-15T08:20:00"), "check the times"),
        (("--origin", "2007-08-15T09:00:00"), "cannot have made"),
        (("--site", 95, 20), "not on the Earth"),
        (("--band", 2, 30), "below 20 Hz"),
        (("--threshold", 75), "no correlation"),
        (("--length", 0), "give a length"),
    ],
)
def test_unusable_templates_are_refused(cli, kevo, tmp_path, change, reason):
    assert reason in cli.refused("blast", "add-template", "huk", kevo[0], *KEVO, *change)
    assert not list(tmp_path.glob("*.db"))


@pytest.fixture
def quarry(cli, tmp_path):
    """Blasts at 10, 1100 and 1500 s, 55.7 km east. The sensor and its codes change at 1000 s.

    The second blast is heard. When the third's sound is due, a decoy comes from the north.
    """
    rng = np.random.default_rng(0)
    train = synthetic.burst(rng, 80_000, 40.0, (1, 8), 16, 10)
    velocity = sum(np.roll(train, 40 * s) for s in (10, 1100, 1500)) + rng.normal(0, 0.2, 80_000)
    old, new = (
        synthetic.channel(
            id,
            synthetic.recorded(velocity, 40.0, period_s, 0.7, 1e3),
            40.0,
            latitude=0.0,
            longitude=0.0,
            response=synthetic.seismometer(period_s, 0.7, 1e3),
        )
        for id, period_s in (("XX.Q..SHZ", 0.2), ("XX.Q.10.BHZ", 20))
    )
    rows = rng.standard_normal((4, 40_000))
    for origin_s, azimuth_deg in ((1100, 90), (1500, 0)):
        sound = 3 * synthetic.burst(rng, 40_000, 20.0, (1, 4), origin_s + 55.7 / 0.31, 8)
        rows += synthetic.plane_wave(sound, 20.0, synthetic.CENTRED, azimuth_deg, 0.34)
    microphones = synthetic.elements(synthetic.CENTRED, rows, 20.0)
    spans = [Span(None, at(1000)), Span(at(1000)), *[Span()] * 4]
    cli("import", synthetic.write_stations(tmp_path / "s.xml", [old, new, *microphones], spans))
    synthetic.write_record(tmp_path / "ground.mseed", [old.cut(spans[0]), new.cut(spans[1])])
    synthetic.write_record(tmp_path / "air.mseed", microphones)
    cut = ("--start", at(26).isoformat(), "--length", 10, "--origin", at(10).isoformat())
    more = ("--site", 0, 0.5, "--band", 1, 8, "--threshold", 0.9)
    cli("blast", "add-template", "pit", "ground.mseed", *cut, *more)


@pytest.mark.sqlite_only
def test_a_blast_is_confirmed_across_a_swap_and_a_decoy_is_not(cli, quarry, tmp_path):
    result = cli("blast", "scan", "ground.mseed", "air.mseed", "--quakeml", "new.xml")
    grades = ["seismic_only", "confirmed_by_infrasound", "seismic_only"]
    assert [event["grade"] for event in result["events"]] == grades
    assert result["infrasound_families"] == 2
    # The sound's peak is up to 8 s after its onset.
    assert result["events"][1]["infrasound"]["celerity_km_s"] == pytest.approx(0.303, abs=0.008)
    assert "response_matched" in [finding["code"] for finding in result["findings"]]
    assert _validate("new.xml")
    origins = [
        event.preferred_origin().time - obspy.UTCDateTime(at(0))
        for event in obspy.read_events("new.xml")
    ]
    assert origins == pytest.approx([10, 1100, 1500], abs=0.01)

    families = cli.text("pmcc", "air.mseed", "--band", 1, 4, "--json")
    (tmp_path / "pmcc.json").write_text(families, "utf-16")
    apart = cli("blast", "scan", "ground.mseed", "--families", "pmcc.json")
    assert [event["grade"] for event in apart["events"]] == grades
    assert "not a result" in cli.refused("blast", "scan", "ground.mseed", "--families", "s.xml")


@pytest.mark.sqlite_only
def test_only_the_matching_events_of_a_bulletin_are_marked(cli, quarry, tmp_path):
    def event(origin_s, longitude):
        origin = model.Origin(
            time=obspy.UTCDateTime(at(origin_s)), latitude=0.05, longitude=longitude
        )
        return model.Event(origins=[origin], event_type="earthquake")

    events = [event(1101.5, 0.55), event(1499, 0.5), event(10, 3), event(700, 0.5)]
    model.Catalog(events).write("bulletin.xml", "QUAKEML")
    scan = ("blast", "scan", "ground.mseed", "air.mseed", "--bulletin")
    cli(*scan, "bulletin.xml", "--quakeml", "marked.xml")
    assert _validate("marked.xml")
    assert [(e.event_type, e.event_type_certainty) for e in obspy.read_events("marked.xml")] == [
        ("quarry blast", "known"),
        ("quarry blast", "suspected"),
        ("earthquake", None),
        ("earthquake", None),
    ]
    cli(*scan, "marked.xml", "--quakeml", "again.xml")
    assert (tmp_path / "again.xml").read_bytes() == (tmp_path / "marked.xml").read_bytes()


@pytest.mark.sqlite_only
@pytest.mark.parametrize(
    "quality",
    [
        {"depth": 18_000},
        {"depth": 9000, "depth_errors": {"uncertainty": 1000}},
        {"depth": 100_000, "depth_type": "operator assigned"},
        {"origin_uncertainty": model.OriginUncertainty(horizontal_uncertainty=2000)},
        {"quality": model.OriginQuality(used_station_count=20, azimuthal_gap=70)},
    ],
)
def test_a_deep_or_well_located_earthquake_is_left_and_blasts_are_moved_and_added(
    cli, quarry, tmp_path, quality
):
    def event(origin_s, **more):
        origin = model.Origin(
            time=obspy.UTCDateTime(at(origin_s)), latitude=0.3, longitude=0.5, **more
        )
        return model.Event(origins=[origin], event_type="earthquake")

    shallow = event(1501, depth=33_000, depth_type="operator assigned")
    model.Catalog([event(1101, **quality), shallow]).write("bulletin.xml", "QUAKEML")
    scan = ("blast", "scan", "ground.mseed", "--relocate", "--add-missing", "--bulletin")
    result = cli(*scan, "bulletin.xml", "--quakeml", "marked.xml")
    assert "bulletin_conflict" in [finding["code"] for finding in result["findings"]]
    assert _validate("marked.xml")
    events = obspy.read_events("marked.xml")
    assert [(e.event_type, len(e.origins)) for e in events] == [
        ("earthquake", 1),
        ("quarry blast", 2),
        ("quarry blast", 1),
    ]
    for blast, origin_s in zip(events[1:], (1500, 10), strict=True):
        origin = blast.preferred_origin()
        assert (origin.latitude, origin.longitude, origin.depth) == (0, 0.5, 0)
        assert origin.time - obspy.UTCDateTime(at(0)) == pytest.approx(origin_s, abs=0.01)
    cli(*scan, "marked.xml", "--quakeml", "again.xml")
    assert (tmp_path / "again.xml").read_bytes() == (tmp_path / "marked.xml").read_bytes()


@pytest.mark.sqlite_only
def test_a_real_background_confirms_no_silent_blast(cli, data):
    folder = data.parent / "cases/processing/blast-steady-source-confirms"
    cut = ("--start", "2019-09-27T20:01:00", "--length", 15, "--origin", "2019-09-27T19:59:55")
    place = ("--site", 64.9678, -152.7328, "--band", 2, 8)
    cli("blast", "add-template", "q", folder / "seismic.mseed", *cut, *place)
    result = cli("blast", "scan", folder / "seismic.mseed", "--families", folder / "families.json")
    assert [event["grade"] for event in result["events"]] == ["seismic_only"] * 12
    assert sum((event["background_chance"] or 0) > 0.5 for event in result["events"]) >= 10


@pytest.mark.sqlite_only
def test_templates_over_http(client, bearer, kevo):
    form = {
        "name": "north/face",
        "start": "2007-08-15T08:00:53",
        "length_s": 15,
        "origin_time": "2007-08-15T08:00:00",
        "latitude": 67.9,
        "longitude": 25.8,
        "low_hz": 2,
        "high_hz": 8,
    }
    route, files = "/api/v1/blast-templates", {"records": kevo[0].read_bytes()}
    assert client.post(route, data=form, files=files).status_code == 401
    added = client.post(route, data=form, files=files, headers=bearer()).json()
    assert client.get(route).json()["items"] == [added]
    assert client.post(route, data=form, files=files, headers=bearer()).status_code == 409
    for field, value in (("length_s", "nan"), ("start", "0001-01-01"), ("latitude", "inf")):
        answer = client.post(route, data=form | {field: value}, files=files, headers=bearer())
        assert answer.status_code in (400, 422)
    assert client.post(f"{route}/retire", json={"name": "north/face"}).status_code == 401
    client.post(f"{route}/retire", json={"name": "north/face"}, headers=bearer()).raise_for_status()
    assert client.get(route).json()["items"] == []


def test_an_array_check_is_proposed_and_approved_over_http(cli, client, bearer, data):
    folder = data / "processing/array/adki"
    cli("import", folder / "stations.xml")
    form = {
        "start": "2017-06-10T13:58:10",
        "end": "2017-06-10T14:01:40",
        "low_hz": 0.5,
        "high_hz": 2,
    }
    files = {"records": (folder / "waveforms.mseed").read_bytes()}
    checked = client.post("/api/v1/array-checks", data=form, files=files, headers=bearer()).json()
    body = {"ids": [checked["elements"][1]["proposal"]["id"]]}
    client.post("/api/v1/calibrations/approve", json=body, headers=bearer()).raise_for_status()
    assert cli("response", "AV.ADKI.02.BDF", "--time", form["start"])["sensitivity"] < 0
