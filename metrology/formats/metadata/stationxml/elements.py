"""Reading values from elements, building elements, and keeping an element as text."""

import math
import re
from collections.abc import Mapping

from lxml import etree

from metrology.formats.xml import Element

NAMESPACE = "http://www.fdsn.org/xml/station/1"
#: Holds the elements of StationXML 1.0 for which 1.2 has no place.
LEGACY_NAMESPACE = "urn:seismic-metrology:stationxml-1.0"
#: Stands in kept XML where the stations, channels, response or stages go.
SLOT = "<!--children-->"
DEPTHS = {"FDSNStationXML": 0, "Network": 1, "Station": 2, "Channel": 3, "Response": 4, "Stage": 5}

_DECLARED = re.compile(r' xmlns:([\w.-]+)="[^"]*"')
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

Children = Mapping[str, Element]


def tag(name: str) -> str:
    return f"{{{NAMESPACE}}}{name}"


def local_name(element: Element) -> str:
    """The name of a StationXML element; a foreign one keeps its namespace in braces."""
    return str(element.tag).removeprefix(tag(""))


def children(element: Element | None) -> Children:
    """The first child of each name."""
    return {} if element is None else {local_name(child): child for child in reversed(element)}


def text(fields: Children, name: str) -> str | None:
    element = fields.get(name)
    return None if element is None else (element.text or "").strip() or None


def to_number(value: str | None) -> float | None:
    """None for what is missing, unreadable or not finite."""
    try:
        result = float(value or "")
    except ValueError:
        return None
    return result if math.isfinite(result) else None


def number(fields: Children, name: str) -> float | None:
    return to_number(text(fields, name))


def new(name: str, **attributes: str | None) -> Element:
    element = etree.Element(tag(name), nsmap={None: NAMESPACE})  # type: ignore[dict-item]
    _set(element, attributes)
    return element


def add(parent: Element, name: str, value: object = "", **attributes: str | None) -> Element:
    child = etree.SubElement(parent, tag(name))
    written = repr(float(value)) if isinstance(value, float) else str(value)
    child.text = _NOT_XML.sub("\ufffd", written) or None
    _set(child, attributes)
    return child


def add_known(parent: Element, name: str, value: object) -> None:
    if value is not None:
        add(parent, name, value)


def add_slot(parent: Element) -> None:
    parent.append(etree.Comment(SLOT[4:-3]))


def to_text(element: Element) -> str:
    """The element indented for its place in a document, declaring only the prefixes it uses."""
    etree.indent(element, level=DEPTHS[local_name(element)])
    written = etree.tostring(element, encoding="unicode", with_tail=False)
    opening, rest = written.split(">", 1)
    opening = opening.replace(f' xmlns="{NAMESPACE}"', "", 1)
    opening = _DECLARED.sub(lambda found: found[0] if f"{found[1]}:" in written else "", opening)
    return f"{opening}>{rest}"


def from_text(kept: str) -> Element:
    parser = etree.XMLParser(remove_blank_text=True)
    return etree.fromstring(f'<kept xmlns="{NAMESPACE}">{kept}</kept>', parser)[0]


def _set(element: Element, attributes: Mapping[str, str | None]) -> None:
    for key, value in attributes.items():
        if value is not None:
            element.set(key, _NOT_XML.sub("\ufffd", value))
