"""Storing a fit as a proposal. Nothing that is served changes."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import Connection

from metrology.core.blob import Blob
from metrology.core.errors import ConflictError
from metrology.core.findings import Finding, Quality
from metrology.core.ids import ChannelId
from metrology.core.quantity import Quantity
from metrology.core.time import Span, format_time
from metrology.core.version import __version__
from metrology.equipment.chain import SignalChain
from metrology.equipment.composing import Composer, Served
from metrology.equipment.timeline import Deployment
from metrology.formats.metadata.stationxml.render import rendered_response
from metrology.response.calibrated import MeasuredValue, measured_values, units_of
from metrology.response.measurement import Measurement, apply_measurements
from metrology.response.model import ROLES, Response
from metrology.services.calibration.reading import STANDING
from metrology.services.database import Database, Signature
from metrology.services.registry.lookup import stored_at
from metrology.services.registry.stored_facts import StoredFacts
from metrology.store import calibrations, channels, instruments, responses
from metrology.store.calibrations import CalibrationRow, FittedStage
from metrology.store.changes import Change

_FINGERPRINT = "2:"
#: Two fits of one record may place its start this far apart.
_SAME_START = timedelta(seconds=1)
#: Two fits gave the same numbers if they agree to this share.
_SAME_NUMBER = 1e-4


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
        composer = Composer(StoredFacts(change.connection))
        stored = [_propose(change, composer, proposal) for proposal in proposals]
        change.subject = "calibration " + ", ".join(str(item.id) for item in stored if item.is_new)
        return stored


def _propose(change: Change, composer: Composer, proposal: Proposal) -> Proposed:
    connection, channel, time = change.connection, proposal.channel, proposal.time
    found = stored_at(connection, channel, time)
    as_found = as_left = found.epoch.response
    if proposal.measurements:
        as_left = rendered_response(apply_measurements(as_found, proposal.measurements))
    served = composer.at(channel, time)
    if served is None or served.chain is None:
        raise ConflictError(
            f"{channel} has no instruments at {format_time(time)}", "run `metrology rederive`"
        )
    fitted = [_fitted(proposal, item, as_found, as_left) for item in proposal.measurements]
    measured = [
        _of_owner(value, served, served.chain)
        for item in proposal.measurements
        for value in measured_values(as_found or Response(), item)
    ]
    channel_id = channels.numbers(connection, [channel])[channel]
    fingerprint = _fingerprint(proposal, served.chain)
    if same := _stored_before(connection, proposal, channel_id, fingerprint, measured):
        return Proposed(same, is_new=False)

    sensors = (i for i in instruments.on_channels(connection, [channel]) if i.role == "sensor")
    values = {
        "channel_id": channel_id,
        "instrument_id": next((i.instrument_id for i in sensors if i.span.contains(time)), None),
        **{f"{role}_mark": _mark(served.chain.links[role].use.deployment) for role in ROLES},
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
    return Proposed(
        calibrations.add_calibration(change, values, fitted, measured, proposal.records), True
    )


def _fitted(
    proposal: Proposal, item: Measurement, as_found: Response | None, as_left: Response | None
) -> FittedStage:
    if item.part == "channel":
        return FittedStage(item, units_of(as_found) if as_found and item.amplitude else "", None)
    if as_found is None or as_left is None or (index := item.stage_index(as_found)) is None:
        raise ConflictError(
            f"the response of {proposal.channel} at {format_time(proposal.time)} changed during "
            "the fit",
            "run it again",
        )
    return FittedStage(
        item, units_of(as_found.stages[index]), as_left.stages[index] if item.roots else None
    )


def _of_owner(value: MeasuredValue, served: Served, chain: SignalChain) -> MeasuredValue:
    """The value as the instrument's own, without what the site has added to the served response."""
    if value.kind == "gain" and (value.part, value.position) == ("sensor", 0):
        setting = chain.settings.get("sensor")
        site = abs(math.prod(served.factors.values())) * (setting.factor if setting else 1.0)
        return value._replace(value=value.value / site)
    if value.part != "electronics":
        return value
    first = Response(tuple(stage for _, stage in chain.stages)).sensor_stage_count
    unowned = sum(owner not in chain.links for owner, _ in chain.stages[: first + value.position])
    return value._replace(position=value.position - unowned)


