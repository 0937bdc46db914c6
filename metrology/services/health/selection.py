"""Which channels and days a reader asks for, and may see."""

from datetime import date, timedelta

from sqlalchemy import Connection

from metrology.core.errors import InputError, NotFoundError
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import now
from metrology.services.access.audience import Audience
from metrology.store.health import days, queries


def visible(connection: Connection, pattern: Pattern, audience: Audience) -> dict[int, ChannelId]:
    """The assessed channels, by their numbers."""
    everything = pattern == Pattern()
    return {
        number: channel
        for channel, number in days.channel_numbers(connection).items()
        if (everything or pattern.matches(channel)) and audience.sees(channel)
    }


def number_of(connection: Connection, channel: ChannelId, audience: Audience) -> int:
    number = days.channel_numbers(connection).get(channel)
    if number is None or not audience.sees(channel):
        raise NotFoundError(f"{channel} has no health results", "check the id, or use `health run`")
    return number


def latest_day(connection: Connection) -> date:
    if not (assessed := queries.assessed_days(connection)):
        raise NotFoundError("no day has been assessed yet", "use `metrology health run`")
    return assessed[-1]


def period(
    connection: Connection, first: date | None, last: date | None, default_days: int
) -> tuple[date, date]:
    """By default it ends on the last assessed day. Both ends are included."""
    if last is None:
        last = max(
            queries.assessed_days(connection)[-1:] + ([first] if first else []), default=None
        )
    last = last or now().date()
    first = first or date.fromordinal(max(last.toordinal() - default_days + 1, 1))
    require_order(first, last)
    return first, last


def require_order(first: date, last: date) -> None:
    if last < first:
        raise InputError(f"the last day, {last}, is before the first, {first}", "exchange them")


def each_day(first: date, last: date) -> list[date]:
    return [first + timedelta(days=count) for count in range((last - first).days + 1)]
