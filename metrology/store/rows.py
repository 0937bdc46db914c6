"""Inserting rows, and reading them as they were known at some change."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, TypeVar

import sqlalchemy as sa

from metrology.core.time import Span

Item = TypeVar("Item")
Values = dict[str, Any]
#: A change's id, standing for the state that it left; None is the present.
Moment = int | None

#: Well under either database's limit on the parameters of one statement.
_BATCH = 500


def batches(items: Iterable[Item], size: int = _BATCH) -> Iterator[list[Item]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


def insert(connection: sa.Connection, table: sa.Table, rows: Sequence[Values]) -> list[int]:
    """Insert rows under the next free ids, and return those. Writers take turns, so it is safe."""
    if not rows:
        return []
    first = (connection.scalar(sa.select(sa.func.max(table.c.id))) or 0) + 1
    numbered = ({**row, "id": number} for number, row in enumerate(rows, start=first))
    insert_as_they_are(connection, table, numbered)
    return list(range(first, first + len(rows)))


def insert_as_they_are(connection: sa.Connection, table: sa.Table, rows: Iterable[Values]) -> None:
    for batch in batches(rows, 4 * _BATCH):
        if connection.dialect.name == "sqlite":
            _insert_positionally(connection, table, batch)
        else:
            connection.execute(table.insert(), batch)


def _insert_positionally(connection: sa.Connection, table: sa.Table, rows: list[Values]) -> None:
    """SQLAlchemy's own handling of parameters costs twice what SQLite does to store them."""
    dialect = connection.dialect
    statement = table.insert().compile(dialect=dialect, column_keys=list(rows[0]))
    columns = []
    for name in statement.positiontup or ():
        values = [row[name] for row in rows]
        convert = table.c[name].type.dialect_impl(dialect).bind_processor(dialect)
        columns.append(list(map(convert, values)) if convert else values)
    connection.exec_driver_sql(statement.string, list(zip(*columns, strict=True)))


def where_in(
    connection: sa.Connection, query: Any, column: sa.ColumnElement[Any], values: Iterable[Any]
) -> Iterator[Any]:
    """The rows of `query` whose `column` is among any number of `values`."""
    for batch in batches(sorted(set(values))):
        yield from connection.execute(_among(query, column), {"among": batch}).all()


@lru_cache(maxsize=256)
def _among(query: Any, column: sa.ColumnElement[Any]) -> Any:
    """Building a statement costs more than running a small one, so a constant one is kept."""
    return query.where(column.in_(sa.bindparam("among", expanding=True)))


def known(table: sa.Table, moment: Moment | sa.BindParameter[int] = None) -> sa.ColumnElement[bool]:
    still = table.c.known_to.is_(None)
    if moment is None:
        return still
    return (table.c.known_from <= moment) & (still | (table.c.known_to > moment))


def span_of(row: Any) -> Span:
    return Span(row.start_time, row.end_time)


def span_values(span: Span) -> Values:
    return {"start_time": span.start, "end_time": span.end}
