"""Logging in, sessions, tokens, and the server's other guards."""

import asyncio
import io
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families

from metrology.core.errors import AccessError
from metrology.services.access import accounts, logins
from metrology.services.database import Signature, open_database
from tests.console.scene import (
    PASSWORD,
    PUBLIC,
    add_users,
    bearer_of,
    log_in,
    text_of,
    token_in,
    visit,
)


def try_login(client, name, password, headers=None, **more):
    sent = {"token": token_in(client.get("/login")), "name": name, "password": password, **more}
    return client.post("/login", data=sent, headers=headers)


def is_logged_in(client):
    return client.get("/upload", follow_redirects=False).status_code == 200


def test_a_new_database_has_no_user_and_says_how_to_add_one(client):
    assert "metrology user add" in text_of(client.get("/login"))
    assert try_login(client, "admin", "admin").status_code == 403


def test_a_session_starts_with_a_new_cookie_and_ends_at_logout(database, location):
    add_users(database)
    client = visit(location)
    client.get("/login")
    anonymous = dict(client.cookies)
    answer = try_login(client, "Engineer", PASSWORD, next="/log?offset=0")
    assert answer.headers["location"] == "/log?offset=0"
    assert {"HttpOnly", "SameSite=lax"} <= set(answer.headers["set-cookie"].split("; "))
    session = dict(client.cookies)
    assert session != anonymous and is_logged_in(client)
    client.post("/logout", data={"token": token_in(client.get("/"))})
    client.cookies.update(session)
    assert not is_logged_in(client)


@pytest.mark.parametrize("change", [{"password": "another password"}, {"disabled": True}])
def test_a_new_password_or_disabling_ends_a_session(network, change):
    client = visit(network)
    log_in(client, "engineer")
    with open_database(network) as database:
        accounts.update_user(database, "engineer", Signature("test"), **change)
    assert not is_logged_in(client)


def test_a_disabled_user_is_refused_at_the_login_form(network):
    with open_database(network) as database:
        accounts.update_user(database, "engineer", Signature("test"), disabled=True)
    assert try_login(visit(network), "engineer", PASSWORD).status_code == 403


def test_a_session_and_a_token_do_not_stand_in_for_each_other(network):
    client = visit(network)
    log_in(client, "engineer")
    [(cookie, session)] = client.cookies.items()
    as_token = {"Authorization": f"Bearer {session}"}
    assert client.get("/api/v1/fits", headers=as_token).status_code == 401
    client.cookies.clear()
    client.cookies.set(cookie, bearer_of(network, "engineer")["Authorization"].split()[1])
    assert not is_logged_in(client)


def test_a_form_from_a_neighbouring_host_is_refused(network):
    answer = try_login(visit(network), "viewer", PASSWORD, {"Sec-Fetch-Site": "same-site"})
    assert answer.status_code == 403 and "another site" in answer.text


def test_a_session_expires(network, monkeypatch):
    client = visit(network)
    log_in(client, "engineer")
    later = accounts.now() + accounts.SESSION_LIFE + timedelta(seconds=1)
    monkeypatch.setattr(accounts, "now", lambda: later)
    assert not is_logged_in(client)


def test_login_leads_only_to_this_server(network):
    client = visit(network)
    for target in ("//elsewhere.invalid", "https://elsewhere.invalid", "/\\x.invalid", "/\t/x"):
        assert try_login(client, "viewer", PASSWORD, next=target).headers["location"] == "/"


def test_login_needs_its_own_form(network):
    answer = visit(network).post("/login", data={"name": "admin", "password": PASSWORD})
    assert answer.status_code == 403 and "out of date" in answer.text


def test_the_cookie_is_secure_behind_a_proxy_that_terminates_tls(network):
    client = visit(network)
    assert "Secure" not in try_login(client, "viewer", PASSWORD).headers["set-cookie"]
    answer = try_login(client, "viewer", PASSWORD, {"Origin": "https://observatory.invalid"})
    assert "Secure" in answer.headers["set-cookie"] and answer.headers["location"] == "/"


def test_after_five_wrong_passwords_even_the_right_one_must_wait(network):
    client = visit(network)
    for _ in range(5):
        refusal = try_login(client, "engineer", "a wrong password")
        assert refusal.status_code == 403
    assert 'value="engineer"' in refusal.text and "a wrong password" not in refusal.text
    answer = try_login(client, "engineer", PASSWORD)
    assert answer.status_code == 429 and 0 < int(answer.headers["retry-after"]) <= logins.WINDOW_S


