"""The CSV tables and response files of a delta folder."""

import csv
import io
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import IO

from lxml import etree

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.time import Span, parse_time
from metrology.formats.files import load, load_path
from metrology.formats.metadata.stationxml.elements import local_name, tag
from metrology.formats.metadata.stationxml.parse_response import parse_stage
from metrology.formats.text import decode_text
from metrology.formats.xml import parse_xml
from metrology.formats.zips import is_zip, unzip, zip_files
from metrology.response.filters import PolesZeros
from metrology.response.model import Response
from metrology.response.parts import has_polynomial
from metrology.response.stage import Stage

_MARKS = (
    "network/stations.csv",
    "network/sites.csv",
    "install/streams.csv",
    "install/channels.csv",
)
#: Where two folders have a response of one name, the first counts.
_RESPONSE_FOLDERS = ("files", "auto", "nrl")


def _root(names: Collection[str]) -> str | None:
    """The path under which the files are a delta checkout; None if they are not."""
    roots = (
        name.removesuffix(_MARKS[0]) for name in sorted(names, key=len) if name.endswith(_MARKS[0])
    )
    return next((root for root in roots if all(root + mark in names for mark in _MARKS)), None)


def delta_as_zip(files: Mapping[str, Path]) -> bytes | None:
    """A folder's tables and responses as a zip archive; None if the folder is no delta."""
    if (root := _root(files)) is None:
        return None
    needed = re.compile(re.escape(root) + r"((network|install|assets)/[^/]+\.csv|resp/.+\.xml)")
    return zip_files(Blob(n, load_path(p).content) for n, p in files.items() if needed.fullmatch(n))


def zipped_delta(stream: IO[bytes], name: str) -> "DeltaFolder | None":
    """The delta checkout in a zip archive, if the stream is one. The stream is rewound."""
    stream.seek(0)
    head = stream.read(4)
    stream.seek(0)
    if not is_zip(head):
        return None
    members = {blob.name: blob for blob in unzip(load(stream, name))}
    stream.seek(0)
    return None if (root := _root(members)) is None else DeltaFolder(members, root)


@dataclass(frozen=True, eq=False)
class DeltaRow:
    """Cells by their heading, in lower case and without spaces."""

    where: str
    cells: Mapping[str, str]

    def __getitem__(self, heading: str) -> str:
        if heading not in self.cells:
            raise InputError(f"{self.where} has no column {heading!r}", "check the table's heading")
        return self.cells[heading]

    def number(self, heading: str) -> float | None:
        """A factor may be written as a quotient, or in hexadecimal."""
        if not (text := self.cells.get(heading, "")):
            return None
        try:
            top, *bottom = (int(p, 16) if "x" in p.lower() else float(p) for p in text.split("/"))
            if math.isfinite(value := top / math.prod(bottom)):
                return value
        except (ValueError, ZeroDivisionError):
            pass
        raise InputError(f"{self.where}: the {heading} {text!r} is not a number", "correct it")

    def flag(self, heading: str) -> bool:
        return self.cells.get(heading, "").lower() in ("true", "yes")

    @cached_property
    def span(self) -> Span:
        try:
            return Span(parse_time(self["startdate"]), parse_time(self["enddate"]))
        except InputError as error:
            raise error.at(self.where) from None

    @property
    def site(self) -> tuple[str, str]:
        return self["station"], self["location"]

    @cached_property
    def rate_hz(self) -> float | None:
        """A negative rate is a period in seconds."""
        rate = self.number("samplingrate")
        return -1 / rate if rate and rate < 0 else rate


class DeltaFolder:
    def __init__(self, files: Mapping[str, Blob], root: str) -> None:
        self._files, self._root = files, root
        self._responses: dict[str, Response | None] = {"": None}

    def rows(self, table: str, optional: bool = False) -> list[DeltaRow]:
        name = f"{table}.csv"
        if (blob := self._files.get(self._root + name)) is None:
            if optional:
                return []
            raise InputError(f"the delta folder has no {name}", "give a whole checkout")
        reader = csv.reader(io.StringIO(decode_text(blob)))
        headings = ["".join(text.lower().split()) for text in next(reader, [])]
        rows = []
        for cells in (cells for cells in reader if any(map(str.strip, cells))):
            where = f"{name}, line {reader.line_num}"
            if len(cells) != len(headings):
                raise InputError(
                    f"{where} has {len(cells)} cells for {len(headings)} headings", "correct it"
                )
            rows.append(DeltaRow(where, dict(zip(headings, map(str.strip, cells), strict=True))))
        return rows

    def response(self, row: DeltaRow) -> Response | None:
        """The one that a row names, as GeoNet serves it; None if it is a polynomial or unnamed."""
        name = row["response"]
        if name not in self._responses:
            paths = (f"{self._root}resp/{folder}/{name}.xml" for folder in _RESPONSE_FOLDERS)
            if (blob := next(filter(None, map(self._files.get, paths)), None)) is None:
                raise InputError(
                    f"{row.where}: there is no response {name!r} under resp", "add its file"
                )
            try:
                self._responses[name] = _response(blob)
            except InputError as error:
                raise error.at(f"{name}.xml") from None
        return self._responses[name]


def _response(blob: Blob) -> Response | None:
    root = parse_xml(blob)
    for element in root.iter(etree.Element):
        element.tag = tag(etree.QName(element).localname)
    stages = [
        parse_stage(child)
        for child in root.iterchildren(etree.Element)
        if local_name(child) == "Stage"
    ]
    if not stages or has_polynomial(stages):
        return None
    return Response(tuple(replace(_as_served(s), number=n) for n, s in enumerate(stages, start=1)))


def _as_served(stage: Stage) -> Stage:
    """GeoNet's own reading of a stage, which is not quite what the file says.

    Poles and zeros have the gain at their normalisation frequency, whatever their factor is.
    Filter coefficients count as they stand, and no delay is corrected for.
    """
    if stage.decimation:
        stage = replace(stage, decimation=replace(stage.decimation, delay_s=0.0, correction_s=0.0))
    if isinstance(roots := stage.filter, PolesZeros):
        at_hz = roots.normalization_frequency_hz
        roots = replace(roots, normalization_factor=1.0).normalized(at_hz, stage.rate_hz)
        return replace(stage, filter=roots, gain_frequency_hz=at_hz)
    total = math.fsum(stage.taps) if len(stage.taps) > 1 else 1.0
    return replace(stage, gain=(stage.gain or 1.0) * total, gain_frequency_hz=0.0)
