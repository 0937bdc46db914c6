"""Who may use each route. The routes come from the application, so a new one is covered too."""

import re
import shutil
import sqlite3
import zipfile
from contextlib import closing
from io import BytesIO

import pytest

from tests.console.scene import PUBLIC, SECRET, bearer_of, log_in, paths_for, routes_of, visit

#: These are sent by POST, but change no record.
NOT_WRITING = {"/login", "/logout", "/fdsnws/station/1/query"}
#: These say nothing about the network, and are open even on a private server.
ALWAYS_OPEN = {
    "/login",
    "/healthz",
    "/api/v1/openapi.json",
    "/fdsnws/station/1/",
    "/fdsnws/station/1/version",
    "/fdsnws/station/1/application.wadl",
}
#: What the restricted station is known by: its code, its typed text, and its latitude.
SECRETS = (SECRET.code, SECRET.text, "54.32")
QUERIES = ("", "?level=response&format=xml", "?show=all&q=e&search=e&all_epochs=true")
FORMATS = ("seiscomp", "dataless", "sacpz", "resp", "css", "archive", "csv", "xlsx", "svg", "text")
#: Routes that refuse a request without these.
NEEDED = {"/api/v1/changes": "since=2000-01-01"}


def contents(path):
    with closing(sqlite3.connect(path)) as connection:
        return list(connection.iterdump())


def writing_requests(client):
    found = [
        (method, path)
        for method, template in routes_of(client.app)
        if method != "GET" and template not in NOT_WRITING
        for path in paths_for(template)
    ]
    assert {("POST", "/edit/swap"), ("POST", "/api/v1/swaps"), ("POST", "/upload")} <= set(found)
    return found


def reading_templates(client):
    return [template for method, template in routes_of(client.app) if method == "GET"]


def test_the_walk_finds_every_documented_route(built):
    app = visit(built).app
    documented = {(m.upper(), path) for path, own in app.openapi()["paths"].items() for m in own}
    assert documented < set(routes_of(app))


def test_every_writing_route_refuses_an_anonymous_user_and_a_viewer(network):
    anonymous, viewer = visit(network), visit(network)
    form, token = {"token": log_in(viewer, "viewer")}, bearer_of(network, "viewer")
    before = contents(network)
    for method, path in writing_requests(anonymous):
        assert anonymous.request(method, path).status_code == 401, path
        if path.startswith("/api/"):
            refusal = anonymous.request(method, path, headers=token)
        else:
            refusal = viewer.request(method, path, data=form)
        assert refusal.status_code == 403 and "has the role viewer" in refusal.text, path
    assert contents(network) == before


def test_no_writing_route_takes_a_cookie_without_the_forms_token(network):
    client, other = visit(network), visit(network)
    own, foreign = log_in(client, "admin"), log_in(other, "admin")
    before = contents(network)
    for method, path in writing_requests(client):
        expected = 401 if path.startswith("/api/") else 403
        for sent, site in ((None, "same-origin"), (foreign, "same-origin"), (own, "cross-site")):
            data, headers = sent and {"token": sent}, {"Sec-Fetch-Site": site}
            answer = client.request(method, path, data=data, headers=headers)
            assert answer.status_code == expected, (path, site)
    assert contents(network) == before


def test_an_empty_form_is_refused_and_changes_nothing(network):
    client = visit(network)
    form = {"token": log_in(client, "engineer")}
    before = contents(network)
    for method, path in writing_requests(client):
        if not path.startswith(("/api/", "/log/")):
            answer = client.request(method, path, data=form)
            assert answer.status_code == 400 and 'role="alert"' in answer.text, path
    assert contents(network) == before


def test_accounts_are_for_administrators(network):
    client, engineer = visit(network), bearer_of(network, "engineer")
    routes = [pair for pair in routes_of(client.app) if re.match("/api/v1/(user|token)", pair[1])]
    assert len(routes) >= 6
    for method, template in routes:
        assert client.request(method, paths_for(template)[0], headers=engineer).status_code == 403


