"""Storing and loading background fits."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from metrology.core.blob import Blob
from metrology.core.errors import NotFoundError
from metrology.store import rows
from metrology.store.tables.jobs import fit_job, fit_job_file

JobState = Literal["queued", "running", "done", "failed"]
_UNFINISHED = fit_job.c.state.in_(("queued", "running"))


class JobRow(NamedTuple):
    id: int
    kind: str
    options: dict[str, Any]
    author: str
    reason: str
    submitted_at: datetime
    state: JobState
    message: str
    attempts: int
    alive_at: datetime
    calibration: int | None


def add(connection: sa.Connection, values: rows.Values, files: Iterable[tuple[str, Blob]]) -> int:
    [number] = rows.insert(connection, fit_job, [values])
    for role, blob in files:
        stored = {"job_id": number, "role": role, "name": blob.name, "content": blob.content}
        connection.execute(fit_job_file.insert(), stored)
    return number


def update_unfinished(connection: sa.Connection, number: int, **values: object) -> None:
    """A job that has finished stays as it is, whoever else was still working on it."""
    connection.execute(fit_job.update().where(fit_job.c.id == number, _UNFINISHED).values(**values))


def find(connection: sa.Connection, number: int) -> JobRow:
    for row in _jobs(connection, sa.select(fit_job).where(fit_job.c.id == number)):
        return row
    raise NotFoundError(f"there is no fit {number}", "check the number")


def unfinished(connection: sa.Connection) -> list[JobRow]:
    """Oldest first."""
    return _jobs(connection, sa.select(fit_job).where(_UNFINISHED).order_by(fit_job.c.id))


def newest(connection: sa.Connection, offset: int, limit: int) -> list[JobRow]:
    query = sa.select(fit_job).order_by(fit_job.c.id.desc())
    return _jobs(connection, query.offset(offset).limit(limit))


def _jobs(connection: sa.Connection, query: sa.Select[Any]) -> list[JobRow]:
    return [JobRow(**row._asdict()) for row in connection.execute(query)]


def count(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.count()).select_from(fit_job)) or 0


def file_names(connection: sa.Connection, numbers: Iterable[int]) -> dict[int, dict[str, str]]:
    own = fit_job_file.c
    names: dict[int, dict[str, str]] = {}
    query = sa.select(own.job_id, own.role, own.name)
    for row in rows.where_in(connection, query, own.job_id, numbers):
        names.setdefault(row.job_id, {})[row.role] = row.name
    return names


def load_files(connection: sa.Connection, number: int) -> dict[str, Blob]:
    found = connection.execute(sa.select(fit_job_file).where(fit_job_file.c.job_id == number))
    return {row.role: Blob(row.name, row.content) for row in found}


def drop_files(connection: sa.Connection, failed_before: datetime) -> None:
    """Those of the jobs that are done, and of those that failed long ago."""
    state = fit_job.c.state
    spent = (state == "done") | ((state == "failed") & (fit_job.c.alive_at < failed_before))
    numbers = sa.select(fit_job.c.id).where(spent)
    connection.execute(fit_job_file.delete().where(fit_job_file.c.job_id.in_(numbers)))
