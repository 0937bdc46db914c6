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
from metrology.formats.tables.cells import (
    Cell,
    cell_text,
    from_zone,
    is_blank,
    name_key,
    parse_moment,
    parse_number,
)
from metrology.formats.tables.sheets import Sheet, read_sheet
from metrology.formats.tables.units import DURATION, SIGNAL, si_unit, split_heading, split_number
from metrology.formats.tables.zones import names_zone, time_style

#: Stands in for the start of a table that does not say when it was recorded.
NO_TIME = datetime(1970, 1, 1, tzinfo=UTC)

_TIME_NAME = re.compile(
    r"(?:(?:elapsed|relative|unix|posix|epoch|utc|date)?(?:time(?:stamp)?|t|время)|elapsed|epoch"
    r"|utc|(?:дата)?ивремя|(?=sec|millisec))(?:in)?(?P<unit>|s|secs?|seconds|ms|msec|milliseconds"
    r"|us|μs|ns|min|с|сек|мс|utc|hms)"
)
_DATE_NAME = re.compile(r"(date|дата)(ymd|dmy|utc)?")
_COUNTER_NAME = re.compile(r"|pt|n|no|index|sample|point|row|номер")
_INTERVAL_NAME = re.compile("increment")
_CLOCK = re.compile(r"(?:(\d{1,2}):)?(\d\d):(\d\d(?:[.,]\d+)?) ?([AP]M)?", re.IGNORECASE)
#: Seconds beyond this count from 1970, not from the start of the record.
_UNIX_SECONDS = 1e8
_DAY_S = 86_400.0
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
    wanted = name_key(column or "") or None
    sheet = read_sheet(
        blob,
        encoding=encoding,
        known=lambda name: wanted in _keys(name) and parse_number(name) is None,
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
    return TableRecord(segments, dated, sheet.findings + _unit_findings(sheet, index))


def _unit_findings(sheet: Sheet, column: int) -> tuple[Finding, ...]:
    if SIGNAL.fits(sheet.remark(column, SIGNAL.fits)):
        return ()
    error = sheet.unknown_unit(column, SIGNAL.examples)
    message = f"{error.message}, so its numbers are used as they stand"
    return (Finding("value_assumed", "warning", "", message, f"if it is a unit, {error.remedy}"),)


def _keys(title: str) -> set[str]:
    """The heading with and without its unit or time zone."""
    names = (title, *(split_heading(title, fits)[0] for fits in (DURATION.fits, names_zone)))
    return {name_key(name) for name in names if name}


def _named(sheet: Sheet, pattern: re.Pattern[str]) -> list[int]:
    return [
        index for index, name in enumerate(sheet.header) if any(map(pattern.fullmatch, _keys(name)))
    ]


def _time_columns(sheet: Sheet) -> list[int]:
    """Those named as times, and a first column whose unit is one, such as a scope's x-axis."""
    unit = DURATION.read(sheet.remark(0, DURATION.fits))
    return sorted({*_named(sheet, _TIME_NAME), *([0] if unit and unit.scale else [])})


def _stated_rate_hz(sheet: Sheet) -> float | None:
    """Some oscilloscopes number the samples, and give their interval in the row of units."""
    steps_s = (parse_number(sheet.units.get(i, "")) for i in _named(sheet, _INTERVAL_NAME))
    return next((_tidy(1 / step_s) for step_s in steps_s if step_s and step_s > 1e-12), None)


def _is_number(cell: Cell) -> bool:
    return parse_number(split_number(cell_text(cell))[0]) is not None


def _only_signal(sheet: Sheet) -> int:
    others = {*_time_columns(sheet), *_named(sheet, _DATE_NAME), *_named(sheet, _COUNTER_NAME)}
    others |= {index for index, unit in sheet.units.items() if name_key(unit) == "sequence"}
    signals = [
        index
        for index in range(len(sheet.header))
        if index not in others and any(_is_number(row[index]) for row in sheet.rows[:50])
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
    columns = [index for index in _time_columns(sheet) if index != signal]
    rate_hz = rate_hz or _stated_rate_hz(sheet)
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
        of_day_s = np.unwrap([_of_day(sheet, row, column) for row in rows], period=_DAY_S)
        return _in_utc(sheet, column, _day_start_s(sheet) + of_day_s)
    if parse_number(first) is None and parse_moment(first):
        times = [sheet.time(row, column) or NO_TIME for row in rows]
        return np.array([(time - NO_TIME).total_seconds() for time in times])
    # A zone goes only with a spreadsheet's day numbers, which have no unit.
    remark = sheet.remark(column, DURATION.fits)
    is_zoned = not DURATION.fits(remark) and time_style(remark) is not None
    numbers = sheet.numbers(column, SIGNAL if is_zoned else DURATION)
    scale = None if is_zoned else sheet.scaling(column, DURATION).scale
    glued = _TIME_NAME.fullmatch(name_key(sheet.header[column]))
    if not scale and glued and parse_number(first) is not None and (unit := si_unit(glued["unit"])):
        numbers, scale = numbers * unit.scale, unit.scale
    days = numbers / _DAY_S if scale == _DAY_S else numbers
    if scale in (None, _DAY_S) and 2e4 < days[0] < 8e4 and np.ptp(days) < 2e-5 * len(days):
        return _in_utc(sheet, column, (days - _SPREADSHEET_DAYS_TO_1970) * _DAY_S)
    if is_zoned:
        raise sheet.unknown_unit(column, DURATION.examples)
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
    """Midnight of the first row's date, as the local clock counts."""
    for column in _named(sheet, _DATE_NAME):
        if day := sheet.time(0, column):
            local = day.astimezone(sheet.time_style(column).zone)
            return (local.replace(tzinfo=UTC) - NO_TIME).total_seconds()
    return 0.0


def _in_utc(sheet: Sheet, column: int, clock_s: FloatArray) -> FloatArray:
    """Readings of a clock, less the offset of the zone that their or the date's heading names."""
    zones = (sheet.time_style(index).zone for index in (column, *_named(sheet, _DATE_NAME)))
    zone = next((zone for zone in zones if zone != UTC), UTC)
    reading = NO_TIME + timedelta(seconds=float(clock_s[0]))
    if (instant := from_zone(reading, zone)) is None:
        raise InputError(
            f"{sheet.where(0, column)} is at a change of the clocks", "write it in UTC"
        )
    return clock_s + (instant - reading).total_seconds()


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
