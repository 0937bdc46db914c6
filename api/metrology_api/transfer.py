"""Files in and out."""

from collections.abc import Iterator, Mapping
from tempfile import SpooledTemporaryFile
from typing import IO
from urllib.parse import quote

from fastapi import Response
from fastapi.responses import StreamingResponse
from starlette.datastructures import UploadFile

from metrology.core.blob import Blob
from metrology.core.limits import MEBIBYTE
from metrology.formats.files import load

_LONGEST_NAME = 200


def upload_name(upload: UploadFile) -> str:
    """The last part of the name that the client gave. It is only ever shown."""
    name = (upload.filename or "").replace("\\", "/").rpartition("/")[2]
    return "".join(filter(str.isprintable, name))[-_LONGEST_NAME:] or "upload"


def read_blob(upload: UploadFile) -> Blob:
    return load(upload.file, upload_name(upload))


def attachment(file_name: str) -> dict[str, str]:
    """Headers that make a browser save the body, whatever characters the name has."""
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(file_name, safe='')}"}


def new_spool() -> IO[bytes]:
    """An answer is finished here before it is sent, so a slow client holds no transaction open."""
    return SpooledTemporaryFile(8 * MEBIBYTE)


def spooled(spool: IO[bytes], media_type: str, headers: Mapping[str, str]) -> Response:
    size = spool.tell()
    spool.seek(0)
    if size <= MEBIBYTE:
        with spool:
            return Response(spool.read(), media_type=media_type, headers=headers)

    def pieces() -> Iterator[bytes]:
        with spool:
            while piece := spool.read(MEBIBYTE):
                yield piece

    return StreamingResponse(pieces(), media_type=media_type, headers=headers)
