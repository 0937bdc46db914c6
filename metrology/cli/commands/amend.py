"""`metrology amend`."""

from typing import Annotated

import typer

from metrology.cli import options, output
from metrology.cli import place_options as place
from metrology.cli.options import Author, Db, Json, Panel, Reason, Strict
from metrology.core.ids import Pattern
from metrology.core.time import Span


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.EDIT)(amend)


def amend(
    pattern: Annotated[
        str, typer.Argument(metavar="PATTERN", help="NET.STA moves the station too.")
    ],
    reason: Reason,
    start: Annotated[
        str | None, typer.Option("--start", metavar="TIME", help="Default: from the beginning.")
    ] = None,
    end: place.Ends = None,
    latitude: place.Latitude = None,
    longitude: place.Longitude = None,
    elevation: place.Elevation = None,
    depth: place.Depth = None,
    azimuth: place.Azimuth = None,
    dip: place.Dip = None,
    gain_factor: Annotated[
        float | None, typer.Option(metavar="F", help="The true gain over the served one.")
    ] = None,
    sensitivity: Annotated[
        float | None, typer.Option(metavar="S", help="The channel's true overall sensitivity.")
    ] = None,
    reverse_polarity: Annotated[
        bool,
        typer.Option("--reverse-polarity", help="The true sign is the opposite of the served one."),
    ] = False,
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Correct coordinates, orientation, gain or polarity for a span of time."""
    from metrology.inventory.epochs import GEOMETRY
    from metrology.services.registry import amending

    amendment = amending.AmendmentRequest(
        Pattern.parse(pattern),
        Span(options.optional_time(start), options.optional_time(end)),
        dict(zip(GEOMETRY, (latitude, longitude, elevation, depth, azimuth, dip), strict=True)),
        gain_factor,
        sensitivity,
        reverse_polarity,
    )
    with options.database(db) as database:
        result = amending.amend(database, amendment, options.signature(author, reason))
    output.report(result, as_json, output.show_change, strict)
