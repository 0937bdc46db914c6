"""A table with a header, from CSV or xlsx as people save them, and back."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.refusals import each
from metrology.core.time import as_utc, format_time
from metrology.core.waveform import FloatArray
from metrology.formats.tables import cells
from metrology.formats.tables.cells import Cell, cell_text, is_blank, name_key
from metrology.formats.tables.grids import CellGrid, read_grids
from metrology.formats.tables.layout import filled, find_layout
from metrology.formats.tables.units import SIGNAL, Measure, Scaling, split_heading, split_number
from metrology.formats.tables.zones import TimeStyle, names_zone, time_style
from metrology.formats.text import without_controls

Value = str | float | datetime | None

_EVIDENCE_ROWS = 2000
_FORMULA_START = re.compile(r"'*[=+\-@\t\r]")


@dataclass
class Sheet:
    """Rows are as wide as the header. Columns without a name are named "1", "2" and so on.

    `text`, `number` and `time` take a row's and a column's index. They give None for a blank
    cell, and refuse a bad or ambiguous one by its line and column. They apply the unit, hemisphere
    or time zone that the cell, the heading or the row of units gives, and refuse an unknown one.
    """

    name: str
    header: list[str]
    rows: list[list[Cell]]
    lines: list[int]
    delimiter: str | None = None
    findings: tuple[Finding, ...] = ()
    #: The row of units under the header, by column.
    units: dict[int, str] = field(default_factory=dict)
    #: The lines of full rows that were left out because they start with #.
    commented: list[int] = field(default_factory=list)
    #: Columns that the user has added. Their headings hold values, not units.
    added: set[int] = field(default_factory=set)
    _seen: dict[tuple[object, int], set[str | None]] = field(default_factory=dict, repr=False)
    _scalings: dict[tuple[int, Measure], Scaling] = field(default_factory=dict, repr=False)

    def column(self, name: str) -> int:
        """The index of a column; case, punctuation and its unit count only to break a tie.

        "#3" is the third column, and so is "3" unless a column has that name.
        """
        key, numbered = name_key(name), list(enumerate(self.header))
        found = [i for i, title in numbered if title == name]
        placed = [i for i, _ in numbered if name.removeprefix("#") == str(i + 1)]
        found = found or (placed if name.startswith("#") else [])
        found = found or [i for i, title in numbered if name_key(title) == key]
        found = found or [i for i, t in numbered if name_key(split_heading(t)[0]) == key] or placed
        if len(found) > 1:
            places = " or ".join(f"'#{index + 1}'" for index in found[:40])
            raise InputError(
                f"{self.name} has {len(found)} columns named {name!r}",
                f"choose one by its position, as {places}",
            )
        if not found:
            raise InputError(
                f"{self.name} has no columns named {name!r}",
                f"choose one of {', '.join(map(repr, self.header[:40]))}",
            )
        return found[0]

    def remark(self, column: int, fits: Callable[[str], bool] | None) -> str:
        """What the heading and the row of units say besides the name; see `split_heading`."""
        below = "" if is_blank(self.units.get(column, "")) else self.units[column]
        if column in self.added:
            return below
        above = split_heading(self.header[column], fits)[1]
        # In "Channel A" above "(mV)" the A is no unit; in "Lat S" above "deg" the S counts.
        if below and fits and not fits(f"{above} {below}"):
            above = split_heading(self.header[column])[1]
        return below if name_key(above) == name_key(below) != "" else f"{above} {below}".strip()

    def unknown_unit(self, column: int, examples: str) -> InputError:
        title = " ".join(filter(None, (self.header[column], self.units.get(column))))
        return InputError(
            f"{self.name}: the heading {title[:80]!r} has an unknown unit or remark",
            f"write it as {examples}",
        )

    def scaling(self, column: int, measure: Measure) -> Scaling:
        if (column, measure) not in self._scalings:
            found = measure.read(self.remark(column, measure.fits))
            if found is None and not measure.lenient:
                raise self.unknown_unit(column, measure.examples)
            self._scalings[column, measure] = found or Scaling()
        return self._scalings[column, measure]

    def time_style(self, column: int) -> TimeStyle:
        if (style := time_style(self.remark(column, names_zone))) is None:
            raise self.unknown_unit(column, "UTC, UTC+12 or Asia/Kamchatka")
        return style

    def where(self, row: int, column: int | None = None) -> str:
        place = f"{self.name}, line {self.lines[row]}"
        return place if column is None else f"{place}, column {self.header[column]!r}"

    def text(self, row: int, column: int) -> str | None:
        return cell_text(self.rows[row][column]) or None

    def written_number(self, row: int, column: int) -> tuple[float | None, str]:
        """The number as it stands in the cell, and the unit after it."""
        cell, unit = self.rows[row][column], ""
        if is_blank(cell):
            return None, ""
        if isinstance(cell, str):
            cell, unit = split_number(cell_text(cell))
        mark = cells.ambiguous_mark(cell)
        if mark and not self._is_decimal(mark, column):
            if mark not in self._evidence(cells.grouping_mark, column):
                raise self._bad(row, column, "may hold decimals or thousands; drop the grouping")
            cell = cell_text(cell).replace(mark, "")
        value = cells.parse_number(cell)
        if value is None:
            raise self._bad(row, column, "is not a number; write it as 12.5, or with a usual unit")
        return value, unit

    def number(self, row: int, column: int, measure: Measure = SIGNAL) -> float | None:
        """In the SI unit of `measure`, or in degrees. A cell's own unit outranks the heading's."""
        value, unit = self.written_number(row, column)
        if value is None:
            return None
        if (own := measure.read(unit) if unit else Scaling()) is None:
            raise self._bad(row, column, f"has the wrong unit; write it in {measure.examples}")
        return self.scaled(value, own, row, column, measure)

    def scaled(self, value: float, own: Scaling, row: int, column: int, measure: Measure) -> float:
        """A cell's value, by what the cell itself says and otherwise by its heading."""
        heading = self.scaling(column, measure)
        scale, sign = own.scale or heading.scale or 1.0, own.sign or heading.sign or 1
        if sign < 0 and value < 0:
            raise self._bad(row, column, "is negative and also south or west; drop one of the two")
        # Rounded, so that 1.1 km is 1100 m and not a hair more.
        value = sign * (value if scale == 1 else float(f"{value * scale:.15g}"))
        if not math.isfinite(value):
            raise self._bad(row, column, "is too large; correct it")
        return value

    def numbers(self, column: int, measure: Measure = SIGNAL) -> FloatArray:
        """A whole column, with NaN for its blank cells."""
        plain: list[Any] = [row[column] for row in self.rows]
        marks = self._evidence(cells.decimal_mark, column) - {None}
        scale, sign = self.scaling(column, measure)
        try:
            if marks == {","} and not any("." in cell for cell in plain):
                plain = [cell.replace(",", ".") for cell in plain]
            # float() alone would take 1_0 for ten.
            values = np.array([float(cell) for cell in plain if "_" not in str(cell)])
            whole = len(values) == len(plain) and np.isfinite(values).all() and not sign
            if whole and (marks == {","} or self._is_decimal(".", column)):
                return np.asarray(values * (scale or 1.0))
        except (ValueError, TypeError):
            pass
        return np.array(
            each(lambda row: self.number(row, column, measure), range(len(plain))), dtype=np.float64
        )

    def time(self, row: int, column: int) -> datetime | None:
        cell = self.rows[row][column]
        if is_blank(cell):
            return None
        style, order = self.time_style(column), cells.slashed_order(cell)
        if order and not style.first:
            orders = (self._evidence(cells.slashed_order, column) | {order}) & {"day", "month"}
            orders = orders or self._anywhere(cells.slashed_order) & {"day", "month"}
            if len(orders) != 1:
                raise self._bad(row, column, "may be day or month first; write it as 2018-12-31")
            order = orders.pop()
        moment = cells.parse_moment(cell, first=style.first or order, zone=style.zone)
        if moment is None and cells.parse_moment(cell, first=style.first or order):
            raise self._bad(row, column, "is skipped or repeated in its zone; add its UTC offset")
        if moment is None:
            raise self._bad(row, column, "is not a date; write it as 2018-12-31 or 31.12.2018")
        return moment

    def _bad(self, row: int, column: int, problem: str) -> InputError:
        shown = cell_text(self.rows[row][column])[:60]
        return InputError(f"{self.where(row, column)}: {shown!r} {problem}")

    def _evidence(self, sign: Callable[[Cell], str | None], column: int) -> set[str | None]:
        if (sign, column) not in self._seen:
            sample = self.rows[:: len(self.rows) // _EVIDENCE_ROWS + 1]
            self._seen[sign, column] = {
                sign(split_number(cell.strip())[0] if isinstance(cell, str) else cell)
                for cell in {row[column] for row in sample}
            }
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
    that start with # and a last row of totals are left out.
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


def _sheet(grid: CellGrid, known: Callable[[str], bool] | None) -> Sheet:
    layout = find_layout(grid.rows, known)
    titles = [] if layout.header is None else list(map(cell_text, grid.rows[layout.header]))
    width = len(titles) if titles and grid.delimiter else max(map(len, grid.rows))
    rows = each(lambda index: _fitted(grid, index, width), layout.body)
    titles += [""] * (width - len(titles))
    units = [""] * width if layout.units is None else _fitted(grid, layout.units, width)
    return Sheet(
        grid.name,
        [title.lstrip("# ") or title or str(i) for i, title in enumerate(titles, start=1)],
        rows,
        [grid.lines[i] for i in layout.body],
        grid.delimiter,
        grid.findings,
        dict(enumerate(map(cell_text, units))),
        [grid.lines[i] for i in layout.comments if 2 * filled(grid.rows[i]) > max(width, 2)],
    )


def _fitted(grid: CellGrid, index: int, width: int) -> list[Cell]:
    row = grid.rows[index]
    if len(row) == width:
        return row
    if filled(row[width:]):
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
