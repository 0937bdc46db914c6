"""What routes ask for: the database, and who is asking."""

from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from metrology.core.errors import AccessError
from metrology.services.access import User, UserRole, user_of_token
from metrology.services.audience import INSIDER, Audience, public_audience
from metrology.services.database import Database
from metrology.services.settings import Settings

_bearer = HTTPBearer(auto_error=False, description="A token from `metrology token create`.")


async def _database(request: Request) -> Database:
    database: Database = request.app.state.database
    return database


async def _settings(request: Request) -> Settings:
    settings: Settings = request.app.state.settings
    return settings


Db = Annotated[Database, Depends(_database)]
Config = Annotated[Settings, Depends(_settings)]


def _user(
    database: Db, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> User | None:
    if credentials is None:
        return None
    if (user := user_of_token(database, credentials.credentials)) is None:
        raise _unauthorized("the token is unknown, revoked or expired")
    return user


MaybeUser = Annotated[User | None, Depends(_user)]


def _audience(database: Db, settings: Config, user: MaybeUser) -> Audience:
    if user is None and settings.private:
        raise _unauthorized("this server is private; log in or send a token")
    return INSIDER if user or settings.publish_restricted else public_audience(database)


def _with_role(user: User | None, role: UserRole) -> User:
    if user is None:
        raise _unauthorized("this needs a user; log in or send a token")
    if not user.has_role(role):
        raise AccessError(f"{user.name} has the role {user.role}, and this needs {role}")
    return user


async def _engineer(user: MaybeUser) -> User:
    return _with_role(user, "engineer")


async def _admin(user: MaybeUser) -> User:
    return _with_role(user, "admin")


def _unauthorized(message: str) -> HTTPException:
    return HTTPException(401, message, {"WWW-Authenticate": "Bearer"})


#: Every reading route takes this, and hands it to its service.
Reader = Annotated[Audience, Depends(_audience)]
#: Every writing route takes one of these.
Engineer = Annotated[User, Depends(_engineer)]
Admin = Annotated[User, Depends(_admin)]
