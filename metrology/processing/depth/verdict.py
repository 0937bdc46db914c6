"""Whether the peak of a stack is a depth, and the reasons to doubt it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from metrology.core.geodesy import Position
from metrology.core.waveform import FloatArray
from metrology.processing.depth.estimate import DepthEstimate, run_around, widened
from metrology.processing.depth.stations import EchoMethod, StationEchoes
from metrology.processing.depth.traveltimes import DEPTHS_KM, TravelTimes
from metrology.processing.thresholds import THRESHOLDS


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


def estimate_from(
    scores: FloatArray,
    echoes: Mapping[str, FloatArray],
    beams: Sequence[Sequence[StationEchoes]],
    support: Sequence[SupportingDepth],
    source: Epicentre,
) -> DepthEstimate:
    """The highest of `scores`, with its interval, its rivals and the reasons to doubt it."""
    best = int(scores.argmax())
    depth_km, top = float(DEPTHS_KM[best]), float(scores[best])
    lead = max(THRESHOLDS.min_peak_lead, THRESHOLDS.min_peak_lead_share * top)
    peak_km = DEPTHS_KM[run_around(scores >= 0.85 * top, best)]
    low_km, high_km = widened(depth_km, peak_km[0], peak_km[-1])
    summits = (
        (scores >= top - lead) & (scores >= np.roll(scores, 1)) & (scores > np.roll(scores, -1))
    )
    rivals = np.flatnonzero(summits & ((low_km > DEPTHS_KM) | (high_km < DEPTHS_KM)))
    rivals_km = tuple(DEPTHS_KM[rivals[np.argsort(-scores[rivals])]].tolist())
    stations = [station for beam in beams for station in beam]
    unsupported = (*_doubts(best, top, stations, source), *_disagreements(support, len(beams)))
    unsupported = unsupported or tuple(_repetition(best, echoes, stations))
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
    elif DEPTHS_KM[best] < THRESHOLDS.shallow_km:
        yield (
            f"echoes from less than {THRESHOLDS.shallow_km:g} km deep come so soon that a second "
            "pulse of the source, or ringing in the crust, looks the same"
        )
    distance_deg = float(np.median([station.times.distance_deg for station in stations]))
    if distance_deg < THRESHOLDS.local_deg and DEPTHS_KM[best] < THRESHOLDS.crustal_km:
        yield (
            f"the stations are about {distance_deg:.1f}° away, where the echoes of a crustal "
            "event cannot be told from Pg and PmP in a global model"
        )
    delay_s = float(np.median([_first_echo_s(station.times, best) for station in stations]))
    if source.magnitude is not None and 0 < delay_s < (lasting_s := _duration_s(source.magnitude)):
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


def _repetition(
    best: int, echoes: Mapping[str, FloatArray], stations: Sequence[StationEchoes]
) -> Iterator[str]:
    """A shallow event that breaks twice gives a second P and its echo, which pass for pP and sP.

    The first P then has the same echo, as long after it as the supposed sP is after pP.
    """
    times = sorted((each.times for each in stations), key=lambda each: each.distance_deg)
    middle = times[len(times) // 2]
    apart_s = middle.delay_s("sP", "pP")[best]
    early = max(
        echoes[phase][np.abs(middle.delay_s(phase) - apart_s) <= THRESHOLDS.same_echo_s].max(
            initial=0
        )
        for phase in ("pP", "sP")
    )
    weaker = min(echoes["pP"][best], echoes["sP"][best])
    if early >= max(THRESHOLDS.min_early_echo, weaker / 2):
        yield (
            f"P has an echo after {apart_s:.0f} s, just as the supposed pP has, so this may be a "
            "shallow event that broke twice"
        )


def _disagreements(support: Sequence[SupportingDepth], beams: int) -> Iterator[str]:
    """The other methods are often blind, so their silence counts only against a few beams."""
    for each in support:
        top = float(each.scores.max())
        if not each.agrees and top >= THRESHOLDS.min_stack_score and each.score_at_depth < top / 2:
            yield f"the evidence from {each.method} clearly gives {each.depth_km:.0f} km instead"
    if beams < THRESHOLDS.min_beams_alone and not any(each.agrees for each in support):
        listed = ", ".join(f"{each.method} {each.depth_km:.0f} km" for each in support)
        yield f"few places recorded it, and no other method agrees ({listed})"


def _first_echo_s(times: TravelTimes, index: int) -> float:
    return float(np.nan_to_num(np.fmin(times.delay_s("pP"), times.delay_s("sP"))[index]))


def _duration_s(magnitude: float) -> float:
    """Twice the Global CMT half duration, 1.05e-8·M₀^⅓ s with M₀ in dyn·cm."""
    return float(2.1e-8 * 10 ** ((1.5 * min(magnitude, 10) + 16.1) / 3))
