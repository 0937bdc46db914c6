"""Keeping the table of where each instrument has been, which is derived from the facts."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from metrology.core.errors import ConflictError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.time import Span, format_time
from metrology.equipment.composing import Composer
from metrology.equipment.facts import EquipmentRole
from metrology.equipment.identity import InstrumentKey
from metrology.inventory.epochs import Equipment
from metrology.inventory.nesting import group_by
from metrology.response.model import ROLES
from metrology.services.registry.stored_facts import StoredFacts
from metrology.store import calibrations, channels, instruments
from metrology.store.changes import Change
from metrology.store.tables.registry import installation


class Placement(NamedTuple):
    """An unbroken time of an instrument that has a serial, on one channel."""

    instrument: InstrumentKey
    channel: ChannelId
    span: Span


def placements(composer: Composer, channel: ChannelId) -> dict[Placement, Equipment]:
    """By the channel's facts, each with the instrument as it is spelt there."""
    facts = composer.source.of_channel(channel)
    own = [item.epoch for item in facts.declared if not item.epoch.span.is_empty]
    pieces: list[tuple[EquipmentRole, Equipment | None, Span]]
    if facts.is_untouched:
        pieces = [(role, getattr(epoch, role), epoch.span) for role in ROLES for epoch in own]
    else:
        pieces = [
            (role, item.equipment, span)
            for role, deployments in composer.timelines.of(channel).deployments.items()
            for item in deployments
            for epoch in own
            if (span := item.span.intersection(epoch.span))
        ]
    found: dict[Placement, Equipment] = {}
    for role, equipment, span in pieces:
        if equipment and (key := composer.source.identities.key(role, equipment)):
            last = next(reversed(found), None)
            if last and last.instrument == key and last.span.end == span.start:
                equipment, span = found.pop(last), last.span.hull(span)
            found[Placement(key, channel, span)] = equipment
    return found


def stored_placements(source: StoredFacts, ids: Collection[ChannelId]) -> dict[Placement, int]:
    """Each with its row number."""
    return {
        Placement(source.key_of(row.role, row.equipment), row.channel, row.span): row.id
        for row in instruments.on_channels(source.connection, ids)
    }


def update_installations(
    change: Change,
    source: StoredFacts,
    composer: Composer,
    ids: Collection[ChannelId],
    one_place: bool,
) -> tuple[set[InstrumentKey], list[Finding]]:
    """Returns the instruments that were or are on the channels, and what the user should know.

    With `one_place`, a sensor that would come to stand at two sites is refused, not reported.
    """
    old = stored_placements(source, ids)
    new = {place: unit for key in sorted(ids) for place, unit in placements(composer, key).items()}
    source.register((place.instrument.role, unit) for place, unit in new.items())
    gone, added = [p for p in old if p not in new], [p for p in new if p not in old]
    change.close(installation, [old[place] for place in gone])
    instruments.add_installations(
        change,
        [(source.numbers[place.instrument][0], place.channel, place.span) for place in added],
    )
    involved = {place.instrument for place in (*old, *new)}
    source.load_places(involved)
    findings = _reattributed(
        change, source, new, {p.channel for p in gone + added if p.instrument.role == "sensor"}
    )
    for place, other, span in _clashes(source, added, list(old), by_site=one_place):
        unit = new[place]
        name = f"{place.instrument.role} {unit.name} {unit.serial}"
        if one_place and place.instrument.role == "sensor":
            raise ConflictError(
                f"{name} cannot be on {place.channel} from {place.span}: "
                f"it is on {other} from {span}",
                "record its removal there first, or record both in one visit",
            )
        findings.append(
            Finding(
                "serial_at_two_stations",
                "error" if place.instrument.role == "sensor" else "warning",
                str(place.channel),
                f"the {name} is also at {other.station_id} from {span}",
                "correct the serial or the dates, unless one logger really serves both stations",
                evidence={"serial": unit.serial or "", "other": str(other)},
            )
        )
    return involved, findings


def _clashes(
    source: StoredFacts, added: Sequence[Placement], before: Sequence[Placement], by_site: bool
) -> Iterator[tuple[Placement, ChannelId, Span]]:
    """Only time that a placement has gained counts: an imported clash must not block edits."""
    earlier = group_by(before, lambda place: place[:2])
    fresh = {(place.instrument, place.channel[:3]) for place in added}
    seen = set()
    for place in added:
        gained = [place.span]
        for old in earlier.get(place[:2], []):
            gained = [rest for span in gained for rest in span.without(old.span)]
        for other, span in source.places_of(place.instrument):
            # One station is often listed under two networks, and one sensor under two locations.
            is_apart = other.station != place.channel.station or (
                by_site
                and place.instrument.role == "sensor"
                and other[:3] != place.channel[:3]
                and (place.instrument, other[:3]) not in fresh
            )
            pair = place.instrument, frozenset((other.station, place.channel.station))
            if is_apart and pair not in seen and any(map(span.overlaps, gained)):
                seen.add(pair)
                yield place, other, span


def _reattributed(
    change: Change, source: StoredFacts, places: Collection[Placement], ids: Collection[ChannelId]
) -> list[Finding]:
    """A calibration is of the sensor that its channel had, also if that is learnt only later."""
    numbers = channels.numbers(change.connection, ids).values()
    sensors = group_by((p for p in places if p.instrument.role == "sensor"), lambda p: p.channel)
    moved: dict[int, int | None] = {}
    findings = []
    for row in calibrations.find(change.connection, channel_id=numbers):
        channel = channels.id_of(row)
        key = next(
            (p.instrument for p in sensors.get(channel, ()) if p.span.contains(row.time)), None
        )
        own = source.numbers[key] if key else [None]
        if row.instrument_id in own:
            continue
        moved[row.id] = own[0]
        if row.instrument_id and row.status not in ("rejected", "withdrawn"):
            unit = source.instruments[own[0]][1] if own[0] else None
            now = f"{unit.name} {unit.serial}" if unit else "a sensor without a serial"
            message = (
                f"calibration {row.id} of {format_time(row.time)} was fitted for {row.model} "
                f"{row.serial}, and is now known to be of {now}"
            )
            remedy = f"if their responses differ, run `metrology calibrate refit {row.id}`"
            is_alike = key is not None and key.model == source.identities.model(
                "sensor", Equipment(model=row.model)
            )
            evidence: dict[str, int | float | str] = {
                "calibration": row.id,
                "status": row.status,
                "same_model": is_alike,
            }
            findings.append(
                Finding(
                    "calibration_moved", "warning", str(channel), message, remedy, evidence=evidence
                )
            )
    calibrations.reassign(change, "instrument_id", moved)
    return findings
