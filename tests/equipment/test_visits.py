"""Visits, the stock, previews and explanations, by command and by route."""

import openpyxl
import pytest

from tests.equipment.scenes import TAPS, WHY, channel, codes, fitted, logger, sensor
from tests.registry.building import at, contents, station, write

A, B = "XX.A..BHZ", "XX.B..BHZ"
EXCHANGE = """time = 2010-01-01T00:00:00Z
reason = "exchange"

[[install]]
channels = "XX.A"
role = "sensor"
model = "T120"
serial = 22
azimuth_deg = 14.5

[[install]]
channels = "XX.B"
role = "sensor"
model = "T120"
serial = "11"

[[gain]]
channels = "XX.A"
role = "logger"
factor = 8

[[rewire]]
channels = "XX.B..BHZ"
polarity = "reversed"
"""
EXCHANGE_ROWS = [
    ("Action", "Channels", "Time", "Role", "Model", "Serial", "azimuth_deg", "Factor", "Polarity"),
    ("rewire", B, "2010-01-01", None, None, None, None, None, "Reversed"),
    ("gain", "XX.A", None, "logger", None, None, None, 8, None),
    ("install", "XX.B", None, "sensor", "T120", 11, None, None, None),
    ("Install", "XX.A", None, "sensor", "T120", 22, 14.5, None, None),
]


def near(value):
    return pytest.approx(value, rel=2e-4)


@pytest.fixture(autouse=True)
def network(load):
    def sensors(serial, gains):
        return [
            channel(f"BH{letter}", [sensor(gain), *logger()], f"T120 {serial}", f"Q330 {serial}")
            for letter, gain in zip("ZNE", gains, strict=True)
        ]

    load(A=sensors(11, (1500, 1600, 1400)), B=sensors(22, (1200, 1250, 1150)))


@pytest.fixture
def visit(cli, tmp_path):
    def arguments(text, name="visit.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return "visit", name

    return arguments


@pytest.fixture
def post(client, bearer):
    def posted(path, **body):
        answer = client.post(f"/api/v1/{path}", json=body, headers=bearer())
        assert answer.status_code == 200, answer.text
        return answer.json()

    return posted


def assert_exchanged(new):
    assert [new.gain(name, 2011) / 4e5 for name in (A, B, "XX.B..BHN")] == near([9600, -1500, 1600])
    assert [new.at(f"XX.A..BH{c}", 2011).azimuth for c in "NE"] == [14.5, 104.5]


def test_two_stations_exchange_sensors_in_one_change(cli, database, served, visit):
    assert "in one visit" in cli.refused(
        "swap", "XX.A", "--time", "2010-01-01", "--sensor", "T120", "--serial", 22
    )
    before = contents(database)
    preview = cli(*visit(EXCHANGE), "--dry-run")
    assert (preview["change"], preview["dry_run"], contents(database)) == (None, True, before)
    [span] = [item for item in preview["spans"] if item["id"] == A]
    assert (span["start"][:4], span["amplitude_ratio"]) == ("2010", near(9600 / 1500))
    done = cli(*visit(EXCHANGE))
    assert done["spans"] == preview["spans"] and cli("log")["items"][0]["reason"] == "exchange"
    assert_exchanged(served())
    cli("undo", done["change"])
    assert served().gain(A, 2011) == near(6e8)


@pytest.mark.sqlite_only
@pytest.mark.parametrize("way", ["csv", "xlsx", "json", "upload"])
def test_a_visit_is_the_same_by_table_and_by_route(
    cli, client, bearer, post, served, tmp_path, way
):
    header, *rows = EXCHANGE_ROWS
    if way == "csv":
        lines = (";".join(str(cell or "") for cell in row) for row in EXCHANGE_ROWS)
        text = "".join(f"{line};Remarks\r\n" for line in lines)
        text = text.replace("14.5", "14,5").replace(";22;", ";22,0;")
        (tmp_path / "v.csv").write_text(text, "utf-16")
        cli("visit", "v.csv")
    elif way == "xlsx":
        book = openpyxl.Workbook()
        for row in EXCHANGE_ROWS:
            book.active.append(row)
        book.save("v.xlsx")
        cli("visit", "v.xlsx")
    elif way == "json":
        steps = [{k.lower(): v for k, v in zip(header, row, strict=True) if v} for row in rows]
        post("visits", time="2010-01-01", steps=steps)
    else:
        assert client.post(
            "/api/v1/visits/file", files={"file": EXCHANGE}, headers=bearer()
        ).is_success
    assert_exchanged(served())


@pytest.mark.sqlite_only
@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("factor = 8", "factor = 0", "visit.toml, gain 1: the gain is 0"),
        ("factor = 8", "", "gain needs factor"),
        ("factor = 8", "factor = 8\nserial = 5", "gain takes no serial"),
        ("azimuth_deg", "azimut", "install 1: azimut: extra inputs"),
        ("[[gain]]", "[[gian]]", "gian 1: action: input should be"),
        ("time = 2010-01-01T00:00:00Z", "", "needs time"),
        ('serial = "11"', 'serial = "22"', "cannot be on"),
        ('channels = "XX.B"', 'channels = "XX.A"', "name it in one step only"),
        ('serial = "11"', 'serial = "11"\nresponse = "absent.xml"', "cannot read absent.xml"),
    ],
)
def test_a_faulty_visit_is_refused_whole(cli, database, visit, old, new, words):
    before = contents(database)
    assert words in cli.refused(*visit(EXCHANGE.replace(old, new)))
    assert contents(database) == before


