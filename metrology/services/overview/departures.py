"""How far calibrations have found instruments to be from their stored responses."""

from collections.abc import Sequence
from dataclasses import dataclass

from metrology.services.calibration.reading import CalibrationView
from metrology.services.database import Database
from metrology.store import overview


@dataclass(frozen=True)
class Departure:
    """`percent` is the measured value less the stored one, over the stored one."""

    stored: float
    percent: float


def departures(
    database: Database, calibrations: Sequence[CalibrationView]
) -> dict[int, dict[str, Departure]]:
    """By calibration and parameter, for those that were measured and have a stored value."""
    with database.read() as connection:
        found = overview.stored_values(connection, (item.id for item in calibrations))
    # A gain ratio is the measured sensitivity over the stored one already.
    return {item.id: _of(item, {"gain_ratio": 1.0} | found[item.id]) for item in calibrations}


def _of(item: CalibrationView, stored: dict[str, float]) -> dict[str, Departure]:
    return {
        name: Departure(stored[name], 100 * (quantity.value / stored[name] - 1))
        for name, quantity in item.parameters.items()
        if stored.get(name) and quantity.origin in ("fitted", "derived")
    }
