"""Extending a short-period record to a lower corner.

A sensor with corner ω₀ and damping h₀ becomes one with ω₁ and h₁ through the filter
(s² + 2h₀ω₀s + ω₀²)/(s² + 2h₁ω₁s + ω₁²). That lifts its own noise as much as the signal, so it is
worth doing only down to the frequency at which the two meet.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, signal

from metrology.calibration.chain import PENDULUM, Chain
from metrology.calibration.estimate import Estimate
from metrology.calibration.proposal import measured_stages
from metrology.calibration.record import Record
from metrology.calibration.self_noise import input_curve
from metrology.calibration.spectra import Bands, spectra
from metrology.core.errors import InputError
from metrology.core.waveform import ComplexArray, FloatArray, Segment
from metrology.response.filters import PolesZeros
from metrology.response.measurement import apply_measurements
from metrology.response.model import Response

BUTTERWORTH = math.sqrt(0.5)
#: A record 6 dB above its noise still correlates at 0.87 with the ground in that band.
MARGIN_DB = 6.0


@dataclass(frozen=True)
class Extension:
    """The change of one response's lower corner.

    A `flat` one has no new pendulum, and so none of its phase: the filter is
    (s² + 2h₀ω₀s + ω₀²)/s² from the corner up, and falls to 0 along a cosine in the octave below.
    That is not causal, and the corrected response holds only from the corner up.
    """

    response: Response
    chain: Chain
    corner_hz: float
    damping: float = BUTTERWORTH
    flat: bool = False

    def __post_init__(self) -> None:
        own_hz = 1 / self.chain.nominal["period_s"]
        if not own_hz / 1e4 <= self.corner_hz < own_hz:
            raise InputError(
                f"cannot extend a {own_hz:.4g} Hz sensor to {self.corner_hz:g} Hz",
                f"choose a corner between {own_hz / 1e4:.2g} Hz and its own",
            )

    @property
    def _values(self) -> dict[str, float]:
        return {"period_s": 1 / self.corner_hz, "damping": self.damping}

    def corrected_response(self) -> Response:
        """The response of the corrected record: the new pair, and the same plateau."""
        stages = measured_stages(self.response, self.chain, Estimate(self._values, {}), {PENDULUM})
        if self.flat:
            stages = [replace(stages[0], roots=self._without_pendulum())]
        return apply_measurements(self.response, stages)

    def _without_pendulum(self) -> PolesZeros:
        stored = self.response.stages[self.chain.pendulum.stage or 0].analogue_roots
        assert stored is not None
        poles, zeros = list(stored.poles), sorted(stored.zeros, key=abs)
        if zeros[:2] != [0, 0]:
            raise InputError(
                "a flat correction needs a sensor with two zeros at the origin", "leave it out"
            )
        for root in self.chain.pendulum.roots:
            poles.pop(int(np.argmin(np.abs(np.array(poles) - root))))
        return PolesZeros(tuple(poles), tuple(zeros[2:]))

    def corrected(self, segment: Segment) -> Segment:
        """The analogue filter applied exactly, in frequency; a bilinear one would warp its corner.

        The filter passes 0 Hz with the gain (ω₀/ω₁)², so offset and drift are taken out first.
        The padding lets its memory die away before it wraps around.
        """
        samples = signal.detrend(segment.samples.astype(np.float64))
        slowest_rad_s = min(abs(root.real) for root in self.chain.pendulum.at(self._values))
        memory = min(math.ceil(14 / slowest_rad_s * segment.rate_hz), 20_000_000)
        size = fft.next_fast_len(len(samples) + memory, real=True)
        spectrum = fft.rfft(samples, size) * self._filter(fft.rfftfreq(size, 1 / segment.rate_hz))
        return replace(segment, samples=fft.irfft(spectrum, size)[: len(samples)])

    def _filter(self, frequency_hz: FloatArray) -> ComplexArray:
        s = 2j * np.pi * frequency_hz
        (a, b), (c, d) = self.chain.pendulum.roots, self.chain.pendulum.at(self._values)
        if not self.flat:
            return np.asarray((s - a) * (s - b) / ((s - c) * (s - d)))
        taper = np.sin(np.pi * np.clip(frequency_hz / self.corner_hz - 0.5, 0, 0.5)) ** 2
        return np.asarray(taper * (s - a) * (s - b) / np.where(taper > 0, s**2, 1))


def lowest_corner_hz(
    record: Record, response: Response, own_hz: float, period_s: FloatArray, noise_db: FloatArray
) -> float:
    """Going down from the sensor's own corner, where the record last stands clear of its noise.

    The noise is a self-noise curve by ascending period; nothing is claimed beyond its ends.
    """
    found = spectra([record], 4)
    found = found.divided_by([input_curve(response, found.frequency_hz)])
    bands = Bands.of(found.frequency_hz, 4)
    frequency_hz = bands.mean(found.frequency_hz).real
    level_db = 10 * np.log10(bands.mean(found.cross()[0, 0]).real + 1e-300)
    noise = np.interp(-np.log(frequency_hz), np.log(period_s), noise_db, np.inf, np.inf)
    clear = level_db - noise >= MARGIN_DB
    lowest_hz = own_hz
    for at_hz, is_clear in zip(frequency_hz[::-1], clear[::-1], strict=True):
        if at_hz < own_hz:
            if not is_clear:
                break
            lowest_hz = float(at_hz)
    return lowest_hz
