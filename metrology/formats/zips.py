"""Zip archives, read within the limits and written reproducibly."""

import io
import lzma
import zipfile
import zlib
from collections.abc import Iterable

from metrology.core import limits
from metrology.core.blob import Blob
from metrology.core.errors import InputError, LimitError

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    OverflowError,
)


def is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def unzip(blob: Blob) -> list[Blob]:
    """The files in the archive, named by their paths in it, without a Mac's hidden ones."""
    try:
        with zipfile.ZipFile(io.BytesIO(blob.content)) as archive:
            members = [member for member in archive.infolist() if _is_content(member.filename)]
            if sum(member.file_size for member in members) > limits.LOADED_BYTES:
                raise LimitError(
                    f"{blob.name} unpacks to more than the limit of "
                    f"{limits.LOADED_BYTES // limits.MEBIBYTE} MiB",
                    "split it",
                )
            return [Blob(member.filename, _content(archive, member, blob)) for member in members]
    except _DAMAGE:
        raise InputError(
            f"{blob.name} is a damaged or locked zip file", "save it again, without a password"
        ) from None


def _content(archive: zipfile.ZipFile, member: zipfile.ZipInfo, blob: Blob) -> bytes:
    # Only deflate lets the reader stop at the stated size; the others unpack whatever they hold.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{blob.name} is packed by an unusual method", "zip it again with deflate")
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def _is_content(path: str) -> bool:
    name = path.rpartition("/")[2]
    return bool(name) and name != ".DS_Store" and not path.startswith("__MACOSX/")


def zip_files(files: Iterable[Blob]) -> bytes:
    """The same files always give the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for file in files:
            member = zipfile.ZipInfo(file.name)
            member.external_attr = 0o644 << 16
            archive.writestr(member, file.content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
