"""Epochs that overlap, have no dates or span two station epochs. All inputs are synthetic."""

import io
import random
import re
from pathlib import Path

import obspy
import pytest

from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.formats.metadata.resp_writer import write_resp
from metrology.formats.metadata.sacpz_writer import write_sacpz
from metrology.inventory.epochs import ChannelEpoch, Inventory, NetworkEpoch, StationEpoch
from metrology.services.access.audience import INSIDER
from metrology.services.database import Signature
from metrology.services.registry.importing import ImportedFile, import_sources
from metrology.services.registry.lookup import load_inventory
from tests.formats.samples import read_path
from tests.registry.building import at, channel, station, write

pytestmark = pytest.mark.sqlite_only
Z = "XX.ONE..BHZ"
TRIM = ("--on-overlap", "trim")


def gains(cli, *years):
    return [cli("response", Z, "--time", f"{year}-06-01")["sensitivity"] for year in years]


def test_a_short_epoch_inside_a_long_one_leaves_its_tail(cli):
    write("a.xml", station("ONE", channel(), channel(start=2003, end=2004, gain=750)))
    result = cli("import", "a.xml", *TRIM)
    assert (result["added"], gains(cli, 2002, 2003, 2010)) == (3, [6e8, 3e8, 6e8])
    [warning] = [f for f in result["findings"] if f["code"] == "overlap_trimmed"]
    assert "and 2004-01-01T00:00:00Z to open" in warning["message"]


@pytest.mark.parametrize("files", [["both.xml"], ["a.xml", "b.xml"]])
def test_two_versions_of_an_epoch_give_the_last_on_every_import(cli, files):
    write("a.xml", station("ONE", channel()))
    write("b.xml", station("ONE", channel(gain=750)))
    write("both.xml", station("ONE", channel(), channel(gain=750)))
    cli("import", *files, *TRIM)
    for _ in range(2):
        assert cli("import", *files, *TRIM)["change"] is None
        assert gains(cli, 2001) == [3e8]
    cli("import", "a.xml")
    assert gains(cli, 2001) == [6e8]


def saved_as(kind, gain):
    """The synthetic channel with that sensor gain, as the bytes of a file."""
    if kind == "table":
        row = f"{Z},2000-01-01,{gain * 4e5},m/s,{gain},M"
        return f"id,start,sensitivity,units,serial,model\n{row}".encode()
    path = write(Path("one.xml"), station("ONE", channel(gain=gain)))
    writer = {"resp": write_resp, "sacpz": write_sacpz}.get(kind)
    return writer(read_path(path))[0].content if writer else path.read_bytes()


@pytest.mark.parametrize(
    ("first", "second", "gain"),
    [
        *(("resp", "resp", 750), ("sacpz", "sacpz", 750), ("table", "table", 750)),
        *(("xml", "resp", 1500), ("xml", "sacpz", 750), ("xml", "table", 1500)),
        *(("resp", "xml", 750), ("resp", "table", 1500)),
    ],
)
def test_files_of_any_formats_change_nothing_the_second_time(cli, first, second, gain):
    Path("a").write_bytes(saved_as(first, 1500))
    Path("b").write_bytes(saved_as(second, gain))
    cli("import", "a", "b", *TRIM)
    assert cli("import", "a", "b", *TRIM)["change"] is cli("import", "b")["change"] is None
    assert gains(cli, 2001) == [pytest.approx(gain * 4e5)]


def test_two_rows_of_one_station_epoch_give_the_last_on_every_import(cli):
    Path("s.csv").write_text("net,sta,lat,lon,start\nXX,A,1,1,2000-01-01\nXX,A,2,2,2000-01-01\n")
    assert [f["code"] for f in cli("import", "s.csv")["findings"]][:1] == ["epoch_repeated"]
    assert cli("import", "s.csv")["change"] is None


def test_a_refusal_lists_every_overlap(cli):
    twice = [channel(code, start) for code in ("BHZ", "BHN") for start in (2000, 2005)]
    message = cli.refused("import", write("a.xml", station("ONE", *twice)))
    assert all(part in message for part in ("2 faults", Z, "XX.ONE..BHN"))


def test_any_files_keep_all_their_time_and_change_nothing_the_second_time(database):
    rng = random.Random(1)

    def span():
        start = rng.randint(2000, 2004)
        return Span(at(start), rng.choice([None, at(start + 1), at(start + 3)]))

    def file(code):
        stations = [StationEpoch("XX", code, span(), rng.random(), 0.0, 0.0) for _ in range(2)]
        channels = [
            ChannelEpoch(ChannelId("XX", code, "", "BHZ"), span(), 0.0, 0.0, rng.random())
            for _ in range(rng.randint(1, 3))
        ]
        return ImportedFile(code, Inventory([NetworkEpoch("XX")], stations, channels))

    files = [file(f"S{number}") for number in range(60) for _ in range(rng.randint(1, 3))]
    assert import_sources(database, files, Signature("test"), "trim").change
    assert import_sources(database, files, Signature("test"), "trim").change is None

    def years(channels):
        return {(c.id, y) for c in channels for y in range(1999, 2010) if c.span.contains(at(y))}

    given = [epoch for source in files for epoch in source.inventory.channels]
    assert years(load_inventory(database, audience=INSIDER).channels) == years(given)


def test_undated_channels_take_the_dates_of_their_station_epochs(cli):
    first = station("ONE", channel(start=None), end=2005)
    write("a.xml", first, station("ONE", channel(start=None, gain=750), start=2005))
    found = {finding["code"] for finding in cli("import", "a.xml")["findings"]}
    assert (found, gains(cli, 2004, 2005)) == ({"missing_start"}, [6e8, 3e8])
    assert cli("import", "a.xml")["change"] is None
    assert "no epoch" in cli.refused("response", Z, "--time", "1999-01-01")


def test_a_file_may_give_dates_to_an_epoch_that_was_stored_without(cli, tmp_path):
    dated = write(tmp_path / "a.xml", station("ONE", channel()))
    (tmp_path / "bare.xml").write_text(re.sub(' startDate="[^"]*"', "", dated.read_text()))
    cli("import", "bare.xml")
    cli("import", dated)
    assert [epoch["start"][:4] for epoch in cli("history", Z)["epochs"]] == ["2000"]


def test_a_channel_is_found_under_each_station_epoch_that_it_spans(cli, client):
    write(
        "a.xml",
        station("ONE", channel(), end=2005),
        station("ONE", channel("BHN", 2005), start=2005),
    )
    cli("import", "a.xml")
    assert [f["code"] for f in cli("check")["findings"]] == ["channel_outside_station"]
    assert cli.run("check", "a.xml", "--strict").code == 1
    cli("export", "-o", "out.xml")
    for year in (2001, 2009):
        time = obspy.UTCDateTime(year, 1, 1)
        query = {"level": "response", "start": str(time), "end": str(time)}
        answer = io.BytesIO(client.get("/fdsnws/station/1/query", params=query).content)
        for source in ("out.xml", answer):
            found = obspy.read_inventory(source).select(channel="BHZ", time=time)
            assert found.get_contents()["channels"] == [Z]
            assert found.get_response(Z, time).instrument_sensitivity.value == 6e8
    assert cli("import", "out.xml")["change"] is None
    assert cli("export", "--format", "sacpz", "--channel", Z, "-o", "z.pz")["epochs"] == 1
