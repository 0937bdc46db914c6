"""A logger's digital filters, as one impulse response that a pulse can be passed through."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, signal

from metrology.core.seed import same_rate
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.response.model import Response
from metrology.response.stage import Stage

#: The impulse response is tabulated at this many points to a sample, over this many samples.
_POINTS, _SAMPLES = 32, 512
#: It is cut where it has fallen to this share of its peak.
_NEGLIGIBLE = 1e-4
_IDEAL_HALF_SAMPLES = 16


@dataclass(frozen=True, eq=False)
class AntiAlias:
    """An impulse response of unit area, in 1/s. Its delay is taken out: a fit frees the onset."""

    times_s: FloatArray
    weights: FloatArray

    @cached_property
    def step_s(self) -> float:
        return float(self.times_s[1] - self.times_s[0])

    def at(self, times_s: FloatArray) -> FloatArray:
        return np.asarray(np.interp(times_s, self.times_s, self.weights, 0.0, 0.0))

    def mode(self, pole: complex) -> ComplexArray:
        """exp(pole·t) from t = 0 on, filtered, at `times_s`."""
        growth = np.expm1(pole * self.step_s)
        gain = (growth / pole if pole else self.step_s) / 2
        return np.asarray(signal.lfilter([gain, gain], [1, -1 - growth], self.weights))


def _digital_stages(response: Response, rate_hz: float) -> list[Stage]:
    """The digital low-passes. Those of a channel with another rate say nothing of this record."""
    if not same_rate(response.output_rate_hz or 0.0, rate_hz, wobbling=True):
        return []
    digital = [s for s in response.timed_stages if s.filter and s.rate_hz and not s.analogue_roots]
    probe_hz = np.array([1e-9, 0.05, 0.45]) * rate_hz
    levels = [np.abs(stage.evaluate(probe_hz)) for stage in digital]
    return [
        stage
        for stage, (lowest, low, high) in zip(digital, levels, strict=True)
        if lowest > 0.5 * low and (len(stage.taps) > 1 or not math.isclose(lowest, high))
    ]


def digital_curve(response: Response, rate_hz: float, frequency_hz: FloatArray) -> ComplexArray:
    """The stored digital low-passes of a record at `rate_hz`, scaled to 1 at 0 Hz."""
    curve = np.ones(len(frequency_hz) + 1, dtype=np.complex128)
    for stage in _digital_stages(response, rate_hz):
        curve *= stage.evaluate(np.append(frequency_hz, 1e-9 * rate_hz))
    return np.asarray(curve[:-1] / curve[-1])


def stored_filter(response: Response | None, rate_hz: float) -> AntiAlias | None:
    """None where the response has no digital low-pass for this rate."""
    if response is None or not (stages := _digital_stages(response, rate_hz)):
        return None
    top_hz = min(2 * rate_hz, max(stage.rate_hz or 0.0 for stage in stages) / 2)
    frequency_hz = np.arange(math.ceil(top_hz / rate_hz * _SAMPLES)) * rate_hz / _SAMPLES
    curve = digital_curve(response, rate_hz, frequency_hz)
    delay_s = -np.angle(curve[1]) / (math.tau * frequency_hz[1])
    curve *= np.exp(2j * np.pi * frequency_hz * delay_s)
    weights = fft.fftshift(fft.irfft(curve, _POINTS * _SAMPLES))
    kept = np.flatnonzero(np.abs(weights) > _NEGLIGIBLE * np.abs(weights).max())
    return _scaled(weights[kept[0] : kept[-1] + 1], rate_hz)


@lru_cache(maxsize=32)
def ideal_filter(rate_hz: float, share: float = 1.0) -> AntiAlias:
    """A windowed sinc that cuts at this share of the Nyquist frequency."""
    count = 2 * _IDEAL_HALF_SAMPLES * _POINTS + 1
    return _scaled(signal.firwin(count, share / _POINTS, window=("kaiser", 8.0)), rate_hz)


def _scaled(weights: FloatArray, rate_hz: float) -> AntiAlias:
    times_s = np.arange(len(weights)) / (_POINTS * rate_hz)
    centre_s = float(times_s @ weights / weights.sum())
    return AntiAlias(times_s - centre_s, weights * _POINTS * rate_hz / weights.sum())
