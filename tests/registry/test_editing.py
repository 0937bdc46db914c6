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
from tests.stationxml.comparing import parse, schema

Z = "XX.ONE..BHZ"
SHEET = ("--period", 30, "--damping", 0.7, "--sensitivity", 800, "--frequency", 1)
NEW = ("--sensor", "N", "--serial", "B", *SHEET)
WHY = ("--reason", "a test")


@pytest.fixture(autouse=True)
def network(cli, tmp_path):
    one = station("ONE", *(channel(f"BH{component}") for component in "ZNE"))
    cli("import", write(tmp_path / "a.xml", one, station("TWO", channel(serial="T"))))


def served(cli, year, channel_id=Z):
    return cli("response", channel_id, "--time", f"{year}-01-01")


def exported(cli):
    cli("export", "-o", "out.xml")
    return obspy.read_inventory("out.xml")


def test_a_station_from_nothing(cli, data, tmp_path):
    place = ("--latitude", 53.1, "--longitude", 158.6, "--elevation", 120)
    cli("station", "open", "YY.NEW", "--start", "2020-01-01", *place, "--site", "Ключи <b>")
    ids = [f"YY.NEW.00.HH{component}" for component in "ZNE"]
    cli(
        "channel",
        "open",
        *ids,
        "--start",
        "2020-01-01",
        "--rate",
        100,
        *NEW,
        "--logger-sensitivity",
        1e6,
    )
    [new] = exported(cli).select(network="YY")[0]
    schema(data).assertValid(parse(tmp_path / "out.xml"))
    assert new.site.name == "Ключи <b>"
    assert [(c.code, c.azimuth, c.dip) for c in new] == [
        ("HHE", 90, 0),
        ("HHN", 0, 0),
        ("HHZ", 0, -90),
    ]
    [level] = new[0].response.get_evalresp_response_for_frequencies([5.0], "VEL")
    assert abs(level) == pytest.approx(8e8, rel=1e-3)
    assert cli("check", "--channel", "YY", "--strict")
    cli("station", "close", "YY.NEW", "--time", "2021-01-01")
    [new] = exported(cli).select(network="YY")[0]
    assert [node.end_date.year for node in (new, *new)] == [2021] * 4


def test_half_a_response_waits_for_the_other(cli):
    channel_id = "XX.ONE..HHZ"
    result = cli("channel", "open", channel_id, "--start", "2020-01-01", "--rate", 100, *NEW)
    assert "response_unknown" in [finding["code"] for finding in result["findings"]]
    assert "has no response" in cli.refused("response", channel_id, "--time", "2021-01-01")
    cli("datasheet", channel_id, "--time", "2020-01-01", "--logger", "--sensitivity", 1e6)
    assert served(cli, 2021, channel_id)["sensitivity"] == pytest.approx(8e8)


def test_a_swap_takes_three_components_and_keeps_the_logger(cli, data):
    file = data / "metadata/resp/RESP.XX.NS085..BHZ.STS2_gen3.120.1500"
    result = cli(
        "swap",
        "XX.ONE..BH?",
        "--time",
        "2010-01-01",
        "--sensor",
        "STS-2",
        "--serial",
        "7",
        "--response",
        file,
    )
    assert len(result["channels"]) == 3
    inventory, instant = exported(cli), obspy.UTCDateTime(2010, 1, 1)
    own = inventory.get_response(Z, instant + 1).get_evalresp_response_for_frequencies(
        [0.01, 1], "VEL"
    )
    given = obspy.read_inventory(file)[0][0][0].response
    expected = given.get_evalresp_response_for_frequencies([0.01, 1], "VEL", end_stage=1) * 4e5
    # The file's A0 is rounded to six digits; the served one is recomputed.
    assert own == pytest.approx(expected, rel=1e-3)
    assert served(cli, 2010)["sensor"]["serial"] == "7"


def test_a_logger_swap_keeps_the_sensor_and_its_calibration(cli, database):
    cli("approve", proposed(database, Z, at(2003), period_measured(100)))
    cli(
        "swap",
        "XX.ONE",
        "--time",
        "2010-01-01",
        "--logger",
        "L",
        "--serial",
        "1",
        "--sensitivity",
        1e6,
    )
    answer = served(cli, 2011)
    assert (period_of(answer), answer["sensitivity"]) == pytest.approx((100, 1.5e9), rel=1e-5)
    assert (answer["sensor"]["serial"], answer["logger"]["serial"]) == ("A", "1")


