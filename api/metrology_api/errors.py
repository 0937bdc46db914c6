"""The one place where errors become HTTP answers."""

from collections.abc import Callable, Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from metrology.core import errors
from metrology_api.fdsnws.errors import plain_text_error

STATUS: dict[type[errors.MetrologyError], int] = {
    errors.InputError: 400,
    errors.AccessError: 403,
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.LimitError: 413,
    errors.StorageError: 503,
}
_CODES = {status: kind.code for kind, status in STATUS.items()}
_FOR_PROGRAMS = ("/api/", "/healthz", "/metrics")


class Problem(BaseModel):
    code: str
    message: str


class ErrorBody(BaseModel):
    """The body of every error under /api/v1."""

    error: Problem


#: Makes the page for a status and a message.
ErrorPage = Callable[[Request, int, str], Response]


def install(app: FastAPI, error_page: ErrorPage) -> None:
    app.state.error_page = error_page
    for kind in (errors.MetrologyError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _handle)


def status_of(error: errors.MetrologyError) -> int:
    return next((status for kind, status in STATUS.items() if isinstance(error, kind)), 400)


def is_navigation(request: Request) -> bool:
    """Whether a person has followed a link, and so can be shown a page."""
    return request.headers.get("accept", "").startswith("text/html,application/xhtml+xml")


def _handle(request: Request, error: Exception) -> Response:
    match error:
        case errors.MetrologyError():
            return _answer(request, status_of(error), str(error))
        case RequestValidationError():
            problems = (
                f"{'.'.join(map(str, e['loc'][1:])) or 'body'}: {e['msg']}" for e in error.errors()
            )
            return _answer(request, 400, "; ".join(problems))
        case HTTPException():
            return _answer(request, error.status_code, error.detail, error.headers)
    return _answer(request, 500, "the server has a fault; its log says more")


def _answer(
    request: Request, status: int, message: str, headers: Mapping[str, str] | None = None
) -> Response:
    message = message.encode(errors="replace").decode()
    if request.url.path.startswith("/fdsnws"):
        return plain_text_error(request, status, message, headers)
    # A person who follows a download link is sent a page too.
    if is_navigation(request) or not request.url.path.startswith(_FOR_PROGRAMS):
        page: Response = request.app.state.error_page(request, status, message)
        page.headers.update(headers or {})
        return page
    code = _CODES.get(status) or HTTPStatus(status).name.lower()
    body = ErrorBody(error=Problem(code=code, message=message))
    return JSONResponse(body.model_dump(), status, headers)
