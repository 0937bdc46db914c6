"""Quick questions that decide what a page shows."""

from collections.abc import Iterable

import sqlalchemy as sa

from metrology.core.ids import ChannelId
from metrology.store import rows
from metrology.store.tables.calibrations import calibration
from metrology.store.tables.health import health_channel, health_detail


def has_spectra(connection: sa.Connection, channel: ChannelId) -> bool:
    codes = (health_channel.c[name] == code for name, code in channel._asdict().items())
    query = sa.select(health_detail.c.day).join(health_channel)
    query = query.where(*codes, health_detail.c.hourly_db.is_not(None))
    return connection.scalar(query.limit(1)) is not None


def stored_values(connection: sa.Connection, numbers: Iterable[int]) -> dict[int, dict[str, float]]:
    """What each calibration's parameters were in the response that it started from."""
    query = sa.select(calibration.c.id, calibration.c.details["stored"].label("stored"))
    found = rows.where_in(connection, query, calibration.c.id, numbers)
    return {row.id: row.stored or {} for row in found}
