"""`metrology check`."""

from collections import defaultdict
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import AsOf, Channels, Db, Json, Panel, Strict
from metrology.core.findings import Finding
from metrology.core.ids import Pattern

if TYPE_CHECKING:
    from metrology.services.registry.checking import CheckResult

_EXAMPLES = 5


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.REGISTRY)(check)


def check(
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE]...",
            help="Metadata files, folders or fdsnws-station URLs. Default: the database.",
            show_default=False,
        ),
    ] = None,
    channel: Channels = "*",
    ignore: Annotated[
        list[str] | None,
        typer.Option(metavar="CODE", help="Leave out findings with this code. Repeatable."),
    ] = None,
    show_all: Annotated[
        bool, typer.Option("--all", help=f"List every finding, not {_EXAMPLES} of each kind.")
    ] = False,
    as_of: AsOf = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Find faults in metadata, and say how to mend them."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.registry.checking import check_database, check_files
    from metrology.services.registry.locations import opened

    pattern, ignored = Pattern.parse(channel), ignore or ()
    if files and as_of:
        raise typer.BadParameter("only the database has a past; leave it out", param_hint="--as-of")
    if files:
        result = check_files(opened(files), pattern, ignored)
    else:
        with options.database(db) as database:
            result = check_database(
                database, pattern, options.optional_time(as_of), ignored=ignored, audience=INSIDER
            )
    # Here the findings are the result, so they go to standard output.
    if as_json:
        output.report(result, as_json, print)
    else:
        _show(result, None if show_all else _EXAMPLES)
    if strict and result.errors:
        raise typer.Exit(1)


def _show(result: "CheckResult", most: int | None) -> None:
    kinds: dict[tuple[str, str], list[Finding]] = defaultdict(list)
    for finding in result.findings:
        kinds[finding.severity, finding.code].append(finding)
    several_files = len({finding.evidence.get("file") for finding in result.findings}) > 1
    for (severity, code), alike in kinds.items():
        output.say(f"{severity.upper()} {code} ({len(alike)})")
        for finding in alike[:most]:
            file = str(finding.evidence.get("file", ""))
            named = file if several_files and file not in finding.message else ""
            subject = ", ".join(filter(None, (named, finding.channel)))
            text = f"{finding.message} {finding.cause}".rstrip()
            output.say(output.cell(f"  {subject}: {text}" if subject else f"  {text}"))
        if most and len(alike) > most:
            output.say(f"  and {len(alike) - most} more; --all lists them")
        output.say(f"  Remedy: {alike[0].remedy}\n" if alike[0].remedy else "")
    notes = len(result.findings) - result.errors - result.warnings
    counts = {"error": result.errors, "warning": result.warnings, "note": notes}
    found = ", ".join(_counted(count, noun) for noun, count in counts.items() if count)
    output.say(f"Checked {_counted(result.epochs, 'channel epoch')}: {found or 'no findings'}.")


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
