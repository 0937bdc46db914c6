"""Conventions of the SEED standard: what a channel code implies, and when two rates are one."""

import math

#: Azimuth and dip in degrees, for the component codes that settle them.
ORIENTATIONS = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}
#: The component codes that one three-component sensor can have.
TRIADS = ("ZNE", "Z12", "123")
_OTHER_HORIZONTAL = {"N": "E", "E": "N", "1": "2", "2": "1"}
_COMPASS_NAME = {"1": "N", "2": "E"}


def component_of(channel_code: str) -> str:
    """The axis of the sensor that a channel records. BH1 gives N and BH2 gives E.

    A horizontal is the same axis of its sensor whether or not it points north or east.
    """
    letter = channel_code[2:]
    return _COMPASS_NAME.get(letter, letter)


def other_horizontal(channel_code: str) -> str | None:
    """BHN gives BHE and BH2 gives BH1; None for a code that is not a horizontal's."""
    letter = _OTHER_HORIZONTAL.get(channel_code[2:])
    return channel_code[:2] + letter if letter else None


def unit_vector(azimuth_deg: float, dip_deg: float) -> tuple[float, float, float]:
    """The direction of positive motion as (up, north, east). Dip is down from the horizontal."""
    azimuth, dip = math.radians(azimuth_deg), math.radians(dip_deg)
    return -math.sin(dip), math.cos(dip) * math.cos(azimuth), math.cos(dip) * math.sin(azimuth)


def same_rate(first_hz: float, second_hz: float, *, wobbling: bool = False) -> bool:
    """Whether two sample rates agree to the five figures that SEED keeps.

    Some loggers state a slightly different rate in each record. Give `wobbling` to take such
    rates, up to 0.1 % apart, as one; that is safe only where each record's own time is kept.
    """
    return math.isclose(first_hz, second_hz, rel_tol=1e-3 if wobbling else 1e-4)
