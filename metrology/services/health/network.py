"""What the registry says about the network, as a run needs it day by day."""

from collections import defaultdict
from datetime import date

from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span
from metrology.health.measurement import CalibrationState
from metrology.inventory.epochs import ChannelEpoch
from metrology.services.calibration.sensor_history import NOT_REFUSED, SensorCalibrations
from metrology.services.database import Database
from metrology.services.health.staleness import MetadataKeys
from metrology.services.registry.lookup import matching
from metrology.store import calibrations, epochs
from metrology.store.epochs import Stored


class NetworkSetup:
    """The epochs and calibrations as they stood when the run began."""

    def __init__(self, database: Database, pattern: Pattern) -> None:
        self._database = database
        self._served: dict[ChannelId, list[Stored[ChannelEpoch]]] = defaultdict(list)
        self._calibrations = SensorCalibrations(())
        self._loaded: dict[int, ChannelEpoch] = {}
        self.keys = MetadataKeys(None)
        if not database.exists:
            return
        with database.read() as connection:
            self.keys = MetadataKeys(connection, pattern)
            for stored in matching(connection, pattern):
                self._served[stored.epoch.id].append(stored)
            rows = calibrations.find(connection, status=NOT_REFUSED)
        self._calibrations = SensorCalibrations(rows)

    def epochs_on(self, day: date) -> list[ChannelEpoch]:
        """With their responses, of which only this day's are kept in memory."""
        span = Span.of_day(day)
        wanted = [s for each in self._served.values() for s in each if s.span.overlaps(span)]
        if missing := [stored for stored in wanted if stored.id not in self._loaded]:
            with self._database.read() as connection:
                self._loaded |= {s.id: s.epoch for s in epochs.with_responses(connection, missing)}
        self._loaded = {stored.id: self._loaded[stored.id] for stored in wanted}
        return list(self._loaded.values())

    def calibration_state(self, channel: ChannelId, day: date) -> CalibrationState:
        """Of the sensor that is there on the day, including those it brought from elsewhere."""
        history = [stored.epoch for stored in self._served.get(channel, ())]
        return self._calibrations.state(history, Span.of_day(day).upper)
