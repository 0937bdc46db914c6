"""Tables through the real `import` and `table` commands and their routes."""

import csv
import io
from datetime import datetime

import openpyxl
import pytest

from metrology.formats.metadata.stationxml import write_stationxml
from metrology.inventory.epochs import Equipment
from tests.formats.samples import channel, inventory

TABLES = [
    *("active-stations", "closed-stations", "recorded-channels", "withdrawn-channels"),
    "replacements",
]
# Synthetic rows. РЕТ, СМ3 and the Н of SНZ are typed in Cyrillic on purpose.
STATIONS = """Станции сети на 01.01.2019;;;;;;
;;;;;;
№;Код станции;Станция;Широта, °;Долгота, °;Высота, км;Дата открытия;Дата закрытия
1;РЕТ;Петропавловск;53,024;158,650;0,1;18.03.1951;по н.в.
2;KLY;Ключи;56°18'47"N;160,857;0,035;01.01.1948;31.12.2018
"""
CHANNELS = """Станция;Локация;Канал;Тип датчика;Заводской номер;Частота опроса, Гц;Начало;Конец
РЕТ;0;SНZ, SНN;СМ3;0042;128;01.06.2010;
;10;SPZ;СКМ-3;б/н;;18.03.1951;01.06.2010
KLY;0;SHZ;CM3;7;128;01.06.2010;31.12.2018
"""
REPLACEMENTS = """Дата замены;Станция;Каналы;Старый номер;Новый прибор;Новый номер
15.07.2019;РЕТ;SHZ, SHN;42;СМ3;7
"""
CLEAN_STATIONS = """network,station,name,latitude,longitude,elevation_m,start,end
D0,PET,Петропавловск,53.024,158.65,100,1951-03-18,
D0,KLY,Ключи,56.3130556,160.857,35,1948-01-01,2018-12-31
"""


def counts(result):
    return result["added"], result["changed"], result["unchanged"]


def rows(cli, name, *keys, options=()):
    return [tuple(row[key] for key in keys) for row in cli("table", name, *options)["rows"]]


