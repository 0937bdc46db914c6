"""`metrology export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from metrology.cli import options, output
from metrology.cli.options import AsOf, Channels, Db, Json, Panel, Strict
from metrology.core.ids import Pattern
from metrology.core.time import Span

if TYPE_CHECKING:
    from metrology.services.registry.exporting import ExportResult


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.REGISTRY)(export)


def export(
    path: Annotated[
        Path,
        typer.Option(
            "--output", "-o", help="A file; for all but StationXML also a folder or a .zip."
        ),
    ],
    format: Annotated[
        Literal["stationxml", "seiscomp", "dataless", "sacpz", "resp", "css", "archive"],
        typer.Option(help="What to write."),
    ] = "stationxml",
    channel: Channels = "*",
    time: options.Holding = None,
    as_of: AsOf = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Write the served metadata as StationXML, SeisComP XML, dataless SEED, SAC PZ, RESP or CSS.

    The format `archive` is the per-channel calibration archive.
    """
    from metrology.inventory.selection import Query
    from metrology.services.registry.exporting import export_to_path

    span = Span.instant_or_always(options.optional_time(time))
    query = Query.of(Pattern.parse(channel), span, options.optional_time(as_of))
    with options.database(db) as database:
        result = export_to_path(database, query, format, path)

    def show(result: "ExportResult") -> None:
        # On standard error, so that -o /dev/stdout gives nothing but the file.
        output.say(f"Wrote {result.epochs} channel epochs to {path}.", err=True)

    output.report(result, as_json, show, strict)
