"""What routes ask for: the database, and who is asking."""

from base64 import b64decode
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from metrology.services.access.accounts import TOKEN_PREFIX, User, UserRole, user_of_token
from metrology.services.access.audience import INSIDER, Audience, public_audience
from metrology.services.database import Database
from metrology.services.settings import Settings

SESSION_COOKIE = "metrology_session"

_bearer = HTTPBearer(auto_error=False, description="A token from `metrology token create`.")


async def _database(request: Request) -> Database:
    database: Database = request.app.state.database
    return database


async def _settings(request: Request) -> Settings:
    settings: Settings = request.app.state.settings
    return settings


Db = Annotated[Database, Depends(_database)]
Config = Annotated[Settings, Depends(_settings)]


def session_user(request: Request) -> User | None:
    """Whoever has logged in with this browser."""
    secret = request.cookies.get(SESSION_COOKIE)
    return user_of_token(request.app.state.database, secret, "session") if secret else None


async def _user(
    request: Request, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> User | None:
    """A cookie counts only for reading, so another site cannot make a browser write with it."""
    if token := credentials.credentials if credentials else _basic_token(request):
        if user := await run_in_threadpool(user_of_token, request.app.state.database, token):
            return user
        raise _unauthorized("the token is unknown, revoked or expired")
    if request.method in ("GET", "HEAD") and SESSION_COOKIE in request.cookies:
        return await run_in_threadpool(session_user, request)
    return None


def _basic_token(request: Request) -> str | None:
    """A token given as the password of HTTP Basic. Any other password may be meant for a proxy.

    A browser remembers a Basic login and sends it unasked, like a cookie. So where a page made the
    request, which the Origin header shows, the login counts only for reading.
    """
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    reads = request.method in ("GET", "HEAD") or request.url.path.startswith("/fdsnws")
    if scheme.lower() != "basic" or ("origin" in request.headers and not reads):
        return None
    try:
        password = b64decode(encoded).decode(errors="replace").rpartition(":")[2]
    except ValueError:
        return None
    return password if password.startswith(TOKEN_PREFIX) else None


MaybeUser = Annotated[User | None, Depends(_user)]


def audience_of(database: Db, settings: Config, user: MaybeUser) -> Audience:
    if user is None and settings.private:
        raise _unauthorized("this server is private; log in or send a token")
    return INSIDER if user or settings.publish_restricted else public_audience(database)


def with_role(user: User | None, role: UserRole) -> User:
    if user is None:
        raise _unauthorized("this needs a user; log in or send a token")
    if not user.has_role(role):
        raise HTTPException(403, f"{user.name} has the role {user.role}, and this needs {role}")
    return user


async def require_engineer(request: Request) -> None:
    """`Engineer`, for use before a route's dependencies are resolved."""
    with_role(await _user(request, await _bearer(request)), "engineer")


async def _engineer(user: MaybeUser) -> User:
    return with_role(user, "engineer")


async def _admin(user: MaybeUser) -> User:
    return with_role(user, "admin")


def _unauthorized(message: str) -> HTTPException:
    return HTTPException(401, message, {"WWW-Authenticate": "Bearer"})


#: Every reading route takes this, and hands it to its service.
Reader = Annotated[Audience, Depends(audience_of)]
#: Every writing route takes one of these.
Engineer = Annotated[User, Depends(_engineer)]
Admin = Annotated[User, Depends(_admin)]
