"""The `metrology health` commands that read and annotate stored results."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Author, Channels, Db, Json
from metrology.cli.record_options import PlotFile
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import parse_day

if TYPE_CHECKING:
    from metrology.services.health.incidents import Incident
    from metrology.services.health.noise import NoisePdf, NoiseTrend, NoiseView
    from metrology.services.health.staleness import StaleDay
    from metrology.services.views import Page

Channel = Annotated[str, typer.Argument(metavar="ID", help="NET.STA.LOC.CHA.")]
Code = Annotated[str, typer.Argument(metavar="CODE", help="The finding's code, such as dead.")]
IncidentDay = Annotated[
    str | None,
    typer.Option("--day", metavar="DAY", help="Any day of the incident. Default: the latest one."),
]
FirstDay = Annotated[
    str | None, typer.Option(metavar="DAY", help="The first day. Default: a year before the last.")
]
LastDay = Annotated[
    str | None, typer.Option(metavar="DAY", help="The last day. Default: the last one judged.")
]


def optional_day(text: str | None) -> date | None:
    return None if text is None else parse_day(text)


def suffix_of(path: Path) -> str:
    return path.suffix.lower().lstrip(".")


def incidents(
    channel: Channels = "*",
    everything: Annotated[bool, typer.Option("--all", help="Also those that are over.")] = False,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """List the open incidents, newest first."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.health.incidents import list_incidents

    def show(page: "Page[Incident]") -> None:
        if not page.items:
            output.say("No incidents.")
            return
        output.show_table(
            ("Channel", "Code", "First day", "Last day", "State", "Last note"),
            (
                (i.channel, i.code, i.first_day, i.last_day, _state(i), notes[-1] if notes else "")
                for i in page.items
                for notes in [[note.text for note in i.notes if note.text]]
            ),
        )

    with options.database(db) as database:
        result = list_incidents(
            database, Pattern.parse(channel), open_only=not everything, audience=INSIDER
        )
    output.report(result, as_json, show)


def _state(incident: "Incident") -> str:
    if incident.open:
        return "acknowledged" if incident.acknowledged else "open"
    return "cleared" if incident.cleared_day else "no longer judged"


def annotate(
    channel: Channel,
    code: Code,
    note: Annotated[str, typer.Argument(metavar="TEXT")],
    day: IncidentDay = None,
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Add a note to an incident."""
    output.report(_note(db, channel, code, note, day, author, False), as_json, _show_incident)


def acknowledge(
    channel: Channel,
    code: Code,
    note: Annotated[str, typer.Argument(metavar="[TEXT]", show_default=False)] = "",
    day: IncidentDay = None,
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Mark an incident as known. It moves down in the report; the verdict stays."""
    output.report(_note(db, channel, code, note, day, author, True), as_json, _show_incident)


def _note(
    db: str | None,
    channel: str,
    code: str,
    text: str,
    day: str | None,
    author: str | None,
    seen: bool,
) -> "Incident":
    from metrology.services.health import incidents

    with options.database(db) as database:
        signature, which = options.signature(author), ChannelId.parse(channel)
        return incidents.annotate(database, which, code, text, signature, optional_day(day), seen)


def _show_incident(incident: "Incident") -> None:
    when = f"{incident.first_day} to {incident.last_day}"
    output.say(f"{incident.channel} [{incident.code}], {when}, {_state(incident)}")
    for note in incident.notes:
        output.say(f"  {note.time:%Y-%m-%d} {note.author}: {note.text or 'acknowledged'}")


def states(
    period: Annotated[str, typer.Argument(metavar="MONTH_OR_YEAR", help="2024-03 or 2024.")],
    path: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Write .xlsx or .csv.")
    ] = None,
    channel: Channels = "*",
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Show the monthly table of station states, or the yearly summary."""
    from metrology.formats.files import write_file
    from metrology.services.access.audience import INSIDER
    from metrology.services.health.states import MARKS, StateTable, state_table, table_file

    def show(table: StateTable) -> None:
        output.show_table(
            ("Station", "Available %", f"{table.columns[0]} onwards", "Faults (days)"),
            (
                (
                    row.station,
                    f"{row.total.availability_percent:.2f}",
                    "".join(MARKS[state.verdict] if state else "." for state in row.states),
                    ", ".join(f"{code} ({count})" for code, count in row.fault_days.items()),
                )
                for row in table.stations
            ),
        )
        output.say("The worst verdict of each day or month: U use, C caution, X do not use.")

    with options.database(db) as database:
        result = state_table(database, period, Pattern.parse(channel), audience=INSIDER)
    if path:
        write_file(path, table_file(result, suffix_of(path)).content)
    output.report(result, as_json, show)


def pdf(
    channel: Channel,
    start: FirstDay = None,
    end: LastDay = None,
    plot: PlotFile = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Show the distribution of a channel's hourly noise."""
    from metrology.formats.files import write_file
    from metrology.services.access.audience import INSIDER
    from metrology.services.health.noise import noise_pdf, pdf_image

    def show(found: "NoisePdf") -> None:
        _show_heading(found)
        rows = zip(found.period_s, found.low_db, found.median_db, found.high_db, strict=True)
        octaves = [(f"{period:.4g}", *(f"{db:.1f}" for db in rest)) for period, *rest in rows][::8]
        output.show_table(("Period, s", "10 %", "Median", "90 %"), octaves)

    with options.database(db) as database:
        result = noise_pdf(
            database,
            ChannelId.parse(channel),
            optional_day(start),
            optional_day(end),
            audience=INSIDER,
        )
    if plot:
        write_file(plot, pdf_image(result, plot.name))
    output.report(result, as_json, show)


def trend(
    channel: Channel,
    start: FirstDay = None,
    end: LastDay = None,
    period: Annotated[
        list[float] | None,
        typer.Option(metavar="S", help="Default: 0.2, 1, 6, 20 and 100 s. Repeatable."),
    ] = None,
    plot: PlotFile = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Show a channel's median noise from day to day."""
    from metrology.formats.files import write_file
    from metrology.services.access.audience import INSIDER
    from metrology.services.health.noise import noise_trend, trend_image

    def show(found: "NoiseTrend") -> None:
        _show_heading(found)
        levels = ([f"{db:.1f}" for db in row] for row in found.median_db)
        header = ("Day", *(f"{period:.3g} s" for period in found.period_s))
        output.show_table(header, zip(found.days, *levels, strict=True))

    with options.database(db) as database:
        days = optional_day(start), optional_day(end)
        result = noise_trend(
            database, ChannelId.parse(channel), *days, period_s=period or (), audience=INSIDER
        )
    if plot:
        write_file(plot, trend_image(result, plot.name))
    output.report(result, as_json, show)


def _show_heading(found: "NoiseView") -> None:
    rest = f"; {found.days_left_out} days in another unit or rate are left out"
    output.say(
        f"{found.id}, {found.first_day} to {found.last_day}, in dB re 1 ({found.unit})²/Hz"
        + (rest if found.days_left_out else "")
    )


def stale(channel: Channels = "*", db: Db = None, as_json: Json = False) -> None:
    """List the days that were computed with metadata that has changed since."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.health.staleness import stale_days

    def show(page: "Page[StaleDay]") -> None:
        if page.items:
            output.show_table(
                ("Day", "Channels"), ((d.day, " ".join(d.channels)) for d in page.items)
            )
        output.say("Redo them: metrology health run --stale" if page.items else "No day is stale.")

    with options.database(db) as database:
        output.report(stale_days(database, Pattern.parse(channel), audience=INSIDER), as_json, show)


COMMANDS = (incidents, acknowledge, annotate, states, pdf, trend, stale)
