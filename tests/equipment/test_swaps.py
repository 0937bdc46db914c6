"""Swaps, moves and data sheets on imported channels, each against the product of its parts."""

import obspy
import pytest

from tests.equipment.scenes import WHY, analogue, channel, codes, digital, fitted, logger, sensor
from tests.registry.building import at, station, write

pytestmark = pytest.mark.sqlite_only

A, B = "XX.A..BHZ", "XX.B..BHZ"
T120 = ("--sensor", "T120", "--serial")
SHEET = ("--period", 120, "--damping", 0.7, "--sensitivity", 800)


def near(value):
    """The synthetic sensors are flat at 5 Hz to better than this."""
    return pytest.approx(value, rel=1e-4)


def swap(pattern, year, *more):
    return ("swap", pattern, "--time", f"{year}-01-01", *more)


def amplified(**label):
    return [sensor(150), analogue(10, [-300], **label), *logger()]


def test_a_new_gain_keeps_the_loggers_filters(cli, load, served):
    load(A=[channel(stages=[sensor(), analogue(1, [-0.6], [0j]), *logger(filtered=True)])])
    cli("datasheet", A, "--time", "2010-01-01", "--logger", "--sensitivity", 8e5)
    cli(*swap("XX.A", 2012, "--logger", "Q330", "--serial", 2, "--sensitivity", 16e5))
    old, doubled, new = (served().curve(A, year, [0.02, 1, 8]) for year in (2005, 2011, 2013))
    assert doubled == near(2 * old) and new == near(4 * old)


@pytest.mark.parametrize(
    ("owners", "gain"),
    [
        (("--sensor-stages", 2), 1500 * 1e6),
        (("--sensor-stages", 1), 150 * 1e6),
        (("--sensor-stages", 1, "--preamplifier-stages", 1), 1500 * 1e6),
    ],
)
def test_a_stage_without_an_owner_is_neither_dropped_nor_kept_on_a_guess(
    cli, load, served, owners, gain
):
    load(A=[channel(stages=amplified())])
    other = swap("XX.A", 2010, "--logger", "Centaur", "--serial", 2, "--sensitivity", 1e6)
    assert "--sensor-stages" in cli.refused(*other)
    assert "--sensor-stages" in cli.refused(*swap(A, 2010, *T120, 12, *SHEET))
    assert "--sensor-stages" in cli.refused(
        "datasheet", A, "--time", "2010-01-01", "--logger", "--sensitivity", 1e6
    )
    cli(*other, *owners)
    assert [served().gain(A, year) for year in (2005, 2011)] == near([6e8, gain])


@pytest.mark.parametrize(("label", "gain"), [("datalogger input", 8000), ("T120 filter", 800)])
def test_a_stage_that_names_its_owner_needs_no_option(cli, load, served, label, gain):
    load(A=[channel(stages=amplified(description=label))])
    cli(*swap(A, 2010, "--sensor", "N", *SHEET))
    assert served().gain(A, 2011) == near(gain * 4e5)


def test_the_like_of_a_sensor_needs_no_division(cli, load, served):
    load(A=[channel(stages=amplified())])
    assert "response_assumed" in codes(cli(*swap(A, 2010, *T120, 12)))
    assert served().gain(A, 2011) == near(6e8)


def test_a_sensor_of_two_stages_moves_whole_and_a_second_count_alters_no_past(cli, load, served):
    load(A=[channel(stages=amplified())], B=[channel(made="L4 5", recorder="Q330 2")])
    cli("channel", "close", A, "--time", "2010-01-01")
    assert "metrology adopt XX.A..BHZ" in cli.refused(*swap(B, 2011, *T120, 11))
    cli(*swap(B, 2011, *T120, 11), "--sensor-stages", 2)
    assert served().curve(B, 2012, [1, 8]) == near(served().curve(A, 2005, [1, 8]))
    assert "metrology adopt" in cli.refused(*swap(A, 2008, *T120, 13, *SHEET), "--sensor-stages", 1)
    cli("adopt", A, "--sensor-stages", 1, "--preamplifier-stages", 1)
    assert served().gain(B, 2012) == near(6e7)


@pytest.mark.parametrize(("owner", "sign"), [("site", 1), ("instrument", -1)])
def test_a_reversed_cable_stays_behind(cli, load, served, owner, sign):
    load(A=[channel(stages=[sensor(-1400), *logger()])], B=[channel(made="T120 22", recorder=None)])
    cli("channel", "close", A, "--time", "2010-01-01")
    assert "--sign-owner" in cli.refused(*swap(B, 2011, *T120, 11))
    cli(*swap(B, 2011, *T120, 11), "--sign-owner", owner)
    assert [served().gain(A, 2005), served().gain(B, 2012)] == near([-5.6e8, sign * 5.6e8])


