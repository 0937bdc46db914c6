"""A month in one command: find an archive's calibration signals, fit them and sort them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

from metrology.calibration.chain import Chain
from metrology.core.errors import InputError, NotFoundError, StorageError
from metrology.core.findings import Finding
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.time import Span
from metrology.formats.waveforms.archive import Archive, open_archive
from metrology.inventory.nesting import group_by
from metrology.services.access.audience import INSIDER
from metrology.services.calibration.earlier import electronics_of, tuning_of
from metrology.services.calibration.fit_inputs import response_of
from metrology.services.calibration.options import FitOptions
from metrology.services.calibration.scan_tasks import (
    FoundSignal,
    ScanOutcome,
    ScanSetup,
    ScanTask,
    pulse_kind,
)
from metrology.services.calibration.scan_verdicts import ScannedCalibration, stored_and_judged
from metrology.services.database import Database, Signature
from metrology.services.health.settings import load_health_settings
from metrology.services.registry.lookup import load_inventory
from metrology.services.views import View
from metrology.services.workers import default_workers, start_pool
from metrology.store import calibrations, channels

_Known = dict[ChannelId, list[Any]]

_MOST_DAYS, _MOST_SERVED_DAYS = 366, 31
#: Under this many tasks, starting a process takes longer than it saves.
_TASKS_PER_WORKER = 8
#: Signals of one channel that begin this close together are one, seen from two days.
_SAME_SIGNAL = timedelta(seconds=5)


class CalibrationScanResult(View):
    start: date
    end: date
    calibrations: list[ScannedCalibration]
    #: Channels with data but no calibration signal, and channels with no data at all.
    without_pulse: list[str]
    without_data: list[str]
    findings: list[Finding]


def scan(
    database: Database,
    source: str,
    first: date,
    last: date,
    signature: Signature | None,
    pattern: Pattern = EVERYTHING,
    options: FitOptions | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> CalibrationScanResult:
    """Store a proposal for each signal that has none yet, all in one change.

    A signal that already has a calibration, even a rejected one, is listed and not fitted again.
    """
    count = (last - first).days + 1
    if not 1 <= count <= _MOST_DAYS or not date(1900, 1, 1) < first <= last < date(2100, 1, 1):
        raise InputError(f"cannot scan {first} to {last}", f"give 1 to {_MOST_DAYS} days, in order")
    options = options or FitOptions.of({})
    days = [first + timedelta(days=k) for k in range(count)]
    span = Span.of_day(first).hull(Span.of_day(last))
    setups = _setups(database, pattern, span, options)
    known = _known(database, setups)
    tasks = list(_tasks(open_archive(source), setups, known, days))
    outcomes: list[ScanOutcome] = []
    progress(0, len(tasks))
    for outcome in _run(tasks, workers):
        outcomes.append(outcome)
        progress(len(outcomes), len(tasks))
    with_data = {outcome.channel for outcome in outcomes if outcome.had_data}
    if not with_data:
        raise NotFoundError(
            f"the archive has no data of a calibratable channel from {first} to {last}",
            "check the dates and the archive",
        )
    found = _distinct([item for outcome in outcomes for item in outcome.found])
    before = [row.id for rows in known.values() for row in rows if span.contains(row.time)]
    listed = stored_and_judged(database, found, before, options, signature)
    return CalibrationScanResult(
        start=first,
        end=last,
        calibrations=sorted(listed, key=lambda item: (item.channel, item.time)),
        without_pulse=sorted(set(map(str, with_data)) - {item.channel for item in listed}),
        without_data=sorted(map(str, setups.keys() - with_data)),
        findings=[finding for outcome in outcomes for finding in outcome.findings],
    )


def scan_own_archive(
    database: Database,
    first: date,
    last: date,
    signature: Signature | None,
    pattern: Pattern,
    options: FitOptions,
) -> CalibrationScanResult:
    """Scan the archive that the settings name, in this process, as a server may."""
    if not (source := load_health_settings().health_data):
        raise NotFoundError("the server has no waveform archive", "set METROLOGY_HEALTH_DATA there")
    if (last - first).days >= _MOST_SERVED_DAYS:
        raise InputError(
            f"cannot scan {first} to {last} in one request", f"give up to {_MOST_SERVED_DAYS} days"
        )
    return scan(database, source, first, last, signature, pattern, options, workers=1)


def _setups(
    database: Database, pattern: Pattern, span: Span, options: FitOptions
) -> dict[ChannelId, list[ScanSetup]]:
    """The epochs that have a pendulum which a step can show."""
    setups = []
    for epoch in load_inventory(database, pattern, span, audience=INSIDER).channels:
        if (response := response_of(epoch)) is None:
            continue
        try:
            chain = Chain.of_response(response, epoch.label)
        except InputError:
            continue
        if chain.origin_zeros < 2 or chain.nominal["period_s"] * (epoch.sample_rate_hz or 1e9) < 4:
            continue
        setup = ScanSetup(epoch, response, chain, pulse_kind(epoch, chain))
        since = max(span.lower, epoch.span.lower) + timedelta(seconds=2)
        if setup.kind == "rtss":
            setup = replace(setup, electronics=electronics_of(database, epoch, since, options))
        elif setup.kind == "sm3os":
            setup = replace(setup, tuning=tuning_of(database, epoch, since, options)[0])
        setups.append(setup)
    if not setups:
        raise NotFoundError(
            f"no channel of {pattern} has a seismometer's poles and zeros from {span}",
            "import the metadata first",
        )
    return group_by(setups, lambda setup: setup.epoch.id)


def _known(database: Database, ids: Iterable[ChannelId]) -> _Known:
    """Each channel's stored calibrations by a signal; of several fits of one, the latest."""
    with database.read() as connection:
        rows = calibrations.find(connection, channel_id=channels.numbers(connection, ids).values())
    known: _Known = {}
    for row in (row for row in rows if row.kind != "reference"):
        own = known.setdefault(channels.id_of(row), [])
        if not own or row.time - own[-1].time > _SAME_SIGNAL:
            own.append(row)
        elif row.id > own[-1].id:
            own[-1] = row
    return known


