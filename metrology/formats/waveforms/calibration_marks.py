"""The calibrations that a logger announces in its records.

libmseed turns miniSEED 2's blockettes 300 to 395 into the extra headers of miniSEED 3, so
one reader serves both.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Literal

from metrology.core.errors import InputError
from metrology.core.time import parse_time

Signal = Literal["step", "sine", "random"]

_SIGNALS: dict[str, Signal] = {"STEP": "step", "SINE": "sine", "PSEUDORANDOM": "random"}
_LONGEST_S = 86400.0
_UNREADABLE = (ValueError, KeyError, TypeError, AttributeError, OverflowError, InputError)


@dataclass(frozen=True, order=True)
class CalibrationMark:
    """`input_channel` is the code of the channel that recorded the signal; empty if none did."""

    start: datetime
    signal: Signal
    duration_s: float
    input_channel: str


def read_marks(extra_headers: Iterable[bytes]) -> list[CalibrationMark]:
    """In order of time. An entry that cannot be understood announces nothing.

    An entry with only an end, as blockette 395 gives, stops the calibration that is then running.
    A generic calibration (blockette 390) does not say what its signal is, and gives no mark.
    """
    marks, stops = set[CalibrationMark](), set[datetime]()
    for entry in _entries(extra_headers):
        with suppress(*_UNREADABLE):
            if "BeginTime" in entry:
                marks.add(_mark(entry))
            else:
                stops.add(parse_time(entry["EndTime"]))
    stopped = {_stopped(mark, stops) for mark in marks}
    return sorted(mark for mark in stopped if 0 <= mark.duration_s <= _LONGEST_S)


def _entries(extra_headers: Iterable[bytes]) -> Iterator[Any]:
    for header in extra_headers:
        with suppress(*_UNREADABLE):
            yield from json.loads(header)["FDSN"]["Calibration"]["Sequence"]


def _mark(entry: dict[str, Any]) -> CalibrationMark:
    """In a train of steps, Duration is that of one step and StepBetween is the gap after it."""
    start, signal = parse_time(entry["BeginTime"]), _SIGNALS[entry["Type"].upper()]
    steps = max(int(entry.get("Steps", 1)), 1) if signal == "step" else 1
    duration_s = steps * float(entry.get("Duration", 0))
    duration_s += (steps - 1) * float(entry.get("StepBetween", 0))
    if "EndTime" in entry and (end := parse_time(entry["EndTime"])) > start:
        duration_s = (end - start).total_seconds()
    return CalibrationMark(start, signal, duration_s, str(entry.get("InputChannel", "")).strip())


def _stopped(mark: CalibrationMark, stops: Iterable[datetime]) -> CalibrationMark:
    ran_s = [(stop - mark.start).total_seconds() for stop in stops if stop > mark.start]
    return replace(mark, duration_s=min([mark.duration_s, *ran_s]))
