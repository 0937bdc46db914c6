"""Synthetic calibration records, for the demo, the benchmarks and the tests.

They are made by SciPy's state-space simulation and share no code with the fits' own model.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from metrology.core.waveform import FloatArray

HEIGHT_COUNTS = 20_000.0


def impulse_response(
    zeros: Sequence[complex], poles: Sequence[complex], onset_s: float, rate_hz: float, count: int
) -> FloatArray:
    """`count` samples of the time function of ∏(s − z)/∏(s − p), which starts at `onset_s`."""
    a, b, c, _ = signal.tf2ss(np.real(np.poly(zeros)), np.poly(poles).real)
    a, scale = linalg.matrix_balance(a, permute=False)
    first = math.ceil(onset_s * rate_hz)
    states = linalg.expm(a * (first / rate_hz - onset_s)) @ np.linalg.solve(scale, b)
    advance = linalg.expm(a / rate_hz)
    while states.shape[1] < count - first:
        states, advance = np.hstack((states, advance @ states)), advance @ advance
    return np.asarray(np.pad((c @ scale @ states)[0], (first, 0))[:count])


def pair(period_s: float, damping: float) -> list[complex]:
    omega = math.tau / period_s
    return [complex(root) for root in np.roots([1, 2 * damping * omega, omega**2])]


def microseism(rng: np.random.Generator, rate_hz: float, count: int) -> FloatArray:
    """Gaussian noise of unit variance, peaked at 0.2 Hz and an octave wide at half its power."""
    size = 8 * count
    frequency_hz = np.fft.rfftfreq(size, 1 / rate_hz)[1:]
    gain = np.concatenate(([0], np.exp(-0.5 * (np.log2(frequency_hz / 0.2) / 0.6) ** 2)))
    noise = np.fft.irfft(gain * np.fft.rfft(rng.standard_normal(size)), size)
    return np.asarray(noise[:count] / noise.std())


@dataclass(frozen=True)
class SyntheticNoise:
    """White noise `range_db` below the pulse's height, and microseisms as a multiple of its rms."""

    range_db: float = 50.0
    microseism: float = 0.0

    def added_to(
        self, pulse: FloatArray, rate_hz: float, rng: np.random.Generator, sensor_on: bool = True
    ) -> FloatArray:
        noise = rng.standard_normal(len(pulse))
        if sensor_on and self.microseism:
            noise += self.microseism * microseism(rng, rate_hz, len(pulse))
        first, last = rng.uniform(-300, 300) + rng.uniform(-30, 30, 2)
        drift = np.linspace(first, last, len(pulse))
        noise *= HEIGHT_COUNTS * 10 ** (-self.range_db / 20)
        return np.asarray(np.round(pulse + drift + noise))


def at_height(pulse: FloatArray, height_counts: float = HEIGHT_COUNTS) -> FloatArray:
    return np.asarray(pulse * height_counts / np.abs(pulse).max())


@dataclass(frozen=True)
class RtssChannel:
    """`low_pass` multiplies the assumed nominals: two real poles, two pairs, their dampings."""

    period_s: float = 1.2
    damping: float = 0.5
    alpha3_rad_s: float = 0.6
    alpha4_rad_s: float = 1.5
    coupling_s2: float = 0.001
    low_pass: tuple[float, ...] = (1.0,) * 6
    rate_hz: float = 100.0

    @classmethod
    def random(cls, rng: np.random.Generator, period_s: float, rate_hz: float) -> "RtssChannel":
        """Period and filters within 12 % of nominal, each low-pass value a further 10 %."""
        period, alpha3, alpha4, scale = rng.uniform(0.88, 1.12, 4)
        low_pass = rng.uniform(0.9, 1.1, 6) * np.array([scale] * 4 + [1, 1])
        return cls(
            period_s * period,
            rng.uniform(0.4, 0.7),
            0.6 * alpha3,
            1.5 * alpha4,
            rng.uniform(0.0002, 0.002) * (period_s / 1.2) ** 2,
            tuple(low_pass),
            rate_hz,
        )

    def pulses(self, onsets_s: Sequence[float], length_s: float) -> tuple[FloatArray, FloatArray]:
        """The voltage pulse and the current pulse, each `HEIGHT_COUNTS` high and without noise."""
        a1, a2, f1, f2, d1, d2 = self.low_pass
        filters: list[complex] = [-self.alpha3_rad_s, -self.alpha4_rad_s]
        filters += [-math.tau * 25 * a1, -math.tau * 40 * a2]
        filters += pair(0.05 / f1, 0.809 * d1) + pair(0.05 / f2, 0.309 * d2)
        grid = (self.rate_hz, round(length_s * self.rate_hz))
        voltage = impulse_response([0], filters, onsets_s[0], *grid)
        pendulum = pair(self.period_s, self.damping)
        swing = impulse_response([0, 0], filters + pendulum, onsets_s[1], *grid)
        spike = impulse_response([0, 0], filters, onsets_s[1], *grid)
        return at_height(voltage), at_height(swing - self.coupling_s2 * spike)

    def cycle(
        self, rng: np.random.Generator, noise: SyntheticNoise
    ) -> tuple[FloatArray, FloatArray]:
        """Two records of 25 s, with random onsets and polarities."""
        voltage, current = self.pulses(rng.uniform(3, 6, 2).tolist(), 25.0)
        signs = rng.choice([-1, 1], 2)
        return (
            noise.added_to(signs[0] * voltage, self.rate_hz, rng, sensor_on=False),
            noise.added_to(signs[1] * current, self.rate_hz, rng),
        )


@dataclass(frozen=True)
class Sm3osChannel:
    period_s: float = 50.0
    damping: float = 0.707
    slow_pole_rad_s: float = 0.33
    slow_zero_rad_s: float = 0.30
    rate_hz: float = 100.0

    @classmethod
    def random(cls, rng: np.random.Generator) -> "Sm3osChannel":
        period, damping, pole, zero = rng.uniform(0.88, 1.12, 4)
        return cls(50 * period, 0.707 * damping, 0.33 * pole, 0.30 * zero)

    def pulse(self, onset_s: float, length_s: float) -> FloatArray:
        poles = [*pair(self.period_s, self.damping), -self.slow_pole_rad_s, *pair(0.1, 0.6)]
        count = round(length_s * self.rate_hz)
        zeros = [-self.slow_zero_rad_s, -600]
        return at_height(impulse_response(zeros, poles, onset_s, self.rate_hz, count))

    def step(self, rng: np.random.Generator, noise: SyntheticNoise) -> FloatArray:
        """A record of 140 s, with a random onset and polarity."""
        pulse = rng.choice([-1, 1]) * self.pulse(rng.uniform(15, 25), 140.0)
        return noise.added_to(pulse, self.rate_hz, rng)
