"""Opening and closing channels."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from metrology.core.errors import ConflictError, InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId, Pattern
from metrology.core.seed import ORIENTATIONS
from metrology.core.time import Span, format_time
from metrology.equipment.facts import Connection, Fact, Installation
from metrology.equipment.registry import Timelines
from metrology.equipment.timeline import Timeline, sensor_element
from metrology.formats.metadata.stationxml.render import rendered_channel
from metrology.inventory.epochs import GEOMETRY, POSITION, ChannelEpoch, Equipment, StationEpoch
from metrology.response.model import ROLES, Role
from metrology.services.catalogue.nominal import ResponseSpec
from metrology.services.database import Database, Signature
from metrology.services.equipment.remarks import response_remarks
from metrology.services.equipment.sheets import named, sheet_for
from metrology.services.registry import streams
from metrology.services.registry.consequences import require_nothing_undone, result_of
from metrology.services.registry.deriving import refresh
from metrology.services.registry.stored_facts import StoredFacts
from metrology.services.registry.values import checked_numbers, require_code
from metrology.services.views import ChangeResult
from metrology.store import epochs, facts
from metrology.store.changes import Change


@dataclass(frozen=True)
class Opening:
    """A new channel epoch without its response, and what is known of its instruments' responses.

    Coordinates that are left out are the station's; Z, N and E imply their orientation. A sensor
    that goes on from a channel which ends at that instant keeps its place and direction instead.
    """

    epoch: ChannelEpoch
    sensor: ResponseSpec = field(default_factory=ResponseSpec)
    logger: ResponseSpec = field(default_factory=ResponseSpec)


def open_channels(
    database: Database, openings: Sequence[Opening], signature: Signature
) -> ChangeResult:
    ids = [opening.epoch.id for opening in openings]
    if (
        any(opening.epoch.azimuth_deg is not None for opening in openings)
        and len({sensor_element(key.channel)[1:] for key in ids} - {"Z"}) > 1
    ):
        raise InputError(
            "one azimuth cannot be that of several components", "open them one at a time"
        )
    with signature.change(database, "open", "channel " + ", ".join(map(str, ids))) as change:
        findings = [finding for opening in openings for finding in open_channel(change, opening)]
        refreshed = refresh(change, ids)
        for epoch in (opening.epoch for opening in openings):
            findings += response_remarks(refreshed, change.id, epoch.id, epoch.span.lower, ROLES)
        return result_of(change, refreshed, findings)


def close_channels(
    database: Database, pattern: Pattern, time: datetime, signature: Signature
) -> ChangeResult:
    with signature.change(database, "close", f"channel {pattern}") as change:
        ids = streams.open_ids(change.connection, pattern, Span.instant(time))
        return finish_closing(change, ids, time)


def finish_closing(change: Change, ids: Collection[ChannelId], time: datetime) -> ChangeResult:
    end_epochs(change, ids, time)
    refreshed = refresh(change, ids)
    require_nothing_undone(refreshed, f"closing at {format_time(time)}")
    return result_of(change, refreshed)


def end_epochs(change: Change, ids: Collection[ChannelId], time: datetime) -> None:
    def ended(old: ChannelEpoch) -> list[ChannelEpoch]:
        if old.span.start == time:
            raise ConflictError(
                f"{old.id} starts at {format_time(time)}", "close it later, or undo its opening"
            )
        return [replace(old, span=Span(old.span.start, time)) if old.span.contains(time) else old]

    streams.edit_declared(change, ids, ended)


def open_channel(
    change: Change, opening: Opening, follows: ChannelId | None = None
) -> list[Finding]:
    """Record the stream and its instruments. It takes over the equipment of `follows`."""
    timelines = Timelines(StoredFacts(change.connection))
    stream = _checked(change, opening.epoch)
    start, key = stream.span.lower, stream.id
    units = {role: named(timelines.source, role, getattr(stream, role)) for role in ROLES}
    previous = timelines.of(follows) if follows else _going_on(change, timelines, stream, opening)
    common: dict[str, Any] = {"number": change.id, "origin": "opened", "channel": key}
    new: list[Fact] = []
    findings: list[Finding] = []
    if previous:
        new.append(Connection(**common, span=Span(start), follows=previous.id.channel))
    for role in ROLES:
        if units[role] and not (previous and _stays(previous, role, units[role], start)):
            new.append(Installation(**common, role=role, span=Span(start), equipment=units[role]))
        sheet, notes = sheet_for(change, role, getattr(opening, role), stream, start, units[role])
        new += [replace(sheet, origin="opened", with_installation=True)] if sheet else []
        findings += notes
    bare = replace(stream, sensor=None, logger=None)
    epochs.add_declared(
        change, [(rendered_channel(bare if previous else _placed(change, bare)), None)]
    )
    facts.add(change, new)
    return findings


def _going_on(
    change: Change, timelines: Timelines, stream: ChannelEpoch, opening: Opening
) -> Timeline | None:
    """The site's channel whose sensor the new one records: by its serial, or by its very code."""
    start, key = stream.span.lower, stream.id
    before = Span.instant(start - timedelta(microseconds=1))
    for row in streams.declared(change.connection, Pattern(*key[:3]), before):
        other = row.epoch.id
        if sensor_element(other.channel) != sensor_element(key.channel):
            continue
        timeline, sensor = timelines.of(other), stream.sensor or Equipment()
        if sensor.identity and _stays(timeline, "sensor", sensor, start):
            return timeline
        is_unsaid = not sensor.identity and opening.sensor == ResponseSpec()
        if other == key and is_unsaid and _stays(timeline, "sensor", sensor, start):
            return timeline
    return None


