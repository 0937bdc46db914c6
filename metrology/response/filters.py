"""The shapes that a stage can have. Throughout, s = iω and the time factor is exp(+iωt)."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from metrology.core.errors import InputError
from metrology.core.waveform import ComplexArray, FloatArray

Domain = Literal["rad/s", "hz", "digital"]


def _variable(domain: Domain, frequency_hz: FloatArray, rate_hz: float | None) -> ComplexArray:
    """s for an analogue filter, z for a digital one."""
    if domain != "digital":
        return np.asarray(frequency_hz * (1j if domain == "hz" else 2j * np.pi))
    if not rate_hz:
        raise InputError("a digital stage has no input sample rate", "add its Decimation")
    return np.asarray(np.exp(2j * np.pi * frequency_hz / rate_hz))


def _power_series(coefficients: tuple[float, ...], x: ComplexArray) -> ComplexArray:
    """Σ cₖ·xᵏ. Horner's rule pays a Python step per term, which only many points repay."""
    if x.size < 32:
        return np.asarray(np.vander(x, len(coefficients), increasing=True) @ np.array(coefficients))
    return np.asarray(np.polyval(coefficients[::-1], x))


@dataclass(frozen=True)
class PolesZeros:
    """H = A0·∏(s − z)/∏(s − p).

    The errors are standard uncertainties of the real and imaginary parts, packed as one complex
    number per root. They are empty where the source gives none.
    """

    poles: tuple[complex, ...] = ()
    zeros: tuple[complex, ...] = ()
    normalization_factor: float = 1.0
    normalization_frequency_hz: float = 1.0
    domain: Domain = "rad/s"
    pole_errors: tuple[complex, ...] = ()
    zero_errors: tuple[complex, ...] = ()

    def ratio(self, frequency_hz: FloatArray, rate_hz: float | None = None) -> ComplexArray:
        """∏(s − z)/∏(s − p), without A0."""
        s = _variable(self.domain, frequency_hz, rate_hz)
        value = np.ones_like(s)
        with np.errstate(all="ignore"):
            for zero in self.zeros:
                value *= s - zero
            for pole in self.poles:
                value /= s - pole
        return value

    def shape(self, frequency_hz: FloatArray, rate_hz: float | None = None) -> ComplexArray:
        # An A0 of 0 is how some files say "not worked out"; the stage's gain then sets the level.
        return (self.normalization_factor or 1.0) * self.ratio(frequency_hz, rate_hz)

    def normalized(self, frequency_hz: float, rate_hz: float | None = None) -> "PolesZeros":
        """The same roots, with A0 (sign kept) making the amplitude 1 at `frequency_hz`."""
        amplitude = float(abs(self.ratio(np.array([frequency_hz]), rate_hz)[0]))
        if not 0 < amplitude < math.inf:
            raise InputError(
                f"poles and zeros cannot be normalised at {frequency_hz:g} Hz, where their "
                f"amplitude is {amplitude:g}",
                "state the gain at a frequency in the passband",
            )
        factor = math.copysign(1 / amplitude, self.normalization_factor)
        return replace(self, normalization_factor=factor, normalization_frequency_hz=frequency_hz)

    def in_rad_s(self) -> "PolesZeros":
        """The same filter, with roots that were in Hz brought to rad/s."""
        if self.domain != "hz":
            return self

        def scaled(roots: tuple[complex, ...]) -> tuple[complex, ...]:
            return tuple(root * math.tau for root in roots)

        return PolesZeros(
            scaled(self.poles),
            scaled(self.zeros),
            self.normalization_factor * math.tau ** (len(self.poles) - len(self.zeros)),
            self.normalization_frequency_hz,
            "rad/s",
            scaled(self.pole_errors),
            scaled(self.zero_errors),
        )


@dataclass(frozen=True)
class Coefficients:
    """Σ bₖ·xᵏ / Σ aₖ·xᵏ, with x = 1/z for a digital filter and x = s for an analogue one."""

    numerator: tuple[float, ...] = ()
    denominator: tuple[float, ...] = ()
    domain: Domain = "digital"

    def shape(self, frequency_hz: FloatArray, rate_hz: float | None = None) -> ComplexArray:
        if len(self.numerator) <= 1 and not self.denominator:
            return np.ones(frequency_hz.shape, dtype=np.complex128)
        x = _variable(self.domain, frequency_hz, rate_hz)
        x = x.conj() if self.domain == "digital" else x
        with np.errstate(all="ignore"):
            return _power_series(self.numerator or (1.0,), x) / _power_series(
                self.denominator or (1.0,), x
            )


@dataclass(frozen=True)
class Fir:
    """A digital filter. A symmetric one lists only its first half, middle tap included."""

    coefficients: tuple[float, ...] = ()
    symmetry: Literal["NONE", "EVEN", "ODD"] = "NONE"

    @property
    def taps(self) -> tuple[float, ...]:
        if self.symmetry == "NONE":
            return self.coefficients
        return self.coefficients + self.coefficients[::-1][self.symmetry == "ODD" :]

    def shape(self, frequency_hz: FloatArray, rate_hz: float | None = None) -> ComplexArray:
        return Coefficients(self.taps).shape(frequency_hz, rate_hz)


@dataclass(frozen=True)
class ResponseList:
    """A measured curve. It is interpolated between its points and is NaN outside them."""

    frequency_hz: tuple[float, ...] = ()
    amplitude: tuple[float, ...] = ()
    phase_deg: tuple[float, ...] = ()

    def shape(self, frequency_hz: FloatArray, rate_hz: float | None = None) -> ComplexArray:
        if not self.frequency_hz:
            raise InputError("a response list has no points", "add them or remove the stage")
        order = np.argsort(self.frequency_hz)

        def log(values: FloatArray) -> FloatArray:
            return np.asarray(np.log(np.maximum(np.abs(values), 1e-300)))

        at, known = log(frequency_hz), log(np.array(self.frequency_hz)[order])
        level = np.interp(at, known, log(np.array(self.amplitude)[order]), np.nan, np.nan)
        phase = np.interp(at, known, np.unwrap(np.radians(self.phase_deg)[order]))
        return np.asarray(np.exp(level) * np.exp(1j * phase))


@dataclass(frozen=True)
class Polynomial:
    """input = Σ cₖ·outputᵏ: a static, possibly non-linear sensor such as a thermometer."""

    coefficients: tuple[float, ...] = ()
    frequency_bounds_hz: tuple[float, float] = (0.0, 0.0)
    approximation_bounds: tuple[float, float] = (0.0, 0.0)
    maximum_error: float = 0.0

    def shape(self, frequency_hz: FloatArray, rate_hz: float | None = None) -> ComplexArray:
        if len(self.coefficients) != 2 or not self.coefficients[1]:
            raise InputError("a non-linear polynomial stage has no frequency response")
        return np.full(frequency_hz.shape, 1 / self.coefficients[1], dtype=np.complex128)

    def times(self, factor: float) -> "Polynomial":
        """For an output that is `factor` times as large."""
        scaled = tuple(value / factor**power for power, value in enumerate(self.coefficients))
        return replace(self, coefficients=scaled)


Filter = PolesZeros | Coefficients | Fir | ResponseList | Polynomial
