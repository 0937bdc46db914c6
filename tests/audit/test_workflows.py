"""The audits as a user meets them, on a synthetic network."""

import threading
from dataclasses import replace
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from metrology.core.ids import Pattern, clean_location
from metrology.core.time import Span, parse_time
from metrology.formats.waveforms.records import write_miniseed
from metrology.services.database import Signature
from metrology.services.demo import audit as demo_part
from metrology.services.demo import audit_scene as scene
from metrology.services.demo.context import Demo
from metrology.services.registry.importing import ImportedFile, import_sources
from tests.audit.planting import write

QUAKES = scene.EARTHQUAKES
PNG = b"\x89PNG"


@pytest.fixture
def network(database):
    stations = scene.stations(6)
    import_sources(database, [ImportedFile("synthetic", scene.inventory(stations))], Signature("t"))
    return stations


def records(stations, earthquakes, **fault):
    """The fault is that of AU1."""
    faulty = [replace(stations[0], **fault), *stations[1:]]
    return [segment for each in earthquakes for segment in scene.earthquake_records(faulty, each)]


@pytest.fixture
def audit(cli, network, tmp_path):
    def run(earthquakes, *options, stations=network, **fault):
        folder = write(tmp_path / "archive", records(stations, earthquakes, **fault))
        (tmp_path / "events.xml").write_bytes(scene.bulletin(earthquakes).content)
        source = "--data", folder, "--events", "events.xml", "--workers", 1
        return cli("audit", "events", *source, *options)

    return run


def found(result):
    return [(f["channel"], f["code"]) for f in result["findings"] if f["severity"] != "info"]


@pytest.mark.sqlite_only
@pytest.mark.parametrize(
    ("fault", "code", "channels"),
    [
        ({"turn_deg": -40}, "misoriented", 2),
        ({"signs": (-1, 1, 1)}, "reversed_polarity", 1),
        ({"signs": (-1, -1, -1)}, "reversed_polarity", 3),
        ({"signs": (1, -1, 1)}, "swapped_horizontals", 2),
        ({"exchanged": True}, "swapped_horizontals", 2),
        ({"exchanged": True, "turn_deg": 35}, "swapped_horizontals", 2),
    ],
)
def test_after_approval_the_audit_finds_nothing(cli, audit, fault, code, channels):
    result = audit(QUAKES[:2], **fault)
    assert found(result) == [("XX.AU1..LH", code)]
    numbers = result["sensors"][0]["proposals"]
    assert len(numbers) == channels
    assert {c["status"] for c in cli("approve", *numbers)["calibrations"]} == {"approved"}
    # First from the stored readings, then from the waveforms and with a new earthquake.
    for again in (cli("audit", "events"), audit(QUAKES[1:3], **fault)):
        sensor = again["sensors"][0]
        assert (again["findings"], sensor["polarity"]) == ([], 1)
        assert sensor["azimuth_error_deg"]["value"] == pytest.approx(0, abs=2)
    assert cli("health", "incidents")["items"] == []


def test_earthquakes_add_up_once_each_and_a_gain_is_not_proposed(cli, audit):
    first = audit(QUAKES[:1], turn_deg=30, gain=1.6)["sensors"][0]
    retimed = replace(QUAKES[0], time=QUAKES[0].time + timedelta(seconds=2))
    later = audit([retimed, *QUAKES[1:]], turn_deg=30, gain=1.6)["sensors"][0]
    assert len(later["events"]) == 4
    assert (
        later["azimuth_error_deg"]["uncertainty"] < 0.7 * first["azimuth_error_deg"]["uncertainty"]
    )
    assert later["gain_ratio"]["value"] == pytest.approx(1.6, rel=0.03)
    assert [f["code"] for f in later["findings"]] == ["wrong_gain", "misoriented"]
    assert later["proposals"] == first["proposals"] == [1, 2]
    incidents = cli("health", "incidents")["items"]
    assert [(i["channel"][-1], i["code"]) for i in incidents] == [
        ("E", "misoriented"),
        ("N", "misoriented"),
        ("Z", "wrong_gain"),
    ]


