"""A response as one gain, one set of poles and zeros, and the digital filters after them.

SAC PZ, CSS and the per-channel archive all hold a response in this form.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from metrology.core.errors import InputError
from metrology.response import units
from metrology.response.filters import Coefficients, Fir, PolesZeros, Polynomial, ResponseList
from metrology.response.model import Response, Sensitivity
from metrology.response.stage import Decimation, Stage


@dataclass(frozen=True)
class Reduced:
    """H(f) = gain · A0·∏(s − z)/∏(s − p) · D(f)/|D(f₀)|, s = 2πi·f, D the digital filters.

    `roots` are in rad/s and normalised at f₀, so `gain` is the signed amplitude there, in output
    units per input unit. `sensor_gain` is the sensor's share of it in volts, where known.
    """

    roots: PolesZeros
    gain: float
    input_units: str
    output_units: str
    sensor_gain: float | None = None
    digital: tuple[Stage, ...] = ()

    @property
    def frequency_hz(self) -> float:
        return self.roots.normalization_frequency_hz

    def digital_level(self, frequency_hz: float) -> float:
        """|D(f)|."""
        at = np.array([frequency_hz])
        return math.prod(float(abs(stage.evaluate(at)[0])) for stage in self.digital)

    def response(self, sample_rate_hz: float | None) -> Response:
        """Stages again: a sensor, a digitiser if the sensor's share is known, and the filters."""
        at, level = self.frequency_hz, self.digital_level(self.frequency_hz)
        if not 0 < level < math.inf:
            raise InputError(f"the filters pass nothing at {at:g} Hz", "state another frequency")
        stages = [Stage(1, self.roots, self.gain / level, at, self.input_units, self.output_units)]
        if self.sensor_gain:
            rate_hz = self.digital[0].rate_hz if self.digital else sample_rate_hz
            decimation = Decimation(rate_hz) if rate_hz else None
            gain = self.gain / level / self.sensor_gain
            stages = [
                Stage(1, self.roots, self.sensor_gain, at, self.input_units, "V"),
                Stage(2, Coefficients(), gain, at, "V", self.output_units, decimation),
            ]
        for stage in self.digital:
            # A stage whose gain is stated at f₀ is taken as it is, so that gain must be 1.
            gain_hz = stage.gain_frequency_hz
            gain = abs(stage.evaluate(np.array([at]))[0] / stage.evaluate(np.array([at]), at)[0])
            counts = self.output_units
            number = len(stages) + 1
            stages.append(
                Stage(number, stage.filter, float(gain), gain_hz, counts, counts, stage.decimation)
            )
        sensitivity = Sensitivity(self.gain, at, self.input_units, self.output_units)
        return Response(tuple(stages), sensitivity)


def passband_frequency_hz(sample_rate_hz: float | None) -> float:
    """A frequency to state the gain at when the source names none: 1 Hz, or lower if need be."""
    return min(1.0, sample_rate_hz / 10) if sample_rate_hz and sample_rate_hz > 0 else 1.0


def reference_frequency_hz(response: Response, sample_rate_hz: float | None) -> float:
    """The stated one, if it lies above 0 Hz and below the Nyquist frequency."""
    stated_hz = response.reference_hz or 0.0
    is_usable = 0 < stated_hz < (sample_rate_hz or math.inf) / 2
    return stated_hz if is_usable else passband_frequency_hz(sample_rate_hz)


def digital_stage(shape: Coefficients, decimation: Decimation, frequency_hz: float) -> Stage:
    """A unit-gain stage: at 0 Hz for a low-pass FIR filter, else at `frequency_hz`."""
    low_pass = not shape.denominator and abs(sum(shape.numerator)) > max(map(abs, shape.numerator))
    return Stage(1, shape, 1.0, 0.0 if low_pass else frequency_hz, decimation=decimation)