@pytest.mark.sqlite_only
def test_exchanged_horizontals_get_each_others_gain_and_direction(cli, served, visit):
    rows = "action,channels,component\nrewire,XX.A..BHN,E\nrewire,XX.A..BHE,N\n"
    cli(*visit(rows, "v.csv"), "--time", "2010-01-01")
    new = served()
    found = [
        (new.gain(name, 2011) / 4e5, new.at(name, 2011).azimuth)
        for name in ("XX.A..BHN", "XX.A..BHE")
    ]
    assert found == [near((1400, 90)), near((1600, 0))]


@pytest.mark.sqlite_only
def test_a_mended_cable_ends_the_reversal(cli, served, visit):
    cli("amend", A, "--reverse-polarity", *WHY)
    result = cli(*visit(f"action,channels,polarity,time\nrewire,{A},normal,2010-01-01\n", "v.csv"))
    assert [item["fact"] for item in result["ended"]] == ["correction 2"]
    assert [served().gain(A, year) for year in (2009, 2011)] == near([-6e8, 6e8])


@pytest.mark.sqlite_only
def test_a_new_rate_keeps_the_equipment_and_needs_the_new_filters(
    cli, load, served, visit, tmp_path
):
    load(
        C=[
            channel(
                stages=[sensor(1300), *logger(filtered=True)], made="T120 33", recorder="Q330 3"
            )
        ]
    )
    step = '[[rate]]\ntime = "2010-01-01"\nchannels = "XX.C"\nsample_rate_hz = 100\nband = "H"\n'
    assert "logger Q330 at 100 Hz is not known" in cli.refused(*visit(step))
    write(tmp_path / "q.xml", station("L", channel(stages=logger(5e5, 100.0, filtered=True))))
    cli("model", "add", "Q330", "--role", "logger", "--response", "q.xml")
    cli(*visit(step))
    # A swap that is entered late, under the old code, reaches the new one.
    cli(
        "swap",
        "XX.C",
        "--time",
        "2005-01-01",
        "--sensor",
        "T120",
        "--serial",
        34,
        "--sensitivity",
        900,
    )
    new = served()
    assert new.epochs("XX.C..BHZ", 2011) == [] and new.at("XX.C..HHZ", 2011).sample_rate == 100
    # The filters are the model's, and the gain is this logger's own.
    assert new.at("XX.C..HHZ", 2011).response.response_stages[2].numerator == list(TAPS)
    assert new.gain("XX.C..HHZ", 2011, 0.5) == pytest.approx(900 * 4e5, rel=1e-3)


@pytest.mark.sqlite_only
def test_a_preamplifier_comes_and_goes(cli, served):
    cli(
        "swap",
        "XX.A",
        "--time",
        "2010-01-01",
        "--preamplifier",
        "AMP",
        "--serial",
        7,
        "--sensitivity",
        30,
    )
    cli("swap", "XX.A", "--time", "2011-01-01", "--sensor", "T120", "--serial", 12)
    cli("instrument", "remove", "XX.A", "--time", "2012-01-01", "--role", "preamplifier")
    assert [served().gain(A, year) / 6e8 for year in range(2009, 2013)] == near([1, 30, 30, 1])


def statuses(cli, *options):
    return {
        item["serial"]: item["status"]
        for item in cli("instrument", "list", *options)["items"]
        if item["role"] == "sensor"
    }


