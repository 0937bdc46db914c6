"""Reports, tables, figures, mail and routes, read back as their users would."""

import csv
import email
import email.policy
import io
import socket
from dataclasses import replace
from datetime import date

import lxml.html
import numpy as np
import openpyxl
import pytest
from aiosmtpd.controller import Controller

from metrology.core.time import Span
from metrology.services.demo import health as demo_part
from metrology.services.demo.context import Demo
from tests.health.scenes import day, epochs, hiss, register, times, write_archive

Z, SECRET, DEAD = "XX.A.00.LHZ", "XX.A.10.LHZ", "XX.B.00.LHZ"
NOTE = '=1+1 <script>alert("кабель")</script>'
PNG = b"\x89PNG"


@pytest.fixture
def archive(cli, database, tmp_path):
    channels = [replace(e, restricted=e.label == SECRET) for e in epochs(Z, SECRET)]
    channels += epochs(DEAD, north=54)
    faults = {(DEAD, 2): hiss(), (DEAD, 3): hiss(), (SECRET, 3): times(-1)}
    faults[DEAD, 1] = lambda segment: segment.cut(Span(segment.time_at(21_600)))
    register(database, channels)
    root = write_archive(tmp_path / "sds", channels, (1, 2, 3), faults)
    cli("health", "run", "--day", day(1), "--to", day(3), "--data", root, "--workers", 1)
    return root


@pytest.mark.sqlite_only
def test_the_page_is_self_contained_and_keeps_text_as_text(cli, archive, tmp_path):
    cli("health", "annotate", DEAD, "dead", NOTE)
    assert "2 new, 1 continuing" in cli.text("health", "report")
    page = lxml.html.fromstring((tmp_path / "health-2024-03-03.html").read_text("utf-8"))
    assert page.xpath("//h2/text()")[:3] == ["Sensors"]
    assert NOTE in page.text_content()
    assert not page.xpath("//script")
    # One for each of the two faults, and the network's spectra.
    assert len(page.xpath("//img")) == 3
    assert all(link.startswith(("data:image/png", "#")) for _, _, link, _ in page.iterlinks())


@pytest.mark.sqlite_only
def test_the_report_as_a_table(cli, archive, tmp_path):
    cli("health", "report", "--day", day(2), "-o", "day.csv")
    rows = csv.DictReader(io.StringIO((tmp_path / "day.csv").read_text("utf-8-sig")))
    assert [(row["channel"], row["status"], row["code"]) for row in rows] == [
        (DEAD, "new", "dead"),
        (DEAD, "cleared", "gaps"),
        (Z, "", ""),
        (SECRET, "", ""),
    ]
    assert "use html" in cli.refused("health", "report", "-o", "day.doc")
    assert "has not been assessed" in cli.refused("health", "report", "--day", day(9))


def test_state_tables(cli, archive, tmp_path):
    cli("health", "states", "2024-03", "-o", "march.xlsx")
    _, first, second = openpyxl.load_workbook(tmp_path / "march.xlsx").active.values
    assert first[:10] == ("XX.A", 2, 100, 2, 1, 0, "U", "U", "C", None)
    assert second[:10] == ("XX.B", 1, round(275 / 3, 2), 0, 1, 2, "C", "X", "X", None)
    assert (len(second), second[-1]) == (6 + 31 + 1, "Dead (2), Gaps (1)")
    year = cli("health", "states", "2024")
    assert [bool(state) for state in year["stations"][1]["states"]] == [n == 2 for n in range(12)]
    assert year["stations"][1]["total"]["do_not_use_days"] == 2
    assert "not a month" in cli.refused("health", "states", "2024-13")


def test_the_distribution_and_the_trend_agree_with_the_days(cli, archive, tmp_path):
    [stored] = cli("health", "report", "--day", day(2), "--channel", Z)["channels"]
    pdf = cli("health", "pdf", Z, "--start", day(2), "--end", day(2), "--plot", "pdf.png")
    assert np.sum(pdf["percent"], axis=0) == pytest.approx(100, abs=0.05)
    # The hours are kept in whole decibels.
    assert pdf["median_db"] == pytest.approx(stored["psd"]["median_db"], abs=1)
    assert cli("health", "pdf", Z)["hours"] == 3 * 47
    trend = cli("health", "trend", Z, "--period", 8, "--plot", "trend.png")
    assert (
        trend["median_db"][0][1] == stored["psd"]["median_db"][stored["psd"]["period_s"].index(8)]
    )
    assert all((tmp_path / name).read_bytes().startswith(PNG) for name in ("pdf.png", "trend.png"))
    assert "no level at 0.01 s" in cli.refused("health", "trend", Z, "--period", 0.01)


