"""What the registry says about the network, as a run needs it day by day."""

from collections import defaultdict
from datetime import date
from typing import Any

from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span
from metrology.health.measurement import CalibrationState
from metrology.inventory.epochs import ChannelEpoch
from metrology.services.calibration.reading import STANDING
from metrology.services.database import Database
from metrology.services.health.staleness import MetadataKeys
from metrology.services.registry.lookup import matching
from metrology.store import calibrations, epochs
from metrology.store.channels import id_of
from metrology.store.epochs import Stored


def _sensor(channel: ChannelId) -> tuple[str, ...]:
    """A calibration of BHZ is one of LHZ too."""
    return *channel[:3], channel.channel[1:]


class NetworkSetup:
    """The epochs and calibrations as they stood when the run began."""

    def __init__(self, database: Database, pattern: Pattern) -> None:
        self._database = database
        self._served: dict[ChannelId, list[Stored[ChannelEpoch]]] = defaultdict(list)
        self._attempts: dict[object, list[Any]] = defaultdict(list)
        self._loaded: dict[int, ChannelEpoch] = {}
        self.keys = MetadataKeys(None)
        if not database.exists:
            return
        with database.read() as connection:
            self.keys = MetadataKeys(connection, pattern)
            for stored in matching(connection, pattern):
                self._served[stored.epoch.id].append(stored)
            for row in calibrations.find(connection, status=("proposed", *STANDING)):
                self._attempts[_sensor(id_of(row))].append(row)
                self._attempts[row.identity, row.channel[-1:]].append(row)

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
        end = Span.of_day(day).upper
        history = [s.epoch for s in self._served.get(channel, ()) if s.span.lower < end]
        if not history:
            return CalibrationState()
        sensor, installed = history[-1].sensor, history[-1].span
        while history and history[-1].sensor == sensor:
            installed = history.pop().span
        found = [row for row in self._attempts[_sensor(channel)] if row.time >= installed.lower]
        if sensor and sensor.identity:
            found += self._attempts[sensor.identity, channel.channel[-1:]]
        found = sorted((row for row in found if row.time < end), key=lambda row: (row.time, row.id))
        counting = [row for row in found if row.status in STANDING]
        last = found[-1] if found else None
        faults = [f["message"] for f in last.findings if f["severity"] == "error"] if last else []
        return CalibrationState(
            installed.start.date() if installed.start else None,
            counting[-1].time.date() if counting else None,
            last.time.date() if last else None,
            last.quality if last else None,
            " ".join(faults[:2]),
        )
