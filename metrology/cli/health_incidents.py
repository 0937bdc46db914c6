"""The `metrology health` commands that list and annotate incidents."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.health_results import Channel, optional_day
from metrology.cli.options import Author, Channels, Db, Json
from metrology.core.ids import ChannelId, Pattern

if TYPE_CHECKING:
    from metrology.services.health.incidents import Incident
    from metrology.services.views import Page

Code = Annotated[str, typer.Argument(metavar="CODE", help="The finding's code, such as dead.")]
ChannelPattern = Annotated[
    str, typer.Argument(metavar="PATTERN", help="NET.STA.LOC.CHA, with * and ?.")
]
OptionalNote = Annotated[str, typer.Argument(metavar="[TEXT]", show_default=False)]
IncidentDay = Annotated[
    str | None,
    typer.Option("--day", metavar="DAY", help="Any day of the incident. Default: the latest one."),
]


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
    return "cleared" if incident.cleared_day else "no longer assessed"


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
    pattern: ChannelPattern,
    code: Annotated[str, typer.Argument(metavar="CODE", help="Such as dead; '*' for all.")],
    note: OptionalNote = "",
    day: IncidentDay = None,
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Mark incidents as known. They move down in the report; the verdicts stay."""
    from metrology.services.health.notes import acknowledge_all

    if pattern.count(".") == 3 and not set(pattern + code) & set("*?"):
        output.report(_note(db, pattern, code, note, day, author, True), as_json, _show_incident)
        return
    with options.database(db) as database:
        signature, which = options.signature(author), Pattern.parse(pattern)
        result = acknowledge_all(database, which, code, note, signature, optional_day(day))
    output.report(result, as_json, lambda page: _show_noted(page, "Acknowledged"))


def accept(
    pattern: ChannelPattern,
    note: OptionalNote = "",
    day: IncidentDay = None,
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Accept a changed level as the usual one, from the next day on."""
    from metrology.services.health.notes import accept_level

    with options.database(db) as database:
        signature, which = options.signature(author), Pattern.parse(pattern)
        result = accept_level(database, which, note, signature, optional_day(day))
    output.report(result, as_json, lambda page: _show_noted(page, "The level is accepted"))


def _show_noted(page: "Page[Incident]", done: str) -> None:
    names = ", ".join(f"{item.channel} [{item.code}]" for item in page.items[:6])
    output.say(f"{done}: {names}{f' and {page.total - 6} more' if page.items[6:] else ''}.")


def _note(
    db: str | None,
    channel: str,
    code: str,
    text: str,
    day: str | None,
    author: str | None,
    seen: bool,
) -> "Incident":
    from metrology.services.health import notes

    with options.database(db) as database:
        signature, which = options.signature(author), ChannelId.parse(channel)
        return notes.annotate(database, which, code, text, signature, optional_day(day), seen)


def _show_incident(incident: "Incident") -> None:
    when = f"{incident.first_day} to {incident.last_day}"
    output.say(f"{incident.channel} [{incident.code}], {when}, {_state(incident)}")
    for note in incident.notes:
        output.say(f"  {note.time:%Y-%m-%d} {note.author}: {note.text or 'acknowledged'}")


COMMANDS = (incidents, acknowledge, annotate, accept)
