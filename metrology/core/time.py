"""Instants and spans. Every datetime in the product is aware, UTC and exact to the microsecond."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

from metrology.core.errors import InputError

EARLIEST = datetime.min.replace(tzinfo=UTC)
LATEST = datetime.max.replace(tzinfo=UTC)
_LAST_REAL_YEAR = 2100
_END_OF_DAY = re.compile(r"[T ]24:00:00(\.0*)?")


def now() -> datetime:
    return datetime.now(UTC)


def as_utc(time: datetime) -> datetime:
    """The same instant in UTC. A time without a zone is taken to be UTC."""
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)


def parse_time(text: str) -> datetime:
    """Read an ISO 8601 date or time."""
    cleaned, past_midnight = _END_OF_DAY.subn("T00:00:00", text.strip().upper())
    try:
        return as_utc(datetime.fromisoformat(cleaned)) + timedelta(days=past_midnight)
    except (ValueError, OverflowError):
        raise InputError(
            f"{text!r} is not a time", "write it as 2024-03-01 or 2024-03-01T12:00:00"
        ) from None


def parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{text!r} is not a day", "write it as 2024-03-01") from None


def format_time(time: datetime) -> str:
    """ISO 8601 with a Z, and with microseconds only where there are any."""
    return as_utc(time).replace(tzinfo=None).isoformat() + "Z"


@dataclass(frozen=True, slots=True)
class Span:
    """The half-open interval [start, end). None is an unknown start or an open end.

    An end after the year 2100 is a sentinel, and becomes None. A span that ends at or before its
    start can be held, because real files have them; it contains and overlaps nothing.
    """

    start: datetime | None = None
    end: datetime | None = None

    def __post_init__(self) -> None:
        if self.end is not None and self.end.year > _LAST_REAL_YEAR:
            object.__setattr__(self, "end", None)

    @classmethod
    def between(cls, lower: datetime, upper: datetime) -> "Span":
        """The inverse of `lower` and `upper`."""
        return cls(None if lower == EARLIEST else lower, upper)

    @classmethod
    def of_day(cls, day: date) -> "Span":
        start = datetime(day.year, day.month, day.day, tzinfo=UTC)
        return cls(start, start + timedelta(days=1) if day < date.max else None)

    @classmethod
    def instant(cls, time: datetime) -> "Span":
        """The shortest span that contains `time`."""
        return cls(time, time + timedelta(microseconds=1) if time < LATEST else None)

    @classmethod
    def instant_or_always(cls, time: datetime | None) -> "Span":
        return cls() if time is None else cls.instant(time)

    @property
    def lower(self) -> datetime:
        """The start, in a form that can always be compared."""
        return self.start or EARLIEST

    @property
    def upper(self) -> datetime:
        """The end, in a form that can always be compared."""
        return self.end or LATEST

    @property
    def is_empty(self) -> bool:
        return self.upper <= self.lower

    def contains(self, time: datetime) -> bool:
        return self.lower <= time < self.upper

    def covers(self, other: "Span") -> bool:
        return self.lower <= other.lower and other.upper <= self.upper

    def overlaps(self, other: "Span") -> bool:
        return max(self.lower, other.lower) < min(self.upper, other.upper)

    def intersection(self, other: "Span") -> "Span | None":
        if not self.overlaps(other):
            return None
        return Span.between(max(self.lower, other.lower), min(self.upper, other.upper))

    def hull(self, other: "Span") -> "Span":
        """The shortest span that covers both."""
        return Span.between(min(self.lower, other.lower), max(self.upper, other.upper))

    def without(self, other: "Span") -> "list[Span]":
        """What is left of this span outside `other`."""
        if not self.overlaps(other):
            return [self]
        before = [Span(self.start, other.start)] if self.lower < other.lower else []
        return before + ([Span(other.end, self.end)] if other.upper < self.upper else [])

    def between_gaps(self, gaps: "Iterable[Span]") -> "list[Span]":
        """What is left of this span outside all the `gaps`."""
        left = [self]
        for gap in sorted(gaps, key=lambda gap: gap.lower):
            left[-1:] = left[-1].without(gap) if left else []
        return left

    def cut(self, times: Iterable[datetime]) -> "list[Span]":
        """The pieces between those of `times` that lie inside the span."""
        inside = sorted({time for time in times if self.lower < time < self.upper})
        return [Span(start, end) for start, end in pairwise([self.start, *inside, self.end])]

    def __str__(self) -> str:
        start = format_time(self.start) if self.start else "unknown start"
        return f"{start} to {format_time(self.end) if self.end else 'open'}"


ALWAYS = Span()
