"""Any files under a folder, whatever their names. Their headers are indexed once."""

import gzip
import mmap
import re
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from metrology.core.errors import MetrologyError
from metrology.core.ids import EVERYTHING, ChannelId, Pattern, clean_location, only_fitting
from metrology.core.time import Span
from metrology.formats.waveforms.archive_days import StationDay, files_key, narrowed
from metrology.formats.waveforms.miniseed_days import GZIP_MARK, Extent, read_bytes, read_extents
from metrology.formats.waveforms.miniseed_records import DAY_NS, Scanner
from metrology.formats.waveforms.trace_files import list_traces
from metrology.health.recording import Recording

_FIRST_DAY = date(1970, 1, 1).toordinal()
#: A file that reaches less far than this into a day, from the day before, only spills over.
_SPILL_NS = 1800 * 10**9
_HEAD_BYTES = 1 << 12
#: NET.STA.LOC.CHA, and then .D.2024.061 or .2024-03-01.
_NAMED = re.compile(
    r"([\w-]*)\.([\w-]+)\.([\w-]*)\.(\w{3})\.(?:D\.(\d{4})\.(\d{3})|(\d{4}-\d\d-\d\d))(\.[a-z].*)?"
)


@dataclass(frozen=True)
class _Files:
    day: date
    extents: dict[ChannelId, list[Extent]]

    def recordings(self) -> Iterator[Recording]:
        for channel in sorted(self.extents):
            yield read_extents(channel, Span.of_day(self.day), self.extents[channel])


class FolderArchive:
    def __init__(self, root: Path) -> None:
        self.days: dict[int, dict[ChannelId, list[Extent]]] = defaultdict(dict)
        self._listed: set[Path] = set()
        unread = []
        paths = [root] if root.is_file() else sorted(p for p in root.rglob("*") if p.is_file())
        # A wfdisc goes first, so that the raw samples that it lists are not searched for records.
        for path in sorted(paths, key=lambda path: "wfdisc" not in path.name.lower()):
            try:
                if path.resolve() not in self._listed and not self._index(path):
                    unread.append(path)
            except (OSError, EOFError, zlib.error, MetrologyError):
                unread.append(path)
        self.foreign_files = [*unread, *sorted(p for p in self._listed if not p.is_file())]

    def _index(self, path: Path) -> bool:
        with path.open("rb") as file:
            if not (head := file.read(_HEAD_BYTES)):
                return False
            if gzipped := head.startswith(GZIP_MARK):
                with gzip.open(path) as inner:
                    head = inner.read(_HEAD_BYTES)
            if traces := list_traces(path, head):
                for source, trace in traces:
                    self._listed.add(source.resolve())
                    last = (trace.span.upper - timedelta(microseconds=1)).toordinal()
                    for day in (
                        range(trace.span.lower.toordinal(), last + 1) if source.is_file() else ()
                    ):
                        self.days[day].setdefault(trace.id, []).append(Extent(source, trace=trace))
                return True
            if gzipped:
                return self._index_records(path, read_bytes(Extent(path))[0])
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as view:
                return self._index_records(path, view)

    def _index_records(self, path: Path, content: Any) -> bool:
        places: dict[tuple[ChannelId, int], list[int]] = {}
        last_offset = 0
        for channel, start, end, _, offset, length in Scanner(content).headers(with_marks=True):
            for day in range(start // DAY_NS, (end - 1) // DAY_NS + 1):
                place = places.setdefault((channel, day), [offset, 0, end])
                place[1:] = offset + length, max(place[2], end)
            last_offset = offset + length
        for (channel, day), (first, stop, latest) in places.items():
            spill = (channel, day - 1) in places and latest - day * DAY_NS < _SPILL_NS
            # What follows the last sound record is kept, so that a cut-off file is noticed.
            extent = Extent(path, first, len(content) if stop == last_offset else stop, spill)
            self.days[day + _FIRST_DAY].setdefault(channel, []).append(extent)
        if (
            places
            and (named := _named_for(path))
            and (named[0], named[1] - _FIRST_DAY) not in places
        ):
            self.days[named[1]].setdefault(named[0], []).append(Extent(path, named=True))
        return bool(places)

    def complete_codes(self, day: date, known: Collection[ChannelId]) -> None:
        held = self.days.get(day.toordinal(), {})
        for bare in [c for c, extents in held.items() if extents[0].trace and c not in known]:
            if full := only_fitting(bare, known):
                held.setdefault(full, []).extend(held.pop(bare))

    def passed_over(self, day: date, pattern: Pattern = EVERYTHING) -> list[Path]:
        return []

    def _held(self, day: date, pattern: Pattern) -> dict[ChannelId, list[Extent]]:
        held = self.days.get(day.toordinal(), {})
        return {channel: extents for channel, extents in held.items() if pattern.matches(channel)}

    def stations(self, day: date, pattern: Pattern = EVERYTHING) -> set[str]:
        return {channel.station_id for channel in self._held(day, pattern)}

    def station_day(self, station: str, day: date, pattern: Pattern = EVERYTHING) -> StationDay:
        return _Files(day, self._held(day, narrowed(pattern, station)))

    def listed_day(self, station: str, day: date, pattern: Pattern) -> tuple[StationDay, str]:
        held = self._held(day, narrowed(EVERYTHING, station)).values()
        key = files_key(extent.path for extents in held for extent in extents)
        return self.station_day(station, day, pattern), key


def _named_for(path: Path) -> tuple[ChannelId, int] | None:
    """The channel and the ordinal of the day that a file's name states."""
    if not (match := _NAMED.fullmatch(path.name)):
        return None
    network, station, location, code, year, number, text, _ = match.groups()
    try:
        first = date.fromisoformat(text or f"{year}-01-01").toordinal()
    except ValueError:
        return None
    return ChannelId(network, station, clean_location(location), code), first + int(number or 1) - 1
