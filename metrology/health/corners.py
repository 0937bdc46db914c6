"""A sensor's long-period corner, checked against a sensor beside it.

If a sensor's true corner is not the stored one, its corrected record is wrong by H(true)/H(stored),
with H = s²/(s² + 2·D·ω₀·s + ω₀²). That is 1 at short periods, so the two agree there and part at
long ones. The ratio of their amplitudes is fitted with that shape, once for each sensor.
"""

from dataclasses import dataclass

import numpy as np

from metrology.core.waveform import ComplexArray, FloatArray
from metrology.health.thresholds import THRESHOLDS
from metrology.response.model import Response
from metrology.response.pendulum import period_and_damping

Corner = tuple[float, float]
_RATIOS = np.geomspace(1 / 500, 500, 401)


@dataclass(frozen=True, slots=True)
class CornerFit:
    """The period that would explain the ratio, for this sensor and the other; None if none would.

    `ratio` is this channel's amplitude over the other's at `period_s`, where they are most apart.
    """

    own_period_s: float | None
    other_period_s: float | None
    stored_period_s: float | None
    ratio: float
    period_s: float


def stored_corner(response: Response) -> Corner | None:
    """The period and damping of the sensor's slowest pair of poles."""
    stages = response.stages[: response.sensor_stage_count]
    poles = sorted((p for s in stages if (r := s.analogue_roots) for p in r.poles if p), key=abs)
    pair = [pole for pole in poles if pole.imag][:2]
    # An overdamped sensor has two real poles, well under any complex pair.
    if len(poles) > 1 and not poles[0].imag and not poles[1].imag:
        pair = poles[:2]
    return period_and_damping(*pair) if len(pair) == 2 else None


def fit_corner(
    frequency_hz: FloatArray, ratio: FloatArray, own: Corner | None, other: Corner | None
) -> tuple[CornerFit, ComplexArray] | None:
    """With the complex ratio that the fit explains. `ratio` is NaN where it is not known."""
    known = np.isfinite(ratio)
    half_octave = np.floor(2 * np.log2(frequency_hz[known]))
    bands = [half_octave == number for number in np.unique(half_octave)]
    if len(bands) < 4:
        return None
    at_hz = np.array([np.median(frequency_hz[known][band]) for band in bands])
    ratio_db = 20 * np.log10([np.median(ratio[known][band]) for band in bands])
    apart_db = ratio_db - np.median(ratio_db[-2:])
    if np.abs(apart_db[:2]).min() < THRESHOLDS.corner_apart_db / 2:
        return None
    if np.abs(apart_db[:2]).max() < THRESHOLDS.corner_apart_db:
        return None
    fits = [_best_period(at_hz, sign * ratio_db, c) for sign, c in ((1, own), (-1, other))]
    least_db = min(misfit_db for misfit_db, _ in fits)
    if least_db > THRESHOLDS.corner_misfit_share * ratio_db.std():
        return None
    periods = [corner[0] if misfit_db < 2 * least_db + 0.2 else None for misfit_db, corner in fits]
    stored, (_, true), sign = (own, fits[0], 1) if fits[0][0] == least_db else (other, fits[1], -1)
    assert stored is not None
    explained = (_shape(frequency_hz, *true) / _shape(frequency_hz, *stored)) ** sign
    worst = int(np.argmax(np.abs(apart_db)))
    own_s, other_s = (float(f"{period:.3g}") if period else None for period in periods)
    ratio_there, there_s = (
        float(f"{x:.3g}") for x in (10 ** (ratio_db[worst] / 20), 1 / at_hz[worst])
    )
    return CornerFit(own_s, other_s, own[0] if own else None, ratio_there, there_s), explained


def _best_period(
    at_hz: FloatArray, ratio_db: FloatArray, stored: Corner | None
) -> tuple[float, Corner]:
    """The least rms misfit, with a free gain, and the corner that gives it."""
    if stored is None:
        return np.inf, (0.0, 0.0)
    trials = []
    for damping in (stored[1], 2**-0.5):
        error = _shape(at_hz, stored[0] * _RATIOS[:, None], damping) / _shape(at_hz, *stored)
        misfit_db = (ratio_db - 20 * np.log10(np.abs(error))).std(axis=1)
        best = int(np.argmin(misfit_db))
        trials.append((float(misfit_db[best]), (float(stored[0] * _RATIOS[best]), damping)))
    return min(trials)


def _shape(frequency_hz: FloatArray, period_s: float | FloatArray, damping: float) -> ComplexArray:
    s = 1j * frequency_hz * period_s
    return np.asarray(s * s / (s * s + 2 * damping * s + 1))