def two_ports(serial, gains, locations=("00", "10")):
    return [
        channel(
            stages=[sensor(), *logger(gain)],
            made=f"T120 {serial}{place}",
            recorder=f"Q330 {serial}",
            location=place,
        )
        for place, gain in zip(locations, gains, strict=False)
    ]


def test_a_moved_logger_gives_each_location_its_own_port(cli, load, served):
    load(A=two_ports(1, (16e5, 4e5)), B=two_ports(2, (1e6, 1e6)), C=two_ports(3, [1e6], ["20"]))
    cli("channel", "close", "XX.A", "--time", "2010-01-01")
    cli(*swap("XX.B", 2011, "--logger", "Q330", "--serial", 1))
    assert [served().gain(f"XX.B.{place}.BHZ", 2012) for place in ("00", "10")] == near([24e8, 6e8])
    cli("channel", "close", "XX.B", "--time", "2013-01-01")
    unlike = swap("XX.C", 2014, "--logger", "Q330", "--serial", 1)
    assert "--port 00 or --port 10" in cli.refused(*unlike)
    cli(*unlike, "--port", "10")
    assert served().gain("XX.C.20.BHZ", 2015) == near(6e8)


def test_a_sensor_keeps_each_components_gain_under_other_codes(cli, load, served):
    gains = {"Z": 1500, "N": 1600, "E": 1400}
    load(
        A=[channel(f"BH{letter}", [sensor(gain), *logger()]) for letter, gain in gains.items()],
        B=[channel(f"BH{letter}", made="T120 22", recorder=None) for letter in "Z12"],
    )
    cli("instrument", "remove", "XX.A", "--time", "2010-01-01", "--role", "sensor")
    cli(
        *swap("XX.B", 2011, "--sensor", "t 120", "--serial", "0011", "--azimuth", 300, "--depth", 4)
    )
    new = served()
    assert new.epochs(A, 2010) == []
    assert [new.gain(f"XX.B..BH{c}", 2012) / 4e5 for c in "Z12"] == near(list(gains.values()))
    places = [new.at(f"XX.B..BH{c}", 2012) for c in "Z12"]
    assert [(c.azimuth, c.dip, c.depth, c.elevation) for c in places] == [
        (0, -90, 4, 6),
        (300, 0, 4, 6),
        (30, 0, 4, 6),
    ]


def test_two_makers_may_share_a_model_and_a_serial(cli, load, served):
    other = channel(stages=[sensor(700), *logger()], made="Geotech T120 11", recorder=None)
    assert "serial_at_two_stations" not in codes(
        load(A=[channel(made="Güralp T120 11")], B=[other])
    )
    cli("channel", "close", "XX.*", "--time", "2010-01-01")
    opening = ("channel", "open", A, "--start", "2011-01-01", "--rate", 20, *T120, 11)
    assert "name the manufacturer" in cli.refused(*opening)
    cli(*swap(B, 2005, *T120, 12))
    assert "is on XX.A" in cli.refused(*swap(B, 2007, *T120, 11, "--manufacturer", "Guralp Ltd"))
    cli(*swap(B, 2007, *T120, 11, "--manufacturer", "GEOTECH"))
    assert served().gain(B, 2008) == near(700 * 4e5)


def test_a_pattern_names_one_instrument(cli, load, served):
    log = channel("LOG", made=None)
    log.response, log.sample_rate = None, 0
    mass = channel("VMZ", [analogue(2, units="m/s**2"), *logger()])
    load(A=[channel(), log, mass, channel("BNZ", made="EST 6", location="20")])
    assert "different sensors" in cli.refused(*swap("XX.A", 2010, *T120, 12, *SHEET))
    cli(*swap("XX.A.--", 2010, *T120, 12, *SHEET))
    cli(*swap("XX.A", 2012, "--logger", "Q330", "--serial", 2, "--sensitivity", 8e5))
    new = served()
    assert [new.gain(name, 2013) for name in (A, "XX.A.20.BNZ")] == near([6.4e8, 12e8])
    assert new.at("XX.A..VMZ", 2011).sensor.serial_number == "12"
    assert new.gain("XX.A..VMZ", 2011) == near(8e5)
    assert new.at("XX.A..LOG", 2013).data_logger.serial_number == "2"


