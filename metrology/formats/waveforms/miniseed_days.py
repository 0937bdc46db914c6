"""One channel's span, put together from files that may be damaged or out of order."""

import socket
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from metrology.core import limits
from metrology.core.errors import InputError, MetrologyError
from metrology.core.ids import ChannelId
from metrology.core.seed import same_rate
from metrology.core.time import Span
from metrology.core.waveform import Segment
from metrology.formats.files import chunks
from metrology.formats.waveforms.calibration_marks import read_marks
from metrology.formats.waveforms.miniseed_flags import HeaderStretch, read_stretches
from metrology.formats.waveforms.miniseed_records import (
    DAY_NS,
    Decoded,
    RecordRun,
    Scanner,
    nanoseconds,
)
from metrology.formats.waveforms.records import time_from_ns
from metrology.formats.waveforms.trace_files import TraceEntry, read_trace
from metrology.health import spans
from metrology.health.recording import Misfiled, Overlaps, Recording

GZIP_MARK = b"\x1f\x8b"


@dataclass(frozen=True, slots=True)
class Extent:
    """Bytes of a file. A `borrowed` one belongs to the day before or after, and only spills over.

    A negative `start` counts from the end of the file. A `named` file claims by its name to hold
    the channel's day. With a `trace`, the file is not miniSEED, and that says what to take from it.
    """

    path: Path
    start: int = 0
    stop: int | None = None
    borrowed: bool = False
    named: bool = False
    trace: TraceEntry | None = None


class ArchiveUnreachableError(InputError):
    """A file that was listed is not there, as on a machine that has not mounted the archive."""


class DayBuilder:
    """Collects a channel's records from any number of extents. It never raises on their content."""

    def __init__(self, channel: ChannelId, span: Span) -> None:
        self._channel, self._span = channel, span
        self._start_ns, self._end_ns = nanoseconds(span.lower), nanoseconds(span.upper)
        self._runs: list[RecordRun] = []
        self._own_start_ns: int | None = None
        self._stretches: list[HeaderStretch] = []
        self._misfiled: Misfiled | None = None
        self._damage: list[str] = []
        self._calibration_headers: set[bytes] = set()

    def add(self, extent: Extent) -> bool:
        """Read the extent, and say whether it held anything of the span."""
        found = self._decode(extent)
        self._runs += found.runs
        self._stretches += found.stretches
        if extent.named and found.others_ns:
            [((holds, day), length_ns)] = found.others_ns.most_common(1)
            since = time_from_ns(day * DAY_NS).date()
            self._misfiled = Misfiled(extent.path.name, holds, since, length_ns / 1e9)
        self._calibration_headers |= found.calibration_headers
        if found.runs and not extent.borrowed:
            first = min(run.start_ns for run in found.runs)
            self._own_start_ns = min(first, self._own_start_ns or first)
        return bool(found.runs)

    @property
    def held_s(self) -> float:
        ends = ((max(r.start_ns, self._start_ns), min(r.end_ns, self._end_ns)) for r in self._runs)
        return sum(max(end - start, 0) for start, end in ends) / 1e9

    def lacks_start(self) -> bool:
        return not any((r.start_ns - self._start_ns) * r.rate_hz < 1e9 for r in self._runs)

    def lacks_end(self) -> bool:
        return not any((self._end_ns - r.end_ns) * r.rate_hz < 0.5e9 for r in self._runs)

    def finish(self) -> Recording:
        runs, overlaps = _join(self._runs, self._start_ns, self._end_ns)
        whole = (part for run in runs for part in _finite_parts(_segment(self._channel, run)))
        segments = [cut for segment in whole if (cut := segment.cut(self._span))]
        report = read_stretches(self._stretches, self._span)
        marked = (
            Span(mark.start, mark.start + timedelta(seconds=mark.duration_s))
            for mark in read_marks(self._calibration_headers)
        )
        calibrating = (*report.calibrating, *filter(None, map(self._span.intersection, marked)))
        own = self._own_start_ns
        late = time_from_ns(own) if own and runs[0].start_ns < own > self._start_ns else None
        damage, announced = tuple(self._damage), tuple(sorted(self._calibration_headers))
        return Recording(
            *(self._channel, self._span, segments, overlaps, report.clock, damage, late, announced),
            spans.joined(calibrating),
            report.flags,
            self._misfiled,
        )

    def _decode(self, extent: Extent) -> Decoded:
        found, problem = Decoded(), ""
        try:
            if extent.trace:
                return Decoded([_run(segment) for segment in read_trace(extent.path, extent.trace)])
            content, problem = read_bytes(extent)
            found = Scanner(content).decode(self._channel, self._start_ns, self._end_ns)
            if found.skipped_bytes and not problem:
                problem = f"has {found.skipped_bytes:,} bytes that are not sound miniSEED"
            elif not content:
                problem = problem or "is empty"
        except FileNotFoundError:
            raise ArchiveUnreachableError(
                f"the worker on {socket.gethostname()} does not see {extent.path}",
                "mount the archive at the same path on every worker",
            ) from None
        except MetrologyError as error:
            problem = f"cannot be read ({error.message})"
        except OSError as error:
            problem = f"cannot be read ({error.strerror})"
        if problem and not extent.borrowed:
            self._damage.append(f"{extent.path.name} {problem}")
        return found


