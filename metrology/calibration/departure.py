"""The change of a measured value from the stored one."""

from collections.abc import Mapping
from dataclasses import dataclass

from metrology.core.quantity import Quantity


@dataclass(frozen=True)
class Departure:
    """`percent` is the measured value less the stored one, over the stored one."""

    stored: float
    percent: float


def departures_from(
    stored: Mapping[str, float], parameters: Mapping[str, Quantity]
) -> dict[str, Departure]:
    """For each parameter that was measured and has a stored value."""
    # A gain ratio is the measured sensitivity over the stored one already.
    before = {"gain_ratio": 1.0, **stored}
    return {
        name: Departure(before[name], 100 * (quantity.value / before[name] - 1))
        for name, quantity in parameters.items()
        if before.get(name) and quantity.origin in ("fitted", "derived")
    }
