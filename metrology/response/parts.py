"""The stages of one instrument: taking them out of a response, comparing and rescaling them."""

import math
from collections.abc import Sequence

import numpy as np

from metrology.core.errors import InputError
from metrology.response import units
from metrology.response.filters import Coefficients, PolesZeros, Polynomial
from metrology.response.model import Response
from metrology.response.nominal import digitiser_stage
from metrology.response.stage import Stage

#: Files keep about four figures of a root or a gain.
_ROUNDING = 1e-3


def split_response(response: Response) -> tuple[tuple[Stage, ...], tuple[Stage, ...]]:
    """The sensor's stages and the logger's; either may be empty.

    Version 1 of the Nominal Response Library pads a sensor with a digitiser of gain 1, and a
    logger with a sensor of gain 1. Those dummies belong to neither part.
    """
    stages = response.stages
    if not stages or units.to_si(response.input_units)[0] in ("v", "count"):
        return (), stages
    if len(stages) > 1 and _is_dummy(stages[0]) and not _is_dummy(stages[-1], "count"):
        return (), stages[1:]
    if len(stages) > 1 and _is_dummy(stages[-1], "count"):
        return _as_one_stage(stages[:-1]), ()
    if units.to_si(response.output_units)[0] == "v":
        return _as_one_stage(stages), ()
    count = response.sensor_stage_count
    return stages[:count], stages[count:]


def has_polynomial(stages: Sequence[Stage]) -> bool:
    return any(isinstance(stage.filter, Polynomial) for stage in stages)


def gain_of(stages: Sequence[Stage]) -> float:
    """The product of the stages' stated gains."""
    return math.prod(stage.gain or 1.0 for stage in stages)


def with_gain(
    stages: tuple[Stage, ...], gain: float, frequency_hz: float | None = None
) -> tuple[Stage, ...]:
    """The stages, scaled to have `gain` at `frequency_hz`, or else as `gain_of` them."""
    level = gain_of(stages)
    if frequency_hz is not None:
        part = Response(tuple(stage.normalized() for stage in stages))
        level = part.polarity * part.amplitude(frequency_hz)
    has_gain = stages[0].gain is not None and not isinstance(stages[0].filter, Polynomial)
    if not has_gain or not 0 < abs(level) < math.inf:
        raise InputError(
            f"the response has no gain at {frequency_hz or 0:g} Hz for the sensitivity to replace",
            "give a frequency in its passband",
        )
    return times(stages, gain / level)


def times(stages: tuple[Stage, ...], factor: float) -> tuple[Stage, ...]:
    """The stages with a factor on the digitiser's gain or, if there is none, on the first."""
    if factor == 1 or not stages:
        return stages
    # A logger's first stage is often a preamplifier of gain 1, which should stay so.
    index = digitiser_index(stages) or 0
    return (*stages[:index], stages[index].times(factor), *stages[index + 1 :])


def at_rate(stages: tuple[Stage, ...], rate_hz: float, drop_filters: bool) -> tuple[Stage, ...]:
    """A logger's stages for another sample rate; none if its digital filters would be lost."""
    if (index := digitiser_index(stages)) is None:
        return stages
    old = stages[index]
    if not drop_filters and (stages[index + 1 :] or len(old.taps) > 1):
        return ()
    return (
        *stages[:index],
        digitiser_stage(gain_of(stages[index:]), rate_hz, old.gain_frequency_hz),
    )


def same_shape(one: Sequence[Stage], other: Sequence[Stage]) -> bool:
    """Whether two chains have the same filters, to the figures that files keep."""

    def roots(stages: Sequence[Stage]) -> list[list[complex]]:
        whole = Response(tuple(stages))
        both = whole.poles_rad_s, whole.zeros_rad_s
        return [sorted(each, key=lambda r: (np.sign(r.imag), abs(r), r.real)) for each in both]

    def digital(stages: Sequence[Stage]) -> list[object]:
        return [stage.taps for stage in stages if len(stage.taps) > 1]

    return digital(one) == digital(other) and all(
        len(a) == len(b) and np.allclose(a, b, rtol=_ROUNDING, atol=0)
        for a, b in zip(roots(one), roots(other), strict=True)
    )


def alike(one: Sequence[Stage], other: Sequence[Stage]) -> bool:
    """Whether two chains have the same filters and the same size of gain."""
    gains = abs(gain_of(one)), abs(gain_of(other))
    return one is other or (math.isclose(*gains, rel_tol=_ROUNDING) and same_shape(one, other))


def digitiser_index(stages: Sequence[Stage]) -> int | None:
    counting = (i for i, s in enumerate(stages) if units.canonical(s.output_units) == "count")
    return next(counting, None)


def _is_dummy(stage: Stage, output_units: str = "v") -> bool:
    """Whether the stage changes the units to `output_units`, and does nothing else."""
    shape = stage.filter
    flat = (isinstance(shape, PolesZeros) and not shape.poles and not shape.zeros) or (
        isinstance(shape, Coefficients) and len(shape.numerator) <= 1 and not shape.denominator
    )
    given, taken = units.canonical(stage.output_units), units.canonical(stage.input_units)
    return flat and stage.gain == 1 and given == output_units != taken


def _as_one_stage(stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
    """A sensor's analogue stages multiplied out.

    In a channel the sensor ends at the first stage that puts out volts. A second stage left on its
    own would pass for the logger's, and stay behind at the next swap.
    """
    whole = Response(stages)
    at_hz = stages[0].gain_frequency_hz
    analogue = all(stage.filter is None or stage.analogue_roots for stage in stages)
    if whole.sensor_stage_count == len(stages) or at_hz is None or not analogue:
        return stages
    factors = [roots.normalization_factor for s in stages if (roots := s.analogue_roots)]
    sign = float(np.prod(np.sign(factors)))
    roots = PolesZeros(whole.poles_rad_s, whole.zeros_rad_s, sign).normalized(at_hz)
    gain = whole.polarity * Response(tuple(s.normalized() for s in stages)).amplitude(at_hz)
    return (Stage(1, roots, gain, at_hz, whole.input_units, whole.output_units, name="sensor"),)
