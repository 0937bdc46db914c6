"""Which spans of a channel are good for arrival times, and which for amplitudes."""

from datetime import datetime, timedelta
from pathlib import Path

from metrology.core.errors import InputError
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span, format_time, parse_time
from metrology.health.fitness import good_spans
from metrology.health.spans import joined, without
from metrology.services.access.audience import INSIDER, Audience
from metrology.services.database import Database, open_database
from metrology.services.health import selection
from metrology.services.health.reading import load_channel_days
from metrology.services.views import View
from metrology.store.health import queries


class GoodSpans(View):
    """Spans that have data and no finding against that use, in order of time.

    `not_assessed` are the times about which nothing is known; they are in neither list. `stale`
    were assessed with metadata that has changed since, and are not offered for amplitudes.
    """

    id: str
    start: datetime
    end: datetime
    arrival_times: list[Span]
    amplitudes: list[Span]
    not_assessed: list[Span]
    stale: list[Span]


def find_good_spans(
    database: Database,
    channel: ChannelId,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    audience: Audience,
) -> GoodSpans:
    """By default from the start of the last assessed day, and to the end of the start's day."""
    with database.read() as connection:
        number = selection.number_of(connection, channel, audience)
        start = start or Span.of_day(selection.latest_day(connection)).lower
        asked = Span(start, end or Span.of_day(start.date()).end)
        if asked.is_empty or asked.end is None:
            raise InputError(
                f"the end is not after the start, {format_time(start)}, or is beyond the year 2100",
                "correct the times",
            )
        first, last = start.date(), (asked.upper - timedelta(microseconds=1)).date()
        stored = load_channel_days(connection, first, last, Pattern(*channel), audience, False)
        results = queries.measured(connection, first, last, [number], False)
        coverages = {item.measurement.day: item.measurement.coverage for item in results}
    times: list[Span] = []
    amplitudes: list[Span] = []
    known, stale = [], []
    for item in stored:
        day, coverage = Span.of_day(item.day), coverages[item.day]
        # Older stored results count their gaps, but do not say when they were.
        if 0 < coverage.availability_percent < 100 and not coverage.missing:
            continue
        known.append(day)
        stale += [day] * item.stale
        if item.kind != "auxiliary" and coverage.availability_percent:
            times += good_spans("times", day, coverage.missing, item.findings)
            if not item.stale:
                amplitudes += good_spans("amplitudes", day, coverage.missing, item.findings)

    def cut(spans: list[Span]) -> list[Span]:
        return list(joined(filter(None, map(asked.intersection, spans)), most=None))

    return GoodSpans(
        id=str(channel),
        start=asked.lower,
        end=asked.upper,
        arrival_times=cut(times),
        amplitudes=cut(amplitudes),
        not_assessed=list(without(asked, known)),
        stale=cut(stale),
    )


def good_span_pairs(
    channel: str, start: object, end: object, use: str, db: str | Path | None
) -> list[tuple[datetime, datetime]]:
    """For the public Python call. Text, a datetime and a UTCDateTime all print as ISO 8601."""
    if use not in ("arrival_times", "amplitudes"):
        raise InputError(f"{use!r} is not a use", 'give "arrival_times" or "amplitudes"')
    times = parse_time(str(start)), parse_time(str(end))
    with open_database(db) as database:
        found = find_good_spans(database, ChannelId.parse(channel), *times, audience=INSIDER)
    return [(span.lower, span.upper) for span in getattr(found, use)]
