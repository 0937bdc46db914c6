"""Choosing earthquakes from a bulletin, cutting them from the archive, and measuring them."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from itertools import groupby

from metrology.audit.ground_motion import predict
from metrology.audit.measuring import measure
from metrology.audit.readings import Earthquake, EventReading, station_of
from metrology.audit.signals import by_distance
from metrology.audit.thresholds import AUDIT
from metrology.core.blob import Blob
from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import Pattern
from metrology.core.time import Span, format_time
from metrology.formats.events.quakeml import read_quakeml
from metrology.formats.waveforms.archive import Archive, station_span
from metrology.inventory.nesting import group_by
from metrology.services.audit.network import AuditedNetwork, instrument_of, position_of
from metrology.services.audit.tasks import AuditSource, EventTask, not_read
from metrology.services.processing.records import listed
from metrology.services.workers import run_tasks

#: Where a bulletin gives no depth. Neighbours see nearly the same error from it.
_ASSUMED_DEPTH_KM = 33.0


def choose_earthquakes(bulletin: Blob) -> tuple[list[Earthquake], list[Finding]]:
    """In order of time. One without a magnitude is tried, as the gates will judge its waves."""
    events = read_quakeml(bulletin).events
    located = [
        Earthquake(
            event.origin.time,
            event.origin.position,
            _ASSUMED_DEPTH_KM if event.quality.depth_km is None else event.quality.depth_km,
            event.magnitude,
        )
        for event in events
        if event.origin and (event.magnitude is None or event.magnitude >= AUDIT.min_magnitude)
    ]
    kept: list[Earthquake] = []
    for each in sorted(located, key=lambda each: -(each.magnitude or 0.0)):
        if all(abs((each.time - other.time).total_seconds()) > AUDIT.overlap_s for other in kept):
            kept.append(each)
    if not kept:
        raise InputError(
            f"{bulletin.name} has no located earthquake of magnitude {AUDIT.min_magnitude} or more",
            "give a bulletin of large distant earthquakes",
        )
    message = (
        f"{len(events) - len(kept)} of {len(events)} events are left out: they have no origin, are "
        f"below magnitude {AUDIT.min_magnitude}, or are within {AUDIT.overlap_s / 60:g} minutes "
        "of a larger one"
    )
    remarks = [Finding("events_left_out", "info", "", message)] * (len(kept) < len(events))
    return sorted(kept, key=lambda each: each.time), remarks


class EventCutter:
    """Measures the `chosen` sensors; their neighbours are read too, to compare with.

    A sensor keeps to the stream that was `audited` before, so that its earthquakes add up.
    """

    def __init__(
        self, network: AuditedNetwork, chosen: Collection[str], audited: Collection[str]
    ) -> None:
        self._network, self._chosen, self._audited = network, chosen, set(audited)
        self._unusable: set[str] = set()
        self._planned: set[str] = set()

    def measure(
        self, earthquakes: Sequence[Earthquake], source: AuditSource
    ) -> tuple[list[EventReading], list[Finding]]:
        archive, readings, remarks = source.open(), [], []
        tasks = (task for each in earthquakes for task in self._tasks(each, archive))
        with closing(run_tasks(tasks, source.workers, source.scheduler)) as cuts:
            for earthquake, group in groupby(cuts, lambda cut: cut.earthquake):
                own, when = list(group), format_time(earthquake.time)
                remarks += [not_read(cut.station, when, cut.failure) for cut in own if cut.failure]
                if motions := [cut.motion for cut in own if cut.motion]:
                    self._audited |= {motion.sensor for motion in motions}
                    readings += [
                        r for r in measure(earthquake, motions) if r.sensor in self._chosen
                    ]
        if not readings:
            raise self._nothing_measured(remarks)
        if silent := sorted(self._planned - {station_of(each.sensor) for each in readings}):
            message = f"the archive has none of these earthquakes for {listed(silent)}"
            remarks.append(Finding("no_records", "info", "", message))
        if self._unusable:
            message = f"{listed(sorted(self._unusable))}: no vertical with a usable response"
            remedy = "import the full responses"
            remarks.append(Finding("not_audited", "info", "", message, remedy))
        return readings, remarks

    def _nothing_measured(self, remarks: Sequence[Finding]) -> NotFoundError:
        if remarks:
            return NotFoundError(f"no record could be read: {remarks[0].message}", "mend that")
        if self._planned:
            return NotFoundError("the archive has no record of these earthquakes", "check --data")
        nearest, furthest = AUDIT.distance_deg
        return NotFoundError(
            f"no seismometer with a usable response was running {nearest:g}° to {furthest:g}° from "
            "any of these earthquakes",
            "check the bulletin, and import the metadata of that time",
        )

    def _tasks(self, earthquake: Earthquake, archive: Archive) -> Iterator[EventTask]:
        network, time = self._network, earthquake.time
        running = network.epochs(Span.instant(time))
        places = {
            own[0].id.station_id: place
            for own in running.values()
            if (place := position_of(own[0]))
        }
        near = by_distance(places, AUDIT.neighbour_km)
        stations = {station_of(sensor) for sensor in running if sensor in self._chosen}
        around = {other for name in stations for other, _ in near[name][: 2 * AUDIT.neighbours]}
        known = [epoch.id for own in running.values() for epoch in own]
        archive.complete_codes(time.date(), known)
        wanted = (s for s in running if s in self._chosen or station_of(s) in around - stations)
        for streams in group_by(wanted, lambda s: instrument_of(running[s][0])).values():
            tried = [sensor for sensor in streams if sensor in self._audited] or streams
            station = station_of(tried[0])
            if not (setups := list(filter(None, (network.setup(each, time) for each in tried)))):
                self._unusable |= {tried[0]} if station in stations else set()
            elif arrivals := predict(earthquake, setups[0].frame.position):
                self._planned |= {station} & stations
                span = arrivals.span.intersection(network.tenure(setups[0].sensor, time)[1])
                assert span is not None
                sources = [
                    (setup, station_span(archive, Pattern.parse(f"{setup.sensor}?"), span))
                    for setup in setups
                ]
                yield EventTask(earthquake, station, arrivals, span, sources)
