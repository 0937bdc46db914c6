"""Logging in and out."""

import secrets
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from metrology.core.errors import AccessError
from metrology.services.access import accounts
from metrology.services.access.audience import NOBODY
from metrology.services.access.logins import TooManyLogins
from metrology_api.dependencies import SESSION_COOKIE, MaybeUser
from metrology_api.pages import sessions
from metrology_api.pages.forms import Form
from metrology_api.pages.screens import Screen, local_path

router = APIRouter()

_MOST_FIELDS = 8


async def _anyone(request: Request) -> Screen:
    return Screen(
        request, None, NOBODY, form=Form(await request.form(max_files=0, max_fields=_MOST_FIELDS))
    )


Anyone = Annotated[Screen, Depends(_anyone)]


@router.get("/login")
def login_form(request: Request, user: MaybeUser) -> Response:
    return _login_page(Screen(request, user, NOBODY, form=Form(request.query_params)))


@router.post("/login")
def log_in(screen: Anyone) -> Response:
    request, form = screen.request, screen.form
    address = request.client.host if request.client else ""
    try:
        sessions.require_own_form(request, form.typed("token"))
        secret = request.app.state.logins.log_in(form.text("name"), form.typed("password"), address)
    except AccessError as error:
        form.refusal, form.status = str(error), 403
        refusal = _login_page(screen)
        if isinstance(error, TooManyLogins):
            refusal.status_code, refusal.headers["Retry-After"] = 429, str(error.wait_s)
        return refusal
    response = screen.done(local_path(form.typed("next")))
    sessions.set_cookie(request, response, secret)
    return response


@router.post("/logout")
def log_out(screen: Anyone) -> Response:
    sessions.require_own_form(screen.request, screen.form.typed("token"))
    accounts.log_out(screen.database, sessions.secret_of(screen.request))
    response = screen.done("/")
    response.delete_cookie(SESSION_COOKIE)
    return response


def _login_page(screen: Screen) -> Response:
    """A visitor gets a cookie that opens nothing, for the form's token to be tied to."""
    known = sessions.secret_of(screen.request)
    secret = known or secrets.token_urlsafe(32)
    has_users = bool(accounts.list_users(screen.database))
    response = screen.render("login", token=sessions.form_token(secret), has_users=has_users)
    if not known:
        sessions.set_cookie(screen.request, response, secret)
    return response
