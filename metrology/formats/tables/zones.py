"""What the heading of a column of times says: its time zone, and the order of day and month."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from metrology.formats.tables.units import si_unit, spelt

_OFFSET = re.compile(
    r"(?:\b(?:utc|gmt|ut) ?|(?<![\w-]))([+-]) ?(\d\d?)(?::?([0-5]\d))?(?: ?[hч])?\b"
)
_REGION = re.compile(r"\b[A-Z][a-z]+(?:/[A-Z][\w-]+)+")
#: Most other abbreviations name several zones, or are used for summer and winter alike.
_NAMED = {"msk": "Europe/Moscow", "мск": "Europe/Moscow", "jst": "Asia/Tokyo"}
_FIXED_HOURS = {"utc": 0, "ut": 0, "gmt": 0, "z": 0, "nzst": 12, "nzdt": 13}
_PATTERN = re.compile(r"[ymdhsfгмдчс]+(?:[-./:t][ymdhsfгмдчс]+)+z?|y+m+d+|d+m+y+|m+d+y+|h+m+s+")
_HARMLESS = {"date", "time", "iso", "8601", "iso8601", "iso-8601", "дата", "время", "г", "-"}
_LOCAL = {"local", "местное"}
#: Zones that are known only in order to be refused, even where no brackets set them apart.
_UNSETTLED = re.compile(
    r"local(?: time)?|местное(?: время)?|ls?t|[ce]es?t|wet|mes?z|[ecmp][sd]t|a[cekw]?[sd]t"
    r"|[bhikn]st|sast|clst|(?:cl|br|tr|sg|hk|pe)t|wi(?:b|ta)"
)
_LARGEST_OFFSET = timedelta(hours=14)


class TimeStyle(NamedTuple):
    """`first` is "day" or "month" where a pattern such as MM/DD/YYYY says so."""

    zone: tzinfo = UTC
    first: str | None = None


@lru_cache(maxsize=256)
def time_style(remark: str) -> TimeStyle | None:
    """From a remark such as "UTC+12", "Asia/Kamchatka" or "dd.mm.yyyy"; None if it is unknown."""
    zones = set(map(_region, _REGION.findall(remark)))
    text = spelt(_REGION.sub(" ", remark))
    for sign, hours, minutes in _OFFSET.findall(text):
        offset = timedelta(hours=int(hours), minutes=int(minutes or 0))
        zones.add(timezone(int(f"{sign}1") * offset) if offset <= _LARGEST_OFFSET else None)
    first, words = None, re.findall(r"[^\s()\[\],;]+", _OFFSET.sub(" ", text))
    for word in (word.strip(".") for word in words):
        if word in _NAMED:
            zones.add(_region(_NAMED[word]))
        elif word in _FIXED_HOURS:
            zones.add(timezone(timedelta(hours=_FIXED_HOURS[word])))
        elif _PATTERN.fullmatch(word):
            zones.update([UTC] if word.endswith("z") else [])
            if order := re.match(r"([dд]+\W?[mм])|m+\W?d", word):
                first = "day" if order[1] else "month"
        elif word not in _HARMLESS | _LOCAL and not all(map(_is_duration, word.split(":"))):
            return None
    if None in zones or len(zones) > 1 or (not zones and _LOCAL & set(words)):
        return None
    return TimeStyle(next(iter(zones), None) or UTC, first)


def names_zone(text: str) -> bool:
    """Whether the text is a time zone or a pattern of dates, and not just a harmless word."""
    plain = spelt(text)
    is_named = plain in _NAMED or plain in _FIXED_HOURS.keys() - {"z"}
    has_form = _OFFSET.match(plain) or _REGION.match(text) or _PATTERN.match(plain)
    return bool(_UNSETTLED.fullmatch(plain) or ((is_named or has_form) and time_style(text)))


def _is_duration(word: str) -> bool:
    return (unit := si_unit(word)) is not None and unit.base == "s"


def _region(name: str) -> tzinfo | None:
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        return None
