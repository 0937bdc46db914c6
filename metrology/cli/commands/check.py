"""`metrology check`."""

from collections import defaultdict
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import AsOf, Author, Channels, Db, DryRun, Json, Panel, Reason, Strict
from metrology.core.findings import Finding
from metrology.core.ids import Pattern

if TYPE_CHECKING:
    from metrology.services.registry.checking import CheckResult
    from metrology.services.registry.fixing import AcceptResult, FixResult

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
        bool,
        typer.Option(
            "--all", help=f"List every finding, not {_EXAMPLES} of each kind, and the accepted."
        ),
    ] = False,
    fix: Annotated[
        bool, typer.Option("--fix", help="Recompute each A0 and sensitivity that has one answer.")
    ] = False,
    accept: Annotated[
        str | None,
        typer.Option(metavar="CODE", help="Accept the findings with this code. Needs --reason."),
    ] = None,
    time: Annotated[
        str | None,
        typer.Option("--time", metavar="TIME", help="Accept only for the epochs of this time."),
    ] = None,
    dry_run: DryRun = False,
    reason: Reason = "",
    author: Author = None,
    as_of: AsOf = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Find faults in metadata; mend them with --fix, or accept them with --accept."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.registry.checking import check_database, check_files
    from metrology.services.registry.fixing import accept_findings, fix_findings
    from metrology.services.registry.locations import opened

    pattern, ignored = Pattern.parse(channel), ignore or ()
    if files and as_of:
        raise typer.BadParameter("only the database has a past; leave it out", param_hint="--as-of")
    if (fix or accept) and (files or as_of or (fix and accept)):
        problem = "give one of them, and no FILE or --as-of: they change the present database"
        raise typer.BadParameter(problem, param_hint="--fix, --accept")
    if (time and not accept) or (dry_run and not (fix or accept)):
        problem = "--time goes with --accept, and --dry-run with --fix or --accept"
        raise typer.BadParameter(problem)
    signature = options.signature(author, reason, dry_run)
    if accept:
        with options.database(db) as database:
            when = options.optional_time(time)
            accepted = accept_findings(database, signature, accept, pattern, when)
        output.report(accepted, as_json, _show_accepted)
        return
    fixed = None
    if files:
        result = check_files(opened(files), pattern, ignored)
    else:
        with options.database(db) as database:
            if fix:
                result = fixed = fix_findings(database, signature, pattern, ignored)
            else:
                past = options.optional_time(as_of)
                result = check_database(database, pattern, past, ignored, audience=INSIDER)
    # Here the findings are the result, so they go to standard output.
    if as_json:
        output.report(result, as_json, print)
    else:
        _show(result, None if show_all else _EXAMPLES)
        if fixed:
            _show_fixes(fixed)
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
    for item in () if most else result.accepted:
        finding = item.finding
        output.say(output.cell(f"ACCEPTED {finding.code} {finding.channel}: {finding.message}"))
        output.say(output.cell(f"  By {item.author} in change {item.change}: {item.reason}") + "\n")
    quiet = f"; {len(result.accepted)} accepted" if result.accepted else ""
    epochs = _counted(result.epochs, "channel epoch")
    output.say(f"Checked {epochs}: {found or 'no findings'}{quiet}.")


def _show_fixes(result: "FixResult") -> None:
    if result.fixes:
        output.say()
        output.show_table(
            ("Channel", "From", "Number", "Old", "New", "At, Hz"),
            (
                (
                    *(
                        f.id,
                        f.start,
                        "Sensitivity" if f.stage is None else f"A0 of stage {f.stage}",
                    ),
                    *(f.old, f.new, f.frequency_hz),
                )
                for f in result.fixes
            ),
        )
    for item in result.unfixed:
        start = f" from {output.cell(item.start)}" if item.start else ""
        output.say(output.cell(f"Left alone: {item.code} of {item.id}{start}: {item.reason}."))
    verb = "Would mend" if result.dry_run else "Mended"
    output.say(f"{verb} {_counted(len(result.fixes), 'number')}. {_outcome(result.change)}")


def _show_accepted(result: "AcceptResult") -> None:
    for finding in result.accepted:
        output.say(output.cell(f"{finding.channel}: {finding.message}"))
    verb = "Would accept" if result.dry_run else "Accepted"
    output.say(f"{verb} {_counted(len(result.accepted), 'finding')}. {_outcome(result.change)}")


def _outcome(change: int | None) -> str:
    return f"Recorded as change {change}." if change else "Nothing was written."


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
