"""Importing metadata files: all of them in one change, or none."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Literal, Self

from metrology.core.errors import InputError, UnknownFormatError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.refusals import each
from metrology.formats.files import load
from metrology.formats.metadata.detect import Format, detect_format, read_metadata, skipped
from metrology.formats.tables.columns import ColumnMap
from metrology.formats.tables.registry_tables import Tables, read_tables
from metrology.inventory.checks import check_inventory, worst_first
from metrology.inventory.checks.history import IDLE_STATION_RULE
from metrology.inventory.epochs import Epoch, Inventory, differing_fields
from metrology.inventory.nesting import group_by, with_implied_parents
from metrology.services.database import Database, Signature
from metrology.services.registry.consequences import losses, require_nothing_undone
from metrology.services.registry.declaring import Declaration, DeclaredOutcome, Files, declare
from metrology.services.registry.deriving import Refreshed, refresh
from metrology.services.registry.file_gaps import with_gaps_folded
from metrology.services.registry.locations import OpenFile, opened
from metrology.services.registry.own_volumes import VOLUME_FORMATS, without_own_epochs
from metrology.services.registry.restating import without_restated
from metrology.services.registry.table_epochs import Known
from metrology.services.registry.table_swaps import record_replacements
from metrology.services.views import View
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
    findings: list[Finding]


def read_upload(stream: IO[bytes], name: str, hints: Hints = NO_HINTS) -> ImportedFile:
    """A metadata file of any format, or a table of stations, channels or replacements."""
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
    return read_each(files, lambda file: read_upload(file.stream, file.name, hints))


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
    dry_run: bool = False,
) -> ImportResult:
    names = [source.name for source in sources if not source.is_skipped]
    subject = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")
    with (
        _somewhere(database, dry_run) as target,
        signature.change(target, "import", subject, dry_run) as change,
    ):
        files, repeated = _files(change, sources)
        declaration = declare(change, files, on_overlap == "trim")
        findings = [item for _, inventory in files for item in inventory.findings]
        refreshed = refresh(change, declaration.touched, declaration.at_hand, one_place=False)
        findings += declaration.findings + _consequences(refreshed, declaration)
        station_epochs = _station_epochs(change, declaration)
        rows = [row for source in sources if source.tables for row in source.tables.replacements]
        swapped = record_replacements(change, rows)
        findings += swapped.findings + _faults(refreshed, declaration, files, sources)
    outcomes = declaration.outcomes + [
        DeclaredOutcome(e, "added", [role]) for e, role in swapped.added
    ]
    actions = [item.action for item in outcomes]
    return ImportResult(
        added=actions.count("added"),
        changed=actions.count("changed"),
        unchanged=actions.count("unchanged") + repeated + swapped.unchanged,
        networks=declaration.networks,
        stations=declaration.stations,
        dry_run=dry_run,
        change=change.id if change.touched and not dry_run else None,
        epochs=[
            ImportedEpoch.of(item.epoch, item.action, item.differences)
            for item in outcomes
            if item.action != "unchanged"
        ],
        station_epochs=station_epochs,
        findings=list(dict.fromkeys(findings)),
    )


def _files(change: Change, sources: Sequence[ImportedFile]) -> tuple[Files, int]:
    """What there is to declare, and how many channel epochs only repeat what is served."""
    files, repeated, known = [], 0, None
    for source in sources:
        if source.tables:
            known = known or Known(change.connection, [item.inventory for item in sources])
            inventory, count = known.news(source.tables.inventory, source.name)
        elif source.format in VOLUME_FORMATS:
            inventory, count = without_own_epochs(
                change.connection, source.inventory, source.format
            )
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


def _consequences(refreshed: Refreshed, declaration: Declaration) -> list[Finding]:
    require_nothing_undone(refreshed, "the import")
    still = {(item.epoch.id, name) for item in refreshed.after for name in item.applied}
    return [loss.finding for loss in losses(refreshed)] + [
        Finding(
            "still_in_force",
            "info",
            str(channel),
            f"{name} still holds over what the file says",
            "withdraw or undo it to serve the file's values",
        )
        for channel, name in sorted(still)
        if channel in declaration.touched
    ]


@contextmanager
def _somewhere(database: Database, dry_run: bool) -> Iterator[Database]:
    """A dry run must not create the database, so it tries an empty one of its own."""
    if not dry_run or database.exists:
        yield database
        return
    with TemporaryDirectory() as folder, Database(Path(folder) / "empty.db") as scratch:
        yield scratch
