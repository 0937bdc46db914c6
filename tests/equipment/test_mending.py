"""Retracting, re-dating, renaming and replacing. The earlier state stays visible."""

import pytest

from metrology.core.time import format_time, now
from tests.equipment.scenes import WHY, channel, codes, fitted, logger, sensor
from tests.registry.building import at, station, write
from tests.stationxml.comparing import parse, schema

A = "XX.A..BHZ"


@pytest.fixture
def before(cli, database, load):
    """The time at which A has a swap, a calibration and a correction, and TEST is still there."""
    load(A=[channel(), channel("BHN")], TEST=[channel(made="T120 99", recorder=None)])
    cli(
        "swap",
        "XX.A",
        "--time",
        "2010-01-01",
        "--sensor",
        "T120",
        "--serial",
        12,
        "--sensitivity",
        800,
    )
    cli("approve", fitted(database, A, at(2012), 100))
    cli("amend", A, "--start", "2010-01-01", "--gain-factor", 2, *WHY)
    return format_time(now())


def spans(cli, name=A):
    return [
        (e["start"][:4], e["end"] and e["end"][:4]) for e in cli("channel", "list", name)["items"]
    ]


def test_what_never_existed_is_retracted_and_nothing_else(cli, before, served):
    assert "withdraw 1" in cli.refused("retract", "XX.A", *WHY)
    assert "would cancel" in cli.refused("retract", A, "--start", "2011-01-01", *WHY)
    assert "nothing is known" in cli.refused("retract", "XX.NONE", *WHY)
    number = cli("retract", "XX.TEST", *WHY)["change"]
    cli("retract", "XX.A..BHN", *WHY)
    cli("retract", A, "--end", "2003-01-01", *WHY)
    assert served().inventory.get_contents()["channels"] == [A] * 3
    assert [s.code for s in served().inventory[0]] == ["A"] and spans(cli)[0] == ("2003", "2010")
    assert served("--as-of", before).epochs("XX.TEST..BHZ", 2005)
    cli("undo", number)
    assert spans(cli, "XX.TEST") == [("2000", None)]


@pytest.mark.sqlite_only
def test_an_epoch_of_no_length_can_be_retracted(cli, load):
    load(A=[channel(end=2005), channel(start=2005, end=2005), channel(start=2005)])
    cli("retract", A, "--start", "2005-01-01", "--end", "2005-01-01", *WHY)
    assert spans(cli) == [("2000", "2005"), ("2005", None)]


@pytest.mark.sqlite_only
@pytest.mark.parametrize("edit", [("retract", "XX.TEST", *WHY), ("rename", "XX.TEST", "XX.NEW")])
def test_the_past_of_a_restricted_station_stays_hidden(cli, client, before, edit):
    cli("station", "restrict", "XX.TEST")
    cli(*edit)
    for options in ({}, {"as_of": before}):
        listed = client.get("/api/v1/channels", params=options).json()["items"]
        assert {item["id"].split(".")[1] for item in listed} == {"A"}


def test_a_wrong_date_moves_with_all_that_begins_or_ends_then(cli, before, served):
    cli("redate", "XX.A", "--from", "2010-01-01", "--to", "2008-01-01", *WHY)
    cli("redate", "XX.A", "--from", "2000-01-01", "--to", "2002-01-01", *WHY)
    assert spans(cli) == [("2002", "2008"), ("2008", "2012"), ("2012", None)]
    assert served().gain(A, 2008) == pytest.approx(2 * 800 * 4e5)
    assert served().inventory[0][0].start_date.year == 2002
    assert "begins or ends" in cli.refused(
        "redate", "XX.A", "--from", "2010-01-01", "--to", "2011-01-01", *WHY
    )
    assert "would cancel" in cli.refused(
        "redate", A, "--from", "2002-01-01", "--to", "2013-01-01", *WHY
    )
    cli("station", "close", "XX.A", "--time", "2020-01-01")
    cli("redate", "XX.A", "--from", "2020-01-01", "--to", "open", *WHY)
    assert spans(cli)[-1] == ("2012", None)


def test_a_renamed_station_keeps_its_whole_history(cli, before, served):
    old = served().curve(A, 2013, [0.01, 1])
    assert "already exists" in cli.refused("rename", "XX.A", "XX.TEST")
    first = cli("rename", "XX.A", "YY.NEW")["change"]
    second = cli("rename", "YY.NEW.--", "YY.NEW.00")["change"]
    new = served()
    assert new.epochs(A, 2013) == [] and list(new.curve("YY.NEW.00.BHZ", 2013, [0.01, 1])) == list(
        old
    )
    assert [item["channel"] for item in cli("history", "YY.NEW")["calibrations"]] == [
        "YY.NEW.00.BHZ"
    ]
    assert cli("calibrations", "--as-of", before)["items"][0]["channel"] == A
    cli("undo", second)
    cli("undo", first)
    assert list(served().curve(A, 2013, [0.01, 1])) == list(old)


@pytest.mark.sqlite_only
def test_details_are_edited_and_the_rest_is_kept(
    cli, client, bearer, before, served, data, tmp_path
):
    cli(
        "station",
        "edit",
        "XX.A",
        "--site",
        "Ключи <b>",
        "--country",
        "Russia",
        "--description",
        "vault",
    )
    cli("network", "edit", "XX", "--description", "Synthetic", "--doi", "10.0/xx")
    body = {"town": "Klyuchi", "description": ""}
    assert client.post("/api/v1/stations/XX.A/edit", json=body, headers=bearer()).is_success
    [network] = served().inventory
    schema(data).assertValid(parse(tmp_path / "served.xml"))
    site = network[0].site
    assert (site.name, site.town, site.country, network[0].description) == (
        "Ключи <b>",
        "Klyuchi",
        "Russia",
        None,
    )
    assert (network.description, network.identifiers) == ("Synthetic", ["DOI:10.0/xx"])
    assert cli("network", "edit", "XX", "--doi", "10.0/xx")["change"] is None


def test_a_corrected_source_is_followed(cli, before, served, tmp_path):
    later = channel(stages=[sensor(1400), *logger()], start=2004)
    path = write(tmp_path / "right.xml", station("A", later, start=2004))
    assert "--on-overlap" in cli.refused("import", path)
    preview = cli("import", path, "--replace", "--dry-run")
    assert {(s["id"], *s["aspects"]) for s in preview["spans"]} == {
        (A, "removed"),
        (A, "response"),
        ("XX.A..BHN", "removed"),
    }
    result = cli("import", path, "--replace")
    assert "epoch_removed" in codes(result)
    new = served()
    assert spans(cli)[0] == ("2004", "2010") and spans(cli, "XX.A..BHN") == []
    assert [(s.code, s.start_date.year) for s in new.inventory[0]] == [("A", 2004), ("TEST", 2000)]
    assert [new.gain(A, year) / 4e5 for year in (2005, 2011)] == pytest.approx([1400, 1600])
    assert cli("import", path, "--replace")["change"] is None
    cli("export", "-o", "own.xml")
    assert cli("import", "own.xml", "--replace")["change"] is None
    cli("undo", result["change"])
    assert served().inventory.networks == served("--as-of", before).inventory.networks
