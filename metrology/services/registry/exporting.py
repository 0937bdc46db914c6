"""Writing what is served, in any format."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

from sqlalchemy import Connection

from metrology.core.blob import Blob
from metrology.core.errors import InputError, NotFoundError, StorageError
from metrology.core.findings import Finding
from metrology.core.time import now
from metrology.formats.files import atomic_output, write_file
from metrology.formats.metadata.archive import write_archive
from metrology.formats.metadata.css import write_css
from metrology.formats.metadata.fdsn_text import write_fdsn_text
from metrology.formats.metadata.resp_writer import write_resp
from metrology.formats.metadata.sacpz_writer import write_sacpz
from metrology.formats.metadata.stationxml.document import (
    Branch,
    stated_total,
    with_selected_count,
    with_start,
    with_total,
    write_document,
)
from metrology.formats.zips import zip_files
from metrology.inventory.epochs import Inventory, NetworkEpoch
from metrology.inventory.selection import Query
from metrology.services.access.audience import INSIDER, Audience
from metrology.services.database import Database
from metrology.services.registry.selecting import Selection, StoredChannel, as_inventory, select
from metrology.services.views import View
from metrology.store import responses, rows
from metrology.store.changes import latest_change_time, load_changes, reading
from metrology.store.epochs import count_stations

ExportFormat = Literal["stationxml", "sacpz", "resp", "css", "archive"]

_WRITERS: dict[str, Callable[[Inventory], list[Blob]]] = {
    "sacpz": write_sacpz,
    "resp": write_resp,
    "css": write_css,
    "archive": write_archive,
}
#: The formats whose files can follow one another in a single file.
_JOINABLE = ("sacpz", "resp")


class ExportResult(View):
    format: ExportFormat
    #: Channel epochs.
    epochs: int
    files: list[str]
    findings: list[Finding]


@dataclass(frozen=True)
class Download:
    """What `export_download` wrote."""

    file_name: str
    media_type: str
    findings: list[Finding]


def export_to_path(
    database: Database, query: Query, format: ExportFormat, path: Path
) -> ExportResult:
    """StationXML is one file. The others go into a folder, a .zip or, if they can, one file."""
    with reading(database, query.as_of) as (connection, moment):
        selection = _required(select(connection, moment, query, INSIDER))
        epochs = _channels(selection)
        if format == "stationxml":
            with atomic_output(path) as stream:
                stream.writelines(_stationxml(connection, moment, selection, query, INSIDER))
            return ExportResult(
                format=format, epochs=len(epochs), files=[str(path)], findings=_placeless(epochs)
            )
        inventory = as_inventory(connection, selection, with_stages=True)
    written = _save(_files(inventory, format), format, path)
    labels = {row.epoch.label for row in epochs}
    left_out = sum(f.code == "not_exported" and f.channel in labels for f in inventory.findings)
    return ExportResult(
        format=format,
        epochs=len(inventory.channels) - left_out,
        files=list(map(str, written)),
        findings=inventory.findings,
    )


def export_download(
    database: Database, query: Query, format: ExportFormat, audience: Audience, stream: IO[bytes]
) -> Download:
    """One file for a browser: StationXML, joined text, or a zip."""
    with reading(database, query.as_of) as (connection, moment):
        selection = _required(select(connection, moment, query, audience))
        if format == "stationxml":
            stream.writelines(_stationxml(connection, moment, selection, query, audience))
            return Download("stations.xml", "application/xml", _placeless(_channels(selection)))
        inventory = as_inventory(connection, selection, with_stages=True)
    files = _files(inventory, format)
    if format in _JOINABLE:
        stream.write(b"".join(file.content for file in files))
        return Download(f"responses.{format}", "text/plain", inventory.findings)
    stream.write(zip_files(files))
    return Download(f"{format}.zip", "application/zip", inventory.findings)


def answer_query(
    database: Database, query: Query, as_text: bool, audience: Audience, stream: IO[bytes]
) -> bool:
    """Write an fdsnws-station answer. False if nothing matches."""
    with reading(database, query.as_of) as (connection, moment):
        if not (selection := select(connection, moment, query, audience)):
            return False
        if not as_text:
            # One channel without a start stops the whole run of ObsPy's MassDownloader.
            stream.writelines(
                _stationxml(connection, moment, selection, query, audience, dated=True)
            )
            return True
        inventory = as_inventory(connection, selection, with_stages=False)
        listed = inventory.networks if query.level == "network" else []
        totals = {net: _total_stations(connection, moment, net, audience) for net in listed}
    if query.level == "response":
        raise InputError("the text format has no response level", "ask for format=xml")
    text = write_fdsn_text(inventory, query.level, totals)
    stream.write(text.encode())
    return text.count("\n") > 1


def _total_stations(
    connection: Connection, moment: rows.Moment, network: NetworkEpoch, audience: Audience
) -> int:
    """The total that the network's source stated, or the number stored if that is larger."""
    hidden = (codes[1] for codes in audience.hidden if codes[:-1] == network.codes)
    stored = count_stations(connection, network.code, hidden, moment)
    return max(stored, stated_total(network.xml) or 0)


