"""`metrology process`: the processors' daily run, and what it has stored."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output, processing, run_options
from metrology.cli.health_results import optional_day
from metrology.cli.options import Author, Db, Json, Panel
from metrology.cli.record_options import End, PlotFile, Start, TableFile, Workers, span

if TYPE_CHECKING:
    from metrology.services.processing.daily.reading import (
        RunView,
        StoredDepth,
        StoredFamily,
    )
    from metrology.services.processing.daily.running import ProcessingResult, RunSummary
    from metrology.services.views import Page

group = typer.Typer(
    help="Run the processors over the archive, and show what is stored.", no_args_is_help=True
)

_RESULTS = {"array": "families", "quarry": "blasts", "depth": "depth"}


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="process", rich_help_panel=Panel.PROCESSING)


@group.command()
def run(
    day: run_options.FirstDay = None,
    to: run_options.LastDay = None,
    data: run_options.ArchiveSource = None,
    array: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this array. Repeatable.")
    ] = None,
    quarry: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this quarry. Repeatable.")
    ] = None,
    resume: run_options.Resume = False,
    stale: run_options.Stale = False,
    workers: Workers = None,
    scheduler: run_options.Scheduler = None,
    timeout: run_options.Timeout = 60.0,
    retries: run_options.Retries = 3,
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 if anything could not be run.")
    ] = False,
) -> None:
    """Run PMCC on every array and scan for every quarry's blasts, and store the results."""
    from metrology.services.processing.daily.running import ProcessingRequest, run_processors

    request = ProcessingRequest(
        data,
        optional_day(day),
        optional_day(to),
        array or (),
        quarry or (),
        run_options.only(day, to, resume, stale),
        workers,
        scheduler,
        timeout,
        retries,
        options.signature(author).author,
    )
    with options.database(db) as database:
        result = run_processors(database, request, _show_progress)
    output.report(result, as_json, _show_run)
    if strict and result.findings:
        raise typer.Exit(1)


@group.command()
def families(
    array: Annotated[str | None, typer.Argument(metavar="[ARRAY]", help="Default: all.")] = None,
    start: Start = None,
    end: End = None,
    table: TableFile = None,
    plot: PlotFile = None,
    arrivals: processing.ArrivalFile = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """List the stored families, and draw their azimuth and speed over any span."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.processing.daily.reading import ResultQuery, stored_families
    from metrology.services.processing.outputs import Outputs

    outputs = Outputs(table, plot, arrivals=arrivals)
    with options.database(db) as database:
        outcome = stored_families(database, ResultQuery(array, span(start, end)), audience=INSIDER)
    outputs.write(outcome)
    output.report(outcome.view, as_json, _show_families)


@group.command()
def blasts(
    quarry: Annotated[str | None, typer.Argument(metavar="[QUARRY]", help="Default: all.")] = None,
    start: Start = None,
    end: End = None,
    bulletin: processing.BulletinFile = None,
    quakeml: processing.MarkedFile = None,
    relocate: processing.Relocate = False,
    add_missing: processing.AddMissing = False,
    table: TableFile = None,
    plot: PlotFile = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """List and draw the stored blasts, or mark them in a bulletin."""
    from metrology.formats.events.quakeml import read_quakeml
    from metrology.formats.files import load_path
    from metrology.services.access.audience import INSIDER
    from metrology.services.processing.bulletins import Marking
    from metrology.services.processing.daily.reading import ResultQuery, stored_blasts
    from metrology.services.processing.outputs import Outputs

    processing.require_marking(bulletin, quakeml, relocate or add_missing)
    outputs, query = Outputs(table, plot, quakeml), ResultQuery(quarry, span(start, end))
    marking = Marking(
        read_quakeml(load_path(bulletin)) if bulletin else None, relocate, add_missing
    )
    with options.database(db) as database:
        outcome = stored_blasts(database, query, marking, audience=INSIDER)
    outputs.write(outcome)
    output.report(outcome.view, as_json, lambda page: processing.show_blasts(page.items))


@group.command()
def depths(
    start: Start = None,
    end: End = None,
    table: TableFile = None,
    plot: PlotFile = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """List and draw the depths that `depth --store` has stored."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.processing.daily.reading import ResultQuery, stored_depths
    from metrology.services.processing.outputs import Outputs

    outputs = Outputs(table, plot)
    with options.database(db) as database:
        outcome = stored_depths(database, ResultQuery(None, span(start, end)), audience=INSIDER)
    outputs.write(outcome)
    output.report(outcome.view, as_json, _show_depths)


@group.command("list")
def list_(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="An array, a quarry or an event.")
    ] = None,
    start: Start = None,
    end: End = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """List the stored days and depths, with the registry's change and the settings of each."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.processing.daily.reading import ResultQuery, list_runs

    with options.database(db) as database:
        page = list_runs(database, None, ResultQuery(name, span(start, end)), audience=INSIDER)
    output.report(page, as_json, _show_runs)


@group.command("stale")
def stale_(db: Db = None, as_json: Json = False) -> None:
    """List the results whose metadata have changed since they were made."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.processing.daily.staleness import list_stale

    with options.database(db) as database:
        page = list_stale(database, audience=INSIDER)
    output.report(page, as_json, lambda found: processing.show_stale(found.items))


def _show_progress(run: "RunSummary") -> None:
    output.say(f"{run.day}: {run.kind} {run.name}, {_RESULTS[run.kind]}: {run.results}", err=True)


def _show_run(result: "ProcessingResult") -> None:
    for run in result.runs:
        for finding in (each for each in run.findings if each.severity != "info"):
            output.say(f"{run.day} {run.name}: {finding.channel} {finding.message}", err=True)
    seen = "Stored. See `metrology process families`, `blasts` and `depths`."
    output.say(seen if result.runs else "Nothing was stored.")


def _show_families(page: "Page[StoredFamily]") -> None:
    for array in sorted({family.array for family in page.items}):
        output.say(f"Array {array}")
        processing.show_families([f for f in page.items if f.array == array], "Amplitude")
    output.say(f"Families: {page.total}.")


def _show_depths(page: "Page[StoredDepth]") -> None:
    output.show_table(
        ("Origin time", "Event", "Method", "Depth, km", "Interval", "Remarks"),
        (
            (
                processing.clock(each.origin_time),
                each.event,
                each.method,
                each.depth_km,
                "{:.0f}–{:.0f}".format(*each.interval_km),
                ", ".join(["ambiguous"] * each.ambiguous + ["stale"] * each.stale),
            )
            for each in page.items
        ),
    )


def _show_runs(page: "Page[RunView]") -> None:
    output.show_table(
        ("Day", "Kind", "Name", "Made", "By", "As of change", "Stale"),
        (
            (str(r.day), r.kind, r.name, r.made_at, r.author, r.change, "yes" if r.stale else "no")
            for r in page.items
        ),
    )
