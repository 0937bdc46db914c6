"""`depth` as a user runs it, and QuakeML in and out, read back by ObsPy."""

import contextlib
import json
import re

import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.core import event as model
from obspy.io.quakeml.core import _validate
from obspy.taup import TauPyModel

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.formats.events.quakeml import read_quakeml
from tests.processing import synthetic

pytestmark = pytest.mark.sqlite_only

ORIGIN = obspy.UTCDateTime(synthetic.START)


def phases(cli, data, folder, event, *more):
    folder = data / "processing" / folder
    arguments = ("--event", folder / event, "--metadata", folder / "stations.xml", *more)
    return cli("depth", "phases", folder / "waveforms.mseed", *arguments)


def picked_event(path, picks, distances_deg=()):
    """An event at (0, 0) with picks of (station, phase, seconds after the origin)."""
    origin = model.Origin(time=ORIGIN, latitude=0, longitude=0, depth=33_000)
    event = model.Event(origins=[origin], magnitudes=[model.Magnitude(mag=6.9)])
    for station, phase, after_s in picks:
        stream = model.WaveformStreamID("XX", station)
        event.picks.append(model.Pick(time=ORIGIN + after_s, phase_hint=phase, waveform_id=stream))
    for pick, distance in zip(event.picks, distances_deg, strict=False):
        origin.arrivals.append(
            model.Arrival(pick_id=pick.resource_id, phase=pick.phase_hint, distance=distance)
        )
    model.Catalog([event]).write(path, "QUAKEML")
    return path


@pytest.mark.parametrize("name", ["chile", "pb01_2011-05-13", "pb01_2011-03-06", "yka"])
def test_public_events_are_right_or_if_hard_ambiguous(cli, data, name):
    case = json.loads((data / "processing/expected.json").read_text())["depth"][name]
    event = f"event_{name[5:]}.xml" if name.startswith("pb01") else "event.xml"
    result = phases(cli, data, case["folder"], event)
    right = abs(result["depth_km"] - case["catalogue_depth_km"]) <= case["tolerance_km"]
    assert right or (case["grade"] != "clear" and result["ambiguous"])
    assert result["interval_km"][0] <= case["catalogue_depth_km"] <= result["interval_km"][1]


def test_chile_is_sure_whatever_depth_its_file_states(cli, data, tmp_path):
    original = (data / "processing/depth/chile2010/event.xml").read_text()
    (tmp_path / "moved.xml").write_text(original.replace("118700.0", "600000.0"))
    result = phases(
        cli, data, "depth/chile2010", "event.xml", "--quakeml", "out.xml", "--plot", "a.png"
    )
    assert result == phases(cli, data, "depth/chile2010", tmp_path / "moved.xml")
    assert not result["ambiguous"]
    assert {epoch["known"] for epoch in result["epochs"]} == {"response"}

    assert _validate("out.xml")
    [event] = obspy.read_events("out.xml")
    assert [origin.depth for origin in event.origins] == [118_700, 1000 * result["depth_km"]]
    assert event.preferred_origin().depth_type == "constrained by depth phases"
    assert re.search(r'FEcode="123"', (tmp_path / "out.xml").read_text())


def test_an_ambiguous_depth_is_added_but_not_preferred(cli, data):
    phases(cli, data, "depth/pb01", "event_2011-03-06.xml", "--quakeml", "out.xml")
    [event] = obspy.read_events("out.xml")
    assert event.preferred_origin().depth == 92_000
    assert "Ambiguous" in event.origins[1].comments[0].text


