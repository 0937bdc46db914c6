"""The pages and their forms, without a browser."""

import csv
import io
import itertools
import re
import zipfile
from urllib.parse import quote

import obspy
import openpyxl
import pytest
from lxml import html

from benchmarks.health_results import fill
from metrology.core.ids import ChannelId
from metrology.services.access.accounts import add_user
from metrology.services.access.audience import INSIDER
from metrology.services.database import Signature, open_database
from metrology.services.health.report import daily_report
from tests.console import scene
from tests.console.scene import PUBLIC, Site, log_in, paths_for, routes_of, text_of, visit

CHANNEL = f"/channels/{PUBLIC.channel}"


@pytest.fixture
def engineer(network):
    client = visit(network)
    client.token = log_in(client, "engineer")
    return client


def send(client, path, files=None, **fields):
    answer = client.post(path, data={"token": client.token, **fields}, files=files)
    return client.get(answer.headers["location"]) if answer.status_code == 303 else answer


def response_at(client, time, channel=PUBLIC.channel):
    return client.get(f"/api/v1/channels/{channel}/response", params={"time": time}).json()


def page_paths(client, site=PUBLIC):
    others = ("/api/", "/fdsnws", "/healthz", "/metrics", "/fits/")
    templates = [t for m, t in routes_of(client.app) if m == "GET" and not t.startswith(others)]
    return [path for template in templates for path in paths_for(template, site)]


def test_every_page_of_an_empty_database_answers(database, location):
    scene.add_users(database)
    client = visit(location)
    log_in(client, "engineer")
    for path in page_paths(client):
        expected = 404 if "XX." in path or any(map(str.isdigit, path)) else 200
        assert client.get(path).status_code == expected, path


def test_every_link_and_image_leads_somewhere_on_this_server(database, location):
    scene.build(database, PUBLIC)
    client = visit(location)
    log_in(client, "engineer")
    found = set()
    for path in page_paths(client):
        page = client.get(path)
        assert page.status_code == 200, path
        found |= set(html.fromstring(page.text).xpath("//@href | //@src"))
    assert all(re.match("#|/(?!/)", url) for url in found)
    # One of each shape is enough, and plots are slow.
    shapes = {re.sub(r"\d|&(time|compare)=[^&]*", "", url): url for url in sorted(found)}
    targets = [url for url in shapes.values() if not url.startswith("#")]
    assert len(targets) > 60
    for url in targets:
        assert client.get(url).status_code == 200, url


def test_mistyped_addresses_get_a_page_that_says_so(engineer):
    odd = ("x", "%00", "0001-01-01", "9999-12-31T23:59:59", "-1", "9" * 30, "a.b.c.d.e", "0001-01")
    asked = {"/": ["day"], "/states": ["month"], "/stations": ["q", "as_of"], "/upload": ["retry"]}
    asked |= {CHANNEL: ["time", "compare"], "/calibrations": ["channel", "offset"]}
    for path, names in asked.items():
        for name, value in itertools.product(names, odd):
            assert engineer.get(f"{path}?{name}={value}").status_code in (200, 400, 404)
    for value in odd:
        for kind in ("stations", "channels", "instruments", "calibrations", "fits"):
            assert engineer.get(f"/{kind}/{value}").status_code in (400, 404)


def test_a_form_with_mistakes_keeps_what_was_typed_and_marks_each(engineer):
    typed = {"station": "XX.NEW", "site": 'The "Pass"', "start": "yesterday", "latitude": "95"}
    typed |= {"longitude": "158,6", "elevation_m": "1,200", "reason": "why"}
    answer = send(engineer, "/edit/station", **typed, restricted="yes")
    form = html.fromstring(answer.text).xpath("//main//form")[0]
    assert answer.status_code == 400
    assert {name: form.fields[name] for name in typed} == typed and form.fields["restricted"]
    assert form.xpath(".//*[@aria-invalid]/@name") == ["start", "latitude", "elevation_m"]
    assert "from -90 to 90" in text_of(answer) and "1.200 or 1200" in text_of(answer)


def test_a_refusal_by_the_registry_keeps_the_form_too(engineer):
    place = {"latitude": "1", "longitude": "2", "elevation_m": "3"}
    answer = send(engineer, "/edit/station", station=PUBLIC.id, start="2020-01-01", **place)
    assert answer.status_code == 409 and "already open" in text_of(answer)
    assert 'value="2020-01-01"' in answer.text