@pytest.mark.sqlite_only
def test_nothing_is_pooled_across_a_swap(cli, audit):
    audit(QUAKES[:3], turn_deg=30)
    time = (QUAKES[2].time + timedelta(days=1)).isoformat()
    cli("swap", "XX.AU1", "--time", time, "--sensor", "Synthetic 120 s", "--serial", "77")
    result = audit(QUAKES[3:])
    [old], new = result["earlier"], result["sensors"][0]
    assert (len(old["events"]), old["findings"][0]["code"]) == (3, "misoriented")
    assert (len(new["events"]), new["findings"], new["start"]) == (1, [], old["end"])
    cli("approve", *old["proposals"])
    azimuths = [cli("response", "XX.AU1..LHN", "--time", q.time)["azimuth_deg"] for q in QUAKES[2:]]
    assert azimuths == [pytest.approx(30, abs=2), 0]


@pytest.mark.sqlite_only
@pytest.mark.parametrize(
    ("fault", "code", "words"),
    [
        ({"turn_deg": 25}, "misoriented", "clockwise"),
        ({"exchanged": True}, "swapped_horizontals", "are exchanged"),
        ({"signs": (-1, 1, 1)}, "misoriented", "a reversed vertical would look the same"),
    ],
)
def test_a_lone_station(audit, network, fault, code, words):
    [sensor] = audit(QUAKES, stations=network[:1], **fault)["sensors"]
    [finding] = sensor["findings"]
    assert (finding["code"], sensor["polarity"]) == (code, None) and words in finding["message"]


@pytest.mark.sqlite_only
def test_a_turn_that_all_share_shows_in_the_polarisation(audit, network):
    result = audit(QUAKES, stations=[replace(each, turn_deg=25) for each in network])
    values = [sensor["azimuth_error_deg"]["value"] for sensor in result["sensors"]]
    assert values == pytest.approx([25] * 6, abs=2)


@pytest.mark.sqlite_only
def test_no_store_keeps_nothing_and_bad_input_is_refused(cli, audit, tmp_path):
    assert audit(QUAKES[:1], "--no-store", turn_deg=40)["sensors"][0]["proposals"] == []
    assert "no earthquake is stored" in cli.refused("audit", "events")
    source = "--data", "archive", "--workers", 1
    for quake, words in (
        (replace(QUAKES[0], magnitude=4.0), "magnitude 5.5"),
        (QUAKES[1], "no record of these earthquakes"),
        (replace(QUAKES[0], position=(48.0, 71.0)), "15° to 140°"),
    ):
        (tmp_path / "other.xml").write_bytes(scene.bulletin([quake]).content)
        assert words in cli.refused("audit", "events", "--events", "other.xml", *source)
    for options, words in (
        (("--end", "2023-02-01"), "0 whole windows"),
        (("--end", "2023-03-02", "--window", 60), "1800 s"),
        (("--end", "2023-03-02"), "no vertical could be read"),
    ):
        assert words in cli.refused("audit", "clocks", "--start", "2023-03-01", *source, *options)


@pytest.mark.sqlite_only
def test_a_dataselect_service_is_asked_for_one_station_and_its_neighbours(cli, network, tmp_path):
    held, asked = records(network, QUAKES[:1], late_s=-4.25), []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            query, body = dict(parse_qsl(urlsplit(self.path).query)), b"1.1.0"
            if "starttime" in query:
                asked.append(
                    span := Span(*(parse_time(query[k]) for k in ("starttime", "endtime")))
                )
                query["location"] = clean_location(query["location"])
                pattern = Pattern(*(query[name] for name in Pattern._fields))
                body = write_miniseed(s.cut(span) for s in held if pattern.matches(s.id))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    (tmp_path / "events.xml").write_bytes(scene.bulletin(QUAKES[:1]).content)
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        source = "--data", f"http://127.0.0.1:{server.server_port}", "--workers", 1
        result = cli("audit", "events", "--events", "events.xml", "--channel", "XX.AU1", *source)
        server.shutdown()
    [sensor] = result["sensors"]
    assert sensor["clock_offset_s"]["value"] == pytest.approx(-4.25, abs=0.15)
    assert len(asked) == 6 and all(s.upper - s.lower < timedelta(hours=3) for s in asked)


