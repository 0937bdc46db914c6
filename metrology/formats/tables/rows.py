"""One row of a registry table, with what a spreadsheet or a keyboard did to it put right."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import datetime

from metrology.core.errors import InputError
from metrology.core.time import Span
from metrology.formats.metadata.fields import one_line
from metrology.formats.tables.cells import is_blank, name_key, parse_number
from metrology.formats.tables.columns import split_unit
from metrology.formats.tables.sheets import Sheet
from metrology.inventory.epochs import Equipment

_CAPITALS = str.maketrans("АВЕКМНОРСТУХ", "ABEKMHOPCTYX")
_SMALL = str.maketrans("аеорсух", "aeopcyx")
_STILL_OPEN = {"open", "present", "now", "active", "нв", "понв", "действует", "работает"}
_STILL_OPEN |= {"настоящеевремя", "понастоящеевремя", "понаствремя", "наствремя"}
_RANGES = {"latitude": 90, "longitude": 180, "dip_deg": 90, "azimuth_deg": 360}
_METRES_PER = {"km": 1000.0, "км": 1000.0, "ft": 0.3048, "feet": 0.3048}
_PART = r"(\d+(?:[.,]\d+)?)"
_DEGREES = re.compile(
    rf"(-?){_PART} ?°? ?(?:{_PART} ?['′’] ?(?:{_PART} ?(?:\"|″|”|''))?)? ?"
    r"([NSEW]|[СЮ]\.? ?Ш\.?|[ВЗ]\.? ?Д\.?)?"
)


def in_latin(text: str) -> str:
    """Words that only look Latin, such as СМ3 for CM3, made so. Russian words are left alone."""

    def word(match: re.Match[str]) -> str:
        latin = match[0].translate(_CAPITALS)
        if re.search("[A-Za-z]", match[0]):
            latin = latin.translate(_SMALL)
        return latin if latin.isascii() else match[0]

    return re.sub(r"\S+", word, text)


@dataclass
class Row:
    """Each method takes a field, and gives None if it is blank or has no column.

    `repairs` collects what was changed, for the whole table, as (written, meant).
    """

    sheet: Sheet
    index: int
    columns: dict[str, int]
    repairs: dict[tuple[str, str], None]

    @property
    def where(self) -> str:
        return self.sheet.where(self.index)

    def refusal(self, key: str, problem: str) -> InputError:
        where = self.sheet.where(self.index, self.columns.get(key))
        return InputError(f"{where}: {(self.text(key) or '')[:60]!r} {problem}")

    def text(self, key: str) -> str | None:
        if key not in self.columns:
            return None
        return one_line(self.sheet.text(self.index, self.columns[key])) or None

    def label(self, key: str) -> str | None:
        """A model or a serial."""
        text = self.text(key)
        return None if text is None or is_blank(text) else self._repaired(text, in_latin(text))

    def codes(self, key: str, wildcards: bool = False) -> list[str]:
        """The codes in a cell such as "SHZ, SHN, SHE"; for an id, its parts."""
        text = self.text(key) or ""
        parts = text.split(".") if key == "id" else re.split(r"[\s,;/]+", text.strip(",;/"))
        return [self._code(key, part, wildcards) for part in parts]

    def code(self, key: str) -> str:
        return self._code(key, self.text(key) or "", wildcards=False)

    def _code(self, key: str, text: str, wildcards: bool) -> str:
        if not text.strip("-–—"):
            return ""
        code = unicodedata.normalize("NFKC", text).upper().translate(_CAPITALS)
        if key == "location" and re.fullmatch(r"\d([.,]0)?|\d\d[.,]0", code):
            code = re.split("[.,]", code)[0].zfill(2)
        if not re.fullmatch(r"[A-Z0-9_*?-]+" if wildcards else r"[A-Z0-9_-]+", code):
            raise self.refusal(key, f"is not a {key} code; use Latin letters and digits")
        return self._repaired(text, code)

    def _repaired(self, written: str, meant: str) -> str:
        if written != meant:
            self.repairs[written, meant] = None
        return meant

    def number(self, key: str) -> float | None:
        if key not in self.columns:
            return None
        column = self.columns[key]
        value = self._degrees(key) if key in _RANGES else None
        value = self.sheet.number(self.index, column) if value is None else value
        if value is None:
            return None
        if key == "longitude" and 180 < value < 360:
            value = round(value - 360, 10)
        if abs(value) > _RANGES.get(key, abs(value)) or (key == "sample_rate_hz" and value < 0):
            raise self.refusal(key, f"is not a possible {key.removesuffix('_deg')}; correct it")
        if key.endswith("_m"):
            return round(value * _METRES_PER.get(split_unit(self.sheet.header[column])[1], 1), 9)
        return value + 360 if key == "azimuth_deg" and value < 0 else value

    def _degrees(self, key: str) -> float | None:
        """53°01'24"N and the like. No angle has thousands, so a lone mark is decimal."""
        match = _DEGREES.fullmatch((self.text(key) or "").upper().replace("−", "-"))
        if not match:
            return None
        degrees, minutes, seconds = (
            parse_number(part or "0") or 0.0 for part in match.group(2, 3, 4)
        )
        side = (match[5] or "")[:1]
        if max(minutes, seconds) >= 60 or (side and match[1]):
            raise self.refusal(key, "is not an angle; write it in degrees, as 53.0233")
        if side and key != ("latitude" if side in "NSСЮ" else "longitude"):
            raise self.refusal(key, f"is not a {key}; check the order of the columns")
        value = round(degrees + minutes / 60 + seconds / 3600, 7) if match[3] else degrees
        return -value if match[1] or side in ("S", "W", "Ю", "З") else value

    def time(self, key: str) -> datetime | None:
        if key not in self.columns or (
            key == "end" and name_key(self.text(key) or "") in _STILL_OPEN
        ):
            return None
        return self.sheet.time(self.index, self.columns[key])

    @property
    def span(self) -> Span:
        return Span(self.time("start"), self.time("end"))

    def equipment(self, prefix: str) -> Equipment | None:
        model, serial = self.label(f"{prefix}model"), self.label(f"{prefix}serial")
        maker = self.text(f"{prefix}manufacturer")
        return Equipment(maker, model, serial) if model or serial else None
