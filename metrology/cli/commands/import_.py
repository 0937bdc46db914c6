"""`metrology import`."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from metrology.cli import options, output
from metrology.cli.options import Author, Db, Json, Panel, Reason, Strict

if TYPE_CHECKING:
    from metrology.services.registry.importing import ImportResult


def register(app: typer.Typer) -> None:
    app.command("import", rich_help_panel=Panel.EDIT)(import_)


def import_(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, folders or fdsnws-station URLs.")
    ],
    on_overlap: Annotated[
        Literal["refuse", "trim"], typer.Option(help="What to do with epochs that overlap.")
    ] = "refuse",
    replace: Annotated[
        bool,
        typer.Option(
            "--replace",
            help="Follow a corrected source: remove what it no longer lists of its stations.",
        ),
    ] = False,
    dry_run: options.DryRun = False,
    columns: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="FIELD=COLUMN", help="The table's column for a field."),
    ] = None,
    values: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="FIELD=VALUE",
            help="A value for every row; {COLUMN} is the row's cell.",
        ),
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The code page of text that marks none.")
    ] = None,
    channel: Annotated[
        str | None, typer.Option(metavar="ID", help="The channel of a SAC PZ file that names none.")
    ] = None,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Import metadata in any format, or tables in CSV or xlsx: all of it, or none."""
    from metrology.services.registry.importing import Hints, import_sources, read_files
    from metrology.services.registry.locations import opened

    hints = Hints.parse(channel, encoding, columns or [], values or [])
    sources = read_files(opened(files), hints)
    with options.database(db) as database:
        signature = options.signature(author, reason, dry_run)
        result = import_sources(database, sources, signature, on_overlap, replace)
    output.report(result, as_json, _show, strict)


def _show(result: "ImportResult") -> None:
    epochs = result.station_epochs + result.epochs
    listed = [item for item in epochs if result.dry_run or item.action == "changed"]
    if listed:
        output.show_table(
            ("", "Id", "Start", "End", "Differs in"),
            ((e.action, e.id, e.start, e.end, ", ".join(e.differences)) for e in listed),
        )
    if result.dry_run:
        output.show_preview(result.spans, result.ended)
    counts = f"{result.added} added, {result.changed} changed, {result.unchanged} unchanged"
    outcome = f"Recorded as change {result.change}." if result.change else "Nothing was written."
    if result.station_epochs:
        output.say(f"Station epochs: {len(result.station_epochs)} added or changed.")
    output.say(f"Channel epochs: {counts}. {outcome}")
