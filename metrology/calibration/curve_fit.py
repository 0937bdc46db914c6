"""A chain's values fitted to measured amplitudes and phases, from any number of records.

Each curve is the measured response over the stored one, modelled as g·exp(−sτ)·H(values)/H(stored).
The fit is of its logarithm, whose real part is relative amplitude and imaginary part phase.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import lmfit
import numpy as np
from scipy import linalg, optimize, special

from metrology.calibration.chain import Chain
from metrology.calibration.estimate import HELD, MISFIT, NOISE, Estimate, Values
from metrology.calibration.projection import Unknown
from metrology.core.waveform import ComplexArray, FloatArray

#: Scatter about the model is put down to noise unless it is less likely than this.
_BY_CHANCE = 0.02
_STEP = 1e-6
_POINTS = ("frequency_hz", "ratio", "amplitude_spread", "phase_spread")


@dataclass(frozen=True, eq=False)
class MeasuredCurve:
    """Spreads are standard uncertainties of the logarithm; infinite where nothing was measured.

    gain, delay: the names of g and τ. Curves with the same names share them.
    biases: by the name of an unknown, what one unit of it adds to the logarithm.
    of_mass: the ratio is to the motion of the mass, so the roots have no part in it.
    any_sign: the phase is known only to half a turn, as the coil may be wired either way round.
    """

    frequency_hz: FloatArray
    ratio: ComplexArray
    amplitude_spread: FloatArray
    phase_spread: FloatArray
    gain: str = "gain"
    delay: str = "delay_s"
    biases: Mapping[str, FloatArray] | None = None
    of_mass: bool = False
    any_sign: bool = False

    def model(self, chain: Chain | None, values: Values) -> ComplexArray:
        at_hz = self.frequency_hz
        model = values[self.gain] * np.exp(-2j * np.pi * at_hz * values.get(self.delay, 0.0))
        for name, bias in (self.biases or {}).items():
            model = model * np.exp(bias * values[name])
        if chain is None or self.of_mass:
            return np.asarray(model)
        return np.asarray(model * chain.curve(values, at_hz) / chain.as_stored.curve({}, at_hz))

    def misfit(self, chain: Chain | None, values: Values) -> ComplexArray:
        ratio = self.ratio / self.model(chain, values)
        misfit = np.log(ratio**2) / 2 if self.any_sign else np.log(ratio)
        return np.asarray(np.where(np.isfinite(self.phase_spread), misfit, misfit.real))


@dataclass(frozen=True, eq=False)
class CurveFit:
    """`known` are values that other records gave, such as a step's period and damping.

    `excess` is, by the name of a gain, the rms misfit of its curves beyond their noise.
    """

    chain: Chain | None
    curves: Sequence[MeasuredCurve]
    unknowns: Sequence[Unknown]
    known: Sequence[Estimate] = ()
    values: Values | None = None
    excess: Mapping[str, float] | None = None

    def solved(self) -> "CurveFit":
        """Fit, find the excess, and fit again with it among the weights."""
        fit = replace(self, excess=None).minimized()
        for _ in range(2):
            excess = fit._excess()
            if not any(excess.values()):
                break
            fit = replace(fit, excess=excess).minimized()
        return fit

    def minimized(self) -> "CurveFit":
        start = self._start()
        parameters = lmfit.Parameters()
        # MINPACK sizes its steps by the starting values, so these are 1 and not 0.
        parameters.add_many(*((f"x{index}", 1.0) for index in range(len(start))))

        def position(at: lmfit.Parameters) -> FloatArray:
            return np.asarray(start - 1 + [parameter.value for parameter in at.values()])

        def residual(at: lmfit.Parameters) -> FloatArray:
            # The zeros let a fit with fewer data than unknowns run; its covariance tells of that.
            return np.pad(self._residual(position(at)), (0, len(start)))

        found = lmfit.Minimizer(residual, parameters, nan_policy="propagate", calc_covar=False)
        with np.errstate(all="ignore"):
            best = found.leastsq(ftol=1e-8, factor=1.0, max_nfev=60 * len(start))
        return replace(self, values=self._values(position(best.params)))

    @property
    def found(self) -> Values:
        assert self.values is not None
        return self.values

    @property
    def cost(self) -> float:
        return float(np.sum(self._residual(self._start()) ** 2))

    @property
    def worst_excess(self) -> float:
        return max((self.excess or {}).values(), default=0.0)

    @cached_property
    def estimate(self) -> Estimate:
        """The excess counts twice: as scatter, and as the smooth part that the fit has taken up."""
        free, held = self._free, [u for u in self.unknowns if u.held and u.spread]
        jacobian = self._slopes(free)
        influence = _inverse(jacobian) @ jacobian.T
        count = len(jacobian) - len(free)
        by_data, by_ties = influence[:, :count], influence[:, count:]
        spreads = np.diag([unknown.spread for unknown in held]).astype(float)
        pulls = np.block(
            [
                [by_ties, -influence @ self._slopes(held) @ spreads],
                [np.zeros((len(held), len(free))), spreads],
            ]
        )
        smooth = linalg.block_diag(
            np.zeros((0, 0)), *map(self._smooth_errors, self._groups.values())
        )
        doubts = by_data[:, : len(smooth)] @ smooth
        sources = {NOISE: by_data @ by_data.T, MISFIT: doubts @ doubts.T}
        sources = {name: np.pad(c, (0, len(held))) for name, c in sources.items()}
        exact = [u for u in self.unknowns if u.held and not u.spread]
        scale = np.array([u.unit or self.found[u.name] for u in (*free, *held)])
        return Estimate(
            {u.name: self.found[u.name] for u in (*free, *held, *exact)},
            {
                name: np.pad(matrix * np.outer(scale, scale), (0, len(exact)))
                for name, matrix in (sources | {HELD: pulls @ pulls.T}).items()
            },
        )

    @cached_property
    def _free(self) -> list[Unknown]:
        return [unknown for unknown in self.unknowns if not unknown.held]

    @cached_property
    def _groups(self) -> dict[str, list[MeasuredCurve]]:
        """The curves by their gain. Those that differ in nothing but their points become one."""
        alike: dict[object, list[MeasuredCurve]] = {}
        for curve in self.curves:
            key = (curve.gain, curve.delay, curve.of_mass, curve.any_sign)
            alike.setdefault(curve if curve.biases else key, []).append(curve)
        groups: dict[str, list[MeasuredCurve]] = {}
        for own in alike.values():
            points: dict[str, Any] = {
                n: np.concatenate([getattr(c, n) for c in own]) for n in _POINTS
            }
            groups.setdefault(own[0].gain, []).append(replace(own[0], **points))
        return groups

    def _start(self) -> FloatArray:
        start = {u.name: u.nominal for u in self.unknowns} | dict(self.values or {})
        return np.array([unknown.position(start[unknown.name]) for unknown in self._free])

    def _values(self, x: FloatArray) -> dict[str, float]:
        held = {unknown.name: unknown.nominal for unknown in self.unknowns}
        return held | {u.name: u.value(at) for u, at in zip(self._free, x.tolist(), strict=True)}

    def _spreads(self, curves: Sequence[MeasuredCurve], excess: float | None = None) -> FloatArray:
        if excess is None:
            excess = (self.excess or {}).get(curves[0].gain, 0.0)
        own = [part for curve in curves for part in (curve.amplitude_spread, curve.phase_spread)]
        return np.asarray(np.hypot(np.concatenate(own), excess))

    def _misfits(self, curves: Sequence[MeasuredCurve], values: Values) -> FloatArray:
        misfits = [curve.misfit(self.chain, values) for curve in curves]
        return np.concatenate([part for misfit in misfits for part in (misfit.real, misfit.imag)])

    def _residual(self, x: FloatArray, values: Values | None = None) -> FloatArray:
        values = values or self._values(x)
        parts = [self._misfits(own, values) / self._spreads(own) for own in self._groups.values()]
        for other in self.known:
            change = [values[name] - value for name, value in other.values.items()]
            parts.append(
                linalg.solve_triangular(linalg.cholesky(other.covariance, True), change, lower=True)
            )
        return np.concatenate([*parts, x / [unknown.spread or np.inf for unknown in self._free]])

    def _slopes(self, unknowns: Sequence[Unknown]) -> FloatArray:
        x = self._start()
        centre = self._residual(x)
        slopes = np.zeros((len(centre), len(unknowns)))
        for column, unknown in enumerate(unknowns):
            value = unknown.value(unknown.position(self.found[unknown.name]) + _STEP)
            moved = x + _STEP * np.array([other is unknown for other in self._free])
            slopes[:, column] = self._residual(moved, {**self.found, unknown.name: value}) - centre
        return slopes / _STEP

    def _excess(self) -> dict[str, float]:
        jacobian = self._slopes(self._free)
        leverage = np.sum((jacobian @ _inverse(jacobian)) * jacobian, axis=1)
        excess = {}
        for gain, curves in self._groups.items():
            misfits = self._misfits(curves, self.found)
            own, leverage = np.split(leverage, [len(misfits)])
            freedom = float(np.sum((1 - own)[np.isfinite(self._spreads(curves))]))

            def surplus(
                more: float,
                curves: list[MeasuredCurve] = curves,
                misfits: FloatArray = misfits,
                freedom: float = freedom,
            ) -> float:
                return float(np.sum((misfits / self._spreads(curves, more)) ** 2)) - freedom

            by_noise = freedom < 0.5 or special.chdtrc(freedom, surplus(0) + freedom) > _BY_CHANCE
            excess[gain] = 0.0 if by_noise else optimize.brentq(surplus, 0, 1e4, xtol=1e-7)
        return excess

    def _smooth_errors(self, curves: Sequence[MeasuredCurve]) -> FloatArray:
        """A level, a slope and a bend over log frequency, of amplitude and of phase."""
        span = np.log(np.concatenate([curve.frequency_hz for curve in curves]))
        blocks = []
        for curve in curves:
            axis = 2 * (np.log(curve.frequency_hz) - span.min()) / (np.ptp(span) or 1.0) - 1
            shapes = special.eval_legendre(np.arange(3), axis[:, None])
            blocks.append(linalg.block_diag(shapes, shapes))
        excess = (self.excess or {}).get(curves[0].gain, 0.0)
        return np.asarray(np.vstack(blocks) * (excess / self._spreads(curves))[:, None])


def _inverse(jacobian: FloatArray) -> FloatArray:
    """(JᵀJ)⁻¹. The ridge leaves what is not determined with a huge variance, not with none."""
    norms = np.linalg.norm(jacobian, axis=0) + 1e-30
    scaled = jacobian.T @ jacobian / np.outer(norms, norms) + 1e-13 * np.eye(len(norms))
    return np.asarray(np.linalg.inv(scaled) / np.outer(norms, norms))
