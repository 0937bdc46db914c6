"""The unknowns and windows of a least-squares fit, and the linear part of its solution."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from metrology.calibration import noise
from metrology.calibration.estimate import Values
from metrology.core.waveform import FloatArray

DERIVATIVE_STEP = 1e-5
#: No unknown may move by more than the factor exp(this) from its start.
_FURTHEST = 6.0
#: Keeps a shape that is zero throughout its window from being divided by.
TINY = 1e-60


@dataclass(frozen=True)
class Unknown:
    """A value that a model depends on: `nominal`·exp(x), or `nominal` + `unit`·x given a unit.

    spread: the standard uncertainty of x known beforehand, which ties the value to its nominal.
    held: not fitted at all; its spread still enters the covariance.
    """

    name: str
    nominal: float
    spread: float | None = None
    held: bool = False
    unit: float | None = None

    def value(self, x: float) -> float:
        if self.unit:
            return self.nominal + self.unit * x
        return self.nominal * math.exp(min(max(x, -_FURTHEST), _FURTHEST))

    def position(self, value: float) -> float:
        if self.unit:
            return (value - self.nominal) / self.unit
        return math.log(value / self.nominal) if self.nominal else 0.0


@dataclass(frozen=True, eq=False)
class Window:
    """Samples (NaN where they are not to be used) and the shapes that should explain them.

    Names of shapes are unique over all windows. `ignores` are unknowns that it does not depend
    on; `baseline` is the number of polynomial terms, 2 being an offset and a drift.
    """

    samples: FloatArray
    shapes: Callable[[Values], dict[str, FloatArray]]
    ignores: frozenset[str] = frozenset()
    baseline: int = 2


class WindowTerm:
    """One window's share of the sum of squares. Weights are a scale, or one per frequency."""

    def __init__(self, window: Window) -> None:
        self.window = window
        self.used: NDArray[np.bool_] = ~np.isnan(window.samples)
        axis = np.linspace(-1, 1, len(self.used))
        self.baseline = special.eval_legendre(np.arange(window.baseline), axis[:, None])
        known = window.samples[self.used]
        self.level = float(np.median(known)) if window.baseline else 0.0
        self.samples = np.where(self.used, window.samples - self.level, 0.0)
        self.set_weights(1 / max(noise.white_level(known), 1e-3 * float(np.ptp(known)), TINY))

    def set_weights(self, weights: float | FloatArray) -> None:
        self.weights = weights
        self.target = self.weighted(self.samples[:, None])[:, 0]
        self.weighted_baseline = self.weighted(self.baseline)
        if not isinstance(weights, float):
            ends = self.weighted(noise.end_shapes(len(self.used)))
            self.weighted_baseline = np.hstack((self.weighted_baseline, ends))

    @property
    def baseline_fit(self) -> FloatArray:
        own = self.amplitudes[len(self.names) :][: self.window.baseline]
        return np.asarray(self.baseline @ own + self.level)

    def weighted(self, columns: FloatArray) -> FloatArray:
        masked = columns * self.used[:, None]
        if isinstance(self.weights, float) or not columns.size:
            return np.asarray(masked * np.mean(self.weights))
        return np.asarray(noise.cosine_transform(masked) * self.weights[:, None])

    def in_frequency(self, weighted: FloatArray) -> FloatArray:
        return noise.cosine_transform(weighted) if isinstance(self.weights, float) else weighted

    def spectrum(self, residual: FloatArray, leverage: FloatArray) -> noise.NoiseSpectrum:
        """Of a weighted residual that is given by frequency."""
        if isinstance(self.weights, float):
            return noise.noise_spectrum(residual, leverage)
        # Weights smear a peak over its neighbours, which then lie below the white floor.
        return noise.local_spectrum(residual, leverage, reach=5)

    def project(self, values: Values) -> None:
        """Solve for the amplitudes, and keep what the residual and its slopes need."""
        shapes = self.window.shapes(values)
        self.names = list(shapes)
        self.columns = np.array(list(shapes.values())).T
        self.design = np.hstack((self.weighted(self.columns), self.weighted_baseline))
        norms = np.linalg.norm(self.design, axis=0) + TINY
        self.inverse = np.linalg.pinv(
            (self.design.T @ self.design) / np.outer(norms, norms), 1e-12, hermitian=True
        ) / np.outer(norms, norms)
        self.amplitudes = self.inverse @ (self.design.T @ self.target)
        self.residual = self.design @ self.amplitudes - self.target

    def slopes(self, values: Values, moved: Sequence[tuple[str, float]]) -> FloatArray:
        """∂(weighted model)/∂x at fixed amplitudes, from values moved by the derivative step."""
        amplitudes = self.amplitudes[: len(self.names)]
        centre = self.columns @ amplitudes
        slopes = np.zeros((len(moved), len(centre)))
        for row, (name, value) in enumerate(moved):
            if name not in self.window.ignores:
                shapes = self.window.shapes({**values, name: value})
                slopes[row] = amplitudes @ np.array(list(shapes.values())) - centre
        return self.weighted(slopes.T / DERIVATIVE_STEP)
