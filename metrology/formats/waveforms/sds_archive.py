"""An SDS tree: YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY, perhaps with .mseed or .gz added."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

from metrology.core.ids import EVERYTHING, ChannelId, Pattern, clean_location
from metrology.core.time import Span
from metrology.formats.waveforms.archive_days import StationDay, files_key, narrowed
from metrology.formats.waveforms.miniseed_days import ArchiveUnreachableError, DayBuilder, Extent
from metrology.health.recording import Misfiled, Recording

#: The record that crosses midnight is nearly always this close to the end of its file.
_EDGE_BYTES = 1 << 16
_NAME = re.compile(r"([^.]*)\.([^.]+)\.([^.]*)\.([^.]+)\.D\.\d{4}\.(\d{1,3})(\D.*)?")
_SUFFIX = re.compile(r"(\.(mseed[23]?|miniseed|msd?))?(\.gz)?", re.IGNORECASE)

_ByChannel = dict[ChannelId, list[Path]]


def sds_path(root: Path, channel: ChannelId, day: date) -> Path:
    folder = root / f"{day:%Y}" / channel.network / channel.station / f"{channel.channel}.D"
    return folder / f"{channel}.D.{day:%Y.%j}"


class _Listing(NamedTuple):
    """`unfit` files have an unknown ending or lie in another station's folder, and are not read."""

    files: _ByChannel
    unfit: _ByChannel


def _list(root: Path, day: date, pattern: Pattern) -> _Listing:
    # Codes come from users, so only plain ones may narrow the search of the file system.
    network, station = (c if re.fullmatch(r"[\w-]+", c) else "*" for c in pattern[:2])
    number, found = day.timetuple().tm_yday, _Listing(defaultdict(list), defaultdict(list))
    for path in sorted(root.glob(f"{day:%Y}/{network}/{station}/*/*.D.{day:%Y}.*{number}*")):
        if (match := _NAME.fullmatch(path.name)) and int(match[5]) == number:
            channel = ChannelId(match[1], match[2], clean_location(match[3]), match[4])
            fits = _SUFFIX.fullmatch(match[6] or "") and path.parts[-4:-2] == channel[:2]
            if pattern.matches(channel):
                (found.files if fits else found.unfit)[channel].append(path)
    return _Listing(dict(found.files), dict(found.unfit))


@dataclass
class SdsArchive:
    root: Path
    foreign_files = ()
    #: The last listing of many stations, which the planning of a day asks for several times.
    _last: dict[tuple[date, Pattern], _Listing] = field(default_factory=dict)

    def _listing(self, day: date, pattern: Pattern) -> _Listing:
        if (day, pattern) not in self._last:
            self._last = {(day, pattern): _list(self.root, day, pattern)}
        return self._last[day, pattern]

    def complete_codes(self, day: date, known: Collection[ChannelId]) -> None:
        """The names of its files have every code."""

    def passed_over(self, day: date, pattern: Pattern = EVERYTHING) -> list[Path]:
        return [path for paths in self._listing(day, pattern).unfit.values() for path in paths]

    def stations(self, day: date, pattern: Pattern = EVERYTHING) -> set[str]:
        return {channel.station_id for channel in self._listing(day, pattern).files}

    def station_day(self, station: str, day: date, pattern: Pattern = EVERYTHING) -> StationDay:
        return _UnlistedDay(self.root, day, narrowed(pattern, station))

    def listed_day(self, station: str, day: date, pattern: Pattern) -> tuple[StationDay, str]:
        whole = _UnlistedDay(self.root, day, narrowed(EVERYTHING, station)).listed()
        unfit = {
            c: p for c, p in self._listing(day, pattern).unfit.items() if c.station_id == station
        }
        paths = (path for files in (whole.own, unfit) for each in files.values() for path in each)
        return replace(whole, pattern=pattern, unfit=unfit), files_key(paths)


@dataclass(frozen=True)
class _UnlistedDay:
    """Its files are looked for only when it is read."""

    root: Path
    day: date
    pattern: Pattern

    def listed(self) -> "_ListedDay":
        days = (self.day + timedelta(days=shift) for shift in (0, -1, 1))
        own, before, after = (_list(self.root, day, self.pattern).files for day in days)
        return _ListedDay(self.day, self.pattern, own, before, after, {})

    def recordings(self) -> Iterator[Recording]:
        if not self.root.is_dir():  # A worker on another machine may lack the mount.
            raise ArchiveUnreachableError(f"the archive {self.root} is not there", "mount it")
        return self.listed().recordings()


@dataclass(frozen=True)
class _ListedDay:
    day: date
    pattern: Pattern
    own: _ByChannel
    before: _ByChannel
    after: _ByChannel
    unfit: _ByChannel

    def recordings(self) -> Iterator[Recording]:
        for channel in filter(
            self.pattern.matches, sorted(self.own | self.before | self.after | self.unfit)
        ):
            found = self._read(channel)
            if found.segments or found.misfiled or channel in self.own:
                yield found
            del found  # A day of samples must not wait in memory while the next is read.

    def _read(self, channel: ChannelId) -> Recording:
        builder, misfiled = DayBuilder(channel, Span.of_day(self.day)), None
        for path in self.own.get(channel, ()):
            builder.add(Extent(path, named=True))
        has_own = bool(builder.held_s)
        edges = [Extent(path, -_EDGE_BYTES, borrowed=True) for path in self.before.get(channel, ())]
        edges += [Extent(path, 0, _EDGE_BYTES, True) for path in self.after.get(channel, ())]
        for edge in edges:
            whole = Extent(edge.path, borrowed=True)
            if not has_own:
                held_s = builder.held_s
                # The whole day may be in a file that is named for the day beside it.
                builder.add(whole)
                if builder.held_s - held_s > 43_200:
                    misfiled = Misfiled(edge.path.name, channel, self.day, builder.held_s - held_s)
            elif edge.start < 0 and builder.lacks_start():
                if not builder.add(edge):
                    builder.add(whole)
            elif edge.start == 0 and builder.lacks_end():
                builder.add(edge)
        if channel in self.unfit and channel not in self.own:
            misfiled = Misfiled("/".join(self.unfit[channel][0].parts[-5:]))
        found = builder.finish()
        return replace(found, misfiled=misfiled) if misfiled else found
