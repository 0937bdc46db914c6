"""`metrology pmcc`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output, processing
from metrology.cli.options import AsOf, Channels, Db, Json, Panel, Strict
from metrology.cli.record_options import (
    BandHz,
    End,
    Locations,
    PlotFile,
    Records,
    Start,
    TableFile,
    blobs,
    span,
)
from metrology.core.ids import Pattern

if TYPE_CHECKING:
    from metrology.services.processing.pmcc import PmccResult


class SpacingChoice(StrEnum):
    LINEAR = "linear"
    LOG = "log"


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.PROCESSING)(pmcc)


def pmcc(
    records: Records,
    band: BandHz,
    channel: Channels = "*",
    start: Start = None,
    end: End = None,
    window: Annotated[
        float | None, typer.Option(metavar="S", help="Default: from the aperture and the band.")
    ] = None,
    step: Annotated[
        float | None, typer.Option(metavar="S", help="Default: a sixth of the window.")
    ] = None,
    bands: Annotated[
        int | None, typer.Option(metavar="N", help="How many bands. Default: up to ten.")
    ] = None,
    spacing: Annotated[
        SpacingChoice | None, typer.Option(help="Of the bands. Default: log beyond a decade.")
    ] = None,
    consistency: Annotated[
        float | None,
        typer.Option(metavar="S", help="The closure allowed. Default: a sixth of a period."),
    ] = None,
    speed: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="MIN MAX", help="In km/s. Default: from the sensors and aperture."),
    ] = None,
    min_elements: Annotated[
        int | None, typer.Option(metavar="N", help="In a pixel. Default: half of the live ones.")
    ] = None,
    subarray: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B,C", help="Elements that start the search. Repeatable."),
    ] = None,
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
        None if spacing is None else "log" if spacing is SpacingChoice.LOG else "linear",
        window,
        step,
        consistency,
        speed,
        min_elements,
        tuple(tuple(name.strip() for name in names.split(",")) for names in subarray or ()),
    )
    with options.database(db) as database:
        outcome = run_pmcc(
            database,
            blobs(records),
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
