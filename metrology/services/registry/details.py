"""Editing the names and descriptions of networks and sites."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

from metrology.core.errors import InputError, NotFoundError
from metrology.core.ids import Pattern
from metrology.core.time import Span
from metrology.formats.metadata.stationxml.details import with_details
from metrology.formats.metadata.stationxml.render import rendered_network, rendered_station
from metrology.services.database import Database, Signature
from metrology.services.registry import stations
from metrology.services.registry.consequences import result_of
from metrology.services.registry.deriving import refresh
from metrology.services.views import ChangeResult
from metrology.store import epochs
from metrology.store.epochs import E, Stored
from metrology.store.tables import registry as tables

#: Where StationXML keeps each detail. An empty text removes it.
_SITE_DETAILS = {
    "description": "Description",
    "town": "Site/Town",
    "county": "Site/County",
    "region": "Site/Region",
    "country": "Site/Country",
}


def edit_network(
    database: Database,
    code: str,
    signature: Signature,
    description: str | None = None,
    doi: str | None = None,
    time: datetime | None = None,
) -> ChangeResult:
    """Of all the network's epochs, or of the one that holds at `time`."""
    _require_any([description, doi])
    with signature.change(database, "edit", f"network {code}") as change:
        for row in _chosen(
            epochs.load_networks(change.connection, {"network": [code]}), code, time
        ):
            new = replace(row.epoch, inferred=False)
            new = rendered_network(
                new if description is None else replace(new, description=description or None)
            )
            new = with_details(new, {} if doi is None else {"Identifier[@type='DOI']": doi})
            if (new.xml, new.inferred) != (row.epoch.xml, row.epoch.inferred):
                change.close(tables.network_epoch, [row.id])
                epochs.add_networks(change, [(new, row.source_digest)])
        return result_of(change, refresh(change, []))


def edit_site(
    database: Database,
    station_id: str,
    details: Mapping[str, str | None],
    signature: Signature,
    time: datetime | None = None,
) -> ChangeResult:
    """`details` has the site's name under "site", and any of the other details by their names."""
    _require_any(list(details.values()))
    given = {
        _SITE_DETAILS[name]: text
        for name, text in details.items()
        if name != "site" and text is not None
    }
    with signature.change(database, "edit", f"station {station_id}") as change:
        stored = stations.find_stations(change, Pattern(*stations.parse_station_id(station_id)))
        for row in _chosen(stored, station_id, time):
            site = row.epoch.site if details.get("site") is None else details["site"] or None
            new = with_details(
                rendered_station(replace(row.epoch, site=site, inferred=False)), given
            )
            if (new.xml, new.inferred) != (row.epoch.xml, row.epoch.inferred):
                change.close(tables.station_epoch, [row.id])
                epochs.add_stations(change, [(new, row.source_digest)])
        return result_of(change, refresh(change, []))


def _require_any(texts: list[str | None]) -> None:
    if all(text is None for text in texts):
        raise InputError("nothing to edit", "give a detail, such as the description")


def _chosen(stored: list[Stored[E]], name: str, time: datetime | None) -> list[Stored[E]]:
    if not (found := [row for row in stored if row.span.overlaps(Span.instant_or_always(time))]):
        raise NotFoundError(f"{name} has no such epoch", "check its code and dates")
    return found
