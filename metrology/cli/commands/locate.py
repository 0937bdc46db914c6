"""`metrology locate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output, processing
from metrology.cli.options import Db, Json, Panel
from metrology.cli.record_options import End, PlotFile, Start, TableFile, blobs, span

if TYPE_CHECKING:
    from metrology.services.processing.locating import Locations


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.PROCESSING)(locate)


def locate(
    results: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE...]", help="Results of `pmcc --json`.")
    ] = None,
    array: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Use this array's stored families. Repeatable."),
    ] = None,
    bearing: Annotated[
        list[str] | None,
        typer.Option(metavar="LAT,LON,AZIMUTH[,ERROR]", help="Instead of families. Repeatable."),
    ] = None,
    start: Start = None,
    end: End = None,
    path_error: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="How far wind or rock turns a family. Default: 3."),
    ] = None,
    table: TableFile = None,
    plot: PlotFile = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Locate sources where the bearings of two or more arrays cross."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.processing import locating
    from metrology.services.processing.daily.reading import array_families
    from metrology.services.processing.outputs import Outputs
    from metrology.services.processing.pmcc import read_result

    if bool(bearing) == bool(results or array):
        raise typer.BadParameter("give results of `pmcc --json` or --array, or else --bearing")
    outputs = Outputs(table, plot)
    if bearing:
        outcome = locating.locate_bearings([_numbers(text, path_error) for text in bearing])
    else:
        arrays = [
            locating.ArrayFamilies(result.array.centre, result.families)
            for result in map(read_result, blobs(results or ()))
        ]
        if array:
            with options.database(db) as database:
                arrays += array_families(database, array, span(start, end), audience=INSIDER)
        outcome = locating.locate_families(arrays, span(start, end), path_error)
    outputs.write(outcome)
    output.report(outcome.view, as_json, _show)


def _numbers(text: str, error_deg: float | None) -> tuple[float, float, float, float | None]:
    try:
        latitude, longitude, azimuth_deg, *rest = map(float, text.split(","))
        if rest:
            [error_deg] = rest
    except ValueError:
        raise typer.BadParameter(f"{text!r} is no bearing; write it like 64.9,-147.9,285") from None
    return latitude, longitude, azimuth_deg, error_deg


def _show(result: "Locations") -> None:
    output.say(f"Sources: {len(result.sources)}.")
    if result.sources:
        output.show_table(
            ("Origin from", "To", "Latitude", "Longitude", "95 % ellipse", "Arrays", "Ambiguous"),
            (
                (
                    *(
                        t and processing.clock(t)
                        for t in (each.earliest_origin, each.latest_origin)
                    ),
                    f"{each.latitude:.3f}",
                    f"{each.longitude:.3f}",
                    f"±{float(f'{each.semi_major_km:.3g}'):g} km towards {each.azimuth_deg:.0f}°, "
                    f"±{float(f'{each.semi_minor_km:.3g}'):g} km across",
                    each.arrays,
                    "; ".join(each.reasons),
                )
                for each in result.sources
            ),
        )
