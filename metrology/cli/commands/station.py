"""`metrology station`."""

from typing import Annotated

import typer

from metrology.cli import options, output
from metrology.cli import place_options as place
from metrology.cli.options import Author, Db, Json, Panel, Reason
from metrology.core.ids import Pattern
from metrology.core.time import Span, parse_time

StationId = Annotated[str, typer.Argument(metavar="NET.STA")]

group = typer.Typer(help="Open, close or restrict a station.", no_args_is_help=True)


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="station", rich_help_panel=Panel.EDIT)


@group.command("open")
def open_(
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
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Open a station, and its network if that is new."""
    from metrology.inventory.epochs import StationEpoch
    from metrology.services.registry.stations import open_station, parse_station_id

    span = Span(parse_time(start), options.optional_time(end))
    epoch = StationEpoch(
        *parse_station_id(station), span, latitude, longitude, elevation, site, restricted
    )
    with options.database(db) as database:
        result = open_station(database, epoch, options.signature(author, reason))
    output.report(result, as_json, output.show_change)


@group.command()
def close(
    station: StationId,
    time: place.Closes,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Close a station and its channels."""
    from metrology.services.registry.stations import close_station

    with options.database(db) as database:
        result = close_station(
            database, station, parse_time(time), options.signature(author, reason)
        )
    output.report(result, as_json, output.show_change)


@group.command()
def restrict(
    station: Annotated[str, typer.Argument(metavar="NET.STA", help="It may have * and ?.")],
    lift: Annotated[bool, typer.Option("--lift", help="Make it public again.")] = False,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Hide stations from readers who have not logged in."""
    from metrology.services.registry import stations

    with options.database(db) as database:
        signature = options.signature(author, reason)
        result = stations.restrict(database, Pattern.parse(station), not lift, signature)
    output.report(result, as_json, output.show_change)
