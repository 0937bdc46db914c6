"""Instruments, and where they have been."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from metrology.core.ids import ChannelId
from metrology.inventory.epochs import Equipment
from metrology.inventory.events import Installation
from metrology.response.model import Role
from metrology.store import channels, rows
from metrology.store.changes import Change
from metrology.store.tables.registry import installation, instrument

Key = tuple[Role, str]


@dataclass(frozen=True)
class StoredInstallation:
    id: int
    instrument_id: int
    installation: Installation


def find_ids(connection: sa.Connection, identities: Iterable[str]) -> dict[Key, int]:
    found = rows.where_in(connection, sa.select(instrument), instrument.c.identity, identities)
    return {(row.role, row.identity): row.id for row in found}


def all_instruments(connection: sa.Connection) -> dict[int, tuple[Role, Equipment]]:
    return {
        row.id: (row.role, _equipment(row)) for row in connection.execute(sa.select(instrument))
    }


def on_channels(
    connection: sa.Connection, ids: Iterable[ChannelId], moment: rows.Moment = None
) -> list[StoredInstallation]:
    return _installations(channels.rows_of(connection, _select(moment), ids))


def of_instruments(
    connection: sa.Connection, instrument_ids: Iterable[int], moment: rows.Moment = None
) -> list[StoredInstallation]:
    column = installation.c.instrument_id
    return _installations(rows.where_in(connection, _select(moment), column, instrument_ids))


def add_installations(change: Change, new: Sequence[Installation]) -> set[int]:
    """Returns the ids of their instruments."""
    equipment = {item.instrument_key: item.equipment for item in new}
    ids = find_ids(change.connection, (identity for _, identity in equipment))
    missing = {key: item for key, item in equipment.items() if key not in ids}
    values = [
        {
            "role": role,
            "identity": identity,
            "manufacturer": item.manufacturer,
            "model": item.name,
            "serial": item.serial,
        }
        for (role, identity), item in missing.items()
    ]
    ids.update(zip(missing, rows.insert(change.connection, instrument, values), strict=True))
    numbers = channels.numbers(change.connection, (item.channel for item in new))
    placed = [
        {
            **rows.span_values(item.span),
            "instrument_id": ids[item.instrument_key],
            "channel_id": numbers[item.channel],
        }
        for item in new
    ]
    change.add(installation, placed)
    return {ids[key] for key in equipment}


def _select(moment: rows.Moment) -> Any:
    described = (instrument.c[name] for name in ("role", "manufacturer", "model", "serial"))
    query = channels.select_with_codes(installation, moment).add_columns(*described)
    return query.join(instrument, installation.c.instrument_id == instrument.c.id)


def _equipment(row: Any) -> Equipment:
    return Equipment(row.manufacturer, row.model, row.serial)


def _installations(found: Iterable[Any]) -> list[StoredInstallation]:
    stored = [
        StoredInstallation(
            row.id,
            row.instrument_id,
            Installation(channels.id_of(row), row.role, _equipment(row), rows.span_of(row)),
        )
        for row in found
    ]
    return sorted(stored, key=lambda s: (s.installation.span.lower, s.installation.channel, s.id))