@pytest.fixture
def save(tmp_path):
    def write(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
        return name

    return write


@pytest.fixture
def kept(cli, save):
    """The arguments that import the three Russian tables."""
    names = [save("r.csv", REPLACEMENTS, "utf-16"), save("c.csv", CHANNELS, "cp1251")]
    return ("import", *names, save("s.csv", STATIONS, "utf-8-sig"), "--set", "network=D0")


@pytest.fixture
def described(cli, tmp_path):
    """A database with three components of one sensor, with full responses but no serial."""
    sensor = Equipment(model="CMG-40T")
    channels = [channel(code=f"D0.PET.00.SH{part}", sensor=sensor) for part in "ZNE"]
    (tmp_path / "pet.xml").write_bytes(b"".join(write_stationxml(inventory(*channels))))
    cli("import", "pet.xml")


def test_a_network_moves_in_from_russian_excel(cli, kept):
    assert counts(cli(*kept)) == (6, 0, 0)
    keys = ("station", "name", "latitude", "elevation_m")
    assert rows(cli, "active-stations", *keys) == [("PET", "Петропавловск", 53.024, 100)]
    assert rows(cli, "closed-stations", *keys) == [("KLY", "Ключи", 56.3130556, 35)]
    keys = ("station", "location", "channel", "sensor_model", "sensor_serial")
    assert rows(cli, "recorded-channels", *keys, "latitude") == [
        ("PET", "00", "SHN", "CM3", "7", 53.024),
        ("PET", "00", "SHZ", "CM3", "7", 53.024),
    ]
    assert rows(cli, "withdrawn-channels", *keys) == [
        ("KLY", "00", "SHZ", "CM3", "7"),
        ("PET", "10", "SPZ", "CKM-3", "б/н"),
    ]
    assert rows(cli, "replacements", "time", "channel", "old_serial", "serial") == [
        ("2019-07-15T00:00:00Z", code, "0042", "7") for code in ("SHN", "SHZ")
    ]


@pytest.mark.sqlite_only
def test_the_tables_at_an_earlier_date(cli, kept):
    cli(*kept)
    then = ("--time", "2015-01-01")
    assert rows(cli, "active-stations", "station", options=then) == [("KLY",), ("PET",)]
    assert rows(cli, "closed-stations", "station", options=then) == []
    assert rows(cli, "replacements", "time", options=then) == []
    assert ("SHZ", "0042") in rows(
        cli, "recorded-channels", "channel", "sensor_serial", options=then
    )
    assert "Ключи" in cli.text("table", "closed-stations")


def test_a_second_import_changes_nothing(cli, kept):
    cli(*kept)
    again = cli(*kept)
    assert (counts(again), again["change"]) == ((0, 0, 6), None)


def test_a_dry_run_counts_the_same_and_writes_nothing(cli, kept):
    assert counts(cli(*kept, "--dry-run")) == (6, 0, 0)
    assert counts(cli(*kept)) == (6, 0, 0)


@pytest.mark.sqlite_only
def test_a_dry_run_names_the_station_that_would_move(cli, save):
    cli("import", save("s.csv", CLEAN_STATIONS))
    moved = cli("import", save("s.csv", CLEAN_STATIONS.replace("53.024", "53.025")), "--dry-run")
    assert [(e["id"], e["differences"]) for e in moved["station_epochs"]] == [
        ("D0.PET", ["latitude"])
    ]


def test_one_bad_replacement_stops_every_table(cli, kept, save):
    cli("import", save("first.csv", "network,station,lat,lon\nXX,ONE,1,2\n"))
    save("r.csv", REPLACEMENTS + "01.01.2020;KLY;SHZ;7;СМ3;9\n")
    assert "r.csv, line 3: D0.KLY.*.SHZ has no epoch at 2020" in cli.refused(*kept)
    assert rows(cli, "active-stations", "station") == [("ONE",)]


@pytest.mark.sqlite_only
def test_the_russian_file_says_what_the_clean_one_does(cli, save):
    cli("import", save("clean.csv", CLEAN_STATIONS))
    assert cli("import", save("s.csv", STATIONS, "cp1251"))["change"] is None


@pytest.mark.sqlite_only
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "json"])
def test_written_tables_import_again_here_and_elsewhere(cli, kept, suffix):
    cli(*kept)
    files = [f"{name}.{suffix}" for name in TABLES]
    for name, file in zip(TABLES, files, strict=True):
        cli.text("table", name, "--all-epochs", "-o", file)
    assert cli("import", *files)["change"] is None
    cli("import", *files, "--db", "other.db")
    for name in TABLES:
        assert cli("table", name, "--db", "other.db")["rows"] == cli("table", name)["rows"]


@pytest.mark.sqlite_only
@pytest.mark.parametrize("name", ["large/co_csb.xml.gz", "large/vw.xml.gz", "real/BGR_ABG1.xml"])
def test_the_tables_of_real_metadata_say_nothing_new_to_it(cli, data, name):
    cli("import", data / "metadata/stationxml" / name, "--on-overlap", "trim")
    for table in TABLES:
        cli.text("table", table, "--all-epochs", "-o", f"{table}.xlsx")
    again = cli("import", *(f"{table}.xlsx" for table in TABLES))
    assert again["change"] is None and again["unchanged"] > 0


