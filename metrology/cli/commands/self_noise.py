"""`metrology self-noise` and `correct`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Channels, Db, Json, Panel, Strict
from metrology.core.errors import InputError
from metrology.core.ids import Pattern
from metrology.core.time import Span

if TYPE_CHECKING:
    from metrology.services.lab.correcting import CorrectionResult
    from metrology.services.lab.noise import SelfNoiseResult

Start = Annotated[str | None, typer.Option(metavar="TIME", help="Use the data from this time.")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Use the data up to this time.")]
Metadata = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE_OR_URL", help="Take responses from here, not from the database."),
]

_DECADES_S = (0.1, 1.0, 10.0, 100.0)


def register(app: typer.Typer) -> None:
    for command in (self_noise, correct):
        app.command(rich_help_panel=Panel.CALIBRATION)(command)


def self_noise(
    records: Annotated[
        list[Path], typer.Argument(metavar="RECORD...", help="Two or three sensors, side by side.")
    ],
    channel: Channels = "*",
    start: Start = None,
    end: End = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it against the noise models.")
    ] = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the first two's noise as miniSEED.")
    ] = None,
    band: Annotated[
        tuple[float, float] | None, typer.Option(metavar="F1 F2", help="The trace's band, in Hz.")
    ] = None,
    metadata: Metadata = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Measure sensors' own noise, and the band in which they are usable."""
    from metrology.formats.files import load_path, write_file
    from metrology.services.lab import noise

    files, span = list(map(load_path, records)), Span(*map(options.optional_time, (start, end)))
    with options.database(db) as database:
        huddle = noise.self_noise(database, files, Pattern.parse(channel), span, metadata or ())
    written = {trace: huddle.trace(band)} if trace else {}
    if plot:
        from metrology.plots.figure import image_format

        written[plot] = huddle.draw(image_format(plot.name))
    for path, content in written.items():
        write_file(path, content)
    output.report(huddle.view, as_json, _show_noise)


def _show_noise(result: "SelfNoiseResult") -> None:
    import numpy as np

    def level(period_s: tuple[float, ...], noise_db: tuple[float, ...], at_s: float) -> str:
        near = [db for p, db in zip(period_s, noise_db, strict=True) if 0.8 < p / at_s < 1.25]
        return f"{np.mean(near):.1f}" if near else ""

    output.say(f"Self-noise by the {result.method} method, in dB re 1 ({result.unit})²/Hz\n")
    output.show_table(
        ("Channel", *(f"{at_s:g} s" for at_s in _DECADES_S), "Usable band", "Gain over the first"),
        (
            (
                c.id,
                *(level(c.period_s, c.noise_db, at_s) for at_s in _DECADES_S),
                "{:.3g} to {:.3g} Hz".format(*c.usable_band_hz) if c.usable_band_hz else "none",
                f"{c.gain_ratio:.4f}" if c.gain_ratio else "",
            )
            for c in result.channels
        ),
    )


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
    metadata: Metadata = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Extend a record to a lower corner, and write its new response beside it."""
    from metrology.formats.files import atomic_output, load_path
    from metrology.services.lab import correcting

    if path.suffix.lower() in (".sac", ".gse", ".gse2", ".csv"):
        raise InputError(f"cannot write {path}: the corrected record is miniSEED; end it in .mseed")
    beside = path.parent / f"{path.stem}.xml"
    inputs = {Path(given).resolve() for given in (record, *(metadata or ()))}
    if path.suffix.lower() == ".xml" or inputs & {path.resolve(), beside.resolve()}:
        raise InputError(
            f"{path} or {beside} would overwrite an input or each other; choose another -o"
        )
    with options.database(db) as database:
        result = correcting.correct(
            database,
            load_path(record),
            to_frequency,
            load_path(noise) if noise else None,
            damping,
            Pattern.parse(channel),
            Span(*map(options.optional_time, (start, end))),
            metadata or (),
            flat,
        )
    with atomic_output(beside) as response, atomic_output(path) as waveform:
        waveform.write(result.waveform)
        response.write(result.response)
    view = result.view.model_copy(update={"waveform": str(path), "response": str(beside)})
    output.report(view, as_json, _show_correction, strict)


def _show_correction(result: "CorrectionResult") -> None:
    for c in result.channels:
        usable = f"; usable down to {c.lowest_usable_hz:.2g} Hz" if c.lowest_usable_hz else ""
        output.say(
            f"{c.id}: from {c.from_frequency_hz:.4g} Hz to {c.to_frequency_hz:g} Hz{usable}."
        )
    output.say(f"Wrote {result.waveform}, and its response to {result.response}.")