def reduce_response(response: Response | None, sample_rate_hz: float | None) -> Reduced:
    """Gather the stages, with SI input units. A response that has no such form is refused."""
    if response is None or not response.stages:
        raise InputError("it has no response stages")
    if not response.input_units:
        raise InputError("its response names no input units")
    at = reference_frequency_hz(response, sample_rate_hz)
    poles: tuple[complex, ...] = ()
    zeros: tuple[complex, ...] = ()
    sign, digital = 1.0, []
    for stage in response.timed_stages:
        if roots := _analogue(stage):
            poles, zeros = poles + roots.poles, zeros + roots.zeros
            sign *= math.copysign(1, roots.normalization_factor)
        else:
            shape, shape_sign = _digital(stage)
            sign *= shape_sign
            if shape and stage.decimation:
                digital.append(digital_stage(shape, stage.decimation, at))
    unit, scale = units.to_si(response.input_units)
    gain = response.polarity * response.amplitude(at) / scale
    if not gain or not math.isfinite(gain):
        raise InputError(f"its stages give a sensitivity of {gain:g} at {at:g} Hz")
    sensor_gain = _sensor_gain(response, at)
    return Reduced(
        PolesZeros(poles, zeros, sign).normalized(at),
        gain,
        {"pa": "Pa", "v": "V"}.get(unit, unit) if scale != 1 else response.input_units,
        response.output_units or "count",
        sensor_gain / scale if sensor_gain else None,
        tuple(digital),
    )


def _sensor_gain(response: Response, frequency_hz: float) -> float | None:
    stages = response.stages[: response.sensor_stage_count]
    if units.canonical(stages[-1].output_units) != "v":
        return None
    if units.canonical(response.output_units) != "count":
        return None
    sensor = Response(stages, response.sensitivity)
    return sensor.polarity * sensor.amplitude(frequency_hz)


def _analogue(stage: Stage) -> PolesZeros | None:
    shape = stage.filter
    if isinstance(shape, Polynomial | ResponseList):
        kind = "polynomial" if isinstance(shape, Polynomial) else "measured curve"
        raise InputError(f"its stage {stage.number} is a {kind}, which has no poles and zeros")
    if not isinstance(shape, Coefficients) or shape.domain == "digital" or _is_flat(shape):
        return stage.analogue_roots
    return as_roots(stage).analogue_roots


def as_roots(stage: Stage) -> Stage:
    """A stage of coefficients as poles and zeros, in s or in z."""
    shape = stage.filter
    assert isinstance(shape, Coefficients)
    top, bottom = (np.array(terms or (1.0,)) for terms in (shape.numerator, shape.denominator))
    if shape.domain == "digital":
        size = max(top.size, bottom.size)
        top, bottom = (np.pad(terms, (0, size - terms.size)) for terms in (top, bottom))
    else:
        top, bottom = top[::-1], bottom[::-1]
    top, bottom = np.trim_zeros(top, "f"), np.trim_zeros(bottom, "f")
    if not top.size or not bottom.size:
        raise InputError(f"the coefficients of its stage {stage.number} are all zero")
    poles, zeros = (tuple(map(complex, np.roots(terms))) for terms in (bottom, top))
    at = stage.gain_frequency_hz or 0.0
    return replace(
        stage, filter=PolesZeros(poles, zeros, float(top[0] / bottom[0]), at, shape.domain)
    )


def _is_flat(shape: Coefficients) -> bool:
    return len(shape.numerator) <= 1 and not shape.denominator


def _digital(stage: Stage) -> tuple[Coefficients | None, float]:
    """The stage's filter as coefficients of 1/z, if it has one, and the sign taken out of it."""
    shape = stage.filter
    if isinstance(shape, PolesZeros):
        top, bottom = (np.atleast_1d(np.poly(roots)) for roots in (shape.zeros, shape.poles))
        if not np.allclose(np.r_[top, bottom].imag, 0):
            raise InputError(f"its stage {stage.number} has a root without its conjugate")
        size = max(top.size, bottom.size)
        top, bottom = (np.pad(terms.real, (size - terms.size, 0)) for terms in (top, bottom))
        terms = Coefficients(tuple(top.tolist()), tuple(bottom.tolist()))
        return terms if size > 1 else None, math.copysign(1, shape.normalization_factor)
    if len(stage.taps) > 1:
        # evalresp rescales a filter that is listed in full to a sum of +1, and no other.
        halved = isinstance(shape, Fir) and shape.symmetry != "NONE"
        return Coefficients(stage.taps), -1.0 if halved and math.fsum(stage.taps) < 0 else 1.0
    if isinstance(shape, Coefficients) and not _is_flat(shape):
        return replace(shape, numerator=shape.numerator or (1.0,)), 1.0
    return None, 1.0
