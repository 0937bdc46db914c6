"""One station's day in an archive. It is small, and can be sent to the process that reads it."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from metrology.core.ids import Pattern
from metrology.health.recording import Recording


class StationDay(Protocol):
    def recordings(self) -> Iterator[Recording]:
        """Each channel's day in turn. Only an archive that is out of reach raises an error."""


def files_key(paths: Iterable[Path]) -> str:
    """A short text that changes whenever one of the files comes, goes or is written to."""
    states = []
    for path in sorted(set(paths)):
        with suppress(OSError):
            stat = path.stat()
            states.append((path.name, stat.st_size, stat.st_mtime_ns))
    return hashlib.sha256(ascii(states).encode()).hexdigest()[:16]


def narrowed(pattern: Pattern, station: str) -> Pattern:
    network, _, code = station.partition(".")
    return pattern._replace(network=network, station=code)