@pytest.mark.sqlite_only
def test_the_report_is_mailed(cli, archive, monkeypatch):
    received = []

    class Inbox:
        async def handle_DATA(self, server, session, envelope):
            received.append(envelope)
            return "250 OK"

    send = ("health", "report", "--mail", "duty@example.org, field@example.org")
    assert "METROLOGY_SMTP_HOST" in cli.refused(*send)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    for name, value in {"HOST": "127.0.0.1", "PORT": port, "SENDER": "m@example.org"}.items():
        monkeypatch.setenv(f"METROLOGY_SMTP_{name}", str(value))
    server = Controller(Inbox(), "127.0.0.1", port, ready_timeout=60)
    server.start()
    try:
        assert "STARTTLS" in cli.refused(*send)
        monkeypatch.setenv("METROLOGY_SMTP_SECURITY", "none")
        assert "not a mail address" in cli.refused(*send, "--mail", "a@b\nBcc: c@d")
        cli.text(*send)
        assert "cannot read" in cli.refused("health", "run", "--data", "gone", *send[2:])
    finally:
        server.stop()
    envelope, failure = received
    assert b"health run failed" in failure.content
    assert b"cannot read the archive" in failure.content
    message = email.message_from_bytes(envelope.content, policy=email.policy.default)
    assert envelope.rcpt_tos == ["duty@example.org", "field@example.org"]
    assert "2 new, 1 continuing" in message["Subject"]
    assert DEAD in message.get_body(["plain"]).get_content()
    assert "count²" in next(message.iter_attachments()).get_content()


def test_routes_hide_restricted_channels_even_as_witnesses(archive, client, bearer):
    viewer = bearer("viewer")
    for path in ("report", "report/file?format=csv", "incidents", f"channels/{Z}/days"):
        assert SECRET in client.get(f"/api/v1/health/{path}", headers=viewer).text
        public = client.get(f"/api/v1/health/{path}")
        assert Z in public.text
        assert SECRET not in public.text
    for path in ("states", "states/2024"):
        assert client.get(f"/api/v1/health/{path}").json()["stations"][0]["channels"] == 1
    plot = f"/api/v1/health/channels/{Z}/days/2024-03-03/plot"
    # The overlay has the restricted sensor's waveform, so the public gets the plain figure.
    plain, public, overlaid = (
        client.get(plot + query, headers=who).content
        for query, who in (
            ("", {}),
            ("?code=reversed_polarity", {}),
            ("?code=reversed_polarity", viewer),
        )
    )
    assert plain == public != overlaid
    for path in (
        "spans?start=2024-03-01",
        "days",
        "pdf",
        "trend",
        "pdf/plot",
        "trend/plot",
        "days/2024-03-03/plot",
    ):
        url = f"/api/v1/health/channels/{SECRET}/{path}"
        assert (client.get(url).status_code, client.get(url, headers=viewer).status_code) == (
            404,
            200,
        )


def test_writing_routes(archive, client, bearer, monkeypatch):
    notes, body = f"/api/v1/health/incidents/{DEAD}/dead/notes", {"text": NOTE, "acknowledge": True}
    for url, sent in ((notes, body), ("/api/v1/health/runs", {"day": str(day(3))})):
        assert client.post(url, json=sent).status_code == 401
        assert client.post(url, json=sent, headers=bearer("viewer")).status_code == 403
    assert (
        client.post(notes, json=body, headers=bearer()).json()["notes"][0]["author"] == "engineer"
    )
    assert (
        client.post(notes, json={**body, "day": str(day(1))}, headers=bearer()).status_code == 404
    )
    monkeypatch.setenv("METROLOGY_HEALTH_DATA", str(archive))
    ran = client.post("/api/v1/health/runs", json={"day": str(day(3))}, headers=bearer()).json()
    assert ran["days"] == [{"day": str(day(3)), "use": 0, "caution": 2, "do_not_use": 1}]
    assert client.get("/api/v1/health/report").json()["continuing"][0]["acknowledged"]


@pytest.mark.sqlite_only
def test_the_demo_finds_what_it_plants(database, tmp_path):
    lines = []
    demo_part.play(Demo(database, tmp_path, date(2025, 6, 1), lines.append))
    told = [line.split("planted ")[1].split(", found ") for line in lines if "planted" in line]
    assert len(told) == 8
    assert all(planted == found for planted, found in told), told
    assert "2010-01-01: use" in lines[-1]
