"""Separable least squares on lmfit, with a covariance that holds for coloured noise.

Each window is modelled as a sum of named shapes with free amplitudes, plus a polynomial baseline.
The amplitudes are solved linearly at every step (variable projection), so lmfit searches only the
unknowns that the shapes depend on.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import lmfit
import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from metrology.calibration import noise
from metrology.calibration.estimate import HELD, NOISE, Estimate, Values
from metrology.core.waveform import FloatArray

_DERIVATIVE_STEP = 1e-5
#: No unknown may move by more than the factor exp(this) from its start.
_FURTHEST = 6.0
_MOST_EVALUATIONS = 60
#: Keeps a shape that is zero throughout its window from being divided by.
_TINY = 1e-60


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


@dataclass(frozen=True, eq=False)
class Solution:
    """The unknowns and amplitudes, and for each window its whole model and its baseline."""

    estimate: Estimate
    models: tuple[FloatArray, ...]
    baselines: tuple[FloatArray, ...]


class _Term:
    """One window's share of the sum of squares. Weights are a scale, or one per frequency."""

    def __init__(self, window: Window) -> None:
        self.window = window
        self.used: NDArray[np.bool_] = ~np.isnan(window.samples)
        axis = np.linspace(-1, 1, len(self.used))
        self.baseline = special.eval_legendre(np.arange(window.baseline), axis[:, None])
        known = window.samples[self.used]
        self.level = float(np.median(known)) if window.baseline else 0.0
        self.samples = np.where(self.used, window.samples - self.level, 0.0)
        self.set_weights(1 / max(noise.white_level(known), 1e-3 * float(np.ptp(known)), _TINY))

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

    def spectrum(self, leverage: FloatArray) -> noise.NoiseSpectrum:
        if isinstance(self.weights, float):
            return noise.noise_spectrum(noise.cosine_transform(self.residual), leverage)
        # Weights smear a peak over its neighbours, which then lie below the white floor.
        return noise.local_spectrum(self.residual, leverage, reach=5)

    def project(self, values: Values) -> None:
        """Solve for the amplitudes, and keep what the residual and its slopes need."""
        shapes = self.window.shapes(values)
        self.names = list(shapes)
        self.columns = np.array(list(shapes.values())).T
        self.design = np.hstack((self.weighted(self.columns), self.weighted_baseline))
        norms = np.linalg.norm(self.design, axis=0) + _TINY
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
        return self.weighted(slopes.T / _DERIVATIVE_STEP)


