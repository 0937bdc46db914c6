"""`metrology correct`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Channels, Db, Json, Panel, Strict
from metrology.cli.record_options import End, Locations, Start, span
from metrology.core.errors import InputError
from metrology.core.ids import Pattern

if TYPE_CHECKING:
    from metrology.services.calibration.correcting import CorrectionResult


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.CALIBRATION)(correct)


def correct(
    record: Annotated[Path, typer.Argument(metavar="RECORD", help="A short-period record.")],
    path: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="FILE", help="miniSEED; its response goes to .xml."),
    ],
    to_frequency: Annotated[
        float | None, typer.Option(metavar="F", help="The new corner. Default: as --noise allows.")
    ] = None,
    noise: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The output of `self-noise --json`.")
    ] = None,
    damping: Annotated[float, typer.Option(metavar="D", help="The new corner's damping.")] = 0.707,
    flat: Annotated[
        bool,
        typer.Option("--flat", help="Flat in amplitude and phase from the corner up; not causal."),
    ] = False,
    channel: Channels = "*",
    start: Start = None,
    end: End = None,
    metadata: Locations = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Extend a record to a lower corner, and write its new response beside it."""
    from metrology.formats.files import atomic_output, load_path
    from metrology.services.calibration import correcting

    if path.suffix.lower() in (".sac", ".gse", ".gse2", ".csv"):
        raise InputError(
            f"cannot write {path}: the corrected record is miniSEED", "end it in .mseed"
        )
    beside = path.parent / f"{path.stem}.xml"
    inputs = {Path(given).resolve() for given in (record, *(metadata or ()))}
    if path.suffix.lower() == ".xml" or inputs & {path.resolve(), beside.resolve()}:
        raise InputError(
            f"{path} or {beside} would overwrite an input or each other", "choose another -o"
        )
    with options.database(db) as database:
        result = correcting.correct(
            database,
            load_path(record),
            to_frequency,
            load_path(noise) if noise else None,
            damping,
            Pattern.parse(channel),
            span(start, end),
            metadata or (),
            flat,
        )
    with atomic_output(beside) as response, atomic_output(path) as waveform:
        waveform.write(result.waveform)
        response.write(result.response)
    view = result.view.model_copy(update={"waveform": str(path), "response": str(beside)})
    output.report(view, as_json, _show, strict)


def _show(result: "CorrectionResult") -> None:
    for c in result.channels:
        usable = f"; usable down to {c.lowest_usable_hz:.2g} Hz" if c.lowest_usable_hz else ""
        output.say(
            f"{c.id}: from {c.from_frequency_hz:.4g} Hz to {c.to_frequency_hz:g} Hz{usable}."
        )
    output.say(f"Wrote {result.waveform}, and its response to {result.response}.")
