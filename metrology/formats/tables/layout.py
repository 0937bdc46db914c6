"""Which rows of a grid are its header, its row of units and its body."""

import re
from collections.abc import Callable
from itertools import zip_longest
from typing import NamedTuple

from metrology.formats.tables import cells
from metrology.formats.tables.cells import Cell, cell_text, is_blank
from metrology.formats.tables.units import is_unit, split_number
from metrology.formats.tables.zones import names_zone

_HEADER_SEARCH_ROWS = 60
#: Besides the known units: a dash for none, anything in brackets, and a scope's sample counter.
_UNIT_LIKE = re.compile(r"[-–]?|[\[(].*[\])]|sequence", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?:?|итого:?|всего:?", re.IGNORECASE)


class Layout(NamedTuple):
    """Indices of rows. `comments` are those under the header that start with #."""

    header: int | None
    units: int | None
    body: list[int]
    comments: list[int]


def find_layout(rows: list[list[Cell]], known: Callable[[str], bool] | None) -> Layout:
    header, units = _header_index(rows, known), None
    below = range(0 if header is None else header + 1, len(rows))
    comments = [index for index in below if _is_comment(rows[index])]
    body = sorted(set(below).difference(comments)) if comments else list(below)
    if header is not None and body and _holds_units(rows[body[0]], rows[body[:2][-1]]):
        units = body.pop(0)
    if body and _TOTAL.fullmatch(next(filter(None, map(cell_text, rows[body[-1]])), "")):
        del body[-1]
    return Layout(header, units, body, comments)


def filled(row: list[Cell]) -> int:
    return sum(bool(cell_text(cell)) for cell in row)


def _is_comment(row: list[Cell]) -> bool:
    return isinstance(row[0], str) and row[0].startswith("#") and not row[0].endswith(("!", "/A"))


def _is_unit(cell: Cell) -> bool:
    text = cell_text(cell)
    return not is_value(cell) and bool(
        _UNIT_LIKE.fullmatch(text) or is_unit(text) or names_zone(text)
    )


def _is_units(row: list[Cell]) -> bool:
    return all(map(_is_unit, row))


def _holds_units(row: list[Cell], below: list[Cell]) -> bool:
    """Whether the row has a unit, and nothing that could be data.

    It may also have a word above a number, which is an unknown unit, and a number above an empty
    column, which is a setting such as an oscilloscope's sample interval.
    """
    rest = [pair for pair in zip_longest(row, below, fillvalue="") if not _is_unit(pair[0])]
    return len(rest) < filled(row) and all(
        not cell_text(under) if is_value(cell) else is_value(under) for cell, under in rest
    )


def is_value(cell: Cell) -> bool:
    number = split_number(cell)[0] if isinstance(cell, str) else cell
    return cells.parse_number(number) is not None or bool(cells.parse_moment(cell))


def _has_values(row: list[Cell]) -> bool:
    """Whether numbers and times fill at least half of the row, as they never do in a header."""
    return 2 * sum(map(is_value, row)) >= filled(row)


def _header_index(rows: list[list[Cell]], known: Callable[[str], bool] | None) -> int | None:
    top = rows[:_HEADER_SEARCH_ROWS]
    scores = [sum(known(cell_text(cell)) for cell in row) if known else 0 for row in top]
    if max(scores):
        return scores.index(max(scores))
    width = sorted(map(filled, top))[len(top) // 2]
    full = [i for i, row in enumerate(top) if 2 * filled(row) > width]
    first_values = next((i for i in full if _has_values(top[i]) and not _is_comment(top[i])), None)
    if first_values is None:
        return max(full, key=lambda i: (not _is_comment(top[i]), filled(top[i])), default=0)
    # An oscilloscope numbers its channels, so a row above the units is a header whatever it holds.
    if any(_is_units(row) and not all(map(is_blank, row)) for row in top[first_values + 1 :][:1]):
        return first_values
    above = [i for i in full if i < first_values]
    return max(above, key=lambda i: (not _is_units(top[i]), filled(top[i]), i), default=None)
