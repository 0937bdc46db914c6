"""Recording the rows of a table of instrument replacements, as the steps of one visit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from metrology.core.errors import InputError, MetrologyError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId, Pattern
from metrology.core.refusals import Refusals
from metrology.equipment.facts import EquipmentRole
from metrology.equipment.registry import Timelines
from metrology.equipment.timeline import Deployment, Timeline
from metrology.formats.tables.registry_tables import ReplacementRow
from metrology.inventory.epochs import ChannelEpoch, Equipment
from metrology.inventory.spellings import serial_key
from metrology.response.model import Role
from metrology.services.catalogue.nominal import ResponseSpec
from metrology.services.equipment import choosing
from metrology.services.equipment.remarks import UnknownResponseError
from metrology.services.equipment.steps import Replacement
from metrology.services.equipment.visits import Visit
from metrology.services.registry.deriving import Refreshed
from metrology.services.registry.stored_facts import StoredFacts
from metrology.services.registry.table_epochs import Known
from metrology.store.changes import Change


@dataclass
class Swapped:
    """`added` has the epoch that each new swap opened, with its role."""

    added: list[tuple[ChannelEpoch, EquipmentRole]] = field(default_factory=list)
    unchanged: int = 0
    findings: list[Finding] = field(default_factory=list)
    refreshed: Refreshed | None = None


def record_replacements(change: Change, rows: Sequence[ReplacementRow]) -> Swapped:
    """In time order. As in any import, an instrument at two stations is stored and reported."""
    result, visit = Swapped(), Visit(change)
    known = Known(change.connection, []) if rows else None
    swapped: dict[tuple[ChannelId, datetime, EquipmentRole], ReplacementRow] = {}
    with Refusals() as refusals:
        for row in sorted(rows, key=lambda row: row.time):
            assert known is not None
            with refusals.noting():
                codes = known.station(row.pattern.network, row.pattern.station, row.where)
                placed = replace(row, pattern=Pattern(*codes, *row.pattern[2:]))
                try:
                    ids = _record(visit, placed, result)
                except MetrologyError as error:
                    raise error.at(row.where) from None
                swapped |= {(key, row.time, row.role): row for key in ids}
    if not swapped:
        return result
    try:
        result.refreshed, findings = visit.finish(one_place=False)
    except UnknownResponseError as error:
        if (culprit := swapped.get(error.installation)) is None:
            raise
        remedy = (
            "add the columns sensitivity, period_s and damping, or record this row first with "
            "`metrology swap --response FILE`"
        )
        raise InputError(error.message, remedy).at(culprit.where) from None
    result.findings += findings
    opened = ((result.refreshed.at(key, time), role) for key, time, role in swapped)
    result.added = [(served.epoch, role) for served, role in opened if served]
    return result


def _record(visit: Visit, row: ReplacementRow, result: Swapped) -> list[ChannelId]:
    """Returns the channels that did not show the row's instrument already."""
    connection = visit.change.connection
    found = choosing.open_timelines(
        connection, Timelines(StoredFacts(connection)), row.pattern, row.time
    )
    main, _ = choosing.of_one_instrument(found, row.role, row.time)
    due = [item for item in main if not _shows(item, row)]
    result.unchanged += len(main) - len(due)
    if not due:
        return []
    spec = ResponseSpec(**row.data_sheet, input_units=row.input_units)  # type: ignore[arg-type]
    for item in due:
        _check_old_unit(visit, item, row)
    there = due[0].deployment_at(row.role, row.time)
    new = _completed(due[0], row.role, row.new, row.old, there)
    for pattern in [row.pattern] if due == main else [Pattern(*item.id) for item in due]:
        visit.take(Replacement(pattern, row.time, row.role, new, spec))
    return [item.id for item in due]


def _completed(
    timeline: Timeline,
    role: Role,
    said: Equipment,
    like: Equipment | None,
    there: Deployment | None,
) -> Equipment:
    """A serial without a model is of the model `like`; the one `there` lends its spelling."""
    present = (there and there.equipment) or Equipment()
    if not said.name:
        said = replace(said, model=(like and like.name) or present.name)
    if not said.name:
        raise InputError(f"the {role} {said.serial} has no model", "add it")
    if timeline.identities.model(role, said) == timeline.identities.model(role, present):
        return replace(
            said, manufacturer=said.manufacturer or present.manufacturer, model=present.name
        )
    return said


def _check_old_unit(visit: Visit, timeline: Timeline, row: ReplacementRow) -> None:
    """Check the serial that was taken out or, if the registry has none, learn it."""
    there = timeline.deployment_at(row.role, row.time)
    if there is None or row.old is None or row.old.identity is None:
        return
    present, label = there.equipment or Equipment(), str(timeline.id)
    if present.identity and serial_key(present.serial) != serial_key(row.old.serial):
        message = (
            f"{row.where} takes out {row.role} {row.old.serial}, "
            f"but the channel had {present.name} {present.serial}"
        )
        remedy = "look for a replacement that is missing, or correct the serial"
        visit.findings.append(Finding("old_serial_differs", "warning", label, message, remedy))
    declared = timeline.epoch_at(row.time)
    start = declared.epoch.span.start if declared else None
    if present.identity or there.installation or start is None or start == row.time:
        return
    old = _completed(timeline, row.role, row.old, present if present.name else row.new, there)
    message = (
        f"{row.role} {old.name} {old.serial} is taken to have been there since the epoch began"
    )
    visit.findings.append(Finding("value_assumed", "info", label, message))
    visit.take(Replacement(Pattern(*timeline.id), start, row.role, old, keeps_stages=True))


def _shows(timeline: Timeline, row: ReplacementRow) -> bool:
    """Whether the channel already has the row's instrument at the row's time."""
    if (there := timeline.deployment_at(row.role, row.time)) is None:
        return False
    model = timeline.identities.model
    if row.new.name and model(row.role, row.new) != model(row.role, there.equipment):
        return False
    if row.new.identity:
        return serial_key(row.new.serial) == serial_key(there.equipment and there.equipment.serial)
    declared = timeline.epoch_at(row.time)
    return row.time in (there.span.start, declared and declared.epoch.span.start)
