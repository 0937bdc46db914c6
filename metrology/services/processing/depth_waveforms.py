"""Depth from the depth phases in records."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.ids import EVERYTHING, Pattern
from metrology.core.time import Span
from metrology.core.waveform import Segment
from metrology.processing.channel import Channel
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.depth.stack import Stack, stack_depth
from metrology.processing.depth.stations import (
    DEFAULT_BANDS,
    StationEchoes,
    ThreeComponents,
    score_of,
)
from metrology.processing.depth.traveltimes import DEPTHS_KM
from metrology.processing.depth.verdict import Epicentre
from metrology.services.database import Database
from metrology.services.processing.depth_results import (
    DepthResult,
    LocatedEvent,
    answer,
    quakeml_with,
)
from metrology.services.processing.outputs import ProcessorOutput, Table
from metrology.services.processing.records import (
    FROM_DATABASE,
    MetadataSource,
    listed,
    load_records,
    located,
)
from metrology.services.views import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StationDepthView(View):
    """`depth_km` is this station's own best; `score` is what it gives the stack's depth."""

    id: str
    distance_deg: float
    p_time: datetime
    snr: float
    band_hz: tuple[float, float]
    phases: list[str]
    depth_km: float
    score: float


class EvidenceView(View):
    """Another method's own best depth, and its `score` at the stack's."""

    method: str
    stations: int
    depth_km: float
    score: float
    agrees: bool


class WaveformDepth(DepthResult):
    """Scores are in standard deviations of a coda without echoes.

    `echoes` is each phase's own score at this depth. `beams` lists the stations summed as one.
    """

    model: str
    score: float
    echoes: dict[str, float]
    beams: list[list[str]]
    stations: list[StationDepthView]
    evidence: list[EvidenceView]


def records_span(origin_time: datetime) -> Span:
    """From the noise before a near P to the echoes of the furthest S."""
    return Span(origin_time - timedelta(minutes=10), origin_time + timedelta(minutes=35))


def depth_from_waveforms(
    database: Database,
    records: Iterable[Blob | Segment],
    event: LocatedEvent,
    model: str = "ak135",
    bands: Sequence[FrequencyBand] | None = DEFAULT_BANDS,
    pattern: Pattern = EVERYTHING,
    metadata: MetadataSource = FROM_DATABASE,
) -> ProcessorOutput[WaveformDepth]:
    """`bands` of None takes the published band for each distance."""
    time = event.origin.time
    segments, instruments = load_records(database, records, pattern, records_span(time), metadata)
    channels, findings = located(instruments.channels(segments))
    sensors = _sensors(channels)
    source = Epicentre(time, event.origin.position, event.event.magnitude)
    stack = stack_depth(sensors, source, model, bands)
    counted = [sensor for sensor in sensors if sensor.vertical.id not in stack.skipped]
    used = [channel for sensor in counted for channel in (sensor.vertical, *sensor.horizontals)]
    findings += [
        Finding("station_left_out", "info", str(id), reason) for id, reason in stack.skipped.items()
    ]
    best = int(stack.scores.argmax())
    view = WaveformDepth(
        **answer("waveforms", stack.estimate),
        model=model,
        score=float(stack.scores[best]),
        echoes={phase: float(own[best]) for phase, own in stack.echoes.items() if own.any()},
        beams=[[str(station.id) for station in beam] for beam in stack.beams if beam[1:]],
        stations=[_station(station, best) for station in stack.stations],
        evidence=[
            EvidenceView(
                method=each.method,
                stations=each.stations,
                depth_km=each.depth_km,
                score=each.score_at_depth,
                agrees=each.agrees,
            )
            for each in stack.support
        ],
        epochs=instruments.used(used),
        findings=findings + instruments.findings(used),
    )
    table = Table.of(StationDepthView, view.stations)
    return ProcessorOutput(view, table, lambda: _figure(stack), quakeml_with(event, view))


def _sensors(channels: Sequence[Channel]) -> list[ThreeComponents]:
    """One sensor from each station: a seismometer before an accelerometer, then the fastest."""
    seismic = [channel for channel in channels if channel.instrument.medium == "seismic"]
    verticals = [channel for channel in seismic if channel.instrument.is_vertical]
    if not verticals:
        raise InputError(
            f"none of {listed(channel.id for channel in channels)} is a vertical seismic "
            "channel, on which P is read",
            "give one",
        )
    verticals.sort(key=lambda channel: (channel.id.channel[1:2] == "H", channel.rate_hz))
    sensors = []
    for _, vertical in sorted({channel.id[:2]: channel for channel in verticals}.items()):
        horizontals = tuple(
            channel
            for channel in seismic
            if channel is not vertical and str(channel.id)[:-1] == str(vertical.id)[:-1]
        )
        sensors.append(ThreeComponents(vertical, horizontals if len(horizontals) == 2 else ()))
    return sensors


def _station(station: StationEchoes, best: int) -> StationDepthView:
    scores = score_of(station.strengths["envelope"])
    return StationDepthView(
        id=str(station.id),
        distance_deg=station.times.distance_deg,
        p_time=station.wave.onset,
        snr=station.wave.snr,
        band_hz=(station.wave.band.low_hz, station.wave.band.high_hz),
        phases=list(station.strengths["envelope"]),
        depth_km=float(DEPTHS_KM[scores.argmax()]),
        score=float(scores[best]),
    )


def _figure(stack: Stack) -> "Figure":
    from metrology.plots.depth_phases import stack_figure

    return stack_figure(stack)
