"""Fitting the ways in which a pulse departs from the textbook's, where the record shows them.

Each `Mismatch` is tried on the residual. The most significant is fitted, and the rest are tried
again. One that the record does not show clearly stays out of the model, and enters the budget by
how far it would move the values, weighed by the odds that it is there.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from metrology.calibration.estimate import Values
from metrology.calibration.noise import spectral_line
from metrology.calibration.projection import Unknown, Window
from metrology.calibration.pulse_model import Mismatch, PulseModel
from metrology.calibration.solver import LeastSquares, Solution, Trial, holding
from metrology.calibration.thresholds import LIMITS
from metrology.core.waveform import FloatArray

#: The rise and the droop that are tried, as shares of the pulse's time scale.
_TRIED_RISE, _TRIED_DROOP = 0.02, 1e-3
#: The largest mismatch that is fitted is this many standard deviations of those that occur.
_LIMIT_SIGMAS = 4.0
_MOST_FITTED = 6
#: With fewer samples, the mismatches together could explain anything.
_FEWEST_SAMPLES = 32


@dataclass(frozen=True, eq=False)
class ModelledWindow:
    """`fitted` are the mismatches in the model, and `suspected` those that are to be tried."""

    samples: FloatArray
    model: PulseModel
    fitted: frozenset[Mismatch] = frozenset()
    suspected: frozenset[Mismatch] = frozenset(Mismatch)
    ignores: frozenset[str] = frozenset()

    @property
    def window(self) -> Window:
        return Window(self.samples, partial(self.model.shapes, fitted=self.fitted), self.ignores)


@dataclass(frozen=True, eq=False)
class _Suspect:
    index: int
    mismatch: Mismatch
    trial: Trial
    unknown: Unknown | None
    #: Its size, over the largest that is taken for such a mismatch; 0 where there is no limit.
    size: float

    @property
    def doubt(self) -> FloatArray:
        """The trial's shift, weighed by the odds, and shrunk where its size is mostly noise."""
        odds = odds_of(self.trial.sigmas)
        noise = _LIMIT_SIGMAS * self.size / max(self.trial.sigmas, 1e-3)
        return np.asarray(math.sqrt(odds) / (1 + noise**2) * self.trial.shift)


def odds_of(sigmas: float) -> float:
    """The weight, from 0 to 1, of an effect that is seen at so many standard deviations."""
    return float(special.expit(1.5 * (sigmas**2 - LIMITS.even_odds**2)))


def fit_with_mismatch(
    problem: LeastSquares,
    windows: Sequence[ModelledWindow],
    unknowns: Sequence[Unknown],
    by_frequency: bool,
) -> Solution:
    """Go on from `problem`, which is the converged fit of these windows and unknowns."""
    windows = [_with_swing(window, problem, index) for index, window in enumerate(windows)]
    unknowns = list(unknowns)
    for index, own in enumerate(windows):
        if Mismatch.SPIKE in own.fitted and Mismatch.RISE in own.suspected:
            risen = [
                *windows[:index],
                replace(own, fitted=own.fitted | {Mismatch.RISE}),
                *windows[index + 1 :],
            ]
            if found := _with_rise(problem, risen, unknowns, own.model):
                (problem, unknowns), windows = found, risen
                problem.reweigh(by_frequency).minimize(1e-4)
    for count in range(_MOST_FITTED + 1):
        suspects = [s for k, w in enumerate(windows) for s in _suspects(problem, k, w)]
        shown = [suspect for suspect in suspects if suspect.trial.sigmas > LIMITS.significant]
        best = max(shown, key=lambda suspect: suspect.trial.fall, default=None)
        # One that is too large is a fault of the record, which lesser ones must not hide.
        if best is None or best.size > 1 or count == _MOST_FITTED:
            break
        own, larger = windows[best.index], list(windows)
        larger[best.index] = replace(own, fitted=own.fitted | {best.mismatch})
        more = [*unknowns, *filter(None, [best.unknown])]
        tried = problem.extended([window.window for window in larger], more).minimize(1e-3)
        if tried.values.get(own.model.key(Mismatch.RISE), 0) > LIMITS.max_rise * own.model.length_s:
            break
        problem, windows, unknowns = tried.reweigh(by_frequency).minimize(1e-4), larger, more
    return problem.solution([suspect.doubt for suspect in suspects])


