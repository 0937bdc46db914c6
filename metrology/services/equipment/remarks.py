"""What an engineer should be told, or be stopped by, once a visit's facts have been composed."""

import math
from collections.abc import Collection, Iterator, Mapping
from datetime import datetime

from sqlalchemy import Connection

from metrology.core.errors import ConflictError, InputError
from metrology.core.findings import Finding, Severity
from metrology.core.ids import ChannelId
from metrology.core.time import format_time
from metrology.equipment.chain import Link, SignalChain
from metrology.equipment.facts import EquipmentRole
from metrology.inventory.nesting import group_by
from metrology.response import units
from metrology.response.model import Response
from metrology.response.parts import alike
from metrology.services.catalogue.nominal import ResponseSpec, nominal_stages
from metrology.services.registry.deriving import Refreshed
from metrology.store import epochs


def response_remarks(
    refreshed: Refreshed,
    number: int,
    channel: ChannelId,
    time: datetime,
    roles: Collection[EquipmentRole],
) -> Iterator[Finding]:
    """Where the responses of the instruments that change `number` put in have come from."""
    served = refreshed.at(channel, time)
    if served is None or served.chain is None:
        return
    chain = served.chain
    for link in (link for role, link in chain.links.items() if role in roles):
        yield from _source_remarks(chain, link, number)
        for old in refreshed.composer.measurements.outdated(link.use, time):
            message = f"the values given are later than {old}, which therefore no longer holds"
            remedy = "to keep it, undo this and leave the values out"
            yield Finding("no_longer_in_force", "warning", str(channel), message, remedy)
    if served.epoch.response is None:
        lacking = " and the ".join(r for r, link in chain.links.items() if not link.nominal.stages)
        message = f"the channel has no response, because that of the {lacking} is not known"
        remedy = "enter it with `metrology datasheet`"
        yield Finding("response_unknown", "warning", str(channel), message, remedy)
    staying = [item for item in served.applied if item.kind in ("correction", "setting", "wiring")]
    for fact in staying:
        is_site = fact in served.factors or fact.kind == "setting"
        if is_site and fact.number != number:
            yield Finding(
                "still_in_force",
                "warning",
                str(channel),
                f"{fact} belongs to the site, so it holds after {format_time(time)} too",
                "if it ended here, undo it and enter it again with an end or with its owner",
            )


def _source_remarks(chain: SignalChain, link: Link, number: int) -> Iterator[Finding]:
    nominal, there = link.nominal, link.use.deployment
    name = there.equipment.name if there.equipment else there.role

    def note(code: str, severity: Severity, message: str, remedy: str = "") -> Finding:
        return Finding(code, severity, str(chain.timeline.id), message, remedy)

    sheet = nominal.sheet
    if not nominal.stages and not chain.stages and chain.response():
        # Only the channel's overall sensitivity is known, and not this instrument's share of it.
        if any(s.number == number and s.role == there.role for s in chain.timeline.facts.sheets):
            raise InputError(
                f"{chain.timeline.id}: a sensitivity alone does not describe a {there.role}",
                "give its whole response, or the channel's gain with `metrology amend`",
            )
        if there.installation and not there.installation.keeps_stages:
            message = f"the channel's sensitivity with the previous {name} must stand for this one"
            yield note("response_assumed", "warning", message, "calibrate it")
    elif nominal.basis == "catalogue":
        spec = ResponseSpec(
            name, channel=chain.timeline.id, sample_rate_hz=chain.epoch.sample_rate_hz
        )
        yield from (shipped.findings if (shipped := nominal_stages(there.role, spec)) else ())
    elif nominal.basis == "predecessor":
        what = (
            "filters"
            if nominal.gain_sheet and nominal.gain_sheet.number == number
            else "nominal response"
        )
        message = f"the {what} of the previous {name} must stand for this one's"
        yield note("response_assumed", "warning", message, "calibrate it")
    elif nominal.basis == "other_component":
        message = f"this component of the {name} is assumed to be like its others"
        yield note("response_assumed", "warning", message, "calibrate it")
    elif nominal.basis == "file" and nominal.file and nominal.file is not chain.file:
        yield note(
            "response_reused",
            "info",
            f"the response is that used on {nominal.file.declared.epoch.id}",
        )
    elif nominal.basis == "data_sheet" and sheet and sheet.number != number:
        yield note(
            "response_reused",
            "info",
            f"the response is the {name}'s own, from change {sheet.number}",
        )
    had_filters = any(len(stage.taps) > 1 for stage in chain.file.stages["logger"])
    if there.role == "logger" and had_filters and not any(len(s.taps) > 1 for s in nominal.stages):
        message = f"the digital filters of the {name} are not known, and are left out"
        yield note("filters_unknown", "warning", message, "give its response file")


class UnknownResponseError(InputError):
    """`installation` is the channel, time and role of the instrument whose response is lacking."""

    installation: tuple[ChannelId, datetime, EquipmentRole]


