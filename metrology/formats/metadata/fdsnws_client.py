"""Fetching StationXML from an fdsnws-station service.

ObsPy's client is not used: it hands back parsed objects, from which content is already lost.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from tempfile import TemporaryFile
from typing import IO
from urllib.parse import parse_qsl, urlsplit

from metrology.core import limits
from metrology.core.errors import InputError, LimitError, NotFoundError
from metrology.core.ids import ChannelId
from metrology.core.time import ALWAYS, Span, format_time

_QUERY_PATH = "/fdsnws/station/1/query"
#: To connect, and between two pieces of the answer.
_TIMEOUT_S = (10, 300)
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
    import requests
    from requests.adapters import HTTPAdapter
    from urllib3 import Retry

    address, name, parameters = _split(url)
    retry = Retry(
        _RETRIES, backoff_factor=0.3, status_forcelist=(502, 503, 504), allowed_methods=None
    )
    with requests.Session() as session, TemporaryFile() as stream:
        session.mount(address, HTTPAdapter(max_retries=retry))
        try:
            if channels:
                body = _bulk_request(parameters, channels, span)
                answer = session.post(address, body, stream=True, timeout=_TIMEOUT_S)
            else:
                answer = session.get(address, params=parameters, stream=True, timeout=_TIMEOUT_S)
            if answer.status_code == 204:
                raise NotFoundError(
                    f"{name} has no metadata for the request", "check its codes and times"
                )
            if answer.status_code != 200:
                detail = " ".join(
                    next(answer.iter_content(200), b"").decode(errors="replace").split()
                )
                raise InputError(
                    f"{name} answered {answer.status_code} ({detail})", "check the URL"
                )
            for chunk in answer.iter_content(limits.MEBIBYTE):
                stream.write(chunk)
                if stream.tell() > limits.STREAMED_BYTES:
                    raise LimitError(f"the answer of {name} is too large", "ask for one network")
        except requests.RequestException as error:
            raise InputError(
                f"cannot fetch {name} ({type(error).__name__})", "check the URL and the network"
            ) from None
        yield stream, name


def _split(url: str) -> tuple[str, str, dict[str, str]]:
    try:
        parts = urlsplit(url)
    except ValueError:
        raise InputError(
            f"{url!r} is not a URL", "write it as https://HOST/fdsnws/station/1"
        ) from None
    path = parts.path.rstrip("/")
    if not path.endswith("/query"):
        path = path.partition("/fdsnws")[0] + _QUERY_PATH
    parameters = {"level": "response", **dict(parse_qsl(parts.query, keep_blank_values=True))}
    name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}"
    return f"{parts.scheme}://{parts.netloc}{path}", name, parameters


def _bulk_request(parameters: dict[str, str], channels: Sequence[ChannelId], span: Span) -> bytes:
    times = (span.start or _ANY_TIME[0], span.end or _ANY_TIME[1])
    window = " ".join(format_time(time).removesuffix("Z") for time in times)
    lines = [f"{key}={value}" for key, value in parameters.items() if key in ("level", "asof")]
    lines += [
        f"{c.network} {c.station} {c.location or '--'} {c.channel} {window}" for c in channels
    ]
    return "\n".join(lines).encode()
