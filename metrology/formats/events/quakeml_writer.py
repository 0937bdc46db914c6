"""Adding depths and blasts to a QuakeML document. What it already says is kept."""

import copy
import hashlib
from dataclasses import dataclass

from lxml import etree

from metrology.core.time import format_time
from metrology.core.version import __version__
from metrology.formats.events.quakeml import Catalogue, Event, EventOrigin
from metrology.formats.xml import Element

_QUAKEML, _BED = "http://quakeml.org/xmlns/quakeml/1.2", "http://quakeml.org/xmlns/bed/1.2"
_AUTHOR = f"metrology {__version__}"


@dataclass(frozen=True)
class OriginDepth:
    """`kind` is one of QuakeML's depth types. `interval_km` is at about 95 %."""

    depth_km: float
    interval_km: tuple[float, float]
    kind: str
    remark: str
    preferred: bool


def new_catalogue() -> Catalogue:
    root = etree.Element(f"{{{_QUAKEML}}}quakeml", nsmap={"q": _QUAKEML, None: _BED})  # type: ignore[dict-item]
    etree.SubElement(root, f"{{{_BED}}}eventParameters", publicID="smi:local/metrology/blasts")
    return Catalogue("", root, ())


def add_depth(event: Event, origin: EventOrigin, depth: OriginDepth) -> None:
    """A further origin, at the same time and epicentre."""
    id = _public_id("origin", event.id, origin, depth)
    if not any(each.get("publicID") == id for each in event.element.iterfind("{*}origin")):
        element = _add_origin(event.element, id, origin, depth.remark)
        low_km, high_km = depth.interval_km
        quantity = _add(element, "depth")
        for tag, km in (
            ("value", depth.depth_km),
            ("lowerUncertainty", depth.depth_km - low_km),
            ("upperUncertainty", high_km - depth.depth_km),
        ):
            _add(quantity, tag, f"{1000 * km:.0f}")
        _add(quantity, "confidenceLevel", "95")
        _add(element, "depthType", depth.kind)
        _add(element, "epicenterFixed", "true")
        _add(element, "timeFixed", "true")
    if depth.preferred:
        _set(event.element, "preferredOriginID", id)
    elif event.element.find("{*}preferredOriginID") is None:
        # Without this, some readers would prefer whichever origin comes last.
        first = event.element.findall("{*}origin")[0]
        _set(event.element, "preferredOriginID", first.get("publicID", ""))


def move_to_quarry(event: Element, origin: EventOrigin) -> None:
    """A further origin at the quarry, at the surface, which becomes the preferred one."""
    id = _public_id("origin", origin)
    if not any(each.get("publicID") == id for each in event.iterfind("{*}origin")):
        element = _add_origin(event, id, origin, "The epicentre is the quarry's.")
        _add(_add(element, "depth"), "value", "0")
        _add(element, "depthType", "operator assigned")
        _add(element, "epicenterFixed", "true")
    _set(event, "preferredOriginID", id)


def mark_as_blast(event: Element, known: bool, remark: str) -> None:
    """Set the type, and say why in a comment, together with the type that it had."""
    previous = (event.findtext("{*}type") or "").strip()
    if previous == "quarry blast":
        known |= (event.findtext("{*}typeCertainty") or "").strip() == "known"
    if remark not in (text.text for text in event.iterfind("{*}comment/{*}text")):
        _add(_add(event, "comment"), "text", remark)
    if previous not in ("", "quarry blast"):
        _add(_add(event, "comment"), "text", f"Before it was marked, its type was {previous}.")
    _set(event, "type", "quarry blast")
    _set(event, "typeCertainty", "known" if known else "suspected")


def add_event(catalogue: Catalogue, origin: EventOrigin, place: str) -> Element:
    event = _add(catalogue.root.findall("{*}eventParameters")[0], "event")
    event.set("publicID", _public_id("event", origin))
    _add(_add(event, "description"), "text", place)
    move_to_quarry(event, origin)
    return event


def write_quakeml(catalogue: Catalogue) -> bytes:
    return etree.tostring(catalogue.root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def write_event(event: Event) -> bytes:
    """A document with this event alone."""
    catalogue = new_catalogue()
    catalogue.root[0].append(copy.deepcopy(event.element))
    return write_quakeml(catalogue)


def _add_origin(event: Element, id: str, origin: EventOrigin, remark: str) -> Element:
    element = _add(event, "origin")
    element.set("publicID", id)
    _add(_add(element, "time"), "value", format_time(origin.time))
    _add(_add(element, "latitude"), "value", repr(origin.latitude))
    _add(_add(element, "longitude"), "value", repr(origin.longitude))
    _add(_add(element, "comment"), "text", remark)
    _add(element, "evaluationMode", "automatic")
    _add(_add(element, "creationInfo"), "author", _AUTHOR)
    return element


def _add(parent: Element, tag: str, text: str | None = None) -> Element:
    """A new child in the parent's namespace, before any extension, which the schema wants last."""
    namespace = etree.QName(parent).namespace
    position = sum(etree.QName(child).namespace == namespace for child in parent)
    child = etree.SubElement(parent, etree.QName(namespace, tag).text)
    child.text = text
    parent.insert(position, child)
    return child


def _set(parent: Element, tag: str, text: str) -> None:
    found = parent.find(etree.QName(etree.QName(parent).namespace, tag).text)
    (_add(parent, tag) if found is None else found).text = text


def _public_id(kind: str, *content: object) -> str:
    """The same for the same content, so that a repeated run adds nothing twice."""
    return f"smi:local/metrology/{kind}/{hashlib.sha256(repr(content).encode()).hexdigest()[:16]}"
