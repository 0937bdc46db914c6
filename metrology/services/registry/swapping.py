"""Recording that a sensor or a logger was replaced, or entering its data-sheet response."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from sqlalchemy import Connection

from metrology.core.errors import ConflictError, InputError
from metrology.core.findings import Finding, Severity
from metrology.core.ids import Pattern
from metrology.core.time import Span, format_time
from metrology.formats.metadata.stationxml.render import rendered_response
from metrology.inventory.epochs import ChannelEpoch, Equipment
from metrology.inventory.equipping import piece_at, split
from metrology.inventory.events import ROLES, Swap
from metrology.response import units
from metrology.response.model import Response, Role
from metrology.response.stage import Stage
from metrology.services.catalogue.nominal import ResponseSpec, nominal_stages
from metrology.services.database import Database, Signature
from metrology.services.registry.consequences import losses, result_of
from metrology.services.registry.deriving import Refreshed, load_pieces, refresh
from metrology.services.registry.lookup import matching, operating
from metrology.services.views import ChangeResult
from metrology.store import events, instruments
from metrology.store.changes import Change


@dataclass(frozen=True)
class Replacement:
    """The instrument that the matching channels have from `time`, and what is known of it."""

    pattern: Pattern
    time: datetime
    role: Role
    equipment: Equipment
    spec: ResponseSpec = field(default_factory=ResponseSpec)
    sensor_stages: int | None = None


def swap(database: Database, replacement: Replacement, signature: Signature) -> ChangeResult:
    new = replacement.equipment
    if not new.name.strip():
        raise InputError(f"the new {replacement.role} needs a model")
    subject = f"{replacement.pattern}: {replacement.role} {new.name} {new.serial or ''}".rstrip()
    with signature.change(database, "swap", subject) as change:
        swaps, findings = plan_swaps(change, replacement)
        refreshed = _record(change, swaps)
        findings += _left_behind(change.connection, refreshed, swaps)
        return result_of(change, refreshed, findings + list(_side_effects(refreshed, swaps)))


def enter_datasheet(
    database: Database,
    pattern: Pattern,
    time: datetime,
    role: Role,
    spec: ResponseSpec,
    signature: Signature,
) -> ChangeResult:
    """Give the instrument that is already there a new nominal response from `time` on."""
    with signature.change(database, "datasheet", f"{pattern}: {role}") as change:
        swaps: list[Swap] = []
        findings: list[Finding] = []
        for row in operating(change.connection, pattern, Span.instant(time)):
            epoch = row.epoch
            nominal = nominal_stages(role, in_context(spec, epoch, time))
            if nominal is None:
                raise InputError(
                    f"no response is given for the {role}", "give a file or its values"
                )
            _require_same_quantity(role, spec, epoch, nominal.stages)
            stages = _with_sign(
                nominal.stages, _nominal_stages(change.connection, epoch, role, time)
            )
            response = rendered_response(Response(stages))
            equipment = getattr(epoch, role) or Equipment()
            swaps.append(Swap(change.id, epoch.id, role, time, equipment, response, datasheet=True))
            findings += nominal.findings
        refreshed = _record(change, swaps)
        return result_of(change, refreshed, findings + list(_side_effects(refreshed, swaps)))


def plan_swaps(change: Change, replacement: Replacement) -> tuple[list[Swap], list[Finding]]:
    """One swap for each channel that is operating, not yet stored."""
    connection, role, time = change.connection, replacement.role, replacement.time
    equipment = known_equipment(connection, role, replacement.equipment)
    rows = operating(connection, replacement.pattern, Span.instant(time))
    for earlier in events.load_swaps(connection, [row.epoch.id for row in rows]):
        if (earlier.role, earlier.time, earlier.datasheet) == (role, time, False):
            raise ConflictError(
                f"{earlier.channel} already has a {role} swap at {format_time(time)}",
                f"to replace it, first run `metrology undo {earlier.number}`",
            )
    swaps, findings = [], []
    for row in rows:
        epoch = row.epoch
        if (
            equipment.identity
            and equipment.identity == (getattr(epoch, role) or Equipment()).identity
        ):
            raise ConflictError(
                f"{epoch.id} already has {role} {equipment.name} {equipment.serial} at "
                f"{format_time(time)}",
                "to change only its response, use `metrology datasheet`",
            )
        stages, notes = _new_stages(connection, replace(replacement, equipment=equipment), epoch)
        _require_same_quantity(role, replacement.spec, epoch, stages or ())
        response = None if stages is None else rendered_response(Response(stages))
        swaps.append(
            Swap(change.id, epoch.id, role, time, equipment, response, replacement.sensor_stages)
        )
        findings += notes
    return swaps, findings


def known_equipment(connection: Connection, role: Role, equipment: Equipment) -> Equipment:
    """The stored instrument with that model and serial, if a make is missing on either side."""
    described = replace(equipment, description=equipment.description or equipment.model)
    if equipment.identity is None:
        return described
    bare = replace(equipment, manufacturer=None).identity
    makes = {
        other.manufacturer
        for kind, other in instruments.all_instruments(connection).values()
        if kind == role and replace(other, manufacturer=None).identity == bare
    }
    if len(makes) == 1 and (equipment.manufacturer is None or makes == {None}):
        return replace(described, manufacturer=makes.pop())
    if len(makes) > 1 and equipment.manufacturer is None:
        raise InputError(
            f"several makers have a {equipment.name} {equipment.serial}", "name the manufacturer"
        )
    return described


def _record(change: Change, swaps: Sequence[Swap]) -> Refreshed:
    """A response must not be lost because it could not be split into sensor and logger."""
    ids = [item.channel for item in swaps]
    before = load_pieces(change.connection, ids)
    events.add_swaps(change, swaps)
    refreshed = refresh(change, ids)
    bare = [item.epoch for item in refreshed.after if item.epoch.response is None]
    for item in swaps:
        old = piece_at(before[item.channel], item.time)
        had_stages = old and old.epoch.response and old.epoch.response.stages
        if had_stages and any(e.id == item.channel and e.span.contains(item.time) for e in bare):
            raise ConflictError(
                f"the response of {item.channel} has no separate logger stage to join the new "
                "sensor to",
                "give a response that ends in counts, or import the channel's stages",
            )
    return refreshed


def _nominal_stages(
    connection: Connection, epoch: ChannelEpoch, role: Role, time: datetime
) -> tuple[Stage, ...]:
    """Those of the instrument that is there, before any calibration."""
    piece = piece_at(load_pieces(connection, [epoch.id])[epoch.id], time)
    if piece and (source := piece.fittings[role].source) and source.response:
        return source.response.stages
    return split(piece.epoch.response if piece else None)[ROLES.index(role)]


def _with_sign(new: tuple[Stage, ...], old: tuple[Stage, ...]) -> tuple[Stage, ...]:
    """A data sheet knows nothing of the cable, so a declared reversal stays."""
    if Response(old).polarity > 0 or Response(new).polarity < 0 or new[0].gain is None:
        return new
    return (replace(new[0], gain=-new[0].gain), *new[1:])


def _require_same_quantity(
    role: Role, spec: ResponseSpec, epoch: ChannelEpoch, stages: tuple[Stage, ...]
) -> None:
    """Too wide a pattern, or a default, must not turn a microbarometer into a seismometer."""
    old, new = (epoch.response or Response()).input_units, Response(stages).input_units
    if role != "sensor" or spec.input_units or not old or not new:
        return
    both_motion = None not in (units.derivative_order(old), units.derivative_order(new))
    is_stated = bool(spec.file or spec.nrl) or "m" in (units.to_si(old)[0], units.to_si(new)[0])
    if units.to_si(old)[0] not in (units.to_si(new)[0], "count") and not (
        both_motion and is_stated
    ):
        raise ConflictError(
            f"{epoch.id} measures {old}, and this sensor would measure {new}",
            "narrow the pattern, or state the sensor's input unit with --units",
        )


def in_context(spec: ResponseSpec, epoch: ChannelEpoch, time: datetime) -> ResponseSpec:
    return replace(spec, channel=epoch.id, time=time, sample_rate_hz=epoch.sample_rate_hz)


def _new_stages(
    connection: Connection, replacement: Replacement, epoch: ChannelEpoch
) -> tuple[tuple[Stage, ...] | None, list[Finding]]:
    """From what was given; else from the instrument's last station, the catalogue, or its like."""
    role, equipment = replacement.role, replacement.equipment

    def note(code: str, severity: Severity, message: str, remedy: str = "") -> list[Finding]:
        return [Finding(code, severity, epoch.label, message, remedy)]

    if replacement.spec == ResponseSpec() and (
        earlier := _last_stages(connection, replacement, epoch)
    ):
        return earlier[0], note(
            "response_reused", "info", f"the response is that used on {earlier[1]}"
        )
    spec = replace(replacement.spec, model=equipment.model)
    if nominal := nominal_stages(role, in_context(spec, epoch, replacement.time)):
        return nominal.stages, list(nominal.findings)
    if (getattr(epoch, role) or Equipment()).name.casefold() == equipment.name.casefold():
        stages = _nominal_stages(connection, epoch, role, replacement.time)
        message = f"the nominal response of the previous {equipment.name} is assumed for this one"
        return stages or None, note("response_assumed", "warning", message, "calibrate it")
    if epoch.response and epoch.response.stages:
        raise InputError(
            f"the response of {role} {equipment.name} is not known",
            "give it with --response FILE, from the NRL, or by its data-sheet values",
        )
    message = f"the channel has no response from {format_time(replacement.time)}"
    return (), note("response_unknown", "warning", message, "enter it with `metrology datasheet`")


