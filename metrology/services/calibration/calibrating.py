"""Fitting a calibration record, storing it as a proposal, and fitting a stored one again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from metrology.calibration.record import Record
from metrology.calibration.result import (
    Details,
    Deviation,
    Fit,
    JoinedRecord,
    ResponseBand,
    SensorMatrix,
)
from metrology.calibration.verdict import Conformity
from metrology.core.blob import Blob
from metrology.core.errors import ConflictError, InputError
from metrology.core.findings import Finding, Quality
from metrology.core.ids import ChannelId
from metrology.core.quantity import Quantity
from metrology.formats.waveforms.table_records import ColumnId
from metrology.services.access.audience import INSIDER, Audience
from metrology.services.calibration.fit_inputs import FitInputs
from metrology.services.calibration.kinds import METHODS
from metrology.services.calibration.options import (
    CalibrationKind,
    FitOptions,
    RecordRole,
    numbered_role,
)
from metrology.services.calibration.proposing import Proposal, propose
from metrology.services.calibration.reading import (
    StoredCalibration,
    load_calibration,
    load_records,
)
from metrology.services.calibration.stored_details import details_as_json, details_of
from metrology.services.calibration.tolerance import conformity
from metrology.services.database import Database, Signature
from metrology.services.views import Roots, View


class ReferenceView(View):
    channel: str
    model: str | None
    serial: str | None
    certificate: str | None


class FitView(View):
    """Uncertainties are standard ones (k = 1)."""

    #: None if the fit was not stored.
    id: int | None
    #: False where the same fit of the same record was already stored, under `id`.
    is_new: bool
    kind: str
    channel: str | None
    #: When the signal began; None for a table that does not say.
    time: datetime | None
    quality: Quality
    method: str
    parameters: dict[str, Quantity]
    #: The parameters' values in the response that the fit started from.
    as_found: dict[str, float]
    #: For each parameter, the uncertainty that each source contributes.
    budget: dict[str, dict[str, float]]
    #: Period and damping of each pulse that was used.
    pulses: list[dict[str, float]]
    #: The analogue roots of the response to velocity, as measured.
    poles_rad_s: Roots
    zeros_rad_s: Roots
    band: ResponseBand | None
    #: The measured response less the stored one, band by band, and the verdict on that.
    deviation: Deviation | None
    conformity: Conformity
    #: The signals of a visit or a sweep, or the rows of a table.
    joined: list[JoinedRecord]
    reference: ReferenceView | None
    #: With three components on each side; the other two are stored as `other_ids`.
    matrix: SensorMatrix | None
    other_ids: list[int]
    #: Whether approval would change the response, or only confirm it.
    changes_response: bool
    findings: list[Finding]


@dataclass(frozen=True)
class Calibrated:
    """A result, and the curves that `figures.draw` makes its plots from."""

    view: FitView
    details: Details


def calibrate(
    database: Database,
    kind: CalibrationKind,
    files: Mapping[RecordRole, Blob],
    options: FitOptions,
    signature: Signature | None,
    progress: Callable[[str], None] = lambda step: None,
) -> Calibrated:
    """Fit the files and store a proposal; with no `signature`, only fit them."""
    method = METHODS[kind]
    _require_roles(kind, files)
    if signature and "metadata" in files and kind != "reference":
        raise InputError(
            f"a stored calibration starts from the stored response, not from "
            f"{files['metadata'].name}",
            "import that file, or give --no-store",
        )
    inputs = FitInputs(database, files, options.checked(), storing=signature is not None)
    progress("Fitting the record")
    try:
        with np.errstate(all="ignore"):
            record, fit = method.fit(inputs)
    except (ArithmeticError, np.linalg.LinAlgError):
        raise InputError(
            f"no {kind} model can be fitted to {files['output'].name}",
            "check that it is the record of that kind of calibration",
        ) from None
    proposal = as_proposal(kind, record.id, fit, files, options, inputs.findings, inputs.noted)
    others = [
        as_proposal(
            kind,
            r.id,
            own,
            files,
            options.model_copy(update={"channel": str(r.id)}),
            inputs.findings,
            inputs.noted,
        )
        for r, own in inputs.others
    ]
    stored, other_ids = None, []
    if signature is not None:
        if kind != "reference":
            _require_one_instrument(inputs, record, fit.time)
        progress("Storing the proposal")
        stored, *more = propose(database, [proposal, *others], signature)
        other_ids = [other.id for other in more]
    view = _view(
        proposal,
        fit.details,
        id=stored.id if stored else None,
        other_ids=other_ids,
        is_new=bool(stored and stored.is_new),
        channel=None if isinstance(record.id, ColumnId) else str(record.id),
        time=None if inputs.reader.undated else fit.time,
    )
    # Whoever approves all three components must see what was found in each.
    of_others = [finding for _, own in inputs.others for finding in own.findings]
    return Calibrated(
        view.model_copy(update={"findings": [*view.findings, *of_others]}), fit.details
    )


def _require_one_instrument(inputs: FitInputs, record: Record, time: datetime) -> None:
    """The fit started from the middle of the record, and is stored for the signal's own time."""
    epochs = [inputs.own_epoch(record, at) for at in (None, time, inputs.last_time)]
    if len({(epoch.sensor, epoch.logger) for epoch in epochs if epoch}) > 1:
        raise ConflictError(
            f"the instruments of {record.id} change within {record.span}",
            "give a start and an end on one side of the change",
        )


