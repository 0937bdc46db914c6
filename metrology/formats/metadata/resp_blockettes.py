"""The lines of a RESP file, gathered into numbered blockettes with numbered fields."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.refusals import Refusals, each
from metrology.formats.metadata.fields import read_count, read_number
from metrology.formats.text import decode_text

Choice = TypeVar("Choice")

_LINE = re.compile(r"B(\d{3})F(\d\d)(?:-\d\d)?(?:\s+(.*))?", re.ASCII)
#: The dictionary blockettes that blockette 60 refers to, and their ordinary twins.
TWINS = {41: 61, 42: 62, 43: 53, 44: 54, 45: 55, 46: 56, 47: 57, 48: 58}
#: The fields that repeat, one row a line.
_ROWS = {(53, 10), (53, 15), (54, 8), (54, 11), (55, 7), (56, 7), (58, 7), (61, 9), (62, 15)}
STAGE_FIELD = {53: 4, 54: 4, 55: 3, 56: 3, 57: 3, 58: 3, 61: 3, 62: 4}


@dataclass
class Blockette:
    """Each field is a list of its lines, as (text, where)."""

    kind: int
    where: str
    fields: dict[int, list[tuple[str, str]]] = field(default_factory=dict)

    def value(self, number: int) -> tuple[str, str]:
        if number not in self.fields:
            raise InputError(
                f"{self.where}: blockette {self.kind} lacks field {number}", "fetch a whole copy"
            )
        return self.fields[number][0]

    def word(self, number: int) -> tuple[str, str]:
        text, where = self.value(number)
        return (text.split() or [""])[0], where

    def number(self, number: int) -> float:
        return read_number(*self.word(number))

    def count(self, number: int) -> int:
        return read_count(*self.word(number))

    def choice(self, number: int, choices: dict[str, Choice]) -> Choice:
        text, where = self.word(number)
        if text.upper() not in choices:
            raise InputError(
                f"{where}: type {text[:20]!r} is unknown", f"use {' or '.join(choices)}"
            )
        return choices[text.upper()]

    def units(self, number: int) -> str | None:
        return re.split(r"(?:^|\s+)[-–—](?:\s|$)", self.value(number)[0])[0] or None

    def rows(self, count_field: int, row_field: int, width: int) -> list[list[float]]:
        """The rows without their index, each filled up to `width` with zero errors."""
        lines, promised = self.fields.get(row_field, []), self.count(count_field)
        if len(lines) != promised:
            raise InputError(
                f"{self.value(count_field)[1]}: {promised} rows are announced but {len(lines)} "
                "follow",
                "correct the count or fetch a whole copy",
            )

        def row(line: tuple[str, str]) -> list[float]:
            text, where = line
            values = [read_number(word, where) for word in text.split()]
            # Response lists come with and without the index.
            values = values[-5:] if width == 5 else values[1:]
            if len(values) not in (width, {4: 2, 2: 1}.get(width)):
                raise InputError(f"{where}: the row needs {width} numbers", "correct it")
            return values + [0.0] * (width - len(values))

        return each(row, lines)


def _lines(blob: Blob, refusals: Refusals) -> Iterator[tuple[int, int, str, str]]:
    """Blockette, field, text and place of each line, with dictionary blockettes renumbered."""
    for line_number, line in enumerate(decode_text(blob).split("\n"), start=1):
        line = line.replace("\xa0", " ").strip()
        if not line or line.startswith(("#", "```")):
            continue
        where = f"{blob.name}, line {line_number}"
        match = _LINE.fullmatch(line)
        if not match:
            remedy = "remove it or put # before it"
            refusals.add(InputError(f"{where}: {line[:40]!r} is not RESP", remedy))
            continue
        kind, number, text = int(match[1]), int(match[2]), match[3] or ""
        if kind in TWINS:
            if number < 5:
                continue
            kind = TWINS[kind]
            number = 3 if number == 5 and STAGE_FIELD[kind] == 4 else number - (kind != 61)
        if (kind, number) not in _ROWS:
            if ":" not in text:
                refusals.add(InputError(f"{where}: {line[:40]!r} has no value", "correct it"))
                continue
            text = text.partition(":")[2].strip()
        yield kind, number, text, where


def read_blockettes(blob: Blob, refusals: Refusals) -> list[Blockette]:
    """A line that cannot be read is noted in `refusals`, and left out."""
    found: list[Blockette] = []
    referred_stage = None
    for kind, number, text, where in _lines(blob, refusals):
        if kind == 60:
            referred_stage = [(text, where)] if number == 4 else referred_stage
            continue
        repeated = found and number in found[-1].fields and (kind, number) not in _ROWS
        if not found or found[-1].kind != kind or repeated:
            found.append(Blockette(kind, where))
            referred_stage = None if kind == 52 else referred_stage
            if referred_stage and kind in STAGE_FIELD and number != STAGE_FIELD[kind]:
                found[-1].fields[STAGE_FIELD[kind]] = list(referred_stage)
        found[-1].fields.setdefault(number, []).append((text, where))
    return found
