"""The seismometers that the registry knows, as an audit needs them."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

from metrology.audit.ground_motion import frame_of, usable_components
from metrology.audit.readings import SensorFrame
from metrology.audit.sensors import Tenure
from metrology.core.geodesy import Position
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.seed import component_of
from metrology.core.time import ALWAYS, Span
from metrology.health.kinds import SEISMOMETERS, kind_of
from metrology.inventory.epochs import ChannelEpoch
from metrology.inventory.nesting import group_by
from metrology.processing.channel import ChannelMetadata
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.processing.records import channel_metadata
from metrology.services.registry.lookup import matching
from metrology.store import epochs
from metrology.store.epochs import Stored

#: The band codes that hold 1 Hz samples or more, in the order in which their streams are tried.
_BANDS = "BHLMSECDFG"
_Served = Stored[ChannelEpoch]


@dataclass(frozen=True)
class SensorSetup:
    """A sensor's metadata at one time: its vertical, and then its horizontals if it has them."""

    sensor: str
    components: tuple[ChannelMetadata, ...]
    frame: SensorFrame


def sensor_of(channel: ChannelId) -> str:
    """NET.STA.LOC.BH."""
    return str(channel)[:-1]


def position_of(epoch: ChannelEpoch) -> Position | None:
    """Files that know no coordinates often give zeros."""
    if epoch.latitude is None or epoch.longitude is None or epoch.latitude == epoch.longitude == 0:
        return None
    return epoch.latitude, epoch.longitude


class AuditedNetwork:
    """The served epochs as they stood when the audit began. Responses are loaded as needed."""

    def __init__(self, database: Database) -> None:
        self._database = database
        with database.read() as connection:
            served = sorted(matching(connection, EVERYTHING), key=lambda row: row.span.lower)
        self._stations = group_by(served, lambda row: row.epoch.id.station_id)
        chosen = sorted(filter(_may_be_seismometer, served), key=_preference)
        self._sensors = group_by(chosen, lambda row: sensor_of(row.epoch.id))
        self._loaded: dict[int, ChannelEpoch] = {}
        self._setups: dict[tuple[int, ...], SensorSetup | None] = {}
        self._tenures: dict[str, list[Span]] = {}

    def matching(self, pattern: Pattern, *, audience: Audience) -> set[str]:
        """The sensors with a channel that matches. NET.STA.LOC.BH names a sensor too."""
        return {
            sensor
            for sensor, own in self._sensors.items()
            if all(audience.sees(row.codes) for row in own)
            for key in {row.epoch.id for row in own}
            if pattern.matches(key) or pattern.matches(key._replace(channel=key.channel[:2]))
        }

    def epochs(self, span: Span) -> dict[str, list[ChannelEpoch]]:
        """By sensor, in the order of preference, and without responses."""
        found = {
            sensor: [row.epoch for row in own if row.span.overlaps(span)]
            for sensor, own in self._sensors.items()
        }
        return {sensor: own for sensor, own in found.items() if own}

    def with_responses(self, sensor: str, span: Span) -> list[ChannelEpoch]:
        wanted = [row for row in self._sensors.get(sensor, ()) if row.span.overlaps(span)]
        if missing := [row for row in wanted if row.id not in self._loaded]:
            with self._database.read() as connection:
                self._loaded |= {r.id: r.epoch for r in epochs.with_responses(connection, missing)}
        return [self._loaded[row.id] for row in wanted]

    def setup(self, sensor: str, time: datetime) -> SensorSetup | None:
        """None if it is no seismometer, or its vertical's response is not known well enough."""
        key = tuple(row.id for row in self._sensors.get(sensor, ()) if row.span.contains(time))
        if key not in self._setups:
            own = self.with_responses(sensor, Span.instant(time))
            used = usable_components([channel_metadata(epoch) for epoch in own])
            kind = kind_of(used[0].id, used[0].response) if used else None
            # At these periods a short-period sensor is nothing like its gain.
            known = kind == "broadband" or (kind in SEISMOMETERS and used[0].level == "response")
            self._setups[key] = SensorSetup(sensor, tuple(used), frame_of(used)) if known else None
        return self._setups[key]

    def tenure(self, sensor: str, time: datetime) -> Tenure:
        if sensor not in self._tenures:
            channels = group_by(self._sensors.get(sensor, ()), lambda row: row.epoch.id).values()
            self._tenures[sensor] = ALWAYS.cut(
                later.span.lower
                for own in channels
                for earlier, later in pairwise(own)
                if _was_disturbed(earlier, later)
            )
        return sensor, next(span for span in self._tenures[sensor] if span.contains(time))

    def streams(self, channel: ChannelId, time: datetime) -> list[ChannelId]:
        """The channel, and those that record the same axis of its sensor at other sample rates."""
        there = [row.epoch for row in self._stations[channel.station_id] if row.span.contains(time)]
        own = next(epoch for epoch in there if epoch.id == channel)
        return [channel] + [
            epoch.id
            for epoch in there
            if epoch.id != channel
            and instrument_of(epoch) == instrument_of(own)
            and component_of(epoch.id.channel) == component_of(channel.channel)
        ]

    def timed_channels(self, station: str, span: Span) -> set[ChannelId]:
        """The channels of a station on which arrival times could be read."""
        own: Iterable[_Served] = self._stations.get(station, ())
        ids = {row.epoch.id for row in own if row.span.overlaps(span)}
        return {channel for channel in ids if kind_of(channel) != "auxiliary"}


def instrument_of(epoch: ChannelEpoch) -> tuple[object, ...]:
    """The same for all the streams of one sensor."""
    return *epoch.id[:3], epoch.id.channel[1:2], epoch.sensor


def _may_be_seismometer(row: _Served) -> bool:
    code, rate_hz = row.epoch.id.channel, row.epoch.sample_rate_hz
    return (
        len(code) == 3
        and code[0] in _BANDS
        and code[1] in "HLP"
        and (rate_hz is None or rate_hz > 0.99)
        and position_of(row.epoch) is not None
    )


def _preference(row: _Served) -> tuple[object, ...]:
    key = row.epoch.id
    return *key[:2], _BANDS.index(key.channel[0]), key.location, key.channel[1]


def _was_disturbed(earlier: _Served, later: _Served) -> bool:
    """Whether an instrument was swapped, moved, rewired or set anew. A calibration is not that."""

    def state(row: _Served) -> tuple[object, ...]:
        facts = {fact for fact in row.applied if fact.kind not in ("calibration", "bench")}
        epoch = row.epoch
        return facts, epoch.sensor, epoch.logger, epoch.azimuth_deg, epoch.dip_deg, epoch.depth_m

    # An imported epoch with another response may be a swap that the file does not spell out.
    is_restated = earlier.applied == later.applied and earlier.response_id != later.response_id
    return is_restated or state(earlier) != state(later)
