"""The browser's cookie, the token that ties a form to it, and notices from page to page."""

import hmac
import threading
from collections.abc import Sequence
from dataclasses import dataclass

from fastapi import Request, Response

from metrology.core.errors import AccessError
from metrology.core.findings import Finding
from metrology_api.dependencies import SESSION_COOKIE

_MOST_NOTICES = 1000


def set_cookie(request: Request, response: Response, secret: str) -> None:
    # Behind a proxy that is not trusted to say so, only the browser knows that it speaks TLS.
    origin = request.headers.get("origin", "")
    secure = request.url.scheme == "https" or origin.startswith("https://")
    response.set_cookie(SESSION_COOKIE, secret, httponly=True, samesite="lax", secure=secure)


def secret_of(request: Request) -> str:
    return request.cookies.get(SESSION_COOKIE, "")


def form_token(secret: str) -> str:
    """Only a page from this server can know it, and it does not give the cookie away."""
    return hmac.new(secret.encode(errors="replace"), b"form", "sha256").hexdigest()


def require_own_form(request: Request, token: str) -> None:
    secret = secret_of(request)
    genuine = secret and hmac.compare_digest(form_token(secret).encode(), token.encode())
    # A neighbouring host can plant a cookie of its own, but the browser says where a form was.
    if not genuine or request.headers.get("sec-fetch-site") in ("cross-site", "same-site"):
        raise AccessError("the form is out of date or from another site", "open its page again")


@dataclass(frozen=True)
class Notice:
    """What a form has done."""

    text: str
    findings: Sequence[Finding] = ()


class Notices:
    """Each waits for the next page of its session. Findings would not fit in a cookie."""

    def __init__(self) -> None:
        self._waiting: dict[str, Notice] = {}
        self._lock = threading.Lock()

    def leave(self, request: Request, notice: Notice) -> None:
        with self._lock:
            self._waiting[secret_of(request)] = notice
            if len(self._waiting) > _MOST_NOTICES:
                del self._waiting[next(iter(self._waiting))]

    def take(self, request: Request) -> Notice | None:
        with self._lock:
            return self._waiting.pop(secret_of(request), None)
