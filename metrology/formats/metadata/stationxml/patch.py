"""Carrying a change of fields over into a kept element, leaving the rest of it as it came."""

from lxml import etree

from metrology.formats.metadata.stationxml.elements import local_name, tag
from metrology.formats.xml import Element

_FOREIGN, _SLOT = "foreign", "slot"
_NODE = f"Description Identifier Comment DataAvailability {_FOREIGN}"
_FILTER = f"Description InputUnits OutputUnits {_FOREIGN}"
#: The schema's order of children, for the elements that are patched rather than replaced.
_ORDER = {
    name: order.split()
    for name, order in {
        "Network": f"{_NODE} Operator TotalNumberStations SelectedNumberStations {_SLOT}",
        "Station": f"{_NODE} Latitude Longitude Elevation Site {_SLOT}",
        "Site": "Name Description Town County Region Country",
        "Channel": f"{_NODE} ExternalReference Latitude Longitude Elevation Depth Azimuth Dip "
        "WaterLevel Type SampleRate SampleRateRatio ClockDrift CalibrationUnits Sensor "
        f"PreAmplifier DataLogger Equipment {_SLOT}",
        "Response": f"InstrumentSensitivity InstrumentPolynomial {_SLOT} {_FOREIGN}",
        "InstrumentSensitivity": "Value Frequency InputUnits OutputUnits FrequencyStart",
        "Stage": "PolesZeros Coefficients ResponseList FIR Polynomial Decimation StageGain "
        f"{_FOREIGN}",
        "PolesZeros": f"{_FILTER} PzTransferFunctionType NormalizationFactor "
        "NormalizationFrequency Zero Pole",
    }.items()
}
#: Elements that would contradict another once that one has changed.
_DEPENDENTS = {"SampleRate": "SampleRateRatio"}


def patch(kept: Element, before: Element, after: Element) -> None:
    """Change in `kept` whatever differs between `before` and `after`.

    Both are built from records: `before` from the one that `kept` reads as.
    """
    for key in dict.fromkeys([*before.keys(), *after.keys()]):
        if (value := after.get(key)) is None:
            kept.attrib.pop(key, "")
        elif value != before.get(key):
            kept.set(key, value)
    for name in dict.fromkeys(child.tag for child in (*before, *after)):
        if not isinstance(name, str):
            continue
        present, old, new = (element.findall(name) for element in (kept, before, after))
        if list(map(etree.tostring, old)) == list(map(etree.tostring, new)):
            continue
        if len(present) == len(old) == len(new) == 1 and local_name(new[0]) in _ORDER:
            patch(present[0], old[0], new[0])
        else:
            replace_children(kept, present, new)


def replace_children(parent: Element, present: list[Element], new: list[Element]) -> None:
    for element in new:
        if dependent := _DEPENDENTS.get(local_name(element)):
            present = present + parent.findall(tag(dependent))
    for element in present:
        parent.remove(element)
    order = _ORDER[local_name(parent)]
    for element in new:
        later = order[order.index(local_name(element)) + 1 :]
        position = next((i for i, child in enumerate(parent) if _kind(child) in later), len(parent))
        parent.insert(position, element)


def _kind(child: Element) -> str:
    if not isinstance(child.tag, str):
        return _SLOT
    return _FOREIGN if local_name(child).startswith("{") else local_name(child)
