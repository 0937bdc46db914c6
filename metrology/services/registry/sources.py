"""Metadata for a processor: from files, from any fdsnws-station service, or from the database."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.formats.metadata.fields import UNKNOWN_START
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.services.database import Database
from metrology.services.registry.locations import opened
from metrology.store import epochs
from metrology.store.changes import reading
from metrology.store.tables.registry import served_epoch


def find_epochs(
    database: Database,
    channels: Iterable[ChannelId],
    span: Span,
    locations: Sequence[str] = (),
    as_of: datetime | None = None,
) -> list[ChannelEpoch]:
    """The channels' epochs that overlap `span`, by channel and time. Unknown channels have none.

    `locations` are metadata files or fdsnws-station URLs; given any, the database is not opened.
    """
    wanted = set(channels)
    if not locations:
        with reading(database, as_of) as (connection, moment):
            stored = epochs.load_channels(connection, served_epoch, wanted, moment)
            overlapping = [row for row in stored if row.span.overlaps(span)]
            return [row.epoch for row in epochs.with_responses(connection, overlapping)]
    found = read_locations(locations, sorted(wanted), span).channels
    # A service has to give an undated channel some start.
    found = [e.over(Span(None, e.span.end)) if e.span.start == UNKNOWN_START else e for e in found]
    chosen = (epoch for epoch in found if epoch.id in wanted and epoch.span.overlaps(span))
    return sorted(dict.fromkeys(chosen), key=lambda epoch: (epoch.id, epoch.span.lower))


def read_locations(
    locations: Sequence[str], channels: Sequence[ChannelId], span: Span
) -> Inventory:
    """The whole of each file, and what each URL has on `channels` over `span`."""
    # Here, because loading every format's reader is a third of a short command's time.
    from metrology.services.registry.importing import read_files

    found = Inventory()
    for source in read_files(opened(locations, channels, span)):
        found.extend(source.inventory)
    return found
