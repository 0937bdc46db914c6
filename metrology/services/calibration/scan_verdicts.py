"""Storing what a scan found, and sorting it: in tolerance, drifted or distorted."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Literal

from metrology.calibration.departure import departures_from
from metrology.core.findings import Finding, Quality
from metrology.core.quantity import Quantity
from metrology.services.calibration.calibrating import as_proposal
from metrology.services.calibration.options import FitOptions
from metrology.services.calibration.proposing import propose
from metrology.services.calibration.reading import Status
from metrology.services.calibration.scan_tasks import FoundSignal
from metrology.services.calibration.tolerance import ScanTolerances, objections
from metrology.services.database import Database, Signature
from metrology.services.views import View
from metrology.store import calibrations, channels

Verdict = Literal["in_tolerance", "drifted", "distorted"]

_UNSTORED: dict[str, object] = {"id": None, "is_new": False, "status": None}
_PLAIN = FitOptions.of({})


class ScannedCalibration(View):
    """`id` is None for a signal that could not be fitted, or a scan that stores nothing."""

    id: int | None
    is_new: bool
    status: Status | None
    channel: str
    time: datetime
    kind: str
    verdict: Verdict
    quality: Quality
    parameters: dict[str, Quantity]
    #: Against the response that was stored when the fit was made.
    change_percent: dict[str, float]
    reason: str


def stored_and_judged(
    database: Database,
    found: list[FoundSignal],
    before: list[int],
    options: FitOptions,
    signature: Signature | None,
    tolerances: ScanTolerances,
) -> list[ScannedCalibration]:
    fresh = [(item, item.fit) for item in found if item.fit]
    listed = [_unfitted(item) for item in found if item.refusal]
    is_new = dict.fromkeys(before, False)
    if signature is None:
        for item, fit in fresh:
            judged = _judged(
                fit.quality, fit.findings, fit.parameters, fit.details.stored, tolerances
            )
            place = {"channel": str(item.channel), "time": item.time, "kind": item.kind}
            listed.append(ScannedCalibration.model_validate(_UNSTORED | place | judged))
    elif fresh:
        proposals = [
            as_proposal(
                i.kind, i.channel, fit, i.files, options if i.kind == "rtss" else _PLAIN, []
            )
            for i, fit in fresh
        ]
        is_new |= {done.id: done.is_new for done in propose(database, proposals, signature)}
    with database.read() as connection:
        rows = calibrations.find(connection, details=True, id=is_new)
    for row in rows:
        parameters = {n: Quantity(**q) for n, q in row.parameters.items() if q["value"] is not None}
        findings = [Finding(**{**finding, "evidence": {}}) for finding in row.findings]
        judged = _judged(
            row.quality, findings, parameters, row.details.get("stored", {}), tolerances
        )
        place = {name: getattr(row, name) for name in ("id", "status", "time", "kind")}
        place |= {"is_new": is_new[row.id], "channel": str(channels.id_of(row))}
        listed.append(ScannedCalibration.model_validate(place | judged))
    return listed


def _unfitted(item: FoundSignal) -> ScannedCalibration:
    place = {"channel": str(item.channel), "time": item.time, "kind": item.kind}
    judged = {"verdict": "distorted", "quality": "bad", "parameters": {}, "change_percent": {}}
    return ScannedCalibration.model_validate(_UNSTORED | place | judged | {"reason": item.refusal})


def _judged(
    quality: Quality,
    findings: Sequence[Finding],
    parameters: Mapping[str, Quantity],
    stored: Mapping[str, float],
    tolerances: ScanTolerances,
) -> dict[str, object]:
    shown = {name: parameters[name] for name in vars(tolerances) if name in parameters}
    change = {name: item.percent for name, item in departures_from(stored, shown).items()}
    reasons = objections(findings, parameters, stored, tolerances)
    return {
        "verdict": "distorted" if quality != "good" else "drifted" if reasons else "in_tolerance",
        "quality": quality,
        "parameters": shown,
        "change_percent": change,
        "reason": "; ".join(reasons),
    }
