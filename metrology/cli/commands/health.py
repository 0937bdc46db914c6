"""`metrology health`: the run and its report. The other commands are in `cli.health_results`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import health_incidents, health_results, options, output, run_options
from metrology.cli.health_results import optional_day, suffix_of
from metrology.cli.options import Author, Channels, Db, Json, Panel, Strict
from metrology.cli.record_options import Workers
from metrology.core.ids import Pattern

if TYPE_CHECKING:
    from metrology.services.health.running import DaySummary, RunResult


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Assess each day's data, and say what is wrong.", no_args_is_help=True)
    for command in (run, report, *health_incidents.COMMANDS, *health_results.COMMANDS):
        group.command()(command)
    app.add_typer(group, name="health", rich_help_panel=Panel.HEALTH)


def run(
    day: run_options.FirstDay = None,
    to: run_options.LastDay = None,
    data: run_options.ArchiveSource = None,
    channel: Channels = "*",
    limits: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Limits, as TOML. Default: METROLOGY_HEALTH_LIMITS."),
    ] = None,
    resume: run_options.Resume = False,
    stale: run_options.Stale = False,
    workers: Workers = None,
    scheduler: run_options.Scheduler = None,
    timeout: run_options.Timeout = 60.0,
    retries: run_options.Retries = 3,
    clocks: Annotated[
        bool, typer.Option("--clocks", help="Also follow the clocks by noise, as `audit clocks`.")
    ] = False,
    mail: Annotated[
        list[str] | None,
        typer.Option(metavar="ADDRESS", help="If the run fails, say so there. Repeatable."),
    ] = None,
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Assess every channel that should be running or has data, and store the results."""
    from metrology.services.health.running import RunRequest, run_health

    request = RunRequest(
        data,
        optional_day(day),
        optional_day(to),
        Pattern.parse(channel),
        limits,
        run_options.only(day, to, resume, stale),
        workers,
        scheduler,
        timeout,
        retries,
        options.signature(author).author,
        clocks,
    )
    one_day = to is None and (day is not None or not stale)

    def work() -> "RunResult":
        with options.database(db) as database:
            return run_health(database, request, as_json or one_day, _show_progress)

    if mail:
        from metrology.services.health.mail import run_and_mail_failure

        result = run_and_mail_failure(work, mail, request.author)
    else:
        result = work()
    output.report(result, as_json, _show_run)
    if strict and any(summary.do_not_use for summary in result.days):
        raise typer.Exit(1)


def _show_progress(day: "DaySummary") -> None:
    counts = f"{day.use} use, {day.caution} caution, {day.do_not_use} do not use"
    output.say(f"{day.day}: {counts}", err=True)


def _show_run(result: "RunResult") -> None:
    if result.channels:
        output.show_table(
            ("Channel", "Verdict", "Available %", "Gaps", "Findings"),
            (
                (c.id, c.verdict, f"{c.availability_percent:.2f}", c.gaps, codes)
                for c in result.channels
                for codes in [", ".join(finding.code for finding in c.findings)]
            ),
        )
    if not result.days:
        output.say("Nothing needed doing.")
        return
    last = result.days[-1].day
    again = f" Later days assessed again: {result.reviewed_days}." if result.reviewed_days else ""
    output.say(f"Stored.{again} For causes and advice: metrology health report --day {last}")


def report(
    day: Annotated[
        str | None, typer.Option("--day", metavar="DAY", help="Default: the last assessed day.")
    ] = None,
    path: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            help="An .html, .csv, .xlsx or .json file, or a folder for the page. "
            "Default: health-DAY.html, unless --json or --mail is given.",
        ),
    ] = None,
    mail: Annotated[
        list[str] | None, typer.Option(metavar="ADDRESS", help="Send it there. Repeatable.")
    ] = None,
    channel: Channels = "*",
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Report the faults of each station, and what has cleared."""
    from metrology.formats.files import write_file
    from metrology.services.access.audience import INSIDER
    from metrology.services.health.documents import report_file, report_text
    from metrology.services.health.mail import mail_report
    from metrology.services.health.report import daily_report

    with options.database(db) as database:
        result = daily_report(database, optional_day(day), Pattern.parse(channel), audience=INSIDER)
        if path or not (as_json or mail):
            path = path or Path()
            file = report_file(
                database, result, "html" if path.is_dir() else suffix_of(path), audience=INSIDER
            )
            path = path / file.name if path.is_dir() else path
            write_file(path, file.content)
        if mail:
            mail_report(database, result, mail)
    output.report(result, as_json, lambda found: output.say(report_text(found)))
    if path:
        output.say(f"Wrote {path}.", err=True)
    if strict and result.tally.do_not_use:
        raise typer.Exit(1)
