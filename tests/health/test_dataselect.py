"""A run against a dataselect server on loopback that stalls, fails and breaks off."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest

from metrology.formats import web_service
from tests.health.scenes import day, epochs, register, sensor, write_archive

pytestmark = pytest.mark.sqlite_only
CHANNELS = sensor("A") + epochs("XX.B..LHZ", north=54)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        if url.path != "/fdsnws/dataselect/1/query":
            return self.answer(200 if url.path.endswith("1/version") else 404, b"1.1.0")
        query = {name: values[0] for name, values in parse_qs(url.query).items()}
        assert (query["starttime"], query["endtime"]) == (
            "2024-03-01T00:00:00",
            "2024-03-02T00:00:00",
        )
        files = self.server.root.glob(f"*/{query['network']}/{query['station']}/*/*")
        content = b"".join(path.read_bytes() for path in files)
        trouble = next(self.server.troubles.get(query["station"], iter(())), None)
        if trouble == "stall":
            return self.server.done.wait(20)
        if trouble == "cut":
            return self.answer(200, content[:5120], len(content))
        if trouble == "page":
            return self.answer(200, b"<html>Please log in</html>")
        return self.answer(trouble or (200 if content else 204), content)

    def answer(self, status, content, length=None):
        self.send_response(status)
        self.send_header("Content-Length", str(length or len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, database, monkeypatch):
    monkeypatch.setattr(web_service, "_FIRST_PAUSE_S", 0.01)
    register(database, CHANNELS + epochs("XX.SILENT..LHZ"))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.root, server.troubles = write_archive(tmp_path / "sds", CHANNELS, [1]), {}
        server.done, server.url = threading.Event(), f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        server.done.set()
        server.shutdown()


def run(data):
    return "health", "run", "--day", day(1), "--workers", 1, "--timeout", 1.5, "--data", data


def test_retries_give_the_results_of_the_files(cli, server):
    from_files = cli(*run(server.root))["channels"]
    server.troubles = {"A": iter([503, "stall", "cut"])}
    for path in ("", "/fdsnws/dataselect/1/query"):
        assert cli(*run(server.url + path))["channels"] == from_files
    assert next(server.troubles["A"], None) is None
    assert from_files[-1]["findings"][0]["code"] == "no_data"


def test_a_station_that_cannot_be_fetched_is_not_called_silent(cli, server):
    server.troubles = {"B": iter([500] * 4)}
    first = cli(*run(server.url))
    assert first["channels"][3]["findings"][0]["code"] == "unreadable"
    assert [finding["channel"] for finding in first["findings"]] == ["XX.B"]
    mended = cli(*run(server.url), "--resume")["channels"]
    assert mended[3]["verdict"] == "use"
    server.troubles = {"B": iter([403])}
    assert cli(*run(server.url))["channels"] == mended


def test_a_failing_service_changes_nothing(cli, server):
    assert "answered 404" in cli.refused(*run(server.url + "/elsewhere"))
    server.troubles = {station: iter(["page"]) for station in ("A", "B", "SILENT")}
    assert "not miniSEED" in cli.refused(*run(server.url))
    assert "no day has been assessed" in cli.refused("health", "report")