def test_a_spare_is_installed_with_all_that_is_known_of_it(cli, served):
    cli(
        "model",
        "add",
        "GS13",
        "--spelling",
        "Geotech 13",
        "--period",
        1,
        "--damping",
        0.7,
        "--sensitivity",
        2000,
    )
    cli(
        "instrument",
        "add",
        "GS-13",
        77,
        "--component",
        "1",
        "--period",
        1,
        "--damping",
        0.7,
        "--sensitivity",
        2100,
    )
    cli("instrument", "calibrate", 77, "--time", "2008-01-01", "--component", "Z", "--period", 1.1)
    cli(
        "instrument",
        "calibrate",
        77,
        "--time",
        "2008-02-01",
        "--component",
        "E",
        "--sensitivity",
        1900,
    )
    assert statuses(cli, "--spare") == {"77": "store"}
    cli("instrument", "remove", "XX.A", "--time", "2009-01-01", "--to", "repair", "--note", "stuck")
    assert "is on XX.B" in cli.refused(
        "instrument", "send", 22, "--role", "sensor", "--to", "repair", "--time", "2009-01-01"
    )
    cli("swap", "XX.A", "--time", "2010-01-01", "--sensor", "geotech 13", "--serial", 77)
    assert statuses(cli) == {"11": "repair", "22": "installed", "77": "installed"}
    new = served()
    assert [new.gain(f"XX.A..BH{c}", 2011, 500) / 4e5 for c in "ZNE"] == near([2000, 2100, 1900])
    assert [new.pendulum(f"XX.A..BH{c}", 2011)[0] for c in "ZN"] == near([1.1, 1])
    assert [event["kind"] for event in cli("history", 77)["events"]] == [
        "stock",
        "datasheet",
        "bench",
        "bench",
    ]

    back = ("swap", "XX.B", "--time", "2012-01-01", "--sensor", "T120", "--serial", 11)
    assert "not_in_store" in codes(cli(*back, "--dry-run"))
    rebuilt = (
        "instrument",
        "add",
        "T120",
        11,
        "--period",
        60,
        "--damping",
        0.7,
        "--sensitivity",
        750,
    )
    assert "--time" in cli.refused(*rebuilt)
    number = cli(*rebuilt, "--time", "2011-01-01")["change"]
    cli(*back)
    assert [served().pendulum(*place)[0] for place in ((A, 2005), (B, 2013))] == near([120, 60])
    cli("undo", number)
    assert served().gain(B, 2013) == near(6e8)


@pytest.mark.sqlite_only
def test_the_stock_over_http(cli, client, bearer, post, served):
    sheets = [
        {"elements": [port], "response": {"sensitivity": gain}}
        for port, gain in (("A", 16e5), ("B", 1e5))
    ]
    post("models", model="HR", role="logger", spellings=["Q330 HR"], responses=sheets)
    post("instruments", model="Q330HR", serial="9", role="logger", note="new")
    post("instruments/calibrate", serial="9", time="2008-01-01", elements=["A"], sensitivity=15e5)
    post("instruments/send", serial="9", time="2008-02-01", to="store")
    spare = client.get("/api/v1/instruments?status=store").json()["items"]
    assert [item["serial"] for item in spare] == ["9"]
    assert client.get(f"/instruments/{spare[0]['id']}").is_success
    assert client.get("/api/v1/models").json()["items"][0]["spellings"] == ["Q330 HR"]
    post("removals", channel="XX.A", time="2009-01-01", role="logger")
    swap = {"time": "2010-01-01", "role": "logger", "model": "HR", "serial": "9"}
    unsaid = client.post("/api/v1/swaps", json={"channel": "XX.A", **swap}, headers=bearer())
    assert "--port A or --port B" in unsaid.text
    post("swaps", channel="XX.A", port="A", **swap)
    post("swaps", channel="XX.B", port="B", **swap)
    assert [served().gain(name, 2011) for name in (A, B)] == near([1500 * 15e5, 1200 * 1e5])


def test_each_stage_is_explained_by_its_owner_and_its_facts(cli, client, database, visit):
    approved = cli("approve", fitted(database, B, at(2005), 100))["change"]
    exchanged = cli(*visit(EXCHANGE))["change"]
    amended = cli("amend", A, "--gain-factor", 2, *WHY)["change"]
    found = cli("explain", A)
    first, second = found["stages"]
    assert [(s["owner"], s["instrument"]["serial"]) for s in (first, second)] == [
        ("sensor", "22"),
        ("logger", "11"),
    ]
    assert [(r["fact"], r["change"]) for r in first["reasons"]] == [
        ("installation", exchanged),
        ("imported response, of XX.B..BHZ", 1),
        ("calibration 1", approved),
    ]
    assert second["reasons"][-1] == {
        "fact": f"setting {exchanged}",
        "gave": "× 8",
        "change": exchanged,
    }
    assert found["site"] == [{"fact": f"correction {amended}", "gave": "× 2", "change": amended}]
    assert "period" in cli.text("explain", A)
    cli("station", "restrict", "XX.B")
    public = client.get(f"/api/v1/channels/{A}/explanation")
    assert public.is_success and "XX.B" not in public.text