def _last_stages(
    connection: Connection, replacement: Replacement, epoch: ChannelEpoch
) -> tuple[tuple[Stage, ...], str] | None:
    """The instrument's nominal stages on the most similar channel that it has served."""
    role, identity = replacement.role, replacement.equipment.identity
    number = instruments.find_ids(connection, [identity or ""]).get((role, identity or ""))
    places = [s.installation for s in instruments.of_instruments(connection, [number or 0])]
    pieces = load_pieces(connection, {place.channel for place in places})
    candidates = [
        other
        for own in pieces.values()
        for other in (piece.epoch for piece in own if getattr(piece.marks, role) == identity)
        if split(other.response)[ROLES.index(role)]
        and other.id.channel[1:2] == epoch.id.channel[1:2]
        and (role == "sensor" or other.sample_rate_hz == epoch.sample_rate_hz)
    ]

    def likeness(other: ChannelEpoch) -> tuple[bool, bool, datetime]:
        same_component = other.id.channel[2:] == epoch.id.channel[2:]
        return same_component, other.span.lower <= replacement.time, other.span.lower

    if best := max(candidates, key=likeness, default=None):
        return split(best.response)[ROLES.index(role)], best.label
    return None


def _side_effects(refreshed: Refreshed, swaps: Sequence[Swap]) -> Iterator[Finding]:
    """That a calibration ends with its sensor is expected. Anything else that ends is not."""
    for loss in losses(refreshed):
        expected = loss.name.startswith("calibration") and not swaps[0].datasheet
        if (loss.whole or not expected) and not loss.name.startswith(("swap", "datasheet")):
            yield loss.finding
    for item in swaps:
        served = [s for s in refreshed.after if s.epoch.id == item.channel]
        epoch = next(s.epoch for s in served if s.epoch.span.contains(item.time))
        later = (s.epoch.span for s in served if item.name not in s.applied)
        if ended := next((span.start for span in later if span.lower > item.time), None):
            message = f"it ends at {format_time(ended)}, where another {item.role} or setting is"
            yield Finding("swap_ends", "info", epoch.label, message)
        if item.role != "sensor" or item.sensor_stages or not (item.response and epoch.response):
            continue
        following = epoch.response.stages[len(item.response.stages) :][:1]
        if following and (roots := following[0].analogue_roots) and (roots.poles or roots.zeros):
            yield Finding(
                "stage_kept",
                "info",
                epoch.label,
                f"the analogue stage {following[0].number} was kept, as part of the electronics",
                "if it was the old sensor's, undo this and swap with --sensor-stages",
            )


def _left_behind(
    connection: Connection, refreshed: Refreshed, swaps: Sequence[Swap]
) -> list[Finding]:
    """Channels of the station that still show the instrument which was taken out."""
    role, time, first = swaps[0].role, swaps[0].time, swaps[0].channel
    swapped = {item.channel for item in swaps}
    out = {
        (getattr(row.epoch, role) or Equipment()).identity
        for row in refreshed.before
        if row.epoch.id in swapped and row.span.contains(time)
    } - {None}
    return [
        Finding(
            "instrument_left_behind",
            "warning",
            row.epoch.label,
            f"this channel still has the {role} that was taken out",
            "swap it here too, if it was replaced",
        )
        for row in matching(connection, Pattern(first.network, first.station), Span.instant(time))
        if (getattr(row.epoch, role) or Equipment()).identity in out
    ]
