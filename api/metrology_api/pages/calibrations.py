"""The queue of proposals, one calibration, and the decisions about them."""

from functools import partial
from typing import Literal, get_args

from fastapi import APIRouter, Response

from metrology.core.errors import InputError
from metrology.core.ids import Pattern
from metrology.services.calibration import calibrating, deciding, figures, reading
from metrology.services.calibration.deciding import DecisionResult
from metrology.services.calibration.jobs.queue import list_jobs
from metrology.services.calibration.overdue import Overdue, overdue
from metrology.services.calibration.reading import CalibrationView
from metrology.services.overview.departures import departures
from metrology.services.views import Page
from metrology_api.pages.screens import ROWS, Reading, Screen, Skip, Submitted
from metrology_api.pages.wording import link
from metrology_api.v1.parameters import Number

router = APIRouter()

Action = Literal["approve", "confirm", "reject", "withdraw"]

_RECENT_JOBS = 5
_LONGEST_NUMBER = 9


@router.get("/proposals")
def queue_page(screen: Reading, offset: Skip = 0) -> Response:
    page = reading.list_calibrations(
        screen.database, statuses=["proposed"], audience=screen.audience, offset=offset, limit=ROWS
    )
    jobs = list_jobs(screen.database, 0, _RECENT_JOBS).items if screen.can_edit else []
    jobs, changes = [j for j in jobs if j.state != "done"], departures(screen.database, page.items)
    return screen.render("proposals", page=page, jobs=jobs, changes=changes)


@router.post("/proposals")
def decide_batch(screen: Submitted, offset: Skip = 0) -> Response:
    with screen.form.attempt():
        ticked = screen.form.texts("number")
        if not ticked or not all(n.isdecimal() and len(n) <= _LONGEST_NUMBER for n in ticked):
            raise InputError("tick the proposals to decide on")
        result = _decide(screen, list(map(int, ticked)))
        return screen.done("/proposals", _outcome(result), result.findings)
    return queue_page(screen, offset)


@router.get("/calibrations")
def list_page(screen: Reading, channel: str = "", offset: Skip = 0) -> Response:
    """Newest first, so the stretch is counted from the end of the service's order."""
    pattern = Pattern.parse(channel.strip() or "*")
    listed = partial(reading.list_calibrations, screen.database, pattern, audience=screen.audience)
    total = listed(limit=0).total
    stop = max(total - offset, 0)
    found = listed(offset=max(stop - ROWS, 0), limit=min(stop, ROWS))
    page = Page[CalibrationView](items=found.items[::-1], total=total, offset=offset)
    return screen.render("calibrations", page=page)


@router.get("/overdue")
def overdue_page(screen: Reading, offset: Skip = 0) -> Response:
    result = overdue(screen.database, audience=screen.audience)
    page = Page[Overdue].of(result.channels, offset, ROWS)
    return screen.render(
        "overdue", page=page, checked=result.checked, not_required=len(result.not_required)
    )


@router.get("/calibrations/{number}")
def calibration_page(screen: Reading, number: Number) -> Response:
    stored = reading.load_calibration(screen.database, number, audience=screen.audience)
    fitted = calibrating.stored_fit(stored)
    plots, changes = figures.plots_of(fitted), departures(screen.database, [stored.view])[number]
    return screen.render(
        "calibration", item=stored.view, fit=fitted.view, plots=plots, changes=changes
    )


@router.post("/calibrations/{number}")
def decide_one(screen: Submitted, number: Number) -> Response:
    with screen.form.attempt():
        result = _decide(screen, [number])
        return screen.done(link("calibrations", number), _outcome(result), result.findings)
    return calibration_page(screen, number)


def _decide(screen: Screen, numbers: list[int]) -> DecisionResult:
    form, database = screen.form, screen.database
    form.text("action", required=True)
    action, valid_from = form.choice("action", get_args(Action)), form.time("valid_from")
    form.check()
    if action == "reject":
        return deciding.reject(database, numbers, screen.signature)
    if action == "withdraw":
        return deciding.withdraw(database, numbers, screen.signature)
    settings, confirm = screen.request.app.state.settings, action == "confirm"
    return deciding.approve(
        database,
        numbers,
        screen.signature,
        settings,
        confirm,
        form.flag("override"),
        valid_from,
        form.flag("azimuth"),
    )


def _outcome(result: DecisionResult) -> str:
    return " ".join(f"Calibration {item.id} is {item.status}." for item in result.calibrations)