def test_a_swap_of_one_component_points_at_the_others(cli):
    findings = cli("swap", Z, "--time", "2010-01-01", *NEW)["findings"]
    left = [item["channel"] for item in findings if item["code"] == "instrument_left_behind"]
    assert left == ["XX.ONE..BHE", "XX.ONE..BHN"]


def test_a_reopened_channel_owes_nothing_to_earlier_edits(cli):
    cli("swap", "XX.ONE", "--time", "2005-01-01", *NEW)
    cli("amend", Z, "--dip", -80, "--reverse-polarity", *WHY)
    cli("channel", "close", Z, "--time", "2010-01-01")
    again = ("--sensor", "M", "--serial", "A", *SHEET, "--logger-sensitivity", 1e6)
    cli("channel", "open", Z, "--start", "2011-01-01", "--rate", 20, *again)
    answer = served(cli, 2012)
    assert (answer["sensor"]["serial"], answer["dip_deg"], answer["applied"]) == ("A", -90, [])


def test_a_reversed_cable_and_the_data_to_reprocess(cli):
    before = format_time(now())
    span = ("--start", "2003-01-01", "--end", "2005-01-01")
    cli("amend", Z, *span, "--reverse-polarity", "--gain-factor", 1.15, *WHY)
    inventory = exported(cli)
    wrong, right = (
        inventory.get_response(
            Z, obspy.UTCDateTime(year, 6, 1)
        ).get_evalresp_response_for_frequencies([0.1], "VEL")
        for year in (2002, 2004)
    )
    assert right / wrong == pytest.approx(-1.15)
    [found] = cli("changes", "--since", before)["spans"]
    assert (found["id"], found["start"][:4], found["end"][:4]) == (Z, "2003", "2005")
    assert (found["aspects"], found["reprocess"]) == (["response", "polarity"], True)
    assert found["amplitude_ratio"] == pytest.approx(1.15)


def test_a_file_with_the_same_fix_does_not_double_it(cli, tmp_path):
    cli("amend", "XX.TWO", "--gain-factor", 2, "--reverse-polarity", *WHY)
    cli("import", write(tmp_path / "b.xml", station("TWO", channel(serial="T", gain=-3000))))
    assert served(cli, 2001, "XX.TWO..BHZ")["sensitivity"] == pytest.approx(-1.2e9)


@pytest.mark.parametrize(
    ("owner", "stays", "travels"),
    [((), 2, 1), (("--owner", "sensor"), 1, 2)],
    ids=["site", "sensor"],
)
def test_a_gain_correction_stays_with_its_owner(cli, owner, stays, travels):
    cli("amend", Z, "--gain-factor", 2, *owner, *WHY)
    result = cli("swap", "XX.ONE", "--time", "2010-01-01", *NEW)
    assert ("still_in_force" in [finding["code"] for finding in result["findings"]]) == (not owner)
    cli("swap", "XX.TWO", "--time", "2010-06-01", "--sensor", "M", "--serial", "A")
    found = [
        served(cli, *place)["sensitivity"] for place in ((2009,), (2011,), (2011, "XX.TWO..BHZ"))
    ]
    assert found == pytest.approx([1.2e9, 3.2e8 * stays, 6e8 * travels])


def test_a_position_for_a_span_moves_the_station_with_its_channels(cli):
    cli("amend", "XX.ONE", "--start", "2005-01-01", "--latitude", 51, *WHY)
    stations = exported(cli).select(station="ONE")[0]
    assert [(s.latitude, {c.latitude for c in s}, len(s)) for s in stations] == [
        (50, {50}, 3),
        (51, {51}, 3),
    ]


@pytest.mark.parametrize(
    "change",
    [
        ("swap", "XX.ONE", "--time", "2010-01-01", *NEW),
        ("amend", "XX.ONE", "--start", "2005-01-01", "--latitude", 51, "--gain-factor", 2, *WHY),
        ("station", "close", "XX.ONE", "--time", "2010-01-01"),
        ("station", "restrict", "XX.ONE"),
        ("datasheet", Z, "--time", "2000-01-01", *SHEET),
    ],
    ids=lambda change: " ".join(change[:2]),
)
def test_undo_and_its_undo(cli, change):
    def state():
        return exported(cli).networks

    before = state()
    number = cli(*change)["change"]
    after = state()
    assert after != before
    undone = cli("undo", number)["change"]
    assert state() == before
    cli("undo", undone)
    assert state() == after
    cli("undo", number)
    assert state() == before
    assert cli("verify")["ok"]


