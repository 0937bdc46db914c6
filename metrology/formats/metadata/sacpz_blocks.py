"""The lines of a SAC pole-zero file, gathered into one block for each epoch."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from metrology.core.errors import InputError
from metrology.core.refusals import Refusals
from metrology.formats.metadata.fields import (
    read_count,
    read_number,
)

#: The USGS writes other names than rdseed and ObsPy, and no colon.
_USGS_KEYS = {
    "COMPONENT": "CHANNEL",
    "EFFECTIVE": "START",
    "ENDDATE": "END",
    "RATE (HZ)": "SAMPLE RATE",
    "LAT-SEED": "LATITUDE",
    "LONG-SEED": "LONGITUDE",
    "ELEV-SEED": "ELEVATION",
    "INSTRMNTTYPE": "INSTTYPE",
    "A0-SEED": "A0",
}
_KEYS = "NETWORK|STATION|LOCATION|CHANNEL|START|END|LATITUDE|LONGITUDE|ELEVATION|DEPTH|DIP|AZIMUTH"
_KEYS += "|SAMPLE RATE|INPUT UNIT|OUTPUT UNIT|INSTTYPE|INSTGAIN|SENSITIVITY|FREQUENCY|A0|UNTIL"
_HEADER = re.compile(rf"\*+\s*({_KEYS})\s*(\(\w+\))?\s*:(.*)", re.IGNORECASE)
_USGS_HEADER = re.compile(
    rf"\* ({'|'.join(map(re.escape, _USGS_KEYS))}|NETWORK|STATION|LOCATION|DEPTH|DIP|AZIMUTH"
    r"|INPUT UNIT|OUTPUT UNIT)()(\s.*|)"
)


@dataclass
class PzBlock:
    """One epoch as written. A header entry is (value, qualifier in brackets, where)."""

    where: str
    header: dict[str, tuple[str, str, str]] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    roots: dict[str, list[complex]] = field(default_factory=lambda: {"ZEROS": [], "POLES": []})
    constant: float | None = None
    #: The kind of root that the next line of numbers is.
    listing: str | None = None
    is_damaged: bool = False

    def text(self, key: str) -> str:
        value = self.header.get(key, ("",))[0]
        return "" if value.lower() in ("none", "n/a", "(null)") else value

    def number(self, key: str) -> float | None:
        words = self.text(key).partition("(")[0].split()
        return read_number(words[0], self.header[key][2]) if words else None

    def unit_of(self, key: str) -> str | None:
        found = re.search(r"\((.+)\)", self.text(key))
        return found[1].strip() if found and found[1].strip() not in ("", "None") else None


def read_blocks(text: str, file_name: str, refusals: Refusals) -> Iterator[PzBlock]:
    block = None
    for number, line in enumerate(text.split("\n"), start=1):
        line, where = line.strip(), f"{file_name}, line {number}"
        header = _HEADER.fullmatch(line) or _USGS_HEADER.fullmatch(line)
        if not line or (line[0] in "*#`" and not header):
            continue
        if block and _begins_another(block, line.upper().split()[0], header is not None):
            yield block
            block = None
        block = block or PzBlock(where)
        if header:
            name = _USGS_KEYS.get(header[1], header[1].upper())
            block.header[name] = (header[3].strip(), (header[2] or "").upper(), where)
            continue
        try:
            _take(block, line, where)
        except InputError as error:
            block.is_damaged = True
            refusals.add(error)
    if block:
        yield block


def _take(block: PzBlock, line: str, where: str) -> None:
    key, *values = line.upper().split()
    if key in block.roots and len(values) == 1:
        block.listing = key
        block.counts[key] = read_count(values[0], where)
    elif key == "CONSTANT" and len(values) == 1:
        # The line ends its epoch even if its number cannot be read.
        block.listing, block.constant = None, math.nan
        block.constant = read_number(values[0], where)
    elif block.listing and len(values) == 1:
        root = complex(read_number(key.rstrip(","), where), read_number(values[0], where))
        block.roots[block.listing].append(root)
    else:
        raise InputError(f"{where}: {line[:40]!r} is not SAC PZ", "remove it or put * before it")


def _begins_another(block: PzBlock, key: str, is_header: bool) -> bool:
    if is_header:
        return bool(block.counts) and block.constant is not None
    return key in block.counts or (key == "CONSTANT" and block.constant is not None)
