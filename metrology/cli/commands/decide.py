"""`metrology approve`, `reject` and `withdraw`."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.editing import edits
from metrology.cli.options import Panel

if TYPE_CHECKING:
    from metrology.services.calibration.deciding import DecisionResult
    from metrology.services.database import Database, Signature

Numbers = Annotated[list[int], typer.Argument(metavar="ID...", help="The calibrations' numbers.")]


def register(app: typer.Typer) -> None:
    for command in (approve, reject, withdraw):
        app.command(rich_help_panel=Panel.CALIBRATION)(edits(command, _show))


def approve(
    database: "Database",
    signature: "Signature",
    numbers: Numbers,
    confirm: Annotated[
        bool, typer.Option("--confirm", help="Only record that the channel is in tolerance.")
    ] = False,
    override: Annotated[
        bool,
        typer.Option(
            "--override",
            help="Approve even a bad fit or, with --reason, confirm a channel out of tolerance.",
        ),
    ] = False,
    valid_from: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When it starts to hold. Default: its record's time."),
    ] = None,
    azimuth: Annotated[
        bool, typer.Option("--azimuth", help="Also serve the azimuth that a comparison measured.")
    ] = False,
) -> "DecisionResult":
    """Approve proposed calibrations, so that they are served."""
    from metrology.services.calibration import deciding
    from metrology.services.settings import load_settings

    start = options.optional_time(valid_from)
    return deciding.approve(
        database, numbers, signature, load_settings(), confirm, override, start, azimuth
    )


def reject(
    database: "Database",
    signature: "Signature",
    numbers: Numbers,
) -> "DecisionResult":
    """Reject proposed calibrations."""
    from metrology.services.calibration import deciding

    return deciding.reject(database, numbers, signature)


def withdraw(
    database: "Database",
    signature: "Signature",
    numbers: Numbers,
) -> "DecisionResult":
    """Stop serving approved calibrations. They stay in the history."""
    from metrology.services.calibration import deciding

    return deciding.withdraw(database, numbers, signature)


def _show(result: "DecisionResult") -> None:
    for item in result.calibrations:
        since = f", and holds from {output.cell(item.valid_from)}" if item.valid_from else ""
        verb = "would be" if result.dry_run else "is"
        output.say(f"Calibration {item.id} of {item.channel} {verb} {item.status}{since}.")
    output.show_change(result)