def test_undoing_an_approval_makes_it_a_proposal_again(cli, database):
    cli("undo", cli("approve", proposed(database, Z, at(2003), period_measured(100)))["change"])
    assert cli("calibrations")["items"][0]["status"] == "proposed"
    assert period_of(served(cli, 2004)) == pytest.approx(120)


def test_refusals_name_the_cause_and_change_nothing(cli, database):
    swapped = cli("swap", "XX.ONE", "--time", "2010-01-01", *NEW)["change"]
    cli("approve", proposed(database, Z, at(2011), period_measured(29)))
    place = ("--start", "2001-01-01", "--latitude", 5, "--longitude", 5, "--elevation", 5)
    before = contents(database)
    refusals = {
        "is on XX.ONE..BHE": (
            "swap",
            "XX.TWO",
            "--time",
            "2005-01-01",
            "--sensor",
            "M",
            "--serial",
            "A",
        ),
        "is not known": ("swap", Z, "--time", "2012-01-01", "--sensor", "Q", "--serial", "1"),
        f"undo {swapped}": ("swap", Z, "--time", "2010-01-01", *NEW),
        "no epoch at 1990": ("swap", Z, "--time", "1990-01-01", *NEW),
        "no channel XX.NONE": ("swap", "XX.NONE", "--time", "2012-01-01", *NEW),
        "withdraw 1": ("undo", swapped),
        "would cancel": ("channel", "close", Z, "--time", "2005-01-01"),
        "no change 99": ("undo", 99),
        "needs a reason": ("amend", Z, "--dip", 0, "--reason", " "),
        "dip_deg is 100": ("amend", Z, "--dip", 100, *WHY),
        "gain_factor is nan": ("amend", Z, "--gain-factor", "nan", *WHY),
        "nothing to correct": ("amend", Z, *WHY),
        "already open": ("station", "open", "XX.ONE", *place),
        "cannot be a station code": ("station", "open", "XX.A B", *place),
        "would overlap": ("channel", "open", Z, "--start", "2020-01-01", "--rate", 20),
        "station open": ("channel", "open", "XX.NONE..BHZ", "--start", "2020-01-01", "--rate", 20),
    }
    for cause, command in refusals.items():
        assert cause in cli.refused(*command)
    assert contents(database) == before


def test_the_same_edits_over_http(client, bearer):
    def post(path, **body):
        answer = client.post(f"/api/v1/{path}", json=body, headers=bearer(name="vera"))
        assert answer.status_code == 200, answer.text
        return answer.json()

    def sensitivity(time):
        return client.get("/api/v1/channels/YY.NEW..HHZ/response", params={"time": time}).json()[
            "sensitivity"
        ]

    sheet = {"period_s": 30, "damping": 0.7, "sensitivity": 800, "frequency_hz": 1}
    post("stations", id="YY.NEW", start="2020-01-01", latitude=1, longitude=2, elevation_m=3)
    parts = {
        "sensor": {"model": "N", "response": sheet},
        "logger": {"response": {"sensitivity": 1e6}},
    }
    post("channels", ids=["YY.NEW..HHZ"], start="2020-01-01", sample_rate_hz=100, **parts)
    roots = {
        "poles_rad_s": [[-1, 1], [-1, -1]],
        "zeros_rad_s": [[0, 0]] * 2,
        "sensitivity": 400,
        "frequency_hz": 5,
    }
    post("swaps", channel="YY.NEW", time="2021-01-01", model="P", serial="9", response=roots)
    post(
        "datasheets",
        channel="YY.NEW",
        time="2022-01-01",
        role="logger",
        response={"sensitivity": 2e6},
    )
    amended = post(
        "amendments", channel="YY.NEW", start="2023-01-01", gain_factor=3, reason="a test"
    )
    assert [sensitivity(f"{year}-06-01") for year in range(2020, 2024)] == pytest.approx(
        [8e8, 4e8, 8e8, 2.4e9]
    )
    post(f"log/{amended['change']}/undo")
    assert sensitivity("2023-06-01") == pytest.approx(8e8)
    post("stations/YY.NEW/close", time="2024-01-01")
    life = client.get("/api/v1/channels/YY.NEW..HHZ/history").json()
    assert {change["author"] for change in life["changes"]} == {"vera"}
    assert life["epochs"][-1]["end"] == "2024-01-01T00:00:00Z"
