"""Importing metadata files: all of them in one change, or none."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Literal

from metrology.core.errors import ConflictError, InputError
from metrology.core.findings import Finding
from metrology.formats.detect import read_metadata
from metrology.formats.fdsnws_client import fetch_stationxml, is_url
from metrology.formats.files import open_input
from metrology.inventory.checks import check_inventory
from metrology.inventory.epochs import Inventory
from metrology.inventory.nesting import with_implied_parents
from metrology.services.database import Database, Signature
from metrology.services.registry.consequences import losses
from metrology.services.registry.declaring import Declaration, declare
from metrology.services.registry.deriving import refresh
from metrology.services.views import View
from metrology.store.changes import Change

OnOverlap = Literal["refuse", "trim"]


@dataclass(frozen=True)
class Source:
    """A file that has been read."""

    name: str
    inventory: Inventory


class ImportedEpoch(View):
    id: str
    start: datetime | None
    end: datetime | None
    action: Literal["added", "changed"]
    #: What differs from the stored epoch, such as "response" or "latitude".
    differences: list[str]


class ImportResult(View):
    """The three counts are of channel epochs. `change` is None if nothing was written."""

    added: int
    changed: int
    unchanged: int
    #: Network and station epochs that were added or changed.
    networks: int
    stations: int
    dry_run: bool
    change: int | None
    epochs: list[ImportedEpoch]
    findings: list[Finding]


def read_upload(stream: IO[bytes], name: str) -> Source:
    inventory = read_metadata(stream, name)
    if not (inventory.networks or inventory.stations or inventory.channels):
        raise InputError(f"{name} describes no network, station or channel; check the file")
    return Source(name, with_implied_parents(inventory))


def read_location(location: str) -> list[Source]:
    """A file, every file in a folder, or the answer of an fdsnws-station URL."""
    if is_url(location):
        with fetch_stationxml(location) as (stream, name):
            return [read_upload(stream, name)]
    path = Path(location)
    if path.is_dir():
        inside = sorted(p for p in path.iterdir() if p.is_file() and not p.name.startswith("."))
        if not inside:
            raise InputError(f"the folder {path} holds no file; check the path")
        return [source for item in inside for source in read_location(str(item))]
    with open_input(path) as stream:
        return [read_upload(stream, path.name)]


def import_sources(
    database: Database,
    sources: Sequence[Source],
    signature: Signature,
    on_overlap: OnOverlap = "refuse",
    dry_run: bool = False,
) -> ImportResult:
    names = [source.name for source in sources]
    subject = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")
    with (
        _somewhere(database, dry_run) as target,
        signature.change(target, "import", subject, dry_run) as change,
    ):
        declaration = declare(
            change, [(s.name, s.inventory) for s in sources], on_overlap == "trim"
        )
        findings = [item for source in sources for item in source.inventory.findings]
        findings += declaration.findings + _derive(change, declaration)
        findings += check_inventory(declaration.inventory)
    actions = [item.action for item in declaration.outcomes]
    return ImportResult(
        added=actions.count("added"),
        changed=actions.count("changed"),
        unchanged=actions.count("unchanged"),
        networks=declaration.networks,
        stations=declaration.stations,
        dry_run=dry_run,
        change=change.id if change.touched and not dry_run else None,
        epochs=[
            ImportedEpoch(
                id=item.epoch.label,
                start=item.epoch.span.start,
                end=item.epoch.span.end,
                action=item.action,
                differences=item.differences,
            )
            for item in declaration.outcomes
            if item.action != "unchanged"
        ],
        findings=list(dict.fromkeys(findings)),
    )


def _derive(change: Change, declaration: Declaration) -> list[Finding]:
    refreshed = refresh(change, declaration.touched, declaration.at_hand, one_place=False)
    lost = list(losses(refreshed))
    for loss in lost:
        if loss.whole:
            raise ConflictError(
                f"{loss.channel}: the import would undo {loss.name} from {loss.span}, because "
                "the file shows another instrument or response there; withdraw or undo that first"
            )
    still = {(item.epoch.id, name) for item in refreshed.after for name in item.applied}
    before = {(old.epoch.id, name) for old in refreshed.before for name in old.applied}
    if dropped := sorted(before - still):
        raise ConflictError(
            f"{dropped[0][0]}: the import would undo {dropped[0][1]}, because the file ends the "
            "channel before it; withdraw or undo that first"
        )
    return [loss.finding for loss in lost] + [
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
