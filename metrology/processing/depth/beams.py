"""Stations that stand close, summed in phase. Their noise and local coda then cancel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from metrology.core.geodesy import arc_deg
from metrology.core.waveform import FloatArray
from metrology.processing.depth.echoes import envelope_echoes, strengths_of
from metrology.processing.depth.onsets import DirectWave
from metrology.processing.depth.stations import StationEchoes
from metrology.processing.thresholds import THRESHOLDS

#: Stations are beamed within this many degrees, and within this share of their distance.
_BEAM_DEG, _BEAM_SHARE = 3.0, 0.05
#: The correlation with the reference's P that a station needs to join its beam.
_LEAST_LIKENESS = 0.6


def neighbourhoods(stations: Sequence[StationEchoes]) -> list[list[StationEchoes]]:
    """Groups of close stations. Each starts with its clearest, which is the beam's reference."""
    groups: list[list[StationEchoes]] = []
    for station in sorted(stations, key=lambda each: -each.wave.snr):
        reach_deg = min(_BEAM_DEG, _BEAM_SHARE * station.times.distance_deg)
        apart_deg = [arc_deg(station.position, group[0].position) for group in groups]
        if min(apart_deg, default=np.inf) <= reach_deg:
            groups[int(np.argmin(apart_deg))].append(station)
        else:
            groups.append([station])
    return groups


def beamed(group: Sequence[StationEchoes]) -> dict[str, FloatArray]:
    """The strength of each depth phase at each trial depth, for the group as one."""
    reference = group[0]
    if len(group) == 1:
        return reference.strengths["envelope"]
    echoes = {
        phase: [envelope_echoes(_beam(wave, group, phase)) for wave in reference.waves]
        for phase in ("pP", "sP")
    }
    own = [station.strengths["envelope"] for station in group]
    of_s = {
        phase: np.mean([each[phase] for each in own if phase in each], axis=0)
        for phase in {phase for each in own for phase in each} - set(echoes)
    }
    return strengths_of(echoes, reference.times) | of_s


def _beam(reference: DirectWave, group: Sequence[StationEchoes], phase: str) -> DirectWave:
    """The group in the reference's band, aligned on P, and stretched so that `phase` aligns too.

    Each record is turned in phase to fit the reference's P, so a reversed sensor does no harm.
    It is weighted by its P over the power of its coda.
    """
    rate_hz, start = reference.grid.rate_hz, reference.pulse.start
    pulse = reference.analytic[0, reference.pulse]
    after = np.arange(reference.grid.count) - start
    total, weights = np.zeros(len(after), np.complex128), np.zeros(len(after))
    own_s = group[0].times.delay_s(phase)
    for station in group:
        for wave in (each for each in station.waves if each.band == reference.band):
            samples = wave.analytic[0, : wave.stop]
            first = max(wave.pulse.start - round(THRESHOLDS.p_residual_s * rate_hz), 0)
            near = samples[first : 2 * wave.pulse.start - first + len(pulse)]
            fit = np.correlate(near, pulse, "valid")
            lag = int(np.abs(fit).argmax())
            size = fit[lag] / np.vdot(pulse, pulse).real
            matched = np.linalg.norm(near[lag : lag + len(pulse)])
            if abs(size) * np.linalg.norm(pulse) < _LEAST_LIKENESS * matched:
                continue
            later_s = station.times.delay_s(phase) - own_s
            known = np.isfinite(later_s)
            at = first + lag + after.astype(np.float64)
            if known.any():
                at += rate_hz * np.interp(after / rate_hz, own_s[known], later_s[known])
            weight = (at < len(samples)) / np.median(np.abs(samples[first:] / size) ** 2)
            total += weight * np.interp(at, np.arange(len(samples)), samples / size)
            weights += weight
    return replace(reference, analytic=(total / np.maximum(weights, 1e-300))[None])
