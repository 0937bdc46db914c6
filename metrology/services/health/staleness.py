"""Knowing which stored days were computed with metadata that has been corrected since."""

import hashlib
from collections import defaultdict
from datetime import date

from sqlalchemy import Connection

from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.time import Span
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.health.selection import visible
from metrology.services.views import Page, View
from metrology.store.health import queries
from metrology.store.health.records import ChannelDayRow


class StaleDay(View):
    day: date
    channels: list[str]


class MetadataKeys:
    """A channel-day's key changes exactly when its responses, orientations or spans do."""

    def __init__(self, connection: Connection | None, pattern: Pattern = EVERYTHING) -> None:
        station = None if set(pattern.station) & set("*?") else pattern.station
        self._epochs: dict[ChannelId, list[tuple[Span, tuple[float | None, ...]]]] = defaultdict(
            list
        )
        for row in queries.served_outlines(connection, station) if connection else ():
            what = row.response_id, row.azimuth_deg, row.dip_deg, row.sample_rate_hz
            self._epochs[row.channel].append((row.span, what))

    def of(self, channel: ChannelId, day: date) -> str:
        whole = Span.of_day(day)
        parts = sorted(
            f"{'' if span.covers(whole) else span.intersection(whole)} {what}"
            for span, what in self._epochs.get(channel, ())
            if span.overlaps(whole)
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

    def is_stale(self, channel: ChannelId, row: ChannelDayRow) -> bool:
        return row.metadata_key is not None and row.metadata_key != self.of(channel, row.day)


def stale_days(
    database: Database,
    pattern: Pattern = EVERYTHING,
    first: date = date.min,
    last: date = date.max,
    offset: int = 0,
    limit: int | None = None,
    *,
    audience: Audience,
) -> Page[StaleDay]:
    with database.read() as connection:
        keys, ids = MetadataKeys(connection, pattern), visible(connection, pattern, audience)
        found = []
        for day in (day for day in queries.assessed_days(connection) if first <= day <= last):
            stored = queries.day_rows(connection, day, day, ids)
            stale = [
                ids[row.channel_id] for row in stored if keys.is_stale(ids[row.channel_id], row)
            ]
            if stale:
                found.append(StaleDay(day=day, channels=[str(each) for each in sorted(stale)]))
    return Page[StaleDay].of(found, offset, limit)
