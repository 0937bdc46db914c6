"""The units of an audit's work. They need no database, so they can run on any machine."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date

from metrology.audit.ground_motion import GroundMotion, PredictedWaves, ground_motion
from metrology.audit.noise import NoiseSpectra, noise_spectra
from metrology.audit.readings import Earthquake
from metrology.core.errors import MetrologyError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import Segment
from metrology.formats.waveforms.archive import Archive, StationDay
from metrology.formats.waveforms.records import merge
from metrology.processing.channel import Channel, ChannelMetadata, DataSegment
from metrology.services.audit.network import SensorSetup
from metrology.services.daily import configured_archive


@dataclass(frozen=True)
class AuditSource:
    """Where the waveforms are, and who reads them. Without `data`, the daily run's archive."""

    data: str | None = None
    workers: int | None = None
    scheduler: str | None = None
    timeout_s: float = 60.0
    retries: int = 3

    def open(self) -> Archive:
        return configured_archive(self.data, self.timeout_s, self.retries)


def not_read(station: str, when: object, failure: str) -> Finding:
    message = f"{when}: {failure}; any earlier results are kept"
    return Finding("not_fetched", "warning", station, message, "mend that and run it again")


def _segments(sources: Iterable[StationDay], span: Span) -> dict[ChannelId, list[Segment]]:
    found: dict[ChannelId, list[Segment]] = {}
    for recording in (recording for source in sources for recording in source.recordings()):
        parts = filter(None, (segment.cut(span) for segment in recording.segments))
        found.setdefault(recording.id, []).extend(parts)
    return {channel: merge(own) for channel, own in found.items() if own}


@dataclass(frozen=True)
class EventCut:
    earthquake: Earthquake
    station: str
    motion: GroundMotion | None = None
    failure: str = ""


@dataclass(frozen=True)
class EventTask:
    """One earthquake at one sensor, from the first of its `streams` that has data.

    `span` is the part of the record for which the sensor stood undisturbed.
    """

    earthquake: Earthquake
    station: str
    arrivals: PredictedWaves
    span: Span
    streams: Sequence[tuple[SensorSetup, Sequence[StationDay]]]

    def run(self) -> EventCut:
        try:
            return EventCut(self.earthquake, self.station, self._motion())
        except (MetrologyError, OSError) as error:
            return self.failed(str(error))

    def failed(self, reason: str) -> EventCut:
        return EventCut(self.earthquake, self.station, failure=reason)

    def _motion(self) -> GroundMotion | None:
        for setup, sources in self.streams:
            segments = _segments(sources, self.span)
            if setup.components[0].id in segments:
                channels = [
                    Channel(tuple(DataSegment(segment, each) for segment in segments[each.id]))
                    for each in setup.components
                    if each.id in segments
                ]
                return ground_motion(setup.sensor, setup.frame, channels, self.arrivals)
        return None


@dataclass(frozen=True)
class NoiseDay:
    day: date
    station: str
    bands: dict[str, NoiseSpectra] = field(default_factory=dict)
    failure: str = ""


@dataclass(frozen=True)
class NoiseTask:
    """One station's day, from the first of its `verticals` that has data. Each has its epochs."""

    day: date
    station: str
    span: Span
    bands: frozenset[str]
    verticals: Sequence[tuple[Sequence[tuple[Span, ChannelMetadata]], Sequence[StationDay]]]

    def run(self) -> NoiseDay:
        try:
            return NoiseDay(self.day, self.station, self._spectra())
        except (MetrologyError, OSError) as error:
            return self.failed(str(error))

    def failed(self, reason: str) -> NoiseDay:
        return NoiseDay(self.day, self.station, failure=reason)

    def _spectra(self) -> dict[str, NoiseSpectra]:
        for epochs, sources in self.verticals:
            parts = tuple(
                DataSegment(part, metadata)
                for segment in _segments(sources, self.span).get(epochs[0][1].id, ())
                for span, metadata in epochs
                if (part := segment.cut(span))
            )
            if parts:
                return noise_spectra(Channel(parts), Span.of_day(self.day), self.bands)
        return {}
