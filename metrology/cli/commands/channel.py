"""`metrology channel`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli import place_options as place
from metrology.cli.editing import edits
from metrology.cli.options import AsOf, Db, Json, Panel
from metrology.cli.response_options import takes_response
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span, parse_time

if TYPE_CHECKING:
    from metrology.services.catalogue.nominal import ResponseSpec
    from metrology.services.database import Database, Signature
    from metrology.services.views import ChangeResult

group = typer.Typer(help="Open, close or list channels.", no_args_is_help=True)


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="channel", rich_help_panel=Panel.EDIT)


@group.command("open")
@edits
@takes_response
def open_(
    database: "Database",
    signature: "Signature",
    spec: "ResponseSpec",
    channels: Annotated[list[str], typer.Argument(metavar="ID...", help="One sensor's channels.")],
    start: place.Opens,
    rate: Annotated[float, typer.Option(metavar="HZ", help="The sample rate.")],
    end: place.Ends = None,
    depth: place.Depth = None,
    azimuth: place.Azimuth = None,
    dip: place.Dip = None,
    latitude: place.Latitude = None,
    longitude: place.Longitude = None,
    elevation: place.Elevation = None,
    sensor: Annotated[str | None, typer.Option(metavar="MODEL", help="The sensor.")] = None,
    serial: Annotated[str | None, typer.Option(help="The sensor's serial number.")] = None,
    logger: Annotated[str | None, typer.Option(metavar="MODEL", help="The logger.")] = None,
    logger_serial: Annotated[str | None, typer.Option(help="The logger's serial number.")] = None,
    logger_response: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A metadata file with the logger's response."),
    ] = None,
    logger_sensitivity: Annotated[
        float | None, typer.Option(metavar="S", help="The logger's counts per volt.")
    ] = None,
) -> "ChangeResult":
    """Open channels. The position is the station's, and Z, N and E imply their orientation."""
    from metrology.formats.files import load_path
    from metrology.inventory.epochs import ChannelEpoch, Equipment
    from metrology.services.catalogue.nominal import ResponseSpec
    from metrology.services.registry.channels import Opening, open_channels

    span = Span(parse_time(start), options.optional_time(end))
    geometry = (latitude, longitude, elevation, depth, azimuth, dip)
    instruments = (Equipment(None, sensor, serial), Equipment(None, logger, logger_serial))
    logger_spec = ResponseSpec(
        file=load_path(logger_response) if logger_response else None, sensitivity=logger_sensitivity
    )
    openings = [
        Opening(
            ChannelEpoch(ChannelId.parse(text), span, *geometry, rate, *instruments),
            spec,
            logger_spec,
        )
        for text in channels
    ]
    return open_channels(database, openings, signature)


@group.command()
@edits
def close(
    database: "Database",
    signature: "Signature",
    pattern: Annotated[str, typer.Argument(metavar="PATTERN")],
    time: place.Closes,
) -> "ChangeResult":
    """Close channels."""
    from metrology.services.registry.channels import close_channels

    return close_channels(database, Pattern.parse(pattern), parse_time(time), signature)


@group.command("list")
def list_(
    pattern: Annotated[str, typer.Argument(metavar="PATTERN")] = "*",
    time: options.Holding = None,
    as_of: AsOf = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """List the served channel epochs."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.registry.lookup import list_epochs

    span = Span.instant_or_always(options.optional_time(time))
    with options.database(db) as database:
        result = list_epochs(
            database, Pattern.parse(pattern), span, options.optional_time(as_of), audience=INSIDER
        )
    output.report(result, as_json, lambda page: output.show_epochs(page.items))
