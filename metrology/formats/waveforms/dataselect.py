"""A client for fdsnws-dataselect. ObsPy's has no retries and holds the whole reply in memory."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import requests

from metrology.core import limits
from metrology.core.errors import InputError, LimitError
from metrology.core.ids import Pattern
from metrology.core.time import Span, format_time
from metrology.formats.waveforms.records import is_miniseed

_FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 60.0
_TRY_AGAIN = {408, 429, 500, 502, 503, 504}


class _BusyError(Exception):
    def __init__(self, reply: requests.Response) -> None:
        super().__init__(f"HTTP {reply.status_code}")
        asked = reply.headers.get("Retry-After", "")
        self.pause_s = float(asked) if asked.isdecimal() else 0.0


@dataclass(frozen=True)
class Dataselect:
    """`timeout_s` bounds each silence; a failed request is made `retries` more times."""

    base_url: str
    timeout_s: float
    retries: int

    @classmethod
    def at(cls, url: str, timeout_s: float, retries: int) -> "Dataselect":
        """`url` is the server's, the service's, or that of its `query`."""
        base = re.sub(r"/(query)?/*(\?.*)?$", "", url)
        if not base.endswith("/dataselect/1"):
            base = re.sub(r"/fdsnws(/dataselect)?$", "", base) + "/fdsnws/dataselect/1"
        return cls(base, timeout_s, retries)

    def require_answer(self) -> None:
        """Fail at once on a wrong address, not after trying every station."""
        self._persist(lambda: requests.get(f"{self.base_url}/version", timeout=self.timeout_s))

    def fetch(self, pattern: Pattern, span: Span, path: Path) -> None:
        """Write the reply to `path`, which is left empty where the service has no data."""
        query = {
            **pattern._asdict(),
            "location": pattern.location or "--",
            "starttime": format_time(span.lower).removesuffix("Z"),
            "endtime": format_time(span.upper).removesuffix("Z"),
        }
        self._persist(lambda: self._download(query, path))

    def _download(self, query: dict[str, str], path: Path) -> None:
        url = f"{self.base_url}/query"
        with (
            requests.get(url, query, timeout=self.timeout_s, stream=True) as reply,
            path.open("wb") as file,
        ):
            if reply.status_code in _TRY_AGAIN:
                raise _BusyError(reply)
            if reply.status_code not in (200, 204):
                raise self._refusal(f"answers HTTP {reply.status_code}")
            for chunk in reply.iter_content(1 << 18):
                if not file.tell() and len(chunk) >= 8 and not is_miniseed(chunk):
                    raise self._refusal("answers with something that is not miniSEED")
                file.write(chunk)
                if file.tell() > limits.STREAMED_BYTES:
                    raise LimitError(f"{self._name} sends too much for one day", "select channels")

    def _persist(self, request: Callable[[], object]) -> None:
        for attempt in range(self.retries + 1):
            pause_s = _FIRST_PAUSE_S * 2**attempt
            try:
                request()
                return
            except _BusyError as busy:
                problem, pause_s = f"answers {busy}", max(pause_s, busy.pause_s)
            except requests.Timeout:
                problem = f"is silent for {self.timeout_s:g} s"
            except ValueError:
                raise InputError("the dataselect URL is malformed", "check it") from None
            except requests.RequestException:
                problem = "cannot be reached, or breaks off"
            if attempt < self.retries:
                time.sleep(min(pause_s, _LONGEST_PAUSE_S))
        raise self._refusal(f"{problem} ({self.retries + 1} tries)")

    @property
    def _name(self) -> str:
        """Without any password that the URL holds."""
        return "the dataselect service at " + urlsplit(self.base_url).netloc.rpartition("@")[2]

    def _refusal(self, problem: str) -> InputError:
        return InputError(f"{self._name} {problem}", "check the URL and the service")
