"""`metrology drift` and `overdue`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Channels, Db, Json, Panel
from metrology.cli.record_options import PlotFile
from metrology.core.ids import Pattern

if TYPE_CHECKING:
    from metrology.services.calibration.overdue import OverdueResult
    from metrology.services.calibration.trends import DriftResult


def register(app: typer.Typer) -> None:
    for command in (drift, overdue):
        app.command(rich_help_panel=Panel.CALIBRATION)(command)


def drift(
    channel: Channels = "*",
    serial: Annotated[str | None, typer.Option(metavar="S", help="Only this sensor.")] = None,
    plot: PlotFile = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Show each sensor's period, damping and gain over the years."""
    from metrology.formats.files import write_file
    from metrology.services.access.audience import INSIDER
    from metrology.services.calibration import trends

    with options.database(db) as database:
        result = trends.drift(database, Pattern.parse(channel), serial, audience=INSIDER)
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
            help="Require this interval of every channel, whatever the limits say.",
        ),
    ] = None,
    time: Annotated[
        str | None, typer.Option("--time", metavar="TIME", help="Default: now.")
    ] = None,
    limits: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The health limits. Default: METROLOGY_HEALTH_LIMITS."),
    ] = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """List the channels whose calibration is overdue, by the rule of the daily health run."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.calibration.overdue import overdue as find_overdue

    with options.database(db) as database:
        result = find_overdue(
            database,
            Pattern.parse(channel),
            options.optional_time(time),
            days,
            limits,
            audience=INSIDER,
        )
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
    if result.not_required:
        output.say(
            f"Never calibrated, but not required to be: {len(result.not_required)}. To list them, "
            "give --days, or set calibration_required in the limits file."
        )
