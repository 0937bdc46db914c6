"""Where continuous waveforms are kept: an SDS tree, a plain folder or a dataselect service.

    archive = open_archive("/data/sds")
    for recording in archive.station_day("IU.ANMO", day, pattern).recordings(): ...

A `StationDay` is small and can be sent to another process, which does the reading.
"""

import mmap
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Protocol

from metrology.core.errors import InputError
from metrology.core.ids import EVERYTHING, ChannelId, Pattern, clean_location
from metrology.core.time import Span
from metrology.formats.waveforms.dataselect import Dataselect
from metrology.formats.waveforms.miniseed_days import DayBuilder, Extent, read_extents
from metrology.formats.waveforms.miniseed_records import Scanner
from metrology.health.recording import Recording

_DAY_NS = 86400 * 10**9
_FIRST_DAY = date(1970, 1, 1).toordinal()
#: The record that crosses midnight is nearly always this close to the end of its file.
_EDGE_BYTES = 1 << 16
#: A file that reaches less far than this into a day, from the day before, only spills over.
_SPILL_NS = 1800 * 10**9


class StationDay(Protocol):
    def recordings(self) -> Iterator[Recording]:
        """Each channel's day in turn. Only an archive that is out of reach raises an error."""


class Archive(Protocol):
    @property
    def foreign_files(self) -> Sequence[Path]:
        """Files in a plain folder that hold no readable miniSEED."""

    def stations(self, day: date, pattern: Pattern = EVERYTHING) -> set[str]:
        """NET.STA of the stations that are known to have something for the day."""

    def station_day(self, station: str, day: date, pattern: Pattern = EVERYTHING) -> StationDay: ...


def sds_path(root: Path, channel: ChannelId, day: date) -> Path:
    folder = root / f"{day:%Y}" / channel.network / channel.station / f"{channel.channel}.D"
    return folder / f"{channel}.D.{day:%Y.%j}"


def open_archive(source: str, timeout_s: float = 60.0, retries: int = 3) -> Archive:
    """`source` is a folder, a single file, or the URL of an fdsnws-dataselect service."""
    if re.match(r"https?://", source, re.IGNORECASE):
        service = Dataselect.at(source, timeout_s, retries)
        service.require_answer()
        return _Service(service)
    root = Path(source).absolute()
    if not source or not os.access(root, os.R_OK):
        raise InputError(
            f"cannot read the archive {source!r}", "give a folder of miniSEED or a dataselect URL"
        )
    if next(root.glob("[12][0-9][0-9][0-9]/*/*/*.D/*.*.*.*.D.*.*"), None):
        return _Sds(root)
    folder = _Folder(root)
    if not folder.days:
        raise InputError(
            f"{source} holds no miniSEED", "give an SDS archive or a folder of records"
        )
    return folder


@dataclass(frozen=True)
class _Files:
    day: date
    extents: dict[ChannelId, list[Extent]]

    def recordings(self) -> Iterator[Recording]:
        for channel in sorted(self.extents):
            yield read_extents(channel, Span.of_day(self.day), self.extents[channel])


