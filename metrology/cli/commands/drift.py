"""`metrology certificate`, `drift` and `overdue`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Channels, Db, Json, Panel
from metrology.core.errors import InputError
from metrology.core.ids import Pattern

if TYPE_CHECKING:
    from metrology.services.lab.trends import DriftResult, OverdueResult


def register(app: typer.Typer) -> None:
    for command in (certificate, drift, overdue):
        app.command(rich_help_panel=Panel.CALIBRATION)(command)


def certificate(
    number: Annotated[int, typer.Argument(metavar="ID", help="The calibration's number.")],
    path: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Default: certificate-ID.html."),
    ] = None,
    db: Db = None,
) -> None:
    """Write a calibration's printable certificate."""
    from metrology.formats.files import write_file
    from metrology.services.lab.certificate import certificate as page

    path = path or Path(f"certificate-{number}.html")
    if path.suffix.lower() == ".pdf":
        raise InputError(
            f"cannot write {path}: a certificate is HTML; print it to PDF from a browser"
        )
    with options.database(db) as database:
        write_file(path, page(database, number).encode())
    output.say(f"Wrote {path}.")


def drift(
    channel: Channels = "*",
    serial: Annotated[str | None, typer.Option(metavar="S", help="Only this sensor.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it.")] = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Show each sensor's period, damping and gain over the years."""
    from metrology.formats.files import write_file
    from metrology.services.lab import trends

    with options.database(db) as database:
        result = trends.drift(database, Pattern.parse(channel), serial)
    if plot:
        from metrology.plots.figure import image_format

        write_file(plot, trends.draw_drift(result, image_format(plot.name)))
    output.report(result, as_json, _show_drift)


def _show_drift(result: "DriftResult") -> None:
    if not result.instruments:
        output.say("No calibration matches.")
    for line in result.instruments:
        output.say(f"{line.sensor} at {line.channel}")
        output.show_table(
            ("ID", "Recorded", "Channel", "Kind", "Status", "Period", "Damping", "Sensitivity"),
            (
                (
                    p.id,
                    p.time.date(),
                    p.channel,
                    p.kind,
                    p.status,
                    p.period_s,
                    p.damping,
                    p.sensitivity,
                )
                for p in line.points
            ),
        )
        output.say()


def overdue(
    channel: Channels = "*",
    days: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=36_500,
            metavar="N",
            help="The interval. Assumed: 35 for the SM3 family, else 365.",
        ),
    ] = None,
    time: Annotated[
        str | None, typer.Option("--time", metavar="TIME", help="Default: now.")
    ] = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """List the channels whose calibration is overdue."""
    from metrology.services.lab import trends

    with options.database(db) as database:
        result = trends.overdue(database, Pattern.parse(channel), options.optional_time(time), days)
    output.report(result, as_json, _show_overdue)


def _show_overdue(result: "OverdueResult") -> None:
    if result.channels:
        output.show_table(
            ("Channel", "Sensor", "Last calibrated", "Interval (days)", "Days overdue"),
            (
                (
                    c.channel,
                    c.sensor,
                    c.last_time.date() if c.last_time else "never",
                    c.interval_days,
                    c.days_overdue,
                )
                for c in result.channels
            ),
        )
    output.say(f"Overdue: {len(result.channels)} of {result.checked} operating channels.")
