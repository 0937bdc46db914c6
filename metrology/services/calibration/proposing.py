"""Storing a fit as a proposal. Nothing that is served changes."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from pydantic_core import to_jsonable_python

from metrology.core.blob import Blob
from metrology.core.errors import ConflictError
from metrology.core.findings import Finding, Quality
from metrology.core.ids import ChannelId
from metrology.core.quantity import Quantity
from metrology.core.time import format_time
from metrology.core.version import __version__
from metrology.formats.metadata.stationxml.render import rendered_response
from metrology.inventory.equipping import Piece, piece_at
from metrology.inventory.events import Measured, units_measured
from metrology.response.measurement import Measurement, apply_measurements
from metrology.response.model import Response
from metrology.response.stage import Stage
from metrology.services.calibration.reading import STANDING
from metrology.services.database import Database, Signature
from metrology.services.registry.deriving import load_pieces
from metrology.services.registry.lookup import stored_at
from metrology.store import calibrations, channels, instruments, responses
from metrology.store.changes import Change


@dataclass(frozen=True)
class Proposal:
    """A fit, with all that is needed to repeat it.

    time: when the record was made; the calibration holds from then.
    method: one sentence that names the model and the estimator.
    measurements: what approval would change. With none, it can only confirm.
    records: the raw files by role, such as "output" and "input".
    settings, covariance, details: anything that JSON can hold.
    """

    channel: ChannelId
    time: datetime
    kind: str
    method: str
    quality: Quality
    parameters: Mapping[str, Quantity]
    measurements: Sequence[Measurement]
    records: Mapping[str, Blob]
    findings: Sequence[Finding] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    covariance: Mapping[str, Any] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Proposed:
    """`is_new` is false where the same fit of the same record was already stored."""

    id: int
    is_new: bool


def propose(
    database: Database, proposals: Sequence[Proposal], signature: Signature
) -> list[Proposed]:
    """Store all of them in one change, or none."""
    with signature.change(database, "propose", "") as change:
        stored = [_propose(change, proposal) for proposal in proposals]
        change.subject = "calibration " + ", ".join(str(item.id) for item in stored if item.is_new)
        return stored


def _propose(change: Change, proposal: Proposal) -> Proposed:
    connection, channel = change.connection, proposal.channel
    found = stored_at(connection, channel, proposal.time)
    piece = piece_at(load_pieces(connection, [channel])[channel], proposal.time)
    assert piece is not None
    fingerprint = _fingerprint(proposal, piece)
    if same := calibrations.find(
        connection, fingerprint=[fingerprint], status=["proposed", *STANDING]
    ):
        return Proposed(same[0].id, is_new=False)

    as_found = found.epoch.response
    as_left = as_found
    if proposal.measurements:
        as_left = rendered_response(apply_measurements(as_found, proposal.measurements))
    identity = piece.epoch.sensor.identity if piece.epoch.sensor else None
    values = {
        "channel_id": channels.numbers(connection, [channel])[channel],
        "instrument_id": instruments.find_ids(connection, [identity or ""]).get(
            ("sensor", identity or "")
        ),
        "sensor_mark": piece.marks.sensor,
        "logger_mark": piece.marks.logger,
        "software": __version__,
        "fingerprint": fingerprint,
        "as_found_id": found.response_id,
        "as_left_id": responses.save_responses(connection, [as_left])[0],
        **{name: getattr(proposal, name) for name in ("kind", "time", "quality", "method")},
        **{
            name: _jsonable(getattr(proposal, name))
            for name in ("parameters", "findings", "settings", "covariance", "details")
        },
    }
    measured = [_measured(proposal, item, as_found, as_left) for item in proposal.measurements]
    return Proposed(calibrations.add_calibration(change, values, measured, proposal.records), True)


def _measured(
    proposal: Proposal, item: Measurement, as_found: Response | None, as_left: Response | None
) -> tuple[Measured, Stage | None]:
    if (units := units_measured(as_found, item)) is None:
        raise ConflictError(
            f"the response of {proposal.channel} at {format_time(proposal.time)} changed during "
            "the fit",
            "run it again",
        )
    index = item.stage_index(as_left) if as_left and item.roots else None
    return Measured(item, units), as_left.stages[index] if as_left and index is not None else None


def _jsonable(value: Any) -> Any:
    """JSON has no NaN or infinity, and PostgreSQL holds it to that; they become null."""
    text = json.dumps(to_jsonable_python(value, fallback=lambda array: array.tolist()))
    return json.loads(text, parse_constant=lambda _: None)


def _fingerprint(proposal: Proposal, piece: Piece) -> str:
    """What was fitted and how, and on which instruments with which nominal response."""
    nominal = piece.epoch.response
    parts = [
        proposal.channel,
        proposal.kind,
        piece.marks,
        responses.response_digest(rendered_response(nominal)) if nominal else None,
        __version__,
        proposal.settings,
        {role: blob.sha256 for role, blob in proposal.records.items()},
        format_time(proposal.time.replace(microsecond=0)),
        {n: f"{q.value:.3g}" for n, q in proposal.parameters.items() if q.origin == "held"},
    ]
    return hashlib.sha256(json.dumps(_jsonable(parts), sort_keys=True).encode()).hexdigest()
