"""What one station's record says of each trial depth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from metrology.core.geodesy import Position
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import FloatArray
from metrology.processing.channel import Channel
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.depth import supporting
from metrology.processing.depth.echoes import Echoes, envelope_echoes, strengths_of
from metrology.processing.depth.onsets import (
    SLACK_S,
    DirectWave,
    FilteredRecord,
    analytic_rows,
    filter_record,
)
from metrology.processing.depth.traveltimes import PARENT, TravelTimes
from metrology.processing.thresholds import THRESHOLDS

EchoMethod = Literal["envelope", "cepstrum", "notches", "polarisation"]

#: Each station uses those in which its P stands clear. A small event's does only in the last.
DEFAULT_BANDS = (
    FrequencyBand(0.04, 0.2),
    FrequencyBand(0.1, 1.0),
    FrequencyBand(0.5, 2.0),
    FrequencyBand(0.9, 2.5),
)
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


@dataclass(frozen=True, eq=False)
class ThreeComponents:
    """A vertical channel, and its two horizontals or none."""

    vertical: Channel
    horizontals: tuple[Channel, ...] = ()


@dataclass(frozen=True, eq=False)
class StationEchoes:
    """`waves` are P in the bands where it is clear, the clearest first.

    `strengths` are by method and phase. They run over the trial depths, in standard deviations of
    a featureless coda.
    """

    id: ChannelId
    position: Position
    times: TravelTimes
    waves: tuple[DirectWave, ...]
    strengths: dict[EchoMethod, dict[str, FloatArray]]

    @property
    def wave(self) -> DirectWave:
        return self.waves[0]


def filter_station(
    sensor: ThreeComponents,
    origin_time: datetime,
    times: TravelTimes,
    bands: Sequence[FrequencyBand],
) -> list[FilteredRecord] | str:
    """The vertical in each band, around the times at which P may arrive; or why it has none."""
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
    return [filter_record([sensor.vertical], due, _coda_s(times, "sP"), band) for band in bands]


def read_station(
    sensor: ThreeComponents,
    records: Sequence[FilteredRecord],
    due: datetime,
    times: TravelTimes,
    least_snr: float,
) -> StationEchoes | str:
    """The echoes of the P that arrives near `due`; or why there are none."""
    waves = sorted(
        filter(None, (each.wave(due, least_snr) for each in records)), key=lambda w: -w.snr
    )
    if not waves:
        return (
            f"no P stands {least_snr:g} times above the noise at the time that "
            "the stations agree on"
        )
    best = waves[0]
    waves = [best, *(wave for wave in waves[1:] if wave.snr >= THRESHOLDS.min_direct_snr)]
    # A band that took another arrival for P would measure its delays from the wrong time.
    waves = [w for w in waves if abs((w.onset - best.onset).total_seconds()) <= w.pulse_s + 2]
    echoes = _of_p([envelope_echoes(wave) for wave in waves])
    if s_wave := _s_wave(sensor, best, times, records[(len(records) - 1) // 2].band):
        echoes["sS"] = echoes["pS"] = [envelope_echoes(s_wave)]
    by_method: dict[EchoMethod, dict[str, list[Echoes]]] = {
        "envelope": echoes,
        "cepstrum": _of_p([supporting.cepstral_echoes(wave) for wave in waves]),
        "notches": _of_p([supporting.notch_echoes(wave) for wave in waves]),
    }
    if sensor.horizontals:
        rows, valid = analytic_rows([sensor.vertical, *sensor.horizontals], best.grid, best.band)
        if valid[best.pulse.start : best.stop].all():
            by_method["polarisation"] = _of_p([supporting.polarised_echoes(best, rows)])
    strengths = {method: strengths_of(own, times) for method, own in by_method.items()}
    vertical = sensor.vertical
    return StationEchoes(vertical.id, vertical.position, times, tuple(waves), strengths)


def score_of(strengths: Mapping[str, FloatArray]) -> FloatArray:
    """Σ w·z / √Σ w² over the phases, z being the strength at the phase's delay."""
    total = sum(_WEIGHTS[phase] * z for phase, z in strengths.items())
    # A missing pP or sP counts as silence, so that one echo never scores as two would.
    squares = sum(_WEIGHTS[p] ** 2 * (PARENT[p] == "P" or z.any()) for p, z in strengths.items())
    return np.asarray(total / np.sqrt(squares))


def _of_p(bands: list[Echoes]) -> dict[str, list[Echoes]]:
    return {"pP": bands, "sP": bands}


def _due(reference: datetime, after_s: FloatArray) -> Span:
    """When a wave may arrive, whatever the depth."""
    first_s, last_s = float(np.nanmin(after_s)) - SLACK_S, float(np.nanmax(after_s)) + SLACK_S
    return Span(reference + timedelta(seconds=first_s), reference + timedelta(seconds=last_s))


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
    due = _due(p_wave.onset, after_s)
    return filter_record(sensor.horizontals, due, _coda_s(times, "sS"), lower).wave()
