"""Quick questions that decide what a page shows."""

import sqlalchemy as sa

from metrology.core.ids import ChannelId
from metrology.store.tables.health import health_channel, health_detail


def has_spectra(connection: sa.Connection, channel: ChannelId) -> bool:
    codes = (health_channel.c[name] == code for name, code in channel._asdict().items())
    query = sa.select(health_detail.c.day).join(health_channel)
    query = query.where(*codes, health_detail.c.hourly_db.is_not(None))
    return connection.scalar(query.limit(1)) is not None
