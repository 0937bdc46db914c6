"""Storing and loading the definitions of arrays and quarries, and the processors' results."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import date, datetime
from typing import Any, Literal

import sqlalchemy as sa

from metrology.core.blob import Blob
from metrology.core.ids import Pattern
from metrology.core.time import ALWAYS, Span
from metrology.store import rows
from metrology.store.changes import Change
from metrology.store.tables.processing import (
    processing_file,
    processing_result,
    processing_run,
    processing_setup,
)

RunKind = Literal["array", "quarry", "depth"]
Document = dict[str, Any]


@dataclass(frozen=True)
class RunInput:
    """Channels that a result rests on over `span`. With `aspects`, only those of them matter."""

    pattern: Pattern
    span: Span
    aspects: tuple[str, ...] = ()


@dataclass(frozen=True)
class StoredRun:
    """An array's or a quarry's day, or the depth of the event `name` by one method.

    change: the last change to the registry that it knew; 0 if there was none.
    files_key: changes when the archive's files do; empty if the archive cannot tell.
    """

    kind: RunKind
    name: str
    day: date
    author: str
    made_at: datetime
    change: int
    files_key: str
    inputs: tuple[RunInput, ...]
    settings: Document
    summary: Document
    id: int = 0


def load_setups(connection: sa.Connection, kind: RunKind) -> dict[str, Document]:
    """The settings of those in use, by name."""
    table = processing_setup
    query = sa.select(table).where(rows.known(table), table.c.kind == kind)
    return dict(sorted((row.name, row.settings) for row in connection.execute(query)))


def replace_setup(change: Change, kind: RunKind, name: str, settings: Document | None) -> None:
    """None retires it. The same settings again change nothing."""
    table = processing_setup
    query = sa.select(table).where(rows.known(table), table.c.kind == kind, table.c.name == name)
    standing = change.connection.execute(query).all()
    if [row.settings for row in standing] != [settings]:
        change.close(table, [row.id for row in standing])
        if settings is not None:
            change.add(table, [{"kind": kind, "name": name, "settings": settings}])


def load_runs(
    connection: sa.Connection,
    kind: RunKind | None = None,
    name: str | None = None,
    first: date = date.min,
    last: date = date.max,
) -> list[StoredRun]:
    """By day."""
    columns = processing_run.c
    query = sa.select(processing_run).where(columns.day.between(first, last))
    for column, value in ((columns.kind, kind), (columns.name, name)):
        query = query if value is None else query.where(column == value)
    return [
        StoredRun(
            *(row.kind, row.name, row.day, row.author, row.made_at, row.change_id or 0),
            *(row.files_key, tuple(map(_input, row.inputs)), row.settings, row.summary, row.id),
        )
        for row in connection.execute(query.order_by(columns.day, columns.id))
    ]


def add_run(
    connection: sa.Connection,
    run: StoredRun,
    results: Iterable[tuple[datetime, Document]],
    files: Sequence[Blob] = (),
) -> None:
    inputs = [
        [each.pattern, each.span.lower.isoformat(), each.span.upper.isoformat(), each.aspects]
        for each in run.inputs
    ]
    values = {name: value for name, value in asdict(run).items() if name != "change"}
    values |= {"change_id": run.change or None, "inputs": inputs}
    [number] = rows.insert(connection, processing_run, [values])
    found = [{"run_id": number, "time": time, "details": details} for time, details in results]
    rows.insert(connection, processing_result, found)
    kept = [{"run_id": number, "name": file.name, "content": file.content} for file in files]
    rows.insert(connection, processing_file, kept)


def remove_runs(connection: sa.Connection, runs: Iterable[StoredRun]) -> None:
    numbers = [run.id for run in runs]
    for table in (processing_result, processing_file):
        connection.execute(table.delete().where(table.c.run_id.in_(numbers)))
    connection.execute(processing_run.delete().where(processing_run.c.id.in_(numbers)))


def load_results(
    connection: sa.Connection,
    runs: Iterable[StoredRun],
    span: Span = ALWAYS,
    offset: int = 0,
    limit: int | None = None,
) -> tuple[list[tuple[StoredRun, Document]], int]:
    """A stretch of the runs' results in `span`, by time, and how many there are in all."""
    by_id, columns = {run.id: run for run in runs}, processing_result.c
    outline = sa.select(columns.time, columns.id, columns.run_id)
    found = rows.where_in(connection, outline, columns.run_id, by_id)
    inside = sorted(tuple(row) for row in found if span.contains(row.time))
    shown = inside[offset : None if limit is None else offset + limit]
    query, numbers = sa.select(columns.id, columns.details), (number for _, number, _ in shown)
    details = {row.id: row.details for row in rows.where_in(connection, query, columns.id, numbers)}
    return [(by_id[run], details[number]) for _, number, run in shown], len(inside)


def load_files(connection: sa.Connection, run: StoredRun) -> list[Blob]:
    table = processing_file
    query = sa.select(table).where(table.c.run_id == run.id).order_by(table.c.id)
    return [Blob(row.name, row.content) for row in connection.execute(query)]


def _input(stored: list[Any]) -> RunInput:
    codes, start, end, aspects = stored
    return RunInput(Pattern(*codes), Span(*map(datetime.fromisoformat, (start, end))), (*aspects,))
