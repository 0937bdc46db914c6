"""The service's plain-text errors."""

from collections.abc import Mapping
from http import HTTPStatus

from fastapi import Request
from fastapi.responses import PlainTextResponse

from metrology.core.time import format_time, now

BASE_PATH = "/fdsnws/station/1"
#: The specification's version, then this implementation's.
SERVICE_VERSION = "1.1.0"


def service_url(request: Request) -> str:
    return f"{str(request.base_url).rstrip('/')}{BASE_PATH}/"


def plain_text_error(
    request: Request, status: int, detail: str, headers: Mapping[str, str] | None = None
) -> PlainTextResponse:
    if status == 401:
        # Basic comes first, because ObsPy fails on a challenge that it does not know.
        headers = {"WWW-Authenticate": 'Basic realm="metrology", Bearer'}
        detail += " (as the password of HTTP Basic, or as a Bearer header)"
    parts = (
        f"Error {status}: {HTTPStatus(status).phrase}",
        detail,
        f"Usage details are available from {service_url(request)}",
        f"Request:\n{request.url}",
        f"Request Submitted:\n{format_time(now())}",
        f"Service Version:\n{SERVICE_VERSION}",
    )
    return PlainTextResponse("\n\n".join(parts) + "\n", status, headers)
