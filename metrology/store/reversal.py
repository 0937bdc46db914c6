"""Reversing a change: the facts that it added are closed, and those it closed are added again."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from metrology.core.errors import ConflictError
from metrology.store import rows
from metrology.store.changes import Change
from metrology.store.tables import equipment, registry
from metrology.store.tables.calibrations import calibration_channel, decision
from metrology.store.tables.checks import accepted_finding

#: The tables that hold what people have said, each with a column that narrows the search for a row.
_FACTS = (
    (registry.network_epoch, "network"),
    (registry.station_epoch, "station"),
    (registry.declared_epoch, "channel_id"),
    (equipment.stated_installation, "channel_id"),
    (equipment.data_sheet, "number"),
    (equipment.connection, "channel_id"),
    (equipment.setting, "channel_id"),
    (equipment.correction, "channel_id"),
    (equipment.division, "channel_id"),
    (equipment.bench_calibration, "number"),
    (equipment.model, "number"),
    (equipment.whereabouts, "number"),
    (decision, "calibration_id"),
    (calibration_channel, "calibration_id"),
    (accepted_finding, "subject"),
)
_BOOKKEEPING = ("id", "known_from", "known_to")


@dataclass
class Reversal:
    """What the reversed rows are about.

    channels, calibrations: row numbers. stations: codes.
    equipment: the role, make, model and serial of each fact that names no channel.
    removed: the numbers of the edits that were taken away.
    """

    channels: set[int] = field(default_factory=set)
    calibrations: set[int] = field(default_factory=set)
    stations: set[str] = field(default_factory=set)
    equipment: set[tuple[Any, ...]] = field(default_factory=set)
    removed: set[int] = field(default_factory=set)


def reverse(change: Change, number: int) -> Reversal:
    connection, reversal = change.connection, Reversal()
    for table, column in _FACTS:
        # A row that one change both added and closed was never known.
        lasting = sa.select(table).where(table.c.known_to.is_distinct_from(table.c.known_from))
        if "is_stated" in table.c:
            lasting = lasting.where(table.c.is_stated)
        added = connection.execute(lasting.where(table.c.known_from == number)).all()
        closed = connection.execute(lasting.where(table.c.known_to == number)).all()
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
        for values in (row._asdict() for row in (*added, *closed)):
            _note(reversal, values)
        if "number" in table.c:
            reversal.removed |= {row.number for row in added}
    return reversal


def _note(reversal: Reversal, row: rows.Values) -> None:
    if row.get("channel_id"):
        reversal.channels.add(row["channel_id"])
    elif "serial" in row:
        for model in filter(None, (row["model"], row.get("spelling"))):
            reversal.equipment.add((row["role"], row["manufacturer"], model, row["serial"]))
    reversal.calibrations.update(filter(None, [row.get("calibration_id")]))
    reversal.stations.update(filter(None, [row.get("station")]))


def _by_content(found: Iterable[Any]) -> dict[tuple[tuple[str, Any], ...], Any]:
    return {
        tuple(item for item in row._asdict().items() if item[0] not in _BOOKKEEPING): row
        for row in found
    }
