"""Separable least squares on lmfit, with a covariance that holds for coloured noise.

Each window is modelled as a sum of named shapes with free amplitudes, plus a polynomial baseline.
The amplitudes are solved linearly at every step (variable projection), so lmfit searches only the
unknowns that the shapes depend on.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import lmfit
import numpy as np
from scipy import linalg, special

from metrology.calibration import noise
from metrology.calibration.estimate import HELD, MISMATCH, NOISE, Estimate, Values
from metrology.calibration.projection import DERIVATIVE_STEP, TINY, Unknown, Window, WindowTerm
from metrology.core.waveform import FloatArray

_MOST_EVALUATIONS = 60


@dataclass(frozen=True, eq=False)
class Solution:
    """The unknowns and amplitudes, and for each window its whole model and its baseline."""

    estimate: Estimate
    models: tuple[FloatArray, ...]
    baselines: tuple[FloatArray, ...]


@dataclass(frozen=True, eq=False)
class Trial:
    """What further shapes would do to a fit, to first order.

    sizes: their amplitudes. sigmas: how significant they are, in standard deviations.
    fall: of the sum of squares. shift: of all the fit's values, in the solver's own order.
    """

    sizes: FloatArray
    sigmas: float
    fall: float
    shift: FloatArray


@dataclass(frozen=True, eq=False)
class _Linearised:
    """The fit near its present point. Rows are the windows' frequencies, then the ties."""

    jacobian: FloatArray
    influence: FloatArray
    residual: FloatArray
    leverage: FloatArray
    rows: list[slice]


