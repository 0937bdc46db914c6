"""Values with their covariance, kept apart by source so that a budget can be drawn up."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from metrology.core.waveform import FloatArray

Values = Mapping[str, float]

NOISE = "noise and misfit"
HELD = "held roots"
MISMATCH = "mismatch not fitted"
WRONG_ROOTS = "roots that the misfit calls for"
MISFIT = "misfit of the curve"
SCATTER = "scatter between repeats"

#: Derivatives are taken over this share of a standard uncertainty.
_STEP = 1e-2


@dataclass(frozen=True, eq=False)
class Estimate:
    """Each covariance is in the values' own units and order. Sources are independent."""

    values: dict[str, float]
    sources: dict[str, FloatArray]

    @property
    def covariance(self) -> FloatArray:
        return sum(self.sources.values(), np.zeros((len(self.values),) * 2))

    def uncertainty(self, name: str, source: str | None = None) -> float:
        """The standard uncertainty, in all or from one source."""
        index = list(self.values).index(name)
        matrix = self.covariance if source is None else self.sources[source]
        return float(np.sqrt(max(matrix[index, index], 0.0)))

    def with_input(self, name: str, value: float, uncertainty: float, source: str) -> "Estimate":
        """This estimate and one more value, which is independent of the others."""
        sources = {key: np.pad(matrix, (0, 1)) for key, matrix in self.sources.items()}
        size = len(self.values) + 1
        sources.setdefault(source, np.zeros((size, size)))[-1, -1] = uncertainty**2
        return Estimate({**self.values, name: value}, sources)

    def slopes(self, function: Callable[[Values], ArrayLike]) -> FloatArray:
        """∂function/∂value, one column per value; zero for a value with no uncertainty."""
        centre = np.asarray(function(self.values), dtype=np.float64)
        slopes = np.zeros((len(centre), len(self.values)))
        spreads = np.sqrt(np.maximum(np.diag(self.covariance), 0.0))
        for index, (name, value) in enumerate(self.values.items()):
            if spreads[index] > 0:
                # An undetermined value must not be stepped across zero.
                step = min(_STEP * spreads[index], 1e-3 * abs(value) or np.inf)
                step = max(step, 1e-9 * abs(value))
                moved = np.asarray(function({**self.values, name: value + step}))
                slopes[:, index] = (moved - centre) / step
        return slopes

    def spread_of(self, function: Callable[[Values], ArrayLike]) -> FloatArray:
        """The standard uncertainty of each element of `function`, to first order."""
        slopes = self.slopes(function)
        return np.asarray(np.sqrt(np.abs(((slopes @ self.covariance) * slopes).sum(axis=1))))

    def derive(self, function: Callable[[Values], Values]) -> "Estimate":
        """Other quantities, with the covariance J·C·Jᵀ of first-order propagation."""
        values = {name: float(value) for name, value in function(self.values).items()}

        def as_array(at: Values) -> list[float]:
            moved = function(at)
            return [moved.get(name, value) for name, value in values.items()]

        slopes = self.slopes(as_array)
        return Estimate(values, {key: slopes @ c @ slopes.T for key, c in self.sources.items()})

    def only(self, names: Sequence[str]) -> "Estimate":
        order = list(self.values)
        chosen = np.ix_(*[[order.index(name) for name in names]] * 2)
        sources = {key: matrix[chosen] for key, matrix in self.sources.items()}
        return Estimate({name: self.values[name] for name in names}, sources)

    def with_doubt(self, other: Values, source: str) -> "Estimate":
        """Count the difference from another fit's values as one more standard uncertainty."""
        shift = np.array([other.get(name, value) - value for name, value in self.values.items()])
        added = self.sources.get(source, 0.0) + np.outer(shift, shift)
        return replace(self, sources={**self.sources, source: added})

    def with_scatter_of(self, repeats: Sequence["Estimate"]) -> "Estimate":
        """Add the scatter of the repeats, as far as their noise does not explain it.

        It is not divided by their number: repeats that differ by more than their noise (a rising
        and a falling edge, a wide and a narrow swing) do so for reasons that do not average out.
        """
        if len(repeats) < 2:
            return self
        names, weights = list(self.values), _weights(repeats)
        table = np.array([[repeat.values[name] for name in names] for repeat in repeats])
        scatter = np.atleast_2d(np.cov(table, rowvar=False, aweights=weights))
        own = [np.diag(repeat.only(names).sources[NOISE]) for repeat in repeats]
        noise = np.average(own, axis=0, weights=weights * (1 - weights))
        share = np.sqrt(np.clip(1 - noise / np.maximum(np.diag(scatter), 1e-300), 0, 1))
        return replace(self, sources={**self.sources, SCATTER: scatter * np.outer(share, share)})


def joined(parts: Sequence[Estimate]) -> Estimate:
    """Independent estimates of different values, as one."""
    parts = [part for part in parts if part.values]
    sources = {
        key: linalg.block_diag(*(part.sources.get(key, 0 * part.covariance) for part in parts))
        for key in dict.fromkeys(key for part in parts for key in part.sources)
    }
    return Estimate({name: value for part in parts for name, value in part.values.items()}, sources)


def _weights(repeats: Sequence[Estimate]) -> FloatArray:
    """Inverse relative variances of the first two values, summing to 1.

    A variance is itself uncertain, so those within a factor of three of the least count as equal.
    """
    names = list(repeats[0].values)[:2]
    relative = [[r.uncertainty(name) / (r.values[name] or 1.0) for name in names] for r in repeats]
    variances = np.sum(np.square(relative), axis=1) + 1e-30
    weights = 1 / np.maximum(variances, 3 * variances.min())
    return np.asarray(weights / weights.sum())


def combine(repeats: Sequence[Estimate]) -> Estimate:
    """The weighted mean of repeats. Noise averages out; other sources are common to all."""
    names = [name for name in repeats[0].values if all(name in r.values for r in repeats)]
    alike = [repeat.only(names) for repeat in repeats]
    weights = _weights(alike)
    table = np.array([list(repeat.values.values()) for repeat in alike])
    sources: dict[str, FloatArray] = {}
    for weight, repeat in zip(weights, alike, strict=True):
        for key, matrix in repeat.sources.items():
            sources[key] = sources.get(key, 0.0) + matrix * weight ** (2 if key == NOISE else 1)
    values = dict(zip(names, (weights @ table).tolist(), strict=True))
    return Estimate(values, sources).with_scatter_of(alike)
