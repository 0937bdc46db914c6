"""Waveform records: miniSEED 2 and 3 through pymseed, SAC, GSE2 and GCF through ObsPy."""

import io
import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pymseed

from metrology.core import limits
from metrology.core.blob import Blob
from metrology.core.errors import InputError, LimitError
from metrology.core.ids import ChannelId, clean_location
from metrology.core.seed import same_rate
from metrology.core.time import Span
from metrology.core.waveform import Segment

_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MINISEED = re.compile(rb"MS\x03|[0-9 \x00]{6}[DRQM][ \x00]")
_OBSPY_FORMATS = ("SAC", "GSE2", "SACXY")
_GCF_BLOCK = 1024


def time_from_ns(nanoseconds: int) -> datetime:
    return _UNIX_EPOCH + timedelta(microseconds=(nanoseconds + 500) // 1000)


def channel_from_source_id(source_id: str) -> ChannelId:
    network, station, location, channel = pymseed.sourceid2nslc(source_id)
    return ChannelId(network, station, clean_location(location), channel)


def is_miniseed(content: bytes) -> bool:
    return _MINISEED.match(content) is not None


def read_waveforms(blob: Blob) -> list[Segment]:
    """The file's gapless segments, sorted by channel and time."""
    segments = _read_miniseed(blob) if is_miniseed(blob.content) else _read_with_obspy(blob)
    if not segments:
        raise InputError(f"{blob.name} holds no samples", "give a waveform record")
    for segment in segments:
        if segment.samples.dtype.kind == "f" and not np.isfinite(segment.samples).all():
            raise InputError(
                f"{blob.name}: {segment.id} has samples that are not numbers", "leave gaps empty"
            )
    return merge(segments)


def merge(segments: Iterable[Segment]) -> list[Segment]:
    """Sort, drop repeated stretches (the earlier segment's stand) and join what is contiguous."""
    runs: list[list[Segment]] = []
    for segment in sorted(segments, key=lambda s: (s.id, s.start, -len(s.samples))):
        last = runs[-1][-1] if runs else None
        if last is None or last.id != segment.id:
            runs.append([segment])
            continue
        half_sample = timedelta(seconds=0.5 / last.rate_hz)
        if (new := segment.cut(Span(last.end - half_sample))) is None:
            continue
        if same_rate(new.rate_hz, last.rate_hz) and new.start - last.end <= half_sample:
            runs[-1].append(new)
        else:
            runs.append([new])
    return [
        replace(run[0], samples=np.concatenate([s.samples for s in run])) if run[1:] else run[0]
        for run in runs
    ]


def write_miniseed(segments: Iterable[Segment]) -> bytes:
    """miniSEED 2: Steim-2 for integers, 64-bit floats for anything else."""
    import obspy

    buffer = io.BytesIO()
    for segment in segments:
        kind = np.int32 if segment.samples.dtype.kind == "i" else np.float64
        header = {
            **segment.id._asdict(),
            "starttime": obspy.UTCDateTime(segment.start),
            "sampling_rate": segment.rate_hz,
        }
        obspy.Trace(np.ascontiguousarray(segment.samples, kind), header).write(buffer, "MSEED")
    return buffer.getvalue()


def _read_miniseed(blob: Blob) -> list[Segment]:
    try:
        with pymseed.MS3TraceList.from_buffer(blob.content, unpack_data=False) as headers:
            count = sum(segment.samplecnt for trace in headers for segment in trace)
        if count > limits.RECORD_SAMPLES:
            raise LimitError(
                f"{blob.name} holds {count:,} samples, over the limit of {limits.RECORD_SAMPLES:,}",
                "split it",
            )
        with pymseed.MS3TraceList.from_buffer(blob.content, unpack_data=True) as traces:
            return [
                Segment(
                    channel_from_source_id(trace.sourceid),
                    time_from_ns(segment.starttime),
                    segment.samprate,
                    segment.take_np_datasamples(),
                )
                for trace in traces
                for segment in trace
                if segment.numsamples and segment.samprate > 0 and segment.sampletype != "t"
            ]
    except (pymseed.MiniSEEDError, ValueError, OverflowError) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"{blob.name} is damaged miniSEED ({reason})", "fetch it again") from None


def _may_be_gcf(content: bytes) -> bool:
    """GCF has no signature, and its reader is in C. So that is given only whole, sane blocks."""
    if not content or len(content) % _GCF_BLOCK or b"\0" not in content[:_GCF_BLOCK]:
        return False
    rate, compression, words = np.frombuffer(content, np.uint8).reshape(-1, _GCF_BLOCK).T[13:16]
    is_data = np.isin(compression & 7, (1, 2, 4)) & (words <= 250)
    return bool(np.all(is_data | ((rate == 0) & (words <= 252))))


def _read_with_obspy(blob: Blob) -> list[Segment]:
    import obspy

    # The formats are named, because ObsPy's own guessing would also unpickle a file.
    for name in _OBSPY_FORMATS + ("GCF",) * _may_be_gcf(blob.content):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                stream = obspy.read(io.BytesIO(blob.content), name, check_compression=False)
            return [
                Segment(
                    ChannelId(*(trace.stats[key].strip() for key in ChannelId._fields)),
                    time_from_ns(trace.stats.starttime.ns),
                    float(trace.stats.sampling_rate),
                    trace.data,
                )
                for trace in stream
                if trace.stats.npts and trace.stats.sampling_rate > 0
            ]
        except Exception:  # ObsPy's readers raise every kind of error on a foreign file.
            continue
    raise InputError(
        f"{blob.name} is not a waveform record", "give miniSEED 2 or 3, SAC, GSE2 or GCF"
    )
