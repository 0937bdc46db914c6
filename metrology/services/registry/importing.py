"""Importing metadata files: all of them in one change, or none."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import IO, Literal, Self

from metrology.core.errors import InputError, UnknownFormatError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.refusals import each
from metrology.equipment.facts import Fact
from metrology.formats.files import load
from metrology.formats.metadata.delta.reader import read_delta
from metrology.formats.metadata.delta.tables import zipped_delta
from metrology.formats.metadata.detect import Format, detect_format, read_metadata, skipped
from metrology.formats.tables.columns import ColumnMap
from metrology.formats.tables.registry_tables import Tables, read_tables
from metrology.inventory.checks import check_inventory, worst_first
from metrology.inventory.checks.history import IDLE_STATION_RULE
from metrology.inventory.epochs import Epoch, Inventory, differing_fields
from metrology.inventory.nesting import group_by, with_implied_parents
from metrology.services.database import Database, Signature
from metrology.services.equipment.imported_tables import mirror_facts
from metrology.services.equipment.remarks import lost_sources
from metrology.services.equipment.replacement_tables import record_replacements
from metrology.services.registry.absorbing import absorb_factors
from metrology.services.registry.consequences import effects_of, require_nothing_undone
from metrology.services.registry.declaring import Declaration, DeclaredOutcome, Files, declare
from metrology.services.registry.deriving import Refreshed, refresh
from metrology.services.registry.file_gaps import with_gaps_folded
from metrology.services.registry.locations import OpenFile, opened
from metrology.services.registry.mending import keep_only
from metrology.services.registry.restating import without_restated
from metrology.services.registry.table_epochs import Known
from metrology.services.views import AffectedSpan, EndedFact, View
from metrology.store import epochs
from metrology.store.changes import Change

OnOverlap = Literal["refuse", "trim"]


@dataclass(frozen=True)
class ImportedFile:
    """A file that has been read. A table's `inventory` is what it says without the database."""

    name: str
    inventory: Inventory
    tables: Tables | None = None
    format: Format | None = None
    #: It lay in a folder and is in no known format; its inventory has only the finding.
    is_skipped: bool = False
    #: A delta folder's equipment. Its inventory's channels are then bare streams.
    equipment: Sequence[Fact] | None = None


@dataclass(frozen=True)
class Hints:
    """What the files leave unsaid: a bare SAC PZ file's channel, a code page, a table's columns."""

    channel: ChannelId | None = None
    encoding: str | None = None
    table: ColumnMap = field(default_factory=ColumnMap)

    @classmethod
    def parse(
        cls,
        channel: str | None,
        encoding: str | None,
        columns: Sequence[str],
        values: Sequence[str],
    ) -> "Hints":
        """`columns` and `values` are each written FIELD=TEXT."""
        table = ColumnMap(_assignments(columns), _assignments(values))
        return cls(ChannelId.parse(channel) if channel else None, encoding or None, table)


NO_HINTS = Hints()


def _assignments(texts: Sequence[str]) -> dict[str, str]:
    for text in filter(None, texts):
        if "=" not in text:
            raise InputError(f"{text!r} names no field", "write it as FIELD=TEXT")
    pairs = (text.split("=", 1) for text in filter(None, texts))
    return {key.strip().lower(): value.strip() for key, value in pairs}


class ImportedEpoch(View):
    id: str
    start: datetime | None
    end: datetime | None
    action: Literal["added", "changed"]
    #: What differs from the stored epoch, such as "response" or "latitude".
    differences: list[str]

    @classmethod
    def of(cls, epoch: Epoch, action: Literal["added", "changed"], differences: list[str]) -> Self:
        start, end = epoch.span.start, epoch.span.end
        return cls(id=epoch.label, start=start, end=end, action=action, differences=differences)


class ImportResult(View):
    """The three counts are of channel epochs; a replacement adds one on each of its channels.

    `change` is None if nothing was written.
    """

    added: int
    changed: int
    unchanged: int
    #: Network and station epochs that were added or changed.
    networks: int
    stations: int
    dry_run: bool
    change: int | None
    epochs: list[ImportedEpoch]
    #: Those that a file states, not those that its channels only imply.
    station_epochs: list[ImportedEpoch]
    #: What differs in the epochs that were served before, and the earlier facts that this ends.
    spans: list[AffectedSpan]
    ended: list[EndedFact]
    findings: list[Finding]


def read_upload(stream: IO[bytes], name: str, hints: Hints = NO_HINTS) -> ImportedFile:
    """A metadata file of any format, or a table of stations, channels or replacements."""
    if zipped_delta(stream, name):
        raise InputError(f"{name} holds equipment tables, not finished channels", "import it first")
    format = detect_format(stream, name)
    tables = None if format else read_tables(load(stream, name), hints.table, hints.encoding)
    if tables:
        source = ImportedFile(name, with_implied_parents(tables.inventory), tables)
    else:
        inventory = read_metadata(stream, name, channel=hints.channel, encoding=hints.encoding)
        source = ImportedFile(name, with_implied_parents(inventory), format=format)
    if not source.inventory.networks and not source.tables:
        raise InputError(f"{name} describes no network, station or channel", "check the file")
    return source


