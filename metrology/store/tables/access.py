"""Users and their tokens. Passwords and tokens are stored only as hashes."""

from sqlalchemy import Boolean, Column, Table, Text

from metrology.store.tables.columns import UtcTime, id_column, metadata, reference

account = Table(
    "account",
    metadata,
    id_column(),
    Column("name", Text, nullable=False, unique=True),
    Column("role", Text, nullable=False),
    Column("password_hash", Text),
    Column("disabled", Boolean, nullable=False),
)

token = Table(
    "token",
    metadata,
    id_column(),
    reference("account_id", "account", index=True),
    # "api", or "session" for a browser that has logged in.
    Column("kind", Text, nullable=False),
    Column("label", Text, nullable=False),
    Column("sha256", Text, nullable=False, unique=True),
    Column("created_at", UtcTime, nullable=False),
    Column("expires_at", UtcTime),
    Column("revoked_at", UtcTime),
)
