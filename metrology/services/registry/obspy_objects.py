"""What is served, as ObsPy objects."""

from datetime import datetime
from pathlib import Path
from typing import Any

from metrology.core.errors import NotFoundError
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span, parse_time
from metrology.formats.metadata.obspy_bridge import to_obspy
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.services.access.audience import INSIDER
from metrology.services.database import open_database
from metrology.services.registry.lookup import epoch_at, load_inventory, require_response


def obspy_inventory(pattern: str, time: object, as_of: object, db: str | Path | None) -> Any:
    span = Span.instant_or_always(_optional(time))
    with open_database(db) as database:
        inventory = load_inventory(
            database, Pattern.parse(pattern), span, _optional(as_of), audience=INSIDER
        )
    if not inventory.networks:
        raise NotFoundError(f"nothing matches {pattern} at that time", "widen the pattern")
    return to_obspy(inventory)


def obspy_response(channel: str, time: object, as_of: object, db: str | Path | None) -> Any:
    with open_database(db) as database:
        epoch = epoch_at(
            database,
            ChannelId.parse(channel),
            parse_time(str(time)),
            _optional(as_of),
            audience=INSIDER,
        )
    # A bare channel, because ObsPy skips one whose file left out its coordinates.
    bare = ChannelEpoch(epoch.id, response=require_response(epoch))
    return to_obspy(Inventory(channels=[bare]))[0][0][0].response


def _optional(time: object) -> datetime | None:
    """Text, a datetime and a UTCDateTime all print as ISO 8601."""
    return None if time is None else parse_time(str(time))
