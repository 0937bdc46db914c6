"""Waveforms in a table: a bench logger's CSV, or the same after a spreadsheet has saved it."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.waveform import FloatArray, Segment
from metrology.formats.tables.cells import cell_text, is_blank, name_key, parse_moment, parse_number
from metrology.formats.tables.sheets import Sheet, read_sheet

#: Stands in for the start of a table that does not say when it was recorded.
NO_TIME = datetime(1970, 1, 1, tzinfo=UTC)

_TIME_NAME = re.compile(
    r"(?:(?:elapsed|relative|unix|posix|epoch|utc|date)?(?:time(?:stamp)?|t|время)|elapsed|epoch"
    r"|utc|(?:дата)?ивремя|(?=sec|millisec))(?:in)?(?P<unit>|s|secs?|seconds|ms|msec|milliseconds"
    r"|us|μs|min|с|сек|мс|utc|hms)"
)
_UNIT_S = {"ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "мс": 1e-3, "us": 1e-6, "μs": 1e-6}
_UNIT_S["min"] = 60.0
_DATE_NAME = re.compile(r"(date|дата)(ymd|dmy|utc)?")
_COUNTER_NAME = re.compile(r"|pt|n|no|index|sample|point|row|номер")
_CLOCK = re.compile(r"(?:(\d{1,2}):)?(\d\d):(\d\d(?:[.,]\d+)?) ?([AP]M)?", re.IGNORECASE)
#: Seconds beyond this count from 1970, not from the start of the record.
_UNIX_SECONDS = 1e8
_SPREADSHEET_DAYS_TO_1970 = 25569


class ColumnId(ChannelId):
    """Stands for a table's column where no channel has been named."""

    def __str__(self) -> str:
        return f"column {self.channel!r} of {self.station}"


@dataclass(frozen=True)
class TableRecord:
    """`dated` is false where the segments count from `NO_TIME`."""

    segments: list[Segment]
    dated: bool
    findings: tuple[Finding, ...]


@dataclass(frozen=True, eq=False)
class _Clock:
    """Row k was sampled at `first_s` + `indices[k]`/`rate_hz`."""

    first_s: float
    rate_hz: float
    indices: FloatArray


def read_table_record(
    blob: Blob, column: str | None = None, rate_hz: float | None = None, encoding: str | None = None
) -> TableRecord:
    """One column as a waveform. Blank cells, and jumps of the time column, are gaps.

    A given `rate_hz` outranks the time column, which then only dates the record.
    """
    wanted = name_key(column) if column else None
    sheet = read_sheet(
        blob,
        encoding=encoding,
        known=lambda name: name_key(name) == wanted and parse_number(name) is None,
    )
    if len(sheet.rows) < 2:
        raise InputError(
            f"{blob.name} has no rows of samples", "give a table with a row per sample"
        )
    index = sheet.column(column) if column else _only_signal(sheet)
    samples = sheet.numbers(index)
    clock = _clock(sheet, index, rate_hz)
    dated = clock.first_s > _UNIX_SECONDS
    channel = ColumnId("", blob.name, "", sheet.header[index])
    known = np.flatnonzero(~np.isnan(samples))
    if not len(known):
        raise InputError(f"{channel} is empty", "choose another")
    start = NO_TIME + timedelta(seconds=clock.first_s if dated else 0.0)
    segments = [
        Segment(
            channel,
            start + timedelta(seconds=clock.indices[run[0]] / clock.rate_hz),
            clock.rate_hz,
            samples[run],
        )
        for run in np.split(known, np.flatnonzero(np.diff(clock.indices[known]) != 1) + 1)
    ]
    return TableRecord(segments, dated, sheet.findings)


def _named(sheet: Sheet, pattern: re.Pattern[str]) -> list[int]:
    return [index for index, name in enumerate(sheet.header) if pattern.fullmatch(name_key(name))]


def _only_signal(sheet: Sheet) -> int:
    others = {i for names in (_TIME_NAME, _DATE_NAME, _COUNTER_NAME) for i in _named(sheet, names)}
    signals = [
        index
        for index in range(len(sheet.header))
        if index not in others
        and any(parse_number(row[index]) is not None for row in sheet.rows[:50])
    ]
    if len(signals) != 1:
        names = ", ".join(repr(sheet.header[index][:30]) for index in signals[:20])
        raise InputError(
            f"{sheet.name} has {len(signals)} columns that could be the signal",
            f"name one of {names} with --column" if signals else "give a table of numbers",
        )
    return signals[0]


