"""miniSEED 2 and 3, record by record, so that a damaged record costs only itself.

libmseed parses and decodes each record. Its trace lists are not used, because they stop at the
first bad record and drop the clock flags; and it is called through pymseed's C interface,
because pymseed's record objects take longer than the decoding.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import pymseed
from numpy.typing import NDArray
from pymseed.clib import clibmseed, ffi

from metrology.core import limits
from metrology.core.ids import ChannelId
from metrology.core.seed import same_rate
from metrology.core.waveform import Segment
from metrology.formats.waveforms.records import channel_from_source_id

_RECORD_START = re.compile(rb"MS\x03|[0-9 \x00]{6}[DRQM][ \x00]")
_SAMPLE_TYPES: dict[bytes, np.dtype[Any]] = {
    b"i": np.dtype("i4"),
    b"f": np.dtype("f4"),
    b"d": np.dtype("f8"),
}
_QUESTIONABLE_TIME, _CLOCK_LOCKED = 0x02, 0x04
_TEXT_ENCODING = 0
_CALIBRATION = b'"Calibration"'
_FLAGS = clibmseed.MSF_VALIDATECRC | clibmseed.MSF_ATENDOFFILE
#: A header that claims a longer record than this is taken to be damaged.
_LONGEST_RECORD_NS = 366 * 86400 * 10**9


#: A record with samples: its channel, start, end (one interval past its last sample) in
#: nanoseconds since 1970, rate, offset and length. A plain tuple, as a day has tens of thousands.
Header = tuple[ChannelId, int, int, float, int, int]


@dataclass(slots=True)
class RecordRun:
    """Records that follow each other in a file, and in time to within half a sample."""

    start_ns: int
    end_ns: int
    rate_hz: float
    dtype: np.dtype[Any]
    content: bytearray = field(default_factory=bytearray)

    @property
    def samples(self) -> NDArray[Any]:
        return np.frombuffer(self.content, self.dtype)

    def continues_with(self, start_ns: int, rate_hz: float) -> bool:
        return abs(start_ns - self.end_ns) * rate_hz <= 0.5e9 and same_rate(
            rate_hz, self.rate_hz, wobbling=True
        )


@dataclass
class Decoded:
    """`clock_ns` maps (locked, quality, questionable) to the time spent so."""

    runs: list[RecordRun] = field(default_factory=list)
    clock_ns: Counter[tuple[bool, int | None, bool]] = field(default_factory=Counter)
    calibration_headers: set[bytes] = field(default_factory=set)
    skipped_bytes: int = 0


class Scanner:
    """Walks the records of `content`, stepping over anything that is not one."""

    def __init__(self, content: Any) -> None:
        pymseed.configure_logging()  # libmseed keeps its messages by thread, or prints them.
        self._content = content
        self._holder = ffi.new("MS3Record **")
        self._message = ffi.new("char[]", 256)
        self.skipped_bytes = 0

    def headers(self, with_marks: bool = False) -> Iterator[Header]:
        """`with_marks` adds, with a rate of 0, records that only announce a calibration."""
        holder, offset, size = self._holder, 0, len(self._content)
        with ffi.from_buffer(self._content) as base:
            try:
                while offset < size:
                    if clibmseed.msr3_parse(base + offset, size - offset, holder, _FLAGS, 0):
                        offset = self._resynchronise(offset)
                        continue
                    record = holder[0]
                    count, rate, length = record.samplecnt, record.samprate, record.reclen
                    if count > 0 and rate and record.encoding != _TEXT_ENCODING:
                        rate = rate if rate > 0 else -1 / rate
                        channel = _channel(ffi.string(record.sid))
                        if channel and rate and 0 < count * 1e9 / rate < _LONGEST_RECORD_NS:
                            start = record.starttime
                            end = start + round(count * 1e9 / rate)
                            yield channel, start, end, rate, offset, length
                        else:
                            self.skipped_bytes += length
                    elif with_marks and _CALIBRATION in _extra_headers(record):
                        channel, start = _channel(ffi.string(record.sid)), record.starttime
                        if channel:
                            yield channel, start, start + 1, 0, offset, length
                    offset += length
            finally:
                clibmseed.msr3_free(holder)
                pymseed.clear_error_messages()

    def decode(self, channel: ChannelId, start_ns: int, end_ns: int) -> Decoded:
        """The channel's records that reach into the span."""
        strict = self._decode(channel, start_ns, end_ns, check_integrity=True)
        if strict.runs or not strict.skipped_bytes:
            return strict
        # Some loggers never fill in Steim's check value, so that every record fails the check.
        return self._decode(channel, start_ns, end_ns, check_integrity=False)

    def _decode(
        self, channel: ChannelId, start_ns: int, end_ns: int, check_integrity: bool
    ) -> Decoded:
        found, run, total, self.skipped_bytes = Decoded(), None, 0, 0
        headers_ns: dict[tuple[int, bytes], int] = defaultdict(int)
        for source, start, end, rate, _, length in self.headers(with_marks=True):
            if source != channel or end <= start_ns or start >= end_ns:
                continue
            record = self._holder[0]
            if not rate:
                found.calibration_headers.add(_extra_headers(record))
                continue
            total += record.samplecnt
            count = self._unpack(record, check_integrity) if total <= limits.RECORD_SAMPLES else 0
            if count <= 0 or (dtype := _SAMPLE_TYPES.get(record.sampletype)) is None:
                self.skipped_bytes += length
                continue
            if run is None or run.dtype is not dtype or not run.continues_with(start, rate):
                found.runs.append(run := RecordRun(start, end, rate, dtype))
            run.end_ns = end
            run.content += ffi.buffer(record.datasamples, count * dtype.itemsize)
            extra = _extra_headers(record)
            inside = start >= start_ns and end <= end_ns
            length_ns = end - start if inside else min(end, end_ns) - max(start, start_ns)
            headers_ns[record.flags, extra] += length_ns
        for (flags, extra), length_ns in headers_ns.items():
            found.clock_ns[_clock_state(flags, extra)] += length_ns
            if _CALIBRATION in extra:
                found.calibration_headers.add(extra)
        found.skipped_bytes = self.skipped_bytes
        return found

    def _unpack(self, record: Any, check_integrity: bool) -> int:
        count: int = clibmseed.msr3_unpack_data(record, 0)
        # libmseed only logs a failed Steim check, and hands over the wrong samples.
        while clibmseed.ms_rlog_pop(ffi.NULL, self._message, len(self._message), 0) > 0:
            if check_integrity and b"integrity" in ffi.string(self._message):
                count = 0
        return count

    def _resynchronise(self, offset: int) -> int:
        match = _RECORD_START.search(self._content, offset + 1)
        resume = match.start() if match else len(self._content)
        # Files are often padded to a block, and full SEED has blank filler records.
        if bytes(self._content[offset : min(resume, offset + 4096)]).strip(b"\0 \n0123456789"):
            self.skipped_bytes += resume - offset
        return resume


