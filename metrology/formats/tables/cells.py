"""What one cell of a table says: a text, a number or a time, as people type them."""

import math
import re
import unicodedata
from datetime import UTC, datetime, timedelta, tzinfo

from metrology.core.errors import InputError
from metrology.core.time import as_utc, format_time, parse_time
from metrology.formats.tables.zones import time_style

#: A CSV file has only text; a workbook has numbers and times too. An empty cell is "".
Cell = str | float | datetime

_BLANKS = {"", "-", "–", "—", "na", "n/a", "nan", "null", "none", "нет", "н/д"}
_DIGITS = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[ '.,])\d{3}((?P=group)\d{3})*([.,]\d*)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_CLOCK = r"(?:[ T,]+(?P<clock>\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[AP]M)?(?P<zone>.*))?"
_YEAR_FIRST = re.compile(r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)" + _CLOCK)
_YEAR_LAST = re.compile(r"(?P<d>\d\d?)(?P<mark>[-/.])(?P<m>\d\d?)[-/.](?P<y>\d{4})" + _CLOCK)
_DAY_NAME = re.compile(r"(?P<d>\d\d?)[- ](?P<m>[^\W\d]{3,})\.?,?[- ](?P<y>\d{4})" + _CLOCK)
_NAME_DAY = re.compile(r"(?P<m>[^\W\d]{3,})\.? (?P<d>\d\d?),? (?P<y>\d{4})" + _CLOCK)
_OWN_ZONE = re.compile(r"[\dM] ?((?:UTC|GMT)(?: ?[+-][\d:]+)?|MSK|МСК)$")
_ISO_ZONE = re.compile(r"[T ]\d.*(Z|[+-][\d:]+)$")
_MONTHS = {
    name: number
    for names in (
        "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC",
        "ЯНВ ФЕВ МАР АПР МАЙ ИЮН ИЮЛ АВГ СЕН ОКТ НОЯ ДЕК",
    )
    for number, name in enumerate(names.split(), start=1)
} | {"МАЯ": 5}
_SPREADSHEET_DAY_ZERO = datetime(1899, 12, 30, tzinfo=UTC)


def cell_text(cell: Cell) -> str:
    if isinstance(cell, datetime):
        return format_time(cell)
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip()
    return repr(cell).removesuffix(".0")


def label_text(text: str) -> str:
    """A model or serial. A program that took the column for numbers writes 4711 as 4711.0."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", text)


def is_blank(cell: Cell) -> bool:
    """Whether the cell is empty, or only says that it is: a dash, "n/a"."""
    return isinstance(cell, str) and cell.strip().casefold() in _BLANKS


def name_key(name: str) -> str:
    """A column name without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, _plain(name).casefold())).replace("ё", "е")


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").strip()


def ambiguous_mark(cell: Cell) -> str | None:
    """The mark in 1,234 or 1.234, which may be decimal or may group thousands."""
    match = _AMBIGUOUS.fullmatch(_plain(cell)) if isinstance(cell, str) else None
    return match[1] if match else None


def grouping_mark(cell: Cell) -> str | None:
    """The mark that beyond doubt groups thousands in this cell."""
    match = _GROUPED.fullmatch(_plain(cell)) if isinstance(cell, str) else None
    return match["group"] if match and not ambiguous_mark(cell) else None


def decimal_mark(cell: Cell) -> str | None:
    """The mark that beyond doubt is the decimal one in this cell."""
    if not isinstance(cell, str) or ambiguous_mark(cell) or parse_number(cell) is None:
        return None
    return next((mark for mark in ".," if mark in cell and mark != grouping_mark(cell)), None)


def parse_number(cell: Cell) -> float | None:
    """The finite number in the cell, or None. A lone point or comma is taken to be decimal."""
    if isinstance(cell, datetime):
        return None
    if isinstance(cell, str):
        text = _plain(cell).replace(grouping_mark(cell) or "\0", "")
        if not _DIGITS.fullmatch(text):
            return None
        cell = float(text.replace(",", "."))
    return cell if math.isfinite(cell) else None


def slashed_order(cell: Cell) -> str | None:
    """For a date such as 03/04/2020: "day" or "month", whichever must be first, or "either"."""
    match = _YEAR_LAST.fullmatch(_plain(cell).upper()) if isinstance(cell, str) else None
    if not match or match["mark"] == "." or int(match["d"]) == int(match["m"]):
        return None
    return "day" if int(match["d"]) > 12 else "month" if int(match["m"]) > 12 else "either"


def parse_moment(cell: Cell, *, first: str | None = None, zone: tzinfo = UTC) -> datetime | None:
    """The time in the cell, in UTC; None if it holds none. `zone` is for a cell that names none.

    ISO 8601, 31.12.2018, 2018/12/31, 31 Dec 2018 and a spreadsheet's day number are understood.
    In 03/04/2020 the day comes first, unless `first` is "month".
    """
    if isinstance(cell, datetime):
        return from_zone(cell, zone)
    days = parse_number(cell)
    if days is not None and 10_000 <= days < 100_000:
        return from_zone(_SPREADSHEET_DAY_ZERO + timedelta(seconds=round(days * 86_400)), zone)
    text = re.sub(r" ?Г\.?$", "", _plain(cell_text(cell)).upper())
    if own := _OWN_ZONE.search(text):
        if (style := time_style(own[1])) is None:
            return None
        text, zone = text[: own.start(1)].rstrip(), style.zone
    for pattern in (_YEAR_FIRST, _YEAR_LAST, _DAY_NAME, _NAME_DAY):
        if match := pattern.fullmatch(text):
            text = _as_iso(match, first == "month" and pattern is _YEAR_LAST)
            break
    try:
        moment = parse_time(text)
    except InputError:
        return None
    return moment if _ISO_ZONE.search(text) else from_zone(moment, zone)


def from_zone(reading: datetime, zone: tzinfo) -> datetime | None:
    """The instant at which the clocks of `zone` showed `reading`, whose own zone is ignored.

    None where they showed it twice or never, at a change to or from summer time.
    """
    local = reading.replace(tzinfo=zone)
    try:
        return as_utc(local) if local.utcoffset() == local.replace(fold=1).utcoffset() else None
    except OverflowError:
        return None


def _as_iso(match: re.Match[str], swapped: bool) -> str:
    month = int(match["m"]) if match["m"].isdecimal() else _MONTHS.get(match["m"][:3], 0)
    day, month = (month, int(match["d"])) if swapped else (int(match["d"]), month)
    hour, _, rest = (match["clock"] or "0:00").partition(":")
    hours = int(hour) % 12 + 12 * (match["half"] == "PM") if match["half"] else int(hour)
    return f"{match['y']}-{month:02}-{day:02}T{hours:02}:{rest}{(match['zone'] or '').strip()}"
