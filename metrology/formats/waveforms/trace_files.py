"""Archives that are not miniSEED: SAC and GSE2 files, and the files that a CSS wfdisc lists.

ObsPy reads the first two. Its CSS reader loads every row of a table at once, which for a year's
table would not fit in memory, so the rows are read here one by one.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np

from metrology.core import limits
from metrology.core.errors import InputError, MetrologyError
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import Segment
from metrology.formats.files import load_path
from metrology.formats.text import decode_text
from metrology.formats.waveforms.records import read_waveforms, time_from_ns

_CSS_TYPES = {
    **{"s4": ">i4", "s2": ">i2", "t4": ">f4", "t8": ">f8"},
    **{"i4": "<i4", "i2": "<i2", "f4": "<f4", "f8": "<f8"},
    "s3": "3u1",
}
_GSE2 = re.compile(rb"^WID2 ", re.MULTILINE)
#: Where a SAC header has its version, and the versions in both byte orders.
_SAC_VERSION = slice(304, 308)
_SAC_VERSIONS = {version.to_bytes(4, "big")[::order] for version in (6, 7) for order in (1, -1)}


@dataclass(frozen=True, slots=True)
class TraceEntry:
    """One gapless trace of a file. A wfdisc row also gives the layout of its raw samples."""

    id: ChannelId
    span: Span
    rate_hz: float
    datatype: str = ""
    offset: int = 0
    count: int = 0


def list_traces(path: Path, head: bytes) -> list[tuple[Path, TraceEntry]]:
    """The traces of a SAC, GSE2 or wfdisc file that begins with `head`; none of any other file."""
    try:
        if is_wfdisc(path):
            return list(_wfdisc_rows(path))
        if head[_SAC_VERSION] in _SAC_VERSIONS or _GSE2.search(head):
            segments = read_waveforms(load_path(path))
            return [(path, TraceEntry(s.id, s.span, s.rate_hz)) for s in segments]
    except MetrologyError:
        pass
    return []


def is_wfdisc(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith("wfdisc")


def read_wfdisc(path: Path, span: Span) -> Iterator[Segment]:
    """The traces that reach into `span`, one at a time. They have no network code."""
    for source, entry in _wfdisc_rows(path):
        try:
            yield from read_trace(source, entry) if entry.span.overlaps(span) else ()
        except OSError as error:
            raise InputError(
                f"cannot read {source}, which {path.name} lists: {error.strerror}",
                "keep the files where its dir and dfile columns say",
            ) from None
        except InputError as error:
            raise error.at(source.name) from None


def read_trace(path: Path, entry: TraceEntry) -> list[Segment]:
    size = path.stat().st_size
    if not entry.datatype:
        segments = read_waveforms(load_path(path))
        return [s for s in segments if s.id == entry.id and s.start == entry.span.start]
    if entry.datatype not in _CSS_TYPES:
        raise InputError(f"its samples are of the type {entry.datatype}, which is not supported")
    dtype = np.dtype(_CSS_TYPES[entry.datatype])
    if entry.offset + entry.count * dtype.itemsize > size:
        raise InputError("it is shorter than the wfdisc says")
    samples = np.fromfile(path, dtype, entry.count, offset=entry.offset)
    if entry.datatype == "s3":
        samples = np.pad(samples, ((0, 0), (0, 1))).view(">i4")[:, 0] >> 8
    return [Segment(entry.id, entry.span.lower, entry.rate_hz, samples)]


def _wfdisc_rows(path: Path) -> Iterator[tuple[Path, TraceEntry]]:
    """CSS 3.0 and its wider NNSA form have the same fields, parted by blanks."""
    for line in filter(str.strip, decode_text(load_path(path)).splitlines()):
        try:
            station, code, time, *_, count, rate = (fields := line.split())[:9]
            datatype, _, folder, name, offset = fields[13:18]
            start, rate_hz = time_from_ns(round(float(time) * 1e6) * 1000), float(rate)
            span = Span(start, start + timedelta(seconds=int(count) / rate_hz))
            if not (0 < int(count) <= limits.RECORD_SAMPLES and int(offset) >= 0 and rate_hz > 0):
                raise ValueError
        except (ValueError, OverflowError, ZeroDivisionError):
            raise InputError(f"{path.name} has a row that is not a wfdisc's") from None
        # A location is written after the channel, as BHZ_00 or BHZ00.
        channel, location = (code[:3], code[3:].lstrip("_")) if len(code) > 3 else (code, "")
        own = ChannelId("", station, location, channel)
        yield (
            path.parent / folder / name,
            TraceEntry(own, span, rate_hz, datatype, int(offset), int(count)),
        )
