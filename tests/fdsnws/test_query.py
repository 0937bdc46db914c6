import io

import obspy
import pytest

from metrology.core.time import format_time, now
from tests.registry.building import channel, station, write

QUERY = "/fdsnws/station/1/query"
ALL = {"ONE..BHZ@2000", "ONE..BHZ@2005", "ONE.00.HHZ@2000", "O_E..BHZ@2000", "WEST..BHZ@2010"}
ONE = {item for item in ALL if item.startswith("ONE")}

SELECTIONS = {
    "": ALL,
    "net=XX&sta=ONE": ONE,
    "station=O?E": ALL - {"WEST..BHZ@2010"},
    "station=O_E": {"O_E..BHZ@2000"},
    "station=%25": set(),
    "station=one": set(),
    "station=*,-O*": {"WEST..BHZ@2010"},
    "sta=ONE&loc=--": {"ONE..BHZ@2000", "ONE..BHZ@2005"},
    "sta=ONE&loc=--,00": ONE,
    "loc=??": {"ONE.00.HHZ@2000"},
    "cha=H*,L*": {"ONE.00.HHZ@2000"},
    "sta=ONE&cha=BHZ&start=2005-01-01&end=2005-01-01": {"ONE..BHZ@2005"},
    "sta=ONE&cha=BHZ&endtime=2004-12-31T23:59:59.999999Z": {"ONE..BHZ@2000"},
    "starttime=2020-01-01": ALL - {"ONE..BHZ@2000", "O_E..BHZ@2000"},
    "startafter=2005-01-01": {"WEST..BHZ@2010"},
    "startbefore=2005-01-01": {"ONE..BHZ@2000", "ONE.00.HHZ@2000", "O_E..BHZ@2000"},
    "endbefore=2008-01-01": {"ONE..BHZ@2000"},
    "endafter=2008-01-01": ALL - {"ONE..BHZ@2000", "O_E..BHZ@2000"},
    "minlat=50&maxlat=5e1": ONE,
    "minlon=150&maxlon=150": ONE,
    "minlon=170&maxlon=-170": {"O_E..BHZ@2000", "WEST..BHZ@2010"},
    "lat=0&lon=180&maxradius=1": {"O_E..BHZ@2000"},
    "lat=0&lon=180&minradius=1.5&maxradius=2": {"WEST..BHZ@2010"},
    "includerestricted=FALSE": ALL,
    "asof=2000-01-01": set(),
}
MISTAKES = {
    "colour=red": "'colour' is not a parameter",
    "net=XX&network=XX": "more than once",
    "start=2020-13-01": "not a time",
    "start=2021-01-01&end=2020-01-01": "before the start",
    "minlat=91": "from -90 to 90",
    "minlat=nan": "from -90 to 90",
    "minlat=10&maxradius=5": "not both",
    "level=stage": "none of network",
    "level=response&format=text": "format=text",
    "includerestricted=yes": "neither true nor false",
    "matchtimeseries=true": "waveform archive",
    "sta=%00": "not a list of codes",
}


@pytest.fixture(autouse=True)
def network(cli, tmp_path):
    one = station(
        "ONE",
        channel(end=2005),
        channel(start=2005, serial="B"),
        channel("HHZ", location="00", serial="C"),
    )
    east = station("O_E", channel(end=2008, serial="D"), end=2008, place=(0, 179))
    west = station("WEST", channel(start=2010, serial="E"), start=2010, place=(0, -178))
    cli("import", write(tmp_path / "a.xml", one, east, west))


def read(answer):
    assert answer.status_code == 200, answer.text
    return obspy.read_inventory(io.BytesIO(answer.content))


def epochs(answer):
    if answer.status_code == 204:
        return []
    return sorted(
        f"{s.code}.{c.location_code}.{c.code}@{c.start_date.year}"
        for s in read(answer)[0]
        for c in s
    )


def test_selection_in_xml_and_text(client):
    for query, expected in SELECTIONS.items():
        for format in ("xml", "text"):
            assert epochs(client.get(f"{QUERY}?{query}&level=channel&format={format}")) == sorted(
                expected
            ), query


