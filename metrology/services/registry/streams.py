"""Finding and editing declared epochs: the streams on which equipment is installed."""

from collections.abc import Callable, Collection

from sqlalchemy import Connection

from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import ALWAYS, Span
from metrology.formats.metadata.stationxml.render import rendered_channel
from metrology.inventory.epochs import ChannelEpoch
from metrology.inventory.selection import Query
from metrology.services.access.audience import unknown_channel
from metrology.services.registry.lookup import not_operating
from metrology.store import epochs
from metrology.store.changes import Change
from metrology.store.epochs import Stored
from metrology.store.tables.registry import declared_epoch


def declared(
    connection: Connection, pattern: Pattern, span: Span = ALWAYS
) -> list[Stored[ChannelEpoch]]:
    """The declared epochs that match and overlap `span`, without their responses."""
    found = epochs.load_declared(connection, Query.of(pattern, span).literal_codes())
    return [
        row
        for row in found
        if pattern.matches(row.epoch.id) and (span == ALWAYS or row.span.overlaps(span))
    ]


def open_ids(connection: Connection, pattern: Pattern, span: Span) -> list[ChannelId]:
    """The channels that exist within `span`, with or without instruments; there must be one."""
    if not (known := declared(connection, pattern)):
        raise unknown_channel(pattern)
    if not (ids := [row.epoch.id for row in known if row.span.overlaps(span)]):
        raise not_operating(pattern, span, known)
    return list(dict.fromkeys(ids))


def edit_declared(
    change: Change, ids: Collection[ChannelId], edit: Callable[[ChannelEpoch], list[ChannelEpoch]]
) -> None:
    """Put in each declared epoch's place the epochs that `edit` makes of it."""
    stored = epochs.load_channels(change.connection, declared_epoch, ids)
    edited = [(row, edit(row.epoch)) for row in epochs.with_responses(change.connection, stored)]
    edited = [(row, new) for row, new in edited if new != [row.epoch]]
    change.close(declared_epoch, [row.id for row, _ in edited])
    epochs.add_declared(
        change,
        [(rendered_channel(epoch), row.source_digest) for row, new in edited for epoch in new],
    )