def test_the_limits_by_address_and_by_name_and_their_end(monkeypatch):
    monkeypatch.setattr(accounts, "log_in", lambda _, name, word: "in" if word == "right" else None)
    clock = iter(range(10**6))
    offset = 0
    gate = logins.Logins(None, lambda: next(clock) / 1000 + offset)

    def guess(name, address):
        with pytest.raises(AccessError, match="wrong"):
            gate.log_in(name, "wrong", address)

    for number in range(30):
        guess(f"user{number}", "one address")
    with pytest.raises(logins.TooManyLogins):
        gate.log_in("anna", "right", "one address")
    assert gate.log_in("user1", "right", "another address") == "in"
    for number in range(100):
        guess("Anna", f"address {number}")
    with pytest.raises(logins.TooManyLogins):
        gate.log_in("anna", "right", "a fresh address")
    offset = logins.WINDOW_S + 1
    for _ in range(40):
        assert gate.log_in("anna", "right", "one address") == "in"


def test_an_administrator_manages_users_and_tokens(client, bearer):
    admin = bearer("admin")
    new = {"name": "Анна/1", "role": "engineer", "password": PASSWORD}
    assert client.post("/api/v1/users", json=new, headers=admin).json()["role"] == "engineer"
    assert client.post("/api/v1/users", json=new, headers=admin).status_code == 409
    token = client.post("/api/v1/tokens", json={"user": "анна/1"}, headers=admin).json()
    own = {"Authorization": f"Bearer {token['token']}"}
    assert client.get("/api/v1/fits", headers=own).status_code == 200
    client.patch("/api/v1/users/Анна/1", json={"role": "viewer"}, headers=admin)
    assert client.get("/api/v1/fits", headers=own).status_code == 403
    assert token["token"] not in client.get("/api/v1/tokens", headers=admin).text
    client.post(f"/api/v1/tokens/{token['id']}/revoke", headers=admin)
    assert client.get("/api/v1/fits", headers=own).status_code == 401
    latest = client.get("/api/v1/log", headers=admin).json()["items"][0]
    assert (latest["author"], latest["subject"]) == ("admin", f"revoke {token['id']}")


@pytest.mark.sqlite_only
def test_the_command_line_manages_users_and_stores_no_secret(cli, client, location, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(f"{PASSWORD}\n"))
    cli("user", "add", "anna", "--role", "engineer")
    token = cli("token", "create", "anna", "--label", "cron")
    headers = {"Authorization": f"Bearer {token['token']}"}
    assert client.get("/api/v1/fits", headers=headers).status_code == 200
    try_login(client, "anna", PASSWORD)
    assert is_logged_in(client)
    with closing(sqlite3.connect(location)) as connection:
        stored = "".join(connection.iterdump())
    assert "$argon2id$" in stored
    assert not [s for s in (PASSWORD, token["token"], *client.cookies.values()) if s in stored]
    cli("token", "revoke", token["id"])
    assert client.get("/api/v1/fits", headers=headers).status_code == 401
    assert cli("user", "set", "anna", "--disable")["disabled"] and not is_logged_in(client)


@pytest.mark.parametrize("path", ["/api/v1/imports", "/api/v1/fits", "/import", "/upload"])
def test_a_strangers_upload_is_refused_before_any_of_it_is_read(built, path):
    headers = [(b"content-type", b"multipart/form-data; boundary=x")]
    scope = {
        "type": "http",
        "method": "POST",
        "path": path,
        "query_string": b"",
        "headers": headers,
    }
    events = []

    async def receive():
        events.append("read")
        return {"type": "http.request", "body": b""}

    async def send(message):
        events.append(message.get("status"))

    # In a thread, because a browser test may have left this one with a running loop.
    with ThreadPoolExecutor() as pool:
        pool.submit(asyncio.run, visit(built).app(scope, receive, send)).result()
    assert events == [401, None]


def test_each_kind_of_client_gets_its_own_kind_of_error(built):
    client = visit(built)
    assert client.get("/api/v1/nothing").json()["error"]["code"] == "not_found"
    assert client.get("/fdsnws/dataselect/1/query").text.startswith("Error 404")
    page = client.get("/nothing")
    assert page.status_code == 404 and "no such page" in text_of(page)
    assert "script-src 'self';" in page.headers["content-security-policy"]
    navigating = {"Accept": "text/html,application/xhtml+xml,*/*;q=0.8"}
    assert "Nothing matches" in text_of(client.get("/api/v1/export?channel=ZZ", headers=navigating))


def test_healthz_says_whether_the_database_answers(built, tmp_path):
    assert visit(built).get("/healthz").json() == {"status": "ok"}
    broken = visit(tmp_path / "missing.db").get("/healthz")
    assert broken.status_code == 503 and "missing.db" not in broken.text


def test_metrics_count_requests_by_route_and_hide_restricted_stations(built):
    client = visit(built)
    for _ in range(2):
        client.get(f"/api/v1/channels/{PUBLIC.channel}/response")
    text = client.get("/metrics").text
    samples = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    route = "/api/v1/channels/{channel}/response"
    assert samples["metrology_http_requests_total", "GET", route, "200"] == 2
    assert samples["metrology_proposals",] == 1
    assert [samples["metrology_channels", verdict] for verdict in ("use", "caution")] == [1, 0]
    assert PUBLIC.code not in text
