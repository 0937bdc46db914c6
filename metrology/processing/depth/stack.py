"""Depth from waveforms: the stations' echoes stacked along the delays of each trial depth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy.ndimage import gaussian_filter1d

from metrology.core.errors import InputError
from metrology.core.geodesy import Position, arc_deg
from metrology.core.ids import ChannelId
from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.depth.estimate import DepthEstimate, run_around, widened
from metrology.processing.depth.stations import (
    DEFAULT_BANDS,
    PUBLISHED_BANDS,
    EchoMethod,
    StationEchoes,
    ThreeComponents,
    read_station,
)
from metrology.processing.depth.traveltimes import DEPTHS_KM, TravelTimes
from metrology.processing.thresholds import THRESHOLDS

#: Stations this close see the same coda, and share one vote.
_SITE_DEG = 1.0


@dataclass(frozen=True)
class Epicentre:
    """An event without its depth, which is thereby kept out of the answer."""

    time: datetime
    position: Position
    magnitude: float | None = None


@dataclass(frozen=True, eq=False)
class SupportingDepth:
    """Another method's own best depth, and its score at the stack's."""

    method: EchoMethod
    stations: int
    depth_km: float
    score_at_depth: float
    agrees: bool
    scores: FloatArray


@dataclass(frozen=True, eq=False)
class Stack:
    """`scores` run over the trial depths. `skipped` says why each other station was left out."""

    estimate: DepthEstimate
    scores: FloatArray
    stations: tuple[StationEchoes, ...]
    skipped: dict[ChannelId, str]
    support: tuple[SupportingDepth, ...]


def stack_depth(
    sensors: Sequence[ThreeComponents],
    source: Epicentre,
    model: str = "ak135",
    bands: Sequence[FrequencyBand] | None = DEFAULT_BANDS,
) -> Stack:
    """`bands` of None takes the published band for each station's distance."""
    stations, skipped = [], {}
    for sensor in sensors:
        times = TravelTimes(model, arc_deg(source.position, sensor.vertical.position))
        published = next(band for limit, band in PUBLISHED_BANDS if times.distance_deg <= limit)
        result = read_station(sensor, source.time, times, bands or [published])
        if isinstance(result, str):
            skipped[sensor.vertical.id] = result
        else:
            stations.append(result)
    if not stations:
        first = "".join(f" ({id}: {reason})" for id, reason in list(skipped.items())[:1])
        raise InputError(
            f"no station shows a P wave of this event{first}",
            "check that the records and the event belong together, or try another band",
        )
    scores = _stacked(stations, "envelope")
    estimate = _estimate(scores, stations, source)
    methods: tuple[EchoMethod, ...] = ("cepstrum", "notches", "polarisation")
    support = tuple(
        _support(method, having, estimate)
        for method in methods
        if (having := [station for station in stations if method in station.scores])
    )
    return Stack(estimate, scores, tuple(stations), skipped, support)


def _stacked(stations: Sequence[StationEchoes], method: EchoMethod) -> FloatArray:
    """Σ over sites / √sites, so that chance keeps a standard deviation of about 1."""
    neighbours = [
        sum(arc_deg(station.position, other.position) <= _SITE_DEG for other in stations)
        for station in stations
    ]
    weights = 1 / np.array(neighbours)
    total = weights @ np.array([station.scores[method] for station in stations])
    return np.asarray(gaussian_filter1d(total / np.sqrt(weights.sum()), 2, mode="nearest"))


def _estimate(
    scores: FloatArray, stations: Sequence[StationEchoes], source: Epicentre
) -> DepthEstimate:
    best = int(scores.argmax())
    depth_km, top = float(DEPTHS_KM[best]), float(scores[best])
    lead = max(THRESHOLDS.min_peak_lead, THRESHOLDS.min_peak_lead_share * top)
    contenders = scores >= top - lead
    peak_km = DEPTHS_KM[run_around(scores >= 0.85 * top, best)]
    low_km, high_km = widened(depth_km, peak_km[0], peak_km[-1])
    summits = contenders & (scores >= np.roll(scores, 1)) & (scores > np.roll(scores, -1))
    rivals = np.flatnonzero(summits & ((low_km > DEPTHS_KM) | (high_km < DEPTHS_KM)))
    rivals_km = tuple(DEPTHS_KM[rivals[np.argsort(-scores[rivals])]].tolist())
    unsupported = tuple(_doubts(best, top, stations, source))
    if unsupported:
        return DepthEstimate(depth_km, (0.0, float(DEPTHS_KM[-1])), unsupported, rivals_km[:3])
    if not rivals_km:
        return DepthEstimate(depth_km, (low_km, high_km))
    ends = [end for km in rivals_km for end in widened(km, km, km)] + [low_km, high_km]
    listed = ", ".join(f"{km:.0f}" for km in rivals_km[:3])
    doubt = f"the echoes fit {listed} km nearly as well"
    return DepthEstimate(depth_km, (min(ends), max(ends)), (doubt,), rivals_km[:3])


def _doubts(
    best: int, top: float, stations: Sequence[StationEchoes], source: Epicentre
) -> Iterator[str]:
    """Reasons to think that the peak is no depth phase at all."""
    if top < THRESHOLDS.min_stack_score:
        yield (
            f"no depth stands out from the coda (score {top:.1f}, and "
            f"{THRESHOLDS.min_stack_score:g} is needed); the echoes may be weak, or hidden in P "
            "as those of a shallow event are"
        )
    delay_s = float(np.median([_first_echo_s(station.times, best) for station in stations]))
    if source.magnitude is not None and delay_s < (lasting_s := _duration_s(source.magnitude)):
        yield (
            f"the echo comes {delay_s:.0f} s after P, and a magnitude {source.magnitude:g} "
            f"rupture lasts about {lasting_s:.0f} s, so it may be part of the source"
        )
    late_s = [
        (station.wave.onset - source.time).total_seconds() - station.times.time_s("P")[best]
        for station in stations
    ]
    if abs(offset_s := float(np.median(np.nan_to_num(late_s)))) > THRESHOLDS.origin_slack_s:
        yield (
            f"P arrives {abs(offset_s):.0f} s {'later' if offset_s > 0 else 'earlier'} than this "
            "depth and the origin time allow"
        )


def _first_echo_s(times: TravelTimes, index: int) -> float:
    return float(np.nan_to_num(np.fmin(times.delay_s("pP"), times.delay_s("sP"))[index]))


def _duration_s(magnitude: float) -> float:
    """Twice the Global CMT half duration, 1.05e-8·M₀^⅓ s with M₀ in dyn·cm."""
    return float(2.1e-8 * 10 ** ((1.5 * min(magnitude, 10) + 16.1) / 3))


def _support(
    method: EchoMethod, stations: Sequence[StationEchoes], estimate: DepthEstimate
) -> SupportingDepth:
    scores = _stacked(stations, method)
    depth_km = float(DEPTHS_KM[scores.argmax()])
    low_km, high_km = widened(estimate.depth_km, estimate.depth_km, estimate.depth_km)
    at_depth = float(np.interp(estimate.depth_km, DEPTHS_KM, scores))
    return SupportingDepth(
        method, len(stations), depth_km, at_depth, low_km <= depth_km <= high_km, scores
    )
