"""The sensor's and the logger's share of a response that came from a file."""

import math
from dataclasses import replace

import numpy as np

from metrology.core.errors import InputError
from metrology.response import units
from metrology.response.filters import Coefficients, PolesZeros
from metrology.response.model import Response
from metrology.response.stage import Stage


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


def with_amplitude(
    stages: tuple[Stage, ...], amplitude: float, frequency_hz: float | None
) -> tuple[Stage, ...]:
    """The stages, scaled to give `amplitude` at `frequency_hz` (or where their gain is stated)."""
    first = stages[0]
    at_hz = first.gain_frequency_hz if frequency_hz is None else frequency_hz
    part = Response(tuple(stage.normalized() for stage in stages))
    level = part.polarity * part.amplitude(at_hz or 0.0)
    if first.gain is None or not 0 < abs(level) < math.inf:
        raise InputError(
            f"the response has no gain at {at_hz or 0:g} Hz for the sensitivity to replace",
            "give a frequency in its passband",
        )
    # A logger's first stage is often a preamplifier of gain 1, which should stay so.
    index = next((i for i, s in enumerate(stages) if units.canonical(s.output_units) == "count"), 0)
    scaled = replace(stages[index], gain=(stages[index].gain or 1.0) * amplitude / level)
    return (*stages[:index], scaled, *stages[index + 1 :])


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
