"""Comparing StationXML documents without the product's reader."""

import gzip
from collections import Counter

from lxml import etree

FDSN = "{http://www.fdsn.org/xml/station/1}"
LEGACY = "{urn:seismic-metrology:stationxml-1.0}"
ABOUT_THE_FILE = {"Module", "ModuleURI", "Created"}


def parse(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as stream:
        return etree.parse(stream).getroot()


def schema(data, version="1.2"):
    return etree.XMLSchema(etree.parse(data / f"metadata/xsd/fdsn-station-{version}.xsd"))


def contents(root):
    """Every element, attribute and text, each under the codes and dates of its ancestors."""
    found = Counter()

    def walk(element, path):
        name = element.tag.replace(FDSN, "").replace(LEGACY, "")
        if len(path) == 1 and name in ABOUT_THE_FILE:
            return
        if element.get("locationCode") in ("  ", "--"):
            element.set("locationCode", "")
        keys = ("code", "locationCode", "startDate", "number")
        path = (*path, (name, *map(element.get, keys)))
        found[path, "text", (element.text or "").strip()] += 1
        for key, value in element.attrib.items():
            if key != "schemaVersion" and not (
                name in ("Numerator", "Denominator") and key == "unit"
            ):
                found[path, key, value] += 1
        for child in element.iterchildren(etree.Element):
            walk(child, path)

    walk(root, ())
    return found
