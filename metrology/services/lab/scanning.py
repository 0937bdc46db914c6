"""A month in one command: find an archive's calibration signals, fit them and sort them."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Literal

from metrology.calibration.chain import Chain
from metrology.core.errors import InputError, NotFoundError, StorageError
from metrology.core.findings import Finding, Quality
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.quantity import Quantity
from metrology.core.time import Span
from metrology.formats.waveform_archive import Archive, open_archive
from metrology.inventory.nesting import group_by
from metrology.services.calibrations.proposing import propose
from metrology.services.calibrations.reading import Status
from metrology.services.database import Database, Signature
from metrology.services.lab.bench import electronics_of, response_of, tuning_of
from metrology.services.lab.calibrating import as_proposal
from metrology.services.lab.options import Options
from metrology.services.lab.scan_tasks import ChannelDay, Found, Outcome, Setup, pulse_kind
from metrology.services.registry.lookup import load_inventory
from metrology.services.views import View
from metrology.store import calibrations, channels

Verdict = Literal["in_tolerance", "drifted", "distorted"]

_MOST_DAYS = 366
_MOST_WORKERS = 8
#: Under this many tasks, starting a process takes longer than it saves.
_TASKS_PER_WORKER = 8
#: Signals of one channel that begin this close together are one, seen from two days.
_SAME_SIGNAL = timedelta(seconds=5)


@dataclass(frozen=True)
class Tolerances:
    """How far a value may be from the stored response, in percent. The defaults are assumed."""

    period_s: float = 2.0
    damping: float = 5.0
    gain_ratio: float = 5.0


class Scanned(View):
    """`id` is None for a signal that could not be fitted, or a scan that stores nothing."""

    id: int | None
    is_new: bool
    status: Status | None
    channel: str
    time: datetime
    kind: str
    verdict: Verdict
    quality: Quality
    parameters: dict[str, Quantity]
    #: Against the response that was stored when the fit was made.
    change_percent: dict[str, float]
    reason: str


class ScanResult(View):
    start: date
    end: date
    calibrations: list[Scanned]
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
    tolerances: Tolerances = Tolerances(),
    options: Options | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> ScanResult:
    """Store a proposal for each signal that has none yet, all in one change.

    A signal that already has a calibration, even a rejected one, is listed and not fitted again.
    """
    count = (last - first).days + 1
    if not 1 <= count <= _MOST_DAYS or not date(1900, 1, 1) < first <= last < date(2100, 1, 1):
        raise InputError(f"cannot scan {first} to {last}; give 1 to {_MOST_DAYS} days, in order")
    options = options or Options.of({})
    days = [first + timedelta(days=k) for k in range(count)]
    setups = _setups(database, pattern, Span.of_day(first).hull(Span.of_day(last)), options)
    tasks = list(_tasks(database, open_archive(source), setups, days))
    outcomes: list[Outcome] = []
    progress(0, len(tasks))
    for outcome in _run(tasks, workers):
        outcomes.append(outcome)
        progress(len(outcomes), len(tasks))
    with_data = {outcome.channel for outcome in outcomes if outcome.had_data}
    if not with_data:
        raise NotFoundError(
            f"{source} has no data of a calibratable channel from {first} to {last}; "
            "check the dates and the archive"
        )
    found = _distinct([item for outcome in outcomes for item in outcome.found])
    listed = _listed(database, found, options, signature, tolerances)
    return ScanResult(
        start=first,
        end=last,
        calibrations=sorted(listed, key=lambda item: (item.channel, item.time)),
        without_pulse=sorted(map(str, with_data - {item.channel for item in found})),
        without_data=sorted(map(str, setups.keys() - with_data)),
        findings=[finding for outcome in outcomes for finding in outcome.findings],
    )


def _setups(
    database: Database, pattern: Pattern, span: Span, options: Options
) -> dict[ChannelId, list[Setup]]:
    """The epochs that have a pendulum which a step can show."""
    setups = []
    for epoch in load_inventory(database, pattern, span).channels:
        if (response := response_of(epoch)) is None:
            continue
        try:
            chain = Chain.of_response(response, epoch.label)
        except InputError:
            continue
        if chain.origin_zeros < 2 or chain.nominal["period_s"] * (epoch.sample_rate_hz or 1e9) < 4:
            continue
        setup = Setup(epoch, response, chain, pulse_kind(epoch, chain))
        since = max(span.lower, epoch.span.lower) + timedelta(seconds=2)
        if setup.kind == "rtss":
            setup = replace(setup, electronics=electronics_of(database, epoch, since, options))
        elif setup.kind == "sm3os":
            setup = replace(setup, tuning=tuning_of(database, epoch, since, options)[0])
        setups.append(setup)
    if not setups:
        raise NotFoundError(
            f"no channel of {pattern} has a seismometer's poles and zeros from {span}; "
            "import the metadata first"
        )
    return group_by(setups, lambda setup: setup.epoch.id)


def _tasks(
    database: Database, archive: Archive, setups: Mapping[ChannelId, list[Setup]], days: list[date]
) -> Iterator[ChannelDay]:
    with database.read() as connection:
        numbers = channels.numbers(connection, setups).values()
        stored = calibrations.find(connection, channel_id=numbers)
    known = group_by((row for row in stored if row.kind != "reference"), channels.id_of)
    for day in days:
        listed = archive.stations(day)
        around = [day + timedelta(days=shift) for shift in (-1, 0, 1)]
        near = Span.of_day(around[0]).hull(Span.of_day(around[-1]))
        for channel, own in setups.items():
            station, itself = channel.station_id, Pattern(*channel)
            current = [setup for setup in own if setup.epoch.span.overlaps(Span.of_day(day))]
            if current and (station in listed or station in archive.stations(day, itself)):
                yield ChannelDay(
                    channel,
                    day,
                    {d: archive.station_day(station, d, itself) for d in around},
                    {d: archive.station_day(station, d, Pattern(channel="?C?")) for d in around},
                    current,
                    # The latest comes first, so that a refit stands for its record.
                    {r.id: r.time for r in known.get(channel, [])[::-1] if near.contains(r.time)},
                )


def _run(tasks: Sequence[ChannelDay], workers: int | None) -> Iterator[Outcome]:
    count = workers or min(os.cpu_count() or 1, _MOST_WORKERS, len(tasks) // _TASKS_PER_WORKER)
    if min(count, len(tasks)) < 2:
        yield from map(ChannelDay.run, tasks)
        return
    # Read by the new processes, whose own threads would only compete with each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(count, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    try:
        yield from pool.map(ChannelDay.run, tasks)
    except BrokenProcessPool:
        raise StorageError(
            "a worker died, perhaps for lack of memory; nothing was stored, so run it again with "
            "fewer --workers"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _distinct(found: list[Found]) -> list[Found]:
    kept: list[Found] = []
    for item in sorted(found, key=lambda item: (item.channel, item.time)):
        if not kept or kept[-1].channel != item.channel or item.time - kept[-1].time > _SAME_SIGNAL:
            kept.append(item)
    return kept


def _listed(
    database: Database,
    found: list[Found],
    options: Options,
    signature: Signature | None,
    tolerances: Tolerances,
) -> list[Scanned]:
    fresh = [(item, item.fit) for item in found if item.fit]
    listed = [_unfitted(item) for item in found if item.refusal]
    is_new = {item.known: False for item in found if item.known}
    if signature is None:
        for item, fit in fresh:
            judged = _judged(
                fit.quality, fit.findings, fit.parameters, fit.details.stored, tolerances
            )
            place = {"channel": str(item.channel), "time": item.time, "kind": item.kind}
            listed.append(Scanned.model_validate(_UNSTORED | place | judged))
    elif fresh:
        proposals = [
            as_proposal(
                i.kind, i.channel, fit, i.files, options if i.kind == "rtss" else _PLAIN, []
            )
            for i, fit in fresh
        ]
        is_new |= {done.id: done.is_new for done in propose(database, proposals, signature)}
    with database.read() as connection:
        rows = calibrations.find(connection, details=True, id=is_new)
    for row in rows:
        parameters = {n: Quantity(**q) for n, q in row.parameters.items() if q["value"] is not None}
        findings = [Finding(**{**finding, "evidence": {}}) for finding in row.findings]
        judged = _judged(
            row.quality, findings, parameters, row.details.get("stored", {}), tolerances
        )
        place = {name: getattr(row, name) for name in ("id", "status", "time", "kind")}
        place |= {"is_new": is_new[row.id], "channel": str(channels.id_of(row))}
        listed.append(Scanned.model_validate(place | judged))
    return listed


_UNSTORED: dict[str, object] = {"id": None, "is_new": False, "status": None}
_PLAIN = Options.of({})


def _unfitted(item: Found) -> Scanned:
    place = {"channel": str(item.channel), "time": item.time, "kind": item.kind}
    judged = {"verdict": "distorted", "quality": "bad", "parameters": {}, "change_percent": {}}
    return Scanned.model_validate(_UNSTORED | place | judged | {"reason": item.refusal})


def _judged(
    quality: Quality,
    findings: Sequence[Finding],
    parameters: Mapping[str, Quantity],
    stored: Mapping[str, float],
    tolerances: Tolerances,
) -> dict[str, object]:
    """A sound pulse has drifted if a value is out of tolerance or the fit asks for attention."""
    limits = vars(tolerances)
    before = {**stored, "gain_ratio": 1.0}
    shown = {name: parameters[name] for name in limits if name in parameters}
    change = {n: 100 * (q.value / before[n] - 1) for n, q in shown.items() if n in before}
    reasons = [finding.message for finding in findings if finding.severity != "info"]
    if quality == "good" and not reasons:
        reasons = [
            f"{name} is {percent:+.1f} % from the stored value"
            for name, percent in change.items()
            if abs(percent) > limits[name]
        ]
    return {
        "verdict": "distorted" if quality != "good" else "drifted" if reasons else "in_tolerance",
        "quality": quality,
        "parameters": shown,
        "change_percent": change,
        "reason": "; ".join(reasons),
    }
