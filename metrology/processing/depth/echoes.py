"""How strongly a direct wave is echoed at each delay after it, and so at each trial depth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import BoolArray
from metrology.processing.depth.onsets import DirectWave
from metrology.processing.depth.traveltimes import (
    DEPTHS_KM,
    INTERFERING_PHASES,
    PARENT,
    TravelTimes,
)

#: The scatter of ln(amplitude) in a featureless coda is not taken to be less than this.
_LEAST_SCATTER = 0.12
#: A depth phase is seldom much weaker than its direct wave; under this share of it, a bump in the
#: coda counts for less.
_FULL_ECHO = 0.5
_IMPOSTOR_S = 4.0
#: One great echo at one station must not outvote the others.
_STRENGTH_RANGE = (-1.5, 6.0)


@dataclass(frozen=True, eq=False)
class Echoes:
    """A strength for each delay, in standard deviations of the coda; zero where unknown."""

    delay_s: FloatArray
    strength: FloatArray

    def at(self, delay_s: FloatArray) -> FloatArray:
        return np.nan_to_num(np.interp(delay_s, self.delay_s, self.strength, left=0, right=0))


def envelope_echoes(wave: DirectWave) -> Echoes:
    """How far the record, seen through the direct wave's own envelope, stands above its coda."""
    envelope = wave.envelope[wave.pulse.start : wave.stop]
    template = envelope[: wave.pulse.stop - wave.pulse.start] ** 2
    return amplitude_echoes(np.log(np.correlate(envelope, template, "valid") + 1e-300), wave)


def amplitude_echoes(level: FloatArray, wave: DirectWave) -> Echoes:
    """From ln(amplitude) by delay, starting with the direct wave's own."""
    echoes = standardised(level, wave)
    weight = np.sqrt(np.minimum(np.exp(level - level[0]) / _FULL_ECHO, 1))
    return Echoes(echoes.delay_s, echoes.strength * weight)


def standardised(level: FloatArray, wave: DirectWave, blind_pulses: int = 1) -> Echoes:
    """A level by delay, less its running median, over its own scatter."""
    rate_hz = wave.grid.rate_hz
    pulse = wave.pulse.stop - wave.pulse.start
    length, reach = blind_pulses * pulse, max(round(15 * rate_hz), 2 * pulse)
    # The direct wave is left out of the trend, or every early delay would look like a trough.
    excess = level[length:] - median_filter(level[length:], 2 * reach + 1, mode="reflect")
    scatter = max(float(np.quantile(np.abs(excess), 0.68)), _LEAST_SCATTER)
    return Echoes(np.arange(len(level)) / rate_hz, np.pad(excess / scatter, (length, 0)))


def strengths_of(
    echoes: Mapping[str, Sequence[Echoes]], times: TravelTimes
) -> dict[str, FloatArray]:
    """Each phase's strength over the trial depths, from its `echoes` in one or more bands.

    One bump is not two echoes: the weaker of pP and sP counts only by as much as it stands above
    the lowest point between them.
    """
    joint = {phase: _joint(bands) for phase, bands in echoes.items()}
    strengths = {}
    for phase, own in joint.items():
        delay_s, parent = times.delay_s(phase), PARENT[phase]
        strengths[phase] = own.at(delay_s)
        for other in INTERFERING_PHASES[parent]:
            strengths[phase][_is_masked(times.delay_s(other, parent), delay_s)] = 0
    between_s = np.linspace(times.delay_s("pP"), times.delay_s("sP"), 9)
    shared = np.maximum(joint["pP"].at(between_s).min(axis=0), 0)
    pp_is_weaker = strengths["pP"] < strengths["sP"]
    for phase, weaker in (("pP", pp_is_weaker), ("sP", ~pp_is_weaker)):
        strengths[phase] -= weaker * np.clip(strengths[phase], 0, shared)
    return {phase: np.clip(values, *_STRENGTH_RANGE) for phase, values in strengths.items()}


def _joint(bands: Sequence[Echoes]) -> Echoes:
    """The bands' sum over its own scatter. Bands that overlap see the same coda, and add less."""
    delay_s = max((each.delay_s for each in bands), key=len)
    rows = np.array([each.at(delay_s) for each in bands])
    unit = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    return Echoes(delay_s, rows.sum(axis=0) / np.sqrt(max(np.sum(unit @ unit.T), len(bands))))


def _is_masked(other_s: FloatArray, delay_s: FloatArray) -> BoolArray:
    """Where another arrival is due at that delay, at the trial depth or one confused with it."""
    due_s = [np.interp(DEPTHS_KM * ratio, DEPTHS_KM, other_s) for ratio in (1 / 1.7, 1, 1.7)]
    earliest_s, latest_s = np.fmin.reduce(due_s), np.fmax.reduce(due_s)
    return np.asarray((delay_s > earliest_s - _IMPOSTOR_S) & (delay_s < latest_s + _IMPOSTOR_S))
