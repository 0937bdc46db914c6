"""Unit names as files spell them, and what they mean."""

import re
from functools import lru_cache
from typing import Literal

Motion = Literal["displacement", "velocity", "acceleration"]

MOTION_UNITS: dict[Motion, str] = {"displacement": "m", "velocity": "m/s", "acceleration": "m/s**2"}
_DERIVATIVES = {"m": 0, "m/s": 1, "m/s**2": 2}
_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_SYNONYMS = {
    "counts": "count",
    "digital counts": "count",
    "volt": "v",
    "volts": "v",
    "pascal": "pa",
    "pascals": "pa",
}
_SCALED = {
    **{
        prefix + unit: (unit, scale) for prefix, scale in _PREFIXES.items() for unit in _DERIVATIVES
    },
    "gal": ("m/s**2", 1e-2),
    "hpa": ("pa", 1e2),
    "kpa": ("pa", 1e3),
    "mbar": ("pa", 1e2),
    "bar": ("pa", 1e5),
    "mv": ("v", 1e-3),
    "uv": ("v", 1e-6),
}


@lru_cache(maxsize=1024)
def canonical(name: str | None) -> str:
    """One lower-case spelling per unit, for comparing: COUNTS is count, M/S/S is m/s**2."""
    text = (name or "").strip().lower().replace("sec", "s").replace("µ", "u")
    text = re.sub(r"/\(?s(/s|\*\*2|\^2|2|²)\)?$", "/s**2", text)
    return _SYNONYMS.get(text, text)


def to_si(name: str | None) -> tuple[str, float]:
    """The canonical SI unit, and how many of it make one `name`: nm/s gives ("m/s", 1e-9)."""
    unit = canonical(name)
    return _SCALED.get(unit, (unit, 1.0))


def derivative_order(name: str | None) -> int | None:
    """0 for displacement, 1 for velocity, 2 for acceleration; None for anything else."""
    return _DERIVATIVES.get(to_si(name)[0])