def _tasks(
    archive: Archive, setups: Mapping[ChannelId, list[ScanSetup]], known: _Known, days: list[date]
) -> Iterator[ScanTask]:
    for day in days:
        listed = archive.stations(day)
        around = [day + timedelta(days=shift) for shift in (-1, 0, 1)]
        near = Span.of_day(around[0]).hull(Span.of_day(around[-1]))
        for channel, own in setups.items():
            station, itself = channel.station_id, Pattern(*channel)
            current = [setup for setup in own if setup.epoch.span.overlaps(Span.of_day(day))]
            if current and (station in listed or station in archive.stations(day, itself)):
                yield ScanTask(
                    channel,
                    day,
                    {d: archive.station_day(station, d, itself) for d in around},
                    {d: archive.station_day(station, d, Pattern(channel="?C?")) for d in around},
                    current,
                    [row.time for row in known.get(channel, []) if near.contains(row.time)],
                )


def _run(tasks: Sequence[ScanTask], workers: int | None) -> Iterator[ScanOutcome]:
    count = workers or min(default_workers(), len(tasks) // _TASKS_PER_WORKER)
    if min(count, len(tasks)) < 2:
        yield from map(ScanTask.run, tasks)
        return
    pool = start_pool(count)
    try:
        yield from pool.map(ScanTask.run, tasks)
    except BrokenProcessPool:
        raise StorageError(
            "a worker died, perhaps for lack of memory",
            "nothing was stored, so run it again with fewer --workers",
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _distinct(found: list[FoundSignal]) -> list[FoundSignal]:
    kept: list[FoundSignal] = []
    for item in sorted(found, key=lambda item: (item.channel, item.time)):
        if not kept or kept[-1].channel != item.channel or item.time - kept[-1].time > _SAME_SIGNAL:
            kept.append(item)
    return kept
