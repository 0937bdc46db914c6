"""Setting the details that only a record's kept XML holds, such as a site's town."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from metrology.formats.metadata.stationxml.elements import add, from_text, new, tag, to_text
from metrology.formats.metadata.stationxml.patch import replace_children
from metrology.inventory.epochs import NetworkEpoch, StationEpoch

Detailed = TypeVar("Detailed", NetworkEpoch, StationEpoch)


def with_details(record: Detailed, texts: Mapping[str, str]) -> Detailed:
    """A rendered record with those texts. A key is a path, as Site/Town or Identifier[@type='DOI'].

    An empty text removes its element.
    """
    root = from_text(record.xml)
    for path, text in texts.items():
        *parents, last = path.split("/")
        name, _, condition = last.partition("[")
        parent = root
        for step in parents:
            parent = next(parent.iterfind(tag(step)))
        attribute, _, value = condition.strip("@]").partition("=")
        attributes = {attribute: value.strip("'")} if attribute else {}
        present = parent.findall(tag(name) + (f"[{condition}" if condition else ""))
        replace_children(
            parent, present, [add(new("Details"), name, text, **attributes)] if text else []
        )
    return replace(record).as_written(to_text(root))
