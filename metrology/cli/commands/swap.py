"""`metrology swap`, `datasheet`, `visit` and `adopt`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import editing, options
from metrology.cli import place_options as place
from metrology.cli.editing import ChannelPattern, RoleName, edits
from metrology.cli.options import Panel
from metrology.cli.response_options import takes_response
from metrology.core.ids import Pattern
from metrology.core.time import Span, parse_time

if TYPE_CHECKING:
    from metrology.services.catalogue.nominal import ResponseSpec
    from metrology.services.database import Database, Signature
    from metrology.services.views import ChangeResult


def register(app: typer.Typer) -> None:
    for command in (takes_response(swap), takes_response(datasheet), visit, adopt):
        app.command(rich_help_panel=Panel.EDIT)(edits(command))


def swap(
    database: "Database",
    signature: "Signature",
    spec: "ResponseSpec",
    pattern: ChannelPattern,
    time: Annotated[str, typer.Option("--time", metavar="TIME", help="When the new one started.")],
    sensor: Annotated[str | None, typer.Option(metavar="MODEL", help="The new sensor.")] = None,
    logger: Annotated[str | None, typer.Option(metavar="MODEL", help="The new logger.")] = None,
    preamplifier: Annotated[
        str | None, typer.Option(metavar="MODEL", help="The new preamplifier.")
    ] = None,
    serial: Annotated[str | None, typer.Option(help="Its serial number.")] = None,
    manufacturer: Annotated[str | None, typer.Option(help="Its maker.")] = None,
    azimuth: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Of the sensor's N or 1 axis. Default: as before."),
    ] = None,
    dip: place.Dip = None,
    depth: place.Depth = None,
    port: Annotated[
        str | None, typer.Option(help="The logger's input that the channels use.")
    ] = None,
    sensor_stages: editing.SensorStages = None,
    preamplifier_stages: editing.PreamplifierStages = 0,
    sign_owner: editing.SignOwner = None,
) -> "ChangeResult":
    """Record that a sensor, a preamplifier or a logger was put in, replacing any before it."""
    models: dict[RoleName, str | None] = {
        "sensor": sensor,
        "preamplifier": preamplifier,
        "logger": logger,
    }
    if len(roles := [role for role, model in models.items() if model is not None]) != 1:
        raise typer.BadParameter("give exactly one of --sensor, --preamplifier and --logger")
    from metrology.inventory.epochs import Equipment
    from metrology.services.equipment import adopting, steps, swapping

    unit = Equipment(manufacturer, models[roles[0]], serial)
    owners = adopting.Ownership(sensor_stages, preamplifier_stages, sign_owner)
    step = steps.Replacement(
        Pattern.parse(pattern),
        parse_time(time),
        roles[0],
        unit,
        spec,
        owners,
        azimuth,
        dip,
        depth,
        port,
    )
    return swapping.swap(database, step, signature)


def datasheet(
    database: "Database",
    signature: "Signature",
    spec: "ResponseSpec",
    pattern: ChannelPattern,
    time: Annotated[str, typer.Option("--time", metavar="TIME", help="From when it holds.")],
    logger: Annotated[
        bool, typer.Option("--logger/--sensor", help="Whose response it is.")
    ] = False,
    preamplifier: Annotated[
        bool, typer.Option("--preamplifier", help="It is the preamplifier's.")
    ] = False,
    model: Annotated[
        str | None, typer.Option(help="Take it from this model in the catalogue.")
    ] = None,
    sensor_stages: editing.SensorStages = None,
    preamplifier_stages: editing.PreamplifierStages = 0,
    sign_owner: editing.SignOwner = None,
) -> "ChangeResult":
    """Enter an installed instrument's nominal response, or only its new sensitivity."""
    from metrology.services.equipment import adopting, steps, swapping

    role: RoleName = "preamplifier" if preamplifier else "logger" if logger else "sensor"
    owners = adopting.Ownership(sensor_stages, preamplifier_stages, sign_owner)
    step = steps.NewSheet(
        Pattern.parse(pattern), parse_time(time), role, replace(spec, model=model), owners
    )
    return swapping.enter_datasheet(database, step, signature)


def visit(
    database: "Database",
    signature: "Signature",
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Its steps, in TOML, CSV or xlsx.")],
    time: Annotated[
        str | None, typer.Option("--time", metavar="TIME", help="For steps that give none.")
    ] = None,
) -> "ChangeResult":
    """Record a visit as one change: removals, installations, rewiring, gains and sample rates."""
    from metrology.formats.files import load_path
    from metrology.services.equipment.visit_requests import steps_in_file
    from metrology.services.equipment.visits import record_visit

    done, reason = steps_in_file(
        load_path(file), lambda name: load_path(file.parent / name), options.optional_time(time)
    )
    return record_visit(database, done, replace(signature, reason=signature.reason or reason))


def adopt(
    database: "Database",
    signature: "Signature",
    pattern: ChannelPattern,
    sensor_stages: editing.SensorStages = None,
    preamplifier_stages: editing.PreamplifierStages = 0,
    sign_owner: editing.SignOwner = None,
    time: Annotated[
        str | None,
        typer.Option("--time", metavar="TIME", help="Only epochs like the one at this time."),
    ] = None,
) -> "ChangeResult":
    """Say, or correct, whose the stages and the sign of an imported response are."""
    from metrology.services.equipment import adopting

    owners = adopting.Ownership(sensor_stages, preamplifier_stages, sign_owner)
    span = Span.instant_or_always(options.optional_time(time))
    return adopting.adopt(database, Pattern.parse(pattern), owners, signature, span)
