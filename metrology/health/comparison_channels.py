"""Which other channels can speak about a channel, and how a level has moved against them."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metrology.core.findings import TimedFinding
from metrology.core.ids import ChannelId
from metrology.core.waveform import FloatArray
from metrology.health.baseline import DailyLevels
from metrology.health.channel_day import ChannelDay
from metrology.health.kinds import GROUND_MOTION
from metrology.health.measurement import BANDS_HZ, Coordinates
from metrology.health.samples import digitiser_db
from metrology.health.thresholds import THRESHOLDS

NEIGHBOURS = 3
#: A field trip may have changed the nearest stations too, so a jump looks this far.
FAR_NEIGHBOURS = 8


@dataclass(frozen=True, eq=False)
class Shift:
    """Today's level less the usual one in each band, with the day-to-day standard deviations."""

    bands_hz: FloatArray
    change_db: FloatArray
    band_scatter_db: FloatArray
    scatter_db: float

    @property
    def size_db(self) -> float:
        return float(np.median(self.change_db))

    @property
    def is_uniform(self) -> bool:
        """A gain moves every band alike; weather, earthquakes and machines do not."""
        uneven_db = np.percentile(np.abs(self.change_db - self.size_db), 75)
        return bool(
            uneven_db <= max(THRESHOLDS.uniform_db, THRESHOLDS.uniform_share * abs(self.size_db))
        )

    def exceeds(self, least_db: float, share: float = 1.0) -> bool:
        return abs(self.size_db) > share * max(
            least_db, THRESHOLDS.scatter_factor * self.scatter_db
        )


def names_of(channels: list[ChannelDay]) -> str:
    return " and ".join(str(channel.id) for channel in channels)


def usual_of(reference: ChannelDay, channel: ChannelDay) -> DailyLevels:
    """The reference's levels on the days that were ordinary for both channels."""
    known = channel.baseline.references_db.get(reference.label, {})
    known = known | {day: reference.baseline.levels_db[day] for day in reference.usual_db}
    return {day: known[day] for day in channel.usual_db if day in known}


def shift(channel: ChannelDay, reference: ChannelDay | None = None) -> Shift | None:
    """The change from the channel's usual level, or from its usual difference to a reference."""
    theirs = usual_of(reference, channel) if reference else channel.baseline.levels_db
    days = sorted(channel.usual_db.keys() & theirs.keys())
    if len(days) < THRESHOLDS.least_usual_days:
        return None
    series = np.array([channel.level_db, *(channel.usual_db[day] for day in days)])
    if reference:
        series -= np.array([reference.level_db, *(theirs[day] for day in days)], dtype=np.float64)
    known = np.isfinite(series).all(axis=0)
    if known.sum() < THRESHOLDS.least_bands:
        return None
    change = series[:, known] - np.median(series[1:, known], axis=0)
    scatter_db = float(np.median(change[1:], axis=1).std(ddof=1))
    return Shift(BANDS_HZ[known], change[0], change[1:].std(axis=0, ddof=1), scatter_db)


def outer_shift(channel: ChannelDay) -> tuple[float, float] | None:
    """The change and its daily scatter at the periods beyond those that a storm or tremor moves.

    Those are the long periods of a broadband, and the microseism of any other sensor. None if the
    sensor does not see the ground there.
    """
    noise, samples, kind = channel.measured.noise, channel.measured.samples, channel.measured.kind
    if not noise or not samples or kind not in GROUND_MOTION:
        return None
    outer = BANDS_HZ < 0.07 if kind == "broadband" else (BANDS_HZ > 0.1) & (BANDS_HZ < 0.3)
    # An accelerometer mostly records its electronics, whose noise a gain moves too.
    if kind != "strong_motion":
        floor_db = digitiser_db(channel.measured.rate_hz or 1.0, samples.quantum)
        outer &= noise.in_bands(noise.lowest_counts_db) > floor_db
    outer &= np.isfinite(channel.wide_level_db)
    usual = [levels[outer] for levels in channel.usual_db.values()]
    usual = [levels for levels in usual if np.isfinite(levels).all()]
    if not outer.any() or len(usual) < THRESHOLDS.least_usual_days:
        return None
    change = np.median([channel.wide_level_db[outer], *usual] - np.median(usual, axis=0), axis=1)
    return float(change[0]), float(change[1:].std(ddof=1))


