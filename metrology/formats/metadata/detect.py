"""Recognising a metadata file by its content, whatever it is named."""

import io
from typing import IO, Literal

from metrology.core import limits
from metrology.core.blob import Blob
from metrology.core.errors import InputError, UnknownFormatError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.refusals import each
from metrology.formats.files import chunks, load
from metrology.formats.metadata.archive import is_archive, read_archive
from metrology.formats.metadata.dataless import is_dataless, read_dataless
from metrology.formats.metadata.fdsn_text import is_fdsn_text, read_fdsn_text
from metrology.formats.metadata.polynomial_gains import fold_polynomial_gains
from metrology.formats.metadata.resp import is_resp, read_resp
from metrology.formats.metadata.sacpz import is_sacpz, read_sacpz
from metrology.formats.metadata.seiscomp import is_seiscomp, read_seiscomp
from metrology.formats.metadata.stationxml import is_stationxml, read_stationxml
from metrology.formats.text import peek_text
from metrology.formats.xml import root_name
from metrology.formats.zips import is_zip, unzip
from metrology.inventory.epochs import Inventory
from metrology.inventory.nesting import with_implied_parents

Format = Literal["stationxml", "seiscomp", "dataless", "resp", "sacpz", "text", "archive", "zip"]

_KNOWN = "StationXML, dataless SEED, RESP, SAC PZ, SeisComP XML, FDSN text, a channel archive"
_KNOWN += " or a table with known columns"


def detect_format(stream: IO[bytes], name: str) -> Format | None:
    """The format, gzipped or not; None for anything else, which includes tables."""
    head = next(chunks(stream, name, limits.STREAMED_BYTES), b"")
    if not head:
        raise InputError(f"{name} is empty", "check that it was saved or copied whole")
    if is_zip(head):
        return None if _is_workbook(stream, name) else "zip"
    text = peek_text(head)
    tests: dict[Format, bool] = {
        "stationxml": is_stationxml(head),
        "seiscomp": is_seiscomp(head),
        "dataless": is_dataless(head),
        "archive": is_archive(text),
        "text": is_fdsn_text(text),
    }
    found = next((format_name for format_name, passed in tests.items() if passed), None)
    if found or root_name(head):
        return found
    return "resp" if is_resp(text) else "sacpz" if is_sacpz(text) else None


def _is_workbook(stream: IO[bytes], name: str) -> bool:
    content = load(stream, name).content
    return b"[Content_Types].xml" in content and b"xl/" in content


def read_metadata(
    stream: IO[bytes], name: str, *, channel: ChannelId | None = None, encoding: str | None = None
) -> Inventory:
    """Read a file of any known format, or a zip of them.

    `channel` is for a SAC PZ file that names none, and `encoding` for text that marks none.
    """
    found = detect_format(stream, name)
    if found is None:
        raise UnknownFormatError(f"{name} is not {_KNOWN}", "check the file, or a table's --map")
    if found == "stationxml":
        return fold_polynomial_gains(read_stationxml(stream, name))
    blob = load(stream, name)
    if found == "zip":
        return _read_zip(blob, encoding)
    if found == "sacpz":
        return read_sacpz(blob, channel, encoding)
    if found in ("text", "archive"):
        return (read_fdsn_text if found == "text" else read_archive)(blob, encoding)
    read = {"seiscomp": read_seiscomp, "dataless": read_dataless, "resp": read_resp}[found]
    return fold_polynomial_gains(read(blob))


def skipped(name: str, remedy: str = "if it is a table, name its columns with --map") -> Inventory:
    """What a folder or a zip gives for a file of no known format."""
    message = f"{name} is in no known format, and was left out"
    return Inventory(findings=[Finding("file_skipped", "warning", "", message, remedy)])


def _read_zip(blob: Blob, encoding: str | None) -> Inventory:
    def read(member: Blob) -> Inventory:
        name = f"{blob.name}/{member.name}"
        # Packing within packing would multiply the limit on size.
        if is_zip(member.content) or member.content.startswith(b"\x1f\x8b"):
            raise InputError(f"{name} is packed twice", f"unpack {blob.name} and import its files")
        try:
            return read_metadata(io.BytesIO(member.content), name, encoding=encoding)
        except UnknownFormatError:
            return skipped(name, "if it is a table, unpack it and import it by itself")

    whole = Inventory()
    for part in each(read, unzip(blob)):
        whole.extend(part)
    if not whole.networks:
        raise UnknownFormatError(
            f"{blob.name} holds no metadata", "check that it is the file you meant"
        )
    # Each member implied its own station, from its own channel alone.
    whole.stations = [station for station in whole.stations if not station.inferred]
    whole.networks = [network for network in whole.networks if not network.inferred]
    return with_implied_parents(whole)
