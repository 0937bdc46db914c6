"""miniSEED 2 and 3, record by record, so that a damaged record costs only itself.

libmseed parses and decodes each record. Its trace lists are not used, because they stop at the
first bad record and drop the clock flags; and it is called through pymseed's C interface,
because pymseed's record objects take longer than the decoding.
"""

import re
from collections import Counter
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
from metrology.formats.waveforms.miniseed_flags import CLOCK_LOCKED, HeaderStretch
from metrology.formats.waveforms.records import channel_from_source_id

_RECORD_START = re.compile(rb"MS\x03|[0-9 \x00]{6}[DRQM][ \x00]")
_SAMPLE_TYPES: dict[bytes, np.dtype[Any]] = {
    b"i": np.dtype("i4"),
    b"f": np.dtype("f4"),
    b"d": np.dtype("f8"),
}
_TEXT_ENCODING = 0
_CALIBRATION, _LEAP_SECOND = b'"Calibration"', b'"LeapSecond":1'
DAY_NS = 86400 * 10**9
#: A day's file may begin or end this far outside its day.
_SPILL_NS = 3600 * 10**9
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
        alike = rate_hz == self.rate_hz or same_rate(rate_hz, self.rate_hz, wobbling=True)
        return alike and abs(start_ns - self.end_ns) * rate_hz <= 0.5e9

    def drop_leap_second(self, record_start_ns: int) -> None:
        """Leave out the samples of 23:59:60, which times since 1970 have no room for."""
        midnight = (record_start_ns + DAY_NS // 2) // DAY_NS * DAY_NS
        if record_start_ns - 10**9 < midnight < self.end_ns:
            count = len(self.samples)
            first, stop = (
                max(count - int((self.end_ns - time) * self.rate_hz / 1e9 + 1e-6), 0)
                for time in (midnight, min(midnight + 10**9, self.end_ns))
            )
            del self.content[first * self.dtype.itemsize : stop * self.dtype.itemsize]
            self.end_ns -= round((stop - first) * 1e9 / self.rate_hz)


@dataclass
class Decoded:
    """`stretches` are the times through which the records' flags and extra headers were the same.

    `others_ns` has, by channel and day since 1970, how much the content holds of anything else.
    """

    runs: list[RecordRun] = field(default_factory=list)
    stretches: list[HeaderStretch] = field(default_factory=list)
    others_ns: Counter[tuple[ChannelId, int]] = field(default_factory=Counter)
    calibration_headers: set[bytes] = field(default_factory=set)
    skipped_bytes: int = 0


class Scanner:
    """Walks the records of `content`, stepping over anything that is not one."""

    def __init__(self, content: Any) -> None:
        pymseed.configure_logging()  # libmseed keeps its messages by thread, or prints them.
        self._content = content
        self._holder = ffi.new("MS3Record **")
        self._message = ffi.new("char[]", 256)
        self._mended = None
        self.skipped_bytes = 0

    def headers(self, with_marks: bool = False) -> Iterator[Header]:
        """`with_marks` adds, with a rate of 0, records that only announce a calibration."""
        holder, offset, size = self._holder, 0, len(self._content)
        with ffi.from_buffer(self._content) as base:
            try:
                while offset < size:
                    failed = clibmseed.msr3_parse(base + offset, size - offset, holder, _FLAGS, 0)
                    if failed and not self._parse_mended(offset):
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
        stretch = HeaderStretch(-1, b"", 0, 0)
        for source, start, end, rate, _, length in self.headers(with_marks=True):
            if source != channel or end <= start_ns or start >= end_ns:
                if source != channel or not start_ns - _SPILL_NS < start < end_ns + _SPILL_NS:
                    found.others_ns[source, (start + end) // 2 // DAY_NS] += end - start
                continue
            record = self._holder[0]
            extra = _extra_headers(record)
            if not rate:
                found.calibration_headers.add(extra)
                continue
            total += record.samplecnt
            count = self._unpack(record, check_integrity) if total <= limits.RECORD_SAMPLES else 0
            if count <= 0 or (dtype := _SAMPLE_TYPES.get(record.sampletype)) is None:
                self.skipped_bytes += length
                continue
            if run is None or run.dtype is not dtype or not run.continues_with(start, rate):
                found.runs.append(run := RecordRun(start, end, rate, dtype))
                found.stretches.append(stretch := HeaderStretch(record.flags, extra, start, end))
            elif stretch.extra != extra or stretch.flags != record.flags:
                found.stretches.append(stretch := HeaderStretch(record.flags, extra, start, end))
            run.end_ns = stretch.end_ns = end
            run.content += ffi.buffer(record.datasamples, count * dtype.itemsize)
            if extra and _LEAP_SECOND in extra:
                run.drop_leap_second(start)
        found.calibration_headers |= {s.extra for s in found.stretches if _CALIBRATION in s.extra}
        found.skipped_bytes = self.skipped_bytes
        return found

    def _unpack(self, record: Any, check_integrity: bool) -> int:
        count: int = clibmseed.msr3_unpack_data(record, 0)
        # libmseed only logs a failed Steim check, and hands over the wrong samples.
        while clibmseed.ms_rlog_pop(ffi.NULL, self._message, len(self._message), 0) > 0:
            if check_integrity and b"integrity" in ffi.string(self._message):
                count = 0
        return count

    def _parse_mended(self, offset: int) -> bool:
        """Some loggers write a whole second as 10000 ten-thousandths, which libmseed refuses."""
        fraction = self._content[offset + 28 : offset + 30]
        for order in ("big", "little"):
            if fraction == (10000).to_bytes(2, order):
                mended = bytearray(self._content[offset : offset + (1 << 16)])
                mended[28:30] = (9999).to_bytes(2, order)
                # The parsed record points into this, so it must outlive the decoding.
                self._mended = ffi.from_buffer(mended)
                if not clibmseed.msr3_parse(self._mended, len(mended), self._holder, _FLAGS, 0):
                    self._holder[0].starttime += 100_000
                    return True
        return False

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
    record.flags = CLOCK_LOCKED if locked else 0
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
