"""Depth from numbers that people read: delays of depth phases, S−P times and intensities."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.processing.depth import macroseismic, near
from metrology.processing.depth.macroseismic import Attenuation, MacroseismicSolution
from metrology.processing.depth.near import NearFit, PhaseReading, Speeds
from metrology.processing.depth.picks import Delay, DelayFit, fit_delays, predicted_s
from metrology.processing.depth.traveltimes import PARENT
from metrology.services.database import Database
from metrology.services.processing.depth_results import (
    DepthResult,
    LocatedEvent,
    answer,
    quakeml_with,
)
from metrology.services.processing.outputs import ProcessorOutput, Table
from metrology.services.processing.picks import PickedDelays, picked_delays
from metrology.services.processing.records import FROM_DATABASE, MetadataSource
from metrology.services.views import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Stations further than this many times the nearest one's reach add nothing but the rays' bending.
_NEAR_REACHES = 3.0


class DelayView(View):
    """`depth_km` is what this delay gives alone; `used` is false for an outlier."""

    station: str
    phase: str
    distance_deg: float
    delay_s: float
    depth_km: float
    residual_s: float | None
    used: bool


class DelayDepth(DepthResult):
    model: str
    delays: list[DelayView]


class ReadingView(View):
    station: str
    sp_s: float
    distance_km: float
    hypocentral_km: float
    depth_km: float | None


class NearDepth(DepthResult):
    """With a `model`, the speeds are its means between the focus and the nearest station."""

    model: str | None
    vp_km_s: float
    vs_km_s: float
    sp_factor_km_s: float
    readings: list[ReadingView]


class SolutionView(View):
    """`v` is the law's own, except that isoseismals measure it."""

    method: macroseismic.IntensityMethod
    depth_km: float
    low_km: float
    high_km: float
    v: float


class MacroseismicDepth(DepthResult):
    law: Attenuation
    solutions: list[SolutionView]


@dataclass(frozen=True)
class Intensities:
    """`observations` are pairs of distance in km and intensity; `step` is between isoseismals."""

    epicentral: float | None = None
    observations: Sequence[tuple[float, float]] = ()
    magnitude: float | None = None
    radii_km: Sequence[float] = ()
    step: float = 1.0


def depth_from_delays(
    database: Database,
    delays: Sequence[Delay],
    event: LocatedEvent | None = None,
    model: str = "ak135",
    metadata: MetadataSource = FROM_DATABASE,
) -> ProcessorOutput[DelayDepth]:
    """From `delays`, or without any from the event's picks."""
    picked = PickedDelays([], [], [])
    if event and not delays:
        picked = picked_delays(database, event, PARENT, metadata)
        delays = _possible(picked, model)
    fit = fit_delays(delays, model)
    rows = [DelayView(**asdict(each), **asdict(each.delay)) for each in fit.delays]
    view = DelayDepth(
        **answer("delays", fit.estimate),
        model=model,
        delays=rows,
        epochs=picked.epochs,
        findings=picked.findings,
    )
    table = Table.of(DelayView, rows)
    return ProcessorOutput(view, table, lambda: _delay_figure(fit), quakeml_with(event, view))


def depth_from_sp(
    database: Database,
    readings: Sequence[PhaseReading],
    speeds: Speeds | None,
    event: LocatedEvent | None = None,
    metadata: MetadataSource = FROM_DATABASE,
) -> ProcessorOutput[NearDepth]:
    """From `readings`, or without any from the event's picks at the closest stations.

    Without `speeds`, those of a layered model are used.
    """
    picked = PickedDelays([], [], [])
    if event and not readings:
        picked = picked_delays(database, event, {"S": "P"}, metadata)
        nearest = min(picked.delays, key=lambda each: each.distance_km)
        reach_km = max(
            nearest.delay_s * (speeds or near.PRESETS["crust"]).sp_km_s, nearest.distance_km
        )
        close = (each for each in picked.delays if each.distance_km <= _NEAR_REACHES * reach_km)
        readings = [PhaseReading(each.station, each.delay_s, each.distance_km) for each in close]
    fit = near.depth_from_sp(readings, speeds)
    rows = [
        ReadingView(
            **asdict(each.reading), hypocentral_km=each.hypocentral_km, depth_km=each.depth_km
        )
        for each in fit.readings
    ]
    view = NearDepth(
        **answer("near", fit.estimate),
        model=None if speeds else near.MODEL,
        vp_km_s=fit.speeds.p_km_s,
        vs_km_s=fit.speeds.s_km_s,
        sp_factor_km_s=fit.speeds.sp_km_s,
        readings=rows,
        epochs=picked.epochs,
        findings=picked.findings,
    )
    table = Table.of(ReadingView, rows)
    return ProcessorOutput(view, table, lambda: _near_figure(fit), quakeml_with(event, view))


def depth_from_intensities(
    felt: Intensities, law: Attenuation, event: LocatedEvent | None = None
) -> ProcessorOutput[MacroseismicDepth]:
    """By every method that the input allows. The event's magnitude serves if none is given."""
    magnitude = event.event.magnitude if event and felt.magnitude is None else felt.magnitude
    solutions = []
    if felt.epicentral is None and (felt.observations or felt.magnitude is not None):
        raise InputError("the epicentral intensity is missing", "give it with --intensity")
    if felt.epicentral is not None and felt.observations:
        solutions.append(macroseismic.from_decay(felt.epicentral, felt.observations, law))
    if felt.epicentral is not None and magnitude is not None:
        solutions.append(macroseismic.from_magnitude(magnitude, felt.epicentral, law))
    if felt.radii_km:
        solutions.append(macroseismic.from_isoseismals(felt.radii_km, felt.step))
    if not solutions:
        raise InputError(
            "there is too little to find a depth from",
            "give --intensity with --magnitude or with "
            "--felt and --distance-km, or three or four --radius-km",
        )
    rows = [
        SolutionView(
            method=each.method,
            depth_km=each.estimate.depth_km,
            low_km=each.estimate.interval_km[0],
            high_km=each.estimate.interval_km[1],
            v=each.v,
        )
        for each in solutions
    ]
    estimate = macroseismic.combined(solutions)
    shared = answer("macroseismic", estimate)
    view = MacroseismicDepth(**shared, law=law, solutions=rows, epochs=[], findings=[])
    table = Table.of(SolutionView, rows)
    return ProcessorOutput(
        view, table, lambda: _felt_figure(solutions, felt), quakeml_with(event, view)
    )


def _possible(picked: PickedDelays, model: str) -> list[Delay]:
    """A bulletin's impossible picks are left out with a finding, unless all of them are."""
    delays = [Delay(d.station, d.phase, d.distance_deg, d.delay_s) for d in picked.delays]
    kept = []
    for delay in delays:
        try:
            predicted_s(delay, model)
            kept.append(delay)
        except InputError as error:
            picked.findings.append(Finding("impossible_pick", "warning", delay.station, str(error)))
    return kept or delays


def _delay_figure(fit: DelayFit) -> "Figure":
    from metrology.plots.depth_phases import delay_figure

    return delay_figure(fit)


def _near_figure(fit: NearFit) -> "Figure":
    from metrology.plots.depth_readings import near_figure

    return near_figure(fit)


def _felt_figure(solutions: Sequence[MacroseismicSolution], felt: Intensities) -> "Figure":
    from metrology.plots.depth_readings import macroseismic_figure

    drops = [(km, (felt.epicentral or 0) - intensity) for km, intensity in felt.observations]
    return macroseismic_figure(solutions, drops, felt.radii_km)