@pytest.mark.sqlite_only
def test_a_workbook_with_several_tables_and_typed_cells(cli, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Kept by the station service"])
    sheets = {
        "Каналы": [("Код", "Локация", "Канал", "Начало"), ("PET", 0, "SHZ", datetime(2010, 6, 1))],  # noqa: DTZ001
        "Станции": [("Сеть", "Код", "Широта", "Долгота"), ("D0", "PET", 53.024, 158.65)],
    }
    for title, content in sheets.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    (epoch,) = cli("import", "book.xlsx")["epochs"]
    assert (epoch["id"], epoch["start"]) == ("D0.PET.00.SHZ", "2010-06-01T00:00:00Z")


@pytest.mark.sqlite_only
def test_columns_can_be_mapped_and_composed(cli, save):
    name = save("t.csv", "Punkt;Band;Achse;Seit;Station\nPET;SH;Z;1.6.2010;wrong\n")
    options = ("--map", "station=Punkt", "--map", "start=seit", "--set", "network=D0")
    result = cli("import", name, *options, "--set", "channel={Band}{Achse}")
    assert result["epochs"][0]["id"] == "D0.PET..SHZ"
    assert "no field 'colour'" in cli.refused("import", name, "--map", "colour=Band")
    assert "no columns named 'Ort'" in cli.refused("import", name, *options, "--map", "name=Ort")


@pytest.mark.sqlite_only
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("station,lat,lon\nPET,53,158\n", "PET has no network; add a network column"),
        ("net,station,lat,lon\nD0,ПЕТ,53,158\n", "line 2, column 'station': 'ПЕТ' is not a"),
        ("net,station,lat,lon\nD0,PET,158,53\n", "'158' is not a possible latitude"),
        ("net,station,lat,lon\nD0,PET,53E,53\n", "check the order of the columns"),
        ("net,station,lat,lon,start\nD0,PET,53,158,03/04/2020\n", "day or month first"),
        ("net,station,lat,latitude,lon\nD0,PET,1,2,3\n", "could both be the latitude"),
        ("net,station,channel\nD0,PET,SHZ\n", "no column for the start"),
        ("net,sta,cha,start,dip\nD0,PET,SHZ SHN,2020-01-01,0\n", "cannot share one orientation"),
        ("net,sta,cha,start\nD0,PET,SHZ,2020-01-01\nD0,PET,SHZ,2021-01-01\n", "overlaps"),
        ("Dear colleague,\nthe station, as you know, is closed\n", "is not StationXML"),
    ],
)
def test_a_doubtful_table_is_refused(cli, save, text, words):
    assert words in cli.refused("import", save("t.csv", text))


def sensor_at(cli, time):
    found = cli("response", "D0.PET.00.SHZ", "--time", time)
    return found["sensor"]["serial"], found["stages"][0]["gain"]


@pytest.mark.sqlite_only
def test_a_replacement_by_the_same_model_keeps_the_response_and_learns_the_old_serial(
    cli, described, save
):
    table = "station,date,old serial,serial\nPET,2021-01-01,T2,T3\nPET,2020-01-01,T1,T2\n"
    assert counts(cli("import", save("r.csv", table))) == (6, 0, 0)
    found = [sensor_at(cli, f"{year}-01-01") for year in (2019, 2020, 2021)]
    assert found == [("T1", 135), ("T2", 135), ("T3", 135)]
    assert cli("import", "r.csv")["change"] is None


@pytest.mark.sqlite_only
def test_every_row_that_the_registry_refuses_is_listed(cli, described, save):
    rows = "PET,1900-01-01,T2\nPET,2020-01-01,T3\nKLY,2020-01-01,T4\n"
    message = cli.refused("import", save("r.csv", f"station,date,serial\n{rows}"))
    assert all(part in message for part in ("2 faults", "line 2", "line 4"))
    message = cli.refused("import", save("s.csv", "station,lat,lon\nAAA,1,1\nBBB,1,1\n"))
    assert "AAA has no network" in message and "BBB has no network" in message


@pytest.mark.sqlite_only
def test_another_model_needs_its_response(cli, described, save):
    name = save("r.csv", "station,date,model,serial\nPET,2020-01-01,GS-13,5\n")
    assert "line 2: the response of sensor GS-13 is not known; add" in cli.refused("import", name)
    sheet = ("--set", "period_s=1", "--set", "damping=0.7", "--set", "sensitivity=629")
    cli("import", name, *sheet)
    assert sensor_at(cli, "2020-01-01") == ("5", pytest.approx(629, rel=0.01))


@pytest.mark.sqlite_only
def test_a_row_without_a_channel_does_not_put_one_sensor_on_unlike_channels(cli, described, save):
    cli("import", save("c.csv", "sta,loc,cha,start\nPET,00,BDF,2019-01-01\n"))
    name = save("r.csv", "station,date,serial\nPET,2020-01-01,T2\n")
    assert "have different sensors" in cli.refused("import", name)


