"""Storing and loading swaps and corrections."""

from collections.abc import Iterable, Sequence

import sqlalchemy as sa

from metrology.core.ids import ChannelId
from metrology.inventory.epochs import GEOMETRY, Equipment
from metrology.inventory.events import Correction, Marks, Swap
from metrology.response.measurement import Measurement
from metrology.store import channels, responses, rows
from metrology.store.changes import Change
from metrology.store.epochs import equipment_of, equipment_values
from metrology.store.tables import registry as tables

_LEVEL = ("frequency_hz", "amplitude", "polarity", "outright")


def add_swaps(change: Change, swaps: Sequence[Swap]) -> None:
    numbers = channels.numbers(change.connection, (swap.channel for swap in swaps))
    response_ids = responses.save_responses(change.connection, [swap.response for swap in swaps])
    values = [
        {
            **equipment_values(swap.equipment),
            "number": swap.number,
            "channel_id": numbers[swap.channel],
            "role": swap.role,
            "time": swap.time,
            "response_id": response_id,
            "sensor_stages": swap.sensor_stages,
            "datasheet": swap.datasheet,
        }
        for swap, response_id in zip(swaps, response_ids, strict=True)
    ]
    change.add(tables.swap, values)


def load_swaps(
    connection: sa.Connection, ids: Iterable[ChannelId], moment: rows.Moment = None
) -> list[Swap]:
    found = channels.rows_of(connection, channels.select_with_codes(tables.swap, moment), ids)
    loaded = responses.load_responses(connection, (row.response_id for row in found))
    return [
        Swap(
            row.number,
            channels.id_of(row),
            row.role,
            row.time,
            equipment_of(row._asdict()) or Equipment(),
            loaded[row.response_id],
            row.sensor_stages,
            row.datasheet,
        )
        for row in sorted(found, key=lambda row: (row.time, row.number, row.id))
    ]


def add_corrections(change: Change, corrections: Sequence[Correction]) -> None:
    numbers = channels.numbers(change.connection, (item.channel for item in corrections))
    values = [
        {
            **rows.span_values(item.span),
            **{name: item.geometry.get(name) for name in GEOMETRY},
            **{name: getattr(item.level, name, None) for name in _LEVEL},
            "number": item.number,
            "channel_id": numbers[item.channel],
            "sensor_mark": item.marks.sensor,
            "logger_mark": item.marks.logger,
        }
        for item in corrections
    ]
    change.add(tables.correction, values)


def load_corrections(
    connection: sa.Connection, ids: Iterable[ChannelId], moment: rows.Moment = None
) -> list[Correction]:
    query = channels.select_with_codes(tables.correction, moment)
    found = channels.rows_of(connection, query, ids)
    return [
        Correction(
            row.number,
            channels.id_of(row),
            rows.span_of(row),
            {name: value for name in GEOMETRY if (value := getattr(row, name)) is not None},
            None
            if row.frequency_hz is None
            else Measurement("channel", **{name: getattr(row, name) for name in _LEVEL}),
            Marks(row.sensor_mark, row.logger_mark),
        )
        for row in sorted(found, key=lambda row: (row.number, row.id))
    ]