def _required(selection: Selection) -> Selection:
    if not selection:
        raise NotFoundError("nothing matches the channel pattern and times", "widen them")
    return selection


def _channels(selection: Selection) -> list[StoredChannel]:
    return [channel for _, stations in selection for _, own in stations for channel in own]


def _placeless(channels: Sequence[StoredChannel]) -> list[Finding]:
    message = "the coordinates are not known, and are written as 0 with a comment that says so"
    remedy = "import the station's coordinates, or enter them with `metrology amend`"
    labels = dict.fromkeys(row.epoch.label for row in channels if row.epoch.latitude is None)
    return [Finding("unknown_coordinates", "warning", label, message, remedy) for label in labels]


def _files(inventory: Inventory, format: ExportFormat) -> list[Blob]:
    if files := _WRITERS[format](inventory):
        return files
    reason = inventory.findings[0].message if inventory.findings else "there is no channel"
    raise InputError(f"nothing can be written as {format}: {reason}")


def _save(files: Sequence[Blob], format: ExportFormat, path: Path) -> list[Path]:
    if path.suffix.lower() == ".zip":
        write_file(path, zip_files(files))
    elif format in _JOINABLE and not path.is_dir() and (path.suffix or path.exists()):
        write_file(path, b"".join(file.content for file in files))
    else:
        for file in files:
            try:
                (path / file.name).parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise StorageError(f"cannot make the folder {path}: {error.strerror}") from None
            write_file(path / file.name, file.content)
        return [path / file.name for file in files]
    return [path]


def _stationxml(
    connection: Connection,
    moment: rows.Moment,
    selection: Selection,
    query: Query,
    audience: Audience,
    dated: bool = False,
) -> Iterator[bytes]:
    """Joined from stored XML, and dated by the last change, so equal states give equal bytes."""
    whole = query == Query(as_of=query.as_of) and audience == INSIDER

    def counted(xml: str, below: Sequence[object]) -> str:
        return xml if whole else with_selected_count(xml, len(below))

    def totalled(network: NetworkEpoch) -> str:
        if stated_total(network.xml) is None:
            return network.xml
        return with_total(network.xml, _total_stations(connection, moment, network, audience))

    branches = _channel_branches(connection, _channels(selection), query.level == "response", dated)
    deep = query.level in ("channel", "response")
    networks = (
        Branch(
            counted(totalled(network.epoch), stations),
            (
                Branch(
                    counted(station.epoch.xml, own) if deep else station.epoch.xml,
                    (next(branches) for _ in own) if deep else (),
                )
                for station, own in stations
                if query.level != "network"
            ),
        )
        for network, stations in selection
    )
    if moment:
        created = load_changes(connection, [moment])[moment].recorded_at
    else:
        created = latest_change_time(connection) or now()
    return write_document((network.epoch.header for network, _ in selection), networks, created)


def _channel_branches(
    connection: Connection, channels: Sequence[StoredChannel], with_stages: bool, dated: bool
) -> Iterator[Branch]:
    for batch in rows.batches(channels):
        ids = (row.response_id for row in batch if row.response_id)
        texts = responses.load_xml(connection, ids, with_stages)
        for row in batch:
            xml = row.epoch.xml
            if dated and "startDate=" not in xml.partition(">")[0]:
                xml = with_start(xml)
            if row.response_id is None:
                yield Branch(xml)
            else:
                head, stages = texts[row.response_id]
                yield Branch(xml, [Branch(head, stages=stages)])
