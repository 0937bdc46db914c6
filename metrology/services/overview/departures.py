"""How far calibrations have found instruments to be from their stored responses."""

from collections.abc import Sequence

from metrology.calibration.departure import Departure, departures_from
from metrology.services.calibration.reading import CalibrationView
from metrology.services.database import Database
from metrology.store import overview


def departures(
    database: Database, calibrations: Sequence[CalibrationView]
) -> dict[int, dict[str, Departure]]:
    """By calibration and parameter, for those that were measured and have a stored value."""
    with database.read() as connection:
        found = overview.stored_values(connection, (item.id for item in calibrations))
    return {item.id: departures_from(found[item.id], item.parameters) for item in calibrations}