def test_a_stations_whole_life_by_forms(engineer):
    place = {"latitude": "-17,5", "longitude": "179.9", "elevation_m": "12"}
    page = send(engineer, "/edit/station", station="XX.NEW", start="2020-01-01", **place)
    assert "The station is added" in text_of(page) and "−17.50000°" in text_of(page)
    assert "is added" not in text_of(engineer.get("/stations/XX.NEW"))

    sensor = {"sensor_period_s": "1", "sensor_damping": "0.7", "sensor_sensitivity": "100"}
    opening = {"station": "XX.NEW", "codes": "SHZ, SHN", "start": "2020-01-01"}
    page = send(
        engineer,
        "/edit/channels",
        **opening,
        **sensor,
        sample_rate_hz="50",
        logger_sensitivity="10",
    )
    assert "on 2 channels" in text_of(page)
    channel = "XX.NEW..SHN"
    opened = response_at(engineer, "2020-06-01", channel)["sensitivity"]

    nominal = {"period_s": "1", "damping": "0.7", "sensitivity": "300"}
    send(engineer, "/edit/datasheet", channel=channel, time="2021-01-01", **nominal)
    assert response_at(engineer, "2021-06-01", channel)["sensitivity"] == pytest.approx(3 * opened)

    fix = {"channel": channel, "start": "2022-01-01", "gain_factor": "2", "azimuth_deg": "5"}
    assert send(engineer, "/edit/correction", **fix).status_code == 400
    send(engineer, "/edit/correction", **fix, reason="compass")
    fixed = response_at(engineer, "2022-06-01", channel)
    assert (fixed["sensitivity"], fixed["azimuth_deg"]) == (pytest.approx(6 * opened), 5)

    change = engineer.get("/api/v1/log").json()["items"][0]
    assert (change["author"], change["reason"]) == ("engineer", "compass")
    send(engineer, f"/log/{change['id']}/undo")
    assert response_at(engineer, "2022-06-01", channel)["azimuth_deg"] == 0
    then = engineer.get(f"/channels/{channel}", params={"as_of": change["recorded_at"]})
    assert "azimuth 5°" in text_of(then) and "what the database knew" in text_of(then)

    send(engineer, "/edit/closing", channel="XX.NEW", time="2023-01-01")
    assert "2021-01-01 to 2023-01-01" in text_of(engineer.get(f"/channels/{channel}"))
    send(engineer, "/edit/access", station="XX.NEW", restricted="yes")
    engineer.cookies.clear()
    assert engineer.get("/stations/XX.NEW").status_code == 404


def test_an_import_stores_only_what_was_previewed(engineer):
    def table(latitude):
        rows = (
            f"network,station,latitude,longitude,elevation,start\nYY,A,{latitude},2,3,2020-01-01\n"
        )
        return {"files": ("stations.csv", rows.encode())}

    def confirmation(page):
        assert "What would change" in text_of(page)
        assert engineer.get("/stations/YY.A").status_code == 404
        return html.fromstring(page.text).xpath("//button[@name='previewed']/@value")[0]

    first = confirmation(send(engineer, "/import", table(1)))
    second = confirmation(send(engineer, "/import", table(7), previewed=first))
    assert "Imported" in text_of(send(engineer, "/import", table(7), previewed=second))
    assert "7.00000°" in text_of(engineer.get("/stations/YY.A"))


def statuses(client):
    return [client.get(f"/api/v1/calibrations/{number}").json()["status"] for number in (2, 4)]


def test_a_batch_is_approved_whole_or_not_at_all(engineer):
    refusal = send(engineer, "/proposals", action="approve", number=["1", "2", "4"])
    assert refusal.status_code == 409 and statuses(engineer) == ["proposed"] * 2
    assert html.fromstring(refusal.text).xpath("//input[@checked]/@value") == ["2", "4"]
    page = send(engineer, "/proposals", action="approve", number=["2", "4"])
    assert "No proposals are waiting" in text_of(page) and statuses(engineer) == ["approved"] * 2
    send(engineer, "/calibrations/2", action="withdraw")
    assert statuses(engineer) == ["withdrawn", "approved"]


def test_a_calibration_shows_its_change_from_the_stored_response(engineer):
    # The pulse was made with 2.1 s and 0.48, for a sensor stored with 2 s and 0.5.
    rows = html.fromstring(engineer.get("/calibrations/1").text).xpath("//td[@data-label='Change']")
    shown = [float(row.text.replace("−", "-").split()[0]) for row in rows[:2]]
    assert shown == pytest.approx([5.0, -4.0], abs=0.1)


def test_the_uploader_cannot_approve_where_a_second_person_must(network):
    with open_database(network) as database:
        add_user(database, "builder", "engineer", scene.PASSWORD, Signature("x"))
    client = visit(network, second_approver=True)
    client.token = log_in(client, "builder")
    assert "someone else must approve" in text_of(send(client, "/calibrations/2", action="approve"))
    client.token = log_in(client, "engineer")
    assert "Calibration 2 is approved" in text_of(send(client, "/calibrations/2", action="approve"))


