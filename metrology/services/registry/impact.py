"""What has changed since some time, and which data must therefore be processed again."""

from datetime import datetime

from metrology.core.ids import EVERYTHING, Pattern
from metrology.inventory.differences import differences
from metrology.inventory.nesting import group_by
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.processing.daily.staleness import StaleResult, stale_results
from metrology.services.registry.log import ChangeView, change_views, visible_changes
from metrology.services.registry.lookup import matching
from metrology.services.views import AffectedSpan, View
from metrology.store import channels, epochs
from metrology.store.changes import load_changes, moment_at, reading


class Impact(View):
    """`stale_results` are the stored families, blasts and depths that rest on those `spans`."""

    since: datetime
    changes: list[ChangeView]
    spans: list[AffectedSpan]
    stale_results: list[StaleResult]


def changes_since(
    database: Database, since: datetime, pattern: Pattern = EVERYTHING, *, audience: Audience
) -> Impact:
    """The net difference between what was served at `since` and what is served now."""
    with reading(database, since) as (connection, moment):
        then, now = (
            {
                row.id: row
                for row in matching(connection, pattern, moment=m)
                if audience.sees(row.codes)
            }
            for m in (moment, None)
        )
        old, new = (
            group_by(
                (
                    s.epoch
                    for s in epochs.with_responses(
                        connection, [r for n, r in one.items() if n not in other]
                    )
                ),
                lambda epoch: epoch.id,
            )
            for one, other in ((then, now), (now, then))
        )
        later = range((moment or 0) + 1, moment_at(connection) + 1)
        altered = channels.changed_in(connection, later)
        numbers = sorted(n for n, ids in altered.items() if any(map(pattern.matches, ids)))
        changes = load_changes(connection, numbers)
        shown = visible_changes(connection, [changes[number] for number in numbers], audience)
        stale = stale_results(connection, old.keys() | new.keys(), audience=audience)
    spans = [
        AffectedSpan.of(key, item)
        for key in sorted(old.keys() | new.keys())
        for item in differences(old.get(key, []), new.get(key, []))
    ]
    return Impact(since=since, changes=change_views(shown), spans=spans, stale_results=stale)
