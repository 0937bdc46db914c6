"""The calibrations that a logger announces in its records.

libmseed turns miniSEED 2's blockettes 300, 310 and 320 into the extra headers of miniSEED 3, so
one reader serves both.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from metrology.core.errors import InputError
from metrology.core.time import parse_time

Signal = Literal["step", "sine", "random"]

_SIGNALS: dict[str, Signal] = {"STEP": "step", "SINE": "sine", "PSEUDORANDOM": "random"}
_LONGEST_S = 86400.0


@dataclass(frozen=True, order=True)
class CalibrationMark:
    """`input_channel` is the code of the channel that recorded the signal; empty if none did."""

    start: datetime
    signal: Signal
    duration_s: float
    input_channel: str


def read_marks(extra_headers: Iterable[bytes]) -> list[CalibrationMark]:
    """In order of time. A header that cannot be understood announces nothing."""
    marks = set()
    for header in extra_headers:
        try:
            entries = json.loads(header)["FDSN"]["Calibration"]["Sequence"]
            marks |= {_mark(entry) for entry in entries if entry.get("Type") in _SIGNALS}
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, InputError):
            continue
    return sorted(mark for mark in marks if 0 <= mark.duration_s <= _LONGEST_S)


def _mark(entry: dict[str, Any]) -> CalibrationMark:
    later_s = (int(entry.get("Steps", 1)) - 1) * float(entry.get("StepBetween", 0.0))
    return CalibrationMark(
        parse_time(entry["BeginTime"]),
        _SIGNALS[entry["Type"]],
        float(entry.get("Duration", 0.0)) + max(later_s, 0.0),
        str(entry.get("InputChannel", "")).strip(),
    )
