"""Copies of the real sets with faults planted in their counts, and the audit of such a copy."""

import shutil
from dataclasses import replace
from datetime import timedelta

import numpy as np

from metrology.core.time import Span
from metrology.formats.files import load_path
from metrology.formats.waveforms.records import read_waveforms, write_miniseed

#: Each fault that earthquakes can show, and the finding that it must give.
CODES = {
    "reversal": "reversed_polarity",
    "gain": "wrong_gain",
    "clock": "clock_offset",
    "exchange": "swapped_horizontals",
    "turn": "misoriented",
}


def segments_of(folder):
    return [s for path in sorted(folder.iterdir()) for s in read_waveforms(load_path(path))]


def write(folder, segments):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "records.mseed").write_bytes(write_miniseed(segments))
    return folder


def _counts(segment, values):
    return replace(segment, samples=np.round(values).astype(np.int32))


def late(segment, seconds):
    return replace(segment, start=segment.start + timedelta(seconds=seconds))


def with_faults(segments, faults):
    """`faults` gives a key of `CODES`, or "hour", by station code. The turn is 30° clockwise."""
    planted = [s for s in segments if s.id.station not in faults]
    for station, fault in faults.items():
        own = {s.id.channel[-1]: s for s in segments if s.id.station == station}
        up, north, east = (own[letter] for letter in "ZNE")
        if fault == "reversal":
            up = _counts(up, -up.samples)
        elif fault == "gain":
            up, north, east = (_counts(s, 1.5 * s.samples) for s in (up, north, east))
        elif fault in ("clock", "hour"):
            up, north, east = (late(s, 3 if fault == "clock" else 3600) for s in (up, north, east))
        elif fault == "exchange":
            north, east = replace(east, id=north.id), replace(north, id=east.id)
        else:
            count = min(len(north.samples), len(east.samples))
            n, e, angle = north.samples[:count], east.samples[:count], np.radians(30)
            north = _counts(north, n * np.cos(angle) + e * np.sin(angle))
            east = _counts(east, e * np.cos(angle) - n * np.sin(angle))
        planted += [up, north, east]
    return planted


def with_clock(segments, station, since, late_s):
    """From `since` the clock is `late_s(days since then)` late, set anew every three hours."""
    planted = []
    for segment in segments:
        if segment.id.station != station:
            planted.append(segment)
            continue
        step = timedelta(hours=3)
        cuts = [since + k * step for k in range((segment.end - since) // step + 1)]
        for span in Span(segment.start, segment.end).cut(cuts):
            days = (span.lower + step / 2 - since) / timedelta(days=1)
            # A gap at each cut keeps the reader from joining the parts as one run.
            if part := segment.cut(Span(span.lower, span.upper - timedelta(seconds=30))):
                planted.append(late(part, late_s(days) if span.lower >= since else 0))
    return planted
