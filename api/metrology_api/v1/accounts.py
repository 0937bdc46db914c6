"""Users and tokens, for administrators."""

from fastapi import APIRouter
from pydantic import Field

from metrology.services.access import accounts
from metrology.services.access.accounts import NewToken, Token, User, UserRole
from metrology.services.database import Signature
from metrology.services.views import Page
from metrology_api.dependencies import Admin, Db
from metrology_api.v1.parameters import PAGE_SIZE, Limit, Number, Offset, Reasoned, Time

router = APIRouter(tags=["Access"])


class NewUser(Reasoned):
    name: str
    role: UserRole = "viewer"
    password: str | None = Field(None, description="Without one, the user has only tokens.")


class UserChange(Reasoned):
    role: UserRole | None = None
    password: str | None = Field(None, description="It ends the user's browser sessions.")
    disabled: bool | None = Field(None, description="A disabled user's tokens stop too.")


class TokenRequest(Reasoned):
    user: str
    label: str = Field("", description="What it is for.")
    expires_at: Time | None = None


@router.get("/users")
def list_users(
    database: Db, admin: Admin, offset: Offset = 0, limit: Limit = PAGE_SIZE
) -> Page[User]:
    return Page[User].of(accounts.list_users(database), offset, limit)


@router.post("/users")
def add_user(database: Db, admin: Admin, body: NewUser) -> User:
    signature = Signature(admin.name, body.reason)
    return accounts.add_user(database, body.name, body.role, body.password, signature)


@router.patch("/users/{name:path}")
def change_user(database: Db, admin: Admin, name: str, body: UserChange) -> User:
    """What is left out stays as it is."""
    signature = Signature(admin.name, body.reason)
    return accounts.update_user(database, name, signature, body.role, body.password, body.disabled)


@router.get("/tokens")
def list_tokens(
    database: Db, admin: Admin, offset: Offset = 0, limit: Limit = PAGE_SIZE
) -> Page[Token]:
    return Page[Token].of(accounts.list_tokens(database), offset, limit)


@router.post("/tokens")
def create_token(database: Db, admin: Admin, body: TokenRequest) -> NewToken:
    """The token is in this answer only; the database keeps its hash."""
    signature = Signature(admin.name, body.reason)
    return accounts.create_token(database, body.user, body.label, signature, body.expires_at)


@router.post("/tokens/{number}/revoke")
def revoke_token(database: Db, admin: Admin, number: Number, body: Reasoned | None = None) -> Token:
    return accounts.revoke_token(
        database, number, Signature(admin.name, body.reason if body else "")
    )
