"""`metrology swap` and `metrology datasheet`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Author, Db, Json, Panel, Reason, Strict
from metrology.cli.response_options import takes_response
from metrology.core.ids import Pattern
from metrology.core.time import parse_time

if TYPE_CHECKING:
    from metrology.services.catalogue.nominal import ResponseSpec

Channels = Annotated[
    str, typer.Argument(metavar="PATTERN", help="NET.STA.LOC.BH? takes three components at once.")
]


def register(app: typer.Typer) -> None:
    app.command("swap", rich_help_panel=Panel.EDIT)(takes_response(swap))
    app.command("datasheet", rich_help_panel=Panel.EDIT)(takes_response(datasheet))


def swap(
    spec: "ResponseSpec",
    pattern: Channels,
    time: Annotated[str, typer.Option("--time", metavar="TIME", help="When the new one started.")],
    sensor: Annotated[str | None, typer.Option(metavar="MODEL", help="The new sensor.")] = None,
    logger: Annotated[str | None, typer.Option(metavar="MODEL", help="The new logger.")] = None,
    serial: Annotated[str | None, typer.Option(help="Its serial number.")] = None,
    manufacturer: Annotated[str | None, typer.Option(help="Its maker.")] = None,
    sensor_stages: Annotated[
        int | None,
        typer.Option(
            min=1, max=99, help="How many imported stages are the sensor's, if not all up to volts."
        ),
    ] = None,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Record that a sensor or a logger was replaced."""
    if (sensor is None) == (logger is None):
        raise typer.BadParameter("give exactly one of --sensor and --logger")
    from metrology.inventory.epochs import Equipment
    from metrology.services.registry import swapping

    replacement = swapping.Replacement(
        Pattern.parse(pattern),
        parse_time(time),
        "sensor" if logger is None else "logger",
        Equipment(manufacturer, sensor or logger, serial),
        spec,
        sensor_stages,
    )
    with options.database(db) as database:
        result = swapping.swap(database, replacement, options.signature(author, reason))
    output.report(result, as_json, output.show_change, strict)


def datasheet(
    spec: "ResponseSpec",
    pattern: Channels,
    time: Annotated[str, typer.Option("--time", metavar="TIME", help="From when it holds.")],
    logger: Annotated[
        bool, typer.Option("--logger/--sensor", help="Whose response it is.")
    ] = False,
    model: Annotated[
        str | None, typer.Option(help="Take it from this model in the catalogue.")
    ] = None,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Enter the nominal response of an instrument that is already installed."""
    from metrology.services.registry.swapping import enter_datasheet

    with options.database(db) as database:
        result = enter_datasheet(
            database,
            Pattern.parse(pattern),
            parse_time(time),
            "logger" if logger else "sensor",
            replace(spec, model=model),
            options.signature(author, reason),
        )
    output.report(result, as_json, output.show_change, strict)