@pytest.mark.sqlite_only
def test_a_wrong_old_serial_and_a_sensor_in_two_places_are_reported(cli, kept, save):
    save("r.csv", REPLACEMENTS.replace("15.07.2019", "15.07.2015").replace(";42;", ";41;"))
    codes = {finding["code"] for finding in cli(*kept)["findings"]}
    assert {"old_serial_differs", "serial_at_two_stations"} <= codes


@pytest.mark.sqlite_only
def test_an_edited_row_is_a_correction_that_keeps_the_stages(cli, described, tmp_path):
    cli.text("table", "recorded-channels", "--channel", "*.*.*.SHZ", "-o", "c.csv")
    path = tmp_path / "c.csv"
    path.write_bytes(path.read_bytes().replace(b",2.5,", b",3.5,"))
    assert [e["differences"] for e in cli("import", "c.csv")["epochs"]] == [["depth_m"]]
    assert sensor_at(cli, "2020-01-01") == (None, 135)


@pytest.mark.sqlite_only
def test_an_edited_row_cannot_overwrite_what_a_swap_made(cli, kept, tmp_path):
    cli(*kept)
    cli.text("table", "recorded-channels", "-o", "now.csv")
    path = tmp_path / "now.csv"
    path.write_bytes(path.read_bytes().replace(b",128.0,", b",100.0,"))
    assert "metrology amend" in cli.refused("import", "now.csv")


@pytest.mark.sqlite_only
def test_geonet_s_tables_give_the_history_of_a_sensor(cli, data):
    folder = data / "metadata/geonet-delta"
    files = (folder / "network/stations.csv", folder / "install/sensors.csv")
    cli("import", files[0])
    assert cli("import", files[1], "--set", "channel=HH1")["added"] == 1948
    listed = [
        row
        for name in ("recorded-channels", "withdrawn-channels")
        for row in rows(cli, name, "station", "sensor_serial", options=["--all-epochs"])
    ]
    assert len({station for station, serial in listed if serial == "T41044"}) == 8


@pytest.mark.sqlite_only
def test_tables_over_http(client, bearer):
    content = CLEAN_STATIONS.replace("Ключи", "=1+1").replace("station,", "kod,").encode("cp1251")
    form = {"map": ["station=kod"], "encoding": "cp1251"}
    posted = client.post("/api/v1/imports", files={"files": content}, data=form, headers=bearer())
    assert posted.json()["stations"] == 2
    address = "/api/v1/tables/active-stations?time=2000-01-01"
    assert [row["name"] for row in client.get(address).json()["rows"]] == ["=1+1", "Петропавловск"]
    text = client.get(f"{address}&format=csv").content.decode("utf-8-sig")
    assert next(csv.DictReader(io.StringIO(text)))["name"] == "'=1+1"
    book = openpyxl.load_workbook(io.BytesIO(client.get(f"{address}&format=xlsx").content))
    assert (book.active["C2"].value, book.active["C2"].data_type) == ("=1+1", "s")


@pytest.mark.sqlite_only
def test_restricted_channels_stay_out_of_public_tables(cli, client, bearer, tmp_path):
    source = inventory(channel(), channel(code="D0.PET.00.SHN", restricted=True))
    (tmp_path / "pet.xml").write_bytes(b"".join(write_stationxml(source)))
    cli("import", "pet.xml")
    address = "/api/v1/tables/recorded-channels"
    assert [row["channel"] for row in client.get(address).json()["rows"]] == ["SHZ"]
    assert len(client.get(address, headers=bearer()).json()["rows"]) == 2


@pytest.mark.sqlite_only
def test_an_import_of_replacements_can_be_undone(cli, described, save):
    table = "station,date,old serial,serial\nPET,2020-01-01,T1,T2\n"
    cli("undo", cli("import", save("r.csv", table))["change"], "--reason", "the wrong station")
    assert sensor_at(cli, "2021-01-01") == sensor_at(cli, "2019-01-01") == (None, 135)
