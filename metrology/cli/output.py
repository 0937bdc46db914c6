"""Printing results. Users' text is never read as markup or as terminal control."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, TypeVar

import typer

from metrology.core.findings import SEVERITIES, Finding
from metrology.core.time import Span, format_time

if TYPE_CHECKING:
    from metrology.services.calibration.reading import CalibrationView
    from metrology.services.registry.log import ChangeView
    from metrology.services.views import AffectedSpan, ChangeResult, EndedFact, EpochView, View

Result = TypeVar("Result", bound="View")

_COLOURS = {"error": "red", "warning": "yellow", "info": "cyan"}
_SHOWN_PER_CODE = 3
_UNWRAPPED_COLUMNS = 100_000


def report(
    result: Result, as_json: bool, show: Callable[[Result], None], strict: bool = False
) -> None:
    """Print a service's result as JSON, or with `show` followed by its `findings` on stderr."""
    findings: Sequence[Finding] = getattr(result, "findings", ())
    if as_json:
        print(result.model_dump_json(indent=2))
    else:
        show(result)
        show_findings(findings, err=True, most_per_code=_SHOWN_PER_CODE)
    if strict and any(finding.severity == "error" for finding in findings):
        raise typer.Exit(1)


def say(text: str = "", err: bool = False) -> None:
    typer.echo("\n".join(map(printable, text.split("\n"))), err=err)


def cell(value: object) -> str:
    if isinstance(value, datetime):
        return format_time(value)
    if isinstance(value, float):
        return f"{value:.7g}"
    return "" if value is None else printable(str(value))


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(Text(name), overflow="fold")
    for row in rows:
        table.add_row(*(Text(cell(value)) for value in row))
    # In a pipe each row stays one line, for grep.
    Console(width=None if sys.stdout.isatty() else _UNWRAPPED_COLUMNS).print(table)


def show_fields(fields: Iterable[tuple[str, object]]) -> None:
    """Names and values, a line each; those without a value are left out."""
    shown = [(name, text) for name, value in fields if (text := cell(value))]
    width = max((len(name) for name, _ in shown), default=0)
    for name, text in shown:
        say(f"{name:<{width}}  {text}")


def show_findings(
    findings: Iterable[Finding], err: bool = False, most_per_code: int | None = None
) -> None:
    seen: Counter[str] = Counter()
    for finding in sorted(findings, key=lambda item: SEVERITIES.index(item.severity)):
        seen[finding.code] += 1
        if most_per_code and seen[finding.code] > most_per_code:
            continue
        label = typer.style(finding.severity, fg=_COLOURS[finding.severity])
        subject = " ".join(filter(None, (finding.channel, f"[{finding.code}]")))
        remedy = f" Remedy: {finding.remedy.rstrip('.')}." if finding.remedy else ""
        typer.echo(
            f"{label} " + printable(f"{subject}: {finding.message.rstrip('.')}.{remedy}"), err=err
        )
    for code, count in seen.items():
        if most_per_code and count > most_per_code:
            say(f"and {count - most_per_code} more [{code}]; --json lists them all", err=err)


def show_change(result: "ChangeResult") -> None:
    if result.dry_run:
        show_preview(result.spans, result.ended)
        say("Nothing was written.")
        return
    if result.change is None:
        say("Nothing needed changing.")
        return
    shown = ", ".join(result.channels[:12])
    more = f" and {len(result.channels) - 12} more" if result.channels[12:] else ""
    served = f" It changes {shown}{more}." if shown else ""
    say(f"Recorded as change {result.change}.{served}")


def show_preview(spans: Sequence["AffectedSpan"], ended: Sequence["EndedFact"]) -> None:
    if spans:
        show_spans(spans)
    for item in ended:
        say(f"It would end {item.fact} on {item.channel} from {Span(item.start, item.end)}.")


def show_spans(spans: Iterable["AffectedSpan"]) -> None:
    show_table(
        (
            "Channel",
            "Data from",
            "To",
            "What changed",
            "Reprocess",
            "New/old gain",
            "Worst in band",
        ),
        (
            (
                span.id,
                span.start,
                span.end,
                ", ".join(span.aspects),
                "yes" if span.reprocess else "no",
                span.amplitude_ratio and f"{span.amplitude_ratio:.4f} at {span.frequency_hz:g} Hz",
                span.amplitude_ratio
                and f"{span.largest_change_percent:.2f} %, {span.largest_phase_change_deg:.1f}°",
            )
            for span in spans
        ),
    )


def show_changes(found: Iterable["ChangeView"]) -> None:
    show_table(
        ("Change", "Recorded", "Author", "Action", "Subject", "Reason"),
        ((c.id, c.recorded_at, c.author, c.action, c.subject, c.reason) for c in found),
    )


def show_epochs(epochs: Iterable["EpochView"]) -> None:
    show_table(
        ("Channel", "Start", "End", "Sensor", "Sensitivity", "Per", "Shaped by"),
        (
            (e.id, e.start, e.end, e.sensor, e.sensitivity, e.input_units, ", ".join(e.applied))
            for e in epochs
        ),
    )


def show_calibrations(calibrations: Iterable["CalibrationView"]) -> None:
    shown = ("period_s", "damping", "gain_ratio")
    show_table(
        (
            "Calibration",
            "Channel",
            "Kind",
            "Recorded",
            "Quality",
            "Status",
            "Period",
            "Damping",
            "Gain ratio",
        ),
        (
            (
                c.id,
                c.channel,
                c.kind,
                c.time.replace(microsecond=0),
                c.quality,
                c.status,
                *map(c.parameters.get, shown),
            )
            for c in calibrations
        ),
    )


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
