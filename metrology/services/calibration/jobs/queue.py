"""The life of a job: queued, running, then done or failed."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection

from metrology.core.blob import Blob
from metrology.core.time import now
from metrology.services.calibration.options import CalibrationKind, FitOptions, RecordRole
from metrology.services.database import Database, Signature
from metrology.services.views import Page, View
from metrology.store import jobs
from metrology.store.jobs import JobRow, JobState

#: A running job that no server has vouched for in this time was cut short, and starts again.
LEASE = timedelta(seconds=15)
#: A record that brings the machine down must not do so for ever.
MOST_ATTEMPTS = 3
#: A failed job keeps its files this long, so that it can be tried with other options.
_FILES_KEPT = timedelta(days=7)
_WAITING = "waiting for its turn"


class FitJob(View):
    """`message` is the step under way, or why it failed. `calibration` is its proposal.

    `files` has the names by role; a job that is done has handed them to its calibration.
    """

    id: int
    kind: CalibrationKind
    options: dict[str, Any]
    files: dict[str, str]
    author: str
    reason: str
    submitted_at: datetime
    state: JobState
    message: str
    attempts: int
    calibration: int | None


def enqueue(
    database: Database,
    kind: CalibrationKind,
    files: Mapping[RecordRole, Blob],
    options: FitOptions,
    signature: Signature,
) -> FitJob:
    values = {"kind": kind, "options": options.stored(), "state": "queued", "message": _WAITING}
    values |= {"author": signature.author, "reason": signature.reason}
    counters = {"submitted_at": now(), "alive_at": now(), "attempts": 0}
    with database.write() as connection:
        number = jobs.add(connection, {**values, **counters}, files.items())
        return _views(connection, [jobs.find(connection, number)])[0]


def load_job(database: Database, number: int) -> FitJob:
    with database.read() as connection:
        return _views(connection, [jobs.find(connection, number)])[0]


def list_jobs(database: Database, offset: int, limit: int) -> Page[FitJob]:
    """Newest first."""
    with database.read() as connection:
        items = _views(connection, jobs.newest(connection, offset, limit))
        return Page[FitJob](items=items, total=jobs.count(connection), offset=offset)


def load_files(database: Database, number: int) -> dict[RecordRole, Blob]:
    with database.read() as connection:
        return jobs.load_files(connection, number)


def claim(database: Database) -> int | None:
    """Take the oldest job that nobody is working on. An idle server only ever reads."""
    with database.read() as connection:
        if not _unclaimed(connection):
            return None
    with database.write() as connection:
        for row in _unclaimed(connection):
            if row.attempts < MOST_ATTEMPTS:
                started = {"state": "running", "message": "starting", "attempts": row.attempts + 1}
                jobs.update_unfinished(connection, row.id, alive_at=now(), **started)
                return row.id
            message = f"the fit was cut short {MOST_ATTEMPTS} times; try a shorter record"
            jobs.update_unfinished(connection, row.id, state="failed", message=message)
    return None


def vouch(database: Database, number: int) -> None:
    with database.write() as connection:
        jobs.update_unfinished(connection, number, alive_at=now())


def report(database: Database, number: int, step: str) -> None:
    with database.write() as connection:
        jobs.update_unfinished(connection, number, message=step)


def release(database: Database, number: int, counts: bool) -> None:
    """Put a job back in the queue. A server that is shut down does not count against it."""
    with database.write() as connection:
        attempts = jobs.find(connection, number).attempts - (not counts)
        jobs.update_unfinished(
            connection, number, state="queued", message=_WAITING, attempts=attempts
        )


def finish(database: Database, number: int, calibration: int) -> None:
    _end(database, number, state="done", message="", calibration=calibration)


def fail(database: Database, number: int, message: str) -> None:
    # It may quote a file, and PostgreSQL stores neither a NUL nor a broken character.
    _end(database, number, state="failed", message="".join(filter(str.isprintable, message)))


def _end(database: Database, number: int, **values: object) -> None:
    with database.write() as connection:
        jobs.update_unfinished(connection, number, alive_at=now(), **values)
        jobs.drop_files(connection, now() - _FILES_KEPT)


def _unclaimed(connection: Connection) -> list[JobRow]:
    found = jobs.unfinished(connection)
    return [row for row in found if row.state == "queued" or now() - row.alive_at > LEASE]


def _views(connection: Connection, found: Sequence[JobRow]) -> list[FitJob]:
    names = jobs.file_names(connection, (row.id for row in found))
    return [FitJob(**row._asdict(), files=names.get(row.id, {})) for row in found]
