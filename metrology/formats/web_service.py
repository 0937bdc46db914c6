"""Asking an FDSN web service: its address, logging in, redirects, and trying again."""

import logging
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from typing import IO, Literal
from urllib.parse import unquote, urljoin, urlsplit

import requests
from requests.auth import AuthBase, HTTPBasicAuth, HTTPDigestAuth

from metrology.core import limits
from metrology.core.errors import InputError, LimitError
from metrology.core.time import as_utc, now

_CONNECT_S = 10.0
_FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 30.0
#: A shorter pause is not worth a line on standard error.
_SHOWN_PAUSE_S = 1.0
_MOST_REDIRECTS = 10
_TRY_AGAIN = {408, 429, 500, 502, 503, 504}
_QUOTED_CHARACTERS = 300
_QUERY = re.compile(r"/query(auth)?$")
_log = logging.getLogger(__name__)


class TooMuchAskedError(LimitError):
    """The service answered 413."""


class NoSuchMethodError(InputError):
    """The service answered 404."""


class _BusyError(Exception):
    def __init__(self, problem: str, asked_s: float) -> None:
        super().__init__(problem)
        self.asked_s = asked_s


@dataclass(frozen=True)
class WebService:
    """`timeout_s` bounds each silence; a failed request is made `retries` more times.

    `query_url` is that of `query` or `queryauth`, and holds no password.
    """

    query_url: str
    timeout_s: float
    retries: int
    login: tuple[str, str] | None = field(default=None, repr=False)

    @classmethod
    def at(
        cls, url: str, kind: Literal["station", "dataselect"], timeout_s: float, retries: int
    ) -> "WebService":
        """`url` is the data centre's root, the service's, or that of one of its queries."""
        try:
            parts = urlsplit(url)
            parts.port  # noqa: B018 (it raises if the port is not a number)
        except ValueError:
            raise InputError(
                f"the URL of the {kind} service is malformed",
                "write it as https://HOST or https://USER:PASSWORD@HOST, with / ? # as %2F %3F %23",
            ) from None
        path = parts.path.rstrip("/")
        if not _QUERY.search(path):
            if not path.endswith(f"/{kind}/1"):
                path = f"{path.partition('/fdsnws')[0]}/fdsnws/{kind}/1"
            path += "/query"
        query_url = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}"
        login = None
        if parts.username or parts.password:
            login = unquote(parts.username or ""), unquote(parts.password or "")
        elif path.endswith("/queryauth"):
            login = requests.utils.get_netrc_auth(query_url)
        return cls(query_url, timeout_s, retries, login)

    def require_answer(self) -> None:
        """Fail at once if nothing listens at the address."""
        url = urljoin(self.query_url, "version")
        self._persist(lambda: requests.get(url, timeout=self.timeout_s))

    def download(
        self, file: IO[bytes], parameters: Mapping[str, str], body: bytes | None = None
    ) -> bool:
        """Replace `file`'s content with the answer to a GET, or to a POST of `body`.

        False if the service has no data.
        """
        self._persist(lambda: self._download(file, parameters, body))
        return file.tell() > 0

    def _download(self, file: IO[bytes], parameters: Mapping[str, str], body: bytes | None) -> None:
        file.seek(0)
        file.truncate()
        with requests.Session() as session, self._follow(session, parameters, body) as reply:
            if reply.status_code not in (200, 204):
                raise self._failure(reply)
            for chunk in reply.iter_content(limits.MEBIBYTE):
                file.write(chunk)
                if file.tell() > limits.STREAMED_BYTES:
                    raise LimitError(f"the answer of {self.query_url} is too large", "ask for less")

    def _follow(
        self, session: requests.Session, parameters: Mapping[str, str], body: bytes | None
    ) -> requests.Response:
        """Redirects are followed here, because requests would turn a POST into a bare GET."""
        url = self.query_url
        for _ in range(_MOST_REDIRECTS):
            reply = self._send(session, url, parameters, body)
            if not reply.is_redirect:
                return reply
            reply.close()
            url = urljoin(url, reply.headers["Location"])
            target = urlsplit(url)
            repeats_query = bool(_QUERY.search(target.path)) and not target.query
            if not repeats_query:
                # The address says what is wanted; after a 303 it is that of the finished answer.
                parameters, body = {}, None if reply.status_code == 303 else body
        raise InputError(f"{self.query_url} redirects without end", "check the URL")

    def _send(
        self, session: requests.Session, url: str, parameters: Mapping[str, str], body: bytes | None
    ) -> requests.Response:
        """FDSN's `queryauth` takes Digest, and other addresses Basic, unless they say otherwise."""

        def send(auth: AuthBase | None) -> requests.Response:
            method = "GET" if body is None else "POST"
            return session.request(
                *(method, url, parameters, body),
                auth=auth,
                timeout=(min(self.timeout_s, _CONNECT_S), self.timeout_s),
                allow_redirects=False,
                stream=True,
            )

        if not self.login or session.should_strip_auth(self.query_url, url):
            return send(None)
        user, password = self.login
        schemes = {
            "basic": HTTPBasicAuth(user.encode(), password.encode()),
            "digest": HTTPDigestAuth(user, password),
        }
        reply = send(schemes.pop("digest" if urlsplit(url).path.endswith("auth") else "basic"))
        other, auth = schemes.popitem()
        wanted = reply.headers.get("WWW-Authenticate", "").lower()
        if reply.status_code == 401 and wanted.startswith(other):
            reply.close()
            return send(auth)
        return reply

    def _failure(self, reply: requests.Response) -> Exception:
        status, problem = reply.status_code, f"answered {reply.status_code} ({_quotation(reply)})"
        if status in _TRY_AGAIN:
            state = "is busy" if status in (408, 429) else "is down"
            return _BusyError(f"{state}: it {problem}", _retry_after_s(reply))
        message, host = f"{self.query_url} {problem}", urlsplit(reply.url).netloc
        if status == 413:
            return TooMuchAskedError(message, "ask for fewer channels")
        if status not in (401, 403):
            return (NoSuchMethodError if status == 404 else InputError)(message, "check the URL")
        if self.login and host != urlsplit(self.query_url).netloc:
            return InputError(message, f"a password is not passed on to {host}, so give its URL")
        remedy = "check the user and password" if self.login else "write USER:PASSWORD@ in the URL"
        return InputError(message, remedy)

    def _persist(self, request: Callable[[], object]) -> None:
        for attempt in range(self.retries + 1):
            asked_s, remedy = 0.0, "check the URL and the network"
            try:
                request()
                return
            except _BusyError as busy:
                problem, asked_s, remedy = str(busy), busy.asked_s, "try again later"
            except requests.ReadTimeout:
                problem = f"is silent for {self.timeout_s:g} s"
            except ValueError:
                raise InputError(f"the URL {self.query_url} is malformed", "check it") from None
            except requests.exceptions.SSLError:
                problem = "has a certificate that cannot be verified"
            except requests.RequestException:
                problem = "cannot be reached, or breaks off"
            if asked_s:
                problem += f", and asks for a wait of {asked_s:.0f} s"
            if attempt < self.retries:
                pause_s = min(max(_FIRST_PAUSE_S * 2**attempt, asked_s), _LONGEST_PAUSE_S)
                if pause_s >= _SHOWN_PAUSE_S:
                    _log.warning("Waiting %.0f s: %s %s.", pause_s, self.query_url, problem)
                time.sleep(pause_s)
        tries = f", after {self.retries + 1} tries" if self.retries else ""
        raise InputError(f"cannot fetch {self.query_url}{tries}: the service {problem}", remedy)


def _quotation(reply: requests.Response) -> str:
    """What the service says, on one line, without markup or the FDSN error's standard ending."""
    text = next(reply.iter_content(4096), b"").decode(errors="replace")
    text = re.sub(r"<[^<>]*>", " ", text.partition("Usage details are available")[0])
    plain = "".join(
        letter if letter.isprintable() else " " for letter in text.strip() or reply.reason
    )
    return " ".join(plain.split())[:_QUOTED_CHARACTERS]


def _retry_after_s(reply: requests.Response) -> float:
    """Retry-After is a number of seconds or a date."""
    asked = reply.headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return float(asked)
    with suppress(ValueError, OverflowError):
        return max((as_utc(parsedate_to_datetime(asked)) - now()).total_seconds(), 0.0)
    return 0.0
