"""One row of a registry table, with what a spreadsheet or a keyboard did to it put right."""

import math
import re
import unicodedata
from dataclasses import dataclass
from datetime import datetime

from metrology.core.errors import InputError
from metrology.core.refusals import each
from metrology.core.spelling import LATIN_CAPITALS, in_latin
from metrology.core.time import Span
from metrology.formats.metadata.fields import one_line
from metrology.formats.tables.cells import is_blank, label_text, name_key, parse_number
from metrology.formats.tables.columns import MEASURES, TIMES
from metrology.formats.tables.sheets import Sheet
from metrology.formats.tables.units import GainUnit, Scaling, gain_unit, is_gain_unit, si_unit
from metrology.inventory.epochs import Equipment

_STILL_OPEN = {"open", "present", "now", "active", "нв", "понв", "действует", "работает"}
_STILL_OPEN |= {"настоящеевремя", "понастоящеевремя", "понаствремя", "наствремя"}
_RANGES = {"latitude": 90, "longitude": 180, "dip_deg": 90, "azimuth_deg": 360}
_GAIN_EXAMPLES = {"V": "V/(m/s), V/g or mV/Pa", "count": "counts/(m/s), counts/Pa or counts/V"}
_PART = r"(\d+(?:[.,]\d+)?)"
_DEGREES = re.compile(
    rf"(-?){_PART} ?°? ?(?:{_PART} ?['′’] ?(?:{_PART} ?(?:\"|″|”|''))?)? ?"
    r"([NSEW]|[СЮ]\.? ?Ш\.?|[ВЗ]\.? ?Д\.?)?"
)


def _agree(unit: GainUnit, beside: GainUnit | None, named: str) -> bool:
    """Whether the column of input units, which may hold a whole ratio, says the same as `unit`."""
    if beside or not unit.input:
        return beside in (None, unit)
    return si_unit(named) in (unit.input, unit.input._replace(scale=1.0))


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
        text = label_text(self.text(key) or "")
        return None if is_blank(text) else self._repaired(text, in_latin(text))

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
        code = unicodedata.normalize("NFKC", text).upper().translate(LATIN_CAPITALS)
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
        value = self._degrees(key) if key in _RANGES else None
        if value is None:
            value = self.sheet.number(self.index, self.columns[key], MEASURES[key])
        if value is None:
            return None
        is_signed = (self.text(key) or "").startswith(("-", "−", "–"))
        if key == "longitude" and 180 < abs(value) < 360 and not is_signed:
            value = round(value - math.copysign(360, value), 10)
        if abs(value) > _RANGES.get(key, abs(value)) or (key == "sample_rate_hz" and value < 0):
            raise self.refusal(key, f"is not a possible {key.removesuffix('_deg')}; correct it")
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
        in_degrees = match[3] or "°" in match[0]
        own = Scaling(1.0 if in_degrees else None, (-1 if side in "SWЮЗ" else 1) if side else None)
        signed = -value if match[1] else value
        return self.sheet.scaled(signed, own, self.index, self.columns[key], MEASURES[key])

    def gain(self, output: str) -> tuple[float | None, str | None]:
        """The sensitivity in `output` ("V" or "count") per input unit, and that input unit.

        Its unit may stand in the cell, in the heading, or in the column of input units.
        """
        column, named = self.columns.get("sensitivity"), self.text("input_units")
        value, own = (None, "") if column is None else self.sheet.written_number(self.index, column)
        beside = gain_unit(named) if named and "/" in named else None
        if column is None or not value:
            return value, beside.input.base if beside and beside.input else named
        remark = own or self.sheet.remark(column, is_gain_unit)
        unit = gain_unit(remark) if remark else beside or GainUnit(None, None)
        if unit is None and not own:
            raise self.sheet.unknown_unit(column, _GAIN_EXAMPLES[output])
        if unit is None or (unit.output and unit.output.base != output):
            problem = f"must be in {_GAIN_EXAMPLES[output]} here, not in {remark or named}"
            raise self.refusal("sensitivity", problem)
        if named and not _agree(unit, beside, named):
            raise self.refusal("input_units", f"contradicts the sensitivity's unit, {remark}")
        if not math.isfinite(value := float(f"{unit.in_si(value):.15g}")):
            raise self.refusal("sensitivity", "is too large; correct it")
        return value, unit.input.base if unit.input else named

    def check_cells(self) -> None:
        """Refuse the row for every number and time that cannot be read, not just the first."""
        each(
            lambda key: self.time(key) if key in TIMES else self.number(key),
            (key for key in self.columns if key in TIMES or key in MEASURES),
        )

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
