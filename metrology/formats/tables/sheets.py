"""A table with a header, from CSV or xlsx as people save them, and back."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.time import as_utc, format_time
from metrology.core.waveform import FloatArray
from metrology.formats.tables import cells
from metrology.formats.tables.cells import Cell, cell_text, is_blank, name_key
from metrology.formats.tables.grids import CellGrid, read_grids
from metrology.formats.text import without_controls

Value = str | float | datetime | None

_HEADER_SEARCH_ROWS = 60
_EVIDENCE_ROWS = 2000
_UNIT = re.compile(
    r"[-–]?|[\[(].*[\])]|[mµunk]?(s|v|a|m|hz|pa|m/s)|sec|counts?|deg|°|utc|с|м|гц|град\.?", re.I
)
_TOTAL = re.compile(r"(grand )?totals?:?|итого:?|всего:?", re.IGNORECASE)
_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")


@dataclass
class Sheet:
    """Rows are as wide as the header. Columns without a name are named "1", "2" and so on.

    `text`, `number` and `time` take a row's and a column's index. They give None for a blank
    cell, and refuse a bad or ambiguous one by its line and column.
    """

    name: str
    header: list[str]
    rows: list[list[Cell]]
    lines: list[int]
    delimiter: str | None = None
    findings: tuple[Finding, ...] = ()
    _seen: dict[tuple[object, int], set[str | None]] = field(default_factory=dict, repr=False)

    def column(self, name: str) -> int:
        """The index of a column; case, spaces and punctuation count only to break a tie."""
        found = [i for i, title in enumerate(self.header) if title == name]
        found = found or [i for i, t in enumerate(self.header) if name_key(t) == name_key(name)]
        if len(found) != 1:
            raise InputError(
                f"{self.name} has {len(found) or 'no'} columns named {name!r}",
                f"choose one of {', '.join(map(repr, self.header[:40]))}",
            )
        return found[0]

    def where(self, row: int, column: int | None = None) -> str:
        place = f"{self.name}, line {self.lines[row]}"
        return place if column is None else f"{place}, column {self.header[column]!r}"

    def text(self, row: int, column: int) -> str | None:
        return cell_text(self.rows[row][column]) or None

    def number(self, row: int, column: int) -> float | None:
        cell = self.rows[row][column]
        if is_blank(cell):
            return None
        mark = cells.ambiguous_mark(cell)
        if mark and not self._is_decimal(mark, column):
            if mark not in self._evidence(cells.grouping_mark, column):
                raise self._bad(row, column, "may hold decimals or thousands; drop the grouping")
            cell = cell_text(cell).replace(mark, "")
        value = cells.parse_number(cell)
        if value is None:
            raise self._bad(row, column, "is not a number; write digits only, as 12.5")
        return value

    def numbers(self, column: int) -> FloatArray:
        """A whole column, with NaN for its blank cells."""
        plain: list[Any] = [row[column] for row in self.rows]
        marks = self._evidence(cells.decimal_mark, column) - {None}
        try:
            if marks == {","} and not any("." in cell for cell in plain):
                plain = [cell.replace(",", ".") for cell in plain]
            # float() alone would take 1_0 for ten.
            values = np.array([float(cell) for cell in plain if "_" not in str(cell)])
            whole = len(values) == len(plain) and np.isfinite(values).all()
            if whole and (marks == {","} or self._is_decimal(".", column)):
                return values
        except (ValueError, TypeError):
            pass
        return np.array([self.number(row, column) for row in range(len(plain))], dtype=np.float64)

    def time(self, row: int, column: int) -> datetime | None:
        cell = self.rows[row][column]
        if is_blank(cell):
            return None
        order = cells.slashed_order(cell)
        if order:
            orders = (self._evidence(cells.slashed_order, column) | {order}) & {"day", "month"}
            orders = orders or self._anywhere(cells.slashed_order) & {"day", "month"}
            if len(orders) != 1:
                raise self._bad(row, column, "may be day or month first; write it as 2018-12-31")
            order = orders.pop()
        moment = cells.parse_moment(cell, month_first=order == "month")
        if moment is None:
            raise self._bad(row, column, "is not a date; write it as 2018-12-31 or 31.12.2018")
        return moment

    def _bad(self, row: int, column: int, problem: str) -> InputError:
        shown = cell_text(self.rows[row][column])[:60]
        return InputError(f"{self.where(row, column)}: {shown!r} {problem}")

    def _evidence(self, sign: Callable[[Cell], str | None], column: int) -> set[str | None]:
        if (sign, column) not in self._seen:
            sample = self.rows[:: len(self.rows) // _EVIDENCE_ROWS + 1]
            self._seen[sign, column] = set(map(sign, {row[column] for row in sample}))
        return self._seen[sign, column]

    def _anywhere(self, sign: Callable[[Cell], str | None]) -> set[str | None]:
        return set().union(*(self._evidence(sign, column) for column in range(len(self.header))))

    def _is_decimal(self, mark: str, column: int) -> bool:
        """Whether the column, else the table, else custom shows `mark` to be the decimal one."""
        marks = self._evidence(cells.decimal_mark, column) - {None}
        if not marks and mark in self._evidence(cells.grouping_mark, column):
            return False
        marks = marks or self._anywhere(cells.decimal_mark) - {None}
        return mark in marks if marks else mark == "." or self.delimiter == ";"


def read_sheets(
    blob: Blob, *, encoding: str | None = None, known: Callable[[str], bool] | None = None
) -> list[Sheet]:
    """Every table of a file. The header is the row with most names that are `known`.

    Without such a row it is the fullest one above the first numbers. Titles, empty rows, lines
    that start with #, a row of units and a last row of totals are left out.
    """
    sheets = [_sheet(grid, known) for grid in read_grids(blob, encoding) if grid.rows]
    if not sheets:
        raise InputError(f"{blob.name} holds no table", "check that it was saved whole")
    return sheets


def read_sheet(
    blob: Blob, *, encoding: str | None = None, known: Callable[[str], bool] | None = None
) -> Sheet:
    """The table of a file: of several, the one with most `known` columns, then the largest."""
    return max(
        read_sheets(blob, encoding=encoding, known=known),
        key=lambda s: (sum(map(known, s.header)) if known else 0, len(s.rows) * len(s.header)),
    )


def _filled(row: list[Cell]) -> int:
    return sum(bool(cell_text(cell)) for cell in row)


def _is_comment(row: list[Cell]) -> bool:
    return isinstance(row[0], str) and row[0].startswith("#") and not row[0].endswith(("!", "/A"))


def _is_units(row: list[Cell]) -> bool:
    return all(_UNIT.fullmatch(cell_text(cell)) for cell in row)


def _has_values(row: list[Cell]) -> bool:
    """Whether numbers and times fill at least half of the row, as they never do in a header."""
    values = sum(cells.parse_number(c) is not None or bool(cells.parse_moment(c)) for c in row)
    return 2 * values >= _filled(row)


def _header_index(rows: list[list[Cell]], known: Callable[[str], bool] | None) -> int | None:
    top = rows[:_HEADER_SEARCH_ROWS]
    scores = [sum(known(cell_text(cell)) for cell in row) if known else 0 for row in top]
    if max(scores):
        return scores.index(max(scores))
    width = sorted(map(_filled, top))[len(top) // 2]
    full = [i for i, row in enumerate(top) if 2 * _filled(row) > width]
    first_values = next((i for i in full if _has_values(top[i]) and not _is_comment(top[i])), None)
    if first_values is None:
        return max(full, key=lambda i: (not _is_comment(top[i]), _filled(top[i])), default=0)
    above = [i for i in full if i < first_values]
    return max(above, key=lambda i: (not _is_units(top[i]), _filled(top[i]), i), default=None)


def _sheet(grid: CellGrid, known: Callable[[str], bool] | None) -> Sheet:
    at = _header_index(grid.rows, known)
    titles = [] if at is None else [cell_text(cell) for cell in grid.rows[at]]
    first = 0 if at is None else at + 1
    body = [i for i in range(first, len(grid.rows)) if not _is_comment(grid.rows[i])]
    if titles and body and _is_units(grid.rows[body[0]]):
        del body[0]
    if body and _TOTAL.fullmatch(next(filter(None, map(cell_text, grid.rows[body[-1]])), "")):
        del body[-1]
    width = len(titles) if titles and grid.delimiter else max(map(len, grid.rows))
    rows = [_fitted(grid, i, width) if len(grid.rows[i]) != width else grid.rows[i] for i in body]
    titles += [""] * (width - len(titles))
    header = [title.lstrip("# ") or title or str(i) for i, title in enumerate(titles, start=1)]
    lines = [grid.lines[i] for i in body]
    return Sheet(grid.name, header, rows, lines, grid.delimiter, grid.findings)


def _fitted(grid: CellGrid, index: int, width: int) -> list[Cell]:
    row = grid.rows[index]
    if _filled(row[width:]):
        raise InputError(
            f"{grid.name}, line {grid.lines[index]} has {len(row)} cells under {width} column "
            f"names",
            f"put quotes around any cell that holds {grid.delimiter!r}",
        )
    return row[:width] + [""] * (width - len(row))


def write_csv(header: Sequence[str], rows: Iterable[Sequence[Value]]) -> bytes:
    """UTF-8 with a byte-order mark, which Excel needs.

    A text that a spreadsheet would run as a formula gets a leading apostrophe, which
    `read_sheet` takes off again.
    """

    def written(value: Value) -> Value:
        if isinstance(value, datetime):
            return format_time(value)
        return f"'{value}" if isinstance(value, str) and _FORMULA_START.match(value) else value

    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(written, row) for row in (header, *rows))
    return buffer.getvalue().encode("utf-8-sig", errors="replace")


def write_xlsx(header: Sequence[str], rows: Iterable[Sequence[Value]], title: str) -> bytes:
    """One sheet, in which texts are typed as text and times are UTC."""
    import openpyxl  # Slow to import, and most commands never need it.

    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = re.sub(r"[^\w -]", " ", title)[:31] or "Table"
    widths = [0] * len(header)
    for line, row in enumerate((header, *rows), start=1):
        for index, value in enumerate(row):
            _put(sheet.cell(line, index + 1), value)
            shown = 19 if isinstance(value, datetime) else len(str(value or ""))
            widths[index] = max(widths[index], shown)
    for cell, width in zip(sheet[1], widths, strict=True):
        cell.font = openpyxl.styles.Font(bold=True)
        sheet.column_dimensions[cell.column_letter].width = min(width, 50) + 3
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = sheet.dimensions
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _put(cell: Any, value: Value) -> None:
    # A spreadsheet's dates begin in 1900 and stop at the millisecond.
    if isinstance(value, datetime) and (value.year <= 1900 or value.microsecond % 1000):
        value = format_time(value)
    if isinstance(value, datetime):
        cell.value = as_utc(value).replace(tzinfo=None)
        cell.number_format = "yyyy-mm-dd hh:mm:ss"
    elif isinstance(value, str):
        cell.value = without_controls(value)
        cell.data_type = "s"
        cell.number_format = "@"
    else:
        cell.value = value
