"""The steps of a visit, from a TOML file or from a table with one row for each."""

import re
import tomllib
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.formats.tables.cells import label_text, name_key
from metrology.formats.tables.sheets import read_sheet
from metrology.formats.text import decode_text
from metrology.formats.zips import is_zip

_TOML_TABLE = re.compile(r"^\s*\[\[?\s*\w+\s*\]", re.MULTILINE)
_LABELS = ("model", "serial", "port")
_REMARKS = ("remark", "remarks", "comment", "comments")


class VisitEntry(NamedTuple):
    """One step's keys and values, not yet checked. `where` names its place in the file."""

    where: str
    values: dict[str, Any]


def read_visit(
    blob: Blob, keys: Collection[str], numbers: Collection[str]
) -> tuple[list[VisitEntry], str]:
    """The steps, and the reason if the file gives one. Of the `keys`, `numbers` hold numbers."""
    if not is_zip(blob.content) and _TOML_TABLE.search(text := decode_text(blob)):
        return _from_toml(blob.name, text)
    return list(_from_table(blob, keys, numbers)), ""


def _from_toml(name: str, text: str) -> tuple[list[VisitEntry], str]:
    try:
        document = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{name} is not TOML: {error}", "correct that line") from None
    shared = {"time": document.pop("time")} if "time" in document else {}
    reason, entries = str(document.pop("reason", "")), []
    for action, steps in document.items():
        listed = steps if isinstance(steps, list) else [steps]
        if not all(isinstance(step, dict) for step in listed):
            raise InputError(
                f"{name} has {action!r} at its top", "only time and reason stand there"
            )
        entries += [
            VisitEntry(f"{name}, {action} {number}", {**shared, **step, "action": action})
            for number, step in enumerate(listed, start=1)
        ]
    return entries, reason


def _from_table(
    blob: Blob, keys: Collection[str], numbers: Collection[str]
) -> Iterator[VisitEntry]:
    """A blank time is that of the row above. A column that is not known is refused, not dropped."""
    by_spelling = {name_key(key): key for key in keys}
    sheet = read_sheet(blob, known=lambda title: name_key(title) in by_spelling)
    columns = {}
    for index, title in enumerate(sheet.header):
        key = by_spelling.get(name_key(title))
        is_empty = not any(sheet.text(row, index) for row in range(len(sheet.rows)))
        if key is None and (is_empty or name_key(title) in _REMARKS):
            continue
        if key is None or key in columns:
            problem = "twice" if key else f"but a visit has only {', '.join(keys)}"
            raise InputError(
                f"{sheet.name} has the column {title!r} {problem}", "rename or remove it"
            )
        columns[key] = index
    time = None
    for row in range(len(sheet.rows)):
        values: dict[str, Any] = {
            key: (sheet.number if key in numbers else sheet.time if key == "time" else sheet.text)(
                row, index
            )
            for key, index in columns.items()
        }
        values |= {key: label_text(values[key]) for key in _LABELS if values.get(key)}
        time = values["time"] = values.get("time") or time
        yield VisitEntry(sheet.where(row), {k: v for k, v in values.items() if v is not None})
