"""Fetching StationXML from an fdsnws-station service.

ObsPy's client is not used: it hands back parsed objects, from which content is already lost.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from tempfile import TemporaryFile
from typing import IO
from urllib.parse import parse_qsl, urlsplit

from metrology.core.errors import NotFoundError
from metrology.core.ids import ChannelId
from metrology.core.time import ALWAYS, Span, format_time

#: A data centre can take minutes to gather a whole network.
_TIMEOUT_S = 300
_RETRIES = 2
_ANY_TIME = (datetime(1900, 1, 1, tzinfo=UTC), datetime(2100, 1, 1, tzinfo=UTC))


def is_url(location: str) -> bool:
    return location.lower().startswith(("http://", "https://"))


@contextmanager
def fetch_stationxml(
    url: str, channels: Sequence[ChannelId] = (), span: Span = ALWAYS
) -> Iterator[tuple[IO[bytes], str]]:
    """The answer at response level, and a name for it that holds no password.

    `url` is a data centre's root, its station service, or a whole query. Given `channels`, only
    those are asked for, over `span`.
    """
    # Here, because most commands never need the requests library.
    from metrology.formats.web_service import WebService

    service = WebService.at(url, "station", _TIMEOUT_S, _RETRIES)
    given = parse_qsl(urlsplit(url).query, keep_blank_values=True)
    parameters = {"level": "response", **dict(given)}
    with TemporaryFile() as stream:
        if channels:
            found = service.download(stream, {}, _bulk_request(parameters, channels, span))
        else:
            found = service.download(stream, parameters)
        if not found:
            raise NotFoundError(
                f"{service.query_url} has no metadata for the request", "check its codes and times"
            )
        yield stream, service.query_url


def _bulk_request(parameters: dict[str, str], channels: Sequence[ChannelId], span: Span) -> bytes:
    times = (span.start or _ANY_TIME[0], span.end or _ANY_TIME[1])
    window = " ".join(format_time(time).removesuffix("Z") for time in times)
    lines = [f"{key}={value}" for key, value in parameters.items() if key in ("level", "asof")]
    lines += [
        f"{c.network} {c.station} {c.location or '--'} {c.channel} {window}" for c in channels
    ]
    return "\n".join(lines).encode()
