"""Everything that has happened at a station or on a channel."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from metrology.core.errors import NotFoundError
from metrology.core.ids import Pattern
from metrology.core.time import EARLIEST, Span
from metrology.inventory.nesting import group_by
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.health.incidents import Incident, list_incidents
from metrology.services.health.reading import ChannelDayView, channel_days
from metrology.services.overview.today import last_judged_day
from metrology.services.registry.history import History, channel_history
from metrology.services.views import EpochView

EventKind = Literal["opened", "closed", "epoch", "swap", "correction", "calibration", "incident"]

_SHOWN_AS: dict[str, EventKind] = {"swap": "swap", "removal": "swap", "correction": "correction"}
_MOST_INCIDENTS = 200
_NO_HISTORY = History(epochs=[], events=[], changes=[], installations=[], calibrations=[])


@dataclass(frozen=True)
class TimelineEntry:
    """One thing that happened, on one or more channels at once.

    `number` is a calibration's. `status` is that of a calibration or an incident.
    """

    kind: EventKind
    start: datetime | None
    end: datetime | None = None
    summary: str = ""
    status: str = ""
    author: str = ""
    reason: str = ""
    number: int | None = None
    channels: list[str] = field(default_factory=list, compare=False)


@dataclass(frozen=True)
class ChannelTimeline:
    """`entries` are newest first. `last_days` has each channel's results of the last day run."""

    history: History
    epochs: dict[str, list[EpochView]]
    entries: list[TimelineEntry]
    open_incidents: list[Incident]
    last_days: dict[str, ChannelDayView]


def load_timeline(
    database: Database,
    pattern: Pattern,
    as_of: datetime | None = None,
    *,
    audience: Audience,
) -> ChannelTimeline:
    """The timeline of the matching channels.

    Health results have no past states, so they are left out when `as_of` is given.
    """
    try:
        history = channel_history(database, pattern, as_of, audience=audience)
    except NotFoundError:
        history = _NO_HISTORY
    incidents, days = ([], []) if as_of else _health(database, pattern, audience)
    epochs = group_by(history.epochs, lambda epoch: epoch.id)
    entered = list(_entered(history))
    explained = {(channel, time) for channel, entry in entered for time in (entry.start, entry.end)}
    explained |= {(item.channel, item.valid_from) for item in history.calibrations}
    merged: dict[TimelineEntry, TimelineEntry] = {}
    for channel, entry in (*_edges(epochs, explained), *entered, *map(_incident, incidents)):
        own = merged.setdefault(entry, entry).channels
        own += [] if channel in own else [channel]
    entries = sorted(merged, key=lambda entry: entry.start or EARLIEST)[::-1]
    still = [incident for incident in incidents if incident.cleared_day is None]
    return ChannelTimeline(history, epochs, entries, still, {day.id: day for day in days})


def _health(
    database: Database, pattern: Pattern, audience: Audience
) -> tuple[list[Incident], list[ChannelDayView]]:
    if (day := last_judged_day(database)) is None:
        return [], []
    incidents = list_incidents(database, pattern, audience=audience, limit=_MOST_INCIDENTS)
    return incidents.items, channel_days(
        database, day, day, pattern, with_psd=False, audience=audience
    )


def _edges(
    epochs: dict[str, list[EpochView]], explained: set[tuple[str, datetime | None]]
) -> Iterator[tuple[str, TimelineEntry]]:
    """Where epochs begin and end, unless a swap, correction or calibration is the reason."""
    for channel, own in epochs.items():
        for before, epoch, after in zip([None, *own[:-1]], own, [*own[1:], None], strict=True):
            if before is None or before.end != epoch.start:
                yield channel, TimelineEntry("opened", epoch.start, summary=_sensor(epoch))
            elif (channel, epoch.start) not in explained:
                yield channel, _transition(before, epoch)
            if epoch.end and (after is None or after.start != epoch.end):
                yield channel, TimelineEntry("closed", epoch.end)


def _transition(before: EpochView, epoch: EpochView) -> TimelineEntry:
    """An imported history shows its swaps only as epochs with other instruments."""
    swapped = [
        f"{role} {getattr(epoch, role)}"
        for role in ("sensor", "logger")
        if getattr(before, role) != getattr(epoch, role)
    ]
    if swapped:
        return TimelineEntry("swap", epoch.start, summary=", ".join(swapped))
    return TimelineEntry("epoch", epoch.start, summary=_sensor(epoch))


def _sensor(epoch: EpochView) -> str:
    return f"sensor {epoch.sensor}" if epoch.sensor.model else ""


def _entered(history: History) -> Iterator[tuple[str, TimelineEntry]]:
    for event in history.events:
        kind = _SHOWN_AS.get(event.kind, "epoch")
        summary = f"data sheet of {event.summary}" if event.kind == "datasheet" else event.summary
        yield (
            event.channel,
            TimelineEntry(kind, event.start, event.end, summary, "", event.author, event.reason),
        )
    for item in history.calibrations:
        author = item.decided_by or item.proposed_by
        yield (
            item.channel,
            TimelineEntry(
                "calibration", item.time, None, item.kind, item.status, author, number=item.id
            ),
        )


def _incident(incident: Incident) -> tuple[str, TimelineEntry]:
    start, end = Span.of_day(incident.first_day).start, Span.of_day(incident.last_day).end
    status = "cleared" if incident.cleared_day else "open"
    return incident.channel, TimelineEntry("incident", start, end, incident.title, status)
