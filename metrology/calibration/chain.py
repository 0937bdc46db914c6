"""A response's analogue roots, grouped into the factors that a calibration can move."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metrology.calibration.anti_alias import AntiAlias
from metrology.calibration.estimate import Values
from metrology.calibration.transient import transient
from metrology.core.errors import InputError
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.response import units
from metrology.response.filters import PolesZeros
from metrology.response.model import Response
from metrology.response.pendulum import pendulum_poles, period_and_damping

PENDULUM = ""
#: A digital root this near z = 1 (a logger's offset filter) acts as the analogue root rate·ln z.
_NEAR_DC = 0.05
#: Where the band of a response with no upper corner is taken to end: 100 Hz.
_TOP_RAD_S = 628.0


@dataclass(frozen=True)
class Factor:
    """One real root, s + a, or two roots, s² + 2Dω₀s + ω₀².

    Its values are named NAME_rad_s (a), or NAME_period_s and NAME_damping; the pendulum's have no
    prefix. A `fast` factor lies above the passband and is scaled to 1 at 0 Hz, so that moving any
    factor leaves the plateau where it was. `stage` is None where no stored stage can take it.
    An `added` factor is one that the stored stage lacks.
    """

    name: str
    roots: tuple[complex, ...]
    is_pole: bool = True
    fast: bool = False
    stage: int | None = None
    added: bool = False

    @cached_property
    def keys(self) -> tuple[str, ...]:
        endings = ("rad_s",) if len(self.roots) == 1 else ("period_s", "damping")
        return tuple(f"{self.name}_{ending}".lstrip("_") for ending in endings)

    @property
    def nominal(self) -> dict[str, float]:
        if len(self.roots) == 1:
            return {self.keys[0]: -self.roots[0].real}
        return dict(zip(self.keys, period_and_damping(*self.roots), strict=True))

    @property
    def rad_s(self) -> float:
        return float(abs(math.prod(self.roots)) ** (1 / len(self.roots)))

    def at(self, values: Values) -> tuple[complex, ...]:
        """The roots for these values; the nominal ones if the values do not name this factor."""
        if self.keys[0] not in values:
            return self.roots
        if len(self.roots) == 1:
            return (complex(-values[self.keys[0]]),)
        return pendulum_poles(values[self.keys[0]], values[self.keys[1]])


@dataclass(frozen=True)
class Chain:
    """The response to ground velocity, but for its gain: s^`origin_zeros` times the factors."""

    factors: tuple[Factor, ...]
    origin_zeros: int = 2
    added_origin_zeros: int = 0

    @classmethod
    def of_pendulum(cls, period_s: float, damping: float) -> "Chain":
        return cls((Factor(PENDULUM, pendulum_poles(period_s, damping)),))

    @classmethod
    def of_response(cls, response: Response, label: str) -> "Chain":
        order = units.derivative_order(response.input_units)
        if order is None:
            raise InputError(
                f"{label} responds to {response.input_units}, not to ground motion, so it has no "
                "pendulum to calibrate",
                "compare it with a reference sensor",
            )
        factors, origin_zeros = [], order - 1
        for stage, roots in _stage_roots(response):
            origin_zeros += roots.zeros.count(0) - roots.poles.count(0)
            for is_pole, listed in ((True, roots.poles), (False, roots.zeros)):
                factors += [Factor("", g, is_pole, stage=stage) for g in _grouped(listed, label)]
        if unstable := [f for f in factors if f.is_pole and f.roots[0].real >= 0]:
            raise InputError(
                f"{label} has the unstable pole {unstable[0].roots[0]:.6g} rad/s",
                "correct its stored response",
            )
        factors.sort(key=lambda factor: factor.rad_s)
        pendulum, others = _take_pendulum(factors, origin_zeros, response.sensor_stage_count, label)
        plateau_rad_s = _plateau_rad_s(pendulum, others, origin_zeros)
        named = [
            replace(f, name=f"{'pole' if f.is_pole else 'zero'}{n}", fast=f.rad_s > plateau_rad_s)
            for kind in (True, False)
            for n, f in enumerate((f for f in others if f.is_pole == kind), start=1)
        ]
        return cls((pendulum, *named), origin_zeros)

    @property
    def pendulum(self) -> Factor:
        return self.factors[0]

    @property
    def nominal(self) -> dict[str, float]:
        return {key: value for factor in self.factors for key, value in factor.nominal.items()}

    @cached_property
    def as_stored(self) -> "Chain":
        """Without the roots that were added to the stored ones."""
        factors = tuple(factor for factor in self.factors if not factor.added)
        return Chain(factors, self.origin_zeros - self.added_origin_zeros)

    @property
    def electronics(self) -> "Chain":
        """What is left without the pendulum and its two zeros."""
        return Chain(self.factors[1:], self.origin_zeros - 2)

    def spreads_spike(self, rate_hz: float) -> bool:
        """Whether an analogue low-pass spreads the spike of the coils over some samples."""
        seen = [f for f in self.factors[1:] if f.fast and f.rad_s < math.pi * rate_hz]
        order = sum(len(factor.roots) * (1 if factor.is_pole else -1) for factor in seen)
        return order >= 2 and self.origin_zeros >= 2 and self.nominal["period_s"] < 10

    def roots(self, values: Values) -> tuple[list[complex], list[complex], float]:
        """Zeros (without those at the origin), poles and the gain that makes the plateau 1."""
        zeros: list[complex] = []
        poles: list[complex] = []
        gain = 1.0
        for factor in self.factors:
            roots = factor.at(values)
            (poles if factor.is_pole else zeros).extend(roots)
            if factor.fast:
                gain *= math.prod([-root for root in roots]).real ** (1 if factor.is_pole else -1)
        return zeros, poles, gain

    def pulse(
        self,
        values: Values,
        times_s: FloatArray,
        power: int = -2,
        anti_alias: AntiAlias | None = None,
    ) -> FloatArray:
        """The time function of s^`power` times the chain: −2 for a step of acceleration."""
        zeros, poles, gain = self.roots(values)
        origin = self.origin_zeros + power
        return transient(zeros + [0j] * origin, poles + [0j] * -origin, gain, times_s, anti_alias)

    def curve(self, values: Values, frequency_hz: FloatArray) -> ComplexArray:
        zeros, poles, gain = self.roots(values)
        shape = PolesZeros(tuple(poles), tuple(zeros), gain).shape(frequency_hz)
        return np.asarray(shape * (2j * np.pi * frequency_hz) ** self.origin_zeros)


def _stage_roots(response: Response) -> Iterable[tuple[int | None, PolesZeros]]:
    for index, stage in enumerate(response.stages):
        if roots := stage.analogue_roots:
            yield index, roots
        elif isinstance(stage.filter, PolesZeros) and (rate_hz := stage.rate_hz):
            poles, zeros = (
                tuple(rate_hz * cmath.log(z) for z in listed if abs(z - 1) < _NEAR_DC)
                for listed in (stage.filter.poles, stage.filter.zeros)
            )
            yield None, PolesZeros(poles, zeros)


def _grouped(roots: Sequence[complex], label: str) -> list[tuple[complex, ...]]:
    """Real roots singly and complex ones with their conjugates; none at the origin."""
    upper = [root for root in roots if root.imag > 0]
    lower = [root.conjugate() for root in roots if root.imag < 0]
    lonely = [a for a in upper + lower if not all(_has(side, a) for side in (upper, lower))]
    if lonely or len(upper) != len(lower):
        raise InputError(
            f"{label} has the root {(lonely or upper + lower)[0]:.6g} rad/s without its conjugate",
            "correct its stored response",
        )
    real: list[tuple[complex, ...]] = [(complex(r),) for r in roots if r and r.imag == 0]
    return real + [(root, root.conjugate()) for root in upper]


def _has(roots: Sequence[complex], root: complex) -> bool:
    return any(cmath.isclose(root, other, rel_tol=1e-3) for other in roots)


def _plateau_rad_s(pendulum: Factor, others: list[Factor], origin_zeros: int) -> float:
    """The middle of the widest stretch above the pendulum over which the response is flat."""
    factors = sorted([pendulum, *others], key=lambda factor: factor.rad_s)
    tops = [factor.rad_s for factor in factors[1:]] + [max(_TOP_RAD_S, 2 * factors[-1].rad_s)]
    slope, flats = origin_zeros, []
    for factor, top in zip(factors, tops, strict=True):
        slope += len(factor.roots) * (-1 if factor.is_pole else 1)
        if slope == 0 and factor.rad_s >= pendulum.rad_s:
            flats.append((top / factor.rad_s, math.sqrt(top * factor.rad_s)))
    return max(flats)[1] if flats else 3 * pendulum.rad_s


def _take_pendulum(
    factors: list[Factor], origin_zeros: int, sensor_stages: int, label: str
) -> tuple[Factor, list[Factor]]:
    """The sensor's slowest complex pair, if it makes the lower corner; else two real poles.

    A pair makes the corner unless slower poles have already used up the zeros below it.
    """
    own = [f for f in factors if f.stage is not None and f.stage < sensor_stages]
    poles = [factor for factor in own if factor.is_pole]
    pair = next((factor for factor in poles if len(factor.roots) == 2), None)
    real = [factor for factor in poles if len(factor.roots) == 1]
    if pair is not None:
        slower = [factor for factor in factors if factor.rad_s < pair.rad_s]
        slope = origin_zeros + sum(len(f.roots) * (-1 if f.is_pole else 1) for f in slower)
        if slope > 0 or len(real) < 2:
            return pair, [factor for factor in factors if factor is not pair]
    if len(real) < 2 or real[0].stage != real[1].stage:
        raise InputError(
            f"the stored response of {label} has no pair of sensor poles to calibrate",
            "enter the sensor's poles and zeros",
        )
    merged = replace(real[0], roots=real[0].roots + real[1].roots)
    return merged, [f for f in factors if f is not real[0] and f is not real[1]]
