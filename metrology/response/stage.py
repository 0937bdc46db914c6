"""One stage of a response."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metrology.core.errors import InputError
from metrology.core.source_xml import WithSourceXml
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.response.filters import Coefficients, Filter, Fir, PolesZeros, Polynomial
from metrology.response.origin import CatalogueOrigin

#: evalresp rescales a FIR filter whose taps miss a sum of 1 by more than this.
_FIR_SUM_TOLERANCE = 0.02


@dataclass(frozen=True)
class Decimation:
    input_rate_hz: float
    factor: int = 1
    offset: int = 0
    delay_s: float = 0.0
    correction_s: float = 0.0


@dataclass(frozen=True)
class Stage(WithSourceXml):
    """A filter and its gain. A stage with no filter is a plain gain, and has no units."""

    number: int = 1
    filter: Filter | None = None
    gain: float | None = None
    gain_frequency_hz: float | None = None
    input_units: str | None = None
    output_units: str | None = None
    decimation: Decimation | None = None
    name: str | None = None
    description: str | None = None

    @property
    def rate_hz(self) -> float | None:
        return self.decimation.input_rate_hz if self.decimation else None

    @property
    def assumed(self) -> tuple[str, ...]:
        """The names of the catalogue's assumed values that the stage was built from."""
        origin = CatalogueOrigin.of_description(self.description)
        return origin.assumed if origin else ()

    @property
    def analogue_roots(self) -> PolesZeros | None:
        """The stage's poles and zeros in rad/s, if it is an analogue pole-zero stage."""
        if isinstance(self.filter, PolesZeros) and self.filter.domain != "digital":
            return self.filter.in_rad_s()
        return None

    @cached_property
    def taps(self) -> tuple[float, ...]:
        """All the taps of a FIR filter, whichever way it is written; empty for other stages."""
        shape = self.filter
        if isinstance(shape, Coefficients) and shape.domain == "digital" and not shape.denominator:
            return shape.numerator
        return shape.taps if isinstance(shape, Fir) else ()

    def evaluate(self, frequency_hz: FloatArray, reference_hz: float | None = None) -> ComplexArray:
        """Output units per input unit, by evalresp's conventions.

        The filter is scaled so that the amplitude at the gain's frequency is the gain. The one
        exception is a stage stated wholly at `reference_hz`, the frequency of the channel's
        sensitivity: evalresp takes that stage's normalisation on trust, right or wrong.
        """
        if isinstance(self.filter, Polynomial):
            return self.filter.shape(frequency_hz)
        if self.gain is None:
            raise InputError(f"stage {self.number} has no gain", "correct the response")
        shape = self._shape(frequency_hz)
        stated_at = {self.gain_frequency_hz}
        if isinstance(self.filter, PolesZeros):
            stated = self.filter.normalization_factor != 0
            stated_at.add(self.filter.normalization_frequency_hz if stated else math.nan)
        return shape * (self.gain if stated_at == {reference_hz} else self.gain / self._unit_level)

    def times(self, factor: float) -> "Stage":
        """The stage with an output that is `factor` times as large."""
        if isinstance(self.filter, Polynomial):
            return replace(self, filter=self.filter.times(factor))
        if self.gain is None:
            raise InputError(
                f"stage {self.number} has no gain to correct", "enter the channel's full response"
            )
        return replace(self, gain=self.gain * factor)

    def normalized(self) -> "Stage":
        """The stage with an A0 that fits its roots at the gain's frequency."""
        if not isinstance(self.filter, PolesZeros) or self.gain_frequency_hz is None:
            return self
        if self.filter.domain == "digital" and self.rate_hz is None:
            return self
        fitted = self.filter.normalized(self.gain_frequency_hz, self.rate_hz)
        if math.isclose(fitted.normalization_factor, self.filter.normalization_factor):
            return self
        return replace(self, filter=fitted)

    @cached_property
    def _unit_level(self) -> float:
        if self.gain_frequency_hz is None or not isinstance(
            self.filter, PolesZeros | Coefficients | Fir
        ):
            return 1.0
        level = float(abs(self._shape(np.array([self.gain_frequency_hz]))[0]))
        if not 0 < level < math.inf:
            raise InputError(
                f"stage {self.number} states its gain at {self.gain_frequency_hz:g} Hz, where "
                f"its filter's amplitude is {level:g}",
                "state it in the passband",
            )
        return level

    def _shape(self, frequency_hz: FloatArray) -> ComplexArray:
        if self.filter is None:
            return np.ones(frequency_hz.shape, dtype=np.complex128)
        shape = self.filter.shape(frequency_hz, self.rate_hz)
        if len(self.taps) < 2 or self.decimation is None:
            return shape
        scale, advance_s = self._fir_adjustment
        return np.asarray(shape * scale * np.exp(2j * np.pi * frequency_hz * advance_s))

    @cached_property
    def _fir_adjustment(self) -> tuple[float, float]:
        """The rescaling of the taps, and the delay that the logger has taken off its times."""
        assert self.decimation is not None
        total = math.fsum(self.taps)
        halved = isinstance(self.filter, Fir) and self.filter.symmetry != "NONE"
        rescale = not halved and total != 0 and abs(total - 1) > _FIR_SUM_TOLERANCE
        advance_s = self.decimation.correction_s
        if self.taps == self.taps[::-1]:
            advance_s = (len(self.taps) - 1) / 2 / self.decimation.input_rate_hz
        return 1 / total if rescale else 1.0, advance_s
