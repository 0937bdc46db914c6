"""Opening the metadata that a command line names."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from metrology.core.errors import InputError
from metrology.core.ids import ChannelId
from metrology.core.time import ALWAYS, Span
from metrology.formats.files import open_input
from metrology.formats.metadata.fdsnws_client import fetch_stationxml, is_url


def opened(
    locations: Sequence[str], channels: Sequence[ChannelId] = (), span: Span = ALWAYS
) -> Iterator[tuple[IO[bytes], str]]:
    """Files, the files in folders, and the answers of fdsnws-station URLs, with their names.

    A URL is asked only for `channels` over `span`, if any are given. Each stream is closed
    when the next is asked for.
    """
    for location in locations:
        path = Path(location)
        if is_url(location):
            with fetch_stationxml(location, channels, span) as answer:
                yield answer
        elif path.is_dir():
            # Excel keeps a ~$ file beside a workbook that is open.
            shown = (item for item in path.iterdir() if not item.name.startswith((".", "~$")))
            inside = sorted(str(item) for item in shown if item.is_file())
            if not inside:
                raise InputError(f"the folder {path} holds no file", "check the path")
            yield from opened(inside)
        else:
            with open_input(path) as stream:
                yield stream, path.name
