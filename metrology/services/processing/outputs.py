"""A processor's result, and the files that can be made of it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeVar

from metrology.core.errors import InputError, StorageError
from metrology.formats.files import write_file
from metrology.formats.tables.sheets import Value, write_csv, write_xlsx
from metrology.services.views import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Result = TypeVar("Result", bound=View)


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Value]]

    @classmethod
    def of(cls, kind: type[View], items: Sequence[View], without: Sequence[str] = ()) -> "Table":
        """A column for each field, under its JSON key. A list becomes one cell."""
        header = [name for name in kind.model_fields if name not in without]
        return cls(header, [[_cell(getattr(item, name)) for name in header] for item in items])

    def as_file(self, path: Path) -> bytes:
        if path.suffix.lower() == ".csv":
            return write_csv(self.header, self.rows)
        return write_xlsx(self.header, self.rows, "Result")


@dataclass(frozen=True)
class ProcessorOutput(Generic[Result]):
    """All but the view and the table are made only if they are asked for."""

    view: Result
    table: Table
    figure: Callable[[], "Figure"]
    quakeml: Callable[[], bytes] | None = None
    pixels: Callable[[], Table] | None = None
    arrivals: Callable[[], bytes] | None = None

    def png(self) -> bytes:
        from metrology.plots.figure import render

        return render(self.figure())


@dataclass(frozen=True)
class Outputs:
    """Where the files go. Paths are checked at once, before a long run or any change."""

    table: Path | None = None
    plot: Path | None = None
    quakeml: Path | None = None
    pixels: Path | None = None
    arrivals: Path | None = None

    def __post_init__(self) -> None:
        for path in filter(None, (self.table, self.pixels)):
            if path.suffix.lower() not in (".csv", ".xlsx"):
                raise InputError(f"cannot write a table to {path}", "end its name in .csv or .xlsx")
        if self.plot:
            from metrology.plots.figure import image_format

            image_format(self.plot.name)
        for path in filter(None, (self.table, self.plot, self.quakeml, self.pixels, self.arrivals)):
            if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
                raise StorageError(f"cannot write {path}", "choose a file in a folder that exists")

    def write(self, outcome: ProcessorOutput[Result]) -> None:
        contents = {}
        if self.quakeml:
            if outcome.quakeml is None:
                raise InputError(
                    f"{self.quakeml} needs an event to add the depth to", "give --event"
                )
            contents[self.quakeml] = outcome.quakeml()
        if self.table:
            contents[self.table] = outcome.table.as_file(self.table)
        if self.pixels and outcome.pixels:
            contents[self.pixels] = outcome.pixels().as_file(self.pixels)
        if self.arrivals and outcome.arrivals:
            contents[self.arrivals] = outcome.arrivals()
        if self.plot:
            from metrology.plots.figure import image_format, render

            contents[self.plot] = render(outcome.figure(), image_format(self.plot.name))
        for path, content in contents.items():
            write_file(path, content)


def _cell(value: Value | list[object] | tuple[object, ...]) -> Value:
    if isinstance(value, list | tuple):
        return " ".join(str(getattr(item, "code", item)) for item in value)
    return value
