"""Which other channels can speak about a channel, and how a level has moved against them."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.waveform import FloatArray
from metrology.health.channel_day import ChannelDay
from metrology.health.measurement import BANDS_HZ, Coordinates
from metrology.health.memory import DailyLevels

_NEIGHBOURS = 3
_LEAST_DAYS = 3
_LEAST_BANDS = 3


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
        return bool(uneven_db <= max(1.5, 0.3 * abs(self.size_db)))

    def exceeds(self, least_db: float, share: float = 1.0) -> bool:
        return abs(self.size_db) > share * max(least_db, 4 * self.scatter_db)


def usual_of(witness: ChannelDay, case: ChannelDay) -> DailyLevels:
    """The witness's levels on those of the channel's ordinary days that were ordinary for both."""
    known = case.memory.witnesses_db.get(witness.label, {})
    known = known | {day: witness.memory.levels_db[day] for day in witness.usual_db}
    return {day: known[day] for day in case.usual_db if day in known}


def shift(case: ChannelDay, witness: ChannelDay | None = None) -> Shift | None:
    """Against the channel's own history or, with a witness, against their usual difference."""
    theirs = usual_of(witness, case) if witness else case.memory.levels_db
    days = sorted(case.usual_db.keys() & theirs.keys())
    if len(days) < _LEAST_DAYS:
        return None
    series = np.array([case.level_db, *(case.usual_db[day] for day in days)])
    if witness:
        series -= np.array([witness.level_db, *(theirs[day] for day in days)], dtype=np.float64)
    known = np.isfinite(series).all(axis=0)
    if known.sum() < _LEAST_BANDS:
        return None
    change = series[:, known] - np.median(series[1:, known], axis=0)
    scatter_db = float(np.median(change[1:], axis=1).std(ddof=1))
    return Shift(BANDS_HZ[known], change[0], change[1:].std(axis=0, ddof=1), scatter_db)


class ComparisonChannels:
    """The day's channels that show a signal, and what has been found on each so far."""

    def __init__(self, cases: list[ChannelDay], findings: dict[ChannelId, list[Finding]]) -> None:
        self.cases = {case.id: case for case in cases}
        self._findings = findings
        self._stations: dict[str, list[ChannelDay]] = defaultdict(list)
        for case in cases:
            self._stations[case.id.station_id].append(case)

    def has(self, case: ChannelDay, *codes: str) -> bool:
        return any(finding.code in codes for finding in self._findings[case.id])

    def keepsakes(self, case: ChannelDay) -> dict[str, DailyLevels]:
        """What a channel whose own history stands still has to remember of its witnesses."""
        if case.id not in self.cases:
            return case.memory.witnesses_db
        others = *self.components(case), *self.colocated(case), *self.neighbours(case)
        return case.memory.witnesses_db | {other.label: usual_of(other, case) for other in others}

    def components(self, case: ChannelDay) -> list[ChannelDay]:
        """The sensor's other components, at the same sample rate."""
        return [
            other
            for other in self._stations[case.id.station_id]
            if other is not case
            and (other.id.location, other.id.channel[:-1]) == (case.id[2], case.id[3][:-1])
            and other.scale == case.scale
        ]

    def colocated(self, case: ChannelDay) -> list[ChannelDay]:
        """The likest channel of each other sensor of this kind at the station."""
        sensors = defaultdict(list)
        for other in self._stations[case.id.station_id]:
            if other.id.location != case.id.location:
                sensors[other.id.location].append(other)
        return [likest for each in sensors.values() if (likest := self._likest(case, each))]

    def neighbours(self, case: ChannelDay) -> list[ChannelDay]:
        """The likest channel of each of the nearest stations that have one."""
        if (place := case.measured.place) is None:
            return []
        names, latitudes, longitudes = self._places
        distances_km = place.distances_km(latitudes, longitudes)
        found: list[ChannelDay] = []
        for index in np.argsort(distances_km, kind="stable"):
            if len(found) == _NEIGHBOURS or distances_km[index] > case.limits.neighbour_km:
                break
            if names[index] != case.id.station_id:
                found += filter(None, [self._likest(case, self._stations[names[index]])])
        return found

    @cached_property
    def _places(self) -> tuple[list[str], FloatArray, FloatArray]:
        places: dict[str, Coordinates] = {
            case.id.station_id: place
            for case in self.cases.values()
            if (place := case.measured.place)
        }
        latitudes = np.array([place.latitude for place in places.values()])
        return list(places), latitudes, np.array([place.longitude for place in places.values()])

    def _likest(self, case: ChannelDay, others: list[ChannelDay]) -> ChannelDay | None:
        def difference(other: ChannelDay) -> tuple[bool, bool, ChannelId]:
            return other.scale != case.scale, other.id.channel[-1] != case.id.channel[-1], other.id

        like = case.measured.kind, case.measured.vertical
        fitting = (
            other
            for other in others
            if (other.measured.kind, other.measured.vertical) == like
            and np.isfinite(other.level_db + case.level_db).sum() >= _LEAST_BANDS
        )
        return min(fitting, key=difference, default=None)
