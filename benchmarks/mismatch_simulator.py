"""Synthetic calibration records with real noise, which depart from the textbook in one way each.

The signals are integrated by SciPy at eight times the sample rate and then decimated through a FIR
filter, as in a logger. Nothing here uses the fits' own model.
"""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import obspy
from scipy import signal

from benchmarks.harness import DATA
from metrology.calibration.simulate import pair
from metrology.response.filters import Fir
from metrology.response.stage import Decimation, Stage

OVERSAMPLING = 8
HEIGHT = 1e6
MISMATCHES = ("none", "fir", "rise", "coupling", "droop", "nonlinear", "hum", "overdamped")
_LINEAR_PHASE = signal.firwin(321, 0.85 / OVERSAMPLING, window=("kaiser", 9))
_MINIMUM_PHASE = signal.minimum_phase(np.convolve(_LINEAR_PHASE, _LINEAR_PHASE), n_fft=1 << 15)
_MINIMUM_PHASE /= _MINIMUM_PHASE.sum()


@cache
def ground(slow):
    """A quiet vault at 40 Hz for slow sensors, and a volcano's flank at 100 Hz for the others."""
    path = "calibration/huddle/TST5_00.mseed" if slow else "health/more/volcano/*UV05*HHZ*"
    trace = obspy.read(DATA / path).merge(fill_value="interpolate")[0]
    return trace.data[:2_400_000].astype(float), trace.stats.sampling_rate


def real_noise(rng, count, rate_hz, period_s):
    """Unit rms. A record that is faster than the noise's own plays it faster."""
    samples, own_hz = ground(period_s > 10)
    factor = max(round(own_hz / rate_hz), 1)
    first = rng.integers(len(samples) - (count + 400) * factor)
    part = signal.detrend(samples[first : first + (count + 400) * factor])
    part = signal.resample_poly(part, 1, factor)
    if rng.random() < 0.5:
        sensor = signal.bilinear_zpk([0, 0], pair(period_s, 0.7), 1, rate_hz)
        part = signal.sosfilt(signal.zpk2sos(*sensor), part)
    part = signal.detrend(part[380 : 380 + count])
    return part / part.std()


def filtered(zeros, poles, drive, rate_hz):
    sections = signal.zpk2sos(*signal.bilinear_zpk(zeros, poles, 1.0, rate_hz))
    return signal.sosfilt(sections, drive)


@dataclass(frozen=True)
class Rig:
    """A sensor and its logger, with the size of each mismatch."""

    period_s: float
    damping: float
    rate_hz: float
    zeros: tuple = ()
    poles: tuple = ()
    minimum_phase: bool = False
    rise_s: float = 0.0
    coupling_s2: float = 0.0
    droop_rad_s: float = 0.0
    square: float = 0.0
    cube: float = 0.0
    hum: float = 0.0

    @classmethod
    def drawn(cls, rng, period_s, damping, rate_hz, mismatch):
        period_s *= rng.uniform(0.9, 1.1)
        share, sign = rng.uniform(0.25, 1), rng.choice([-1, 1])
        changes = {
            "fir": {"minimum_phase": True},
            "rise": {"rise_s": 0.03 * share * period_s},
            "coupling": {"coupling_s2": 5e-4 * share * min(period_s, 1.2) ** 2},
            "droop": {"droop_rad_s": 0.03 * share / period_s},
            "nonlinear": {rng.choice(["square", "cube"]): 0.015 * share * sign},
            "hum": {"hum": 0.01 * share},
            "overdamped": {"damping": rng.uniform(1.05, 2.0)},
        }
        rig = cls(period_s, damping * rng.uniform(0.88, 1.12), rate_hz)
        return replace(rig, **changes.get(mismatch, {}))

    @property
    def fine_hz(self):
        return self.rate_hz * OVERSAMPLING

    def stored_filters(self):
        """Only the minimum-phase filter is in the stored response."""
        fir = Fir(tuple(_MINIMUM_PHASE))
        stage = Stage(9, fir, 1.0, 0.0, "count", "count", Decimation(self.fine_hz, OVERSAMPLING))
        return [stage] if self.minimum_phase else []

    def steps(self, edges, length_s):
        """A source that is switched at each (time, size), on the fine grid."""
        times_s = np.arange(round(length_s * self.rate_hz) * OVERSAMPLING) / self.fine_hz
        return sum(size * np.clip((times_s - at) * self.fine_hz + 0.5, 0, 1) for at, size in edges)

    def current(self, source):
        if self.rise_s:
            source = filtered([], [-1 / self.rise_s], source, self.fine_hz) / self.rise_s
        if self.droop_rad_s:
            source = filtered([0], [-self.droop_rad_s], source, self.fine_hz)
        return source

    def sensed(self, current):
        swing = filtered([0], pair(self.period_s, self.damping), current, self.fine_hz)
        return self.amplified(swing - self.coupling_s2 * np.gradient(current) * self.fine_hz)

    def amplified(self, voltage):
        return filtered(self.zeros, self.poles, voltage, self.fine_hz) if self.poles else voltage

    def logged(self, fine):
        taps, delay = (_MINIMUM_PHASE, 0) if self.minimum_phase else (_LINEAR_PHASE, 160)
        return signal.fftconvolve(fine, taps)[delay : delay + len(fine) : OVERSAMPLING]

    def recorded(self, fine, rng, ground_db=50.0, white_db=66.0):
        clean = self.logged(fine)
        clean /= np.abs(clean).max()
        count = len(clean)
        mains = np.sin(math.tau * (rng.uniform(0.1, 0.4) * np.arange(count) + rng.random()))
        noise = 10 ** (-ground_db / 20) * real_noise(rng, count, self.rate_hz, self.period_s)
        noise += 10 ** (-white_db / 20) * rng.standard_normal(count) + self.hum * mains
        return np.round(HEIGHT * (clean + self.square * clean**2 + self.cube * clean**3 + noise))
