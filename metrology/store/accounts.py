"""Storing and loading users and their tokens."""

from datetime import datetime
from typing import Any

import sqlalchemy as sa

from metrology.store import rows
from metrology.store.tables.access import account, token

_TOKENS = sa.select(token, account.c.name, account.c.role, account.c.disabled).join(account)


def all_accounts(connection: sa.Connection) -> list[Any]:
    return sorted(connection.execute(sa.select(account)), key=lambda row: row.name.casefold())


def add_account(connection: sa.Connection, **values: object) -> None:
    rows.insert(connection, account, [values])


def update_account(connection: sa.Connection, number: int, **values: object) -> None:
    connection.execute(account.update().where(account.c.id == number).values(**values))


def add_token(connection: sa.Connection, **values: object) -> int:
    return rows.insert(connection, token, [values])[0]


def find_tokens(connection: sa.Connection, **equal: object) -> list[Any]:
    """Tokens with their users. Each keyword is a column of the token table and its value."""
    conditions = (token.c[name] == value for name, value in equal.items())
    return list(connection.execute(_TOKENS.where(*conditions).order_by(token.c.id)))


def revoke_tokens(connection: sa.Connection, time: datetime, **equal: object) -> None:
    conditions = (token.c[name] == value for name, value in equal.items())
    standing = token.update().where(token.c.revoked_at.is_(None), *conditions)
    connection.execute(standing.values(revoked_at=time))