def _clock(sheet: Sheet, signal: int, rate_hz: float | None) -> _Clock:
    """The finest time column that is even, dated by any column that tells the date."""
    columns = [index for index in _named(sheet, _TIME_NAME) if index != signal]
    refusal = InputError(f"{sheet.name} has no time column", "give the sample rate with --rate")
    clocks: list[_Clock] = []
    for index in columns:
        try:
            seconds = _seconds(sheet, index)
            if rate_hz:
                clocks.append(_Clock(seconds[0], rate_hz, np.arange(len(seconds), dtype=float)))
            else:
                clocks.append(_even(sheet, index, seconds))
        except InputError as error:
            refusal = error
        else:
            if clocks[-1].first_s > _UNIX_SECONDS:
                break
    if not clocks and rate_hz:
        return _Clock(0.0, rate_hz, np.arange(len(sheet.rows), dtype=float))
    if not clocks:
        raise refusal
    dated = clocks[-1] if clocks[-1].first_s > _UNIX_SECONDS else clocks[0]
    return _Clock(dated.first_s, clocks[0].rate_hz, clocks[0].indices)


def _seconds(sheet: Sheet, column: int) -> FloatArray:
    """A time column in seconds: since 1970 if it tells the date."""
    rows = range(len(sheet.rows))
    if blank := [row for row in rows if is_blank(sheet.rows[row][column])]:
        raise InputError(
            f"{sheet.where(blank[0], column)} has no time", "fill it in or give --rate"
        )
    first = sheet.rows[0][column]
    if _CLOCK.fullmatch(cell_text(first)):
        return _day_start_s(sheet) + np.unwrap(
            [_of_day(sheet, r, column) for r in rows], period=86400
        )
    if parse_number(first) is None and parse_moment(first):
        times = [sheet.time(row, column) or NO_TIME for row in rows]
        return np.array([(time - NO_TIME).total_seconds() for time in times])
    match = _TIME_NAME.fullmatch(name_key(sheet.header[column]))
    numbers = sheet.numbers(column) * _UNIT_S.get(match["unit"] if match else "", 1.0)
    if 2e4 < numbers[0] < 8e4 and np.ptp(numbers) < 2e-5 * len(numbers):
        return np.asarray((numbers - _SPREADSHEET_DAYS_TO_1970) * 86400.0)
    if np.abs(numbers).max() > 4e9:
        raise InputError(
            f"{sheet.where(0, column)}: {numbers[0]:g} is not a time in seconds",
            "put its unit in the column's name, as time_ms",
        )
    return numbers


def _of_day(sheet: Sheet, row: int, column: int) -> float:
    text = cell_text(sheet.rows[row][column])
    if (match := _CLOCK.fullmatch(text)) is None:
        raise InputError(
            f"{sheet.where(row, column)}: {text[:40]!r} is not a time", "write 18:25:21.2"
        )
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + 12 * (match[4].upper() == "PM")
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))


def _day_start_s(sheet: Sheet) -> float:
    day = next((sheet.time(0, column) for column in _named(sheet, _DATE_NAME)), None)
    return (day - NO_TIME).total_seconds() if day else 0.0


def _even(sheet: Sheet, column: int, seconds: FloatArray) -> _Clock:
    """Fit an even clock to the times, which may jitter, jump, or be rounded to many samples."""
    elapsed, steps = seconds - seconds[0], np.diff(seconds)
    if (steps < 0).any():
        row = int(np.argmax(steps < 0)) + 1
        raise InputError(
            f"{sheet.where(row, column)}: time runs backwards", "sort the rows by time"
        )
    ticks = np.flatnonzero(steps) + 1
    indices = np.arange(len(seconds), dtype=np.float64)
    rounded = len(ticks) < 0.9 * len(steps)
    if len(ticks) < min(8, len(steps)):
        raise InputError(
            f"{sheet.name}: the times in {sheet.header[column]!r} are too coarse to give the "
            "sample rate",
            "give it with --rate",
        )
    # A rounded time is right only at the row where it changes.
    rows = ticks if rounded else np.arange(len(seconds))
    usual_s = float(np.mean(steps[steps < 2.1 * np.median(steps)])) if not rounded else 0.0
    counted = (
        [indices] if rounded else [indices, np.cumsum([0, *np.round(steps / usual_s).clip(1)])]
    )
    fits = []
    for candidate in counted:
        step_s, first_s = np.polyfit(candidate[rows], elapsed[rows], 1)
        error = np.abs(first_s + step_s * candidate[rows] - elapsed[rows]) / step_s
        fits.append((error, _Clock(float(seconds[0] + first_s), _tidy(1 / step_s), candidate)))
    error, clock = min(fits, key=lambda fit: float(fit[0].max()))
    if error.max() > 1.5:
        raise InputError(
            f"{sheet.where(int(rows[error.argmax()]), column)}: the times are not evenly spaced",
            "resample the record, or give its true rate with --rate",
        )
    return clock


def _tidy(rate_hz: float) -> float:
    return float(f"{rate_hz:.8g}")
