"""Instruments, and the channels that they have been on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.equipment.facts import EquipmentRole
from metrology.inventory.epochs import Equipment
from metrology.inventory.spellings import make_key
from metrology.store import channels, rows
from metrology.store.changes import Change
from metrology.store.tables.registry import installation, instrument


@dataclass(frozen=True, slots=True)
class StoredInstallation:
    """An instrument on a channel, whether a file or an entered fact put it there."""

    id: int
    instrument_id: int
    channel: ChannelId
    role: EquipmentRole
    equipment: Equipment
    span: Span


def all_instruments(connection: sa.Connection) -> dict[int, tuple[EquipmentRole, Equipment]]:
    """Each as it was first spelt. Schema 0004 may hold one instrument under several numbers."""
    found = connection.execute(sa.select(instrument).order_by(instrument.c.id))
    return {row.id: (row.role, _equipment(row)) for row in found}


def add_instruments(
    connection: sa.Connection, new: Sequence[tuple[EquipmentRole, Equipment]]
) -> list[int]:
    values = [
        {
            "role": role,
            "identity": f"{make_key(item.manufacturer)}/{item.identity}",
            "manufacturer": item.manufacturer,
            "model": item.name,
            "serial": item.serial,
        }
        for role, item in new
    ]
    return rows.insert(connection, instrument, values)


def on_channels(
    connection: sa.Connection, ids: Iterable[ChannelId], moment: rows.Moment = None
) -> list[StoredInstallation]:
    return _installations(channels.rows_of(connection, _select(moment), ids))


def of_instruments(
    connection: sa.Connection, instrument_ids: Iterable[int], moment: rows.Moment = None
) -> list[StoredInstallation]:
    column = installation.c.instrument_id
    return _installations(rows.where_in(connection, _select(moment), column, instrument_ids))


def add_installations(change: Change, new: Sequence[tuple[int, ChannelId, Span]]) -> None:
    """Each is an instrument's number, its channel and its span."""
    numbers = channels.numbers(change.connection, (channel for _, channel, _ in new))
    values = [
        {**rows.span_values(span), "instrument_id": number, "channel_id": numbers[channel]}
        for number, channel, span in new
    ]
    change.add(installation, values)


def _select(moment: rows.Moment) -> Any:
    described = (instrument.c[name] for name in ("role", "manufacturer", "model", "serial"))
    query = channels.select_with_codes(installation, moment).add_columns(*described)
    return query.join(instrument, installation.c.instrument_id == instrument.c.id)


def _equipment(row: Any) -> Equipment:
    return Equipment(row.manufacturer, row.model, row.serial)


def _installations(found: Iterable[Any]) -> list[StoredInstallation]:
    stored = [
        StoredInstallation(
            r.id, r.instrument_id, channels.id_of(r), r.role, _equipment(r), rows.span_of(r)
        )
        for r in found
    ]
    return sorted(stored, key=lambda item: (item.span.lower, item.channel, item.id))