def read_files(files: Iterable[OpenFile], hints: Hints = NO_HINTS) -> list[ImportedFile]:
    """All the files, or one refusal that lists the faults of them all."""

    def read(file: OpenFile) -> ImportedFile:
        if (folder := zipped_delta(file.stream, file.name)) is None:
            return read_upload(file.stream, file.name, hints)
        found = read_delta(folder, hints.table.values.get("network"))
        return ImportedFile(file.name, found.inventory, equipment=found.facts)

    return read_each(files, read)


def read_each(
    files: Iterable[OpenFile], read: Callable[[OpenFile], ImportedFile]
) -> list[ImportedFile]:
    """A file of no known format is refused if it was named, and reported if it is in a folder."""
    understood: dict[Path | None, bool] = {}

    def attempt(file: OpenFile) -> ImportedFile:
        try:
            source = read(file)
        except UnknownFormatError:
            if file.folder is None:
                raise
            understood.setdefault(file.folder, False)
            return ImportedFile(file.name, skipped(file.name), is_skipped=True)
        understood[file.folder] = True
        return source

    sources = each(attempt, files)
    for folder in (folder for folder, any_read in understood.items() if not any_read):
        names = ", ".join([s.name for s in sources if s.is_skipped][:5])
        raise UnknownFormatError(
            f"no file in {folder} is in a known format ({names})", "check the path"
        )
    return sources


def read_location(location: str, hints: Hints = NO_HINTS) -> list[ImportedFile]:
    """A file, every file under a folder, or the answer of an fdsnws-station URL."""
    return read_files(opened([location]), hints)


def import_sources(
    database: Database,
    sources: Sequence[ImportedFile],
    signature: Signature,
    on_overlap: OnOverlap = "refuse",
    replaces: bool = False,
) -> ImportResult:
    """With `replaces`, the files are the whole truth about the stations that they list."""
    names = [source.name for source in sources if not source.is_skipped]
    subject = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")
    for source in (source for source in sources if source.tables and replaces):
        raise InputError(
            f"{source.name} is a table, which says only part of what is stored",
            "import it without --replace",
        )
    with signature.change(database, "import", subject) as change:
        files, repeated = _files(change, sources)
        declaration = declare(change, files, on_overlap == "trim", replaces)
        findings = [item for _, inventory in files for item in inventory.findings]
        findings += declaration.findings + _follow_sources(change, sources, declaration, replaces)
        refreshed = refresh(change, declaration.touched, declaration.at_hand, one_place=False)
        require_nothing_undone(refreshed, "the import")
        effects = [effects_of(change, refreshed, with_added=False)]
        findings += _still_in_force(refreshed, declaration)
        findings += lost_sources(change.connection, refreshed)
        station_epochs = _station_epochs(change, declaration)
        rows = [row for source in sources if source.tables for row in source.tables.replacements]
        swapped = record_replacements(change, rows)
        effects += [effects_of(change, swapped.refreshed)] if swapped.refreshed else []
        findings += swapped.findings + _faults(refreshed, declaration, files, sources)
        findings += _without_repeats([item for own in effects for item in own.findings], findings)
    outcomes = _channel_outcomes(sources, declaration, refreshed) + [
        DeclaredOutcome(e, "added", [role]) for e, role in swapped.added
    ]
    actions = [item.action for item in outcomes]
    return ImportResult(
        added=actions.count("added"),
        changed=actions.count("changed"),
        unchanged=actions.count("unchanged") + repeated + swapped.unchanged,
        networks=declaration.networks,
        stations=declaration.stations,
        dry_run=signature.dry_run,
        change=change.id if change.touched and not signature.dry_run else None,
        epochs=[
            ImportedEpoch.of(item.epoch, item.action, item.differences)
            for item in outcomes
            if item.action != "unchanged"
        ],
        station_epochs=station_epochs,
        spans=[span for own in effects for span in own.spans],
        ended=[fact for own in effects for fact in own.ended],
        findings=list(dict.fromkeys(findings)),
    )


def _follow_sources(
    change: Change, sources: Sequence[ImportedFile], declaration: Declaration, replaces: bool
) -> list[Finding]:
    """Bring the other facts into line with the declared epochs, and note the channels touched."""
    findings = absorb_factors(change, declaration.inventory.channels)
    if tables := [source for source in sources if source.equipment is not None]:
        codes = [network.code for source in tables for network in source.inventory.networks]
        listed = [fact for source in tables for fact in source.equipment or ()]
        declaration.touched |= mirror_facts(change, codes, listed)
        # A bare stream is no channel yet, so `check` has nothing to say of it.
        bare = {epoch.id for source in tables for epoch in source.inventory.channels}
        declaration.inventory.channels = [
            c for c in declaration.inventory.channels if c.id not in bare
        ]
    if replaces:
        stated: list[Epoch] = []
        for own in (source.inventory for source in sources):
            stated += [*own.networks, *own.stations, *own.channels]
        ids, removed = keep_only(change, stated)
        declaration.touched |= ids
        findings += removed
        _reload_parents(change, declaration.inventory)
    return findings


