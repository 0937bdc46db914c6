"""Laying a channel's or a station's timeline out along a time axis, in percent of its width."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from metrology.core.time import now
from metrology.services.overview.timeline import ChannelTimeline, TimelineEntry
from metrology.services.views import EpochView

_MARKED = ("swap", "correction", "calibration", "incident")
_LEAST_SPAN = timedelta(days=90)
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 6000)


@dataclass(frozen=True)
class Lane:
    """A channel's epochs as (left, width, epoch), and its events as (position, entry)."""

    channel: str
    bars: list[tuple[float, float, EpochView]]
    marks: list[tuple[float, TimelineEntry]]


@dataclass(frozen=True)
class TimelineLayout:
    lanes: list[Lane]
    ticks: list[tuple[float, str]]


def lay_out(timeline: ChannelTimeline) -> TimelineLayout | None:
    """From the first epoch to now or, if all are closed, to the last. None without epochs."""
    epochs = timeline.history.epochs
    if not epochs:
        return None
    known = [time for epoch in epochs for time in (epoch.start, epoch.end) if time]
    known += [now()] if any(epoch.end is None for epoch in epochs) else []
    first = min(known)
    length = max(max(known) - first, _LEAST_SPAN)

    def at(time: datetime | None, default: float = 0.0) -> float:
        return round(min(max(100 * (time - first) / length, 0), 100), 2) if time else default

    lanes = [
        Lane(
            channel,
            [(at(e.start), round(max(at(e.end, 100) - at(e.start), 0), 2), e) for e in own],
            [
                (at(e.start), e)
                for e in timeline.entries
                if e.kind in _MARKED and channel in e.channels
            ],
        )
        for channel, own in timeline.epochs.items()
    ]
    ticks = [(at(time), label) for time, label in _ticks(first, length)]
    return TimelineLayout(lanes, [(x, label) for x, label in ticks if 0 < x < 100])


def _most_ticks(step_months: int) -> int:
    """As many labels as fit on a phone."""
    return 7 if step_months >= 12 else 4


def _ticks(first: datetime, length: timedelta) -> Iterator[tuple[datetime, str]]:
    months = length.days // 30 + 1
    step = next((s for s in _MONTH_STEPS if months / s <= _most_ticks(s)), _MONTH_STEPS[-1])
    start = first.year * 12 + first.month
    for month in range(start + -start % step, min(start + months, 9999 * 12), step):
        time = datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC)
        yield time, f"{time:%Y}" if step >= 12 else f"{time:%Y-%m}"
