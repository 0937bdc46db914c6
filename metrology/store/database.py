"""A database, and transactions on it."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import sqlalchemy as sa

from metrology.core.errors import NotFoundError, StorageError
from metrology.store import engines, schema


class Database:
    """Nothing is opened until it is used, and a missing database is created by the first write."""

    def __init__(self, location: str | Path) -> None:
        url = engines.parse_location(str(location))
        self.path: Path | None = None
        if url.get_backend_name() == "sqlite":
            self.path = Path(url.database or "").expanduser().absolute()
            #: What to call it in messages; it never holds a password.
            self.name = url.database or ""
            self._engine = engines.sqlite_engine(self.path)
        else:
            self.name = url.set(drivername="postgresql", query={}).render_as_string()
            self._engine = engines.postgres_engine(url)
        self._is_current = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._engine.dispose()

    @property
    def exists(self) -> bool:
        return self._is_current or self.revision() is not None

    def revision(self) -> str | None:
        """The schema's revision; None where there is no database yet."""
        if self.path and not self.path.exists():
            return None
        with self.unchecked(write=False) as connection:
            return schema.revision_of(connection, self.name)

    def create_if_missing(self) -> None:
        if not self.exists:
            self.prepare_empty()
            with self.unchecked(write=True) as connection:
                if schema.revision_of(connection, self.name) is None:
                    schema.migrate(connection)

    def prepare_empty(self) -> None:
        """Make the file of a SQLite database, with no schema in it."""
        if self.path is None:
            return
        try:
            self.path.touch()
        except OSError as error:
            raise StorageError(
                f"cannot create the database {self.name}: {error.strerror}", "check --db"
            ) from None
        # SQLite does not wait for this lock. Whoever holds it is making the same setting.
        with self._connection() as connection, suppress(sa.exc.OperationalError):
            engines.use_write_ahead_log(connection)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """One consistent state, whatever is written meanwhile."""
        self.require_current()
        with self.unchecked(write=False) as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """One writer's turn: committed whole at the end of the block, or not at all."""
        self.create_if_missing()
        self.require_current()
        with self.unchecked(write=True) as connection:
            yield connection

    @contextmanager
    def unchecked(self, write: bool) -> Iterator[sa.Connection]:
        """A transaction on whatever schema there is; for upgrades and backups."""
        with self._connection() as connection:
            (engines.begin_writing if write else engines.begin_reading)(connection)
            yield connection
            connection.commit()

    @contextmanager
    def _connection(self) -> Iterator[sa.Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except (sa.exc.StatementError, sqlite3.Error) as error:
            raise self._failure(error) from error
        except (OverflowError, UnicodeEncodeError) as error:
            raise engines.explain(error, self.name) from error

    def _failure(self, error: Exception) -> Exception:
        failure = engines.explain(error, self.name)
        if isinstance(failure, StorageError):
            # Fresh connections let a running server recover once the cause is gone.
            self._engine.dispose()
            self._is_current = False
        return failure

    def require_current(self) -> None:
        if self._is_current:
            return
        found, present = self.revision(), schema.revisions()[-1]
        if found is None:
            raise NotFoundError(
                f"there is no database at {self.name}",
                "start one with `metrology import`, or name another with --db",
            )
        if found != present:
            raise StorageError(
                f"{self.name} has the older schema {found}",
                f"run `metrology upgrade` to bring it to {present}",
            )
        self._is_current = True
