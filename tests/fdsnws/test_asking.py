"""The product's own station and dataselect clients, against synthetic services."""

import base64
import hashlib
import io
from datetime import UTC, date, datetime, timedelta
from email.utils import format_datetime
from urllib.request import parse_http_list, parse_keqv_list

import numpy as np
import obspy
import pymseed
import pytest

from metrology.core.errors import InputError, LimitError
from metrology.core.ids import ChannelId
from metrology.core.time import now
from metrology.core.waveform import Segment
from metrology.formats import web_service
from metrology.formats.metadata.fdsnws_client import fetch_stationxml
from metrology.formats.waveforms.archive import open_archive
from metrology.formats.waveforms.miniseed_records import pack_records
from tests.fdsnws.mock_service import mock_service

DAY = date(2024, 3, 1)
IDS = [ChannelId("XX", "A", "", code) for code in ("LHE", "LHZ")]
SAMPLES = np.random.default_rng(1).integers(-500, 500, 86400, dtype=np.int32)
RECORDS = b"".join(
    pack_records(Segment(channel, datetime(2024, 3, 1, tzinfo=UTC), 1.0, SAMPLES))
    for channel in IDS
)


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    monkeypatch.setattr(web_service.time, "sleep", (taken := []).append)
    return taken


def fetched(url, channels=()):
    with fetch_stationxml(url, channels) as (stream, _):
        stream.seek(0)
        return stream.read()


def require_whole_day(url):
    recordings = list(open_archive(url).station_day("XX.A", DAY).recordings())
    assert len(recordings) == len(IDS)
    for recording in recordings:
        [segment] = recording.segments
        np.testing.assert_array_equal(segment.samples, SAMPLES)
        assert (recording.overlaps.count, recording.damage) == (0, ())


def logged_in(url, login="anna:p%40ss%2Fword"):
    return url.replace("://", f"://{login}@")


def digest_fits(asked):
    """RFC 2617, worked out apart from the requests library."""
    scheme, _, rest = asked.headers.get("Authorization", "").partition(" ")
    if scheme != "Digest":
        return False
    given = parse_keqv_list(parse_http_list(rest))

    def md5(*parts):
        return hashlib.md5(":".join(parts).encode()).hexdigest()

    middle = ("abc", given["nc"], given["cnonce"], "auth")
    secret, request = md5("anna", "FDSN", "p@ss/word"), md5(asked.method, asked.target)
    return given["response"] == md5(secret, *middle, request)


def restricted(asked):
    if not asked.path.endswith("/dataselect/1/queryauth"):
        return 204, b""
    if digest_fits(asked):
        return 200, RECORDS
    return 401, b"", ("WWW-Authenticate", 'Digest realm="FDSN", nonce="abc", qop="auth"')


@pytest.mark.parametrize(
    "path", ["", "/fdsnws/dataselect/1/query", "/fdsnws/dataselect/1/queryauth"]
)
def test_restricted_waveforms_come_by_digest(path):
    with mock_service(restricted) as (url, requests):
        require_whole_day(logged_in(url) + path)
    assert not any("Basic" in asked.headers.get("Authorization", "") for asked in requests)


def test_a_refused_login_is_named_without_its_password():
    with mock_service(restricted) as (url, _):
        with pytest.raises(InputError, match="check the user and password") as refused:
            require_whole_day(logged_in(url, "anna:hunter2"))
        with pytest.raises(InputError, match="USER:PASSWORD@"):
            require_whole_day(f"{url}/fdsnws/dataselect/1/queryauth")
        with pytest.raises(InputError, match="malformed") as malformed:
            require_whole_day(logged_in(url, "anna:hunter2/x"))
    assert "hunter2" not in f"{refused.value} {malformed.value}"


@pytest.mark.parametrize("has_queryauth", [True, False])
def test_a_proxy_that_wants_basic_is_satisfied(has_queryauth):
    def answer(asked):
        wanted = "Basic " + base64.b64encode(b"anna:p@ss/word").decode()
        if asked.headers.get("Authorization") != wanted:
            return 401, b"", ("WWW-Authenticate", 'Basic realm="proxy"')
        return (200, RECORDS) if has_queryauth or asked.path.endswith("query") else (404, b"")

    with mock_service(answer) as (url, _):
        require_whole_day(logged_in(url))


