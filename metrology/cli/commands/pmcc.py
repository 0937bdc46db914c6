"""`metrology pmcc`."""

from enum import StrEnum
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
    metadata: Locations = None,
    table: TableFile = None,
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

    outputs = Outputs(table, plot)
    chosen = PmccOptions(
        FrequencyBand(*band),
        bands,
        None if spacing is None else "log" if spacing is SpacingChoice.LOG else "linear",
        window,
        step,
        consistency,
        speed,
        min_elements,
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
        unit = result.amplitude_unit
        output.show_table(
            ("Start", "Lasts, s", "From, °", "Speed, km/s", "Band, Hz", "Pixels", "Elements", unit),
            (
                (
                    processing.clock(family.start),
                    f"{(family.end - family.start).total_seconds():.0f}",
                    f"{family.back_azimuth_deg:.1f} ± {family.back_azimuth_uncertainty_deg:.1f}",
                    f"{family.speed_km_s:#.3g} ± {family.speed_uncertainty_km_s:.1g}",
                    f"{family.low_hz:.2g}–{family.high_hz:.2g}",
                    family.pixels,
                    family.elements,
                    f"{family.amplitude:.3g}",
                )
                for family in result.families
            ),
        )
    processing.show_epochs(result.epochs)
