"""Logging in by HTTP Basic, reading from another site, and a network's total of stations."""

import io

import obspy
import pytest

pytestmark = pytest.mark.sqlite_only
QUERY = "/fdsnws/station/1/query"
SITE = {"Origin": "https://maps.example"}


def test_a_token_is_taken_as_a_basic_password(client, bearer):
    token = bearer("admin")["Authorization"].removeprefix("Bearer ")
    assert client.get("/api/v1/users", auth=("anyone", token)).status_code == 200
    assert client.get("/api/v1/users", auth=("admin", "a password")).status_code == 401
    refused = client.get(QUERY, auth=("admin", f"{token}x"))
    assert (refused.status_code, refused.headers["WWW-Authenticate"][:5]) == (401, "Basic")
    # A proxy's own login, or one that cannot be read, leaves the reader anonymous.
    assert client.get(QUERY, auth=("anna", "for the proxy")).status_code == 204
    assert client.get(QUERY, headers={"Authorization": "Basic a"}).status_code == 204


def test_a_page_cannot_write_with_a_basic_login_that_the_browser_remembers(client, bearer):
    login = ("engineer", bearer()["Authorization"].removeprefix("Bearer "))
    approve = "/api/v1/calibrations/1/approve"
    assert client.post(approve, auth=login).status_code == 404
    assert client.post(approve, auth=login, headers=SITE).status_code == 401


def test_only_the_station_service_is_open_to_other_sites(client):
    preflight = client.options(QUERY, headers=SITE | {"Access-Control-Request-Method": "POST"})
    assert preflight.is_success and "POST" in preflight.headers["Access-Control-Allow-Methods"]
    answers = (client.get(url, headers=SITE) for url in (QUERY, f"{QUERY}?bad=1"))
    for answer in (preflight, *answers):
        assert answer.headers["Access-Control-Allow-Origin"] == "*"
        assert "Access-Control-Allow-Credentials" not in answer.headers
    assert "Access-Control-Allow-Origin" not in client.get("/api/v1/stations", headers=SITE).headers


@pytest.mark.parametrize(("stated", "total"), [(None, 2), (1, 2), (258, 258)])
def test_total_stations_is_the_network_s_whatever_is_selected(cli, client, tmp_path, stated, total):
    stations = "".join(
        f'<Station code="{code}" restrictedStatus="{status}"><Latitude>1</Latitude>'
        "<Longitude>1</Longitude><Elevation>1</Elevation><Site><Name/></Site></Station>"
        for code, status in (("A", "open"), ("B", "open"), ("HIDDEN", "closed"))
    )
    element = f"<TotalNumberStations>{stated}</TotalNumberStations>" if stated else ""
    (tmp_path / "net.xml").write_text(
        '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.2"><Source/>'
        f'<Network code="XX">{element}{stations}</Network></FDSNStationXML>'
    )
    cli("import", "net.xml")
    for selection in ("", "&sta=A"):
        for kind in ("text", "xml") if stated else ("text",):
            answer = client.get(f"{QUERY}?level=network&format={kind}{selection}")
            [network] = obspy.read_inventory(io.BytesIO(answer.content))
            assert network.total_number_of_stations == total
