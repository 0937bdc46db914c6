"""`metrology station`."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options
from metrology.cli import place_options as place
from metrology.cli.editing import edits
from metrology.cli.options import Panel
from metrology.core.ids import Pattern
from metrology.core.time import Span, parse_time

if TYPE_CHECKING:
    from metrology.services.database import Database, Signature
    from metrology.services.views import ChangeResult


StationId = Annotated[str, typer.Argument(metavar="NET.STA")]

group = typer.Typer(help="Open, close, edit or restrict a station.", no_args_is_help=True)


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="station", rich_help_panel=Panel.EDIT)


@group.command("open")
@edits
def open_(
    database: "Database",
    signature: "Signature",
    station: StationId,
    start: place.Opens,
    latitude: place.Latitude,
    longitude: place.Longitude,
    elevation: place.Elevation,
    site: Annotated[str | None, typer.Option(help="The name of the place.")] = None,
    end: place.Ends = None,
    restricted: Annotated[
        bool, typer.Option("--restricted", help="Hide it from the public.")
    ] = False,
) -> "ChangeResult":
    """Open a station, and its network if that is new."""
    from metrology.inventory.epochs import StationEpoch
    from metrology.services.registry.stations import open_station, parse_station_id

    span = Span(parse_time(start), options.optional_time(end))
    epoch = StationEpoch(
        *parse_station_id(station), span, latitude, longitude, elevation, site, restricted
    )
    return open_station(database, epoch, signature)


@group.command()
@edits
def close(
    database: "Database",
    signature: "Signature",
    station: StationId,
    time: place.Closes,
) -> "ChangeResult":
    """Close a station and its channels."""
    from metrology.services.registry.stations import close_station

    return close_station(database, station, parse_time(time), signature)


@group.command()
@edits
def restrict(
    database: "Database",
    signature: "Signature",
    station: Annotated[str, typer.Argument(metavar="NET.STA", help="It may have * and ?.")],
    lift: Annotated[bool, typer.Option("--lift", help="Make it public again.")] = False,
) -> "ChangeResult":
    """Hide stations from readers who have not logged in."""
    from metrology.services.registry import stations

    return stations.restrict(database, Pattern.parse(station), not lift, signature)


@group.command()
@edits
def edit(
    database: "Database",
    signature: "Signature",
    station: StationId,
    site: Annotated[str | None, typer.Option(help="The name of the place.")] = None,
    description: str | None = None,
    town: str | None = None,
    county: str | None = None,
    region: str | None = None,
    country: str | None = None,
    time: options.Holding = None,
) -> "ChangeResult":
    """Edit a site's details. An empty text removes one; `metrology amend` corrects coordinates."""
    from metrology.services.registry.details import edit_site

    details = {"site": site, "description": description, "town": town, "county": county}
    details |= {"region": region, "country": country}
    return edit_site(database, station, details, signature, options.optional_time(time))
