"""`metrology self-noise`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Channels, Db, Json, Panel
from metrology.cli.record_options import End, Locations, Start, blobs, span
from metrology.core.ids import Pattern

if TYPE_CHECKING:
    from metrology.services.calibration.noise import SelfNoiseResult


_DECADES_S = (0.1, 1.0, 10.0, 100.0)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.CALIBRATION)(self_noise)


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
        tuple[float, float] | None,
        typer.Option(metavar="F1 F2", help="Of the rms and the trace, in Hz."),
    ] = None,
    metadata: Locations = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Measure sensors' own noise, and the band in which they are usable."""
    from metrology.formats.files import write_file
    from metrology.services.calibration import noise

    files, part = list(blobs(records)), span(start, end)
    with options.database(db) as database:
        huddle = noise.self_noise(
            database, files, Pattern.parse(channel), part, metadata or (), band
        )
    written = {trace: huddle.trace(band)} if trace else {}
    if plot:
        from metrology.plots.figure import image_format

        written[plot] = huddle.draw(image_format(plot.name))
    for path, content in written.items():
        write_file(path, content)
    output.report(huddle.view, as_json, _show)


def _show(result: "SelfNoiseResult") -> None:
    import numpy as np

    def level(period_s: tuple[float, ...], noise_db: tuple[float, ...], at_s: float) -> str:
        near = [db for p, db in zip(period_s, noise_db, strict=True) if 0.8 < p / at_s < 1.25]
        return f"{np.mean(near):.1f}" if near else ""

    output.say(f"Self-noise by the {result.method} method, in dB re 1 ({result.unit})²/Hz\n")
    output.show_table(
        (
            "Channel",
            *(f"{at_s:g} s" for at_s in _DECADES_S),
            "Usable band",
            "Gain over the first",
            f"rms ({result.rms_unit})",
        ),
        (
            (
                c.id,
                *(level(c.period_s, c.noise_db, at_s) for at_s in _DECADES_S),
                "{:.3g} to {:.3g} Hz".format(*c.usable_band_hz) if c.usable_band_hz else "none",
                f"{c.gain_ratio:.4f}" if c.gain_ratio else "",
                f"{c.rms:.3g}" if c.rms else "",
            )
            for c in result.channels
        ),
    )
    if band_hz := result.channels[0].rms_band_hz:
        output.say("\nThe rms is over {:.3g} to {:.3g} Hz.".format(*band_hz))
