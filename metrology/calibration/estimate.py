"""Values with their covariance, kept apart by source so that a budget can be drawn up."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from metrology.core.waveform import FloatArray

Values = Mapping[str, float]

NOISE = "noise and misfit"
HELD = "held roots"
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

    def with_scatter_of(self, repeats: Sequence["Estimate"]) -> "Estimate":
        """Add the scatter of the repeats, as far as their noise does not explain it.

        It is not divided by their number: repeats that differ by more than their noise (a rising
        and a falling edge, a wide and a narrow swing) do so for reasons that do not average out.
        """
        if len(repeats) < 2:
            return self
        names = list(self.values)
        table = np.array([[repeat.values[name] for name in names] for repeat in repeats])
        scatter = np.atleast_2d(np.cov(table, rowvar=False))
        noise = np.mean([np.diag(repeat.only(names).sources[NOISE]) for repeat in repeats], axis=0)
        share = np.sqrt(np.clip(1 - noise / np.maximum(np.diag(scatter), 1e-300), 0, 1))
        return replace(self, sources={**self.sources, SCATTER: scatter * np.outer(share, share)})


def combine(repeats: Sequence[Estimate]) -> Estimate:
    """The mean of repeated measurements. Noise averages out; other sources are common to all."""
    names = [name for name in repeats[0].values if all(name in r.values for r in repeats)]
    alike = [repeat.only(names) for repeat in repeats]
    values = {name: float(np.mean([repeat.values[name] for repeat in alike])) for name in names}
    sources = {key: np.mean([r.sources[key] for r in alike], axis=0) for key in alike[0].sources}
    sources[NOISE] = sources[NOISE] / len(alike)
    return Estimate(values, sources).with_scatter_of(alike)
