"""`metrology approve`, `reject` and `withdraw`."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Author, Db, Json, Panel, Reason, Strict

if TYPE_CHECKING:
    from metrology.services.calibration.deciding import DecisionResult

Numbers = Annotated[list[int], typer.Argument(metavar="ID...", help="The calibrations' numbers.")]


def register(app: typer.Typer) -> None:
    for command in (approve, reject, withdraw):
        app.command(rich_help_panel=Panel.CALIBRATION)(command)


def approve(
    numbers: Numbers,
    confirm: Annotated[
        bool, typer.Option("--confirm", help="Only record that the channel is in tolerance.")
    ] = False,
    override: Annotated[bool, typer.Option("--override", help="Approve even a bad fit.")] = False,
    valid_from: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When it starts to hold. Default: its record's time."),
    ] = None,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Approve proposed calibrations, so that they are served."""
    from metrology.services.calibration import deciding
    from metrology.services.settings import load_settings

    signature, start = options.signature(author, reason), options.optional_time(valid_from)
    with options.database(db) as database:
        result = deciding.approve(
            database, numbers, signature, load_settings(), confirm, override, start
        )
    output.report(result, as_json, _show, strict)


def reject(
    numbers: Numbers,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Reject proposed calibrations."""
    from metrology.services.calibration import deciding

    with options.database(db) as database:
        result = deciding.reject(database, numbers, options.signature(author, reason))
    output.report(result, as_json, _show)


def withdraw(
    numbers: Numbers,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Stop serving approved calibrations. They stay in the history."""
    from metrology.services.calibration import deciding

    with options.database(db) as database:
        result = deciding.withdraw(database, numbers, options.signature(author, reason))
    output.report(result, as_json, _show)


def _show(result: "DecisionResult") -> None:
    for item in result.calibrations:
        since = f", and holds from {output.cell(item.valid_from)}" if item.valid_from else ""
        output.say(f"Calibration {item.id} of {item.channel} is {item.status}{since}.")
    output.show_change(result)
