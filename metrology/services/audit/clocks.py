"""`audit clocks`: each station's clock by window, and its steps and drifts."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from sqlalchemy import Connection

from metrology.audit.clocks import ClockReading, clock_faults, clock_histories
from metrology.audit.noise import BANDS, Correlations, PairShift, StationPair, shifts
from metrology.audit.readings import station_of
from metrology.audit.thresholds import AUDIT
from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Finding, TimedFinding
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.time import ALWAYS, Span, format_time, now
from metrology.services.access.audience import INSIDER, Audience
from metrology.services.audit.correlating import CorrelatedNoise, NoiseCorrelator
from metrology.services.audit.network import AuditedNetwork
from metrology.services.audit.publishing import AuditFinding, publish
from metrology.services.audit.tasks import AuditSource
from metrology.services.audit.views import ClockOffset, ClocksAudit, StationClock
from metrology.services.database import Database
from metrology.services.health.assessing import review
from metrology.services.health.audited import audit_finding
from metrology.services.processing.outputs import ProcessorOutput, Table
from metrology.store.audit import clocks as store

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DAY_S = 86400
_MOST_WINDOWS = 20_000
_History = Mapping[Span, ClockReading]


@dataclass(frozen=True)
class ClocksRequest:
    """Without `reference_end`, each pair keeps its reference, or starts with its first windows."""

    span: Span
    window_s: int = DAY_S
    reference_end: datetime | None = None
    pattern: Pattern = EVERYTHING

    def windows(self) -> list[Span]:
        """The whole ones that fit between the start and the end."""
        shortest_s = BANDS["far"].piece_s
        if not shortest_s <= self.window_s <= 366 * DAY_S:
            raise InputError(
                f"a window of {self.window_s} s cannot be used", f"give {shortest_s} s to a year"
            )
        step, start = timedelta(seconds=self.window_s), self.span.lower
        count = (min(self.span.upper, now() + timedelta(days=1)) - start) // step
        if not 0 < count <= _MOST_WINDOWS:
            raise InputError(
                f"there are {max(count, 0)} whole windows of {self.window_s} s from {self.span}",
                f"give times in the past that hold 1 to {_MOST_WINDOWS}, or another --window",
            )
        return [Span(start + k * step, start + (k + 1) * step) for k in range(count)]


def audit_clocks(
    database: Database, request: ClocksRequest, source: AuditSource, keep: bool = True
) -> ProcessorOutput[ClocksAudit]:
    windows, network = request.windows(), AuditedNetwork(database)
    span = windows[0].hull(windows[-1])
    chosen = network.matching(request.pattern, audience=INSIDER)
    correlator = NoiseCorrelator(network, chosen, windows)
    if not correlator.stations:
        raise NotFoundError(
            f"no seismometer with coordinates matches {request.pattern} from {span}",
            "check the times, or import its metadata",
        )
    noise = correlator.correlate(source)
    if correlator.paired and not noise.recorded:
        why = noise.remarks[0].message if noise.remarks else f"the archive has nothing from {span}"
        raise NotFoundError(f"no vertical could be read: {why}", "check --data and the times")
    with database.read() as connection:
        references = {p: _reference(connection, request, p, own) for p, own in noise.pairs.items()}
        names = correlator.stations.union(correlator.paired)
        stored = store.load_clocks(connection, request.window_s, names)
    if request.reference_end and noise.pairs and not any(references.values()):
        raise InputError(
            f"no whole window ends by {format_time(request.reference_end)}",
            "give a later --reference-end, or audit the time before it first",
        )
    measured: dict[Span, dict[StationPair, PairShift]] = defaultdict(dict)
    for pair, own in noise.pairs.items():
        for window, shift in shifts(pair, own, references[pair]).items():
            measured[window][pair] = shift
    before_s = {
        name: reading.offset_s
        for name, own in stored.items()
        for window, reading in own.items()
        if window.upper <= span.lower
    }
    solved = clock_histories(measured, before_s)
    fresh = {name: solved.get(name, {}) for name in sorted(correlator.stations - noise.unread)}
    histories = {
        name: _updated(stored[name], fresh[name], span) if name in fresh else stored[name]
        for name in sorted(correlator.stations)
    }
    if keep:
        _store(database, network, request, span, noise, references, fresh, histories)
    correlated = {(name, w) for pair, own in noise.pairs.items() for name in pair[:2] for w in own}

    def reason(name: str, window: Span) -> str:
        if name not in correlator.paired:
            return f"it has no vertical, or no neighbour within {AUDIT.noise_km:g} km"
        if (name, window) not in correlated:
            return "it has too little data at the same time as a neighbour"
        return (
            "fewer than two of its pairs are like their reference and agree, or the stations are "
            "split evenly over the time"
        )

    stations = [
        _station(name, own, windows, {w: reason(name, w) for w in windows if w not in own})
        for name, own in histories.items()
    ]
    return _output(request.window_s, stations, noise.remarks, histories, noise.pairs)


def _reference(
    connection: Connection, request: ClocksRequest, pair: StationPair, fresh: Correlations
) -> Correlations:
    window_s, end = request.window_s, request.reference_end
    if end is not None:
        earlier = Span(None, min(end, request.span.lower))
        known = fresh
        if end <= request.span.lower:
            known = store.load_correlations(connection, pair, window_s, earlier)
        return {window: samples for window, samples in known.items() if window.upper <= end}
    if chosen := store.load_correlations(connection, pair, window_s, ALWAYS, only_reference=True):
        return {window: fresh.get(window, samples) for window, samples in chosen.items()}
    most = AUDIT.reference_windows
    known = store.load_correlations(connection, pair, window_s, ALWAYS, limit=3 * most) | fresh
    count = min(max(len(known) // 3, 3), most)
    return {window: known[window] for window in sorted(known, key=lambda w: w.lower)[:count]}


def _updated(old: _History, new: _History, span: Span) -> _History:
    kept = {window: each for window, each in old.items() if not span.contains(window.lower)}
    return dict(sorted({**kept, **new}.items(), key=lambda item: item[0].lower))


def _store(
    database: Database,
    network: AuditedNetwork,
    request: ClocksRequest,
    span: Span,
    noise: CorrelatedNoise,
    references: Mapping[StationPair, Correlations],
    fresh: Mapping[str, _History],
    histories: Mapping[str, _History],
) -> None:
    found = [
        AuditFinding(
            finding,
            network.timed_channels(name, finding.spans[0]),
            min(finding.spans[0].upper, list(own)[-1].upper) - timedelta(seconds=1),
        )
        for name, own in histories.items()
        for finding in _findings(name, own)
    ]
    with database.write() as connection:
        for pair, own in noise.pairs.items():
            if noise.unread.isdisjoint(pair[:2]):
                store.save_correlations(connection, pair, request.window_s, span, own)
                if request.reference_end and references[pair]:
                    store.choose_reference(connection, pair, request.window_s, references[pair])
        store.save_clocks(connection, request.window_s, span, fresh)
        publish(connection, histories.keys(), request.window_s, found)
    review(database)


def stored_clocks(
    database: Database, request: ClocksRequest, *, audience: Audience
) -> ProcessorOutput[ClocksAudit]:
    """The windows that have a value. The span may be open."""
    seen = AuditedNetwork(database).matching(EVERYTHING, audience=audience)
    visible, span = set(map(station_of, seen)), request.span
    wanted = request.pattern._replace(location="*", channel="*")
    names = [name for name in visible if wanted.matches(ChannelId.parse(f"{name}..Z"))]
    with database.read() as connection:
        histories = dict(sorted(store.load_clocks(connection, request.window_s, names).items()))
    stations = [
        _station(name, own, windows, {})
        for name, own in histories.items()
        if (windows := [window for window in own if window.overlaps(span)])
    ]
    if not stations:
        raise NotFoundError(
            f"no clock of {request.pattern} is stored for then, in windows of {request.window_s} s",
            "run `metrology audit clocks`",
        )
    pairs: dict[StationPair, Correlations] = {}
    with database.read() as connection:
        for name in _drawn(stations):
            for pair in store.pairs_of(connection, name, request.window_s):
                if visible.issuperset(pair[:2]):
                    pairs[pair] = store.load_correlations(connection, pair, request.window_s, span)
    return _output(request.window_s, stations, [], histories, pairs)


def _findings(name: str, history: _History) -> list[TimedFinding]:
    """A fault that is there in the last window lasts until an audit sees the clock right."""
    return [
        audit_finding(name, fault.code, fault.message, fault.evidence, (span,))
        for fault in clock_faults(history)
        for span in [Span(fault.span.start) if fault.lasts else fault.span]
    ]


def _station(
    name: str, history: _History, windows: Sequence[Span], reasons: Mapping[Span, str]
) -> StationClock:
    offsets = [
        ClockOffset(
            start=window.lower,
            end=window.upper,
            value=each.offset_s if each else None,
            uncertainty=each.uncertainty_s if each else None,
            pairs=each.pairs if each else 0,
            reason=reasons.get(window),
        )
        for window in windows
        for each in [history.get(window)]
    ]
    span = windows[0].hull(windows[-1])
    findings = [each for each in _findings(name, history) if each.spans[0].overlaps(span)]
    return StationClock(id=name, offsets=offsets, findings=findings)


def _drawn(stations: Sequence[StationClock]) -> Collection[str]:
    """The stations whose evidence the figure shows: those with findings first."""
    return [each.id for each in sorted(stations, key=lambda each: not each.findings)[:6]]


def _output(
    window_s: int,
    stations: list[StationClock],
    remarks: Sequence[Finding],
    histories: Mapping[str, _History],
    pairs: Mapping[StationPair, Correlations],
) -> ProcessorOutput[ClocksAudit]:
    findings = [*(finding for each in stations for finding in each.findings), *remarks]
    rows = [[each.id, *dict(offset).values()] for each in stations for offset in each.offsets]

    def figure() -> "Figure":
        from metrology.plots.audit_clocks import clocks_figure

        named = {each.id: each for each in stations}
        shown = {
            name: {w: each for w, each in histories[name].items() if w.lower in starts}
            for name in _drawn(stations)
            for starts in [{offset.start for offset in named[name].offsets}]
        }
        return clocks_figure(shown, {name: named[name].findings for name in shown}, pairs)

    view = ClocksAudit(window_s=window_s, stations=stations, findings=findings)
    return ProcessorOutput(view, Table(["id", *ClockOffset.model_fields], rows), figure)
