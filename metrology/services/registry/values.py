"""Checking the codes and numbers that people type."""

import math
from collections.abc import Mapping

from metrology.core.errors import InputError

#: The limits of StationXML, and of the Earth where it sets none.
_RANGES = {
    "latitude": (-90, 90),
    "longitude": (-180, 180),
    "elevation_m": (-12_000, 9_000),
    "depth_m": (-1_000, 13_000),
    "azimuth_deg": (0, 360),
    "dip_deg": (-90, 90),
    "sample_rate_hz": (0, 1e7),
}
_LONGEST_CODE = 32
_RESERVED = frozenset(".,*?|/")


def checked_numbers(values: Mapping[str, float | None]) -> dict[str, float]:
    """Those that were given."""
    given = {name: value for name, value in values.items() if value is not None}
    for name, value in given.items():
        low, high = _RANGES[name]
        if not (math.isfinite(value) and low <= value <= high):
            raise InputError(f"{name} is {value:g}", f"it must be from {low:g} to {high:g}")
    return {name: value % 360 if name == "azimuth_deg" else value for name, value in given.items()}


def require_code(kind: str, code: str) -> None:
    """Only what would break an id, a URL or a request is refused; `check` knows SEED's rules."""
    usable = code.isprintable() and " " not in code and _RESERVED.isdisjoint(code)
    if not usable or len(code) > _LONGEST_CODE or (not code and kind != "location"):
        raise InputError(
            f"{code!r} cannot be a {kind} code", f"use up to {_LONGEST_CODE} letters and digits"
        )
