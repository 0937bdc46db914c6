"""Synthetic stations, assessed without a database."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.formats.waveforms.archive import sds_path
from metrology.formats.waveforms.miniseed_records import pack_records
from metrology.health.assessment import assess_day
from metrology.health.baseline import Baseline
from metrology.health.channel_day import ChannelDay
from metrology.health.limits import Policy
from metrology.health.measure import measure_station
from metrology.health.recording import ClockStretch, Recording
from metrology.inventory.epochs import Inventory
from metrology.inventory.nesting import with_implied_parents
from metrology.services.database import Signature
from metrology.services.demo.health_network import channel_epoch, healthy_day
from metrology.services.health.tasks import setup_of
from metrology.services.registry.importing import ImportedFile, import_sources

FIRST = date(2024, 3, 1)
LOCKED = (ClockStretch(86400, True, 100),)


def day(number):
    return FIRST + timedelta(days=number - 1)


def epochs(*names, north=53.0, **options):
    return [channel_epoch(ChannelId.parse(name), north, 158.0, **options) for name in names]


def sensor(station, location="00", north=53.0):
    return epochs(*(f"XX.{station}.{location}.LH{c}" for c in "ZNE"), north=north)


def counts(change):
    """A fault that alters the samples."""
    return lambda s: replace(s, samples=np.round(change(s.samples)).astype(np.int32))


def times(gain):
    return counts(lambda x: gain * x)


def scaled_from(second, gain, until=86400):
    return counts(lambda x: x * np.where(_between(x, second, until), gain, 1))


def adding(*parts):
    """A fault that adds each (second of the day, samples)."""

    def fault(segment):
        samples = segment.samples.astype(float)
        for second, part in parts:
            first = round(second * segment.rate_hz)
            samples[first : first + len(part)] += part[: len(samples) - first]
        return counts(lambda _: samples)(segment)

    return fault


def _between(samples, start_s, stop_s):
    seconds = np.arange(len(samples)) * 86400 / len(samples)
    return (seconds >= start_s) & (seconds < stop_s)


def seconds_of(spans):
    """Each span as seconds of its day."""
    return [
        tuple(
            (t - Span.of_day(span.start.date()).start).total_seconds()
            for t in (span.start, span.end)
        )
        for span in spans
    ]


def only_finding(assessed, name, code):
    assert codes(assessed) == {name: [code]}, [each.findings for each in assessed.values()]
    return assessed[name].findings[0]


def hiss(rms=2.0, offset=0.0):
    return counts(lambda x: np.random.default_rng(1).normal(offset, rms, len(x)))


class Scene:
    def __init__(self, channels, policy=None):
        self.channels, self.policy, self.baselines = channels, policy or Policy(), {}

    def assess(self, number, faults=None, clocks=None):
        """The day's assessments by id. A fault turns a healthy segment into another, or None."""
        when, measured = day(number), []
        for station in {epoch.id.station for epoch in self.channels}:
            own = [epoch for epoch in self.channels if epoch.id.station == station]
            setups = [setup_of(epoch.id, [epoch], when, self.policy) for epoch in own]
            recordings = []
            for epoch in own:
                segment = (faults or {}).get(epoch.label, lambda s: s)(healthy_day(epoch, when))
                cut = [segment.cut(Span.of_day(when))] if segment else []
                clock = (clocks or {}).get(epoch.label, LOCKED)
                recordings.append(Recording(epoch.id, Span.of_day(when), cut, clock=clock))
            measured += measure_station(when, setups, recordings, lambda _: None)
        channels = (
            ChannelDay(m.measurement, self.baselines.get(m.measurement.id, Baseline()))
            for m in measured
        )
        assessed = assess_day(channels)
        self.baselines = {assessment.id: assessment.baseline for assessment in assessed}
        return {str(assessment.id): assessment for assessment in assessed}

    def after_history(self, days=5):
        for number in range(1, days + 1):
            assert codes(self.assess(number)) == {}
        return self


def codes(assessed):
    return {name: [f.code for f in j.findings] for name, j in assessed.items() if j.findings}


def register(database, channels):
    inventory = with_implied_parents(Inventory(channels=list(channels)))
    import_sources(database, [ImportedFile("synthetic", inventory)], Signature("test"))


def write_archive(root, channels, numbers, faults=None):
    """`faults` maps (id, day number) to a fault."""
    for number in numbers:
        for epoch in channels:
            fault = (faults or {}).get((epoch.label, number), lambda s: s)
            path = sds_path(root, epoch.id, day(number))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)
            if segment := fault(healthy_day(epoch, day(number))):
                path.write_bytes(pack_records(segment))
    return root