def nanoseconds(time: datetime) -> int:
    return (time - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1) * 1000


def pack_records(
    segment: Segment, locked: bool = True, quality: int | None = 100, version: int = 2
) -> bytes:
    """512-byte records as a logger writes them, with the state of its clock."""
    whole = segment.samples.dtype.kind == "i"
    encoding = pymseed.DataEncoding.STEIM2 if whole else pymseed.DataEncoding.FLOAT64
    record = pymseed.MS3Record(reclen=512, encoding=encoding)
    record.formatversion = version
    record.sourceid = pymseed.nslc2sourceid(*segment.id)
    record.starttime, record.samprate = nanoseconds(segment.start), segment.rate_hz
    record.flags = _CLOCK_LOCKED if locked else 0
    if quality is not None:
        record.set_extra_header("/FDSN/Time/Quality", quality)
    samples = np.ascontiguousarray(segment.samples, np.int32 if whole else np.float64)
    return b"".join(record.generate(samples, "i" if whole else "d"))


@lru_cache(maxsize=4096)
def _channel(source_id: bytes) -> ChannelId | None:
    try:
        channel = channel_from_source_id(source_id.decode("ascii"))
    except (ValueError, pymseed.PymseedError):
        return None
    readable = all(re.fullmatch(r"[\w-]*", code) for code in channel)
    return channel if readable and channel.station and channel.channel else None


def _extra_headers(record: Any) -> bytes:
    return ffi.unpack(record.extra, record.extralength) if record.extralength else b""


def _clock_state(flags: int, extra_headers: bytes) -> tuple[bool, int | None, bool]:
    try:
        quality = int(json.loads(extra_headers)["FDSN"]["Time"]["Quality"])
    except (ValueError, KeyError, TypeError, OverflowError):
        quality = None
    return bool(flags & _CLOCK_LOCKED), quality, bool(flags & _QUESTIONABLE_TIME)
