"""`metrology amend`."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options
from metrology.cli import place_options as place
from metrology.cli.editing import RoleName, edits
from metrology.cli.options import Panel
from metrology.core.ids import Pattern
from metrology.core.time import Span

if TYPE_CHECKING:
    from metrology.services.database import Database, Signature
    from metrology.services.views import ChangeResult


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.EDIT)(edits(amend, needs_reason=True))


def amend(
    database: "Database",
    signature: "Signature",
    pattern: Annotated[
        str, typer.Argument(metavar="PATTERN", help="NET.STA moves the station too.")
    ],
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
    owner: Annotated[
        RoleName | None,
        typer.Option(
            help="Whose gain or sign was wrong; it then goes with that. Default: the site's."
        ),
    ] = None,
) -> "ChangeResult":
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
        owner,
    )
    return amending.amend(database, amendment, signature)
