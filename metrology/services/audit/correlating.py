"""Correlating the noise of neighbouring stations, window by window."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import groupby

import numpy as np

from metrology.audit.noise import (
    BANDS,
    Correlations,
    StationPair,
    station_pairs,
    summed_correlation,
)
from metrology.audit.readings import station_of
from metrology.audit.thresholds import AUDIT
from metrology.core.findings import Finding
from metrology.core.ids import Pattern
from metrology.core.time import Span
from metrology.core.waveform import FloatArray
from metrology.formats.waveforms.archive import Archive, station_span
from metrology.inventory.epochs import ChannelEpoch
from metrology.inventory.nesting import group_by
from metrology.processing.channel import ChannelMetadata
from metrology.services.audit.network import AuditedNetwork, position_of
from metrology.services.audit.tasks import AuditSource, NoiseDay, NoiseTask, not_read
from metrology.services.health.selection import each_day
from metrology.services.processing.records import channel_metadata
from metrology.services.workers import run_tasks


@dataclass
class CorrelatedNoise:
    """`recorded` has the stations that had data, and `unread` those whose archive failed."""

    pairs: dict[StationPair, Correlations] = field(default_factory=dict)
    recorded: set[str] = field(default_factory=set)
    unread: set[str] = field(default_factory=set)
    remarks: list[Finding] = field(default_factory=list)


def _is_vertical(epoch: ChannelEpoch) -> bool:
    return ChannelMetadata(epoch.id, dip_deg=epoch.dip_deg).is_vertical


class NoiseCorrelator:
    """Correlates the stations of the `chosen` sensors and their neighbours, over `windows`."""

    def __init__(
        self, network: AuditedNetwork, chosen: Collection[str], windows: Sequence[Span]
    ) -> None:
        self._network, self._windows = network, windows
        self._span = windows[0].hull(windows[-1])
        running = network.epochs(self._span)
        self.stations = {station_of(sensor) for sensor in running if sensor in chosen}
        sensors = [
            sensor
            for sensor, own in running.items()
            if any(map(_is_vertical, own))
            and (sensor in chosen or station_of(sensor) not in self.stations)
        ]
        self._sensors = group_by(sensors, station_of)
        epochs = {name: [e for s in own for e in running[s]] for name, own in self._sensors.items()}
        places = {name: place for name, own in epochs.items() if (place := position_of(own[0]))}
        rates = {name: max(e.sample_rate_hz or np.inf for e in own) for name, own in epochs.items()}
        pairs = station_pairs(places, rates)
        # The neighbours' own pairs tell whose clock it is.
        wanted = {name for pair in pairs if self.stations & set(pair[:2]) for name in pair[:2]}
        self._pairs = [pair for pair in pairs if wanted.issuperset(pair[:2])]
        self._bands: dict[str, set[str]] = defaultdict(lambda: {"far"})
        for pair in self._pairs:
            for name in pair[:2]:
                self._bands[name].add(pair.band)
        self._sums: dict[tuple[StationPair, Span], tuple[FloatArray, int]] = {}

    @property
    def paired(self) -> Collection[str]:
        return self._bands.keys()

    def correlate(self, source: AuditSource) -> CorrelatedNoise:
        archive, found = source.open(), CorrelatedNoise()
        last = (self._span.upper - timedelta(microseconds=1)).date()
        days = each_day(self._span.lower.date(), last)
        tasks = (task for day in days for task in self._tasks(day, archive))
        with closing(run_tasks(tasks, source.workers, source.scheduler)) as outcomes:
            for day, group in groupby(outcomes, lambda outcome: outcome.day):
                own = {outcome.station: outcome for outcome in group}
                found.recorded |= {name for name, each in own.items() if each.bands}
                failed = {name: each.failure for name, each in own.items() if each.failure}
                found.unread |= failed.keys()
                found.remarks += [not_read(name, day, why) for name, why in failed.items()]
                self._add_day(Span.of_day(day), own)
                self._finish(found, Span.of_day(day))
        self._finish(found, self._span)
        return found

    def _tasks(self, day: date, archive: Archive) -> Iterator[NoiseTask]:
        span = Span.of_day(day).intersection(self._span) or self._span
        known = [epoch.id for own in self._network.epochs(span).values() for epoch in own]
        archive.complete_codes(day, known)
        for station, bands in self._bands.items():
            sensors = self._sensors[station]
            epochs = (e for sensor in sensors for e in self._network.with_responses(sensor, span))
            verticals = [
                (
                    [(epoch.span, channel_metadata(epoch)) for epoch in own],
                    station_span(archive, Pattern(*channel), span),
                )
                for channel, own in group_by(filter(_is_vertical, epochs), lambda e: e.id).items()
            ]
            yield NoiseTask(day, station, span, frozenset(bands), verticals)

    def _add_day(self, day: Span, stations: dict[str, NoiseDay]) -> None:
        windows = [window for window in self._windows if window.overlaps(day)]
        for pair in self._pairs:
            first, second = (stations[name].bands for name in pair[:2])
            # The archive may hold only a slower stream than the metadata list.
            pair = pair if pair.band in first and pair.band in second else pair._replace(band="far")
            if pair.band not in first or pair.band not in second:
                continue
            for window in windows:
                edges_s = ((t - day.lower).total_seconds() for t in (window.lower, window.upper))
                pieces = slice(*(max(round(s / BANDS[pair.band].piece_s), 0) for s in edges_s))
                series, seconds = summed_correlation(
                    pair, first[pair.band], second[pair.band], pieces
                )
                before, before_s = self._sums.get((pair, window), (0.0, 0))
                self._sums[pair, window] = series + before, seconds + before_s

    def _finish(self, found: CorrelatedNoise, reached: Span) -> None:
        """Keep the windows that are complete by the end of `reached`, if they had enough data."""
        for pair, window in [key for key in self._sums if key[1].upper <= reached.upper]:
            series, seconds = self._sums.pop((pair, window))
            needed_s = AUDIT.window_share * (window.upper - window.lower).total_seconds()
            if seconds >= needed_s and (peak := np.abs(series).max()):
                found.pairs.setdefault(pair, {})[window] = (series / peak).astype(np.float16)
