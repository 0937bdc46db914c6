"""Approving, rejecting and withdrawing. A batch is one change: all of it, or none."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

from metrology.core.errors import AccessError, ConflictError, InputError
from metrology.core.findings import Finding
from metrology.services.access.audience import INSIDER
from metrology.services.calibration.reading import (
    STANDING,
    CalibrationView,
    Status,
    find_one,
    views_of,
)
from metrology.services.database import Database, Signature
from metrology.services.registry.consequences import result_of
from metrology.services.registry.deriving import Refreshed, refresh
from metrology.services.settings import Settings
from metrology.services.views import ChangeResult
from metrology.store import calibrations, channels
from metrology.store.changes import Change


class DecisionResult(ChangeResult):
    calibrations: list[CalibrationView]


def approve(
    database: Database,
    numbers: Sequence[int],
    signature: Signature,
    settings: Settings,
    confirm: bool = False,
    override: bool = False,
    valid_from: datetime | None = None,
) -> DecisionResult:
    """Serve the calibrations from their records' times, or from `valid_from`.

    With `confirm`, and for a calibration that measured nothing servable, only record that the
    channel is in tolerance. `override` accepts a bad fit.
    """
    with signature.change(
        database, "confirm" if confirm else "approve", _subject(numbers)
    ) as change:
        found = _find(change, numbers, ("proposed",), "approved")
        measured = calibrations.load_measured(change.connection, numbers)
        served = [row for row in found if not confirm and row.id in measured]
        for row in found:
            _require_approvable(row, signature, settings, override)
            if row in served:
                calibrations.decide(change, row, "approved", valid_from or row.time)
            else:
                calibrations.decide(change, row, "confirmed", None)
        refreshed = refresh(change, map(channels.id_of, served))
        in_force = {name for item in refreshed.after for name in item.applied}
        for row in served:
            if f"calibration {row.id}" not in in_force:
                raise ConflictError(
                    f"calibration {row.id} would hold nowhere: {channels.id_of(row)} no longer has "
                    "the instrument that it measured at that time",
                    "fit the record again",
                )
        return _result(change, refreshed, numbers)


def reject(database: Database, numbers: Sequence[int], signature: Signature) -> DecisionResult:
    with signature.change(database, "reject", _subject(numbers)) as change:
        for row in _find(change, numbers, ("proposed",), "rejected"):
            calibrations.decide(change, row, "rejected", None)
        return _result(change, refresh(change, []), numbers)


def withdraw(database: Database, numbers: Sequence[int], signature: Signature) -> DecisionResult:
    """Serve what would have been served had the calibrations never been approved."""
    with signature.change(database, "withdraw", _subject(numbers)) as change:
        found = _find(change, numbers, STANDING, "withdrawn")
        for row in found:
            calibrations.decide(change, row, "withdrawn", None)
        refreshed = refresh(change, map(channels.id_of, found))
        return _result(change, refreshed, numbers, _still_served(change, refreshed, found))


def _still_served(change: Change, refreshed: Refreshed, found: Sequence[Any]) -> Iterator[Finding]:
    """An export that was edited and imported again has made the measured poles declared ones."""
    measured = calibrations.load_measured(change.connection, (row.id for row in found))
    for row in (row for row in found if row.status == "approved"):
        poles = [m.roots.poles for m, _ in measured.get(row.id, []) if m.roots and m.roots.poles]
        for epoch, _ in refreshed.after:
            here = epoch.id == channels.id_of(row) and epoch.span.contains(row.valid_from)
            if (
                here
                and poles
                and epoch.response
                and set(poles[0]) <= set(epoch.response.poles_rad_s)
            ):
                message = f"the poles of calibration {row.id} are still served, from another source"
                remedy = "look in `metrology log` for the import or calibration that repeats them"
                yield Finding("still_in_force", "warning", epoch.label, message, remedy)


def _subject(numbers: Sequence[int]) -> str:
    if not numbers:
        raise InputError("no calibration is named", "give at least one number")
    return "calibration " + ", ".join(map(str, dict.fromkeys(numbers)))


def _find(
    change: Change, numbers: Sequence[int], allowed: tuple[Status, ...], goal: Status
) -> list[Any]:
    found = [
        find_one(change.connection, number, audience=INSIDER) for number in dict.fromkeys(numbers)
    ]
    for row in found:
        if row.status not in allowed:
            raise ConflictError(
                f"calibration {row.id} is {row.status}",
                f"only one that is {' or '.join(allowed)} can be {goal}",
            )
    return found


def _require_approvable(row: Any, signature: Signature, settings: Settings, override: bool) -> None:
    if settings.second_approver and row.proposed_by.casefold() == signature.author.casefold():
        raise AccessError(
            f"calibration {row.id} was proposed by {row.proposed_by}",
            "someone else must approve it",
        )
    if row.quality == "bad" and not override:
        errors = [item["message"] for item in row.findings if item["severity"] == "error"]
        raise ConflictError(
            f"calibration {row.id} is bad ({(errors or ['see its findings'])[0]})",
            "reject it, or approve it with --override",
        )


def _result(
    change: Change, refreshed: Refreshed, numbers: Sequence[int], findings: Iterable[Finding] = ()
) -> DecisionResult:
    decided = views_of(change.connection, calibrations.find(change.connection, id=numbers))
    return DecisionResult(**dict(result_of(change, refreshed, findings)), calibrations=decided)
