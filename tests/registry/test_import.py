import obspy
import pytest

from metrology.core.time import format_time, now
from tests.registry.building import (
    at,
    channel,
    contents,
    period_measured,
    period_of,
    proposed,
    station,
    write,
)

Z = "XX.ONE..BHZ"
NEW = (
    "--sensor",
    "N",
    "--serial",
    "B",
    "--period",
    30,
    "--damping",
    0.7,
    "--sensitivity",
    800,
    "--frequency",
    1,
)


@pytest.fixture
def one(tmp_path):
    """Writes a file with those channels at station ONE."""
    return lambda *channels, name="a.xml": write(tmp_path / name, station("ONE", *channels))


def counts(result):
    return result["added"], result["changed"], result["unchanged"]


def spans(cli):
    return [
        (e["start"] and e["start"][:4], e["end"] and e["end"][:4])
        for e in cli("history", Z)["epochs"]
    ]


def codes(result):
    return {finding["code"] for finding in result["findings"]}


def test_the_same_file_twice_changes_nothing(cli, database, one):
    path = one(channel(end=2005), channel(start=2005, serial="B"))
    assert counts(cli("import", path)) == (2, 0, 0)
    before = contents(database)
    assert counts(cli("import", path)) == (0, 0, 2)
    assert contents(database) == before
    assert len(before["stage"]) == 2


def test_a_changed_file_is_a_correction(cli, one):
    cli("import", one(channel()))
    before = format_time(now())
    path = one(channel(end=2005, gain=750), channel(start=2005, serial="B"))
    preview = cli("import", path, "--dry-run")
    assert (counts(preview), spans(cli)) == ((1, 1, 0), [("2000", None)])
    assert preview["epochs"][0]["differences"] == ["span", "response"]
    assert counts(cli("import", path)) == (1, 1, 0)
    assert cli("response", Z, "--time", "2001-01-01")["sensitivity"] == 3e8
    assert cli("response", Z, "--time", "2001-01-01", "--as-of", before)["sensitivity"] == 6e8


def test_a_dry_run_creates_no_database(cli, database, one):
    assert counts(cli("import", one(channel()), "--dry-run")) == (1, 0, 0)
    assert not database.exists


def test_overlaps_are_refused_naming_both_unless_trimmed(cli, database, one):
    cli("import", one(channel("BHN")))
    before = contents(database)
    good, bad = one(channel("BHE"), name="good.xml"), one(channel(), channel(start=2005))
    message = cli.refused("import", good, bad)
    assert all(part in message for part in (Z, "2000-01-01", "2005-01-01", "--on-overlap trim"))
    assert contents(database) == before
    assert "overlap_trimmed" in codes(cli("import", bad, "--on-overlap", "trim"))
    assert spans(cli) == [("2000", "2005"), ("2005", None)]
    assert cli("import", bad, "--on-overlap", "trim")["change"] is None


def test_a_trimmed_stored_epoch_keeps_the_rest(cli, one):
    cli("import", one(channel()))
    inside = one(channel(start=2003, end=2004, serial="B"))
    assert "in the database" in cli.refused("import", inside)
    cli("import", inside, "--on-overlap", "trim")
    assert spans(cli) == [("2000", "2003"), ("2003", "2004"), ("2004", None)]


def test_two_files_of_one_import_must_agree(cli, one):
    message = cli.refused("import", one(channel()), one(channel(gain=750), name="b.xml"))
    assert "a.xml" in message
    assert "b.xml" in message


def test_odd_dates_are_stored_as_they_came(cli, one):
    result = cli(
        "import",
        one(
            channel(start=None, end=1970),
            channel(start=1970, end=1970),
            channel(start=1970, end=2599),
        ),
    )
    assert result["added"] == 3
    assert spans(cli) == [(None, "1970"), ("1970", "1970"), ("1970", None)]
    assert cli("response", Z, "--time", "1900-01-01")["start"] is None
    assert cli("response", Z, "--time", "1970-01-01")["end"] is None


def test_a_changed_file_leaves_calibrations_and_swaps_in_force(cli, database, one):
    cli("import", one(channel()))
    cli("approve", proposed(database, Z, at(2003), period_measured(100)))
    cli("swap", Z, "--time", "2006-01-01", *NEW)
    assert "still_in_force" in codes(cli("import", one(channel(logger_gain=2e5))))
    calibrated, swapped = (cli("response", Z, "--time", f"{year}-01-01") for year in (2004, 2007))
    assert (period_of(calibrated), calibrated["sensitivity"]) == pytest.approx((100, 3e8), rel=1e-5)
    assert (period_of(swapped), swapped["sensitivity"]) == pytest.approx((30, 1.6e8))