def _require_roles(kind: CalibrationKind, files: Mapping[RecordRole, Blob]) -> None:
    method = METHODS[kind]
    numbers = range(1, method.most_files + 1)
    allowed = {numbered_role(role, n) for role in ("output", *method.roles) for n in numbers}
    if unwanted := set(files) - allowed - {"metadata"}:
        raise InputError(f"a {kind} calibration takes no {min(unwanted)} file", "leave it out")
    needed: tuple[RecordRole, ...] = ("output", "reference") if kind == "reference" else ("output",)
    if lacking := [role for role in needed if role not in files]:
        raise InputError(f"a {kind} calibration needs the {lacking[0]} record", "give its file")


def as_proposal(
    kind: CalibrationKind,
    channel: ChannelId,
    fit: Fit,
    files: Mapping[RecordRole, Blob],
    options: FitOptions,
    remarks: list[Finding],
    reference: Mapping[str, Any] | None = None,
) -> Proposal:
    details = details_as_json(fit.details)
    return Proposal(
        channel,
        fit.time,
        kind,
        METHODS[kind].description,
        fit.quality,
        fit.parameters,
        fit.measurements,
        {str(role): blob for role, blob in files.items()},
        (*fit.findings, *remarks),
        options.stored(),
        {"names": list(fit.parameters), "matrix": fit.covariance},
        details | ({"reference": reference} if reference else {}),
    )


def _view(proposal: Proposal, details: Details, **identity: Any) -> FitView:
    return FitView(
        **identity,
        kind=proposal.kind,
        quality=proposal.quality,
        method=proposal.method,
        parameters=dict(proposal.parameters),
        as_found=details.stored,
        budget=details.budget,
        pulses=list(details.repeats),
        poles_rad_s=list(details.poles_rad_s),
        zeros_rad_s=list(details.zeros_rad_s),
        band=details.band,
        deviation=details.deviation,
        conformity=conformity(
            proposal.parameters, proposal.findings, details, FitOptions.of_stored(proposal.settings)
        ),
        joined=list(details.records),
        matrix=details.matrix,
        reference=proposal.details.get("reference"),
        changes_response=bool(proposal.measurements),
        findings=list(proposal.findings),
    )


def load_fit(database: Database, number: int, *, audience: Audience) -> Calibrated:
    """A stored calibration with its budget and curves, as they were when it was fitted."""
    return stored_fit(load_calibration(database, number, audience=audience))


def stored_fit(stored: StoredCalibration) -> Calibrated:
    view, details = stored.view, details_of(stored.details)
    proposal = Proposal(
        ChannelId.parse(view.channel),
        view.time,
        view.kind,
        view.method,
        view.quality,
        view.parameters,
        stored.measurements,
        {},
        view.findings,
        stored.settings,
        details=stored.details,
    )
    identity = {
        "id": view.id,
        "is_new": False,
        "channel": view.channel,
        "time": view.time,
        "other_ids": [],
    }
    return Calibrated(_view(proposal, details, **identity), details)


def refit(
    database: Database,
    number: int,
    signature: Signature | None,
    changes: Mapping[str, Any] | None = None,
) -> Calibrated:
    """Fit a stored calibration's own records again, with its settings but for `changes`.

    It starts from the response that is served for its time now. The old calibration stays as it
    is; if nothing has changed, the result is that calibration and no new one.
    """
    stored = load_calibration(database, number, audience=INSIDER)
    if stored.view.kind not in METHODS:
        raise InputError(
            f"calibration {number} is of the kind {stored.view.kind!r}, which has no fit"
        )
    given = {name: value for name, value in (changes or {}).items() if value is not None}
    files = load_records(database, number, audience=INSIDER)
    return calibrate(
        database, stored.view.kind, files, FitOptions.of(stored.settings | given), signature
    )
