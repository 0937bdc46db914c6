"""Depth from waveforms: the stations' echoes stacked along the delays of each trial depth."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from scipy.ndimage import gaussian_filter1d

from metrology.core.errors import InputError
from metrology.core.geodesy import arc_deg
from metrology.core.ids import ChannelId
from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.depth.beams import beamed, neighbourhoods
from metrology.processing.depth.estimate import DepthEstimate, widened
from metrology.processing.depth.onsets import common_p_s
from metrology.processing.depth.stations import (
    DEFAULT_BANDS,
    PUBLISHED_BANDS,
    EchoMethod,
    StationEchoes,
    ThreeComponents,
    filter_station,
    read_station,
    score_of,
)
from metrology.processing.depth.traveltimes import DEPTHS_KM, PARENT, TravelTimes
from metrology.processing.depth.verdict import Epicentre, SupportingDepth, estimate_from
from metrology.processing.thresholds import THRESHOLDS

#: Stations this close see the same coda, and share one vote.
_SITE_DEG = 1.0
#: A beam whose P is this far above the noise has half the weight, squared, of a noiseless one.
_HALF_WEIGHT_SNR = 5.0
#: What the weaker of pP and sP adds to the score once more, where they are a pulse apart.
_PAIR_REWARD = 0.5


@dataclass(frozen=True, eq=False)
class Stack:
    """`scores` run over the trial depths. `skipped` says why each other station was left out.

    `beams` are the stations that were summed as one. `echoes` are each phase's own stack.
    """

    estimate: DepthEstimate
    scores: FloatArray
    echoes: dict[str, FloatArray]
    beams: tuple[tuple[StationEchoes, ...], ...]
    skipped: dict[ChannelId, str]
    support: tuple[SupportingDepth, ...]

    @property
    def stations(self) -> list[StationEchoes]:
        return sorted((each for beam in self.beams for each in beam), key=lambda each: each.id)


def stack_depth(
    sensors: Sequence[ThreeComponents],
    source: Epicentre,
    model: str = "ak135",
    bands: Sequence[FrequencyBand] | None = DEFAULT_BANDS,
) -> Stack:
    """`bands` of None takes the published band for each station's distance."""
    stations, skipped = _read_stations(sensors, source, model, bands)
    if max((station.wave.snr for station in stations), default=0) < THRESHOLDS.min_direct_snr:
        first = "".join(f" ({id}: {reason})" for id, reason in list(skipped.items())[:1])
        raise InputError(
            f"no station shows a P wave of this event{first}",
            "check that the records and the event belong together, or try another band",
        )
    groups = neighbourhoods(stations)
    strengths = [beamed(group) for group in groups]
    silence = np.zeros(len(DEPTHS_KM))
    # A trough in the coda says no more against a depth than a level coda does.
    echoes = {
        phase: np.maximum(_stacked(groups, [each.get(phase, silence) for each in strengths]), 0)
        for phase in PARENT
    }
    scores = score_of(echoes)
    apart = [each.times.delay_s("sP", "pP") > each.wave.pulse_s for each in stations]
    resolved = np.mean(apart, axis=0) >= 0.5
    scores += _PAIR_REWARD * resolved * np.minimum(echoes["pP"], echoes["sP"])
    best = int(scores.argmax())
    methods: tuple[EchoMethod, ...] = ("cepstrum", "notches", "polarisation")
    support = tuple(filter(None, (_support(method, groups, best) for method in methods)))
    estimate = estimate_from(scores, echoes, groups, support, source)
    return Stack(estimate, scores, echoes, tuple(map(tuple, groups)), skipped, support)


def _read_stations(
    sensors: Sequence[ThreeComponents],
    source: Epicentre,
    model: str,
    bands: Sequence[FrequencyBand] | None,
) -> tuple[list[StationEchoes], dict[ChannelId, str]]:
    filtered, stations, skipped = [], [], {}
    for sensor in sensors:
        times = TravelTimes(model, arc_deg(source.position, sensor.vertical.position))
        published = next(band for limit, band in PUBLISHED_BANDS if times.distance_deg <= limit)
        records = filter_station(sensor, source.time, times, bands or [published])
        if isinstance(records, str):
            skipped[sensor.vertical.id] = records
        else:
            filtered.append((sensor, records, times))
    if not filtered:
        return [], skipped
    travel_s = [times.time_s("P") for *_, times in filtered]
    due_s = common_p_s([records for _, records, _ in filtered], travel_s, source.time)
    least_snr = THRESHOLDS.min_expected_snr if len(filtered) >= 3 else THRESHOLDS.min_direct_snr
    for (sensor, records, times), after_s in zip(filtered, due_s.tolist(), strict=True):
        due = source.time + timedelta(seconds=after_s)
        result = read_station(sensor, records, due, times, least_snr)
        if isinstance(result, str):
            skipped[sensor.vertical.id] = result
        else:
            stations.append(result)
    return stations, skipped


def _stacked(groups: Sequence[Sequence[StationEchoes]], rows: Sequence[FloatArray]) -> FloatArray:
    """The weighted sum of a row for each group, scaled so that chance keeps a deviation of 1."""
    neighbours = np.array(
        [sum(arc_deg(a[0].position, b[0].position) <= _SITE_DEG for b in groups) for a in groups]
    )
    snr = np.array([np.linalg.norm([each.wave.snr for each in group]) for group in groups])
    weights = snr / np.hypot(snr, _HALF_WEIGHT_SNR)
    total = (weights / neighbours) @ np.array(rows) / np.sqrt(np.sum(weights**2 / neighbours))
    # Each row leans a little upwards, and over many rows that would add up to a score.
    total -= max(float(np.median(total)), 0) * (total != 0)
    return np.asarray(gaussian_filter1d(total, 2, mode="nearest"))


def _support(
    method: EchoMethod, groups: Sequence[Sequence[StationEchoes]], best: int
) -> SupportingDepth | None:
    """Each group's stations are averaged, because these methods have no phase to beam."""
    having = [own for group in groups if (own := [s for s in group if method in s.strengths])]
    if not having:
        return None
    rows = [np.mean([score_of(s.strengths[method]) for s in own], axis=0) for own in having]
    scores = _stacked(having, rows)
    depth_km = float(DEPTHS_KM[scores.argmax()])
    low_km, high_km = widened(*[float(DEPTHS_KM[best])] * 3)
    agrees = low_km <= depth_km <= high_km
    count = sum(map(len, having))
    return SupportingDepth(method, count, depth_km, float(scores[best]), agrees, scores)