def _reload_parents(change: Change, inventory: Inventory) -> None:
    """So that the network and station epochs that have just been removed are not judged."""
    codes = {"network": [epoch.code for epoch in inventory.networks]}
    stations = {epoch.codes for epoch in inventory.stations}
    inventory.networks = [row.epoch for row in epochs.load_networks(change.connection, codes)]
    stored = epochs.load_stations(change.connection, codes)
    inventory.stations = [row.epoch for row in stored if row.codes in stations]


def _channel_outcomes(
    sources: Sequence[ImportedFile], declaration: Declaration, refreshed: Refreshed
) -> list[DeclaredOutcome]:
    """For equipment tables, the epochs that are composed; a bare stream is not counted."""
    bare = {c.id for s in sources if s.equipment is not None for c in s.inventory.channels}
    was = {(row.codes, row.span.start): row for row in refreshed.closed}
    composed = [
        DeclaredOutcome(
            epoch,
            "changed",
            differing_fields(old.epoch, replace(epoch, response=None)) or ["response"],
        )
        if (old := was.get((epoch.codes, epoch.span.start)))
        else DeclaredOutcome(epoch, "added")
        for epoch in (item.epoch for item in refreshed.added if item.epoch.id in bare)
    ]
    own = declaration.outcomes
    return [
        item for item in own if item.epoch.id not in bare or item.action == "unchanged"
    ] + composed


def _without_repeats(new: Sequence[Finding], known: Sequence[Finding]) -> list[Finding]:
    """A serial that one file has at two stations has been reported by `check` already."""
    said = {(item.code, item.evidence.get("serial")) for item in known if "serial" in item.evidence}
    return [item for item in new if (item.code, item.evidence.get("serial")) not in said]


def _files(change: Change, sources: Sequence[ImportedFile]) -> tuple[Files, int]:
    """What there is to declare, and how many channel epochs only repeat what is served."""
    files, repeated, known = [], 0, None
    for source in sources:
        if source.equipment is not None:
            inventory, count = source.inventory, 0
        elif source.tables:
            known = known or Known(change.connection, [item.inventory for item in sources])
            inventory, count = known.news(source.tables.inventory, source.name)
        else:
            inventory, count = without_restated(change.connection, source.inventory, source.format)
        files.append((source.name, inventory))
        repeated += count
    return files, repeated


def _station_epochs(change: Change, declaration: Declaration) -> list[ImportedEpoch]:
    codes = {"station": [station.code for station in declaration.inventory.stations]}
    earlier = epochs.load_stations(change.connection, codes, change.id - 1)
    before = {(row.codes, row.span.start): row.epoch for row in earlier}
    listed = []
    for row in epochs.load_stations(change.connection, codes):
        if row.known_from == change.id and not row.epoch.inferred:
            old, new = before.get((row.codes, row.span.start)), row.epoch
            differing = differing_fields(old, new) if old else []
            listed.append(ImportedEpoch.of(new, "changed" if old else "added", differing))
    return listed


def _faults(
    refreshed: Refreshed, declaration: Declaration, files: Files, sources: Sequence[ImportedFile]
) -> list[Finding]:
    """Those of the new epochs. A channel that is served with its station's position has one."""
    placeless = {item.epoch.label for item in refreshed.after if item.epoch.latitude is None}
    borrowing = {c.label for c in declaration.inventory.channels if c.latitude is None} - placeless
    # Only the new channel epochs are at hand, so a station's open channels cannot be counted.
    found = group_by(
        (
            finding
            for finding in check_inventory(declaration.inventory)
            if finding.code != IDLE_STATION_RULE.code
            and (finding.code != "unknown_coordinates" or finding.channel not in borrowing)
        ),
        lambda finding: finding.channel,
    )
    findings = []
    for (name, inventory), source in zip(files, sources, strict=True):
        own = [finding for label in inventory.labels for finding in found.pop(label, [])]
        findings += with_gaps_folded(own, name, source.format, inventory)
    return worst_first([*findings, *(finding for own in found.values() for finding in own)])


def _still_in_force(refreshed: Refreshed, declaration: Declaration) -> list[Finding]:
    """A factor is a warning, because the file's new gain may already allow for it in part."""
    changed = (item for item in refreshed.added if item.epoch.id in declaration.touched)
    still = {(i.epoch.id, fact): fact in i.factors for i in changed for fact in i.applied}
    return [
        Finding(
            "still_in_force",
            "warning" if is_factor else "info",
            str(channel),
            f"{fact} still holds over what the file says",
            "withdraw or undo it to serve the file's values",
        )
        for (channel, fact), is_factor in sorted(still.items())
    ]
