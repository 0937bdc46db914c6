"""Rules on the names of units."""

import re
from functools import lru_cache

from metrology.inventory.checks.kinds import is_state_of_health
from metrology.inventory.checks.rule import CheckRule, Fault, Faults
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.inventory.nesting import group_by
from metrology.response import units

_PREFIXED = {
    "": "m s rad Pa bar V A T W Hz N J K g ohm cd",
    "k": "m Pa g Hz",
    "h": "Pa",
    "c": "m",
    "m": "m s rad Pa bar V A T W",
    "u": "m s rad Pa V A T",
    "n": "m s rad T",
}
_WORDS = (
    "count degC degree deg minute min hour percent % strain microstrain gal "
    "bit byte gap reboot number unitless unknown"
)
_SYMBOLS = {
    symbol.lower(): symbol
    for symbol in (
        *_WORDS.split(),
        *(prefix + base for prefix, bases in _PREFIXED.items() for base in bases.split()),
    )
} | {"c": "degC", "hr": "hour"}
_SPELT_OUT = re.compile(
    "(kilo|hecto|centi|milli|micro|nano)?(met(er|re)|second|radian|pascal|bar|volt|amp(ere)?"
    "|tesla|watt|hertz|newton|joule|kelvin|celsius|candela|degree)s?"
)
_FACTOR = re.compile(r"([^/*]+)(\*\*-?\d+)?")
_CALIBRATION_UNITS = re.compile(r"CalibrationUnits>\s*<[\w.:-]*Name>([^<]*)")


@lru_cache(maxsize=1024)
def standard_spelling(name: str) -> str | None:
    """The unit as StationXML 1.2 writes it (M/S gives m/s); None if it is not a unit."""
    canonical = units.canonical(name)
    if _SPELT_OUT.fullmatch(name.lower()) and canonical not in _SYMBOLS:
        return name.lower()
    factors = [match[1] for match in _FACTOR.finditer(canonical)]
    if not factors or not all(factor in _SYMBOLS for factor in factors):
        return None
    return _FACTOR.sub(lambda match: _SYMBOLS[match[1]] + (match[2] or ""), canonical)


def _names_in(channel: ChannelEpoch) -> set[str]:
    names: set[str | None] = set()
    if calibration := _CALIBRATION_UNITS.search(channel.xml):
        names.add(calibration[1].strip())
    if response := channel.response:
        for stage in response.stages:
            names.update((stage.input_units, stage.output_units))
        if stated := response.sensitivity:
            names.update((stated.input_units, stated.output_units))
    return set(filter(None, names))


def unit_is_unknown(inventory: Inventory) -> Faults:
    for channel in inventory.channels:
        unknown = sorted(name for name in _names_in(channel) if not standard_spelling(name))
        if unknown and not is_state_of_health(channel):
            listed = ", ".join(map(repr, unknown))
            yield Fault(f"Not a known unit: {listed}.", {"units": listed}, epoch=channel)


def unit_is_spelt_otherwise(inventory: Inventory) -> Faults:
    """Old metadata does this on every channel, so it is said once for each network."""
    for channels in group_by(inventory.channels, lambda channel: channel.id.network).values():
        used = [(channel, set(filter(_is_misspelt, _names_in(channel)))) for channel in channels]
        if affected := [channel for channel, names in used if names]:
            spellings = sorted({name for _, names in used for name in names})
            listed = ", ".join(f"{name} for {standard_spelling(name)}" for name in spellings)
            others = f", as do {len(affected) - 1} more of its network" if affected[1:] else ""
            yield Fault(
                f"This epoch uses old spellings of units{others}: {listed}.",
                {"units": listed, "epochs": len(affected)},
                epoch=affected[0],
            )


def _is_misspelt(name: str) -> bool:
    return name != "counts" and standard_spelling(name) not in (None, name)


UNIT_RULES: tuple[CheckRule[Inventory], ...] = (
    CheckRule(
        "unknown_unit",
        "error",
        unit_is_unknown,
        "Use an SI symbol such as m/s, Pa or V, or count.",
        (303, 402),
    ),
    CheckRule(
        "unit_spelling",
        "info",
        unit_is_spelt_otherwise,
        "Nothing is misread here; a data centre may ask for the SI spellings.",
        (303, 402),
    ),
)
