"""Finding stations."""

from datetime import datetime

from metrology.core.errors import NotFoundError
from metrology.core.ids import code_matches
from metrology.inventory.epochs import POSITION, StationEpoch
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.views import View
from metrology.store import epochs
from metrology.store.changes import reading


class StationView(View):
    """One epoch of a station."""

    id: str
    site: str | None
    start: datetime | None
    end: datetime | None
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    restricted: bool

    @classmethod
    def of(cls, epoch: StationEpoch) -> "StationView":
        stated = {name: getattr(epoch, name) for name in ("site", *POSITION, "restricted")}
        return cls(id=epoch.label, start=epoch.span.start, end=epoch.span.end, **stated)


def find_stations(
    database: Database, text: str = "", as_of: datetime | None = None, *, audience: Audience
) -> list[StationView]:
    """The latest epochs of those with `text` in their id or name; it may be a channel's id too."""
    wanted = text.strip().casefold()
    pattern = f"*{'.'.join(wanted.split('.')[:2])}*"
    latest = {epoch.codes: epoch for epoch in _visible(database, as_of, audience)}
    return [
        StationView.of(epoch)
        for epoch in latest.values()
        if code_matches(pattern, epoch.label.casefold()) or wanted in (epoch.site or "").casefold()
    ]


def station_epochs(
    database: Database, station_id: str, as_of: datetime | None = None, *, audience: Audience
) -> list[StationView]:
    """Oldest first."""
    found = [epoch for epoch in _visible(database, as_of, audience) if epoch.label == station_id]
    if not found:
        known = "was known at that time" if as_of else "is known"
        raise NotFoundError(f"no station {station_id} {known}", "check the id")
    return list(map(StationView.of, found))


def _visible(database: Database, as_of: datetime | None, audience: Audience) -> list[StationEpoch]:
    with reading(database, as_of) as (connection, moment):
        stored = epochs.load_stations(connection, {}, moment)
    return [row.epoch for row in stored if audience.sees(row.codes)]