def read_extents(channel: ChannelId, span: Span, extents: Iterable[Extent]) -> Recording:
    builder = DayBuilder(channel, span)
    for extent in extents:
        builder.add(extent)
    return builder.finish()


def read_bytes(extent: Extent) -> tuple[bytes, str]:
    """Decompressed if the file is gzipped; with what is wrong with it, if only part can be had."""
    with extent.path.open("rb") as stream:
        if stream.read(2) == GZIP_MARK:
            whole, problem = bytearray(), ""
            try:
                for chunk in chunks(stream, "it", limits.LOADED_BYTES):
                    whole += chunk
            except InputError:
                problem = "is a damaged gzip file"
            return bytes(memoryview(whole)[extent.start : extent.stop]), problem
        size = stream.seek(0, 2)
        start, stop, _ = slice(extent.start, extent.stop).indices(size)
        if stop - start > limits.STREAMED_BYTES:
            raise OSError(0, f"over the limit of {limits.STREAMED_BYTES // limits.MEBIBYTE} MiB")
        stream.seek(start)
        return stream.read(max(stop - start, 0)), ""


def _run(segment: Segment) -> RecordRun:
    """SAC keeps counts as floats; they become integers again if they are whole."""
    samples = segment.samples
    whole = np.abs(samples).max(initial=0) < 2**31 and (samples == np.rint(samples)).all()
    samples = samples.astype(np.int32 if whole else samples.dtype.newbyteorder("="))
    times = nanoseconds(segment.start), nanoseconds(segment.end)
    return RecordRun(*times, segment.rate_hz, samples.dtype, bytearray(samples.data))


def _join(runs: list[RecordRun], start_ns: int, end_ns: int) -> tuple[list[RecordRun], Overlaps]:
    """Runs in time order, joined where they meet. Where two overlap, the earlier one stands."""
    joined: list[RecordRun] = []
    count, total_s, conflicting_s, repeated_until = 0, 0.0, 0.0, None
    conflicting = []
    runs.sort(key=lambda run: (run.start_ns, -run.end_ns), reverse=True)
    while runs:
        run = runs.pop()
        last = joined[-1] if joined else None
        half_sample_ns = 0.5e9 / run.rate_hz
        if last and last.end_ns - run.start_ns > half_sample_ns:
            until = min(last.end_ns, run.end_ns)
            seconds = max(min(until, end_ns) - max(run.start_ns, start_ns), 0) / 1e9
            count += repeated_until is None or run.start_ns - repeated_until > half_sample_ns
            repeated_until = max(until, repeated_until or until)
            total_s += seconds
            if not _repeats(last, run):
                conflicting_s += seconds
                times = max(run.start_ns, start_ns), min(until, end_ns)
                conflicting.append(Span(*map(time_from_ns, times)))
            _drop_before(run, last.end_ns)
        if not run.content:
            continue
        if last and last.continues_with(run.start_ns, run.rate_hz):
            _append(last, run)
        else:
            joined.append(run)
    totals_s = round(total_s, 4), round(conflicting_s, 4)
    return joined, Overlaps(count, *totals_s, spans.joined(conflicting))


def _repeats(last: RecordRun, run: RecordRun) -> bool:
    behind = round((last.end_ns - run.start_ns) * run.rate_hz / 1e9)
    shared = min(behind, len(run.samples))
    return np.array_equal(last.samples[-behind:][:shared], run.samples[:shared])


def _drop_before(run: RecordRun, time_ns: int) -> None:
    count = round((time_ns - run.start_ns) * run.rate_hz / 1e9)
    del run.content[: count * run.dtype.itemsize]
    run.start_ns += round(count * 1e9 / run.rate_hz)


def _append(last: RecordRun, run: RecordRun) -> None:
    if last.dtype != run.dtype:
        for part in (last, run):
            if part.dtype != np.float64:
                part.content = bytearray(part.samples.astype(np.float64))
                part.dtype = np.dtype(np.float64)
    last.content += run.content
    last.end_ns = run.end_ns


def _segment(channel: ChannelId, run: RecordRun) -> Segment:
    """The rate is the roundest one that puts the last sample within half a sample of its time."""
    samples, duration_s = run.samples, (run.end_ns - run.start_ns) / 1e9
    rounded = float(f"{run.rate_hz:.3g}")
    stated = [rounded] if same_rate(rounded, run.rate_hz) else []
    fitting = (r for r in (*stated, run.rate_hz) if abs(duration_s * r - len(samples)) <= 0.5)
    rate_hz = next(fitting, None) or len(samples) / duration_s
    return Segment(channel, time_from_ns(run.start_ns), rate_hz, samples)


def _finite_parts(segment: Segment) -> Iterator[Segment]:
    """Some writers fill a gap with NaN."""
    if segment.samples.dtype.kind != "f" or (finite := np.isfinite(segment.samples)).all():
        yield segment
        return
    edges = np.flatnonzero(np.diff(finite, prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2):
        start = segment.time_at(first / segment.rate_hz)
        yield replace(segment, start=start, samples=segment.samples[first:stop])
