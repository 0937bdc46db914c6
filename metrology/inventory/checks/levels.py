"""Amplitudes at one frequency, quickly enough to be worked out for every channel of an import."""

import cmath
import math

import numpy as np

from metrology.core.errors import InputError
from metrology.core.findings import Severity
from metrology.inventory.checks.thresholds import THRESHOLDS
from metrology.response.filters import PolesZeros
from metrology.response.model import Response
from metrology.response.stage import Stage


def misfit(ratio: float) -> float:
    """How far a ratio is from 1; infinite if it is not a positive number."""
    return abs(ratio - 1) if 0 < ratio < math.inf else math.inf


def severity_of(ratio: float) -> Severity:
    """How serious it is for a ratio, which should be 1, to be off by enough to be noted."""
    if misfit(ratio) > THRESHOLDS.error_misfit:
        return "error"
    return "warning" if misfit(ratio) > THRESHOLDS.warning_misfit else "info"


def root_amplitude(
    roots: PolesZeros, frequency_hz: float, rate_hz: float | None = None, asymptotic: bool = False
) -> float:
    """|∏(s − z)/∏(s − p)|; if `asymptotic`, the straight-line (Bode) approximation to it.

    This is `PolesZeros.ratio` for one frequency, where NumPy would be ten times slower.
    """
    s = frequency_hz * (1j if roots.domain == "hz" else 1j * math.tau)
    if roots.domain == "digital":
        s = cmath.rect(1.0, math.tau * (frequency_hz % rate_hz / rate_hz)) if rate_hz else math.nan

    def product(values: tuple[complex, ...]) -> float:
        if asymptotic:
            return math.prod(max(abs(s), abs(root)) for root in values)
        # A pole and a zero at the origin cancel, even at 0 Hz.
        return math.prod([abs(s - root) for root in values if root or s])

    excess = 0 if s else roots.zeros.count(0) - roots.poles.count(0)
    below = product(roots.poles)
    if excess > 0:
        return 0.0
    return product(roots.zeros) / below if below and not excess else math.inf


class Levels:
    """Evaluates responses, remembering the stages that channels share."""

    def __init__(self) -> None:
        # The stage is held so that its id cannot be reused.
        self._known: dict[tuple[int, float, bool], tuple[Stage, float]] = {}

    def amplitude(self, response: Response, frequency_hz: float, trusting: bool) -> float:
        """The product of the stages; NaN if it cannot be worked out.

        trusting: as evalresp does, take a stage that is stated wholly at `frequency_hz` on trust.
            Otherwise every stage is scaled to have its stated gain at its gain's frequency.
        """
        return math.prod(self.of(stage, frequency_hz, trusting) for stage in response.stages)

    def of(self, stage: Stage, frequency_hz: float, trusting: bool = False) -> float:
        key = (id(stage), frequency_hz, trusting)
        if key not in self._known:
            self._known[key] = stage, _evaluated(stage, frequency_hz, trusting)
        return self._known[key][1]


def _evaluated(stage: Stage, frequency_hz: float, trusting: bool) -> float:
    if stage.gain and stage.gain_frequency_hz == frequency_hz and not trusting:
        return abs(stage.gain)
    try:
        with np.errstate(all="ignore"):
            value = stage.evaluate(np.array([frequency_hz]), frequency_hz if trusting else None)
    except InputError:
        return math.nan
    return float(abs(value[0]))
