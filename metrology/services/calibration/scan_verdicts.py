"""Storing what a scan found, and sorting it: in tolerance, drifted or distorted."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Literal

from metrology.calibration.departure import departures_from
from metrology.calibration.result import Details
from metrology.core.findings import Finding, Quality
from metrology.core.quantity import Quantity
from metrology.services.calibration.calibrating import as_proposal
from metrology.services.calibration.options import FitOptions
from metrology.services.calibration.proposing import propose
from metrology.services.calibration.reading import Status
from metrology.services.calibration.scan_tasks import FoundSignal
from metrology.services.calibration.stored_details import details_of
from metrology.services.calibration.tolerance import conformity, objections
from metrology.services.database import Database, Signature
from metrology.services.views import View
from metrology.store import calibrations, channels

Verdict = Literal["in_tolerance", "drifted", "distorted", "not_compared"]

_UNSTORED: dict[str, object] = {"id": None, "is_new": False, "status": None}
_SHOWN = ("period_s", "damping", "gain_ratio")
_OF_RTSS = {"reference_voltage_v": None, "supply_voltage_v": None}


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
    #: What was compared with the served response, and over which band.
    compared: str = ""


def stored_and_judged(
    database: Database,
    found: list[FoundSignal],
    before: list[int],
    options: FitOptions,
    signature: Signature | None,
) -> list[ScannedCalibration]:
    fresh = [(item, item.fit) for item in found if item.fit]
    listed = [_unfitted(item) for item in found if item.refusal]
    is_new = dict.fromkeys(before, False)
    if signature is None:
        for item, fit in fresh:
            judged = _judged(fit.quality, fit.findings, fit.parameters, fit.details, options)
            place = {"channel": str(item.channel), "time": item.time, "kind": item.kind}
            listed.append(ScannedCalibration.model_validate(_UNSTORED | place | judged))
    elif fresh:
        proposals = [
            as_proposal(
                i.kind,
                i.channel,
                fit,
                i.files,
                options if i.kind == "rtss" else options.model_copy(update=_OF_RTSS),
                [],
            )
            for i, fit in fresh
        ]
        is_new |= {done.id: done.is_new for done in propose(database, proposals, signature)}
    with database.read() as connection:
        rows = calibrations.find(connection, details=True, id=is_new)
    for row in rows:
        parameters = {n: Quantity(**q) for n, q in row.parameters.items() if q["value"] is not None}
        findings = [Finding(**{**finding, "evidence": {}}) for finding in row.findings]
        judged = _judged(row.quality, findings, parameters, details_of(row.details), options)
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
    details: Details,
    options: FitOptions,
) -> dict[str, object]:
    """A sound signal has drifted if its curve is out of tolerance or the fit asks for attention."""
    shown = {name: parameters[name] for name in _SHOWN if name in parameters}
    judged = conformity(parameters, findings, details, options)
    reasons = objections(findings, judged)
    verdict: Verdict = "drifted" if reasons else "in_tolerance"
    if quality != "good":
        verdict, reasons = "distorted", [f.message for f in findings if f.severity != "info"]
    elif judged.result == "not_compared" and reasons == [judged.statement]:
        verdict = "not_compared"
    return {
        "verdict": verdict,
        "quality": quality,
        "parameters": shown,
        "change_percent": {n: d.percent for n, d in departures_from(details.stored, shown).items()},
        "reason": "; ".join(reasons),
        "compared": judged.statement,
    }
