"""`metrology pmcc`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output, pmcc_options, processing
from metrology.cli.options import AsOf, Channels, Db, Json, Panel, Strict
from metrology.cli.record_options import (
    BandHz,
    End,
    Locations,
    PlotFile,
    Records,
    Start,
    TableFile,
    span,
)
from metrology.core.ids import Pattern

if TYPE_CHECKING:
    from metrology.services.processing.pmcc import PmccResult


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.PROCESSING)(pmcc)


def pmcc(
    records: Records,
    band: BandHz,
    channel: Channels = "*",
    start: Start = None,
    end: End = None,
    window: pmcc_options.Window = None,
    step: pmcc_options.Step = None,
    bands: pmcc_options.Bands = None,
    spacing: pmcc_options.BandSpacing = None,
    consistency: pmcc_options.Consistency = None,
    speed: pmcc_options.Speed = None,
    min_elements: pmcc_options.MinElements = None,
    subarray: pmcc_options.Subarrays = None,
    metadata: Locations = None,
    table: TableFile = None,
    pixels: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the families' pixels, as .csv or .xlsx."),
    ] = None,
    arrivals: processing.ArrivalFile = None,
    plot: PlotFile = None,
    as_of: AsOf = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Find the waves that crossed an array, by progressive multi-channel correlation."""
    from metrology.processing.conditioning import FrequencyBand
    from metrology.processing.pmcc.settings import PmccOptions
    from metrology.services.processing.outputs import Outputs
    from metrology.services.processing.pmcc import run_pmcc

    outputs = Outputs(table, plot, pixels=pixels, arrivals=arrivals)
    chosen = PmccOptions(
        FrequencyBand(*band),
        bands,
        pmcc_options.spacing_of(spacing),
        window,
        step,
        consistency,
        speed,
        min_elements,
        pmcc_options.subarrays_of(subarray),
    )
    with options.database(db) as database:
        outcome = run_pmcc(
            database,
            processing.records(records, span(start, end)),
            chosen,
            Pattern.parse(channel),
            span(start, end),
            processing.metadata(metadata, as_of),
        )
    outputs.write(outcome)
    output.report(outcome.view, as_json, _show, strict)


def _show(result: "PmccResult") -> None:
    array, first, last = result.array, result.bands[0], result.bands[-1]
    windows = " to ".join(dict.fromkeys(f"{band.window_s:.3g}" for band in (first, last)))
    output.say(
        f"{len(array.elements)} {array.medium} elements over {array.aperture_km:.3g} km; "
        f"{len(result.bands)} {result.spacing} bands, windows of {windows} s. "
        f"Families: {len(result.families)}."
    )
    if result.families:
        output.say()
        processing.show_families(result.families, result.amplitude_unit)
    processing.show_epochs(result.epochs)