def whole_records(start, end):
    return b"".join(
        record.record
        for record in pymseed.MS3Record.from_buffer(RECORDS)
        if record.starttime <= end.ns and record.endtime >= start.ns
    )


def nearest_samples(start, end):
    obspy.read(io.BytesIO(RECORDS)).slice(start, end).write(buffer := io.BytesIO(), "MSEED")
    return buffer.getvalue()


@pytest.mark.parametrize("cut", [whole_records, nearest_samples])
def test_a_day_that_is_too_much_comes_in_parts_that_do_not_overlap(cut):
    def answer(asked):
        if not asked.query:
            return 200, b"1.1.0"
        start, end = (obspy.UTCDateTime(asked.query[key]) for key in ("starttime", "endtime"))
        return (413, b"") if end - start > 5 * 3600 else (200, cut(start, end))

    with mock_service(answer) as (url, requests):
        require_whole_day(url)
    assert len(requests) == 1 + 3 + 8


def test_a_lasting_413_shows_the_limit_that_the_service_states():
    text = b"Error 413\n\nmaximum of 10 samples exceeded\n\nUsage details are available from x"
    with mock_service(lambda _: (413, text)) as (url, requests):
        for ask in (require_whole_day, fetched):
            with pytest.raises(LimitError, match=r"maximum of 10 samples exceeded\)"):
                ask(url)
    assert len(requests) < 15


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
@pytest.mark.parametrize("channels", [IDS, []])
def test_a_redirected_request_keeps_its_method_and_selection(status, channels):
    def answer(asked):
        return (200, b"xml") if "new" in asked.path else (status, b"", ("Location", "/new/query"))

    with mock_service(answer) as (url, requests):
        assert fetched(f"{url}/fdsnws/station/1/query?net=XX", channels) == b"xml"
    first, second = requests
    assert (second.method, second.query, second.body) == (first.method, first.query, first.body)
    assert b"XX A -- LHZ" in second.body if channels else second.query["net"] == "XX"


def test_see_other_leads_to_a_finished_answer_by_get():
    def answer(asked):
        return (200, b"xml") if asked.method == "GET" else (303, b"", ("Location", "/jobs/1.xml"))

    with mock_service(answer) as (url, _):
        assert fetched(url, IDS) == b"xml"


def test_a_login_follows_a_redirect_only_within_its_server():
    def moved(asked):
        if asked.path.startswith("/new"):
            return restricted(asked)
        return 302, b"", ("Location", f"{elsewhere}/new{asked.target}")

    with mock_service(moved) as (url, _), mock_service(restricted) as (other, seen):
        elsewhere = ""
        require_whole_day(logged_in(url))
        elsewhere = other
        with pytest.raises(InputError, match="not passed on"):
            require_whole_day(logged_in(url))
    assert not any("Authorization" in asked.headers for asked in seen)


def test_a_redirect_loop_ends():
    with (
        mock_service(lambda asked: (302, b"", ("Location", asked.target))) as (url, _),
        pytest.raises(InputError, match="without end"),
    ):
        fetched(url)


@pytest.mark.parametrize("ask", [fetched, require_whole_day])
@pytest.mark.parametrize("as_date", [False, True])
def test_a_long_wait_is_shown_and_capped(ask, as_date, pauses, caplog):
    asked = format_datetime(now() + timedelta(hours=1), usegmt=True) if as_date else "3600"
    with (
        mock_service(lambda _: (503, b"maintenance", ("Retry-After", asked))) as (url, _),
        pytest.raises(InputError, match=r"is down: it answered 503 \(maintenance\).*again later"),
    ):
        ask(url)
    assert set(pauses) == {30.0}
    assert [message[:12] for message in caplog.messages] == ["Waiting 30 s"] * len(pauses)


def test_a_short_wait_is_kept_to(pauses):
    answers = iter([(429, b"", ("Retry-After", "7")), (200, b"xml")])
    with mock_service(lambda _: next(answers)) as (url, _):
        assert (fetched(url), pauses) == (b"xml", [7.0])
