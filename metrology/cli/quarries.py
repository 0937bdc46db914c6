"""`metrology blast define` and `metrology blast threshold`, which concern a whole quarry."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Author, Db, Json, Reason
from metrology.cli.record_options import End, PlotFile, Start, TableFile, span

if TYPE_CHECKING:
    from metrology.services.processing.daily.quarries import QuarryShares

QuarryName = Annotated[str, typer.Argument(metavar="QUARRY", help="As its templates name it.")]
Celerity = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="MIN MAX", help="In km/s. Default: 0.22 to 0.34, and 0.36 nearby."),
]
AzimuthTolerance = Annotated[
    float, typer.Option(metavar="DEG", help="Between a family and the quarry.")
]
Separation = Annotated[
    float | None,
    typer.Option(metavar="S", help="The least time between peaks. Default: half a template."),
]


def define(
    quarry: QuarryName,
    array: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Listens. Repeatable. Default: all infrasound arrays."),
    ] = None,
    celerity: Celerity = None,
    azimuth_tolerance: AzimuthTolerance = 10.0,
    separation: Separation = None,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Set how the daily run confirms a quarry's blasts."""
    from metrology.services.processing.daily.setups import QuarrySetup, define_quarry

    setup = QuarrySetup(
        name=quarry,
        arrays=array or [],
        celerity_km_s=celerity,
        azimuth_tolerance_deg=azimuth_tolerance,
        separation_s=separation,
    )
    with options.database(db) as database:
        result = define_quarry(database, setup, options.signature(author, reason))
    output.report(result, as_json, lambda new: output.say(f"Quarry {new.name} is defined."))


def threshold(
    quarry: QuarryName,
    start: Start = None,
    end: End = None,
    table: TableFile = None,
    plot: PlotFile = None,
    new: Annotated[
        float | None, typer.Option("--set", metavar="C", help="Give all its templates this one.")
    ] = None,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Show the confirmed share of a quarry's stored blasts by correlation, or set its threshold."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.processing.daily.quarries import quarry_shares, set_threshold
    from metrology.services.processing.outputs import Outputs
    from metrology.services.processing.templates import TemplateView
    from metrology.services.views import Page

    if new is not None and (start or end or table or plot):
        raise typer.BadParameter("--set only sets the threshold; look at the shares without it")
    outputs = Outputs(table, plot)
    with options.database(db) as database:
        if new is not None:
            stored = set_threshold(database, quarry, new, options.signature(author, reason))
            told = f"The templates of quarry {quarry} now have the threshold {new:g}."
            return output.report(Page[TemplateView].of(stored), as_json, lambda _: output.say(told))
        outcome = quarry_shares(database, quarry, span(start, end), audience=INSIDER)
    outputs.write(outcome)
    return output.report(outcome.view, as_json, _show)


def _show(shares: "QuarryShares") -> None:
    output.say(f"Stored blasts: {shares.blasts}. An array listened to {shares.listened}.")
    output.show_table(
        ("Correlation", "Matches", "Confirmed", "Share, %"),
        (
            (
                f"{b.low:.2f}–{b.high:.2f}",
                b.blasts,
                b.confirmed,
                round(100 * b.confirmed / b.blasts),
            )
            for b in shares.bins
        ),
    )
    if shares.suggested_threshold is None:
        output.say("The share does not clearly step up, so no threshold is suggested.")
    else:
        output.say(f"The share steps up at {shares.suggested_threshold:g}; set that with --set.")
