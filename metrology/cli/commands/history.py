"""`metrology history`."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import AsOf, Db, Json, Panel

if TYPE_CHECKING:
    from metrology.services.registry.history import History


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.REGISTRY)(history)


def history(
    subject: Annotated[str, typer.Argument(metavar="PATTERN_OR_SERIAL")],
    as_of: AsOf = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Show the life of a channel, or where a serial number has been."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.registry import history as service

    with options.database(db) as database:
        result = service.history(database, subject, options.optional_time(as_of), audience=INSIDER)
    output.report(result, as_json, _show)


def _show(found: "History") -> None:
    if found.epochs:
        output.show_epochs(found.epochs)
    elif found.installations:
        output.show_table(
            ("Instrument", "Role", "Channel", "Start", "End"),
            ((i.instrument, i.role, i.channel, i.start, i.end) for i in found.installations),
        )
    if found.events:
        output.say()
        output.show_table(
            ("Change", "Event", "Channel", "Start", "End", "What", "Author", "Reason"),
            (
                (e.change, e.kind, e.channel, e.start, e.end, e.summary, e.author, e.reason)
                for e in found.events
            ),
        )
    if found.calibrations:
        output.say()
        output.show_calibrations(found.calibrations)
