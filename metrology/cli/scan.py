"""`metrology calibrate scan`."""

import calendar
import sys
from collections import Counter
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Author, Channels, Db, Json, Reason
from metrology.cli.record_options import NoStore, Workers
from metrology.core.errors import InputError
from metrology.core.ids import Pattern
from metrology.core.time import parse_day

if TYPE_CHECKING:
    from metrology.services.calibration.scan_verdicts import ScannedCalibration, Verdict
    from metrology.services.calibration.scanning import CalibrationScanResult

_VERDICTS: "tuple[Verdict, ...]" = ("distorted", "drifted", "in_tolerance")
_NAMED_CHANNELS = 12


def _tolerance(what: str) -> typer.models.OptionInfo:
    info: typer.models.OptionInfo = typer.Option(min=0, metavar="P", help=f"Tolerance of {what}.")
    return info


def scan(
    data: Annotated[
        str, typer.Option(metavar="FOLDER_OR_URL", help="SDS, a folder of miniSEED, or dataselect.")
    ],
    month: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="A whole month.")] = None,
    day: Annotated[str | None, typer.Option("--day", metavar="DAY", help="The first day.")] = None,
    to: Annotated[str | None, typer.Option(metavar="DAY", help="The last day of a range.")] = None,
    channel: Channels = "*",
    period_percent: Annotated[float, _tolerance("the period")] = 2.0,
    damping_percent: Annotated[float, _tolerance("the damping")] = 5.0,
    gain_percent: Annotated[float, _tolerance("the gain")] = 5.0,
    reference_voltage: Annotated[
        float | None, typer.Option(metavar="V", help="The RTSS voltage step; gives the gains.")
    ] = None,
    workers: Workers = None,
    no_store: NoStore = False,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Find and fit all the calibration signals of a month, or of any days."""
    if (month is None) == (day is None) or (month and to):
        raise typer.BadParameter("give either --month, or --day with an optional --to")
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from metrology.services.calibration import scanning
    from metrology.services.calibration.options import FitOptions
    from metrology.services.calibration.tolerance import ScanTolerances

    days = (
        _month(month) if month is not None else (parse_day(day or ""), parse_day(to or day or ""))
    )
    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
    )
    task = bar.add_task("Channel-days", total=None)
    with options.database(db) as database, bar:
        result = scanning.scan(
            database,
            data,
            *days,
            None if no_store else options.signature(author, reason),
            Pattern.parse(channel),
            ScanTolerances(period_percent, damping_percent, gain_percent),
            FitOptions.of({"reference_voltage_v": reference_voltage}),
            workers,
            lambda done, total: bar.update(task, completed=done, total=total),
        )
    output.report(result, as_json, _show)


def _month(text: str) -> tuple[date, date]:
    try:
        first = date.fromisoformat(f"{text.strip()}-01")
    except ValueError:
        raise InputError(f"{text!r} is not a month", "write it as 2024-03") from None
    return first, first.replace(day=calendar.monthrange(first.year, first.month)[1])


def _show(result: "CalibrationScanResult") -> None:
    found = sorted(result.calibrations, key=lambda item: _VERDICTS.index(item.verdict))
    if found:
        header = (
            "ID",
            "Channel",
            "Recorded",
            "Verdict",
            "Status",
            "Period",
            "Damping",
            "Gain",
            "Why",
        )
        output.show_table(header, map(_row, found))
        output.say()
    counts = Counter(item.verdict for item in found)
    summary = ", ".join(f"{counts[v]} {v.replace('_', ' ')}" for v in _VERDICTS[::-1])
    new = sum(item.is_new for item in found)
    output.say(f"{result.start} to {result.end}: {summary}; {new} newly stored.")
    for label, ids in (("No pulse", result.without_pulse), ("No data", result.without_data)):
        if ids:
            more = f" and {len(ids) - _NAMED_CHANNELS} more" if ids[_NAMED_CHANNELS:] else ""
            output.say(f"{label}: {', '.join(ids[:_NAMED_CHANNELS])}{more}")
    for verdict, command in (("in_tolerance", "approve --confirm"), ("drifted", "approve")):
        waiting = sorted(
            i.id for i in found if i.id and (i.verdict, i.status) == (verdict, "proposed")
        )
        if waiting:
            label = verdict.replace("_", " ").capitalize()
            output.say(f"{label}: metrology {command} {' '.join(map(str, waiting))}")


def _row(item: "ScannedCalibration") -> tuple[object, ...]:
    changes = (item.change_percent.get(name) for name in ("period_s", "damping", "gain_ratio"))
    return (
        item.id,
        item.channel,
        f"{item.time:%Y-%m-%d %H:%M}",
        item.verdict.replace("_", " "),
        item.status,
        *("" if change is None else f"{change:+.2f} %" for change in changes),
        item.reason,
    )
