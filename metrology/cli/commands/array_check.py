"""`metrology array-check`."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output, processing
from metrology.cli.options import AsOf, Author, Channels, Db, Json, Panel, Reason, Strict
from metrology.cli.record_options import (
    BandHz,
    Locations,
    NoStore,
    PlotFile,
    Records,
    TableFile,
    span,
)
from metrology.core.ids import Pattern

if TYPE_CHECKING:
    from metrology.services.processing.array_check import ArrayCheckResult, CorrectionView


def register(app: typer.Typer) -> None:
    app.command("array-check", rich_help_panel=Panel.PROCESSING)(array_check)


def array_check(
    records: Records,
    start: Annotated[str, typer.Option(metavar="TIME", help="Where the strong signal starts.")],
    end: Annotated[str, typer.Option(metavar="TIME", help="Where it ends.")],
    band: BandHz,
    channel: Channels = "*",
    wave: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="DEG KM_S", help="Its back-azimuth and speed, if they are known."),
    ] = None,
    gain_tolerance: Annotated[
        float | None,
        typer.Option(metavar="FACTOR", help="Default: 1.25 for microphones, 1.6 for seismometers."),
    ] = None,
    no_store: NoStore = False,
    metadata: Locations = None,
    table: TableFile = None,
    plot: PlotFile = None,
    as_of: AsOf = None,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Compare an array's elements on a strong signal, and propose corrections."""
    from metrology.processing.conditioning import FrequencyBand
    from metrology.services.processing.array_check import CheckRequest, check_array
    from metrology.services.processing.outputs import Outputs

    outputs = Outputs(table, plot)
    request = CheckRequest(
        span(start, end), FrequencyBand(*band), Pattern.parse(channel), wave, gain_tolerance
    )
    with options.database(db) as database:
        outcome = check_array(
            database,
            processing.records(records),
            request,
            None if no_store else options.signature(author, reason),
            processing.metadata(metadata, as_of),
        )
    outputs.write(outcome)
    output.report(outcome.view, as_json, _show, strict)


def _show(result: "ArrayCheckResult") -> None:
    output.say(f"A wave from {result.back_azimuth_deg:.1f}° at {result.speed_km_s:.3g} km/s.\n")
    output.show_table(
        ("Element", "Gain", "Delay, s", "Polarity", "Coherence", "Findings"),
        (
            (
                each.id,
                f"{each.gain:.2f} ± {each.gain_uncertainty:.2f}",
                ""
                if each.delay_s is None
                else f"{each.delay_s:+.3f} ± {each.delay_uncertainty_s:.3f}",
                f"{each.polarity:+d}",
                f"{each.coherence:.2f}",
                ", ".join(finding.code for finding in each.findings) or "none",
            )
            for each in result.elements
        ),
    )
    processing.show_epochs(result.epochs)
    for each in result.elements:
        if each.proposal:
            output.say(f"\nProposed for {each.id}: {_described(each.proposal)}")


def _described(proposal: "CorrectionView") -> str:
    changes = ["reverse its polarity"] if proposal.reverse_polarity else []
    if proposal.gain_ratio:
        changes.append(f"multiply its sensitivity by {proposal.gain_ratio:.3g}")
    step = "It is not stored." if proposal.id is None else f"Next: metrology approve {proposal.id}"
    return f"{' and '.join(changes)}. {step}"
