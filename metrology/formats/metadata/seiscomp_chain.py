"""A response in SeisComP's form: a sensor, analogue filters, a logger's gain, digital filters."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from metrology.core.errors import InputError
from metrology.core.seed import same_rate
from metrology.formats.metadata.explicit import explicit_response, is_digital
from metrology.formats.metadata.reduced import as_roots
from metrology.response import units
from metrology.response.filters import Coefficients, PolesZeros, Polynomial
from metrology.response.model import Response, Sensitivity
from metrology.response.stage import Stage


@dataclass(frozen=True)
class SeiscompChain:
    """`analogue` begins with the sensor, and is empty if only the sensitivity is known.

    `scale` is the number of `input_units` in one of the served response's own.
    """

    input_units: str | None = None
    sensitivity: Sensitivity | None = None
    analogue: tuple[Stage, ...] = ()
    logger_gain: float = 1.0
    digital: tuple[Stage, ...] = ()
    scale: float = 1.0

    def response(self) -> Response:
        """As a reader puts it together, in the served response's units."""
        logger = Stage(gain=self.logger_gain * self.scale)
        return Response((*self.analogue, logger, *self.digital), self.sensitivity)


def seiscomp_chain(served: Response, sample_rate_hz: float) -> SeiscompChain:
    """Ground motion is put in SI units, the only ones that SeisComP's amplitudes are made from."""
    response = explicit_response(served, sample_rate_hz)
    unit, scale, stated = response.input_units or served.input_units, 1.0, response.sensitivity
    if units.derivative_order(unit) is not None:
        unit, scale = units.to_si(unit)
        unit = unit.upper()
    if stated and stated.value:
        stated = replace(stated, value=stated.value / scale)
    if not response.stages:
        return SeiscompChain(unit, stated)
    analogue, digital, logger_gain = [], [], 1.0
    for stage in map(_without_idle_polynomial, response.stages):
        if not is_digital(stage):
            analogue.append(replace(stage, decimation=None))
        elif stage.filter == Coefficients():
            logger_gain *= stage.gain or 0.0
        elif units.canonical(stage.input_units) != "count":
            logger_gain *= stage.gain or 0.0
            digital.append(replace(stage, gain=1.0))
        else:
            digital.append(stage)
    at = response.reference_hz or 0.0
    sensor, *filters = analogue or [Stage(1, PolesZeros((), (), 1.0, at), 1.0, at)]
    if isinstance(sensor.filter, Polynomial):
        logger_gain /= scale
    else:
        sensor = _at_stream_frequency(replace(sensor, gain=(sensor.gain or 0.0) / scale), at)
    chain = _counted_back(digital, sample_rate_hz)
    return SeiscompChain(unit, stated, (sensor, *filters), logger_gain, chain, scale)


def _without_idle_polynomial(stage: Stage) -> Stage:
    """A straight line through zero is a plain gain. ObsPy evaluates no SeisComP polynomial."""
    match stage.filter:
        case Polynomial(coefficients=(0, slope)) if slope:
            flat = PolesZeros(normalization_frequency_hz=stage.gain_frequency_hz or 0.0)
            return replace(stage, filter=flat, gain=1 / slope)
    return stage


def _at_stream_frequency(sensor: Stage, at: float) -> Stage:
    """SeisComP multiplies the sensor's normalised roots by the stream's gain, which is at `at`."""
    roots = sensor.filter
    if not isinstance(roots, PolesZeros):
        return sensor
    if {sensor.gain_frequency_hz, roots.normalization_frequency_hz} != {at}:
        with suppress(InputError):
            level = float(abs(sensor.evaluate(np.array([at]), at)[0]))
            gain = math.copysign(level, sensor.gain or 0.0)
            return replace(sensor, filter=roots.normalized(at), gain=gain, gain_frequency_hz=at)
    return sensor


def _counted_back(stages: list[Stage], sample_rate_hz: float) -> tuple[Stage, ...]:
    """SeisComP keeps no stage's rate: each follows from the stream's and the decimation factors.

    So each factor is chosen to give the stated rate, where a whole number does. A recursive filter
    is given by its roots, because ObsPy rounds those that it finds from coefficients.
    """
    chain, rate_hz = [], sample_rate_hz
    if stages and not rate_hz:
        raise InputError("it has digital filters and no sample rate")
    for stage in reversed(stages):
        step = stage.decimation
        assert step is not None
        factor = round(step.input_rate_hz / rate_hz)
        if factor < 1 or not same_rate(factor * rate_hz, step.input_rate_hz, wobbling=True):
            factor = step.factor or 1
        rate_hz *= factor
        if isinstance(stage.filter, Coefficients) and stage.filter.denominator:
            stage = as_roots(stage)
        chain.append(replace(stage, decimation=replace(step, input_rate_hz=rate_hz, factor=factor)))
    return tuple(reversed(chain))
