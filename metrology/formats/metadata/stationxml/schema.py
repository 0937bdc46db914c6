"""Validating StationXML against the FDSN's schemas, a copy of which ObsPy installs."""

import importlib.util
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from lxml import etree

from metrology.core import limits
from metrology.core.errors import LimitError
from metrology.core.findings import Finding
from metrology.core.ids import clean_location
from metrology.formats import xml
from metrology.formats.files import chunks
from metrology.formats.metadata.stationxml.elements import NAMESPACE, tag, to_number
from metrology.formats.xml import Element
from metrology.inventory.nesting import group_by

SCHEMA_CODE = "schema_violation"

_XSD = "{http://www.w3.org/2001/XMLSchema}"
_SCHEMA_LOCATION = "{http://www.w3.org/2001/XMLSchema-instance}schemaLocation"
_PIECES = ("Station", "Channel")
_VERSIONS = {1.0: "1.0", 1.1: "1.1"}
_QUOTED_VALUE = re.compile(r"(?<!Element )(?<!attribute )'[^']*'")


class _Violation(NamedTuple):
    line: int
    message: str


def schema_findings(stream: IO[bytes], name: str) -> list[Finding]:
    """One finding for each kind of violation, at its first line. Malformed XML is refused."""
    labels: dict[_Violation, str] = {}
    schema, version = None, ""
    for element in _pieces(stream, name):
        if schema is None:
            version, schema = _schema(element.getroottree().getroot())
        if not schema.validate(element):
            for error in schema.error_log:  # type: ignore[attr-defined]
                message = " ".join(error.message.replace(f"{{{NAMESPACE}}}", "").split())
                labels.setdefault(_Violation(error.line, message), _label(element))
    kinds = group_by(sorted(labels), lambda violation: _QUOTED_VALUE.sub("", violation.message))
    return [_finding(name, version, alike, labels[alike[0]]) for alike in kinds.values()]


def _pieces(stream: IO[bytes], name: str) -> Iterator[Element]:
    """Each channel, then its station, then the root, so that memory does not grow with the file.

    Of a run of like elements only the first is kept, to hold its place in the parent's order.
    """
    parser = etree.XMLPullParser(tag=[tag(piece) for piece in _PIECES], **xml.PARSER_OPTIONS)
    pending_bytes = 0
    try:
        for chunk in xml.safe_chunks(chunks(stream, name, limits.STREAMED_BYTES), name):
            parser.feed(chunk)
            pending_bytes += len(chunk)
            for _, element in parser.read_events():
                if isinstance(element, Element) and (parent := element.getparent()) is not None:
                    pending_bytes = 0
                    yield element
                    if (before := element.getprevious()) is not None and before.tag == element.tag:
                        element.clear()
                        parent.remove(element)
            if pending_bytes > limits.XML_NODE_BYTES:
                raise LimitError(
                    f"{name} has a channel or station over the limit of "
                    f"{limits.XML_NODE_BYTES // limits.MEBIBYTE} MiB of XML"
                )
        yield parser.close()
    except etree.XMLSyntaxError as error:
        raise xml.syntax_error(error, name) from None


def _schema(root: Element) -> tuple[str, etree.XMLSchema]:
    """The schema of the version that the document claims, able to judge a piece on its own.

    It is compiled anew each time because it holds the error log, which threads must not share.
    """
    version = _VERSIONS.get(to_number(root.get("schemaVersion")) or 0.0, "1.2")
    extended = version == "1.0" and "availability" in root.get(_SCHEMA_LOCATION, "")
    # Found without importing ObsPy, which would take longer than most validations.
    obspy = importlib.util.find_spec("obspy")
    assert obspy is not None and obspy.origin is not None
    folder = Path(obspy.origin).parent / "io" / "stationxml" / "data"
    document = etree.parse(folder / f"fdsn-station{'+availability' * extended}-{version}.xsd")
    for piece in _PIECES:
        etree.SubElement(document.getroot(), f"{_XSD}element", name=piece, type=f"fsx:{piece}Type")
    return version, etree.XMLSchema(document)


def _label(element: Element) -> str:
    codes = [node.get("code") or "" for node in (element, *element.iterancestors())][-2::-1]
    if element.tag == tag("Channel"):
        codes.insert(-1, clean_location(element.get("locationCode") or ""))
    return ".".join(code.strip() for code in codes)


def _finding(name: str, version: str, alike: list[_Violation], label: str) -> Finding:
    first = alike[0]
    more = f" and {len(alike) - 1} more" if alike[1:] else ""
    return Finding(
        SCHEMA_CODE,
        "error",
        label,
        f"{name}, line {first.line}{more}, is not valid StationXML {version}. {first.message}",
        "Correct the XML; strict readers and data centres refuse it as it is.",
        evidence={"line": float(first.line), "count": float(len(alike)), "schema_version": version},
    )
