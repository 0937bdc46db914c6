"""What a calibration measured, and the response that follows from it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from metrology.core.errors import InputError
from metrology.response.filters import PolesZeros
from metrology.response.model import Response, Sensitivity
from metrology.response.stage import Stage

Part = Literal["sensor", "electronics", "channel"]


@dataclass(frozen=True)
class Measurement:
    """New values for one stage, or for the channel as a whole. None is "not measured".

    part: a stage of the "sensor" (those up to volts), a later one of the "electronics", or the
        level or polarity of the whole "channel".
    position: the stage within its part, from 0.
    frequency_hz: where `amplitude` holds. When only `roots` were measured, the stage's amplitude
        is kept at this frequency, so choose one on the plateau, far from the roots that moved.
    roots: all the stage's poles and zeros. Their normalisation is recomputed.
    amplitude: the stage's (or channel's) amplitude at `frequency_hz`; positive.
    polarity: the sign that the channel's gain really has; only for "channel".
    """

    part: Part
    frequency_hz: float
    position: int = 0
    roots: PolesZeros | None = None
    amplitude: float | None = None
    polarity: int | None = None

    @classmethod
    def of_stage(
        cls,
        response: Response,
        index: int,
        frequency_hz: float,
        roots: PolesZeros | None = None,
        amplitude: float | None = None,
    ) -> "Measurement":
        """A measurement of `response.stages[index]`."""
        count = response.sensor_stage_count
        if index < count:
            return cls("sensor", frequency_hz, index, roots, amplitude)
        return cls("electronics", frequency_hz, index - count, roots, amplitude)

    def stage_index(self, response: Response) -> int | None:
        """The inverse of `of_stage`; None if `response` has no such stage."""
        count = response.sensor_stage_count
        if self.part == "sensor":
            return self.position if self.position < count else None
        return index if (index := count + self.position) < len(response.stages) else None


def apply_measurements(response: Response | None, measurements: Iterable[Measurement]) -> Response:
    """The response with the measured values in place, later ones over earlier ones."""
    response = response or Response()
    for measurement in measurements:
        if measurement.part == "channel":
            response = _with_level(response, measurement)
            continue
        if (index := measurement.stage_index(response)) is None:
            raise InputError(
                f"the response has no {measurement.part} stage {measurement.position + 1} for "
                "the measured values to replace",
                "enter the channel's full response",
            )
        stages = list(response.stages)
        stages[index] = measured_stage(stages[index], measurement)
        response = response.rebuilt(stages)
    return response


def measured_stage(stage: Stage, measurement: Measurement) -> Stage:
    """The stage with the measured roots and amplitude."""
    at = np.array([measurement.frequency_hz])
    amplitude = measurement.amplitude or float(abs(stage.evaluate(at)[0]))
    if measurement.roots is not None:
        if stage.analogue_roots is None:
            raise InputError(
                f"stage {stage.number} is not an analogue pole-zero stage, so measured poles "
                "cannot replace it",
                "enter the channel's full response",
            )
        sign = 1.0 if stage.analogue_roots.normalization_factor >= 0 else -1.0
        roots = replace(measurement.roots, normalization_factor=sign)
        stage = replace(stage, filter=roots, description=_calibrated(stage.description))
    scale = amplitude / float(abs(stage.evaluate(at)[0]))
    return replace(stage, gain=(stage.gain or 1.0) * scale)


def _with_level(response: Response, measurement: Measurement) -> Response:
    factor = 1.0 if measurement.polarity in (None, response.polarity) else -1.0
    if measurement.amplitude is not None:
        factor *= measurement.amplitude / response.amplitude(measurement.frequency_hz)
    return scaled(response, factor)


def scaled(response: Response, factor: float) -> Response:
    """Multiply the first stage's gain and the stated sensitivity alike.

    Any disagreement between the stages and the sensitivity stays as it was.
    """
    if factor == 1.0:
        return response
    stages, stated = response.stages, response.sensitivity
    if not stages and not (stated and stated.value) and not response.polynomial:
        if factor != -1.0:
            raise InputError(
                "there is no response whose gain could be corrected", "enter one first"
            )
        # A sign needs a number to stand on. Counts per count claims no physical gain.
        stated = Sensitivity(1.0, 1.0, "count", "count")
    if stages:
        stages = (stages[0].times(factor), *stages[1:])
    if stated and stated.value:
        size = stated.value * abs(factor)
        stated = replace(stated, value=size if factor > 0 else -response.polarity * abs(size))
    overall = response.polynomial and response.polynomial.times(factor)
    return replace(response, stages=stages, sensitivity=stated, polynomial=overall)


def _calibrated(description: str | None) -> str | None:
    """A description of the nominal stage must not seem to speak of the measured one."""
    prefix = "Poles and zeros from a calibration; before it: "
    return description and prefix + description.removeprefix(prefix)
