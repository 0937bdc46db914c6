"""Writing the epochs of imported files among the declared ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from sqlalchemy import Table

from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.refusals import Refusals
from metrology.formats.metadata.stationxml import render
from metrology.inventory.epochs import ChannelEpoch, Inventory, StationEpoch, differing_fields
from metrology.inventory.merging import Batches, E, MergeEntry, Merger, known_sources
from metrology.inventory.nesting import group_by, pieces
from metrology.store import epochs
from metrology.store.changes import Change, load_changes
from metrology.store.epochs import Stored, epoch_digest
from metrology.store.tables import registry as tables

Files = Sequence[tuple[str, Inventory]]
Codes = tuple[str, ...]


@dataclass(frozen=True)
class DeclaredOutcome:
    epoch: ChannelEpoch
    action: Literal["added", "changed", "unchanged"]
    differences: list[str] = field(default_factory=list)


@dataclass
class Declaration:
    """`inventory` has the new channel epochs, under all the epochs of their parents."""

    networks: int = 0
    stations: int = 0
    outcomes: list[DeclaredOutcome] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    inventory: Inventory = field(default_factory=Inventory)
    touched: set[ChannelId] = field(default_factory=set)
    at_hand: dict[tuple[ChannelId, str], ChannelEpoch] = field(default_factory=dict)


def declare(change: Change, files: Files, trim: bool, replaces: bool = False) -> Declaration:
    """The files are merged into what is stored; only the net difference is written."""
    merger = Merger(trim, replaces)
    result = Declaration(findings=merger.findings)
    _declare_parents(change, files, merger, result)
    _declare_channels(change, files, merger, result)
    with Refusals() as refusals:
        for conflict in merger.conflicts:
            refusals.add(conflict)
    return result


def _declare_parents(change: Change, files: Files, merger: Merger, result: Declaration) -> None:
    connection = change.connection
    networks = _incoming([(name, i.networks) for name, i in files], render.rendered_network)
    stored_networks = epochs.load_networks(connection, {"network": [key[0] for key in networks]})
    merged_networks = _merged(stored_networks, networks, merger.networks, render.rendered_network)
    new_networks = _supersede(
        change, tables.network_epoch, stored_networks, merged_networks, merger
    )
    epochs.add_networks(change, new_networks)

    stations = _incoming([(name, i.stations) for name, i in files], render.rendered_station)
    stored_stations = epochs.load_stations(connection, {"station": [key[1] for key in stations]})
    merged_stations = _merged(stored_stations, stations, merger.stations, render.rendered_station)
    new_stations = _supersede(
        change, tables.station_epoch, stored_stations, merged_stations, merger
    )
    epochs.add_stations(change, new_stations)

    result.networks, result.stations = len(new_networks), len(new_stations)
    result.touched = _without_coordinates(change, {epoch.codes for epoch, _ in new_stations})
    result.inventory.networks = [e.epoch for own in merged_networks.values() for e in own]
    result.inventory.stations = [e.epoch for own in merged_stations.values() for e in own]


def _without_coordinates(change: Change, stations: set[Codes]) -> set[ChannelId]:
    """The stations' channels that borrow their coordinates."""
    if not stations:
        return set()
    served = epochs.load_served(change.connection, {"station": [key[1] for key in stations]})
    ids = {row.epoch.id for row in served if row.codes[:2] in stations}
    declared = epochs.load_channels(change.connection, tables.declared_epoch, ids)
    return {row.epoch.id for row in declared if row.epoch.latitude is None}


def _declare_channels(change: Change, files: Files, merger: Merger, result: Declaration) -> None:
    connection = change.connection
    incoming = _incoming([(name, i.channels) for name, i in files], render.rendered_channel)
    ids = [ChannelId(*key) for key in incoming]
    stored = epochs.load_channels(connection, tables.declared_epoch, ids)
    served = epochs.load_channels(connection, tables.served_epoch, ids)
    served += _exported_pieces(change, served, result.inventory.stations)
    # An epoch is no news if it came before, or if it is what the database has itself derived.
    familiar = imported_sources(stored)
    familiar |= {(row.codes, row.digest) for row in stored + served}
    familiar |= epochs.derived_digests(connection, ids)
    declared_spans = {(row.codes, row.span) for row in stored}
    cuts = group_by(
        (r for r in served if (r.codes, r.span) not in declared_spans), lambda r: r.codes
    )
    news = {
        key: merger.news(batches, lambda entry: (entry.epoch.codes, entry.source) in familiar)
        for key, batches in incoming.items()
    }
    changing = {key: batches for key, batches in incoming.items() if news[key][0]}
    stored = epochs.with_responses(connection, [row for row in stored if row.codes in changing])

    def merge(
        held: Sequence[MergeEntry[ChannelEpoch]], batches: Batches[ChannelEpoch]
    ) -> list[MergeEntry[ChannelEpoch]]:
        key = batches[0][0].epoch.codes
        fresh, known = news[key]
        merged = merger.channels(held, fresh, {row.span for row in cuts.get(key, [])})
        # A familiar epoch is needed after all where the new ones have left its time bare.
        bare = [
            new
            for new in known
            if any(row.digest == new.source for row in cuts.get(key, []))
            and not any(entry.epoch.span.overlaps(new.epoch.span) for entry in merged)
        ]
        return merged + bare

    merged = _merged(stored, changing, merge, render.rendered_channel)
    new = _supersede(change, tables.declared_epoch, stored, merged, merger)
    epochs.add_declared(change, new)
    result.touched |= {epoch.id for epoch, _ in new}
    result.at_hand = {(epoch.id, epoch_digest(epoch)): epoch for epoch, _ in new}
    result.inventory.channels = [epoch for epoch, _ in new]

    written = group_by(new, lambda pair: (pair[0].codes, pair[1]))
    before = group_by((row.epoch for row in stored), lambda epoch: epoch.codes)
    for key, (fresh, known) in news.items():
        result.outcomes += [DeclaredOutcome(entry.epoch, "unchanged") for entry in known]
        for entry in sorted(fresh, key=lambda entry: entry.epoch.span.lower):
            own = (epoch for epoch, _ in written.get((key, entry.source), []))
            epoch = next((epoch for epoch in own if epoch.span == entry.epoch.span), None)
            result.outcomes.append(_outcome(entry.epoch, epoch, before.get(key, [])))


