"""Which channels a step of a visit is about."""

from collections.abc import Hashable, Sequence
from datetime import datetime
from itertools import combinations

from sqlalchemy import Connection

from metrology.core.errors import InputError
from metrology.core.ids import Pattern
from metrology.core.time import Span
from metrology.equipment.facts import EquipmentRole
from metrology.equipment.identity import InstrumentKey
from metrology.equipment.registry import Timelines
from metrology.equipment.timeline import Timeline, sensor_element
from metrology.inventory.checks.kinds import is_state_of_health
from metrology.response.model import Response
from metrology.services.registry import streams


def open_timelines(
    connection: Connection, timelines: Timelines, pattern: Pattern, time: datetime
) -> list[Timeline]:
    return [timelines.of(key) for key in streams.open_ids(connection, pattern, Span.instant(time))]


def carrying_signal(found: Sequence[Timeline], time: datetime) -> list[Timeline]:
    """Without logs, mass positions and the like, unless the pattern names only those."""
    return [item for item in found if not _is_auxiliary(item, time)] or list(found)


def of_one_instrument(
    found: Sequence[Timeline], role: EquipmentRole, time: datetime
) -> tuple[list[Timeline], list[Timeline]]:
    """The channels of the instrument that is meant, and the auxiliary ones that name it too.

    A pattern that covers several instruments is refused. Three sensors of one component each
    count as one, because one of three components can take their place.
    """
    main = carrying_signal(found, time)
    main = [item for item in main if item.deployment_at(role, time)] or main
    for one, other in combinations(main, 2):
        if _are_different(one, other, role, time):
            raise InputError(
                f"{one.id} and {other.id} have different {role}s",
                "give the location and the channel of the one that is meant",
            )
    owners = {_owner(item, role, time) for item in main} - {None}
    return main, [item for item in found if item not in main and _owner(item, role, time) in owners]


def starting_later(
    connection: Connection,
    timelines: Timelines,
    pattern: Pattern,
    time: datetime,
    main: Sequence[Timeline],
    role: EquipmentRole,
) -> list[Timeline]:
    """Channels that open after `time`, while the old instrument would still be there."""
    put_in = {
        (d.owner, d.span.lower)
        for item in main
        if (d := item.deployment_at(role, time)) and d.installation
    }
    later = (
        {row.epoch.id for row in streams.declared(connection, pattern, Span(time))}
        if put_in
        else set()
    )
    return [
        timeline
        for timeline in map(timelines.of, sorted(later))
        if timeline.epoch_at(time) is None
        if not any(link.follows for link in timeline.facts.connections)
        if (there := timeline.deployment_at(role, time))
        and (there.owner, there.span.lower) in put_in
    ]


def _is_auxiliary(timeline: Timeline, time: datetime) -> bool:
    declared = timeline.epoch_at(time)
    return declared is not None and (
        is_state_of_health(declared.epoch) or declared.epoch.sample_rate_hz == 0
    )


def _owner(timeline: Timeline, role: EquipmentRole, time: datetime) -> InstrumentKey | None:
    there = timeline.deployment_at(role, time)
    return there.owner if there and isinstance(there.owner, InstrumentKey) else None


def _are_different(one: Timeline, other: Timeline, role: EquipmentRole, time: datetime) -> bool:
    serials = _owner(one, role, time), _owner(other, role, time)
    if serials[0] and serials[0] == serials[1]:
        return False
    (first, kind), (second, other_kind) = (_described(item, role, time) for item in (one, other))
    if role != "sensor":
        return (
            all(serials)
            or (first != second and bool(first and second))
            or one.id[:2] != other.id[:2]
        )
    elements = [sensor_element(item.id.channel) for item in (one, other)]
    if one.id[:3] != other.id[:3] or elements[0][0] != elements[1][0]:
        return True
    return elements[0] == elements[1] and (all(serials) or (first, kind) != (second, other_kind))


def _described(timeline: Timeline, role: EquipmentRole, time: datetime) -> tuple[str, Hashable]:
    """The model and, as far as a file tells, the corner of what is there."""
    there = timeline.deployment_at(role, time)
    declared = there is not None and there.installation is None
    poles = Response(timeline.file_at(time).stages[role] if declared else ()).poles_rad_s
    corner = f"{min(map(abs, poles)):.2g}" if poles else None
    return timeline.identities.model(role, there.equipment if there else None), corner
