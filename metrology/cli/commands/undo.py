"""`metrology undo`."""

from typing import Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Author, Db, Json, Panel, Reason


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.EDIT)(undo)


def undo(
    number: Annotated[int, typer.Argument(metavar="CHANGE", help="Its number in `metrology log`.")],
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Undo a change by a new change. Both stay in the history."""
    from metrology.services.registry import undoing

    with options.database(db) as database:
        result = undoing.undo(database, number, options.signature(author, reason))
    output.report(result, as_json, output.show_change)
