"""`audit events`: add earthquakes to the stored ones, and say what they show of each sensor."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from metrology.audit.ground_motion import LEAD_S
from metrology.audit.pooling import Pooled
from metrology.audit.readings import EventReading
from metrology.audit.sensors import SensorErrors, Tenure, sensor_errors
from metrology.audit.thresholds import AUDIT
from metrology.audit.verdicts import SensorFault, SensorVerdict, judge_sensor
from metrology.core.blob import Blob
from metrology.core.errors import NotFoundError
from metrology.core.findings import Finding
from metrology.core.geodesy import wrapped_deg
from metrology.core.ids import Pattern
from metrology.core.time import Span
from metrology.services.access.audience import INSIDER, Audience
from metrology.services.audit.cutting import EventCutter, choose_earthquakes
from metrology.services.audit.network import AuditedNetwork
from metrology.services.audit.proposals import PlacedFault, pending_proposals, propose_corrections
from metrology.services.audit.publishing import AuditFinding, publish
from metrology.services.audit.tasks import AuditSource
from metrology.services.audit.views import EventErrors, EventsAudit, SensorAudit
from metrology.services.database import Database, Signature
from metrology.services.health.assessing import review
from metrology.services.health.audited import audit_finding
from metrology.services.processing.outputs import ProcessorOutput, Table
from metrology.store.audit.readings import audited_sensors, load_readings, save_readings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VALUES = ("azimuth_error_deg", "gain_ratio", "clock_offset_s")


@dataclass(frozen=True)
class _Judged:
    tenure: Tenure
    errors: SensorErrors
    verdict: SensorVerdict
    faults: list[PlacedFault]


def audit_events(
    database: Database,
    bulletin: Blob | None,
    pattern: Pattern,
    source: AuditSource,
    signature: Signature | None,
) -> ProcessorOutput[EventsAudit]:
    """Without a bulletin the stored earthquakes are judged again, by today's metadata.

    Without a signature nothing is stored.
    """
    network, fresh, remarks = AuditedNetwork(database), list[EventReading](), list[Finding]()
    chosen = _chosen(network, pattern, INSIDER)
    if bulletin:
        earthquakes, remarks = choose_earthquakes(bulletin)
        with database.read() as connection:
            cutter = EventCutter(network, chosen, audited_sensors(connection))
        fresh, problems = cutter.measure(earthquakes, source)
        remarks += problems
    return _audit(database, network, chosen, fresh, remarks, signature, INSIDER)


def stored_audit(
    database: Database, pattern: Pattern, *, audience: Audience
) -> ProcessorOutput[EventsAudit]:
    network = AuditedNetwork(database)
    return _audit(database, network, _chosen(network, pattern, audience), [], [], None, audience)


def _chosen(network: AuditedNetwork, pattern: Pattern, audience: Audience) -> set[str]:
    if not (chosen := network.matching(pattern, audience=audience)):
        raise NotFoundError(
            f"no seismometer with coordinates matches {pattern}", "import its metadata"
        )
    return chosen


def _audit(
    database: Database,
    network: AuditedNetwork,
    chosen: Collection[str],
    fresh: Sequence[EventReading],
    remarks: Sequence[Finding],
    signature: Signature | None,
    audience: Audience,
) -> ProcessorOutput[EventsAudit]:
    readings, outdated = _by_tenure(network, _with_stored(database, chosen, fresh))
    errors = sensor_errors(readings, network.tenure)
    keys = sorted((key for key in errors if key[0] in chosen), key=lambda k: (k[0], k[1].lower))
    remarks = [*remarks, *(_outdated(s, n) for s, n in outdated.items() if s in chosen)]
    if not keys and not remarks:
        raise NotFoundError("no earthquake is stored for these sensors", "give --events and --data")
    judged = [_judged(network, key, errors[key]) for key in keys]
    faults = [fault for each in judged for fault in each.faults]
    if signature:
        propose_corrections(database, network, keys, faults, signature)
    numbers = pending_proposals(database, faults)
    found = {fault: _finding(fault, numbers[fault]) for fault in faults}
    if signature:
        with database.write() as connection:
            save_readings(connection, fresh)
            publish(connection, chosen, 0, list(found.values()))
        review(database)
    views = [_view(each, [found[f] for f in each.faults], numbers) for each in judged]
    latest = list({view.id: view for view in views}.values())
    result = EventsAudit(
        sensors=latest,
        earlier=[view for view in views if not any(view is other for other in latest)],
        findings=[*(finding for view in latest for finding in view.findings), *remarks],
    )

    def figure() -> "Figure":
        from metrology.plots.audit_events import events_figure

        seen = network.matching(Pattern(), audience=audience)
        others = [each for key, own in readings.items() if key[0] in seen for each in own]
        shown = {each.tenure[0]: (each.errors, each.verdict) for each in judged}
        return events_figure(shown, others)

    return ProcessorOutput(result, _table(views), figure)


def _with_stored(
    database: Database, chosen: Collection[str], fresh: Sequence[EventReading]
) -> list[EventReading]:
    """The fresh readings, and the other stored ones of these sensors and of their neighbours."""
    times = defaultdict(list)
    for reading in fresh:
        times[reading.sensor].append(reading.earthquake.time)
    near = timedelta(seconds=AUDIT.same_event_s)
    with database.read() as connection:
        found = list(fresh) + [
            old
            for old in load_readings(connection, chosen)
            if all(abs(time - old.earthquake.time) > near for time in times[old.sensor])
        ]
        others = {pair.sensor for reading in found for pair in reading.neighbours}
        return found + load_readings(connection, others.difference(chosen))


def _by_tenure(
    network: AuditedNetwork, readings: Sequence[EventReading]
) -> tuple[dict[Tenure, list[EventReading]], dict[str, int]]:
    """Restated by today's metadata; and how many of each sensor could not be."""
    found, outdated = defaultdict(list), defaultdict[str, int](int)
    for reading in sorted(readings, key=lambda each: each.earthquake.time):
        time, names = reading.earthquake.time, (each.sensor for each in reading.neighbours)
        setups = {name: network.setup(name, time) for name in (reading.sensor, *names)}
        frames = {name: setup.frame if setup else None for name, setup in setups.items()}
        if (frame := frames[reading.sensor]) and (restated := reading.restated(frame, frames)):
            found[network.tenure(reading.sensor, time)].append(restated)
        else:
            outdated[reading.sensor] += 1
    return found, outdated


