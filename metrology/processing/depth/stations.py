"""What one station's record says of each trial depth."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from metrology.core.geodesy import Position
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import FloatArray
from metrology.processing.channel import Channel
from metrology.processing.conditioning import BoolArray, FrequencyBand
from metrology.processing.depth import supporting
from metrology.processing.depth.echoes import (
    DirectWave,
    Echoes,
    analytic_rows,
    envelope_echoes,
    find_wave,
)
from metrology.processing.depth.traveltimes import (
    DEPTHS_KM,
    INTERFERING_PHASES,
    PARENT,
    TravelTimes,
)
from metrology.processing.thresholds import THRESHOLDS

EchoMethod = Literal["envelope", "cepstrum", "notches", "polarisation"]

DEFAULT_BANDS = (FrequencyBand(0.04, 0.2), FrequencyBand(0.1, 1.0), FrequencyBand(0.5, 2.0))
#: The bands published for pP, each with the distance in degrees up to which it holds.
PUBLISHED_BANDS = (
    (5.0, FrequencyBand(0.5, 1.5)),
    (10.0, FrequencyBand(0.1, 1.5)),
    (35.0, FrequencyBand(0.05, 0.13)),
    (180.0, FrequencyBand(0.01, 0.1)),
)
#: S waves are longer and their codas fuller, and pS is a weak conversion.
_WEIGHTS = {"pP": 1.0, "sP": 1.0, "sS": 0.7, "pS": 0.35}
#: S loses its high frequencies on the way about this much faster than P.
_S_BAND_RATIO = 3.0
#: How far a direct wave may be from its predicted time, for errors in origin and model.
_SLACK = timedelta(seconds=15)
_IMPOSTOR_S = 4.0
#: One great echo at one station must not outvote the others.
_STRENGTH_RANGE = (-1.5, 6.0)


@dataclass(frozen=True, eq=False)
class ThreeComponents:
    """A vertical channel, and its two horizontals or none."""

    vertical: Channel
    horizontals: tuple[Channel, ...] = ()


@dataclass(frozen=True, eq=False)
class StationEchoes:
    """`scores` run over the trial depths, in standard deviations of a featureless coda."""

    id: ChannelId
    position: Position
    times: TravelTimes
    wave: DirectWave
    phases: tuple[str, ...]
    scores: dict[EchoMethod, FloatArray]


def read_station(
    sensor: ThreeComponents,
    origin_time: datetime,
    times: TravelTimes,
    bands: Sequence[FrequencyBand],
) -> StationEchoes | str:
    """The station's scores, or why it has none."""
    p_s = times.time_s("P")
    if np.isnan(p_s).all() or times.distance_deg > 105:
        return f"no direct P reaches {times.distance_deg:.0f}°"
    nyquist_hz = sensor.vertical.rate_hz / 2
    bands = [
        FrequencyBand(band.low_hz, min(band.high_hz, 0.8 * nyquist_hz))
        for band in bands
        if band.low_hz < 0.4 * nyquist_hz
    ]
    if not bands:
        return f"it is sampled at {2 * nyquist_hz:g} Hz, too slowly for the band"
    due = _due(origin_time, p_s)
    if sensor.vertical.cut(due) is None:
        return f"it has no data when P is due, {due}"
    found = (find_wave([sensor.vertical], due, _coda_s(times, "sP"), band) for band in bands)
    waves = [wave for wave in found if wave]
    if not waves:
        return f"no P stands {THRESHOLDS.min_direct_snr:g} times above the noise"
    best = max(waves, key=lambda wave: wave.snr)
    # A band that took another arrival for P would measure its delays from the wrong time.
    waves = [w for w in waves if abs((w.onset - best.onset).total_seconds()) <= w.pulse_s + 2]
    echoes = {"P": [envelope_echoes(wave) for wave in waves]}
    if s_wave := _s_wave(sensor, best, times, bands[(len(bands) - 1) // 2]):
        echoes["S"] = [envelope_echoes(s_wave)]
    scores: dict[EchoMethod, FloatArray] = {
        "envelope": _score(echoes, times),
        "cepstrum": _score({"P": [supporting.cepstral_echoes(wave) for wave in waves]}, times),
        "notches": _score({"P": [supporting.notch_echoes(wave) for wave in waves]}, times),
    }
    if sensor.horizontals:
        rows, valid = analytic_rows([sensor.vertical, *sensor.horizontals], best.grid, best.band)
        if valid[best.pulse.start : best.stop].all():
            scores["polarisation"] = _score({"P": [supporting.polarised_echoes(best, rows)]}, times)
    phases = tuple(phase for phase in _WEIGHTS if PARENT[phase] in echoes)
    return StationEchoes(sensor.vertical.id, sensor.vertical.position, times, best, phases, scores)


def _due(reference: datetime, after_s: FloatArray) -> Span:
    """When a wave may arrive, whatever the depth."""
    first, last = (timedelta(seconds=float(s)) for s in (np.nanmin(after_s), np.nanmax(after_s)))
    return Span(reference + first - _SLACK, reference + last + _SLACK)


def _coda_s(times: TravelTimes, phase: str) -> float:
    return float(np.nan_to_num(times.delay_s(phase)).max()) + 30


def _s_wave(
    sensor: ThreeComponents, p_wave: DirectWave, times: TravelTimes, band: FrequencyBand
) -> DirectWave | None:
    after_s = times.delay_s("S", "P")
    # Beyond 82° SKS comes first, and its echoes follow another ray.
    if not sensor.horizontals or times.distance_deg > 82 or np.isnan(after_s).all():
        return None
    lower = FrequencyBand(band.low_hz / _S_BAND_RATIO, band.high_hz / _S_BAND_RATIO)
    return find_wave(sensor.horizontals, _due(p_wave.onset, after_s), _coda_s(times, "sS"), lower)


def _is_masked(other_s: FloatArray, delay_s: FloatArray) -> BoolArray:
    """Where another arrival is due at that delay, at the trial depth or one confused with it."""
    due_s = [np.interp(DEPTHS_KM * ratio, DEPTHS_KM, other_s) for ratio in (1 / 1.7, 1, 1.7)]
    earliest_s, latest_s = np.fmin.reduce(due_s), np.fmax.reduce(due_s)
    return np.asarray((delay_s > earliest_s - _IMPOSTOR_S) & (delay_s < latest_s + _IMPOSTOR_S))


def _variance_of_sum(bands: list[Echoes]) -> float:
    """Bands that overlap see the same coda, and add less than independent ones would."""
    delay_s = bands[0].delay_s
    rows = np.array([each.at(delay_s) for each in bands])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
    return max(float(np.sum(rows @ rows.T)), float(len(bands)))


def _score(echoes: dict[str, list[Echoes]], times: TravelTimes) -> FloatArray:
    """Σ w·z / √Σ w² over the phases, z being the bands' joint strength at the phase's delay."""
    total, squares = np.zeros(len(DEPTHS_KM)), np.zeros(len(DEPTHS_KM))
    for phase, weight in _WEIGHTS.items():
        parent = PARENT[phase]
        if parent not in echoes:
            continue
        delay_s = times.delay_s(phase)
        strength = np.sum([each.at(delay_s) for each in echoes[parent]], axis=0)
        strength /= np.sqrt(_variance_of_sum(echoes[parent]))
        for other in INTERFERING_PHASES[parent]:
            strength[_is_masked(times.delay_s(other, parent), delay_s)] = 0
        total += weight * np.clip(strength, *_STRENGTH_RANGE)
        # A missing pP or sP counts as silence, so that one echo never scores as two would.
        squares += weight**2 * ((parent == "P") | (strength != 0))
    return np.asarray(total / np.sqrt(squares))
