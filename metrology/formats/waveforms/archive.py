"""Where continuous waveforms are kept: an SDS tree, a plain folder or a dataselect service.

archive = open_archive("/data/sds")
for recording in archive.station_day("IU.ANMO", day, pattern).recordings(): ...
"""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Protocol

from metrology.core.errors import InputError
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.time import ALWAYS, Span
from metrology.formats.waveforms.archive_days import StationDay, narrowed
from metrology.formats.waveforms.dataselect import Dataselect
from metrology.formats.waveforms.folder_archive import FolderArchive
from metrology.formats.waveforms.sds_archive import SdsArchive, sds_path
from metrology.health.recording import Recording

__all__ = ["Archive", "StationDay", "open_archive", "sds_path", "station_span"]


class Archive(Protocol):
    @property
    def foreign_files(self) -> Sequence[Path]:
        """Files in a plain folder that hold no readable waveforms."""

    def passed_over(self, day: date, pattern: Pattern = EVERYTHING) -> list[Path]:
        """Files of the day that are not read, because of their names."""

    def complete_codes(self, day: date, known: Collection[ChannelId]) -> None:
        """Give records without a network or location code those of the one channel they fit."""

    def stations(self, day: date, pattern: Pattern = EVERYTHING) -> set[str]:
        """NET.STA of the stations that are known to have something for the day."""

    def station_day(self, station: str, day: date, pattern: Pattern = EVERYTHING) -> StationDay: ...

    def listed_day(self, station: str, day: date, pattern: Pattern) -> tuple[StationDay, str]:
        """A station's day that insists on the files seen now, and a key that changes with them.

        The key is empty if the archive cannot tell when its data change.
        """


def open_archive(source: str, timeout_s: float = 60.0, retries: int = 3) -> Archive:
    """`source` is a folder, a single file, or the URL of an fdsnws-dataselect service."""
    if re.match(r"https?://", source, re.IGNORECASE):
        service = Dataselect.at(source, timeout_s, retries)
        service.require_answer()
        return _Service(service)
    root = Path(source).absolute()
    if not source or not os.access(root, os.R_OK):
        raise InputError(
            f"cannot read the archive {source!r}", "give a folder of records or a dataselect URL"
        )
    if next(root.glob("[12][0-9][0-9][0-9]/*/*/*.D/*.*.*.*.D.*.*"), None):
        return SdsArchive(root)
    folder = FolderArchive(root)
    if not folder.days:
        raise InputError(
            f"{source} holds no miniSEED, SAC, GSE2 or CSS wfdisc",
            "give an SDS archive or a folder of records",
        )
    return folder


def station_span(archive: Archive, pattern: Pattern, span: Span) -> list[StationDay]:
    """The days that `span` reaches into, of the one station that `pattern` names.

    A service is asked only for the span. Files give their whole days.
    """
    first, last = span.lower.toordinal(), (span.upper - timedelta(microseconds=1)).toordinal()
    days = map(date.fromordinal, range(first, last + 1))
    if isinstance(archive, _Service):
        return [_ServiceDay(archive.service, day, pattern, span) for day in days]
    return [archive.station_day(f"{pattern.network}.{pattern.station}", d, pattern) for d in days]


@dataclass(frozen=True)
class _Service:
    service: Dataselect
    foreign_files = ()

    def passed_over(self, day: date, pattern: Pattern = EVERYTHING) -> list[Path]:
        return []

    def complete_codes(self, day: date, known: Collection[ChannelId]) -> None:
        """The service is asked by code."""

    def listed_day(self, station: str, day: date, pattern: Pattern) -> tuple[StationDay, str]:
        return self.station_day(station, day, pattern), ""

    def stations(self, day: date, pattern: Pattern = EVERYTHING) -> set[str]:
        """The protocol has no listing, so a station is only known if the pattern spells it out."""
        station = f"{pattern.network}.{pattern.station}"
        return set() if {"*", "?"} & set(station) else {station}

    def station_day(self, station: str, day: date, pattern: Pattern = EVERYTHING) -> StationDay:
        return _ServiceDay(self.service, day, narrowed(pattern, station))


@dataclass(frozen=True)
class _ServiceDay:
    service: Dataselect
    day: date
    pattern: Pattern
    within: Span = ALWAYS

    def recordings(self) -> Iterator[Recording]:
        with TemporaryDirectory(prefix="metrology-") as folder:
            path = Path(folder, "dataselect.mseed")
            day = Span.of_day(self.day)
            self.service.fetch(self.pattern, day.intersection(self.within) or day, path)
            station = f"{self.pattern.network}.{self.pattern.station}"
            yield from FolderArchive(path).station_day(station, self.day, self.pattern).recordings()