def noise_archive(folder, stations, late_s):
    """AU1's clock is `late_s[day]` late. The days do not overlap, which health would notice."""
    days = (
        scene.noise_records([replace(stations[0], late_s=seconds), *stations[1:4]], day)
        for day, seconds in enumerate(late_s)
    )
    return write(folder, [s.cut(Span.of_day(s.start.date())) for day in days for s in day])


def test_the_daily_run_keeps_the_clocks_and_spoils_arrival_times(cli, network, tmp_path):
    source = (
        "--data",
        noise_archive(tmp_path / "archive", network, [0, 0, 0, 2, 2, 0]),
        "--workers",
        1,
    )
    cli("audit", "clocks", "--start", "2023-03-01", "--end", "2023-03-04", *source)

    def run(day):
        result = cli("health", "run", "--day", day, "--channel", "*.*.*.LHZ", "--clocks", *source)
        return [c["id"] for c in result["channels"] if c["good_for_arrival_times"]]

    everyone = [f"XX.AU{number}..LHZ" for number in range(1, 5)]
    assert [run(f"2023-03-0{day}") for day in (4, 5, 6)] == [everyone, everyone[1:], everyone]
    [incident] = [
        each
        for each in cli("health", "incidents", "--all")["items"]
        if (each["channel"], each["code"]) == (everyone[0], "clock_offset")
    ]
    days = [incident[key] for key in ("first_day", "last_day", "cleared_day")]
    assert days == ["2023-03-04", "2023-03-05", "2023-03-06"]


@pytest.mark.sqlite_only
def test_routes(cli, client, bearer, network, tmp_path, monkeypatch):
    folder = noise_archive(tmp_path / "archive", network, [0, 0, 0, 2, 2])
    (folder / "quake.mseed").write_bytes(write_miniseed(records(network, QUAKES[:1], turn_deg=40)))
    monkeypatch.setenv("METROLOGY_HEALTH_DATA", str(folder))
    upload = {"files": {"events": ("events.xml", scene.bulletin(QUAKES[:1]).content)}}
    days = {"json": {"start": "2023-03-01", "end": "2023-03-06", "reference_end": "2023-03-04"}}
    for name, body, expected in (
        ("events", upload, ("XX.AU1..LH", "misoriented")),
        ("clocks", days, ("XX.AU1", "clock_offset")),
    ):
        url = f"/api/v1/audit/{name}"
        assert client.post(url, **body).status_code == 401
        assert found(client.post(url, headers=bearer(), **body).json()) == [expected]
        assert found(client.get(url).json()) == [expected]
        assert client.get(f"{url}/plot", params={"channel": "XX.AU1"}).content.startswith(PNG)
    cli("station", "restrict", "XX.AU1")
    for name in ("events", "clocks"):
        answer = client.get(f"/api/v1/audit/{name}").text
        assert "AU2" in answer and "AU1" not in answer


@pytest.mark.sqlite_only
def test_the_demo_part(database, tmp_path):
    lines = []
    demo_part.play(Demo(database, tmp_path, scene.START.date(), lines.append))
    turned, mended, slipped = lines
    assert "XX.AU2..LH the horizontals point 35" in turned and "has 0 findings" in mended
    assert "XX.AU4" in slipped and "from 2023-03-05 00:00 to 2023-03-07 00:00" in slipped
