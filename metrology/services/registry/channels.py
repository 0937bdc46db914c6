"""Opening and closing channels."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from metrology.core.errors import ConflictError, InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId, Pattern
from metrology.core.seed import ORIENTATIONS
from metrology.core.time import Span, format_time
from metrology.formats.metadata.stationxml.render import rendered_channel, rendered_response
from metrology.inventory.epochs import GEOMETRY, POSITION, ChannelEpoch, Equipment
from metrology.inventory.equipping import Declared, equip
from metrology.inventory.events import ROLES, Swap
from metrology.response.model import Response
from metrology.services.catalogue.nominal import ResponseSpec, nominal_stages
from metrology.services.database import Database, Signature
from metrology.services.registry.consequences import require_nothing_undone, result_of
from metrology.services.registry.deriving import refresh
from metrology.services.registry.lookup import operating
from metrology.services.registry.swapping import in_context, known_equipment
from metrology.services.registry.values import checked_numbers, require_code
from metrology.services.views import ChangeResult
from metrology.store import epochs, events
from metrology.store.changes import Change
from metrology.store.tables.registry import declared_epoch


@dataclass(frozen=True)
class Opening:
    """A new channel epoch without its response, and what is known of its instruments' responses.

    Coordinates that are left out are the station's; Z, N and E imply their orientation.
    """

    epoch: ChannelEpoch
    sensor: ResponseSpec = field(default_factory=ResponseSpec)
    logger: ResponseSpec = field(default_factory=ResponseSpec)


def open_channels(
    database: Database, openings: Sequence[Opening], signature: Signature
) -> ChangeResult:
    ids = [opening.epoch.id for opening in openings]
    with signature.change(database, "open", "channel " + ", ".join(map(str, ids))) as change:
        findings = [finding for opening in openings for finding in _open(change, opening)]
        return result_of(change, refresh(change, ids), findings)


def close_channels(
    database: Database, pattern: Pattern, time: datetime, signature: Signature
) -> ChangeResult:
    with signature.change(database, "close", f"channel {pattern}") as change:
        ids = [row.epoch.id for row in operating(change.connection, pattern, Span.instant(time))]
        return end_epochs(change, ids, time)


def end_epochs(change: Change, ids: Collection[ChannelId], time: datetime) -> ChangeResult:
    def ended(old: ChannelEpoch) -> ChannelEpoch:
        if old.span.start == time:
            raise ConflictError(
                f"{old.id} starts at {format_time(time)}", "close it later, or undo its opening"
            )
        return replace(old, span=Span(old.span.start, time)) if old.span.contains(time) else old

    edit_declared(change, ids, ended)
    refreshed = refresh(change, ids)
    require_nothing_undone(refreshed, f"closing at {format_time(time)}")
    return result_of(change, refreshed)


def edit_declared(
    change: Change, ids: Collection[ChannelId], edit: Callable[[ChannelEpoch], ChannelEpoch]
) -> None:
    stored = epochs.load_channels(change.connection, declared_epoch, ids)
    edited = [(row, edit(row.epoch)) for row in epochs.with_responses(change.connection, stored)]
    edited = [(row, new) for row, new in edited if new != row.epoch]
    change.close(declared_epoch, [row.id for row, _ in edited])
    epochs.add_declared(change, [(rendered_channel(new), row.source_digest) for row, new in edited])


def _open(change: Change, opening: Opening) -> list[Finding]:
    epoch = _placed(change, opening.epoch)
    findings: list[Finding] = []
    parts = []
    for role in ROLES:
        equipment = getattr(epoch, role) or Equipment()
        equipment = known_equipment(change.connection, role, equipment)
        epoch = epoch.equipped(role, None if equipment == Equipment() else equipment)
        spec = in_context(
            replace(getattr(opening, role), model=equipment.model), epoch, epoch.span.lower
        )
        if nominal := nominal_stages(role, spec):
            response = rendered_response(Response(nominal.stages))
            parts.append(
                Swap(
                    change.id, epoch.id, role, epoch.span.lower, equipment, response, datasheet=True
                )
            )
            findings += nominal.findings
    whole = equip([Declared(epoch)], parts)[0].epoch
    epochs.add_declared(change, [(rendered_channel(whole), None)])
    if whole.response is None:
        # Half a response is not served, but it is kept for when the other half is entered.
        events.add_swaps(change, parts)
        lacking = " and the ".join(role for role in ROLES if role not in [p.role for p in parts])
        message = f"the channel has no response, because that of the {lacking} is not known"
        remedy = "enter it with `metrology datasheet`"
        findings.append(Finding("response_unknown", "warning", epoch.label, message, remedy))
    return findings


def _placed(change: Change, epoch: ChannelEpoch) -> ChannelEpoch:
    """The epoch with its defaults, once it is known to fit its station and its channel."""
    for kind, code in epoch.id._asdict().items():
        require_code(kind, code)
    if epoch.span.start is None or epoch.span.is_empty:
        raise InputError(f"{epoch.id} would run from {epoch.span}", "give a start before its end")
    given = checked_numbers({name: getattr(epoch, name) for name in (*GEOMETRY, "sample_rate_hz")})
    codes = {"network": [epoch.id.network], "station": [epoch.id.station]}
    stations = [row.epoch for row in epochs.load_stations(change.connection, codes)]
    station = next((item for item in stations if item.span.contains(epoch.span.lower)), None)
    if station is None:
        raise NotFoundError(
            f"{epoch.id.station_id} is not open at {format_time(epoch.span.lower)}",
            "open it with `metrology station open`",
        )
    span = epoch.span.intersection(station.span) or epoch.span
    for row in epochs.load_channels(change.connection, declared_epoch, [epoch.id]):
        if row.span.overlaps(span):
            raise ConflictError(
                f"{epoch.id} from {span} would overlap its epoch {row.span}", "close that first"
            )
    azimuth_deg, dip_deg = ORIENTATIONS.get(epoch.id.channel[2:], (None, None))
    defaults: dict[str, Any] = {name: getattr(station, name) for name in POSITION}
    defaults |= {"depth_m": 0.0, "azimuth_deg": azimuth_deg, "dip_deg": dip_deg}
    defaults |= given
    return replace(epoch, span=span, restricted=station.restricted, **defaults)