class _Folder:
    """Any files under a folder, whatever their names: the record headers are indexed once."""

    def __init__(self, root: Path) -> None:
        self.days: dict[int, dict[ChannelId, list[Extent]]] = defaultdict(dict)
        self.foreign_files: list[Path] = []
        for path in [root] if root.is_file() else sorted(root.rglob("*")):
            try:
                if path.is_file() and not (path.stat().st_size and self._index(path)):
                    self.foreign_files.append(path)
            except OSError:
                self.foreign_files.append(path)

    def _index(self, path: Path) -> bool:
        places: dict[tuple[ChannelId, int], list[int]] = {}
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as view:
            size, last_offset = len(view), 0
            for channel, start, end, _, offset, length in Scanner(view).headers(with_marks=True):
                for day in range(start // _DAY_NS, (end - 1) // _DAY_NS + 1):
                    place = places.setdefault((channel, day), [offset, 0, end])
                    place[1:] = offset + length, max(place[2], end)
                last_offset = offset + length
        for (channel, day), (first, stop, latest) in places.items():
            spill = (channel, day - 1) in places and latest - day * _DAY_NS < _SPILL_NS
            # What follows the last sound record is kept, so that a cut-off file is noticed.
            extent = Extent(path, first, size if stop == last_offset else stop, spill)
            self.days[day + _FIRST_DAY].setdefault(channel, []).append(extent)
        return bool(places)

    def _held(self, day: date, pattern: Pattern) -> dict[ChannelId, list[Extent]]:
        held = self.days.get(day.toordinal(), {})
        return {channel: extents for channel, extents in held.items() if pattern.matches(channel)}

    def stations(self, day: date, pattern: Pattern = EVERYTHING) -> set[str]:
        return {channel.station_id for channel in self._held(day, pattern)}

    def station_day(self, station: str, day: date, pattern: Pattern = EVERYTHING) -> StationDay:
        return _Files(day, self._held(day, _narrowed(pattern, station)))


@dataclass(frozen=True)
class _Sds:
    """YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY."""

    root: Path
    foreign_files = ()

    def files(self, day: date, pattern: Pattern) -> dict[ChannelId, Path]:
        # Codes come from users, so only plain ones may narrow the search of the file system.
        network, station = (c if re.fullmatch(r"[\w-]+", c) else "*" for c in pattern[:2])
        found = {}
        for path in self.root.glob(f"{day:%Y}/{network}/{station}/*.D/*.D.{day:%Y.%j}"):
            codes = path.name.split(".")[:-3]
            if len(codes) == 4:
                channel = ChannelId(codes[0], codes[1], clean_location(codes[2]), codes[3])
                if pattern.matches(channel):
                    found[channel] = path
        return found

    def stations(self, day: date, pattern: Pattern = EVERYTHING) -> set[str]:
        return {channel.station_id for channel in self.files(day, pattern)}

    def station_day(self, station: str, day: date, pattern: Pattern = EVERYTHING) -> StationDay:
        return _SdsDay(self, day, _narrowed(pattern, station))


@dataclass(frozen=True)
class _SdsDay:
    archive: _Sds
    day: date
    pattern: Pattern

    def recordings(self) -> Iterator[Recording]:
        if not self.archive.root.is_dir():  # A worker on another machine may lack the mount.
            raise InputError("the archive's folder is not there", "mount it")
        before, own, after = (
            self.archive.files(self.day + timedelta(days=shift), self.pattern)
            for shift in (-1, 0, 1)
        )
        for channel in sorted(own | before):
            found = self._read(channel, own.get(channel), before.get(channel), after.get(channel))
            if found.segments or channel in own:
                yield found
            del found  # A day of samples must not wait in memory while the next is read.

    def _read(
        self, channel: ChannelId, own: Path | None, before: Path | None, after: Path | None
    ) -> Recording:
        builder = DayBuilder(channel, Span.of_day(self.day))
        if own:
            builder.add(Extent(own))
        if before and builder.lacks_start():
            tail = Extent(before, -_EDGE_BYTES, borrowed=True)
            if not builder.add(tail):
                builder.add(replace(tail, start=0))
        if after and builder.lacks_end():
            builder.add(Extent(after, 0, _EDGE_BYTES, borrowed=True))
        return builder.finish()


@dataclass(frozen=True)
class _Service:
    service: Dataselect
    foreign_files = ()

    def stations(self, day: date, pattern: Pattern = EVERYTHING) -> set[str]:
        """The protocol has no listing, so a station is only known if the pattern spells it out."""
        station = f"{pattern.network}.{pattern.station}"
        return set() if {"*", "?"} & set(station) else {station}

    def station_day(self, station: str, day: date, pattern: Pattern = EVERYTHING) -> StationDay:
        return _ServiceDay(self.service, day, _narrowed(pattern, station))


@dataclass(frozen=True)
class _ServiceDay:
    service: Dataselect
    day: date
    pattern: Pattern

    def recordings(self) -> Iterator[Recording]:
        with TemporaryDirectory(prefix="metrology-") as folder:
            path = Path(folder, "dataselect.mseed")
            self.service.fetch(self.pattern, Span.of_day(self.day), path)
            station = f"{self.pattern.network}.{self.pattern.station}"
            yield from _Folder(path).station_day(station, self.day, self.pattern).recordings()


def _narrowed(pattern: Pattern, station: str) -> Pattern:
    network, _, code = station.partition(".")
    return pattern._replace(network=network, station=code)