def imported_sources(declared: Sequence[Stored[ChannelEpoch]]) -> set[tuple[Codes, str | None]]:
    """The channel, and the digest that it had in its file, of each declared epoch."""
    return {(row.codes, source) for row in declared for source in known_sources(row.source_digest)}


def _exported_pieces(
    change: Change, served: Sequence[Stored[ChannelEpoch]], stations: Sequence[StationEpoch]
) -> list[Stored[ChannelEpoch]]:
    """The pieces into which an export cuts the channels that span several station epochs."""
    parents = group_by(stations, lambda station: station.codes)
    spans = {row.id: pieces(row.span, parents.get(row.codes[:2], [])) for row in served}
    cut = epochs.with_responses(change.connection, [row for row in served if spans[row.id][1:]])
    return [
        replace(piece := row.over(span), digest=epoch_digest(render.rendered_channel(piece.epoch)))
        for row in cut
        for span in spans[row.id]
    ]


def _outcome(
    incoming: ChannelEpoch, written: ChannelEpoch | None, before: Sequence[ChannelEpoch]
) -> DeclaredOutcome:
    if written is None:
        return DeclaredOutcome(incoming, "unchanged")
    old = next((epoch for epoch in before if epoch.span.start == written.span.start), None)
    if old is None:
        return DeclaredOutcome(written, "added")
    return DeclaredOutcome(written, "changed", differing_fields(old, written) or ["xml"])


def _incoming(
    files: Sequence[tuple[str, list[E]]], rendered: Callable[[E], E]
) -> dict[Codes, list[list[MergeEntry[E]]]]:
    """For each code, its epochs in each file that has any."""
    batches: dict[Codes, list[list[MergeEntry[E]]]] = {}
    for name, found in files:
        for key, own in group_by(found, lambda epoch: epoch.codes).items():
            entries = [
                MergeEntry(
                    whole := rendered(epoch), epoch_digest(whole), name, partial=not epoch.xml
                )
                for epoch in own
            ]
            batches.setdefault(key, []).append(entries)
    return batches


def _merged(
    stored: Sequence[Stored[E]],
    incoming: dict[Codes, list[list[MergeEntry[E]]]],
    merge: Callable[[Sequence[MergeEntry[E]], Batches[E]], list[MergeEntry[E]]],
    rendered: Callable[[E], E],
) -> dict[Codes, list[MergeEntry[E]]]:
    held = group_by(stored, lambda row: row.codes)
    merged = {}
    for key, batches in incoming.items():
        entries = [MergeEntry(row.epoch, row.source_digest) for row in held.get(key, [])]
        # An inferred epoch that has been exported comes back looking like a stated one.
        inferred = {e.epoch.xml for e in entries if getattr(e.epoch, "inferred", False)}
        news = [[entry for entry in batch if entry.epoch.xml not in inferred] for batch in batches]
        if any(news):
            entries = merge(entries, news)
        merged[key] = [MergeEntry(rendered(entry.epoch), entry.source) for entry in entries]
    return merged


def _supersede(
    change: Change,
    table: Table,
    stored: Sequence[Stored[E]],
    merged: dict[Codes, list[MergeEntry[E]]],
    merger: Merger,
) -> list[tuple[E, str | None]]:
    """Close the rows that the merge did not keep. Returns the epochs to add, with their sources."""
    old = {(row.codes, row.digest): row for row in stored if row.codes in merged}
    new = {(key, epoch_digest(e.epoch)): e for key, entries in merged.items() for e in entries}
    gone = [row for key, row in old.items() if key not in new]
    change.close(table, [row.id for row in gone])
    merger.findings += [
        Finding(
            "edit_replaced",
            "warning",
            row.epoch.label,
            f"the file alters the epoch {row.span}, which had been entered here",
            "look at the result, and undo the import if the file is the older word",
        )
        for row in gone
        if row.source_digest is None or _was_edited(change, row)
    ]
    return [(entry.epoch, entry.source) for key, entry in new.items() if key not in old]


def _was_edited(change: Change, row: Stored[E]) -> bool:
    if row.digest == row.source_digest:
        return False
    return bool(
        load_changes(change.connection, [row.known_from])[row.known_from].action != "import"
    )
