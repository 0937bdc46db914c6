"""Users, their passwords and their tokens."""

import hashlib
import secrets
from datetime import datetime, timedelta
from functools import cache
from typing import get_args

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlalchemy import Connection

from metrology.core.errors import ConflictError, InputError, NotFoundError
from metrology.core.time import now
from metrology.services.database import Database, Signature
from metrology.services.views import View
from metrology.store import accounts
from metrology.store.accounts import AccountRow, TokenKind, TokenRow

#: Each role may do all that the ones before it may.
UserRole = accounts.UserRole
TOKEN_PREFIX = "mt_"

SHORTEST_PASSWORD = 8
SESSION_LIFE = timedelta(hours=12)
LONGEST_NAME = 64


class User(View):
    name: str
    role: UserRole
    disabled: bool

    def has_role(self, role: UserRole) -> bool:
        return get_args(UserRole).index(self.role) >= get_args(UserRole).index(role)


class Token(View):
    id: int
    user: str
    label: str
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None


class NewToken(Token):
    #: Shown this once; only its hash is stored.
    token: str


def add_user(
    database: Database, name: str, role: UserRole, password: str | None, signature: Signature
) -> User:
    """A user without a password cannot log in, but can hold tokens."""
    if not name.isprintable() or name != name.strip() or not 0 < len(name) <= LONGEST_NAME:
        raise InputError(
            f"{name!r} cannot be a user's name", f"use 1 to {LONGEST_NAME} plain characters"
        )
    hashed = None if password is None else _hash_password(password)
    with signature.change(database, "user", f"add {name} as {role}") as change:
        if _find_account(change.connection, name):
            raise ConflictError(f"there is already a user {name}", "use `metrology user set`")
        accounts.add_account(
            change.connection, name=name, role=role, password_hash=hashed, disabled=False
        )
        change.touched = True
    return User(name=name, role=role, disabled=False)


def update_user(
    database: Database,
    name: str,
    signature: Signature,
    role: UserRole | None = None,
    password: str | None = None,
    disabled: bool | None = None,
) -> User:
    """A new password ends the user's browser sessions."""
    hashed = None if password is None else _hash_password(password)
    given = {"role": role, "password_hash": hashed, "disabled": disabled}
    values = {key: value for key, value in given.items() if value is not None}
    if not values:
        raise InputError(f"nothing to change for {name}", "give a role, a password or a state")
    what = ", ".join(
        "password" if key == "password_hash" else f"{key} {v}" for key, v in values.items()
    )
    with signature.change(database, "user", f"set {name}: {what}") as change:
        account = _require_account(change.connection, name)
        accounts.update_account(change.connection, account.id, **values)
        if hashed:
            accounts.revoke_tokens(change.connection, now(), account_id=account.id, kind="session")
        change.touched = True
        return _user(_require_account(change.connection, name))


def list_users(database: Database) -> list[User]:
    with database.read() as connection:
        return list(map(_user, accounts.all_accounts(connection)))


def create_token(
    database: Database,
    name: str,
    label: str,
    signature: Signature,
    expires_at: datetime | None = None,
) -> NewToken:
    with signature.change(database, "token", f"create for {name}") as change:
        change.touched = True
        account = _require_account(change.connection, name)
        return _issue(change.connection, account.id, "api", label, expires_at)


def revoke_token(database: Database, number: int, signature: Signature) -> Token:
    with signature.change(database, "token", f"revoke {number}") as change:
        found = accounts.find_tokens(change.connection, id=number, kind="api")
        if not found:
            raise NotFoundError(f"there is no token {number}", "`metrology token list` lists them")
        change.touched = found[0].revoked_at is None
        accounts.revoke_tokens(change.connection, now(), id=number)
        return _token(accounts.find_tokens(change.connection, id=number)[0])


def list_tokens(database: Database) -> list[Token]:
    with database.read() as connection:
        return list(map(_token, accounts.find_tokens(connection, kind="api")))


def user_of_token(database: Database, secret: str, kind: TokenKind = "api") -> User | None:
    with database.read() as connection:
        found = accounts.find_tokens(connection, sha256=_hash_token(secret), kind=kind)
    for row in found:
        if not (row.disabled or row.revoked_at or (row.expires_at and row.expires_at <= now())):
            return _user(row)
    return None


def log_in(database: Database, name: str, password: str) -> str | None:
    """A new session's secret, or None. An unknown name takes as long as a wrong password."""
    with database.read() as connection:
        account = _find_account(connection, name)
    hashed = account.password_hash if account and not account.disabled else None
    try:
        PasswordHasher().verify(hashed or _decoy_hash(), password)
    except VerificationError:
        return None
    assert account is not None
    with database.write() as connection:
        return _issue(connection, account.id, "session", "", now() + SESSION_LIFE).token


def log_out(database: Database, secret: str) -> None:
    with database.write() as connection:
        accounts.revoke_tokens(connection, now(), sha256=_hash_token(secret), kind="session")


def _issue(
    connection: Connection,
    account_id: int,
    kind: TokenKind,
    label: str,
    expires_at: datetime | None,
) -> NewToken:
    secret = TOKEN_PREFIX + secrets.token_urlsafe(32)
    number = accounts.add_token(
        connection,
        account_id=account_id,
        kind=kind,
        label=label,
        sha256=_hash_token(secret),
        created_at=now(),
        expires_at=expires_at,
    )
    return NewToken(**dict(_token(accounts.find_tokens(connection, id=number)[0])), token=secret)


def _hash_token(secret: str) -> str:
    """A token is 256 random bits, so a quick hash is as safe as a slow one."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _hash_password(password: str) -> str:
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(
            "the password is too short", f"use at least {SHORTEST_PASSWORD} characters"
        )
    return PasswordHasher().hash(password)


@cache
def _decoy_hash() -> str:
    return PasswordHasher().hash(secrets.token_urlsafe(32))


def _find_account(connection: Connection, name: str) -> AccountRow | None:
    everyone = accounts.all_accounts(connection)
    return next((row for row in everyone if row.name.casefold() == name.casefold()), None)


def _require_account(connection: Connection, name: str) -> AccountRow:
    if (account := _find_account(connection, name)) is None:
        raise NotFoundError(f"there is no user {name}", "add one with `metrology user add`")
    return account


def _user(row: AccountRow | TokenRow) -> User:
    return User(name=row.name, role=row.role, disabled=row.disabled)


def _token(row: TokenRow) -> Token:
    return Token.model_validate({**row._asdict(), "user": row.name})