def _with_rise(
    problem: LeastSquares,
    windows: Sequence[ModelledWindow],
    unknowns: Sequence[Unknown],
    model: PulseModel,
) -> tuple[LeastSquares, list[Unknown]] | None:
    """A fitted spike pins the onset to the foot of a slow edge, where no trial sees the rise."""
    key, rise_s = model.key(Mismatch.RISE), _TRIED_RISE * model.length_s
    more = [*unknowns, Unknown(key, rise_s, spread=1.0)]
    later = {onset: problem.values[onset] + rise_s for onset in model.onsets}
    own = [window.window for window in windows]
    # Most records have no rise, which a fit of these few values shows at a fraction of the cost.
    few = holding(more, key, *model.onsets, *model.chain.pendulum.keys)
    rough = problem.extended(own, few, later).minimize(1e-3)
    risen = rough.extended(own, more)
    if problem.cost - risen.cost < 1:
        return None
    risen.minimize(1e-3)
    shown = problem.cost - risen.cost > (LIMITS.significant + 1) ** 2
    return (risen, more) if shown and risen.values[key] < LIMITS.max_rise * model.length_s else None


def _with_swing(window: ModelledWindow, problem: LeastSquares, index: int) -> ModelledWindow:
    """The window with what a first fit tells of its non-linearity and its hum."""
    swing, model = problem.pulse(index), window.model
    line_hz = spectral_line(window.samples - swing, model.rate_hz, 1.5 / model.length_s)
    model = replace(model, swing=swing / (np.abs(swing).max() or 1.0), hum_hz=line_hz)
    suspected = window.suspected if line_hz else window.suspected - {Mismatch.HUM}
    return replace(window, model=model, suspected=suspected)


def _suspects(problem: LeastSquares, index: int, window: ModelledWindow) -> list[_Suspect]:
    model, values = window.model, problem.values
    amplitudes = problem.amplitudes(index)
    height = float(np.abs(problem.pulse(index)).max()) or 1.0

    def change(moved: Values) -> list[FloatArray]:
        shapes = model.shapes({**values, **moved}, window.fitted)
        return [sum((amplitudes[n] * s for n, s in shapes.items()), -problem.pulse(index))]

    found: list[_Suspect] = []
    if np.count_nonzero(~np.isnan(window.samples)) < _FEWEST_SAMPLES + 2 * len(amplitudes):
        return found
    for mismatch in (kind for kind in Mismatch if kind in window.suspected - window.fitted):
        key, unknown, size = model.key(mismatch), None, 0.0
        if mismatch is Mismatch.RISE:
            tried_s = _TRIED_RISE * model.length_s
            trial = problem.trial(index, change({key: tried_s}))
            if trial.sizes[0] <= 0:
                continue
            # With the onset in the middle of the edge, the change goes as the square of the rise.
            unknown = Unknown(key, tried_s * math.sqrt(trial.sizes[0]), spread=1.0)
            size = (unknown.nominal / (LIMITS.max_rise * model.length_s)) ** 2
        elif mismatch is Mismatch.DROOP:
            tried = _TRIED_DROOP / model.length_s
            trial = problem.trial(index, change({key: tried}))
            unknown = Unknown(key, tried * trial.sizes[0], unit=100 * tried)
            size = abs(unknown.nominal) * model.length_s / LIMITS.max_droop
        else:
            trial = problem.trial(index, model.columns(mismatch, values))
            if mismatch in (Mismatch.SQUARE, Mismatch.CUBE):
                size = abs(trial.sizes[0]) / (LIMITS.max_non_linearity * height)
        found.append(_Suspect(index, mismatch, trial, unknown, size))
    return found


def mismatch_values(model: PulseModel, values: Values, height: float) -> dict[str, float]:
    """The fitted mismatches that have a size which means something, under their reported names."""
    names = {
        model.key(Mismatch.RISE): ("rise_s", 1.0),
        model.key(Mismatch.DROOP): ("droop_rad_s", 1.0),
        f"{model.key(Mismatch.SQUARE)}0": ("square_percent", 100 / height),
        f"{model.key(Mismatch.CUBE)}0": ("cube_percent", 100 / height),
    }
    return {name: values[key] * scale for key, (name, scale) in names.items() if key in values}