def _stays(timeline: Timeline, role: Role, unit: Equipment | None, time: datetime) -> bool:
    """Whether all that is said of an instrument fits the one that the channel had until `time`."""
    there = timeline.deployment_at(role, time - timedelta(microseconds=1))
    identities = timeline.identities
    if there is None or identities.key(role, unit) not in (None, there.owner):
        return False
    return identities.model(role, unit) in ("", identities.model(role, there.equipment))


def _checked(change: Change, epoch: ChannelEpoch) -> ChannelEpoch:
    """The epoch within its station's, once it is known to fit there and among its channel's."""
    for kind, code in epoch.id._asdict().items():
        require_code(kind, code)
    if epoch.span.start is None or epoch.span.is_empty:
        raise InputError(f"{epoch.id} would run from {epoch.span}", "give a start before its end")
    given: dict[str, Any] = checked_numbers(
        {name: getattr(epoch, name) for name in (*GEOMETRY, "sample_rate_hz")}
    )
    station = _station_of(change, epoch)
    span = epoch.span.intersection(station.span) or epoch.span
    for row in streams.declared(change.connection, Pattern(*epoch.id), span):
        raise ConflictError(
            f"{epoch.id} from {span} would overlap its epoch {row.span}", "close that first"
        )
    return replace(epoch, span=span, restricted=station.restricted or epoch.restricted, **given)


def _placed(change: Change, epoch: ChannelEpoch) -> ChannelEpoch:
    station = _station_of(change, epoch)
    azimuth_deg, dip_deg = ORIENTATIONS.get(epoch.id.channel[2:], (None, None))
    defaults: dict[str, Any] = {name: getattr(station, name) for name in POSITION}
    defaults |= {"depth_m": 0.0, "azimuth_deg": azimuth_deg, "dip_deg": dip_deg}
    return replace(epoch, **{n: v for n, v in defaults.items() if getattr(epoch, n) is None})


def _station_of(change: Change, epoch: ChannelEpoch) -> StationEpoch:
    codes = {"network": [epoch.id.network], "station": [epoch.id.station]}
    for row in epochs.load_stations(change.connection, codes):
        if row.span.contains(epoch.span.lower):
            return row.epoch
    raise NotFoundError(
        f"{epoch.id.station_id} is not open at {format_time(epoch.span.lower)}",
        "open it with `metrology station open`",
    )
