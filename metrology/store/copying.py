"""Copying every table from one database to another, of either kind and of any revision."""

import sqlalchemy as sa

from metrology.store.schema import VERSION_TABLE

_ROWS_AT_ONCE = 1000
#: A `content` column holds a whole file, so such rows are moved one by one.
_FILES_AT_ONCE = 1


def copy_tables(source: sa.Connection, target: sa.Connection) -> dict[str, int]:
    """Both have the same revision, and the target no rows. Returns the rows of each table."""
    copies = {table.name: table for table in _tables(target)}
    counts = {}
    for table in _tables(source):
        size = _FILES_AT_ONCE if "content" in table.c else _ROWS_AT_ONCE
        query = sa.select(table).order_by(*table.primary_key).execution_options(yield_per=size)
        counts[table.name] = 0
        for batch in source.execute(query).mappings().partitions():
            target.execute(copies[table.name].insert(), [dict(row) for row in batch])
            counts[table.name] += len(batch)
    return counts


def has_rows(connection: sa.Connection) -> bool:
    return any(
        connection.scalar(sa.select(sa.exists().select_from(t))) for t in _tables(connection)
    )


def _tables(connection: sa.Connection) -> list[sa.Table]:
    """As the database has them, parents first."""
    found = sa.MetaData()
    found.reflect(connection)
    for table in found.tables.values():
        for column in table.c:
            if isinstance(column.type, sa.JSON):
                column.type = sa.JSON(none_as_null=bool(column.nullable))
    return [table for table in found.sorted_tables if table.name != VERSION_TABLE]
