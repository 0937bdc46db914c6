"""What differs between SQLite and PostgreSQL: connecting, locking, and how they fail."""

import json
import sqlite3
from functools import partial
from pathlib import Path

import sqlalchemy as sa

from metrology.core.errors import ConflictError, InputError, MetrologyError, StorageError

#: How long a writer waits for its turn. A large import holds the turn for a minute or two.
WAIT_S = 300
_WRITER_LOCK = 0x6D6574726F
_OPTIONS = {
    "pool_size": 10,
    "max_overflow": -1,
    "json_serializer": partial(json.dumps, ensure_ascii=False),
}
_REMEDIES = {
    "is full": "the disk is full; make room and try again",
    "no space left": "the disk is full; make room and try again",
    "disk i/o error": "the disk refused a read or write; check its free space and health",
    "readonly": "it is read-only; give this user write access to the file and its folder",
    "read-only": "it is read-only; connect to a server that accepts writes",
    "not a database": "it is not a database; check --db",
    "malformed": "the file is damaged; restore a backup",
    "unable to open": "it cannot be opened; check that its folder exists and is writable",
    "is locked": f"another writer has been busy for {WAIT_S} s; try again when it has finished",
    "lock timeout": f"another writer has been busy for {WAIT_S} s; try again when it has finished",
}


def parse_location(location: str) -> sa.URL:
    """A URL, or the path of a SQLite file."""
    try:
        url = (
            sa.make_url(location)
            if "://" in location
            else sa.URL.create("sqlite", database=location)
        )
    except (sa.exc.ArgumentError, ValueError):
        raise InputError(
            "--db is not a URL", "write postgresql://USER@HOST/NAME or a path"
        ) from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InputError(f"cannot use {url!r} as the database", "give a file or a PostgreSQL URL")
    return url


def sqlite_engine(path: Path) -> sa.Engine:
    def connect() -> sqlite3.Connection:
        # mode=rw never creates the file, and the driver's own transaction handling is off.
        connection = sqlite3.connect(
            f"{path.as_uri()}?mode=rw",
            uri=True,
            timeout=WAIT_S,
            isolation_level=None,
            check_same_thread=False,
        )
        connection.execute("PRAGMA foreign_keys = ON")
        connection.execute("PRAGMA synchronous = FULL")
        # Or the log stays as large as the largest import, for as long as a server runs.
        connection.execute(f"PRAGMA journal_size_limit = {64 << 20}")
        return connection

    return sa.create_engine("sqlite://", creator=connect, poolclass=sa.QueuePool, **_OPTIONS)


def postgres_engine(url: sa.URL) -> sa.Engine:
    try:
        # No prepared statements: PgBouncer gives each transaction whichever connection is free.
        connect_args = {"connect_timeout": 10, "client_encoding": "utf8", "prepare_threshold": None}
        return sa.create_engine(url, pool_pre_ping=True, connect_args=connect_args, **_OPTIONS)
    except ImportError:
        raise StorageError("PostgreSQL needs this package's postgres extra", "install it") from None


def begin_reading(connection: sa.Connection) -> None:
    """All the transaction's queries see one state."""
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("BEGIN")
    else:
        connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")


def begin_writing(connection: sa.Connection) -> None:
    """Writers take turns, so that each decides on the state that the last one left."""
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    else:
        connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{WAIT_S}s'")
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})")


def use_write_ahead_log(connection: sa.Connection) -> None:
    """Lets SQLite be read while it is written. It is a lasting property of the file."""
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("PRAGMA journal_mode = WAL")


def explain(error: Exception, name: str) -> MetrologyError:
    """A driver's error in the user's terms."""
    cause = getattr(error, "orig", None) or error
    detail = (str(cause).strip().splitlines() or [type(cause).__name__])[0]
    if isinstance(error, sa.exc.IntegrityError):
        return ConflictError(f"the database {name} refused the change: {detail}")
    if isinstance(error, sa.exc.DataError) or isinstance(cause, OverflowError | UnicodeError):
        return InputError(f"a value cannot be stored or looked up: {detail}")
    if getattr(error, "connection_invalidated", False):
        return StorageError(
            f"the connection to the database {name} was lost",
            "an unfinished change is rolled back, so look at `metrology log` and try again",
        )
    remedy = next((text for sign, text in _REMEDIES.items() if sign in detail.lower()), detail)
    return StorageError(f"cannot use the database {name}: {remedy}")
