"""What a logger says in its record headers: the state of its clock, and its quality flags."""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from metrology.core.time import Span
from metrology.formats.waveforms.records import time_from_ns
from metrology.health.recording import ClockStretch
from metrology.health.spans import Spans, joined, total_s

_CALIBRATING, _QUESTIONABLE_TIME, CLOCK_LOCKED = 0x01, 0x02, 0x04
#: By their names in miniSEED 3, which libmseed gives to the bits of miniSEED 2 too.
_QUALITY_FLAGS = {
    "AmplifierSaturation": "amplifier saturation",
    "DigitizerClipping": "digitiser clipping",
    "Spikes": "spikes",
    "Glitches": "glitches",
    "MissingData": "missing or padded data",
    "TelemetrySyncError": "telemetry out of step",
    "FilterCharging": "filter charging",
    "MassPositionOffscale": "mass off scale",
}
#: A quality that flickers has many states, and each would keep its own long list of times.
_MOST_CLOCK_SPANS = 24


@dataclass(slots=True)
class HeaderStretch:
    """Records that follow each other with the same flags and extra headers."""

    flags: int
    extra: bytes
    start_ns: int
    end_ns: int


class LoggerReport(NamedTuple):
    clock: tuple[ClockStretch, ...]
    calibrating: Spans
    flags: dict[str, Spans]


def read_stretches(stretches: Iterable[HeaderStretch], within: Span) -> LoggerReport:
    by_header = defaultdict(list)
    for stretch in stretches:
        whole = Span(time_from_ns(stretch.start_ns), time_from_ns(stretch.end_ns))
        if span := whole.intersection(within):
            by_header[stretch.flags, stretch.extra].append(span)
    clock: dict[tuple[bool, int | None, bool], list[Span]] = defaultdict(list)
    flagged: dict[str, list[Span]] = defaultdict(list)
    calibrating = []
    for (bits, extra), spans in by_header.items():
        quality = _header(extra, "Time", "Quality")
        quality = int(quality) if isinstance(quality, int | float) and 0 <= quality < 256 else None
        clock[bool(bits & CLOCK_LOCKED), quality, bool(bits & _QUESTIONABLE_TIME)] += spans
        calibrating += spans if bits & _CALIBRATING else []
        for key, name in _QUALITY_FLAGS.items():
            if key.encode() in extra and _header(extra, "Flags", key):
                flagged[name] += spans
    states = tuple(
        ClockStretch(total_s(clock[state]), *state, joined(kept, 1, _MOST_CLOCK_SPANS))
        for state in sorted(clock, key=repr)
        for kept in [() if state in ((True, None, False), (True, 100, False)) else clock[state]]
    )
    flags = {name: joined(flagged[name], 1) for name in _QUALITY_FLAGS.values() if name in flagged}
    return LoggerReport(states, joined(calibrating, 1), flags)


def _header(extra: bytes, group: str, key: str) -> Any:
    try:
        return json.loads(extra)["FDSN"][group][key]
    except (ValueError, KeyError, TypeError):
        return None
