"""CSV files, xlsx workbooks and JSON tables as grids of cells, before any header is looked for."""

import csv
import io
import json
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time
from itertools import islice
from typing import Any

from metrology.core import limits
from metrology.core.blob import Blob
from metrology.core.errors import InputError, LimitError, MetrologyError
from metrology.core.findings import Finding
from metrology.core.time import as_utc
from metrology.formats.tables.cells import Cell
from metrology.formats.text import read_text, without_controls
from metrology.formats.zips import is_zip, unzip

OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"

# In order of preference: in a file with semicolons, the commas are decimal ones.
_DELIMITERS = "\t;,|"
_SEP_LINE = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_GUARDED = re.compile(r"'+[=+\-@\t\r]")
_QUOTED_FORMULA = re.compile(r'="([^"]*)"')


@dataclass
class CellGrid:
    """The rows that hold anything, each with its line number. A workbook has no `delimiter`."""

    name: str
    rows: list[list[Cell]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    delimiter: str | None = None
    findings: tuple[Finding, ...] = ()


def read_grids(blob: Blob, encoding: str | None = None) -> list[CellGrid]:
    """The one grid of a CSV file, or one for each visible sheet of a workbook."""
    if blob.content.startswith(OLD_EXCEL_MARK):
        raise InputError(
            f"{blob.name} is an old or password-protected Excel file", "save it as xlsx or CSV"
        )
    return _read_workbook(blob) if is_zip(blob.content) else [_read_csv(blob, encoding)]


def _too_large(name: str) -> LimitError:
    return LimitError(f"{name} has more than the limit of {limits.TABLE_CELLS} cells", "split it")


def _fill(grid: CellGrid, numbered: Iterable[tuple[int, list[Any]]], cells: int = 0) -> int:
    """Add the rows that hold anything, and return the running count of cells."""
    for line, row in numbered:
        cells += len(row) or 1
        if cells > limits.TABLE_CELLS:
            raise _too_large(grid.name)
        if any(not isinstance(cell, str) or cell.strip() for cell in row):
            grid.rows.append(row)
            grid.lines.append(line)
    return cells


def _read_csv(blob: Blob, encoding: str | None) -> CellGrid:
    text = read_text(blob, encoding)
    if text.content.lstrip().startswith("{"):
        return _read_json(text.content, blob.name)
    content = _FENCE.sub("", text.content) if "```" in text.content else text.content
    if hint := _SEP_LINE.match(content):
        content = "\n" + content[hint.end() :]
    delimiter = hint[1] if hint and hint[1] != '"' else _delimiter(content)
    if content.count(delimiter) + content.count("\n") > limits.TABLE_CELLS:
        raise _too_large(blob.name)
    grid = CellGrid(blob.name, delimiter=delimiter, findings=text.findings)
    _fill(grid, _csv_rows(content, delimiter, blob.name))
    if "'" in content or '="' in content:
        grid.rows = [[_unguarded(str(cell)) for cell in row] for row in grid.rows]
    return grid


def _read_json(content: str, name: str) -> CellGrid:
    """A registry table as the product writes it. Its lines are counted as a CSV file's would be."""
    try:
        table = json.loads(content, parse_int=float)
        header = list(map(str, table["columns"]))
        rows = [header, *([row.get(column) for column in header] for row in table["rows"])]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{name} is not a table in JSON", "give it columns and rows") from None
    grid = CellGrid(name)
    _fill(grid, enumerate((list(map(_typed_cell, row)) for row in rows), start=1))
    return grid


def _csv_rows(content: str, delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    # The csv module closes an open quote at the end of the file, swallowing the rows after it.
    # A last line that no text can hold shows whether that happened.
    source = io.StringIO(f"{content}\n\0")
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row and row[-1].endswith("\0"):
                if row == ["\0"]:
                    return
                break
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        pass
    raise InputError(f"{name}, line {line}: a cell never ends", "close or remove its quote")


def _unguarded(text: str) -> str:
    """The text without the tricks that stop a spreadsheet from reinterpreting it."""
    if _GUARDED.match(text):
        return text[1:]
    match = _QUOTED_FORMULA.fullmatch(text)
    return match[1] if match else text


def _delimiter(content: str) -> str:
    """The delimiter that splits most of the first lines into the same number of cells."""
    head = (line.strip(" ") for line in content[: 1 << 18].split("\n"))
    lines = list(islice((line for line in head if line and not line.startswith("#")), 200))

    def agreement(delimiter: str) -> float:
        try:
            widths = [len(r) for r in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
        except csv.Error:
            return 0.0
        counts = Counter(width for width in widths if width > 1)
        return (max(counts.values(), default=0) + counts.total()) / 2 / max(len(widths), 1)

    if len(lines) > 2 and "," not in lines[0] and _is_column_of_decimal_commas(lines[1:]):
        return ";"
    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    best = max(scores.values())
    if best < 0.2:
        numbers_only = re.fullmatch(r"[-+.,\deE]+( +[-+.,\deE:TZ]+)+", lines[-1] if lines else "")
        return " " if numbers_only else ";"
    return next(delimiter for delimiter in _DELIMITERS if scores[delimiter] >= 0.8 * best)


def _is_column_of_decimal_commas(lines: list[str]) -> bool:
    return all(re.fullmatch(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?", line) for line in lines)


def _read_workbook(blob: Blob) -> list[CellGrid]:
    import openpyxl  # Slow to import, and most commands never need it.

    if any(b"<!DOCTYPE" in part.content[:4096].replace(b"\0", b"") for part in unzip(blob)):
        raise InputError(f"{blob.name} declares XML entities", "save it again from a spreadsheet")
    grids: list[CellGrid] = []
    cells, hidden = 0, []
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(blob.content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.sheet_state != "visible":
                    message = f"{blob.name}, sheet {sheet.title!r} is hidden, and was left out"
                    hidden.append(Finding("sheet_ignored", "info", "", message))
                    continue
                sheet.reset_dimensions()  # Some programs write wrong ones.
                grids.append(CellGrid(f"{blob.name}, sheet {sheet.title!r}"))
                rows = ([_workbook_cell(cell) for cell in row] for row in sheet.iter_rows())
                cells = _fill(grids[-1], enumerate(rows, start=1), cells)
    except MetrologyError:
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise.
        raise InputError(
            f"{blob.name} is not a readable xlsx workbook", "save it again as xlsx or CSV"
        ) from None
    return [replace(grid, findings=tuple(hidden)) for grid in grids]


def _workbook_cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, datetime):
        return as_utc(value)
    if isinstance(value, date):
        return as_utc(datetime.combine(value, time()))
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return _typed_cell(value)


def _typed_cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else without_controls(str(value))
