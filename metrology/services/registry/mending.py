"""Mending the record: what never existed, a wrong date, a wrong code."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import Any

from metrology.core.errors import ConflictError, InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId, Pattern, clean_location, code_matches
from metrology.core.time import ALWAYS, Span
from metrology.equipment.facts import Correction, DataSheet, Fact, Whereabouts
from metrology.formats.metadata.stationxml.render import rendered_network
from metrology.inventory.epochs import Epoch, NetworkEpoch
from metrology.inventory.nesting import group_by
from metrology.services.calibration.reading import STANDING
from metrology.services.database import Database, Signature
from metrology.services.equipment.remarks import lost_sources
from metrology.services.registry import stations, streams
from metrology.services.registry.consequences import require_nothing_undone, result_of
from metrology.services.registry.deriving import refresh
from metrology.services.registry.undoing import require_nesting
from metrology.services.registry.values import require_code
from metrology.services.views import ChangeResult
from metrology.store import calibrations, channels, epochs, facts
from metrology.store.changes import Change
from metrology.store.tables.registry import declared_epoch, network_epoch


def retract(
    database: Database, pattern: Pattern, signature: Signature, span: Span = ALWAYS
) -> ChangeResult:
    """Take out of the record what never existed: channels, stations or networks, or a span of them.

    NET.STA takes the station with its channels, and NET the network too. A span that ends where
    it starts takes only the epochs of no length at that instant.
    """
    if not signature.reason.strip():
        raise InputError("a retraction needs a reason", "say why it never existed")
    if span.upper < span.lower:
        raise InputError(f"the span from {span} is empty", "end it after its start")

    def rest(epoch: Any) -> list[Any]:
        if epoch.span.is_empty:
            return [] if span.lower <= epoch.span.lower <= span.upper else [epoch]
        return [replace(epoch, span=part) for part in epoch.span.without(span)]

    subject = f"{pattern}" + ("" if span == ALWAYS else f" from {span}")
    with signature.change(database, "retract", subject) as change:
        ids = _edit_everything(change, pattern, rest)
        if not change.touched:
            raise NotFoundError(f"nothing is known of {subject}", "check the pattern and the dates")
        findings = forget_unused(change, ids)
        refreshed = refresh(change, ids)
        if span != ALWAYS:
            require_nothing_undone(refreshed, "the retraction")
        require_nesting(change.connection, "after the retraction", "retract that too")
        findings += lost_sources(change.connection, refreshed)
        return result_of(change, refreshed, findings)


def forget_unused(change: Change, ids: Collection[ChannelId]) -> list[Finding]:
    """End the facts of those channels that have no epoch left, so that none comes back unasked."""
    left = {row.epoch.id for row in epochs.load_channels(change.connection, declared_epoch, ids)}
    gone = channels.numbers(change.connection, set(ids) - left)
    for row in calibrations.find(change.connection, channel_id=gone.values(), status=STANDING):
        raise ConflictError(
            f"{channels.id_of(row)} has calibration {row.id}, which is {row.status}",
            f"if the channel never existed, first run `metrology withdraw {row.id}`",
        )
    unused = _facts_of(change, gone)
    facts.close(change, unused)
    entered = {
        (vars(fact)["channel"], fact.number)
        for fact in unused
        if fact.origin in ("entered", "upgraded") and getattr(fact, "is_stated", True)
    }
    return [
        Finding(
            "no_longer_in_force",
            "warning",
            str(key),
            f"what change {number} recorded of it goes too",
        )
        for key, number in sorted(entered)
    ]


def redate(
    database: Database,
    pattern: Pattern,
    old: datetime | None,
    new: datetime | None,
    signature: Signature,
) -> ChangeResult:
    """Move whatever begins or ends at `old` to `new`: epochs, swaps, settings and corrections.

    `old` of None is a start that is unknown, and `new` of None an end that is open.
    """
    if not signature.reason.strip():
        raise InputError("a new date needs a reason", "say how the right one is known")

    def moved(span: Span, what: str) -> Span:
        starts, ends = span.start == old, old is not None and span.end == old
        result = Span(new if starts else span.start, new if ends else span.end)
        if result != span and (result.is_empty or (starts and new is None)):
            raise ConflictError(
                f"{what} from {span} would have no time left", "check the date, or retract it"
            )
        return result

    with signature.change(
        database, "redate", f"{pattern}: {old or 'unknown'} to {new or 'open'}"
    ) as change:
        stored = streams.declared(change.connection, pattern)
        for own in group_by(stored, lambda row: row.codes).values():
            spans = sorted((moved(row.span, row.epoch.label) for row in own), key=lambda s: s.lower)
            for one, other in pairwise(span for span in spans if not span.is_empty):
                if one.overlaps(other):
                    raise ConflictError(
                        f"{own[0].epoch.label}: the epoch {one} would overlap {other}",
                        "check the date",
                    )
        ids = _edit_everything(change, pattern, lambda e: [replace(e, span=moved(e.span, e.label))])
        dated = _facts_of(change, channels.numbers(change.connection, ids))
        edits = {fact.number for fact in dated if fact.origin == "entered"}
        dated += [
            w for w in facts.off_channels(change.connection, Whereabouts) if w.number in edits
        ]
        _replace_facts(change, dated, lambda fact: _redated(fact, old, new, moved))
        if not change.touched:
            raise NotFoundError(
                f"nothing of {pattern} begins or ends then", "`metrology history` shows the dates"
            )
        refreshed = refresh(change, ids)
        require_nothing_undone(refreshed, "the new date")
        require_nesting(change.connection, "with the new date", "check it")
        return result_of(change, refreshed)


def rename(database: Database, old: str, new: str, signature: Signature) -> ChangeResult:
    """Give a station (NET.STA) or a location (NET.STA.LOC) other codes, for all its history."""
    was, now = _site_codes(old), _site_codes(new)
    if len(was) != len(now) or (len(was) == 3 and was[:2] != now[:2]):
        raise InputError(
            f"{old} cannot become {new}", "rename a station, or a location within its station"
        )
    with signature.change(database, "rename", f"{old} to {new}") as change:
        connection = change.connection
        own = stations.find_stations(change, Pattern(*was[:2])) if len(was) == 2 else []
        renamed = {
            row.epoch.id: ChannelId(*now, *row.epoch.id[len(now) :])
            for row in streams.declared(connection, Pattern(*was))
        }
        if not own and not renamed:
            raise NotFoundError(f"{old} is not known", "check the codes")
        taken = {row.epoch.id for row in streams.declared(connection, Pattern(*now))} & set(
            renamed.values()
        )
        if taken or (own and stations.find_stations(change, Pattern(*now))):
            raise ConflictError(
                f"{min(taken, default=new)} already exists", "choose other codes, or retract it"
            )
        # Leaving a restricted network must not publish a station.
        networks = epochs.load_networks(connection, {"network": [was[0]]})
        is_hidden = was[0] != now[0] and any(row.epoch.restricted for row in networks)
        for row in own:
            epoch = replace(
                row.epoch, network=now[0], code=now[1], restricted=row.epoch.restricted or is_hidden
            )
            stations.edit_stations(change, [row], lambda _, epoch=epoch: [epoch])  # type: ignore[misc]
            stations.cover_by_network(change, epoch)
        numbers = channels.numbers(connection, renamed)
        streams.edit_declared(change, renamed, lambda epoch: [replace(epoch, id=renamed[epoch.id])])
        _replace_facts(
            change, _facts_of(change, numbers), lambda f: replace(f, channel=renamed[f.channel])
        )
        places = channels.numbers(connection, renamed.values())
        made = calibrations.find(connection, channel_id=numbers.values())
        calibrations.reassign(
            change, "channel_id", {row.id: places[renamed[channels.id_of(row)]] for row in made}
        )
        message = "health results and blast templates keep the old codes, as the waveforms do"
        kept = Finding("old_codes_kept", "info", old, message)
        return result_of(
            change, refresh(change, [*renamed, *renamed.values()], one_place=False), [kept]
        )


def keep_only(change: Change, listed: Sequence[Epoch]) -> tuple[set[ChannelId], list[Finding]]:
    """Cut what is stored down to what a corrected source lists, for the codes that it speaks of.

    A station that it lists with channels loses the channels that it does not list.
    """
    stated = [epoch for epoch in listed if not getattr(epoch, "inferred", False)]
    spans = {
        codes: [e.span for e in own]
        for codes, own in group_by(stated, lambda e: tuple(e.codes)).items()
    }
    whole = {codes[:2] for codes in spans if len(codes) == 4 and codes[:2] in spans}
    findings = []

    def within(epoch: Any) -> list[Any]:
        own = spans.get(tuple(epoch.codes), [] if epoch.codes[:2] in whole else None)
        if own is None or epoch.span in own:
            return [epoch]
        gone = [epoch.span]
        for span in own:
            gone = [part for piece in gone for part in piece.without(span)]
        kept = [] if epoch.span.is_empty else [epoch.span]
        for span in gone:
            kept = [part for piece in kept for part in piece.without(span)]
            message = f"the source no longer has it from {span}, so that time is removed"
            findings.append(Finding("epoch_removed", "info", epoch.label, message))
        return [replace(epoch, span=span) for span in kept]

    declared = streams.declared(change.connection, Pattern())
    ids = {
        row.epoch.id
        for row in declared
        if (row.codes in spans or row.codes[:2] in whole)
        and row.span not in spans.get(row.codes, ())
    }
    streams.edit_declared(change, ids, within)
    stations.edit_stations(change, stations.find_stations(change, Pattern()), within)
    _edit_networks(change, Pattern(), within)
    return ids, findings + forget_unused(change, ids)


def _edit_everything(
    change: Change, pattern: Pattern, edit: Callable[[Any], list[Any]]
) -> set[ChannelId]:
    """Edit the channels' epochs, and those of stations and networks that match whole."""
    ids = {row.epoch.id for row in streams.declared(change.connection, pattern)}
    streams.edit_declared(change, ids, edit)
    if pattern[2:] == ("*", "*"):
        stations.edit_stations(change, stations.find_stations(change, pattern), edit)
    if pattern[1:] == ("*", "*", "*"):
        _edit_networks(change, pattern, edit)
    return ids


