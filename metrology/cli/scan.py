"""`metrology calibrate scan`."""

import calendar
import math
import sys
from collections import Counter
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Author, Channels, Db, Json, Reason
from metrology.cli.record_options import (
    NoStore,
    SupplyVoltage,
    ToleranceDeg,
    TolerancePercent,
    Workers,
)
from metrology.core.errors import InputError
from metrology.core.ids import Pattern
from metrology.core.time import parse_day

if TYPE_CHECKING:
    from metrology.services.calibration.scan_verdicts import ScannedCalibration, Verdict
    from metrology.services.calibration.scanning import CalibrationScanResult

_VERDICTS: "tuple[Verdict, ...]" = ("distorted", "drifted", "not_compared", "in_tolerance")
_NAMED_CHANNELS = 12


def _limit(what: str, usual: float) -> typer.models.OptionInfo:
    text = f"Judge by single values, with this limit of the {what}. Usual: {usual}."
    info: typer.models.OptionInfo = typer.Option(min=0, metavar="P", help=text)
    return info


def scan(
    data: Annotated[
        str, typer.Option(metavar="FOLDER_OR_URL", help="SDS, a folder of miniSEED, or dataselect.")
    ],
    month: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="A whole month.")] = None,
    day: Annotated[str | None, typer.Option("--day", metavar="DAY", help="The first day.")] = None,
    to: Annotated[str | None, typer.Option(metavar="DAY", help="The last day of a range.")] = None,
    channel: Channels = "*",
    tolerance_percent: TolerancePercent = None,
    tolerance_deg: ToleranceDeg = None,
    period_percent: Annotated[float | None, _limit("period", 2)] = None,
    damping_percent: Annotated[float | None, _limit("damping", 5)] = None,
    gain_percent: Annotated[float | None, _limit("gain", 5)] = None,
    reference_voltage: Annotated[
        float | None, typer.Option(metavar="V", help="The RTSS voltage step; gives the gains.")
    ] = None,
    supply_voltage: SupplyVoltage = None,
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

    settings = {
        "reference_voltage_v": reference_voltage,
        "supply_voltage_v": supply_voltage,
        "tolerance_percent": tolerance_percent,
        "tolerance_deg": tolerance_deg,
        "period_percent": period_percent,
        "damping_percent": damping_percent,
        "gain_percent": gain_percent,
    }
    if any(value is not None and math.isnan(value) for value in settings.values()):
        raise typer.BadParameter("a tolerance or a voltage is not a number")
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
            FitOptions.of(settings),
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
    summary = ", ".join(
        f"{counts[v]} {v.replace('_', ' ')}"
        for v in _VERDICTS[::-1]
        if counts[v] or v != "not_compared"
    )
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
        item.reason or item.compared,
    )