class LeastSquares:
    """Windows and unknowns, and the point that the search has reached."""

    def __init__(
        self, windows: Sequence[Window], unknowns: Sequence[Unknown], start: Values | None = None
    ) -> None:
        self._terms = [_Term(window) for window in windows]
        self._free = [unknown for unknown in unknowns if not unknown.held]
        self._held = [unknown for unknown in unknowns if unknown.held]
        given = start or {}
        self._fixed = {u.name: given.get(u.name, u.nominal) for u in self._held}
        self._ties = np.diag([1 / u.spread if u.spread else 0.0 for u in self._free])
        self._x = np.full(len(self._free), np.nan)
        self._move(np.array([u.position(given.get(u.name, u.nominal)) for u in self._free]))

    @property
    def values(self) -> dict[str, float]:
        free = {u.name: u.value(x) for u, x in zip(self._free, self._x.tolist(), strict=True)}
        return free | self._fixed

    @property
    def cost(self) -> float:
        return float(np.sum(self._residual() ** 2))

    def scan(self, name: str, candidates: Iterable[float]) -> "LeastSquares":
        """Move one unknown to the best of these values: a way out of local minima."""
        index = [unknown.name for unknown in self._free].index(name)
        costs = []
        for candidate in [self.values[name], *candidates]:
            x = self._x.copy()
            x[index] = self._free[index].position(candidate)
            self._move(x)
            costs.append((self.cost, x))
        self._move(min(costs, key=lambda pair: pair[0])[1])
        return self

    def minimize(self, tolerance: float = 1e-6) -> "LeastSquares":
        """Levenberg-Marquardt, until the sum of squares falls by less than `tolerance` of it."""
        # MINPACK sizes its first step by the starting values, so these are 1 and not 0.
        origin = self._x - 1
        parameters = lmfit.Parameters()
        parameters.add_many(*((f"x{index}", 1.0) for index in range(len(origin))))

        def move(at: lmfit.Parameters) -> None:
            self._move(origin + [parameter.value for parameter in at.values()])

        def residual(at: lmfit.Parameters) -> FloatArray:
            move(at)
            return self._residual()

        def jacobian(at: lmfit.Parameters) -> FloatArray:
            move(at)
            return self._projected_slopes()

        minimizer = lmfit.Minimizer(residual, parameters, scale_covar=False, nan_policy="propagate")
        with np.errstate(all="ignore"):
            found = minimizer.leastsq(
                Dfun=jacobian, ftol=tolerance, factor=1.0, max_nfev=_MOST_EVALUATIONS
            )
        move(found.params)
        return self

    def reweigh(self, by_frequency: bool = False) -> "LeastSquares":
        """Weigh each window by its residual's rms or, if asked and it is coloured, its spectrum."""
        for term in self._terms:
            rms = float(np.sqrt(np.mean((term.residual / term.weights) ** 2)))
            floor = 1e-7 * float(np.ptp(term.samples)) + _TINY
            term.set_weights(1 / max(rms, floor))
            term.project(self.values)
            # The second round sees the spectrum without what leaked from the window's ends.
            for _ in range(2 if by_frequency and rms > floor else 0):
                residual = term.in_frequency(term.residual / term.weights)
                spectrum = noise.noise_spectrum(residual, np.zeros(len(residual)), reach=4)
                if spectrum.reach is not None:
                    term.set_weights(spectrum.variance**-0.5)
                    term.project(self.values)
        return self

    def solution(self) -> Solution:
        baselines = [term.baseline_fit for term in self._terms]
        pulses = [t.columns @ t.amplitudes[: len(t.names)] for t in self._terms]
        models = tuple(pulse + base for pulse, base in zip(pulses, baselines, strict=True))
        return Solution(self._estimate(), models, tuple(baselines))

    def _move(self, x: FloatArray) -> None:
        if np.isfinite(x).all() and not np.array_equal(x, self._x):
            self._x = x
            for term in self._terms:
                term.project(self.values)

    def _residual(self) -> FloatArray:
        return np.concatenate([*(term.residual for term in self._terms), self._ties @ self._x])

    def _slopes(self, unknowns: Sequence[Unknown]) -> list[FloatArray]:
        values = self.values
        moved = [(u.name, u.value(u.position(values[u.name]) + _DERIVATIVE_STEP)) for u in unknowns]
        return [term.slopes(values, moved) for term in self._terms]

    def _projected_slopes(self) -> FloatArray:
        """Kaufman's Jacobian: the slopes less what a change of the amplitudes would take up."""
        blocks = [
            slopes - term.design @ (term.inverse @ (term.design.T @ slopes))
            for term, slopes in zip(self._terms, self._slopes(self._free), strict=True)
        ]
        return np.vstack([*blocks, self._ties])

    def _estimate(self) -> Estimate:
        """The sandwich covariance A·Σ·Aᵀ, where A = (JᵀJ)⁻¹Jᵀ turns data errors into value errors.

        Σ is the residual's spectrum for the data, and the stated spreads for the nominals.
        """
        held = [unknown for unknown in self._held if unknown.spread]
        free_count = len(self._free)
        slopes = [
            term.in_frequency(np.hstack((block, term.design)))
            for term, block in zip(self._terms, self._slopes([*self._free, *held]), strict=True)
        ]
        count = free_count + len(held)
        shared = np.vstack([block[:, :count] for block in slopes])
        linear = linalg.block_diag(*(block[:, count:] for block in slopes))
        jacobian = np.hstack((shared[:, :free_count], linear))
        ties = np.pad(self._ties, ((0, 0), (0, linear.shape[1])))
        normal = jacobian.T @ jacobian + ties.T @ ties
        norms = np.sqrt(np.diag(normal)) + _TINY
        # The small ridge leaves what the data do not determine with a huge variance, not with none.
        scaled = normal / np.outer(norms, norms) + 1e-13 * np.eye(len(norms))
        inverse = np.linalg.inv(scaled) / np.outer(norms, norms)
        influence = inverse @ jacobian.T
        from_noise = self._noise_covariance(influence, np.sum(influence.T * jacobian, axis=1))
        spreads = np.diag([unknown.spread for unknown in held]).astype(float)
        pulls = np.block(
            [
                [inverse @ ties.T, -influence @ shared[:, free_count:] @ spreads],
                [np.zeros((len(held), free_count)), spreads],
            ]
        )
        return self._named(held, {NOISE: np.pad(from_noise, (0, len(held))), HELD: pulls @ pulls.T})

    def _noise_covariance(self, influence: FloatArray, leverage: FloatArray) -> FloatArray:
        """Widened for the few degrees of freedom that a coloured spectrum is estimated with."""
        ends = np.cumsum([len(term.residual) for term in self._terms])[:-1]
        spectra = [
            term.spectrum(share)
            for term, share in zip(self._terms, np.split(leverage, ends), strict=True)
        ]
        variance = np.concatenate([spectrum.variance for spectrum in spectra])
        shares = influence**2 * variance
        shares /= shares.sum(axis=1, keepdims=True) + 1e-300
        parts = zip(spectra, np.split(shares, ends, axis=1), strict=True)
        freedom = 1 / (np.sum([s.inverse_freedom(part) for s, part in parts], axis=0) + 1e-9)
        widened = influence * noise.student_factor(freedom)[:, None]
        return np.asarray((widened * variance) @ widened.T)

    def _named(self, held: Sequence[Unknown], sources: dict[str, FloatArray]) -> Estimate:
        """From x and all linear terms to the values and the named amplitudes, in their units."""
        at = self.values
        rows = [(u.name, at[u.name], u.unit or at[u.name]) for u in self._free]
        for term in self._terms:
            names = term.names + [""] * term.weighted_baseline.shape[1]
            rows += [(name, a, 1.0) for name, a in zip(names, term.amplitudes, strict=True)]
        rows += [(u.name, at[u.name], u.unit or at[u.name]) for u in held]
        scale = np.diag([row[2] for row in rows])[[bool(row[0]) for row in rows]]
        exact = {u.name: at[u.name] for u in self._held if not u.spread}
        return Estimate(
            {name: float(value) for name, value, _ in rows if name} | exact,
            {key: np.pad(scale @ c @ scale.T, (0, len(exact))) for key, c in sources.items()},
        )


def holding(unknowns: Sequence[Unknown], *free: str) -> list[Unknown]:
    """The same unknowns, with all but those named held."""
    return [replace(unknown, held=unknown.name not in free) for unknown in unknowns]
