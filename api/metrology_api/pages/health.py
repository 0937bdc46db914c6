"""Today's report, the incidents, and the tables of states."""

from datetime import timedelta

from fastapi import APIRouter, Response

from metrology.core.errors import InputError
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import now, parse_day
from metrology.services.health import incidents, notes
from metrology.services.overview.today import last_judged_day, load_month, load_today
from metrology_api.pages.map import draw_map
from metrology_api.pages.screens import ROWS, Reading, Skip, Submitted, local_path

router = APIRouter()


@router.get("/")
def today(screen: Reading, day: str = "") -> Response:
    found = load_today(screen.database, parse_day(day) if day else None, audience=screen.audience)
    report = found.report
    # Yesterday's run may still be due, but not the one before it.
    is_overdue = report and not report.next_day and report.day < now().date() - timedelta(days=2)
    return screen.render(
        "today",
        report=report,
        grid=found.grid,
        map=draw_map(found.stations, found.verdicts),
        judged=len(found.verdicts),
        has_stations=bool(found.stations),
        is_overdue=is_overdue,
    )


@router.get("/incidents")
def list_incidents(
    screen: Reading, channel: str = "", show: str = "open", offset: Skip = 0
) -> Response:
    pattern = Pattern.parse(channel.strip() or "*")
    page = incidents.list_incidents(
        screen.database, pattern, show != "all", offset, ROWS, audience=screen.audience
    )
    return screen.render("incidents", page=page, everything=show == "all")


@router.post("/incidents/notes")
def add_note(screen: Submitted) -> Response:
    form = screen.form
    with form.attempt():
        acknowledge = form.flag("acknowledge")
        channel, day = ChannelId.parse(form.text("channel")), parse_day(form.text("day"))
        text = form.text("text", required=not acknowledge)
        form.check()
        noted = notes.annotate(
            screen.database, channel, form.text("code"), text, screen.signature, day, acknowledge
        )
        what = "Acknowledged" if acknowledge else "Noted"
        return screen.done(local_path(form.typed("next")), f"{what}: {noted.title}, {channel}.")
    return screen.render("forms/note")


@router.get("/states")
def states(screen: Reading, month: str = "", offset: Skip = 0) -> Response:
    month = month.strip() or f"{last_judged_day(screen.database) or now():%Y-%m}"
    if "-" not in month:
        raise InputError(f"{month!r} is not a month", "write it as 2024-03")
    table, total = load_month(screen.database, month, screen.audience, offset, ROWS)
    index = table.first_day.year * 12 + table.first_day.month - 1
    months = [f"{each // 12:04}-{each % 12 + 1:02}" for each in (index - 1, index, index + 1)]
    return screen.render("states", table=table, months=months, total=total, offset=offset)
