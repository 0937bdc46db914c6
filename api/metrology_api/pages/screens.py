"""Who is looking at a page or sending a form, and rendering for them."""

from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from http import HTTPStatus
from typing import Annotated

import jinja2
from fastapi import Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, RedirectResponse

from metrology.core.errors import MetrologyError
from metrology.core.findings import Finding
from metrology.core.time import parse_time
from metrology.core.version import __version__
from metrology.inventory.spellings import is_placeholder
from metrology.services.access.accounts import User
from metrology.services.access.audience import INSIDER, NOBODY, Audience
from metrology.services.catalogue.fields import NOMINAL_FIELDS
from metrology.services.database import Database, Signature
from metrology.services.health.groups import clock_times
from metrology_api.dependencies import Engineer, MaybeUser, Reader, session_user, with_role
from metrology_api.headers import PAGE_POLICY
from metrology_api.pages import sessions, wording
from metrology_api.pages.forms import Form
from metrology_api.pages.wording import link
from metrology_api.v1.parameters import LARGEST_NUMBER

#: Rows in one page of a list.
ROWS = 100

_HEADERS = {"Content-Security-Policy": PAGE_POLICY, "Cache-Control": "no-store"}
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("metrology_api.pages"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters |= {function.__name__: function for function in wording.FILTERS}
_TEMPLATES.globals["NOMINAL_FIELDS"] = NOMINAL_FIELDS
_TEMPLATES.filters["clock_times"] = clock_times
_TEMPLATES.tests["placeholder"] = is_placeholder
_TEMPLATES.globals |= {"link": link, "api": wording.api_link, "version": __version__, "ROWS": ROWS}


def compile_templates() -> None:
    """So that a page's first visitor need not wait for it."""
    for name in _TEMPLATES.list_templates():
        _TEMPLATES.get_template(name)


@dataclass(frozen=True)
class Screen:
    """`form` is what was sent: the body of a POST, or else the query."""

    request: Request
    user: User | None
    audience: Audience
    form: Form = field(default_factory=Form)

    @property
    def database(self) -> Database:
        database: Database = self.request.app.state.database
        return database

    @property
    def can_edit(self) -> bool:
        return self.user is not None and self.user.has_role("engineer")

    @property
    def signature(self) -> Signature:
        assert self.user is not None
        return Signature(self.user.name, self.form.text("reason"))

    def render(self, template: str, status: int | None = None, **values: object) -> Response:
        request = self.request
        shared = {
            "user": self.user,
            "can_edit": self.can_edit,
            "form": self.form,
            "token": sessions.form_token(sessions.secret_of(request)),
            "notice": request.app.state.notices.take(request),
            "here": _here(request),
            "query": dict(request.query_params),
        }
        page = _TEMPLATES.get_template(f"{template}.html").render(shared | values)
        return HTMLResponse(page, status or self.form.status, _HEADERS)

    def done(self, target: str, text: str = "", findings: Sequence[Finding] = ()) -> Response:
        """Go on to another page, so that reloading does not send the form again."""
        if text:
            self.request.app.state.notices.leave(self.request, sessions.Notice(text, findings))
        # The script cannot see where a redirect leads without following it and using up the notice.
        if "metrology-script" in self.request.headers:
            return Response(status_code=204, headers={"Location": target})
        return RedirectResponse(target, 303)


def local_path(target: str) -> str:
    """`target` if it is on this server, or else the first page."""
    plain = target.isascii() and target.isprintable() and "\\" not in target
    return target if plain and target.startswith("/") and not target.startswith("//") else "/"


def _here(request: Request) -> str:
    """Where to come back to after logging in or sending a form."""
    if request.method != "GET":
        return "/"
    path = request.scope.get("raw_path", b"/").partition(b"?")[0]
    query = request.scope["query_string"]
    return local_path((path + b"?" + query if query else path).decode("latin-1"))


def error_page(request: Request, status: int, message: str) -> Response:
    if status == 401 and request.method == "GET":
        return RedirectResponse(link("login", next=_here(request)), 303)
    user = None
    with suppress(MetrologyError):
        user = session_user(request)
    phrase = HTTPStatus(status).phrase
    message = "" if message == phrase else message
    return Screen(request, user, NOBODY).render(
        "error", status, code=status, phrase=phrase, message=message
    )


async def _reading(request: Request, user: MaybeUser, audience: Reader) -> Screen:
    return Screen(request, user, audience, Form(request.query_params))


async def _editing(request: Request, user: Engineer) -> Screen:
    return Screen(request, user, INSIDER, Form(request.query_params))


async def _submitting(request: Request) -> AsyncIterator[Screen]:
    """The sender is known to be an engineer before any of the body is read."""
    user = with_role(await run_in_threadpool(session_user, request), "engineer")
    async with request.form(max_fields=10 * ROWS) as data:
        form = Form(data)
        sessions.require_own_form(request, form.typed("token"))
        yield Screen(request, user, INSIDER, form)


async def _as_of(as_of: str = "") -> datetime | None:
    return parse_time(as_of) if as_of.strip() else None


#: A page that any reader may see.
Reading = Annotated[Screen, Depends(_reading)]
#: A page for engineers.
Editing = Annotated[Screen, Depends(_editing)]
#: A form that an engineer has sent from one of these pages. Every writing page takes it.
Submitted = Annotated[Screen, Depends(_submitting)]
#: A browser sends a field that was left blank as empty text.
KnownOn = Annotated[datetime | None, Depends(_as_of)]
Skip = Annotated[int, Query(alias="offset", ge=0, le=LARGEST_NUMBER)]
