"""Writing what is served, in any format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Literal

from sqlalchemy import Connection

from metrology.core.blob import Blob
from metrology.core.errors import InputError, NotFoundError, StorageError
from metrology.core.findings import Finding
from metrology.formats.files import atomic_output, write_file
from metrology.formats.metadata.archive import write_archive
from metrology.formats.metadata.css import write_css
from metrology.formats.metadata.dataless_writer import write_dataless
from metrology.formats.metadata.fidelity import altered
from metrology.formats.metadata.resp_writer import write_resp
from metrology.formats.metadata.sacpz_writer import write_sacpz
from metrology.formats.metadata.seiscomp_writer import write_seiscomp
from metrology.formats.metadata.stationxml.upgrade import legacy_gain
from metrology.formats.zips import zip_files
from metrology.inventory.epochs import Inventory
from metrology.inventory.selection import Query
from metrology.services.access.audience import INSIDER, Audience
from metrology.services.database import Database
from metrology.services.registry.answering import channels_of, stationxml_of, time_of_state
from metrology.services.registry.selecting import Selection, as_inventory, select
from metrology.services.views import View
from metrology.store import responses
from metrology.store.changes import reading

ExportFormat = Literal["stationxml", "seiscomp", "dataless", "sacpz", "resp", "css", "archive"]

_WRITERS: dict[ExportFormat, Callable[[Inventory], list[Blob]]] = {
    "seiscomp": write_seiscomp,
    "sacpz": write_sacpz,
    "resp": write_resp,
    "css": write_css,
    "archive": write_archive,
}
#: The formats that are always one file, with their media types.
_SINGLE = {"seiscomp": "application/xml", "dataless": "application/vnd.fdsn.seed"}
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
    """What `export_download` wrote. The result's one file is the name to save it under."""

    result: ExportResult
    media_type: str


def export_to_path(
    database: Database, query: Query, format: ExportFormat, path: Path
) -> ExportResult:
    """SAC PZ, RESP, CSS and the archive go into a folder, a .zip or, if they can, one file."""
    if format == "stationxml":
        with reading(database, query.as_of) as (connection, moment):
            selection = _required(select(connection, moment, query, INSIDER))
            with atomic_output(path) as stream:
                stream.writelines(stationxml_of(connection, moment, selection, query, INSIDER))
            return _stationxml_result(connection, selection, str(path))
    files, result = _written(database, query, format, INSIDER)
    return result.model_copy(update={"files": list(map(str, _save(files, format, path)))})


def export_download(
    database: Database, query: Query, format: ExportFormat, audience: Audience, stream: IO[bytes]
) -> Download:
    """One file for a browser: the format's own, joined text, or a zip."""
    if format == "stationxml":
        with reading(database, query.as_of) as (connection, moment):
            selection = _required(select(connection, moment, query, audience))
            stream.writelines(stationxml_of(connection, moment, selection, query, audience))
            result = _stationxml_result(connection, selection, "stations.xml")
        return Download(result, "application/xml")
    files, result = _written(database, query, format, audience)
    if format in _SINGLE:
        file, media_type = files[0], _SINGLE[format]
    elif format in _JOINABLE:
        file, media_type = Blob(f"responses.{format}", _joined(files)), "text/plain"
    else:
        file, media_type = Blob(f"{format}.zip", zip_files(files)), "application/zip"
    stream.write(file.content)
    return Download(result.model_copy(update={"files": [file.name]}), media_type)


def preview_export(
    database: Database, query: Query, format: ExportFormat, *, audience: Audience
) -> ExportResult:
    """What a download would hold, leave out and alter."""
    with TemporaryFile() as discarded:
        return export_download(database, query, format, audience, discarded).result


def _required(selection: Selection) -> Selection:
    if not selection:
        raise NotFoundError("nothing matches the channel pattern and times", "widen them")
    return selection


def _stationxml_result(connection: Connection, selection: Selection, name: str) -> ExportResult:
    channels = channels_of(selection)
    message = "the coordinates are not known, and are written as 0 with a comment that says so"
    remedy = "import the station's coordinates, or enter them with `metrology amend`"
    labels = dict.fromkeys(row.epoch.label for row in channels if row.epoch.latitude is None)
    findings = [Finding("unknown_coordinates", "warning", at, message, remedy) for at in labels]
    stages = ((key, legacy_gain(xml)) for key, xml in responses.polynomial_xml(connection))
    gains = {key: gain for key, gain in stages if gain and gain != 1}
    findings += [
        altered(
            row.epoch,
            f"StationXML 1.2 has no place for the gain of {gain:g} that came with a polynomial",
            "if that gain applies, work it into the coefficients and import the file again",
        )
        for row in channels
        if (gain := gains.get(row.response_id or 0))
    ]
    return ExportResult(format="stationxml", epochs=len(channels), files=[name], findings=findings)


def _written(
    database: Database, query: Query, format: ExportFormat, audience: Audience
) -> tuple[list[Blob], ExportResult]:
    with reading(database, query.as_of) as (connection, moment):
        selection = _required(select(connection, moment, query, audience))
        inventory = as_inventory(connection, selection, with_stages=True)
        created = time_of_state(connection, moment)
    files = (
        write_dataless(inventory, created) if format == "dataless" else _WRITERS[format](inventory)
    )
    findings = inventory.findings
    if not files:
        reason = findings[0].message if findings else "there is no channel"
        raise InputError(f"nothing can be written as {format}: {reason}")
    labels = {channel.label for channel in inventory.channels}
    left_out = sum(f.code == "not_exported" and f.channel in labels for f in findings)
    epochs = len(inventory.channels) - left_out
    return files, ExportResult(format=format, epochs=epochs, files=[], findings=findings)


def _joined(files: Sequence[Blob]) -> bytes:
    return b"".join(file.content for file in files)


def _save(files: Sequence[Blob], format: ExportFormat, path: Path) -> list[Path]:
    is_one_file = format in _SINGLE or (format in _JOINABLE and (path.suffix or path.exists()))
    if path.suffix.lower() == ".zip":
        write_file(path, zip_files(files))
    elif is_one_file and not path.is_dir():
        write_file(path, _joined(files))
    else:
        for file in files:
            try:
                (path / file.name).parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise StorageError(f"cannot make the folder {path}: {error.strerror}") from None
            write_file(path / file.name, file.content)
        return [path / file.name for file in files]
    return [path]