def test_a_private_server_shows_a_stranger_nothing(built):
    client = visit(built, private=True)
    for template in set(reading_templates(client)) - ALWAYS_OPEN:
        for path in paths_for(template):
            answer = client.get(path)
            to_login = answer.headers.get("location", "").startswith("/login?next=")
            assert answer.status_code == 401 or (answer.status_code == 303 and to_login), path
    bulk = client.post("/fdsnws/station/1/query", content="* * * * 2000-01-01 2100-01-01")
    assert bulk.status_code == 401
    for path in ALWAYS_OPEN:
        answer = client.get(path)
        assert answer.status_code == 200 and PUBLIC.code not in answer.text


def unpacked(answer):
    """The answer's headers and body as text, with the files of a zip or a workbook."""
    parts = [repr(answer.headers).encode(), answer.content]
    if answer.content.startswith(b"PK"):
        with zipfile.ZipFile(BytesIO(answer.content)) as files:
            parts += [name.encode() + files.read(name) for name in files.namelist()]
    return b"\n".join(parts).decode(errors="replace")


@pytest.fixture(scope="module")
def readers(built, tmp_path_factory):
    path = shutil.copy(built, tmp_path_factory.mktemp("readers"))
    stranger, viewer = visit(path), visit(path)
    log_in(viewer, "viewer")
    return stranger, viewer


def variants(client, template):
    """The queries that bring out what a route has: each format, and every row."""
    own = client.app.openapi()["paths"].get(template, {}).get("get", {}).get("parameters", [])
    known = str([item["schema"] for item in own if item["name"] == "format"])
    queries = [f"?format={name}" for name in FORMATS if f"'{name}'" in known]
    queries += QUERIES if template.startswith("/fdsnws") else QUERIES[::2]
    return [f"{query or '?'}&{NEEDED.get(template, '')}" for query in queries]


def test_no_list_or_export_tells_a_stranger_of_a_restricted_station(readers):
    stranger, viewer = readers
    telling = set()
    for template in reading_templates(stranger):
        if re.search("{(channel|station|number)}", template):
            continue
        for path in paths_for(template):
            for url in (path + query for query in variants(stranger, template)):
                answer = stranger.get(url)
                assert answer.status_code < 500, url
                shown = (
                    "" if answer.headers.get("content-type") == "image/png" else unpacked(answer)
                )
                # In a drawing, the digits of a latitude may be anything.
                secrets = SECRETS[:2] if "<svg" in shown else SECRETS
                assert not [word for word in secrets if word in shown], url
                if template not in telling and SECRET.code in unpacked(viewer.get(url)):
                    telling.add(template)
    # The same requests do show it to a user, so the search above can find it.
    expected = {"/", "/stations", "/log", "/proposals", "/api/v1/export", "/api/v1/drift/plot"}
    assert expected | {"/fdsnws/station/1/query"} <= telling


def test_a_restricted_stations_own_pages_and_plots_are_not_found(readers):
    stranger, viewer = readers
    checked = 0
    for template in reading_templates(stranger):
        if not re.search("{(channel|station|number)}", template):
            continue
        for path in paths_for(template, SECRET):
            assert stranger.get(path).status_code in (303, 401, 404), path
        # A viewer gets it, or is refused only for the role; so the path is a real one.
        assert viewer.get(path).status_code in (200, 403), path
        checked += 1
    assert checked >= 20


def test_a_pattern_does_not_reach_a_restricted_station(readers):
    stranger, _ = readers
    for template in reading_templates(stranger):
        if "{" not in template:
            url = f"{template}?channel=XX.{SECRET.code[:2]}*&{NEEDED.get(template, '')}"
            shown = stranger.get(url)
            assert shown.headers.get("content-type") != "image/png", url
            assert not [word for word in SECRETS[:2] if word in unpacked(shown)], url


def test_restricted_metadata_can_be_published(built):
    assert visit(built, publish_restricted=True).get(f"/stations/{SECRET.id}").status_code == 200
