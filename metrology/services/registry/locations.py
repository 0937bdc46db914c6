"""Opening the metadata that a command line names."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple

from metrology.core.errors import InputError
from metrology.core.ids import ChannelId
from metrology.core.time import ALWAYS, Span
from metrology.formats.files import open_input
from metrology.formats.metadata.delta.tables import delta_as_zip
from metrology.formats.metadata.fdsnws_client import fetch_stationxml, is_url


class OpenFile(NamedTuple):
    """`folder` is the one that was named, for a file that was only found in it."""

    stream: IO[bytes]
    name: str
    folder: Path | None = None


def opened(
    locations: Sequence[str], channels: Sequence[ChannelId] = (), span: Span = ALWAYS
) -> Iterator[OpenFile]:
    """Files, the files in folders and their subfolders, and the answers of fdsnws-station URLs.

    A URL is asked only for `channels` over `span`, if any are given. Each stream is closed
    when the next is asked for.
    """
    for location in locations:
        path = Path(location)
        if is_url(location):
            with fetch_stationxml(location, channels, span) as answer:
                yield OpenFile(*answer)
        elif path.is_dir():
            if not (inside := list(_files_under(path, set()))):
                raise InputError(f"the folder {path} holds no file", "check the path")
            if delta := delta_as_zip({file.relative_to(path).as_posix(): file for file in inside}):
                yield OpenFile(io.BytesIO(delta), path.resolve().name)
                continue
            for file in inside:
                with open_input(file) as stream:
                    yield OpenFile(stream, file.relative_to(path).as_posix(), path)
        else:
            with open_input(path) as stream:
                yield OpenFile(stream, path.name)


def _files_under(folder: Path, visited: set[Path]) -> Iterator[Path]:
    """In the order of their names. Hidden files, and those that Excel and a Mac add, stay out."""
    if folder.resolve() in visited:
        return
    visited.add(folder.resolve())
    try:
        inside = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}", "check the path") from None
    for item in inside:
        if item.name.startswith((".", "~$", "__MACOSX")):
            continue
        if item.is_dir():
            yield from _files_under(item, visited)
        # A link to nothing is kept, so that opening it says what is missing.
        elif item.is_file() or not item.exists():
            yield item
