"""StationXML demands coordinates. Unknown ones are written as 0, and a comment says so."""

from collections.abc import Mapping

from metrology.formats.metadata.stationxml.elements import add, new, tag
from metrology.formats.xml import Element

_SUBJECT = "unknown coordinates"
_PREFIX = "Not known, and written as 0 only because StationXML needs a number: "
_PATH = f"{tag('Comment')}[@subject='{_SUBJECT}']"


def unknown_names(element: Element) -> list[str]:
    return (element.findtext(f"{_PATH}/{tag('Value')}") or "").removeprefix(_PREFIX).split(", ")


def mark_unknown(element: Element, values: Mapping[str, float | None]) -> None:
    for old in element.findall(_PATH):
        element.remove(old)
    if names := [name for name, value in values.items() if value is None]:
        comment = new("Comment", subject=_SUBJECT)
        add(comment, "Value", _PREFIX + ", ".join(names))
        earlier = (tag("Description"), tag("Identifier"), tag("Comment"))
        element.insert(sum(child.tag in earlier for child in element), comment)
