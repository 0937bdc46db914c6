"""Values in the line-by-line formats. `where` names the file and line for a refusal."""

import math
import re
import unicodedata
from datetime import UTC, datetime, timedelta

from metrology.core.errors import InputError
from metrology.core.ids import ChannelId, clean_location
from metrology.formats.tables.cells import parse_moment
from metrology.response import units
from metrology.response.filters import Domain

#: Written where a format needs a start and none is known.
UNKNOWN_START = datetime(1900, 1, 1, tzinfo=UTC)
#: SEED's letters, which RESP and SeisComP use too.
DOMAIN_LETTERS: dict[Domain, str] = {"rad/s": "A", "hz": "B", "digital": "D"}
SYMMETRY_LETTERS = {"NONE": "A", "ODD": "B", "EVEN": "C"}
CHANNEL_FLAGS = {
    **{"C": "CONTINUOUS", "T": "TRIGGERED", "H": "HEALTH", "G": "GEOPHYSICAL", "W": "WEATHER"},
    **{"F": "FLAG", "S": "SYNTHESIZED", "I": "INPUT", "E": "EXPERIMENTAL", "M": "MAINTENANCE"},
    "B": "BEAM",
}

_UNIT_DESCRIPTIONS = {
    "M": "Displacement in Meters",
    "M/S": "Velocity in Meters Per Second",
    "M/S**2": "Acceleration in Meters Per Second Per Second",
    "PA": "Pressure in Pascals",
    "V": "Volts",
    "COUNTS": "Digital Counts",
}
_SEED_TIME = re.compile(
    r"(\d{4})[,.](\d{1,3})(?:[,.](\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?[,~]?", re.ASCII
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_OPEN_ENDS = {"", "no ending time", "none", "null", "(null)", "open", "unknown", "n/a"}
_RUSSIAN = "а б в г д е ё ж з и й к л м н о п р с т у ф х ц ч ш щ ъ ы ь э ю я і ї є"
_LATIN = "a b v g d e e zh z i y k l m n o p r s t u f kh ts ch sh shch ' y ' e yu ya i yi ye"
_TRANSLITERATION = str.maketrans(
    {
        **dict(zip(_RUSSIAN.split(), _LATIN.split(), strict=True)),
        **dict(zip(_RUSSIAN.upper().split(), map(str.capitalize, _LATIN.split()), strict=True)),
        **{"–": "-", "—": "-", "’": "'", "«": '"', "»": '"', "µ": "u", "ß": "ss", "°": "deg"},
    }
)


def read_number(text: str, where: str) -> float:
    """A finite number, with a Fortran D exponent or a decimal comma if need be."""
    plain = text.strip().lower().replace("d", "e").replace("−", "-").replace(",", ".")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
        raise InputError(f"{where}: {text.strip()[:40]!r} is not a number", "correct it")
    return value


def read_count(text: str, where: str) -> int:
    value = read_number(text, where)
    if not value.is_integer() or not 0 <= value < 2**31:
        raise InputError(f"{where}: {text.strip()[:40]!r} is not a whole number", "correct it")
    return int(value)


def read_time(text: str, where: str) -> datetime | None:
    """ISO 8601 or SEED's year,day,time. None for a blank or for words such as "open"."""
    text = text.strip()
    if text.lower() in _OPEN_ENDS:
        return None
    if match := _SEED_TIME.fullmatch(text):
        year, day, hours, minutes, seconds = (float(part or 0) for part in match.groups())
        if 1 <= year <= 9999 and 1 <= day <= 366 and hours <= 24 and minutes < 60 and seconds < 61:
            since = timedelta(days=day - 1, hours=hours, minutes=minutes, seconds=seconds)
            return datetime(min(int(year), 9997), 1, 1, tzinfo=UTC) + since
    elif not text.isdecimal() and (moment := parse_moment(text)) and text[:4].isdecimal():
        return moment
    raise InputError(f"{where}: {text[:40]!r} is not a time", "write it as 2024-03-01T12:00:00")


def read_code(text: str, kind: str, where: str) -> str:
    """A network, station, location or channel code. Only a location or network may be empty."""
    code = clean_location(text)
    if kind in ("network", "location") and not code.strip("?"):
        return ""
    if not re.fullmatch(r"[^.*?,|\s]+", code):
        raise InputError(f"{where}: {code[:40]!r} is not a {kind} code", "use letters and digits")
    return code


def read_channel_id(codes: list[str], where: str) -> ChannelId:
    pairs = zip(codes, ChannelId._fields, strict=True)
    return ChannelId(*(read_code(code, kind, where) for code, kind in pairs))


def one_line(text: str | None) -> str:
    """Users' text, made unable to begin a line of its own."""
    return " ".join((text or "").split())


def ascii_line(text: str | None) -> str:
    """One line for programs that read only ASCII: Cyrillic is transliterated, accents dropped."""
    letters = unicodedata.normalize("NFKD", one_line(text).translate(_TRANSLITERATION))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return plain.encode("ascii", "replace").decode()


def seed_unit(unit: str | None) -> tuple[str, str]:
    """A unit's name and description as SEED spells them. Older evalresp knows only COUNTS."""
    name = ascii_line(units.canonical(unit)).upper()
    name = "COUNTS" if name == "COUNT" else name
    return name, _UNIT_DESCRIPTIONS.get(name, name)