def _outdated(sensor: str, count: int) -> Finding:
    message = f"{count} stored earthquakes are left out, as its response or place has changed since"
    return Finding("audit_outdated", "info", sensor, message, "give their bulletin again")


def _judged(network: AuditedNetwork, tenure: Tenure, errors: SensorErrors) -> _Judged:
    verdict = judge_sensor(errors)
    faults = [_placed(network, tenure, errors, fault) for fault in verdict.faults]
    return _Judged(tenure, errors, verdict, faults)


def _placed(
    network: AuditedNetwork, tenure: Tenure, errors: SensorErrors, fault: SensorFault
) -> PlacedFault:
    """A fault holds from the start of the first record that shows it, until the next swap."""
    sensor, standing = tenure
    first, last = fault.since or errors.readings[0].earthquake.time, errors.readings[-1]
    begun = [epoch.span.lower for epoch in network.with_responses(sensor, Span.instant(first))]
    start = max((first - timedelta(seconds=LEAD_S)).replace(microsecond=0), standing.lower, *begun)
    setup = network.setup(sensor, first)
    assert setup is not None
    streams = {k: network.streams(each.id, start) for k, each in enumerate(setup.components)}
    span = Span(start, standing.end)
    return PlacedFault(sensor, fault, span, last.earthquake.time, streams)


def _finding(placed: PlacedFault, numbers: Sequence[int]) -> AuditFinding:
    fault, remedy = placed.fault, ""
    if numbers:
        remedy = (
            f"Look at the figure, run `metrology approve {' '.join(map(str, numbers))}`, and then "
            "`metrology audit events` again."
        )
    finding = audit_finding(
        placed.sensor, fault.code, fault.message, fault.evidence, (placed.span,), remedy
    )
    channels = [channel for k in fault.components for channel in placed.streams.get(k, ())]
    return AuditFinding(finding, channels, placed.last_seen)


def _view(
    judged: _Judged, found: Sequence[AuditFinding], numbers: dict[PlacedFault, list[int]]
) -> SensorAudit:
    (sensor, span), errors = judged.tenure, judged.errors

    def by_time(values: Pooled | None, shown: Callable[[float], float]) -> dict[datetime, float]:
        return {each.time: shown(each.value) for each in (values.by_event if values else ())}

    offset_deg = judged.verdict.azimuth_offset_deg(errors)
    columns = {
        "polarity": by_time(errors.reversal, lambda value: -1 if value > 0.5 else 1),
        "azimuth_error_deg": by_time(
            None if errors.is_alone else errors.azimuth, lambda deg: wrapped_deg(deg + offset_deg)
        ),
        "polarisation_error_deg": {
            each.time: wrapped_deg(each.value + offset_deg) for each in errors.polarisation
        },
        "gain_ratio": by_time(errors.log_gain, math.exp),
        "clock_offset_s": by_time(errors.clock, float),
    }
    events = [
        EventErrors.model_validate(
            {"time": each.earthquake.time, "back_azimuth_deg": each.back_azimuth_deg}
            | {name: values.get(each.earthquake.time) for name, values in columns.items()}
        )
        for each in errors.readings
    ]
    return SensorAudit(
        **vars(judged.verdict),
        id=sensor,
        start=span.start,
        end=span.end,
        findings=[each.finding for each in found],
        proposals=[number for fault in judged.faults for number in numbers[fault]],
        events=events,
    )


def _table(views: Sequence[SensorAudit]) -> Table:
    numbers = [column for name in _VALUES for column in (name, f"{name}_uncertainty")]
    return Table(
        ["id", "start", "end", "events", *numbers, "polarity", "findings"],
        [
            [
                *(view.id, view.start, view.end, len(view.events)),
                *(
                    getattr(getattr(view, name), part, None)
                    for name in _VALUES
                    for part in ("value", "uncertainty")
                ),
                view.polarity,
                " ".join(finding.code for finding in view.findings),
            ]
            for view in views
        ],
    )
