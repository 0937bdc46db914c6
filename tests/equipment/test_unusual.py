"""Named ports, late entries before a new rate, lost sources, and responses of unusual kinds."""

import obspy
import pytest

from tests.equipment.scenes import WHY, channel, codes, logger, sensor

pytestmark = pytest.mark.sqlite_only

A, B = "XX.A..BHZ", "XX.B..BHZ"
GONE = {"made": "L4C 2", "end": 2005}
TEXT = (
    "#Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|Azimuth|Dip|"
    "SensorDescription|Scale|ScaleFreq|ScaleUnits|SampleRate|StartTime|EndTime\n"
    "XX|A||BHZ|1|2|3|0|0|-90|T120|6e8|1|m/s|20|2000-01-01T00:00:00|\n"
)


def near(value):
    return pytest.approx(value, rel=2e-4)


def swap(pattern, year, role, model, serial, *more):
    unit = (f"--{role}", model, "--serial", serial)
    return ("swap", pattern, "--time", f"{year}-01-01", *unit, *more)


@pytest.fixture
def step(cli, tmp_path):
    def recorded(action, channels, year, **values):
        lines = [f"time = {year}-01-01T00:00:00Z", f"[[{action}]]", f"channels = {channels!r}"]
        lines += [f"{name} = {value!r}" for name, value in values.items()]
        (tmp_path / "visit.toml").write_text("\n".join(lines))
        return cli("visit", "visit.toml")

    return recorded


def test_a_named_port_keeps_its_inputs_apart_and_is_not_the_next_loggers(cli, load, served):
    def port(location, serial, recorder, gain):
        return [
            channel(
                f"BH{letter}",
                [sensor(), *logger(gain + 1e4 * index)],
                f"T120 {serial}",
                f"Q330 {recorder}",
                location=location,
            )
            for index, letter in enumerate("ZN")
        ]

    load(A=port("", 1, 1, 8e5), B=port("00", 2, 2, 4e5) + port("10", 3, 2, 16e5))
    cli(*swap("XX.B", 2005, "logger", "Q330", 3))
    cli(*swap("XX.A", 2006, "logger", "Q330", 2, "--port", 10))
    cli("datasheet", "XX.A..BHN", "--time", "2007-01-01", "--logger", "--sensitivity", 17e5)
    cli(*swap("XX.A", 2008, "logger", "Q330", 4))
    assert "response_assumed" not in codes(cli(*swap("XX.A", 2009, "logger", "Q330", 1)))
    new = served()
    gains = [new.gain(f"XX.A..BH{c}", year) / 1500 for year in range(2006, 2010) for c in "ZN"]
    assert gains == near([16e5, 16.1e5, 16e5, 17e5, 16e5, 17e5, 8e5, 8.1e5])


def test_swaps_entered_after_a_later_change_of_rate(cli, load, served, step):
    stages = [sensor(), *logger(filtered=True)]
    stages[0].stage_gain_frequency = stages[0].normalization_frequency = 1.0
    load(A=[channel(stages=stages)])
    step("rate", A, 2010, sample_rate_hz=1, band="L", sensitivity=4e5)
    cli(*swap("XX.A", 2005, "sensor", "T120", 12, "--sensitivity", 750))
    assert "sample_rate_mismatch" not in codes(cli(*swap("XX.A", 2006, "logger", "Q330", 2)))
    new = served()
    assert new.gain("XX.A..LHZ", 2011, 0.2) == near(750 * 4e5)
    assert len(new.at("XX.A..LHZ", 2011).response.response_stages) == 2
    assert new.at(A, 2007).response.instrument_sensitivity.frequency == 5


def test_a_reversal_does_not_hide_that_a_response_is_unknown(cli, load):
    load(A=[channel()])
    cli("amend", A, "--reverse-polarity", *WHY)
    assert "logger Centaur at 20 Hz is not known" in cli.refused(
        *swap(A, 2010, "logger", "Centaur", 5)
    )


@pytest.mark.parametrize(("model", "code"), [("L4C", "unknown"), ("T120", "assumed")])
def test_a_moved_sensor_that_loses_its_source_is_reported(cli, load, model, code):
    def at_b(serial):
        return [channel(stages=[sensor(200), *logger()], made=f"{model} {serial}", end=2005)]

    load(A=[channel(recorder="Q330 2")], B=at_b(2))
    cli(*swap(A, 2010, "sensor", model, 2))
    assert f"response_{code}" in codes(load("--dry-run", B=at_b(3)))
    assert f"response_{code}" in codes(cli("retract", "XX.B", *WHY))


def test_a_later_start_does_not_cancel_a_swap_unasked(cli, load):
    load(A=[channel()])
    cli(*swap(A, 2001, "sensor", "T120", 12))
    with pytest.raises(AssertionError, match="would cancel swap 2"):
        load("--replace", A=[channel(start=2002)])


def test_a_late_swap_names_the_later_one_that_it_leaves_unknown(cli, load):
    load(A=[channel()])
    cli(*swap(A, 2010, "sensor", "T120", 12))
    late = swap(A, 2005, "sensor", "SM3", 1)
    assert f"change 2 put it on {A} at 2010-01-01" in cli.refused(*late)


