"""Storing and loading users and their tokens."""

from datetime import datetime
from typing import Literal, NamedTuple

import sqlalchemy as sa

from metrology.store import rows
from metrology.store.tables.access import account, token

UserRole = Literal["viewer", "engineer", "admin"]
TokenKind = Literal["api", "session"]

_TOKENS = sa.select(token, account.c.name, account.c.role, account.c.disabled).join(account)


class AccountRow(NamedTuple):
    id: int
    name: str
    role: UserRole
    password_hash: str | None
    disabled: bool


class TokenRow(NamedTuple):
    """A token, with its user's name, role and state."""

    id: int
    account_id: int
    kind: TokenKind
    label: str
    sha256: str
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None
    name: str
    role: UserRole
    disabled: bool


def all_accounts(connection: sa.Connection) -> list[AccountRow]:
    found = (AccountRow(**row._asdict()) for row in connection.execute(sa.select(account)))
    return sorted(found, key=lambda row: row.name.casefold())


def add_account(connection: sa.Connection, **values: object) -> None:
    rows.insert(connection, account, [values])


def update_account(connection: sa.Connection, number: int, **values: object) -> None:
    connection.execute(account.update().where(account.c.id == number).values(**values))


def add_token(connection: sa.Connection, **values: object) -> int:
    return rows.insert(connection, token, [values])[0]


def find_tokens(connection: sa.Connection, **equal: object) -> list[TokenRow]:
    """Tokens with their users. Each keyword is a column of the token table and its value."""
    conditions = (token.c[name] == value for name, value in equal.items())
    found = connection.execute(_TOKENS.where(*conditions).order_by(token.c.id))
    return [TokenRow(**row._asdict()) for row in found]


def revoke_tokens(connection: sa.Connection, time: datetime, **equal: object) -> None:
    conditions = (token.c[name] == value for name, value in equal.items())
    standing = token.update().where(token.c.revoked_at.is_(None), *conditions)
    connection.execute(standing.values(revoked_at=time))
