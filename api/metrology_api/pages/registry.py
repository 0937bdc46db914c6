"""Searching the registry, an instrument's life, the findings of `check`, and the change log."""

from fastapi import APIRouter, Response

from metrology.core.errors import NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import Pattern
from metrology.inventory.nesting import group_by
from metrology.services.equipment.listing import find_instruments, instrument_by_number
from metrology.services.overview.stations import StationView, find_stations
from metrology.services.registry import history, log, undoing
from metrology.services.views import Page
from metrology_api.pages.screens import ROWS, Editing, KnownOn, Reading, Screen, Skip, Submitted
from metrology_api.pages.wording import station_of
from metrology_api.v1.parameters import Number

router = APIRouter()

_FOUND_ROWS = 25
_CHECK_WAIT_S = 0.15


@router.get("/search")
def search(screen: Reading, q: str = "") -> Response:
    stations = find_stations(screen.database, q, audience=screen.audience)
    return screen.render(
        "search",
        stations=Page[StationView].of(stations, 0, _FOUND_ROWS),
        instruments=find_instruments(screen.database, q, 0, _FOUND_ROWS, audience=screen.audience),
    )


@router.get("/stations")
def list_stations(screen: Reading, as_of: KnownOn, q: str = "", offset: Skip = 0) -> Response:
    found = find_stations(screen.database, q, as_of, audience=screen.audience)
    return screen.render("stations", page=Page[StationView].of(found, offset, ROWS), as_of=as_of)


@router.get("/instruments")
def list_instruments(screen: Reading, q: str = "", offset: Skip = 0) -> Response:
    page = find_instruments(screen.database, q, offset, ROWS, audience=screen.audience)
    return screen.render("instruments", page=page)


@router.get("/instruments/{number}")
def instrument_page(screen: Reading, number: Number, as_of: KnownOn) -> Response:
    found = history.instrument_history(screen.database, number, as_of, audience=screen.audience)
    installations = group_by(found.installations, lambda s: (station_of(s.channel), s.start, s.end))
    unit = instrument_by_number(screen.database, number)
    return screen.render(
        "instrument",
        unit=unit,
        number=number,
        history=found,
        installations=installations,
        as_of=as_of,
    )


@router.get("/check")
def check(screen: Reading, channel: str = "", offset: Skip = 0) -> Response:
    result = page = None
    with screen.form.attempt():
        pattern = Pattern.parse(channel.strip() or "*")
        result = screen.request.app.state.checks.result(pattern, screen.audience, _CHECK_WAIT_S)
        page = Page[Finding].of(result.findings if result else [], offset, ROWS)
    response = screen.render("check", result=result, page=page)
    if result is None and not screen.form.refusal:
        response.headers["Refresh"] = "1"
    return response


@router.get("/log")
def change_log(screen: Reading, offset: Skip = 0) -> Response:
    is_admin = screen.user is not None and screen.user.has_role("admin")
    page = log.list_changes(screen.database, is_admin, offset, ROWS, audience=screen.audience)
    return screen.render("log", page=page)


@router.get("/log/{number}/undo")
def undo_form(screen: Editing, number: Number) -> Response:
    return _undo_page(screen, number)


@router.post("/log/{number}/undo")
def undo(screen: Submitted, number: Number) -> Response:
    with screen.form.attempt():
        result = undoing.undo(screen.database, number, screen.signature)
        return screen.done("/log", f"Change {number} is undone.", result.findings)
    return _undo_page(screen, number)


def _undo_page(screen: Screen, number: int) -> Response:
    changes = log.list_changes(screen.database, audience=screen.audience).items
    if (change := next((item for item in changes if item.id == number), None)) is None:
        raise NotFoundError(f"there is no change {number}", "see the change log")
    return screen.render("forms/undo", change=change)
