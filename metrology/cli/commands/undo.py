"""`metrology undo`."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli.editing import edits
from metrology.cli.options import Panel

if TYPE_CHECKING:
    from metrology.services.database import Database, Signature
    from metrology.services.views import ChangeResult


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.EDIT)(edits(undo))


def undo(
    database: "Database",
    signature: "Signature",
    number: Annotated[int, typer.Argument(metavar="CHANGE", help="Its number in `metrology log`.")],
) -> "ChangeResult":
    """Undo a change by a new change. Both stay in the history."""
    from metrology.services.registry import undoing

    return undoing.undo(database, number, signature)