def test_search_finds_codes_names_and_serials(engineer):
    for text, wanted in (("xx.p", "XX.PUB"), ("XX.PUB..SHZ", "XX.PUB"), ("lic-2", "Public-2")):
        shown = text_of(engineer.get("/search", params={"q": text}), "//table")
        assert wanted in shown and "HIDN" not in shown


def test_a_large_network_shows_its_worst_stations_first_and_pages_the_rest(tmp_path):
    def listed(page):
        return html.fromstring(page.text).xpath("//table[@class='grid']//th/a/text()")

    with open_database(tmp_path / "large.db") as database:
        fill(database, [ChannelId("XX", f"S{n:03}", "", "SHZ") for n in range(130)], scene.DAYS)
        report = daily_report(database, with_psd=False, audience=INSIDER)
    client = visit(tmp_path / "large.db")
    faulty = {item.id[:7] for item in report.channels if item.verdict != "use"}
    worst = listed(client.get("/"))
    assert len(worst) == 40 and faulty and set(worst[: len(faulty)]) == faulty
    first = client.get("/states")
    second = client.get(html.fromstring(first.text).xpath("//a[text()='Next']/@href")[0])
    assert listed(first) + listed(second) == [f"XX.S{n:03}" for n in range(130)]
    # These stations have data and no metadata.
    assert "No metadata" in text_of(client.get("/stations/XX.S000"))
    assert "Gaps" in text_of(client.get("/channels/XX.S000..SHZ"))


def test_a_date_without_an_epoch_is_explained_on_the_channels_page(engineer):
    assert "its nearest runs from 2015-01-01" in text_of(engineer.get(f"{CHANNEL}?time=2001-01-01"))


def test_the_check_follows_the_registry(engineer):
    def findings():
        while "refresh" in (page := engineer.get("/check")).headers:
            pass
        return text_of(page)

    assert "dip" not in findings()
    send(engineer, "/edit/correction", channel=str(PUBLIC.channel), dip_deg="0", reason="a slip")
    assert "dip" in findings()


ODD = '=Ключи <i id="odd">O\'Neil</i> & {{7*7}}'


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """The odd text is the station's name, and in its serials, file names, reasons and notes."""
    path, site = tmp_path_factory.mktemp("odd") / "odd.db", Site("<i>'Ж\"#%", ODD)
    with open_database(path) as database:
        scene.build(database, site)
    client = visit(path)
    log_in(client, "engineer")
    return client, site


def test_odd_names_stay_text_on_every_page(odd):
    client, site = odd
    showing = set()
    escaped = Site(quote(site.code, safe=""), ODD)
    for path in [
        *page_paths(client, escaped),
        "/api/v1/calibrations/1/certificate",
        "/api/v1/health/report/file",
        f"/search?q={quote(ODD)}",
    ]:
        page = client.get(path)
        assert page.status_code == 200, path
        assert not html.fromstring(page.text).xpath("//i | //*[@id='odd']"), path
        text = text_of(page, "//body")
        assert text.count("Ключи") == text.count(ODD), path
        if ODD in text:
            showing.add(path.split("/")[1].partition("?")[0])
    assert {"", "stations", "channels", "instruments", "log", "calibrations", "api"} <= showing
    [link] = html.fromstring(client.get("/stations").text).xpath("//td/a/@href")
    assert text_of(client.get(link), "//h1") == site.id


def test_odd_names_stay_text_in_every_export(odd):
    client, site = odd
    for url in ("/api/v1/export", "/fdsnws/station/1/query?level=response"):
        station = obspy.read_inventory(io.BytesIO(client.get(url).content))[0][0]
        assert (station.code, station.site.name) == (site.code, ODD)
    assert f"|{ODD}|" in client.get("/fdsnws/station/1/query?format=text").text
    table = "/api/v1/tables/active-stations?format="
    assert client.get(table + "json").json()["rows"][0]["name"] == ODD
    cells = openpyxl.load_workbook(io.BytesIO(client.get(table + "xlsx").content)).active[2]
    assert (cells[2].value, cells[2].data_type) == (ODD, "s")
    # An apostrophe is how a spreadsheet is told that a cell is text, not a formula.
    assert list(csv.reader(io.StringIO(client.get(table + "csv").text)))[1][2] == f"'{ODD}"
    with zipfile.ZipFile(io.BytesIO(client.get("/api/v1/export?format=archive").content)) as files:
        assert any(ODD.encode() in files.read(name) for name in files.namelist())