def test_picks_take_distances_from_stations_or_else_arrivals(cli, tmp_path):
    def picks(station, distance_deg, *names):
        taup = TauPyModel("ak135")
        return [(station, n, taup.get_travel_times(210, distance_deg, [n])[0].time) for n in names]

    every = (
        picks("FAR", 70, "P", "pP")
        + picks("A", 45, "P", "sP", "S", "sS")
        + picks("LOST", 50, "P", "pP")
    )
    event = picked_event(tmp_path / "e.xml", every, [70, 70])
    station = synthetic.channel("XX.A..BHZ", [0], 1.0, latitude=0.0, longitude=45.0)
    cli("import", synthetic.write_stations(tmp_path / "s.xml", [station]))
    result = cli("depth", "phases", "--event", event, "--plot", "a.png")
    assert result["depth_km"] == pytest.approx(210, abs=0.5)
    assert sorted(each["phase"] for each in result["delays"]) == ["pP", "sP", "sS"]
    assert [finding["channel"] for finding in result["findings"]] == ["XX.LOST"]
    assert result == cli(
        "depth", "phases", "--event", event, "--metadata", "s.xml", "--db", "no.db"
    )


def test_the_worked_examples_from_the_command_line(cli, tmp_path):
    typed = cli(
        "depth",
        "near",
        "--sp",
        13.42,
        "--distance-km",
        20,
        "--preset",
        "vrancea",
        "--plot",
        "a.png",
    )
    event = picked_event(tmp_path / "e.xml", [("A", "Pg", 18), ("A", "Sg", 31.42)], [20 / 111.195])
    picked = cli("depth", "near", "--event", event, "--preset", "vrancea", "--quakeml", "near.xml")
    assert typed["depth_km"] == picked["depth_km"] == pytest.approx(128.5, abs=0.05)
    assert _validate("near.xml")

    radii = [word for km in (164.96, 313.43, 532.57, 876.09) for word in ("--radius-km", km)]
    felt = ("--intensity", 8, "--felt", 6, "--distance-km", 313.43, "--preset", "vrancea")
    result = cli("depth", "macroseismic", *radii, *felt, "--event", event, "--plot", "b.png")
    depths_km = {each["method"]: each["depth_km"] for each in result["solutions"]}
    by_magnitude_km = 10 ** ((1.9 * 6.9 + 5 - 8) / 4.8)
    assert depths_km == pytest.approx(
        {"decay": 130, "isoseismals": 130, "magnitude": by_magnitude_km}, abs=0.1
    )


def test_refusals(cli, data, tmp_path):
    chile, pb01 = data / "processing/depth/chile2010", data / "processing/depth/pb01"
    assert "nearer than the epicentre" in cli.refused(
        "depth", "near", "--sp", 1, "--distance-km", 50
    )
    assert cli.run("depth", "phases", "--event", chile / "event.xml", "--phase", "pP").code == 2
    assert "too little" in cli.refused("depth", "macroseismic", "--intensity", 7)
    assert "not QuakeML" in cli.refused("depth", "near", "--event", chile / "stations.xml")
    assert "no station with picks" in cli.refused("depth", "phases", "--event", chile / "event.xml")
    other_event = ("depth", "phases", pb01 / "waveforms.mseed", "--event", chile / "event.xml")
    assert "check the times" in cli.refused(*other_event)
    both = obspy.read_events(pb01 / "event_2011-03-06.xml") + obspy.read_events(chile / "event.xml")
    both.write("two.xml", "QUAKEML")
    felt = ("depth", "macroseismic", "--intensity", 6, "--event", "two.xml")
    assert "--event-id" in cli.refused(*felt)
    assert cli(*felt, "--event-id", "2846042")["depth_km"] == pytest.approx(
        10 ** (6.45 / 3.5), abs=0.01
    )


@settings(max_examples=150)
@given(st.data())
def test_damaged_quakeml_is_read_or_refused(tmp_path_factory, choices):
    path = tmp_path_factory.getbasetemp() / "picked.xml"
    if not path.exists():
        picked_event(path, [("A", "P", 18)], [1.0])
    parts = re.split(r"(?<=>)([^<\s]+)(?=<)", path.read_text())
    values = st.sampled_from(
        ["", "nan", "1e999", "-91", "0001-01-01", "9999-12-31", "<a/>"]
    ) | st.text(max_size=5)
    parts[choices.draw(st.integers(0, len(parts) - 1))] = choices.draw(values)
    with contextlib.suppress(InputError):
        for event in read_quakeml(Blob("e.xml", "".join(parts).encode())).events:
            assert event.origin is None or abs(event.origin.latitude) <= 90


