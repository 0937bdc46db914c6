"""Column types, and the columns that many tables share."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Column, DateTime, Dialect, ForeignKey, Integer, MetaData, TypeDecorator

from metrology.core.time import as_utc

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


class UtcTime(TypeDecorator[datetime]):
    """Stored as UTC without a zone, so that no session setting can shift it."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return None if value is None else as_utc(value).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return None if value is None else value.replace(tzinfo=UTC)


def id_column() -> Column[int]:
    """Numbered by `rows.insert`, so that ids are the same on every kind of database."""
    return Column("id", Integer, primary_key=True, autoincrement=False)


def reference(name: str, table: str, nullable: bool = False, index: bool = False) -> Column[int]:
    return Column(name, Integer, ForeignKey(f"{table}.id"), nullable=nullable, index=index)


def span_columns() -> list[Column[Any]]:
    """When it was true at the station: [start_time, end_time), NULL being unknown or open."""
    return [Column("start_time", UtcTime), Column("end_time", UtcTime)]


def known_columns() -> list[Column[Any]]:
    """When the database knew it: from one change until another, NULL being "still"."""
    return [
        reference("known_from", "change", index=True),
        reference("known_to", "change", nullable=True),
    ]
