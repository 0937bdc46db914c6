"""The unit of work: one station's day. It needs no database, so it can run on any machine."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

from metrology.core.errors import MetrologyError
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.time import Span
from metrology.formats.waveforms.archive import Archive, StationDay
from metrology.formats.waveforms.miniseed_days import ArchiveUnreachableError
from metrology.health.limits import Policy
from metrology.health.measure import measure_station, unmeasured
from metrology.health.measurement import ChannelSetup, Coordinates, DayResult, EpochSetup
from metrology.health.thresholds import THRESHOLDS
from metrology.inventory.epochs import ChannelEpoch
from metrology.services.health.policy import kind_and_limits

#: Channels of text or opaque records, which have no samples to miss.
_WITHOUT_SAMPLES = ("LOG", "ACE", "OCF", "SOH")


@dataclass(frozen=True)
class ChannelOutcome:
    """With a `failure`, the archive gave no answer, which is not the same as having no data."""

    station: str
    day: date
    measured: list[DayResult]
    failure: str = ""
    #: Whether the failure was the worker's, which could not see the archive.
    unreachable: bool = False
    files_key: str = ""


@dataclass(frozen=True)
class StationTask:
    station: str
    day: date
    setups: tuple[ChannelSetup, ...]
    source: StationDay
    policy: Policy
    #: Changes when the station's files for the day do; empty if the archive cannot tell.
    files_key: str = ""

    def run(self) -> ChannelOutcome:
        try:
            recordings = self.source.recordings()
            measured = measure_station(self.day, list(self.setups), recordings, self._unlisted)
        except ArchiveUnreachableError as error:
            return ChannelOutcome(self.station, self.day, [], str(error), unreachable=True)
        except MetrologyError as error:
            return self.failed(error.message)
        except OSError as error:
            return self.failed(str(error))
        return ChannelOutcome(self.station, self.day, measured, files_key=self.files_key)

    def failed(self, reason: str) -> ChannelOutcome:
        measured = [unmeasured(self.day, setup, reason) for setup in self.setups]
        return ChannelOutcome(self.station, self.day, measured, reason)

    def _unlisted(self, channel: ChannelId) -> ChannelSetup | None:
        return setup_of(channel, [], self.day, self.policy)


def plan_day(
    day: date,
    epochs: Iterable[ChannelEpoch],
    archive: Archive,
    policy: Policy,
    pattern: Pattern = EVERYTHING,
    also: Iterable[str] = (),
) -> list[StationTask]:
    """A task for each station that should be running, that has data, or that `also` names."""
    by_channel = defaultdict(list)
    for epoch in epochs:
        if epoch.span.overlaps(Span.of_day(day)) and pattern.matches(epoch.id):
            by_channel[epoch.id].append(epoch)
    archive.complete_codes(day, by_channel)
    stations: dict[str, list[ChannelSetup]] = {
        name: [] for name in (*archive.stations(day, pattern), *also)
    }
    for channel in sorted(by_channel):
        if setup := setup_of(channel, by_channel[channel], day, policy):
            stations.setdefault(channel.station_id, []).append(setup)
    return [
        StationTask(name, day, tuple(stations[name]), source, policy, files_key)
        for name in sorted(stations)
        for source, files_key in [archive.listed_day(name, day, pattern)]
    ]


def setup_of(
    channel: ChannelId, epochs: list[ChannelEpoch], day: date, policy: Policy
) -> ChannelSetup | None:
    """None for a channel that is not assessed. `epochs` are those that reach into the day."""
    epochs = sorted(epochs, key=lambda epoch: epoch.span.lower)
    last = epochs[-1] if epochs else ChannelEpoch(channel)
    if policy.ignores(channel) or channel.channel in _WITHOUT_SAMPLES or last.sample_rate_hz == 0:
        return None
    types = {name.upper() for name in last.types}
    kind, limits = kind_and_limits(last, policy)
    if _is_under_water(last) and not policy.sets(channel, "under_water"):
        limits = replace(limits, under_water=True)
    # Files that know no coordinates often give zeros.
    placed = last.latitude is not None and last.longitude is not None
    place = Coordinates(last.latitude or 0.0, last.longitude or 0.0)
    return ChannelSetup(
        channel,
        kind,
        limits,
        tuple(_within(epoch, Span.of_day(day)) for epoch in epochs),
        place if placed and place != Coordinates(0.0, 0.0) else None,
        triggered="TRIGGERED" in types and "CONTINUOUS" not in types,
    )


def _is_under_water(epoch: ChannelEpoch) -> bool:
    """A sensor in a borehole may be below sea level too, but the ground over it is not."""
    elevation_m = epoch.elevation_m or 0.0
    return elevation_m < -THRESHOLDS.under_water_m and elevation_m + (epoch.depth_m or 0.0) <= 0


def _within(epoch: ChannelEpoch, day: Span) -> EpochSetup:
    span = epoch.span.intersection(day) or day
    return EpochSetup(span, epoch.response, epoch.azimuth_deg, epoch.dip_deg, epoch.sample_rate_hz)