def test_factors_on_a_response_that_is_only_a_sensitivity(cli, served, step, tmp_path):
    (tmp_path / "in.txt").write_text(TEXT)
    cli("import", "in.txt")
    step("gain", A, 2005, role="logger", factor=2)
    step("gain", A, 2006, role="preamplifier", factor=5)
    cli("amend", A, "--start", "2007-01-01", "--gain-factor", 3, "--owner", "sensor", *WHY)
    assert "alone" in cli.refused(*swap(A, 2008, "sensor", "T120", 2, "--sensitivity", 700))
    assert "response_assumed" in codes(cli(*swap(A, 2008, "sensor", "T120", 2)))
    new = served()
    stated = [new.at(A, year).response.instrument_sensitivity.value for year in range(2004, 2009)]
    assert stated == near([6e8, 12e8, 60e8, 180e8, 60e8])


def test_a_polynomial_sensor_keeps_its_offset_and_takes_its_factors(cli, data, served, step):
    path = data / "metadata/stationxml/real/polynomial_response.xml"
    offset, slope = obspy.read_inventory(path)[0][0][0].response.instrument_polynomial.coefficients
    cli("import", path)
    step("gain", "NZ", 2022, role="logger", factor=2)
    cli("amend", "NZ", "--start", "2023-01-01", "--gain-factor", 3, "--owner", "sensor", *WHY)
    cli("amend", "NZ", "--start", "2024-01-01", "--reverse-polarity", *WHY)
    new = served()
    for year, factor in ((2022, 2), (2023, 6), (2024, -6)):
        response = new.at("NZ.CHIT.41.LTZ", year).response
        gauge, digitiser = response.response_stages
        assert response.instrument_polynomial.coefficients == near([offset, slope / factor])
        assert gauge.coefficients[1] / digitiser.stage_gain == near(slope / factor)


def test_a_polynomial_stage_with_a_gain_verifies(cli, data):
    cli("import", data / "metadata/resp/RESP.blockette_62")
    assert cli("verify")["ok"]


def test_a_stage_without_a_gain_takes_no_factor(cli, data):
    cli("import", data / "metadata/stationxml/real/UU.HRU.xml")
    factor = ("amend", "UU", "--gain-factor", 2, *WHY)
    for owner in ("sensor", "logger"):
        assert "no gain to correct" in cli.refused(*factor, "--owner", owner)


def test_a_stream_without_a_response_does_not_block_its_sensors_swap(cli, load, served, step):
    load(A=[channel(stages=[sensor(), *logger(filtered=True)])])
    added = step("rate", A, 2005, sample_rate_hz=1, band="L", keep_old="true")
    assert "response_unknown" in codes(added)
    cli(*swap("XX.A", 2010, "sensor", "T120", 12, "--sensitivity", 750))
    new = served()
    assert new.gain(A, 2011) == near(new.gain(A, 2001) / 2)


def test_a_surveyed_station_keeps_the_depths_of_its_swaps(cli, load, served):
    load(A=[channel()])
    cli(*swap(A, 2005, "sensor", "T120", 12, "--depth", 50))
    cli("amend", "XX.A", "--elevation", 13, *WHY)
    cli(*swap(A, 2010, "sensor", "T120", 13, "--depth", 20))
    new = served()
    assert [new.at(A, year).elevation for year in (2001, 2006, 2011)] == [13, -37, -7]


def test_a_moved_sensor_stays_reversed_under_a_new_data_sheet(cli, load, served):
    load(A=[channel(recorder="Q330 2")], B=[channel(stages=[sensor(-200), *logger()], **GONE)])
    cli("adopt", B, "--sign-owner", "instrument")
    cli(*swap(A, 2010, "sensor", "L4C", 2))
    sheet = ("--period", 120, "--damping", 0.7, "--sensitivity", 210)
    cli("datasheet", A, "--time", "2011-01-01", *sheet)
    cli(*swap(A, 2012, "sensor", "L4C", 3, *sheet))
    new = served()
    assert [new.gain(A, year) / 4e5 for year in (2010, 2011, 2012)] == near([-200, -210, 210])


def test_the_order_of_a_visits_steps_decides_nothing(cli, load, tmp_path):
    load(A=[channel()])
    rows = (f"gain,{A},2010-01-01,logger,{factor}" for factor in (4, 8))
    (tmp_path / "visit.csv").write_text("\n".join(("action,channels,time,role,factor", *rows)))
    assert "a different logger gain" in cli.refused("visit", "visit.csv")


@pytest.mark.sqlite_only
def test_a_bench_calibration_of_a_component_that_the_sensor_lacks_is_a_warning(cli, load):
    load(A=[channel(), channel("BHN")])
    cli("instrument", "remove", "XX.A", "--time", "2009-01-01")
    bench = ("instrument", "calibrate", 11, "--time", "2010-01-01", "--period", 100, "--component")
    warned = ["unknown_component" in codes(cli(*bench, name)) for name in "Z1NE"]
    assert warned == [False, False, False, True]
