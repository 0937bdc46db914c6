"""Reversing a change: the facts that it added are closed, and those it closed are added again."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from metrology.core.errors import ConflictError
from metrology.store import rows
from metrology.store.changes import Change
from metrology.store.tables import registry
from metrology.store.tables.calibrations import decision

#: The tables that hold what people have said, each with the column that names a row's subject.
_FACTS = (
    (registry.network_epoch, "network"),
    (registry.station_epoch, "station"),
    (registry.declared_epoch, "channel_id"),
    (registry.swap, "channel_id"),
    (registry.correction, "channel_id"),
    (decision, "calibration_id"),
)
_BOOKKEEPING = ("id", "known_from", "known_to")


@dataclass
class Reversal:
    """The subjects of the reversed rows, by column, and the numbers of the edits taken away."""

    subjects: dict[str, set[Any]] = field(default_factory=dict)
    removed: set[int] = field(default_factory=set)


def reverse(change: Change, number: int) -> Reversal:
    connection, reversal = change.connection, Reversal()
    for table, column in _FACTS:
        added = connection.execute(sa.select(table).where(table.c.known_from == number)).all()
        closed = connection.execute(sa.select(table).where(table.c.known_to == number)).all()
        subjects = {getattr(row, column) for row in (*added, *closed)}
        current = sa.select(table).where(rows.known(table))
        standing = _by_content(rows.where_in(connection, current, table.c[column], subjects))
        # By content, because a later change that was itself undone has left a copy of the row.
        for content, row in _by_content(added).items():
            if content not in standing:
                raise ConflictError(
                    f"change {number} cannot be undone, because change {row.known_to} has since "
                    "undone or altered what it recorded",
                    "see `metrology log`",
                )
        if standing.keys() & (_by_content(closed).keys() - _by_content(added).keys()):
            raise ConflictError(f"change {number} has already been undone", "see `metrology log`")
        change.close(table, [standing[content].id for content in _by_content(added)])
        change.add(table, [dict(content) for content in _by_content(closed)])
        reversal.subjects.setdefault(column, set()).update(subjects)
        if "number" in table.c:
            reversal.removed |= {row.number for row in added}
    return reversal


def _by_content(found: Iterable[Any]) -> dict[tuple[tuple[str, Any], ...], Any]:
    return {
        tuple(item for item in row._asdict().items() if item[0] not in _BOOKKEEPING): row
        for row in found
    }