def test_a_file_that_would_cancel_a_calibration_is_refused(cli, database, one):
    cli("import", one(channel()))
    cli("approve", proposed(database, Z, at(2003), period_measured(100)))
    assert "calibration 1" in cli.refused("import", one(channel(end=2002)))
    assert "calibration_moved" in codes(cli("import", one(channel(serial="corrected"))))
    assert period_of(cli("response", Z, "--time", "2004-01-01")) == pytest.approx(100)


def test_a_file_that_cuts_a_calibration_short_says_so(cli, database, one):
    cli("import", one(channel()))
    cli("approve", proposed(database, Z, at(2003), period_measured(100)))
    result = cli("import", one(channel(end=2005), channel(start=2005, serial="B")))
    assert "no_longer_in_force" in codes(result)


def test_an_export_comes_back_without_baking_in_calibrations(cli, database, one):
    cli("import", one(channel()))
    cli("approve", proposed(database, Z, at(2003), period_measured(100)))
    cli("export", "-o", "out.xml")
    assert counts(cli("import", "out.xml")) == (0, 0, 2)
    edited = obspy.read_inventory("out.xml")
    edited[0][0][0].depth = 5
    edited.write("out.xml", "STATIONXML")
    cli("import", "out.xml")
    assert spans(cli) == [("2000", "2003"), ("2003", None)]
    assert cli("response", Z, "--time", "2001-01-01")["depth_m"] == 5


def test_the_old_file_does_not_reopen_a_closed_station(cli, one):
    path = one(channel())
    cli("import", path)
    cli("station", "close", "XX.ONE", "--time", "2010-01-01")
    assert cli("import", path)["change"] is None
    assert "edit_replaced" in codes(cli("import", one(channel(gain=750))))


def test_a_file_without_stages_never_replaces_them(cli, one):
    path = one(channel())
    cli("import", path)
    obspy.read_inventory(path).write("a.txt", "STATIONTXT", level="channel")
    cli("import", "a.txt")
    answer = cli("response", Z, "--time", "2001-01-01")
    assert (len(answer["stages"]), answer["sensor"]["serial"]) == (2, "A")


@pytest.mark.parametrize("resp_first", [True, False])
def test_resp_never_replaces_known_coordinates(cli, data, resp_first):
    files = [data / "health/meta/RESP.IU.ANMO.00.LHZ", data / "health/meta/IUANMO.xml"]
    for path in files if resp_first else files[::-1]:
        cli("import", path, "--on-overlap", "trim")
    for time in ("2010-01-01", "2014-07-12"):
        assert cli("response", "IU.ANMO.00.LHZ", "--time", time)["latitude"] == pytest.approx(
            34.946, abs=1e-3
        )


def test_unknown_coordinates_are_never_served_as_real(cli, data, tmp_path):
    assert "unknown_coordinates" in codes(cli("import", data / "metadata/resp/RESP.NZ.CRLZ.10.HHZ"))
    answer = cli("response", "NZ.CRLZ.10.HHZ", "--time", "2010-01-01")
    assert answer["latitude"] is None
    assert "unknown_coordinates" in codes(answer) & codes(cli("export", "-o", "out.xml"))
    assert "Not known" in obspy.read_inventory("out.xml")[0][0][0].comments[0].value
    assert cli("import", "out.xml")["change"] is None


def test_bad_requests_get_one_line_and_change_nothing(cli, database, data, one):
    assert "no database" in cli.refused("response", Z, "--time", "2001-01-01")
    cli("import", one(channel()))
    before = contents(database)
    assert "step_out.mseed" in cli.refused("import", data / "calibration/ccm/step_out.mseed")
    assert "No such file" in cli.refused("import", "absent.xml")
    assert "XX.TWO..BHZ" in cli.refused("response", "XX.TWO..BHZ", "--time", "2001-01-01")
    assert "nearest runs from 2000" in cli.refused("response", Z, "--time", "1999-01-01")
    assert "not a time" in cli.refused("response", Z, "--time", "yesterday")
    assert "nothing matches" in cli.refused("export", "--channel", "YY", "-o", "out.xml")
    assert "cannot write" in cli.refused("export", "-o", "absent/out.xml")
    assert contents(database) == before