def test_a_loan_can_be_entered_years_late(cli, load, served):
    later = channel(stages=[sensor(1200), *logger()], made="T120 22", recorder=None, start=2017)
    load(A=[channel()], B=[later])
    assert "is on XX.B" in cli.refused(*swap(A, 2015, *T120, 22))
    cli(*swap(A, 2016, *T120, 11))
    cli(*swap(A, 2015, *T120, 22))
    assert [served().gain(A, year) / 4e5 for year in (2014, 2015, 2016)] == near([1500, 1200, 1500])


def test_a_swap_that_states_no_gain_leaves_a_files_later_gain(cli, load, served):
    load(A=[channel(end=2012), channel(stages=[sensor(), *logger(8e6)], start=2012)])
    cli(*swap("XX.A", 2010, "--logger", "Q330", "--serial", 2))
    new = served()
    assert [new.gain(A, year) for year in (2011, 2013)] == near([6e8, 12e9])
    assert new.at(A, 2013).data_logger.serial_number == "2"


def test_rows_at_an_imported_epochs_start_take_its_response(cli, load, served, tmp_path):
    blank = {"made": None, "recorder": None}
    new = channel(stages=[sensor(250, 1.5), *logger(1e6)], start=2010, **blank)
    load(A=[channel(end=2010, **blank), new])
    rows = (
        f"id,time,role,model,serial\n{A},2010-01-01,logger,Q330,2\n{A},2010-01-01,sensor,SM3,217\n"
    )
    (tmp_path / "r.csv").write_text(rows)
    cli("import", "r.csv")
    assert served().at(A, 2011).sensor.serial_number == "217"
    assert (served().gain(A, 2011), served().pendulum(A, 2011)[0]) == near((2.5e8, 1.5))


def test_a_sensor_that_goes_on_at_another_rate_keeps_all_that_is_known(cli, database, load, served):
    load(A=[channel("BHN", [sensor(1400), *logger()], azimuth=17, depth=90, elevation=-80)])
    cli("approve", fitted(database, "XX.A..BHN", at(2003), 100))
    cli("amend", "XX.A..BHN", "--reverse-polarity", *WHY)
    cli("channel", "close", "XX.A", "--time", "2010-01-01")
    cli("channel", "open", "XX.A..HHN", "--start", "2010-01-01", "--rate", 100, *T120, 11)
    new = served().at("XX.A..HHN", 2011)
    assert (new.azimuth, new.depth, new.elevation) == (17, 90, -80)
    assert new.response.response_stages[-1].decimation_input_sample_rate == 100
    assert (served().gain("XX.A..HHN", 2011), served().pendulum("XX.A..HHN", 2011)[0]) == near(
        (-5.6e8, 100)
    )


def test_a_file_replaces_what_was_said_at_the_opening(cli, load, served):
    load(A=[channel("BHN")])
    cli(
        "channel",
        "open",
        A,
        "--start",
        "2005-01-01",
        "--rate",
        20,
        *T120,
        7,
        *SHEET,
        "--logger-sensitivity",
        1e6,
    )
    assert served().gain(A, 2006) == near(8e8)
    load(A=[channel(start=2005, made="T120 7")])
    assert served().gain(A, 2006) == near(6e8)


def test_a_serial_at_two_stations_is_reported_and_shares_nothing(cli, database, load, served):
    load(A=[channel(recorder=None)])
    assert "serial_at_two_stations" in codes(load(B=[channel(recorder=None)]))
    cli("approve", fitted(database, A, at(2005), 100))
    assert [served().pendulum(name, 2006)[0] for name in (A, B)] == near([100, 120])


def test_a_response_file_for_another_logger_brings_its_filters(cli, load, served, tmp_path):
    load(A=[channel(stages=[sensor(), *logger(filtered=True)])])
    bare = cli(*swap("XX.A", 2010, "--logger", "Centaur", "--serial", 5, "--sensitivity", 1e6))
    assert "filters_unknown" in codes(bare)
    write(tmp_path / "l.xml", station("L", channel(stages=[digital(2e5, 20.0, (0.6, 0.4))])))
    cli(*swap("XX.A", 2012, "--logger", "Taurus", "--serial", 6, "--response", "l.xml"))
    given = obspy.read_inventory("l.xml")[0][0][0].response
    expected = 1500 * given.get_evalresp_response_for_frequencies([5.0], "DEF")
    assert served().gain(A, 2013) == near(abs(expected[0]))
