"""The windows of one band as spectra, and the cross-correlations that follow from them.

With unit-energy spectra X, the analytic correlation of elements i and j is
c(τ) = Σ conj(Xᵢ)·Xⱼ·exp(iωτ). Its real part is the ordinary normalised correlation, and peaks
where j lags i by τ. It can be taken at any τ, so lags are not tied to samples.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import BoolArray, IntArray
from metrology.processing.pmcc.settings import BandPlan

Spectrum = NDArray[np.complex64]

#: The share of a window, and of a passband, that is tapered.
_TAPER = 0.3


@dataclass(frozen=True, eq=False)
class Windows:
    """Arrays are indexed by window, element and frequency.

    live: the element has data throughout the window.
    amplitude: its rms in the pixel's own band.
    centroid_rad_s: the power-weighted mean frequency.
    filled: the share of the padded window that the tapered one effectively takes up.
    freedom: the number of independent complex values in the window and band.
    """

    spectra: Spectrum
    omega_rad_s: FloatArray
    live: BoolArray
    amplitude: FloatArray
    centroid_rad_s: FloatArray
    freedom: FloatArray
    length_s: float
    filled: float

    def take(self, rows: IntArray) -> "Windows":
        names = ("spectra", "live", "amplitude", "centroid_rad_s", "freedom")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def advanced(self, spectra: Spectrum, time_s: FloatArray) -> Spectrum:
        """`spectra` of signals moved earlier by `time_s`."""
        phase = time_s[..., None].astype(np.float32) * self.omega_rad_s.astype(np.float32)
        # Single-precision sine and cosine are vectorised; the complex exponential is not.
        turn = np.empty(phase.shape, dtype=np.complex64)
        turn.real, turn.imag = np.cos(phase), np.sin(phase)
        return spectra * turn

    def energy_time_s(self, spectrum: Spectrum) -> FloatArray:
        """Where a signal's energy is centred, from the window's middle: its mean group delay."""
        step = self.omega_rad_s[1] - self.omega_rad_s[0]
        turn = np.sum(spectrum[:, :-1] * spectrum[:, 1:].conj(), axis=1)
        offset_s = np.angle(turn * np.exp(-0.5j * step * self.length_s)) / step
        return np.asarray(np.clip(offset_s, -self.length_s / 2, self.length_s / 2))

    def duty(self, spectrum: Spectrum) -> FloatArray:
        """The share of the window that a signal takes up, from its kurtosis; 1 for steady noise."""
        power = np.abs(fft.ifft(spectrum, fft.next_fast_len(2 * spectrum.shape[1]))) ** 2
        share = 2 * power.mean(axis=1) ** 2 / np.mean(power**2, axis=1) / self.filled
        return np.asarray(np.minimum(share, 1))

    def to_nearest_peak_s(self, correlation: Spectrum) -> FloatArray:
        """How far the nearest peak lies from the lag at which `correlation` was taken."""
        omega = self.centroid_rad_s.reshape(-1, *[1] * (correlation.ndim - 1))
        return np.asarray(-np.angle(correlation) / omega)


def tukey(position: FloatArray, share: float = _TAPER) -> FloatArray:
    """A flat top with cosine ends, over positions from 0 to 1."""
    edge = np.clip(np.minimum(position, 1 - position) / (share / 2), 0, 1)
    return np.asarray(np.sin(np.pi / 2 * edge) ** 2)


@dataclass(frozen=True, eq=False)
class Transforms:
    """Whole spectra of the windows, which all bands with one window and step share."""

    values: Spectrum
    frequency_hz: FloatArray
    live: BoolArray
    taper: FloatArray
    size: int

    @classmethod
    def of(
        cls, samples: FloatArray, valid: BoolArray, firsts: IntArray, length: int, rate_hz: float
    ) -> "Transforms":
        taper = tukey((np.arange(length) + 0.5) / length)
        # Half a window of zeros keeps lags up to that from wrapping round.
        size = fft.next_fast_len(length * 3 // 2, real=True)
        frames = sliding_window_view(samples, length, axis=1).swapaxes(0, 1)[firsts] * taper
        counted = np.pad(np.cumsum(valid, axis=1), ((0, 0), (1, 0)))
        live = (counted[:, firsts + length] - counted[:, firsts] == length).T
        values = fft.rfft(frames.astype(np.float32), size)
        return cls(values, fft.rfftfreq(size, 1 / rate_hz), live, taper, size)

    def windows(self, plan: BandPlan) -> Windows:
        passband = plan.passband
        # Half of each tapered end lies outside the passband.
        position = 0.5 + (1 - _TAPER / 2) * (
            (self.frequency_hz - passband.low_hz) / passband.width_hz - 0.5
        )
        bins = np.flatnonzero((position > 0) & (position < 1) & (self.frequency_hz > 0))
        values = self.values[..., bins[0] : bins[-1] + 1].astype(np.complex128)
        shape = tukey(position[bins])
        power = values.real**2 + values.imag**2
        live = self.live & (power.sum(axis=-1) > 0)
        weight = shape / _smoothed(_mean_shape(power * shape, live) / shape)
        weighted = power * weight[:, None]
        energy = np.where(live, weighted.sum(axis=-1), np.inf)
        mean = _mean_shape(weighted, live)
        omega_rad_s = 2 * np.pi * self.frequency_hz[bins]
        # Neighbouring bins of a tapered, padded window are not independent.
        independent = np.sum(self.taper**2) ** 2 / np.sum(self.taper**4) / self.size
        return Windows(
            (values * np.sqrt(weight[:, None] / energy[..., None])).astype(np.complex64),
            omega_rad_s,
            live,
            self._rms(power, self.frequency_hz[bins], plan),
            mean @ omega_rad_s,
            np.maximum(independent / np.sum(mean**2, axis=-1), 1.0),
            len(self.taper) / self.size / float(self.frequency_hz[1]),
            independent,
        )

    def _rms(self, power: FloatArray, frequency_hz: FloatArray, plan: BandPlan) -> FloatArray:
        spacing_hz = self.frequency_hz[1]
        upper = np.minimum(frequency_hz + spacing_hz / 2, plan.band.high_hz)
        share = np.maximum(upper - np.maximum(frequency_hz - spacing_hz / 2, plan.band.low_hz), 0)
        return np.asarray(np.sqrt(2 * power @ share / spacing_hz / self.size / sum(self.taper**2)))


def _mean_shape(power: FloatArray, live: BoolArray) -> FloatArray:
    """The elements' mean spectrum, each counting alike, with a sum of 1."""
    total = np.where(live, power.sum(axis=-1), np.inf)
    mean = (power / total[..., None]).sum(axis=1) + 1e-12
    return np.asarray(mean / mean.sum(axis=-1, keepdims=True))


def _smoothed(power: FloatArray) -> FloatArray:
    """The trend across the band. Dividing it out keeps a red spectrum from narrowing the band."""
    position, nodes = np.linspace(0, 1, power.shape[-1]), np.linspace(0, 1, 33)
    apart = position[:, None] - nodes
    kernel = np.exp(-0.5 * (8 * apart) ** 2)
    # At a few nodes, and linearly between them: the cost stays in proportion to the bins.
    return np.asarray(
        power @ (kernel / kernel.sum(axis=0)) @ np.maximum(1 - 32 * np.abs(apart), 0).T
    )
