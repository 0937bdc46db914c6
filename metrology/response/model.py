"""A channel's whole response."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from metrology.core.errors import InputError
from metrology.core.source_xml import WithSourceXml
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.response import units
from metrology.response.filters import Polynomial
from metrology.response.stage import Decimation, Stage

#: The two instruments that a response's stages belong to.
Role = Literal["sensor", "logger"]
ROLES: tuple[Role, ...] = ("sensor", "logger")


@dataclass(frozen=True)
class Sensitivity:
    """The stated overall gain. A negative value is a reversed polarity."""

    value: float | None
    frequency_hz: float | None
    input_units: str | None
    output_units: str | None = "count"


@dataclass(frozen=True)
class Response(WithSourceXml):
    """Stages in signal order, with the overall sensitivity (or polynomial) as it was stated."""

    stages: tuple[Stage, ...] = ()
    sensitivity: Sensitivity | None = None
    polynomial: Polynomial | None = None

    @property
    def input_units(self) -> str | None:
        stated = self.sensitivity.input_units if self.sensitivity else None
        return next((stage.input_units for stage in self.stages if stage.input_units), stated)

    @property
    def output_units(self) -> str | None:
        stated = self.sensitivity.output_units if self.sensitivity else None
        return next((s.output_units for s in reversed(self.stages) if s.output_units), stated)

    @property
    def output_rate_hz(self) -> float | None:
        last = next((stage.decimation for stage in reversed(self.stages) if stage.decimation), None)
        return last.input_rate_hz / last.factor if last and last.factor else None

    @property
    def timed_stages(self) -> tuple[Stage, ...]:
        """The stages with what they leave unsaid filled in, as evalresp does.

        A lone stage without a gain takes the sensitivity, and a digital stage without a sample
        rate that of the one before.
        """
        if len(self.stages) == 1 and self.stages[0].gain is None and (stated := self.sensitivity):
            return (
                replace(self.stages[0], gain=stated.value, gain_frequency_hz=stated.frequency_hz),
            )
        stages, rate_hz = [], None
        for stage in self.stages:
            if stage.decimation:
                rate_hz = stage.decimation.input_rate_hz / (stage.decimation.factor or 1)
            elif rate_hz and stage.filter and stage.analogue_roots is None:
                stage = replace(stage, decimation=Decimation(rate_hz))
            stages.append(stage)
        return tuple(stages)

    @property
    def reference_hz(self) -> float | None:
        """The frequency of the sensitivity, or failing that of the last stage gain above 0 Hz."""
        if self.sensitivity and self.sensitivity.frequency_hz is not None:
            return self.sensitivity.frequency_hz
        return next((s.gain_frequency_hz for s in self.stages[::-1] if s.gain_frequency_hz), None)

    @property
    def poles_rad_s(self) -> tuple[complex, ...]:
        """The poles of all analogue stages."""
        return tuple(p for s in self.stages if (roots := s.analogue_roots) for p in roots.poles)

    @property
    def zeros_rad_s(self) -> tuple[complex, ...]:
        """The zeros of all analogue stages."""
        return tuple(z for s in self.stages if (roots := s.analogue_roots) for z in roots.zeros)

    @property
    def sensor_stage_count(self) -> int:
        """The sensor is taken to end with the first stage that puts out volts or counts."""
        for count, stage in enumerate(self.stages, start=1):
            if units.to_si(stage.output_units)[0] in ("v", "count"):
                return count
        return min(len(self.stages), 1)

    @property
    def polarity(self) -> int:
        """−1 where the gains (or, without stages, the sensitivity) are negative; otherwise 1."""
        stated = self.sensitivity.value if self.sensitivity else None
        gains = [stage.gain for stage in self.stages] or [stated]
        return -1 if sum(gain is not None and gain < 0 for gain in gains) % 2 else 1

    def evaluate(
        self,
        frequency_hz: ArrayLike,
        motion: units.Motion | None = None,
        cached: Callable[[Stage, float | None], ComplexArray] | None = None,
    ) -> ComplexArray:
        """The product of the stages, as evalresp gives it; without stages, the flat sensitivity.

        The result is in output units per input unit as stated or, given `motion`, per metre,
        m/s or m/s². `cached` stands in for `Stage.evaluate` at these frequencies, so that a
        filter which many channels share is evaluated once.
        """
        frequencies = np.atleast_1d(np.asarray(frequency_hz, dtype=np.float64))
        value = np.ones(frequencies.shape, dtype=np.complex128)
        if self.stages:
            reference_hz = self.reference_hz
            for stage in self.timed_stages:
                value *= (
                    cached(stage, reference_hz)
                    if cached
                    else stage.evaluate(frequencies, reference_hz)
                )
        elif self.sensitivity and self.sensitivity.value:
            value *= self.sensitivity.value
        else:
            raise InputError("the response has neither stages nor a sensitivity", "enter one")
        return value if motion is None else value * self.motion_factor(frequencies, motion)

    def motion_factor(self, frequency_hz: FloatArray, motion: units.Motion) -> ComplexArray:
        """What turns the response to its own input units into the response to SI `motion`."""
        order = units.derivative_order(self.input_units)
        if order is None:
            raise InputError(f"a response to {self.input_units} cannot be expressed as {motion}")
        power = order - list(units.MOTION_UNITS).index(motion)
        with np.errstate(all="ignore"):
            factor = (2j * np.pi * frequency_hz) ** power / units.to_si(self.input_units)[1]
        return np.asarray(factor)

    def amplitude(self, frequency_hz: float) -> float:
        return float(abs(self.evaluate(frequency_hz)[0]))

    def rebuilt(self, stages: Iterable[Stage], frequency_hz: float | None = None) -> "Response":
        """A response of `stages`, renumbered, with every A0 and the sensitivity recomputed."""
        chain = tuple(
            (stage if stage.number == number else replace(stage, number=number)).normalized()
            for number, stage in enumerate(stages, start=1)
        )
        if chain and isinstance(sensor := chain[0].filter, Polynomial):
            # A sensitivity could hold neither its offset nor its curve.
            overall = sensor.times(math.prod(stage.gain or 1.0 for stage in chain[1:]))
            return replace(self, stages=chain, sensitivity=None, polynomial=overall)
        if frequency_hz is None:
            stated = self.sensitivity.frequency_hz if self.sensitivity else None
            frequency_hz = stated or (chain[0].gain_frequency_hz if chain else None) or 0.0
        bare = Response(chain, Sensitivity(None, frequency_hz, None, None))
        value = bare.polarity * bare.amplitude(frequency_hz)
        if not math.isfinite(value) or value == 0:
            raise InputError(
                f"the stages give a sensitivity of {value:g} at {frequency_hz:g} Hz",
                "correct their gains",
            )
        sensitivity = Sensitivity(value, frequency_hz, bare.input_units, bare.output_units)
        return replace(self, stages=chain, sensitivity=sensitivity, polynomial=None)