def test_a_small_event_is_answered_from_many_stations(cli, data):
    result = phases(cli, data, "depth/chile2014", "event.xml")
    assert (result["depth_km"], result["ambiguous"]) == (pytest.approx(111.3, abs=15), False)
    assert result["beams"]
    assert sum(station["band_hz"][0] >= 0.5 for station in result["stations"]) > 40


@pytest.mark.parametrize(
    ("folder", "depth_km"),
    [
        ("cases/processing/depth-doublet-read-as-11km", 126.2),
        ("cases/processing/depth-explosion-at-10km", 0),
        ("cases/processing/depth-one-station-69km", 18.9),
        ("data/processing/depth/carolina2014", 3.7),
        ("data/processing/depth/california2014", 5.0),
    ],
)
def test_hard_public_events_are_right_or_ambiguous(cli, data, folder, depth_km):
    folder = data.parent / folder
    files = ("--event", folder / "event.xml", "--metadata", folder / "stations.xml")
    result = cli("depth", "phases", *folder.glob("*.mseed"), *files)
    assert result["ambiguous"] or result["depth_km"] == pytest.approx(depth_km, abs=3)
    assert result["interval_km"][0] <= depth_km <= result["interval_km"][1]


def test_picks_of_weight_zero_do_not_count_nor_after_a_depth_is_added(cli, data):
    event = data.parent / "cases/processing/depth-picks-weight-zero/event.xml"
    result = cli("depth", "phases", "--event", event, "--quakeml", "out.xml")
    # The ISC's locator gives 317.5 ± 3.3 km.
    assert (result["depth_km"], result["ambiguous"]) == (pytest.approx(317.5, abs=6.6), False)
    assert "zero_weight" in [finding["code"] for finding in result["findings"]]
    assert cli("depth", "phases", "--event", "out.xml") == result


@pytest.mark.filterwarnings("ignore:Could not determine absolute time")
def test_an_isf_bulletin_gives_the_iscs_depth(cli, data):
    bulletin = data / "processing/bulletin/isc-2010-12.isf"
    near = ("depth", "near", "--event", bulletin, "--event-id", 15925393)
    result = cli(*near, "--quakeml", "out.xml", "--plot", "a.png")
    assert (result["depth_km"], result["ambiguous"]) == (pytest.approx(388.4, abs=6.2), False)
    assert cli(*near, "--preset", "crust")["ambiguous"]
    assert _validate("out.xml")
    written = obspy.read_events("out.xml")
    timed = [sum(p.time is not None for p in e.picks) for e in obspy.read_events(bulletin)]
    assert [len(event.picks) for event in written] == timed
    assert [len(event.origins) for event in written] == [5, 9, 5]


def test_isf_is_read_as_people_save_it_or_refused(data):
    text = (data / "processing/bulletin/isc-2010-12.isf").read_text()
    text = text[: text.index("Event 15820930")]

    def read(changed, encoding="utf-8"):
        return read_quakeml(Blob("b.isf", changed.encode(encoding))).events

    [event] = read(text)
    assert (event.origin.position, event.magnitude) == ((36.9402, 134.6072), 3.7)
    assert (event.quality.depth_km, event.quality.epicentre_error_km) == (388.4, 12.16)
    assert read(text.replace("\n", "\r\n"), "utf-16") == (event,)
    assert read(f"BEGIN IMS1.0\nMSG_TYPE DATA\n{text}\nSTOP\n") == (event,)
    assert read(text.replace(" (#PRIME)\n", ""))[0].picks == event.picks
    assert read(re.sub(r"(T__).*", r"\1", text))[0].picks == event.picks
    assert read(text.replace("15925393", "615925393"))[0].id.endswith("/615925393")
    with pytest.raises(InputError, match="event 15925393"):
        read(text.replace("36.9402", "36.9x02"))
    with pytest.raises(InputError, match=r"IMS1\.0:short"):
        read(text.replace(":short", ":long"))