def require_sound(
    connection: Connection,
    refreshed: Refreshed,
    specs: Mapping[ChannelId, ResponseSpec],
    number: int,
) -> None:
    """Stop change `number` from losing a response, or making a microbarometer a seismometer."""
    for old, new, chain in _replaced(connection, refreshed):
        if new is None and old.stages:
            raise _lost(chain, number)
        spec = specs.get(chain.timeline.id)
        if new and spec and not spec.input_units:
            _require_same_quantity(chain.timeline.id, old, new, bool(spec.file or spec.nrl))


def require_responses(
    connection: Connection, refreshed: Refreshed, what: str, removed: Collection[int]
) -> None:
    """Refuse to take away a response on which a later swap rests. `removed` are being undone."""
    for old, new, chain in _replaced(connection, refreshed):
        for role, link in chain.links.items() if new is None and old.stages else ():
            put_in = link.use.deployment.installation
            if (
                put_in
                and not link.nominal.stages
                and put_in.number > max(removed, default=math.inf)
            ):
                raise ConflictError(
                    f"{chain.timeline.id}: {what} would leave the {role} "
                    f"of change {put_in.number} without a response",
                    f"first run `metrology undo {put_in.number}`",
                )


def lost_sources(connection: Connection, refreshed: Refreshed) -> Iterator[Finding]:
    """Swapped instruments whose response came from an epoch that is now gone or corrected."""
    for old, new, chain in _replaced(connection, refreshed):
        if not old.stages or (new and alike(old.stages, new.stages)):
            continue
        for role, link in chain.links.items():
            there, is_known = link.use.deployment, bool(link.nominal.stages)
            if not there.installation or there.installation.origin == "imported":
                continue
            if is_known and link.nominal.basis not in ("predecessor", "other_component"):
                continue
            yield Finding(
                "response_assumed" if is_known else "response_unknown",
                "warning",
                str(chain.timeline.id),
                f"the response of the {role} that was put in at {format_time(there.span.lower)} "
                + ("is assumed, and has changed" if is_known else "is no longer known"),
                "enter it with `metrology datasheet`",
            )


def _replaced(
    connection: Connection, refreshed: Refreshed
) -> Iterator[tuple[Response, Response | None, SignalChain]]:
    """Each response that was served, with the one that takes its place or follows on from it."""
    closed = epochs.with_responses(connection, refreshed.closed)
    before = group_by((row.epoch for row in closed), lambda epoch: epoch.id)
    for new in refreshed.added:
        if new.chain is None:
            continue
        links = [
            item
            for item in new.chain.timeline.facts.connections
            if item.span.start == new.epoch.span.start
        ]
        key, span = new.epoch.id, new.epoch.span
        own = [epoch for epoch in before.get(key, ()) if epoch.span.overlaps(span)]
        followed = (key._replace(channel=item.follows) for item in links if item.follows)
        for old in own or [epoch for other in followed for epoch in before.get(other, ())]:
            if old.response and old.span.overlaps(span):
                # A reversal alone is served as -1 count per count, and that is no response.
                now = new.epoch.response
                is_real = now and (now.stages or new.chain.response())
                yield old.response, now if is_real else None, new.chain


def _lost(chain: SignalChain, number: int) -> InputError | ConflictError:
    for role, link in chain.links.items():
        there = link.use.deployment
        is_new_rate = role == "logger" and chain.epoch is not chain.file.declared.epoch
        part = "port" if role == "logger" else "component"
        wired = chain.timeline.connection(part, chain.time)
        if not link.nominal.stages and (there.installation or is_new_rate or wired):
            rate = f" at {link.use.rate_hz:g} Hz" if link.use.rate_hz else ""
            name = f"{role} {there.equipment.name}" if there.equipment else f"the {role}"
            remedy = "give it with --response FILE, from the NRL, or by its data-sheet values"
            if wired and wired.number == number and wired.span.lower > there.span.lower:
                name += f", {part} {getattr(wired, part)},"
                remedy = f"check the {part}, or give its response in a `datasheet` step"
            elif (put_in := there.installation) and put_in.number != number and not is_new_rate:
                remedy = (
                    f"change {put_in.number} put it on {chain.timeline.id} at "
                    f"{format_time(there.span.lower)}; first give it with `metrology datasheet`"
                )
            error = UnknownResponseError(f"the response of {name}{rate} is not known", remedy)
            error.installation = chain.timeline.id, there.span.lower, role
            return error
    return ConflictError(
        f"the response of {chain.timeline.id} has no separate logger stage "
        "to join the new sensor to",
        "give a response that ends in counts, or import the channel's stages",
    )


def _require_same_quantity(channel: ChannelId, was: Response, now: Response, is_file: bool) -> None:
    old, new = was.input_units, now.input_units
    if not old or not new or units.to_si(old)[0] in (units.to_si(new)[0], "count"):
        return
    both_motion = None not in (units.derivative_order(old), units.derivative_order(new))
    if not (both_motion and (is_file or "m" in (units.to_si(old)[0], units.to_si(new)[0]))):
        raise ConflictError(
            f"{channel} measures {old}, and this sensor would measure {new}",
            "narrow the pattern, or state the sensor's input unit with --units",
        )
