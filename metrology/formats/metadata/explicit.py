"""A response with nothing left unsaid, as SeisComP and SEED need it.

StationXML lets a stage go without a filter, units or a sample rate, and a channel without a
sensitivity. Filling these in changes no value of the response.
"""

import math
from contextlib import suppress
from dataclasses import replace

from metrology.core.errors import InputError
from metrology.formats.metadata.reduced import as_roots, reference_frequency_hz
from metrology.response import units
from metrology.response.filters import Coefficients, Fir, PolesZeros, Polynomial
from metrology.response.model import Response, Sensitivity
from metrology.response.stage import Decimation, Stage


def explicit_response(response: Response, sample_rate_hz: float | None) -> Response:
    """Every stage gets a filter, units and a gain's frequency, and every digital one a rate.

    A plain gain becomes poles and zeros without roots or, if it puts out counts, empty digital
    coefficients. Analogue coefficients become roots. A stage without a gain is refused.
    """
    sensitivity = _sensitivity(response, sample_rate_hz)
    at = (sensitivity.frequency_hz if sensitivity else response.reference_hz) or 0.0
    given, stages = response.timed_stages, list[Stage]()
    rate_hz = next((stage.rate_hz for stage in given if stage.rate_hz), sample_rate_hz)
    for number, stage in enumerate(given, start=1):
        if stage.gain is None and not isinstance(stage.filter, Polynomial):
            raise InputError(f"its stage {stage.number} has no gain")
        before = stage.input_units or (stages[-1].output_units if stages else response.input_units)
        after = given[number].input_units if given[number:] else response.output_units
        stage = replace(
            stage,
            number=number,
            input_units=before,
            output_units=stage.output_units or after or before,
        )
        if stage.gain_frequency_hz is None:
            stage = _stated_at(stage, at)
        stages.append(stage := _with_filter(stage, rate_hz))
        if stage.decimation and stage.rate_hz:
            rate_hz = stage.rate_hz / (stage.decimation.factor or 1)
    return Response(tuple(stages), sensitivity, response.polynomial)


def _sensitivity(response: Response, sample_rate_hz: float | None) -> Sensitivity | None:
    """The stated one, or else that of the stages, if they have one."""
    stated, ends = response.sensitivity, (response.input_units, response.output_units)
    at = response.reference_hz
    at = reference_frequency_hz(response, sample_rate_hz) if at is None else at
    if stated and stated.value:
        return Sensitivity(stated.value, at, *ends)
    with suppress(InputError):
        value = response.polarity * response.amplitude(at)
        if value and math.isfinite(value):
            return Sensitivity(value, at, *ends)
    return None


def _stated_at(stage: Stage, frequency_hz: float) -> Stage:
    shape = stage.filter
    if isinstance(shape, PolesZeros):
        shape = replace(shape, normalization_frequency_hz=frequency_hz)
    return replace(stage, filter=shape, gain_frequency_hz=frequency_hz)


def _with_filter(stage: Stage, rate_hz: float | None) -> Stage:
    shape, step = stage.filter, stage.decimation if stage.rate_hz else None
    step = step or (Decimation(rate_hz) if rate_hz and rate_hz > 0 else None)
    is_list = isinstance(shape, Fir) or (isinstance(shape, Coefficients) and not shape.denominator)
    terms = shape.numerator if isinstance(shape, Coefficients) else stage.taps
    if shape is None or (is_list and len(terms) <= 1):
        if step and units.canonical(stage.output_units) == "count":
            return replace(stage, filter=Coefficients(), decimation=step)
        rootless = PolesZeros(normalization_frequency_hz=stage.gain_frequency_hz or 0.0)
        return replace(stage, filter=rootless, decimation=None)
    if isinstance(shape, Coefficients) and shape.domain != "digital":
        return as_roots(stage)
    if isinstance(shape, PolesZeros) and not shape.normalization_factor:
        stage = stage.normalized()
    if not is_digital(stage):
        return stage
    if step is None:
        raise InputError(f"its digital stage {stage.number} has no sample rate")
    return replace(stage, decimation=step)


def is_digital(stage: Stage) -> bool:
    if isinstance(stage.filter, PolesZeros | Coefficients):
        return stage.filter.domain == "digital"
    return isinstance(stage.filter, Fir)