def _edit_networks(
    change: Change, pattern: Pattern, edit: Callable[[NetworkEpoch], list[NetworkEpoch]]
) -> None:
    for row in epochs.load_networks(change.connection, {}):
        if code_matches(pattern.network, row.epoch.code) and (new := edit(row.epoch)) != [
            row.epoch
        ]:
            change.close(network_epoch, [row.id])
            epochs.add_networks(change, [(rendered_network(e), row.source_digest) for e in new])


def _facts_of(change: Change, numbers: Mapping[ChannelId, int]) -> list[Fact]:
    return [
        f
        for kind in facts.OF_CHANNELS
        for f in facts.on_channels(change.connection, kind, dict(numbers))
    ]


def _replace_facts(change: Change, stored: Sequence[Fact], edit: Callable[[Any], Fact]) -> None:
    edited = [(fact, new) for fact in stored if (new := edit(fact)) != fact]
    facts.close(change, [fact for fact, _ in edited])
    facts.add(change, [new for _, new in edited])


def _redated(
    fact: Any, old: datetime | None, new: datetime | None, moved: Callable[[Span, str], Span]
) -> Fact:
    what = f"what change {fact.number} recorded"
    if old is not None and isinstance(fact, DataSheet) and fact.time == old:
        return replace(fact, time=moved(Span(old), what).start)
    if old is None or not hasattr(fact, "span"):
        return fact  # type: ignore[no-any-return]
    if isinstance(fact, Correction):
        # Under schema 0004 it lapsed at a swap, so it goes on lapsing with that swap.
        fact = replace(
            fact,
            gain_until=new if fact.gain_until == old else fact.gain_until,
            sign_until=new if fact.sign_until == old else fact.sign_until,
        )
    return replace(fact, span=moved(fact.span, what))  # type: ignore[no-any-return]


def _site_codes(text: str) -> tuple[str, ...]:
    parts = text.strip().split(".")
    if len(parts) not in (2, 3):
        raise InputError(
            f"{text!r} is neither a station nor a location", "write NET.STA or NET.STA.LOC"
        )
    codes = (*parts[:2], *map(clean_location, parts[2:]))
    for kind, code in zip(ChannelId._fields, codes, strict=False):
        require_code(kind, code)
    return codes
