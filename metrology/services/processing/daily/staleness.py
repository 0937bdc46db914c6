"""Which stored results rest on metadata that has changed since they were made."""

from collections.abc import Collection, Iterable
from datetime import date

from sqlalchemy import Connection

from metrology.core.ids import ChannelId, Pattern
from metrology.inventory.differences import Difference, differences
from metrology.inventory.nesting import group_by
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.registry.lookup import matching
from metrology.services.views import Page, View
from metrology.store import channels, epochs, processing
from metrology.store.changes import moment_at
from metrology.store.processing import RunKind, StoredRun


class StaleResult(View):
    """An array's or a quarry's day, or an event's depth, that was made as of `change`.

    `channels` have changed since, in these `aspects`.
    """

    kind: RunKind
    name: str
    day: date
    change: int
    channels: list[str]
    aspects: list[str]


class Outdating:
    """Compares what the registry served to a run with what it serves now.

    So a change that is undone, or that concerns another time, leaves a result fresh.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection, self._now = connection, moment_at(connection)
        self._altered: dict[int, set[ChannelId]] = {}
        self._oldest = self._now
        self._first_change: dict[tuple[int, Pattern], int | None] = {}
        self._differences: dict[tuple[int, Pattern], dict[ChannelId, list[Difference]]] = {}

    def causes(self, run: StoredRun) -> dict[ChannelId, set[str]]:
        """The aspects that differ, by channel; empty for a fresh run."""
        found: dict[ChannelId, set[str]] = {}
        for each in with_sources(self._connection, run):
            for given in each.inputs:
                for id, own in self._since(each.change, given.pattern).items():
                    aspects = {a for d in own if d.span.overlaps(given.span) for a in d.aspects}
                    aspects &= set(given.aspects) or aspects - {"instrument"}
                    if aspects:
                        found.setdefault(id, set()).update(aspects)
        return found

    def _since(self, change: int, pattern: Pattern) -> dict[ChannelId, list[Difference]]:
        if change < self._oldest:
            later = range(change + 1, self._oldest + 1)
            self._altered |= channels.changed_in(self._connection, later)
            self._oldest = change
        if (change, pattern) not in self._first_change:
            numbers = (n for n in sorted(self._altered) if n > change)
            touching = (n for n in numbers if any(map(pattern.matches, self._altered[n])))
            self._first_change[change, pattern] = next(touching, None)
        if (first := self._first_change[change, pattern]) is None:
            return {}
        # Up to that change the same was served, so all the runs before it share one comparison.
        if (first, pattern) not in self._differences:
            old, new = (
                group_by(
                    (row.epoch for row in epochs.with_responses(self._connection, served)),
                    lambda epoch: epoch.id,
                )
                for moment in (first - 1, None)
                for served in [matching(self._connection, pattern, moment=moment)]
            )
            self._differences[first, pattern] = {
                id: differences(old.get(id, []), new.get(id, [])) for id in old.keys() | new.keys()
            }
        return self._differences[first, pattern]


def with_sources(connection: Connection, run: StoredRun) -> list[StoredRun]:
    """The run and, for a quarry's day, the arrays' days against which its blasts were graded."""
    days = [(name, date.fromisoformat(day)) for name, day, _ in run.summary.get("searched", ())]
    found = (processing.load_runs(connection, "array", name, day, day) for name, day in days)
    return [run, *(each for own in found for each in own)]


def visible_runs(
    connection: Connection, runs: Iterable[StoredRun], audience: Audience
) -> list[StoredRun]:
    """Those that rest on no channel that the audience may not see."""
    return [
        run
        for run in runs
        if not audience.hidden
        or all(
            audience.sees(i.pattern) for own in with_sources(connection, run) for i in own.inputs
        )
    ]


def stale_results(
    connection: Connection, among: Collection[ChannelId] | None = None, *, audience: Audience
) -> list[StaleResult]:
    """By day. With `among`, only those that one of these channels has made stale."""
    outdating, found = Outdating(connection), []
    for run in visible_runs(connection, processing.load_runs(connection), audience):
        causes = {id: own for id, own in outdating.causes(run).items() if audience.sees(id)}
        if any(among is None or id in among for id in causes):
            found.append(
                StaleResult(
                    kind=run.kind,
                    name=run.name,
                    day=run.day,
                    change=run.change,
                    channels=[str(id) for id in sorted(causes)],
                    aspects=sorted(set().union(*causes.values())),
                )
            )
    return found


def list_stale(
    database: Database, offset: int = 0, limit: int | None = None, *, audience: Audience
) -> Page[StaleResult]:
    with database.read() as connection:
        return Page[StaleResult].of(stale_results(connection, audience=audience), offset, limit)