class ComparisonChannels:
    """The day's channels that show a signal, and what has been found on each so far."""

    def __init__(
        self, channels: list[ChannelDay], findings: dict[ChannelId, list[TimedFinding]]
    ) -> None:
        self.channels = {channel.id: channel for channel in channels}
        self._findings = findings
        self._own_shifts: dict[ChannelId, Shift | None] = {}
        self._stations: dict[str, list[ChannelDay]] = defaultdict(list)
        for channel in channels:
            self._stations[channel.id.station_id].append(channel)

    def has(self, channel: ChannelDay, *codes: str) -> bool:
        return any(finding.code in codes for finding in self._findings[channel.id])

    def levels_to_keep(self, channel: ChannelDay) -> dict[str, DailyLevels]:
        """The references' past levels, to be kept while the channel's baseline stands still."""
        if channel.id not in self.channels:
            return channel.baseline.references_db
        others = *self.components(channel), *self.colocated(channel), *self.neighbours(channel)
        return channel.baseline.references_db | {
            other.label: usual_of(other, channel) for other in others
        }

    def own_shift(self, channel: ChannelDay) -> Shift | None:
        """`shift` against the channel's own history, worked out once."""
        if channel.id not in self._own_shifts:
            self._own_shifts[channel.id] = shift(channel)
        return self._own_shifts[channel.id]

    def at_station(self, channel: ChannelDay) -> list[ChannelDay]:
        return [other for other in self._stations[channel.id.station_id] if other is not channel]

    def components(self, channel: ChannelDay) -> list[ChannelDay]:
        """The sensor's other components, at the same sample rate."""
        return [
            other
            for other in self._stations[channel.id.station_id]
            if other is not channel
            and (other.id.location, other.id.channel[:-1]) == (channel.id[2], channel.id[3][:-1])
            and other.scale == channel.scale
        ]

    def colocated(self, channel: ChannelDay) -> list[ChannelDay]:
        """The most similar channel of each other sensor of this kind at the station."""
        sensors = defaultdict(list)
        for other in self._stations[channel.id.station_id]:
            if other.id.location != channel.id.location:
                sensors[other.id.location].append(other)
        return [alike for each in sensors.values() if (alike := self._most_alike(channel, each))]

    def neighbours(self, channel: ChannelDay, count: int = NEIGHBOURS) -> list[ChannelDay]:
        """The most similar channel of each of the nearest stations that have one."""
        if (place := channel.measured.place) is None:
            return []
        names, latitudes, longitudes = self._places
        distances_km = place.distances_km(latitudes, longitudes)
        found: list[ChannelDay] = []
        for index in np.argsort(distances_km, kind="stable"):
            if len(found) == count or distances_km[index] > channel.limits.neighbour_km:
                break
            if names[index] != channel.id.station_id:
                found += filter(None, [self._most_alike(channel, self._stations[names[index]])])
        return found

    @cached_property
    def _places(self) -> tuple[list[str], FloatArray, FloatArray]:
        places: dict[str, Coordinates] = {
            channel.id.station_id: place
            for channel in self.channels.values()
            if (place := channel.measured.place)
        }
        latitudes = np.array([place.latitude for place in places.values()])
        return list(places), latitudes, np.array([place.longitude for place in places.values()])

    def _most_alike(self, channel: ChannelDay, others: list[ChannelDay]) -> ChannelDay | None:
        def difference(other: ChannelDay) -> tuple[bool, bool, ChannelId]:
            return (
                other.scale != channel.scale,
                other.id.channel[-1] != channel.id.channel[-1],
                other.id,
            )

        like = channel.measured.kind, channel.measured.vertical, channel.limits.under_water
        fitting = (
            other
            for other in others
            if (other.measured.kind, other.measured.vertical, other.limits.under_water) == like
            and np.isfinite(other.level_db + channel.level_db).sum() >= THRESHOLDS.least_bands
        )
        return min(fitting, key=difference, default=None)
