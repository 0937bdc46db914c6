"""What approval does to the served epochs."""

import numpy as np
import obspy
import pytest

from metrology.core.time import format_time, now
from metrology.response.measurement import Measurement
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
NEW = ("--sensor", "N", "--period", 30, "--damping", 0.7, "--sensitivity", 800)


@pytest.fixture(autouse=True)
def network(cli, tmp_path):
    one = station("ONE", channel("BHZ"), channel("BHN"), channel("LHZ"))
    two = station("TWO", channel("BHZ", serial="unknown"), channel("BHN", serial="unknown"))
    three = station("THREE", channel("BHZ", serial="unknown"))
    cli("import", write(tmp_path / "a.xml", one, two, three))


def served(cli, channel_id, time, *more):
    return cli("response", channel_id, "--time", time, *more)


def test_only_approval_changes_what_is_served(cli, database):
    number = proposed(database, Z, at(2005), period_measured(100))
    before = format_time(now())
    assert period_of(served(cli, Z, "2006-01-01")) == pytest.approx(120)
    cli("approve", number)
    assert period_of(served(cli, Z, "2005-01-01")) == pytest.approx(100)
    assert period_of(served(cli, Z, "2004-12-31T23:59:59.999999")) == pytest.approx(120)
    assert period_of(served(cli, Z, "2006-01-01", "--as-of", before)) == pytest.approx(120)
    cli("withdraw", number)
    assert served(cli, Z, "2006-01-01") == served(cli, Z, "2006-01-01", "--as-of", before)


def test_a_calibration_reaches_its_own_component_at_every_rate(cli, database):
    cli("approve", proposed(database, Z, at(2005), period_measured(100)))
    assert period_of(served(cli, "XX.ONE..LHZ", "2006-01-01")) == pytest.approx(100)
    assert period_of(served(cli, "XX.ONE..BHN", "2006-01-01")) == pytest.approx(120)


def test_placeholder_serials_do_not_merge_instruments(cli, database):
    result = cli("approve", proposed(database, "XX.TWO..BHZ", at(2005), period_measured(100)))
    assert result["channels"] == ["XX.TWO..BHZ"]
    assert "no channel or serial" in cli.refused("history", "unknown")
    cli("swap", "XX.TWO", "--time", "2007-01-01", *NEW)
    assert period_of(served(cli, "XX.TWO..BHZ", "2008-01-01")) == pytest.approx(30)


def test_the_sensor_takes_its_calibration_along_and_the_electronics_stay(cli, database):
    gain = Measurement("electronics", 1.0, amplitude=2e5)
    cli("approve", proposed(database, Z, at(2005), period_measured(100), gain))
    cli("swap", "XX.ONE", "--time", "2007-01-01", "--serial", "B", *NEW)
    cli("swap", "XX.TWO", "--time", "2008-01-01", "--sensor", "M", "--serial", "A")
    moved, left = (served(cli, f"XX.{code}..BHZ", "2009-01-01") for code in ("TWO", "ONE"))
    assert (period_of(moved), moved["stages"][1]["gain"]) == pytest.approx((100, 4e5))
    assert (period_of(left), left["stages"][1]["gain"]) == pytest.approx((30, 2e5))
    assert period_of(served(cli, "XX.TWO..BHN", "2009-01-01")) == pytest.approx(120)
    places = [stay["channel"] for stay in cli("history", "A")["installations"]]
    assert places == ["XX.ONE..BHN", Z, "XX.ONE..LHZ", "XX.TWO..BHN", "XX.TWO..BHZ"]


def test_a_late_gain_shows_through_a_later_calibration_of_shape(cli, database):
    cli("approve", proposed(database, Z, at(2008), period_measured(100)))
    cli("approve", proposed(database, Z, at(2005), Measurement("channel", 1.0, amplitude=5e8)))
    late = served(cli, Z, "2009-01-01")
    assert (period_of(late), late["sensitivity"]) == pytest.approx((100, 5e8), rel=1e-5)


def test_the_derived_response_is_consistent_for_evalresp(cli, database):
    cli("approve", proposed(database, Z, at(2005), period_measured(1.5)))
    cli("export", "-o", "out.xml")
    response = obspy.read_inventory("out.xml").get_response(Z, obspy.UTCDateTime(2006, 1, 1))
    stated, stage = response.instrument_sensitivity, response.response_stages[0]
    [evaluated] = response.get_evalresp_response_for_frequencies([stated.frequency], "VEL")
    assert abs(evaluated) == pytest.approx(stated.value, rel=1e-9)
    s = 2j * np.pi * stage.normalization_frequency
    shape = stage.normalization_factor * s**2 / np.prod([s - complex(p) for p in stage.poles])
    assert abs(shape) == pytest.approx(1)


def test_a_confirmation_opens_no_epoch(cli, database):
    confirming = ("approve", proposed(database, Z, at(2005), period_measured(100)), "--confirm")
    assert "does not show the channel in tolerance" in cli.refused(*confirming)
    result = cli(*confirming, "--override", "--reason", "a loose shunt")
    assert (result["calibrations"][0]["status"], result["channels"]) == ("confirmed", [])
    assert len(cli("history", Z)["epochs"]) == 1


def test_a_stated_start(cli, database):
    cli(
        "approve",
        proposed(database, Z, at(2005), period_measured(100)),
        "--valid-from",
        "2003-01-01",
    )
    assert served(cli, Z, "2004-01-01")["start"] == "2003-01-01T00:00:00Z"


def test_refusals_change_nothing(cli, database, monkeypatch):
    good = proposed(database, Z, at(2005), period_measured(100))
    bad = proposed(database, Z, at(2006), period_measured(90), quality="bad")
    before = contents(database)
    assert "--override" in cli.refused("approve", good, bad)
    assert "is proposed" in cli.refused("withdraw", good)
    assert "no calibration 99" in cli.refused("reject", 99)
    assert "error" in cli.refused("reject", 10**30)
    monkeypatch.setenv("METROLOGY_SECOND_APPROVER", "true")
    assert "someone else" in cli.refused("approve", good, "--author", "Engineer")
    assert contents(database) == before
    cli("approve", bad, "--override", "--author", "chief")
    cli("reject", good)
    assert "is rejected" in cli.refused("approve", good, "--author", "chief")


def test_a_swap_recorded_late_hands_its_calibrations_to_the_right_sensor(cli, database):
    approved = proposed(database, Z, at(2005), period_measured(31))
    waiting = proposed(database, Z, at(2006), period_measured(32))
    cli("approve", approved)
    result = cli("swap", "XX.ONE", "--time", "2003-01-01", "--serial", "B", *NEW)
    assert "calibration_moved" in [finding["code"] for finding in result["findings"]]
    cli("approve", waiting)
    cli("swap", "XX.TWO", "--time", "2004-01-01", "--sensor", "M", "--serial", "A")
    places = ((Z, 2004), (Z, 2005), (Z, 2007), ("XX.TWO..BHZ", 2007))
    periods = [period_of(served(cli, name, f"{year}-06-01")) for name, year in places]
    assert periods == pytest.approx([30, 31, 32, 120])
    assert [len(cli("history", serial)["calibrations"]) for serial in "AB"] == [0, 2]


def test_the_same_fit_is_stored_once_until_the_nominal_response_changes(cli, database, tmp_path):
    def fit():
        return proposed(database, Z, at(2005), period_measured(100))

    cli("approve", fit())
    assert fit() == 1
    cli("import", write(tmp_path / "b.xml", station("ONE", channel(period_s=60))))
    assert fit() == 2
