"""`metrology calibrations`."""

from typing import Annotated, Literal

import typer

from metrology.cli import options, output
from metrology.cli.options import AsOf, Channels, Db, Json, Panel
from metrology.core.ids import Pattern


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.CALIBRATION)(calibrations)


def calibrations(
    channel: Channels = "*",
    status: Annotated[
        Literal["proposed", "approved", "confirmed", "rejected", "withdrawn"] | None,
        typer.Option(help="Only those in this state."),
    ] = None,
    as_of: AsOf = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """List the stored calibrations."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.calibration.reading import list_calibrations

    with options.database(db) as database:
        result = list_calibrations(
            database,
            Pattern.parse(channel),
            [status] if status else None,
            options.optional_time(as_of),
            audience=INSIDER,
        )
    output.report(result, as_json, lambda page: output.show_calibrations(page.items))
