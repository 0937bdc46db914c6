"""A change: the one way in which the history is written."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from metrology.core.errors import StorageError
from metrology.core.time import LATEST, now
from metrology.store import rows
from metrology.store.database import Database
from metrology.store.tables.registry import change as change_table

#: Longer than the commit that follows a change's time stamp can take.
_COMMIT_TIME = timedelta(seconds=30)
_LATEST_CHANGE_TIME = sa.select(sa.func.max(change_table.c.recorded_at))


@dataclass
class Change:
    """A transaction in progress. If nothing is added or closed, it leaves no trace."""

    connection: sa.Connection
    id: int
    subject: str
    touched: bool = False
    #: It will be rolled back; its result only shows what it would do.
    dry_run: bool = False

    def add(self, table: sa.Table, values: Sequence[rows.Values]) -> list[int]:
        """Insert rows that are known from this change on."""
        self.touched |= bool(values)
        stamped = [{**row, "known_from": self.id, "known_to": None} for row in values]
        return rows.insert(self.connection, table, stamped)

    def close(self, table: sa.Table, ids: Iterable[int]) -> None:
        """End the time for which rows are known. They stay, for questions about the past."""
        for batch in rows.batches(ids):
            self.touched = True
            self.connection.execute(
                table.update().where(table.c.id.in_(batch)).values(known_to=self.id)
            )


class ChangeRow(NamedTuple):
    id: int
    recorded_at: datetime
    author: str
    action: str
    subject: str
    reason: str


@contextmanager
def changing(
    database: Database, author: str, reason: str, action: str, subject: str, dry_run: bool = False
) -> Iterator[Change]:
    with database.write() as connection:
        previous = latest_change_time(connection)
        values = {"author": author, "reason": reason, "action": action, "subject": subject}
        [number] = rows.insert(connection, change_table, [{**values, "recorded_at": LATEST}])
        change = Change(connection, number, subject, dry_run=dry_run)
        yield change
        if dry_run or not change.touched:
            connection.rollback()
            return
        # Stamped last, and never before its predecessor, even if the clock has been set back.
        time = max(now(), previous + timedelta(microseconds=1)) if previous else now()
        connection.execute(
            change_table.update()
            .where(change_table.c.id == number)
            .values(recorded_at=time, subject=change.subject)
        )


@contextmanager
def reading(
    database: Database, as_of: datetime | None = None
) -> Iterator[tuple[sa.Connection, rows.Moment]]:
    """A read transaction, and the moment that stands for `as_of` in its queries."""
    if as_of is not None and abs(now() - as_of) < _COMMIT_TIME and database.exists:
        # A change stamped before `as_of` may still be committing. Wait, or the answer may change.
        # Where nobody may write, nobody is committing either.
        with suppress(StorageError), database.write():
            pass
    with database.read() as connection:
        yield connection, None if as_of is None else moment_at(connection, as_of)


def latest_change_time(connection: sa.Connection) -> datetime | None:
    time: datetime | None = connection.scalar(_LATEST_CHANGE_TIME)
    return time


def moment_at(connection: sa.Connection, time: datetime = LATEST) -> int:
    """The last change recorded up to `time`; 0 if there was none."""
    table = change_table
    last = sa.select(table.c.id).where(table.c.recorded_at <= time)
    return connection.scalar(last.order_by(table.c.recorded_at.desc()).limit(1)) or 0


def all_changes(connection: sa.Connection) -> list[ChangeRow]:
    """Newest first."""
    found = connection.execute(sa.select(change_table).order_by(change_table.c.id.desc()))
    return list(map(ChangeRow._make, found))


def load_changes(connection: sa.Connection, ids: Iterable[int]) -> dict[int, ChangeRow]:
    found = rows.where_in(connection, sa.select(change_table), change_table.c.id, ids)
    return {row.id: ChangeRow._make(row) for row in found}