def _mark(deployment: Deployment) -> str:
    """Tells a channel's instruments apart: by their serials, or by the swaps that put them in."""
    put_in, unit = deployment.installation, deployment.equipment
    is_swapped = put_in is not None and put_in.origin != "opened"
    return (unit and unit.identity) or (f"swap {put_in.number}" if put_in and is_swapped else "")


def _stored_before(
    connection: Connection,
    proposal: Proposal,
    channel_id: int,
    fingerprint: str,
    measured: Sequence[MeasuredValue],
) -> int | None:
    """The same fit of the same records, if it gave the same numbers then."""
    near = Span(proposal.time - _SAME_START, proposal.time + _SAME_START)
    found = calibrations.find(
        connection,
        details=True,
        during=near,
        channel_id=[channel_id],
        kind=[proposal.kind],
        status=["proposed", *STANDING],
    )
    links = calibrations.record_links(connection, (row.id for row in found))
    values = calibrations.load_values(connection, (row.id for row in found))
    hashes = {role: blob.sha256 for role, blob in proposal.records.items()}
    for row in found:
        # Schema 0004 hashed other things, so its fingerprints cannot be compared.
        same_inputs = (
            row.fingerprint == fingerprint
            if row.fingerprint.startswith(_FINGERPRINT)
            else {link.role: link.sha256 for link in links.get(row.id, ())} == hashes
        )
        old = values.get(row.id, [])
        # Starting from its own approved result, a fit seems to have measured that whole pendulum.
        kinds = {value.kind for value in (old if row.status == "approved" else measured)}
        same_values = all(
            any(_agree(new, was) for was in old) for new in measured if new.kind in kinds
        )
        if (
            same_inputs
            and same_values
            and row.quality == proposal.quality
            and (measured or _same_parameters(proposal, row))
        ):
            return row.id
    return None


def _agree(new: MeasuredValue, old: MeasuredValue) -> bool:
    """A fit that starts from its own approved result ends a hair away from it."""
    at_one_frequency = new.kind not in ("gain", "level") or math.isclose(
        new.frequency_hz, old.frequency_hz, rel_tol=0.1
    )
    return (
        new[:4] == old[:4]
        and at_one_frequency
        and math.isclose(new.value, old.value, rel_tol=_SAME_NUMBER)
    )


def _same_parameters(proposal: Proposal, row: CalibrationRow) -> bool:
    return all(
        math.isclose(
            new.value, old["value"], rel_tol=_SAME_NUMBER, abs_tol=0.1 * (new.uncertainty or 0.0)
        )
        for name, new in proposal.parameters.items()
        if (old := row.parameters.get(name)) and old["value"] is not None
    )


def _jsonable(value: Any) -> Any:
    """JSON has no NaN or infinity, and PostgreSQL holds it to that; they become null."""
    text = json.dumps(to_jsonable_python(value, fallback=lambda array: array.tolist()))
    return json.loads(text, parse_constant=lambda _: None)


def _fingerprint(proposal: Proposal, chain: SignalChain) -> str:
    """What was fitted and how, and on which instruments with which nominal response."""
    parts = [
        [_mark(link.use.deployment) for link in chain.links.values()],
        [
            repr((stage.filter, stage.gain))
            for link in chain.links.values()
            for stage in link.nominal.stages
        ],
        __version__,
        proposal.settings,
        {role: blob.sha256 for role, blob in proposal.records.items()},
    ]
    digest = hashlib.sha256(json.dumps(_jsonable(parts), sort_keys=True).encode())
    return _FINGERPRINT + digest.hexdigest()
