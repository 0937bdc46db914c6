"""Opening input within the limits, and writing output whole or not at all."""

import gzip
import io
import os
import secrets
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from metrology.core import limits
from metrology.core.blob import Blob
from metrology.core.errors import InputError, LimitError, StorageError

_CHUNK_BYTES = 1 << 18


@contextmanager
def open_input(path: Path) -> Iterator[IO[bytes]]:
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", "check the path") from None
    with stream:
        # A pipe cannot be rewound after its format has been recognised.
        yield stream if stream.seekable() else io.BytesIO(stream.read(limits.LOADED_BYTES + 1))


def chunks(stream: IO[bytes], name: str, limit_bytes: int) -> Iterator[bytes]:
    """The content from its start, piece by piece, decompressed if it is gzipped."""
    stream.seek(0)
    gzipped = stream.read(2) == b"\x1f\x8b"
    stream.seek(0)
    source = gzip.GzipFile(fileobj=stream, mode="rb") if gzipped else stream
    total = 0
    try:
        while chunk := source.read(_CHUNK_BYTES):
            total += len(chunk)
            if total > limit_bytes:
                raise LimitError(
                    f"{name} holds more than the limit of {limit_bytes // limits.MEBIBYTE} MiB",
                    "split it",
                )
            yield chunk
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {name}: {error}", "fetch a whole copy") from None


def load(stream: IO[bytes], name: str) -> Blob:
    """The whole content, decompressed if it is gzipped."""
    # Measured before it is kept, so that a refusal costs no memory.
    if not sum(map(len, chunks(stream, name, limits.LOADED_BYTES))):
        raise InputError(f"{name} is empty", "check that it was saved or copied whole")
    return Blob(name, b"".join(chunks(stream, name, limits.LOADED_BYTES)))


def load_path(path: Path) -> Blob:
    with open_input(path) as stream:
        return load(stream, path.name)


@contextmanager
def atomic_output(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose content appears at `path` only once it is complete."""
    try:
        if path.exists() and not path.is_file() and not path.is_dir():
            with path.open("wb") as device:
                yield device
            return
        path = path.resolve()
        partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
        try:
            with partial.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(
            f"cannot write {path}: {error.strerror}", "choose another place or make room"
        ) from None


def write_file(path: Path, content: bytes) -> None:
    with atomic_output(path) as stream:
        stream.write(content)
