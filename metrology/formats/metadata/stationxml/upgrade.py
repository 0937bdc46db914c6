"""The changes that StationXML 1.2 forces on content written for 1.0."""

import re

from lxml import etree

from metrology.core.ids import clean_location
from metrology.formats.metadata.stationxml.elements import LEGACY_NAMESPACE, tag, to_number
from metrology.formats.xml import Element

_LEGACY_GAIN = re.compile(r"<v10:StageGain\b.*?<v10:Value\b[^>]*>([^<]*)<.*?</v10:StageGain>", re.S)


def upgrade_channel(channel: Element) -> None:
    """The empty location is "". StorageFormat is gone, and foreign elements go before Latitude."""
    if (location := channel.get("locationCode")) and not clean_location(location):
        channel.set("locationCode", "")
    for old in channel.findall(tag("StorageFormat")):
        own = (tag("ExternalReference"), tag("Latitude"))
        next(channel.iterchildren(*own), old).addprevious(_as_legacy(old))
        channel.remove(old)


def upgrade_station(station: Element) -> None:
    """An operator has one agency."""
    for operator in station.findall(tag("Operator")):
        for agency in reversed(operator.findall(tag("Agency"))[1:]):
            further = etree.Element(tag("Operator"))
            operator.addnext(further)
            further.append(agency)


def upgrade_stage(stage: Element) -> None:
    """A polynomial stage has no gain or decimation, and a coefficient no unit."""
    if stage.find(tag("Polynomial")) is not None:
        for old in stage.findall(tag("Decimation")) + stage.findall(tag("StageGain")):
            stage.append(_as_legacy(old))
            stage.remove(old)
    for name in ("Numerator", "Denominator"):
        for coefficient in stage.iterfind(f"{tag('Coefficients')}/{tag(name)}[@unit]"):
            del coefficient.attrib["unit"]


def legacy_gain(stage_xml: str) -> float | None:
    """The gain that `upgrade_stage` has set aside in a kept stage, if any."""
    found = _LEGACY_GAIN.search(stage_xml)
    return to_number(found[1]) if found else None


def without_legacy_gain(stage_xml: str) -> str:
    return _LEGACY_GAIN.sub("", stage_xml)


def _as_legacy(old: Element) -> Element:
    name = f"{{{LEGACY_NAMESPACE}}}{etree.QName(old).localname}"
    moved = etree.Element(name, old.attrib, nsmap={"v10": LEGACY_NAMESPACE})  # type: ignore[arg-type]
    moved.text = old.text
    moved.extend(_as_legacy(child) for child in old)
    return moved