class LeastSquares:
    """Windows and unknowns, and the point that the search has reached."""

    def __init__(
        self, windows: Sequence[Window], unknowns: Sequence[Unknown], start: Values | None = None
    ) -> None:
        self._terms = [WindowTerm(window) for window in windows]
        self._free = [unknown for unknown in unknowns if not unknown.held]
        self._held = [unknown for unknown in unknowns if unknown.held]
        given = start or {}
        self._fixed = {u.name: given.get(u.name, u.nominal) for u in self._held}
        self._ties = np.diag([1 / u.spread if u.spread else 0.0 for u in self._free])
        self._linear: _Linearised | None = None
        self._x = np.full(len(self._free), np.nan)
        self._move(np.array([u.position(given.get(u.name, u.nominal)) for u in self._free]))

    @property
    def values(self) -> dict[str, float]:
        free = {u.name: u.value(x) for u, x in zip(self._free, self._x.tolist(), strict=True)}
        return free | self._fixed

    @property
    def cost(self) -> float:
        return float(np.sum(self._residual() ** 2))

    def pulse(self, index: int) -> FloatArray:
        """A window's model without its baseline."""
        term = self._terms[index]
        return np.asarray(term.columns @ term.amplitudes[: len(term.names)])

    def amplitudes(self, index: int) -> dict[str, float]:
        term = self._terms[index]
        return dict(zip(term.names, term.amplitudes.tolist(), strict=False))

    def extended(
        self, windows: Sequence[Window], unknowns: Sequence[Unknown], moved: Values | None = None
    ) -> "LeastSquares":
        """The same samples and weights under a larger model, starting from here."""
        problem = LeastSquares(windows, unknowns, {**self.values, **(moved or {})})
        for term, earlier in zip(problem._terms, self._terms, strict=True):
            term.set_weights(earlier.weights)
            term.project(problem.values)
        return problem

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

        # SciPy asks for the first Jacobian twice.
        known: dict[bytes, FloatArray] = {}

        def jacobian(at: lmfit.Parameters) -> FloatArray:
            move(at)
            if (point := self._x.tobytes()) not in known:
                known.clear()
                known[point] = self._projected_slopes()
            return known[point].copy()

        minimizer = lmfit.Minimizer(residual, parameters, scale_covar=False, nan_policy="propagate")
        with np.errstate(all="ignore"):
            found = minimizer.leastsq(
                Dfun=jacobian, ftol=tolerance, factor=1.0, max_nfev=_MOST_EVALUATIONS
            )
        move(found.params)
        return self

    def reweigh(self, by_frequency: bool = False) -> "LeastSquares":
        """Weigh each window by its residual's rms or, if asked and it is coloured, its spectrum."""
        # Where the fit has taken up the noise, the residual is small but the noise is not.
        linear, self._linear = self._linearised() if by_frequency else None, None
        for index, term in enumerate(self._terms):
            rms = float(np.sqrt(np.mean((term.residual / term.weights) ** 2)))
            floor = 1e-7 * float(np.ptp(term.samples)) + TINY
            term.set_weights(1 / max(rms, floor))
            term.project(self.values)
            if linear is None or rms <= floor or term.used.sum() <= 48:
                continue
            # The second round sees the spectrum without what leaked from the window's ends.
            for _ in range(2):
                residual = term.in_frequency(term.residual / term.weights)
                spectrum = noise.noise_spectrum(residual, linear.leverage[linear.rows[index]], 4)
                if spectrum.reach is not None:
                    term.set_weights(spectrum.variance**-0.5)
                    term.project(self.values)
        return self

    def trial(self, index: int, shapes: Sequence[FloatArray]) -> Trial:
        """Try further shapes in one window, against the spectrum of the noise that they leave."""
        linear, term = self._linearised(), self._terms[index]
        own = linear.rows[index]
        columns = term.in_frequency(term.weighted(np.array(shapes).T))
        taken_up = linear.influence[:, own] @ columns
        rest = -linear.jacobian @ taken_up
        rest[own] += columns
        norms = np.linalg.norm(columns, axis=0) + TINY
        strengths, axes = np.linalg.eigh(rest.T @ rest / np.outer(norms, norms))
        distinct = strengths > 1e-11
        to_sizes = axes[:, distinct] / np.sqrt(strengths[distinct]) / norms[:, None]
        basis = rest @ to_sizes
        scores = -basis.T @ linear.residual
        sizes, left = to_sizes @ scores, (linear.residual + basis @ scores)[own]
        if not distinct.any():
            return Trial(sizes, 0.0, 0.0, -taken_up @ sizes)
        weights = np.sum(basis[own] ** 2, axis=1)
        spectrum = term.spectrum(left, linear.leverage[own] + weights)
        # Other windows and the ties are weighted to a variance of 1.
        covariance = np.eye(len(scores)) + (basis[own].T * (spectrum.variance - 1)) @ basis[own]
        shares = weights * spectrum.variance / (np.trace(covariance) + 1e-300)
        freedom = 1 / (spectrum.inverse_freedom(shares[None])[0] + 1e-9)
        ratio = scores @ np.linalg.pinv(covariance, hermitian=True) @ scores / len(scores)
        chance = special.fdtrc(len(scores), max(freedom, 2.0), max(ratio, 0.0))
        sigmas = float(-special.ndtri(max(chance / 2, 1e-300)))
        return Trial(sizes, sigmas, float(scores @ scores), -taken_up @ sizes)

    def solution(self, doubts: Sequence[FloatArray] = ()) -> Solution:
        """`doubts` are shifts from `trial`, each of which counts as a standard uncertainty."""
        baselines = [term.baseline_fit for term in self._terms]
        models = tuple(self.pulse(index) + base for index, base in enumerate(baselines))
        return Solution(self._estimate(doubts), models, tuple(baselines))

    def _move(self, x: FloatArray) -> None:
        if np.isfinite(x).all() and not np.array_equal(x, self._x):
            self._x, self._linear = x, None
            for term in self._terms:
                term.project(self.values)

    def _residual(self) -> FloatArray:
        return np.concatenate([*(term.residual for term in self._terms), self._ties @ self._x])

    def _slopes(self, unknowns: Sequence[Unknown]) -> list[FloatArray]:
        values = self.values
        moved = [(u.name, u.value(u.position(values[u.name]) + DERIVATIVE_STEP)) for u in unknowns]
        return [term.slopes(values, moved) for term in self._terms]

    def _projected_slopes(self) -> FloatArray:
        """Kaufman's Jacobian: the slopes less what a change of the amplitudes would take up."""
        blocks = [
            slopes - term.design @ (term.inverse @ (term.design.T @ slopes))
            for term, slopes in zip(self._terms, self._slopes(self._free), strict=True)
        ]
        return np.vstack([*blocks, self._ties])

    def _linearised(self) -> _Linearised:
        if self._linear is None:
            count = len(self._free)
            slopes = [
                term.in_frequency(np.hstack((block, term.design)))
                for term, block in zip(self._terms, self._slopes(self._free), strict=True)
            ]
            linear = linalg.block_diag(*(block[:, count:] for block in slopes))
            data = np.hstack((np.vstack([block[:, :count] for block in slopes]), linear))
            jacobian = np.vstack((data, np.pad(self._ties, ((0, 0), (0, linear.shape[1])))))
            normal = jacobian.T @ jacobian
            norms = np.sqrt(np.diag(normal)) + TINY
            # The ridge leaves what the data do not determine with a huge variance, not with none.
            scaled = normal / np.outer(norms, norms) + 1e-13 * np.eye(len(norms))
            influence = np.linalg.inv(scaled) / np.outer(norms, norms) @ jacobian.T
            residuals = [term.in_frequency(term.residual) for term in self._terms]
            ends = np.cumsum([0, *map(len, residuals)]).tolist()
            self._linear = _Linearised(
                jacobian,
                influence,
                np.concatenate([*residuals, self._ties @ self._x]),
                np.sum(influence.T * jacobian, axis=1),
                [slice(first, stop) for first, stop in pairwise(ends)],
            )
        return self._linear

    def _estimate(self, doubts: Sequence[FloatArray]) -> Estimate:
        """The sandwich covariance A·Σ·Aᵀ, where A = (JᵀJ)⁻¹Jᵀ turns data errors into value errors.

        Σ is the residual's spectrum for the data, and the stated spreads for the nominals.
        """
        held, linear = [unknown for unknown in self._held if unknown.spread], self._linearised()
        by_data, by_ties = np.split(linear.influence, [linear.rows[-1].stop], axis=1)
        blocks = zip(self._terms, self._slopes(held), strict=True)
        slopes = np.vstack([term.in_frequency(block) if held else block for term, block in blocks])
        spreads = np.diag([unknown.spread for unknown in held]).astype(float)
        pulls = np.block(
            [
                [by_ties, -by_data @ slopes @ spreads],
                [np.zeros((len(held), len(self._free))), spreads],
            ]
        )
        shifts = np.reshape(doubts, (len(doubts), len(by_data)))
        sources = {NOISE: self._noise_covariance(linear, by_data), MISMATCH: shifts.T @ shifts}
        padded = {name: np.pad(matrix, (0, len(held))) for name, matrix in sources.items()}
        return self._named(held, padded | {HELD: pulls @ pulls.T})

    def _noise_covariance(self, linear: _Linearised, influence: FloatArray) -> FloatArray:
        """Widened for the few degrees of freedom that a coloured spectrum is estimated with."""
        spectra = [
            term.spectrum(linear.residual[rows], linear.leverage[rows])
            for term, rows in zip(self._terms, linear.rows, strict=True)
        ]
        variance = np.concatenate([spectrum.variance for spectrum in spectra])
        shares = influence**2 * variance
        shares /= shares.sum(axis=1, keepdims=True) + 1e-300
        parts = zip(spectra, linear.rows, strict=True)
        freedom = 1 / (np.sum([s.inverse_freedom(shares[:, r]) for s, r in parts], axis=0) + 1e-9)
        chance = sum(
            spectrum.weighting_variance(shares[:, rows])
            for term, spectrum, rows in zip(self._terms, spectra, linear.rows, strict=True)
            if not isinstance(term.weights, float)
        )
        widened = influence * (noise.student_factor(freedom) * np.sqrt(1 + chance))[:, None]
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
