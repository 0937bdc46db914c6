"""Approving, rejecting and withdrawing. A batch is one change: all of it, or none."""

import cmath
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime

from metrology.core.errors import AccessError, ConflictError, InputError
from metrology.core.findings import Finding
from metrology.inventory.applied import Applied
from metrology.inventory.differences import differences
from metrology.services.calibration.azimuths import azimuths_kept, record_azimuths
from metrology.services.calibration.reading import (
    AUDIT_KIND,
    STANDING,
    CalibrationView,
    Status,
    stored_calibration,
    unknown_calibration,
    views_of,
)
from metrology.services.calibration.tolerance import out_of_tolerance
from metrology.services.database import Database, Signature
from metrology.services.registry.consequences import result_of
from metrology.services.registry.deriving import Refreshed, refresh
from metrology.services.registry.lookup import stored_at
from metrology.services.settings import Settings
from metrology.services.views import ChangeResult
from metrology.store import calibrations, channels
from metrology.store.calibrations import CalibrationRow
from metrology.store.changes import Change

#: A fit's verdict still holds while the served response is within this of the one it started from.
_SAME_RESPONSE_PERCENT = 1.0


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
    azimuth: bool = False,
) -> DecisionResult:
    """Serve the calibrations from their records' times, or from `valid_from`.

    With `confirm`, and for a calibration that measured nothing servable, only record that the
    channel was checked. `override` accepts a bad fit and, with a reason, a confirmation of a
    channel that is out of tolerance. `azimuth` also serves the azimuths that were measured.
    """
    with signature.change(
        database, "confirm" if confirm else "approve", _subject(numbers)
    ) as change:
        found = _find(change, numbers, ("proposed",), "approved")
        measured = calibrations.load_values(change.connection, numbers)
        served = [row for row in found if not confirm and row.id in measured]
        # An audit's azimuth is all that it proposes, so approving it needs no `azimuth`.
        audited = [r for r in found if not confirm and r.kind == AUDIT_KIND and r not in served]
        approved = served + audited
        confirmed = [row for row in found if row not in approved]
        for row in found:
            _require_approvable(row, signature, settings, override)
        may_differ = not confirm or (override and bool(signature.reason.strip()))
        findings = [item for row in confirmed for item in _confirming(change, row, may_differ)]
        calibrations.decide(change, [(row, "confirmed", None) for row in confirmed])
        calibrations.decide(change, [(row, "approved", valid_from or row.time) for row in approved])
        since = min((min(row.time, valid_from or row.time) for row in served), default=None)
        touched = set(map(channels.id_of, served))
        if azimuth or audited:
            turned, notes = record_azimuths(change, found if azimuth else audited, valid_from)
            touched, findings, since = touched | turned, findings + notes, None
        refreshed = refresh(change, touched, since=since)
        findings += _not_served(refreshed, served, valid_from)
        return _result(change, refreshed, numbers, findings)


def reject(database: Database, numbers: Sequence[int], signature: Signature) -> DecisionResult:
    with signature.change(database, "reject", _subject(numbers)) as change:
        found = _find(change, numbers, ("proposed",), "rejected")
        calibrations.decide(change, [(row, "rejected", None) for row in found])
        return _result(change, refresh(change, []), numbers)


def withdraw(database: Database, numbers: Sequence[int], signature: Signature) -> DecisionResult:
    """Serve what would have been served had the calibrations never been approved."""
    with signature.change(database, "withdraw", _subject(numbers)) as change:
        found = _find(change, numbers, STANDING, "withdrawn")
        calibrations.decide(change, [(row, "withdrawn", None) for row in found])
        served = [row for row in found if row.status == "approved"]
        since = min((min(row.time, row.valid_from or row.time) for row in served), default=None)
        refreshed = refresh(change, map(channels.id_of, served), since=since)
        findings = [*_still_served(change, refreshed, served), *azimuths_kept(change, found)]
        return _result(change, refreshed, numbers, findings)


def _confirming(change: Change, row: CalibrationRow, may_differ: bool) -> Iterator[Finding]:
    """A confirmation leaves the served response in force, so the channel must agree with that."""
    stored = stored_calibration(change.connection, row)
    objection, remedy = out_of_tolerance(stored), "approve it without --confirm"
    now = stored_at(change.connection, channels.id_of(row), row.time).epoch
    for item in differences([replace(now, response=stored.as_found)], [now]):
        if item.size is None or item.size.largest_change_percent > _SAME_RESPONSE_PERCENT:
            objection = "the served response has changed since the fit"
            remedy = f"run `metrology calibrate refit {row.id}`"
    if objection is None:
        return
    message = (
        f"calibration {row.id} does not show the channel in tolerance: {objection.rstrip('.')}"
    )
    if not may_differ:
        raise ConflictError(message, f"{remedy}, or give --override with a --reason")
    yield Finding("confirmed_anyway", "warning", str(channels.id_of(row)), message)


def _not_served(
    refreshed: Refreshed, approved: Sequence[CalibrationRow], valid_from: datetime | None
) -> Iterator[Finding]:
    in_force = {fact for item in refreshed.after for fact in item.applied}
    for row in (row for row in approved if Applied("calibration", row.id) not in in_force):
        channel = channels.id_of(row)
        there = refreshed.at(channel, valid_from or row.time)
        others = (
            [str(item) for item in there.applied if item.kind == "calibration"] if there else []
        )
        if not others:
            raise ConflictError(
                f"calibration {row.id} would hold nowhere: at that time {channel} does not have "
                "what it measured",
                "fit the record again",
            )
        message = f"calibration {row.id} is approved but not served; {others[-1]} holds instead"
        yield Finding("not_served", "warning", str(channel), message)


def _still_served(
    change: Change, refreshed: Refreshed, withdrawn: Sequence[CalibrationRow]
) -> Iterator[Finding]:
    """An export that was edited and imported again has made the measured poles declared ones."""
    for row in withdrawn:
        there = refreshed.at(channels.id_of(row), row.valid_from or row.time)
        served = there.epoch.response.poles_rad_s if there and there.epoch.response else ()
        made = calibrations.load_measurements(change.connection, row.id)
        poles = next((item.roots.poles for item in made if item.roots), ())
        if poles and all(any(cmath.isclose(pole, other) for other in served) for pole in poles):
            message = f"the poles of calibration {row.id} are still served, from another source"
            remedy = "look in `metrology log` for the import or calibration that repeats them"
            yield Finding("still_in_force", "warning", str(channels.id_of(row)), message, remedy)


def _subject(numbers: Sequence[int]) -> str:
    if not numbers:
        raise InputError("no calibration is named", "give at least one number")
    return "calibration " + ", ".join(map(str, dict.fromkeys(numbers)))


def _find(
    change: Change, numbers: Sequence[int], allowed: tuple[Status, ...], goal: Status
) -> list[CalibrationRow]:
    found = {row.id: row for row in calibrations.find(change.connection, details=True, id=numbers)}
    for number in numbers:
        if (row := found.get(number)) is None:
            raise unknown_calibration(number)
        if row.status not in allowed:
            raise ConflictError(
                f"calibration {row.id} is {row.status}",
                f"only one that is {' or '.join(allowed)} can be {goal}",
            )
    return list(found.values())


def _require_approvable(
    row: CalibrationRow, signature: Signature, settings: Settings, override: bool
) -> None:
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
    intended = {Applied("calibration", number) for number in numbers}
    result = result_of(change, refreshed, findings, intended)
    return DecisionResult(**dict(result), calibrations=decided)
