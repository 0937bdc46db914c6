"""A client for fdsnws-dataselect. ObsPy's has no retries and holds the whole reply in memory."""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np
import pymseed

from metrology.core import limits
from metrology.core.errors import InputError, LimitError
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span, format_time
from metrology.formats.waveforms.miniseed_records import Scanner, nanoseconds
from metrology.formats.waveforms.records import is_miniseed
from metrology.formats.web_service import NoSuchMethodError, TooMuchAskedError, WebService

#: A request that is too large at this length is not split further.
_SHORTEST_PART = timedelta(minutes=2)


@dataclass(frozen=True)
class Dataselect:
    service: WebService

    @classmethod
    def at(cls, url: str, timeout_s: float, retries: int) -> "Dataselect":
        """`url` is the server's, the service's, or that of its `query` or `queryauth`."""
        return cls(WebService.at(url, "dataselect", timeout_s, retries))

    def require_answer(self) -> None:
        """Fail at once on a wrong address, not after trying every station."""
        self.service.require_answer()

    def fetch(self, pattern: Pattern, span: Span, path: Path) -> None:
        """Write the reply to `path`, which is left empty where the service has no data.

        Where the service says that the span is too much, it is fetched in halves, then quarters.
        """
        start, length = span.lower, span.upper - span.lower
        reached_ns: dict[ChannelId, int] = {}
        with path.open("w+b") as file, TemporaryFile() as later:
            while start < span.upper:
                part, end = later if file.tell() else file, min(start + length, span.upper)
                try:
                    found = self._download(pattern, start, end, part)
                except TooMuchAskedError:
                    if (length := length / 2) < _SHORTEST_PART:
                        raise
                    continue
                if found and (part is later or end < span.upper):
                    with mmap.mmap(part.fileno(), 0, access=mmap.ACCESS_READ) as content:
                        news = list(_without_repeats(content, nanoseconds(start), reached_ns))
                    if part is later:
                        file.writelines(news)
                if file.tell() > limits.STREAMED_BYTES:
                    raise LimitError(f"{self.service.query_url} sends too much", "select channels")
                start = end

    def _download(self, pattern: Pattern, start: datetime, end: datetime, file: IO[bytes]) -> bool:
        query = {
            **pattern._asdict(),
            "location": pattern.location or "--",
            "starttime": format_time(start).removesuffix("Z"),
            "endtime": format_time(end).removesuffix("Z"),
        }
        service = self.service
        if service.login and service.query_url.endswith("/query"):
            service = replace(service, query_url=f"{service.query_url}auth")
        try:
            found = service.download(file, query)
        except NoSuchMethodError:
            if service is self.service:
                raise
            # It has no restricted data, so the login must be for a proxy in front of it.
            found = self.service.download(file, query)
        file.seek(0)
        if found and not is_miniseed(file.read(4096)):
            raise InputError(
                f"{self.service.query_url} answers with something that is not miniSEED",
                "check the URL and the service",
            )
        file.seek(0, 2)
        return found


def _without_repeats(
    content: mmap.mmap, cut_ns: int, reached_ns: dict[ChannelId, int]
) -> Iterator[bytes]:
    """A part's bytes, less the samples at its start that the part before it has brought.

    A service sends the record, or the sample, that lies on a cut with both parts. Left in, it
    would be reported as an overlap. `reached_ns`, the end of each channel so far, is updated.
    """
    before_ns, position = dict(reached_ns), 0
    for channel, start_ns, end_ns, rate_hz, offset, length in Scanner(content).headers():
        reached_ns[channel] = max(end_ns, reached_ns.get(channel, end_ns))
        repeated = round((before_ns.get(channel, start_ns) - start_ns) * rate_hz / 1e9)
        if repeated > 0 and (start_ns - cut_ns) * rate_hz < 1e9:
            yield content[position:offset]
            position = offset + length
            if (end_ns - before_ns[channel]) * rate_hz > 0.5e9:
                yield _without_first(content[offset:position], repeated, rate_hz)
    yield content[position:]


def _without_first(content: bytes, count: int, rate_hz: float) -> bytes:
    """A record, packed again without its first `count` samples. A damaged one stays as it is."""
    try:
        record = pymseed.MS3Record.parse(content, unpack_data=True)
        samples = np.array(record.np_datasamples[count:])
        record.starttime += round(count * 1e9 / rate_hz)
        if samples.dtype.kind == "i":
            record.encoding = pymseed.DataEncoding.INT32
        return b"".join(record.generate(samples, record.sampletype))
    except (pymseed.PymseedError, ValueError):
        return content
