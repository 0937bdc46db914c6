"""Edits among instruments that change their setting, and files that say only part."""

import obspy
import pytest

from metrology.response.measurement import Measurement
from tests.registry.building import (
    at,
    channel,
    period_measured,
    period_of,
    proposed,
    station,
    write,
)

Z = "XX.ONE..BHZ"
WHY = ("--reason", "a test")


def sheet(sensitivity):
    return ("--period", 120, "--damping", 0.7, "--sensitivity", sensitivity, "--frequency", 1)


@pytest.fixture
def load(cli, tmp_path):
    return lambda *channels: cli("import", write(tmp_path / "a.xml", station("ONE", *channels)))


def served(cli, year, channel_id=Z):
    return cli("response", channel_id, "--time", f"{year}-01-01")


def gains(cli, *years):
    """The sensor's share of the sensitivity."""
    return pytest.approx([served(cli, year)["sensitivity"] / 4e5 for year in years], rel=1e-5)


def test_a_later_declared_setting_outranks_earlier_edits(cli, database, load):
    load(channel(end=2010), channel(start=2010, gain=20_000, period_s=1.0))
    cli("datasheet", Z, "--time", "2000-01-01", *sheet(1490))
    cli("approve", proposed(database, Z, at(2005), period_measured(110)))
    assert gains(cli, 2001, 2006, 2011) == [1490, 1490, 20_000]
    assert [period_of(served(cli, year)) for year in (2006, 2011)] == pytest.approx([110, 1])


@pytest.mark.parametrize("serial", ["A", "unknown"])
def test_a_data_sheet_outdates_a_level_but_not_a_polarity(cli, database, load, serial):
    load(channel(serial=serial))
    level = Measurement("channel", 1.0, amplitude=4e8, polarity=-1)
    cli("approve", proposed(database, Z, at(2005), level))
    cli("datasheet", Z, "--time", "2008-01-01", *sheet(1490))
    assert gains(cli, 2001, 2006, 2009) == [1500, -1000, -1490]


@pytest.mark.parametrize(("owner", "sign"), [("site", -1), ("instrument", 1)])
def test_a_declared_reversal_outlives_its_sensor_only_if_it_is_the_sites(cli, load, owner, sign):
    load(channel(gain=-1500))
    cli("datasheet", Z, "--time", "2003-01-01", *sheet(1490))
    assert gains(cli, 2004) == [-1490]
    swap = ("swap", Z, "--time", "2005-01-01", "--sensor", "N", "--serial", "B", *sheet(800))
    assert "--sign-owner" in cli.refused(*swap)
    cli(*swap, "--sign-owner", owner)
    assert gains(cli, 2001, 2004, 2009) == [-1500, -1490, sign * 800]


def test_the_count_of_sensor_stages_is_remembered(cli, load):
    two = channel()
    stages = two.response.response_stages
    stages.insert(1, obspy.core.inventory.ResponseStage(2, 10.0, 1.0, "V", "V"))
    stages[2].stage_sequence_number = 3
    load(two)
    cli("swap", Z, "--time", "2005-01-01", "--sensor", "N", *sheet(800), "--sensor-stages", 2)
    cli("swap", Z, "--time", "2008-01-01", "--sensor", "N", *sheet(900))
    assert gains(cli, 2006, 2009) == [800, 900]


def test_a_swap_does_not_change_the_quantity_unasked(cli, load):
    pressure = channel("BDF", serial="P")
    pressure.response.response_stages[0].input_units = "Pa"
    load(channel(), pressure)
    assert "XX.ONE..BDF measures Pa" in cli.refused(
        "swap", "XX.ONE..BDF", "--time", "2005-01-01", "--sensor", "N", *sheet(800)
    )


def test_a_sensitivity_given_outright_is_the_one_served(cli, data):
    cli("import", data / "metadata/stationxml/kz/KZ.MKAR.xml")
    cli("amend", "KZ.MKAR", "--sensitivity", 1e9, *WHY)
    assert cli("channel", "list")["items"][0]["sensitivity"] == pytest.approx(1e9)


def test_a_new_resp_epoch_is_not_taken_for_the_old_sensor(cli, database, load, tmp_path):
    later = station("ONE", channel(end=2010), channel(start=2010, period_s=1.0, gain=200))
    cli("import", write(tmp_path / "later.xml", later), "--db", "other.db")
    cli("export", "--format", "resp", "-o", "later.resp", "--db", "other.db")
    load(channel())
    cli("approve", proposed(database, Z, at(2005), period_measured(110)))
    cli("import", "later.resp")
    old, new = served(cli, 2006), served(cli, 2011)
    assert (period_of(old), period_of(new)) == pytest.approx((110, 1))
    assert (old["sensor"]["serial"], new["sensor"]["serial"], new["latitude"]) == ("A", None, 50)


def test_borrowed_coordinates_follow_a_station_that_moved(cli, load, tmp_path):
    cli("import", write(tmp_path / "b.xml", station("ONE", channel())), "--db", "other.db")
    cli("export", "--format", "resp", "-o", "a.resp", "--db", "other.db")
    moved = (station("ONE", end=2012), station("ONE", start=2012, place=(51, 150)))
    cli("import", "a.resp", write(tmp_path / "b.xml", *moved))
    assert [served(cli, year)["latitude"] for year in (2011, 2013)] == [50, 51]


def test_an_old_export_does_not_bring_back_a_withdrawn_calibration(cli, database, load):
    load(channel())
    cli("approve", proposed(database, Z, at(2005), period_measured(110)))
    cli("export", "-o", "old.xml")
    cli("withdraw", 1)
    assert cli("import", "old.xml")["change"] is None


def test_a_withdrawal_says_when_a_file_repeats_the_poles(cli, database, load):
    load(channel())
    cli("approve", proposed(database, Z, at(2005), period_measured(110)))
    cli("export", "-o", "old.xml")
    obspy.read_inventory("old.xml").write("old.xml", "STATIONXML")
    cli("import", "old.xml")
    assert [finding["code"] for finding in cli("withdraw", 1)["findings"]] == ["still_in_force"]


def test_either_of_two_gain_factors_can_be_undone(cli, load):
    load(channel())
    first = cli("amend", Z, "--gain-factor", 10, *WHY)["change"]
    second = cli("amend", Z, "--start", "2005-01-01", "--gain-factor", 2, *WHY)["change"]
    cli("undo", first)
    assert gains(cli, 2001, 2006) == [1500, 3000]
    undone = cli("undo", second)["change"]
    cli("undo", undone)
    assert "already been undone" in cli.refused("undo", undone)


def test_an_import_never_lifts_a_restriction(cli, client, load, tmp_path):
    load(channel())
    cli("station", "restrict", "XX.ONE")
    cli("import", write(tmp_path / "b.xml", station("ONE", channel(gain=750), description="new")))
    assert client.get("/fdsnws/station/1/query").status_code == 204