def test_levels_and_what_limits_them(client):
    def stations(query):
        return [s.code for s in read(client.get(f"{QUERY}?{query}"))[0]]

    assert stations("") == ["ONE", "O_E", "WEST"]
    assert stations("cha=HHZ") == ["ONE"]
    assert stations("start=2009-01-01&format=text") == ["ONE", "WEST"]
    assert stations("level=network") == []
    assert client.get(f"{QUERY}?level=network&cha=LHZ").status_code == 204
    assert client.get(f"{QUERY}?end=1980-01-01").status_code == 204
    assert read(client.get(QUERY))[0][0].channels == []
    for level, count in (("channel", 0), ("response", 2)):
        response = read(client.get(f"{QUERY}?level={level}"))[0][0][0].response
        assert (len(response.response_stages), response.instrument_sensitivity.value) == (
            count,
            6e8,
        )


def test_post_is_the_union_of_its_rows(client):
    body = "level=channel\r\nXX ONE -- BH? 2001-01-01T00:00:00 2002-01-01\nXX O* * BHZ * 2003-01-01"
    assert epochs(client.post(QUERY, content=body)) == ["ONE..BHZ@2000", "O_E..BHZ@2000"]
    for bad in ("level=channel", "XX ONE BHZ * *", "net=XX\nXX ONE -- BHZ * *", b"\xff"):
        assert client.post(QUERY, content=bad).text.startswith("Error 400: Bad Request\n\n")
    for large in ("XX A -- B * *\n" * 10_001, " " * 2**21):
        answer = client.post(QUERY, content=large)
        assert (answer.status_code, "limit of" in answer.text) == (413, True)


@pytest.mark.sqlite_only
def test_errors_are_plain_text(client):
    for query, cause in MISTAKES.items():
        answer = client.get(f"{QUERY}?{query}")
        assert (answer.status_code, answer.headers["content-type"][:10]) == (400, "text/plain")
        assert cause in answer.text
        assert answer.text.endswith("Service Version:\n1.1.0\n")
    assert (client.get(f"{QUERY}?net=YY").status_code, client.get(f"{QUERY}?net=YY").content) == (
        204,
        b"",
    )
    assert client.get(f"{QUERY}?net=YY&nodata=404").text.startswith("Error 404")
    assert client.get("/fdsnws/dataselect/1/application.wadl").status_code == 404
    assert "updatedafter" in client.get("/fdsnws/station/1/").text


def test_updatedafter_gzip_and_etags(client, cli):
    url, before = f"{QUERY}?level=channel", format_time(now())
    first = client.get(url, headers={"Accept-Encoding": "gzip"})
    assert first.headers["content-encoding"] == "gzip"
    cached = {"If-None-Match": first.headers["etag"]}
    assert client.get(url, headers=cached).status_code == 304
    assert epochs(client.get(f"{url}&updatedafter={before}")) == []
    cli("amend", "XX.WEST..BHZ", "--depth", 3, "--reason", "a test")
    assert client.get(url, headers=cached).status_code == 200
    assert client.get(f"{url}&asof={before}").content == first.content
    assert epochs(client.get(f"{url}&updatedafter={before}")) == ["WEST..BHZ@2010"]
    assert [s.code for s in read(client.get(f"{QUERY}?updatedafter={before}"))[0]] == ["WEST"]


def test_restricted_stations(client, cli, bearer):
    url, before = f"{QUERY}?level=channel", format_time(now())
    cli("station", "restrict", "XX.ONE")
    assert (
        epochs(client.get(url)) == epochs(client.get(f"{url}&asof={before}")) == sorted(ALL - ONE)
    )
    assert epochs(client.get(url, headers=bearer("viewer"))) == sorted(ALL)
    assert epochs(client.get(f"{url}&includerestricted=false", headers=bearer("viewer"))) == sorted(
        ALL - ONE
    )
    cli("station", "restrict", "XX.ONE", "--lift")
    assert epochs(client.get(url)) == sorted(ALL)
