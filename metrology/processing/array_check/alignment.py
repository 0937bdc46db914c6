"""When, and which way up, each element recorded the signal."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import BoolArray, FrequencyBand
from metrology.processing.peaks import refined_peak
from metrology.processing.thresholds import THRESHOLDS

_MOST_GRID_STEPS = 150
_MOST_GRID_ELEMENTS = 16
_SWEEPS = 4


@dataclass(frozen=True, eq=False)
class Traces:
    """Rows of samples, of which `window` is the part to be judged and the rest is room to shift."""

    samples: FloatArray
    rate_hz: float
    window: slice

    def shifted(self, times_s: FloatArray, rows: slice = slice(None)) -> FloatArray:
        """The window of each row, taken `times_s` later."""
        size = fft.next_fast_len(self.samples.shape[1], real=True)
        turn = np.exp(2j * np.pi * fft.rfftfreq(size, 1 / self.rate_hz) * times_s[rows, None])
        return np.asarray(
            fft.irfft(fft.rfft(self.samples[rows], size) * turn, size)[:, self.window]
        )

    def correlation(self, row: int, reference: FloatArray) -> FloatArray:
        """The normalised correlation with `reference` at every shift; zero shift is the middle."""
        trace = self.samples[row]
        size = fft.next_fast_len(len(trace), real=True)
        product = fft.irfft(fft.rfft(trace, size) * fft.rfft(reference, size).conj(), size)
        sums = np.concatenate(([0], np.cumsum(trace**2)))
        energy = sums[len(reference) :] - sums[: -len(reference)]
        # A quiet stretch that happens to fit must not outdo the signal itself.
        energy = np.maximum(energy, 0.25 * energy[self.window.start])
        return np.asarray(product[: len(energy)] / np.sqrt(energy * (reference @ reference)))

    def mean_power(self) -> tuple[FloatArray, FloatArray]:
        """Frequencies, and the window's power spectrum with every row counting alike."""
        part = self.samples[:, self.window]
        power = np.abs(fft.rfft(part * np.hanning(part.shape[1]) ** 0.25)) ** 2
        mean = (power / power.sum(axis=1, keepdims=True)).mean(axis=0)
        return fft.rfftfreq(part.shape[1], 1 / self.rate_hz), mean

    def whitened(self, band: FrequencyBand) -> "Traces":
        """Evened out across the band, which sharpens the peaks, and scaled to unit energy."""
        frequency_hz, power = self.mean_power()
        smooth = gaussian_filter1d(power, max(band.width_hz / 12 / frequency_hz[1], 1))
        size = fft.next_fast_len(self.samples.shape[1], real=True)
        at_hz = np.clip(fft.rfftfreq(size, 1 / self.rate_hz), band.low_hz, band.high_hz)
        weight = (np.interp(at_hz, frequency_hz, smooth) + 0.03 * smooth.max()) ** -0.5
        samples = fft.irfft(fft.rfft(self.samples, size) * weight, size)[:, : self.samples.shape[1]]
        samples /= np.linalg.norm(samples[:, self.window], axis=1, keepdims=True)
        return Traces(samples, self.rate_hz, self.window)


@dataclass(frozen=True, eq=False)
class Alignment:
    """`coherence` is each element's correlation with the beam of the others, once aligned.

    `freedom` is the number of independent complex values in the window.
    `sign_is_clear` is false where half a period's delay fits nearly as well as the other sign.
    """

    times_s: FloatArray
    signs: FloatArray
    coherence: FloatArray
    sign_is_clear: BoolArray
    period_s: float
    freedom: float


def best_slowness(
    traces: Traces, offsets_km: FloatArray, band: FrequencyBand, limit: float
) -> FloatArray:
    """The plane wave with the most squared correlation over all pairs: blind to polarity."""
    chosen = np.unique(np.linspace(0, len(offsets_km) - 1, _MOST_GRID_ELEMENTS).round().astype(int))
    aperture_km = np.ptp(offsets_km, axis=0).max()
    steps = int(np.clip(12 * limit * aperture_km * band.high_hz, 20, _MOST_GRID_STEPS))
    axis = np.linspace(-limit, limit, 2 * steps + 1)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    grid = grid[np.linalg.norm(grid, axis=1) <= limit]
    score = np.zeros(len(grid))
    for i, j in combinations(chosen, 2):
        correlation = traces.correlation(j, traces.samples[i, traces.window])
        shift = grid @ (offsets_km[j] - offsets_km[i]) * traces.rate_hz + traces.window.start
        score += np.interp(shift, np.arange(len(correlation)), correlation) ** 2
    return np.asarray(grid[score.argmax()])


def align(traces: Traces, expected_s: FloatArray) -> Alignment:
    """Match each element in turn to the beam of the others, starting from `expected_s`."""
    frequency_hz, power = traces.mean_power()
    period_s = 1 / float(frequency_hz @ power)
    freedom = 1 / float(power @ power)
    times_s = expected_s.copy()
    moved = traces.shifted(times_s)
    signs = _majority_up(np.where(np.linalg.eigh(moved @ moved.T)[1][:, -1] < 0, -1.0, 1.0))
    coherence, clear = np.ones(len(signs)), np.ones(len(signs), dtype=np.bool_)
    for _ in range(_SWEEPS):
        # The worst goes first, before it can pull a sound element away.
        for row in np.argsort(signs * (moved @ (signs @ moved))):
            weights = signs * coherence * (np.arange(len(signs)) != row)
            correlation = traces.correlation(row, weights @ moved)
            drift_s = np.median(times_s - expected_s)
            shift_s = (np.arange(len(correlation)) - traces.window.start) / traces.rate_hz
            near = np.abs(shift_s - expected_s[row] - drift_s) <= period_s / 4
            index, signs[row], clear[row] = _likeliest(correlation, near, freedom)
            position, height = refined_peak(signs[row] * correlation, index)
            times_s[row] = (position - traces.window.start) / traces.rate_hz
            coherence[row] = min(max(height, 1e-3), 1.0)
            moved[row] = traces.shifted(times_s, slice(row, row + 1))[0]
        signs = _majority_up(signs)
    return Alignment(times_s, signs, coherence, clear, period_s, freedom)


def _likeliest(correlation: FloatArray, near: BoolArray, freedom: float) -> tuple[int, float, bool]:
    """The shift and sign that fit best, by −K·ln(1 − c²) less the cost of presuming a fault."""
    fit = -freedom * np.log1p(-np.minimum(correlation**2, 0.9999))
    cost = np.where(near, 0, THRESHOLDS.delay_cost) + np.where(
        correlation < 0, THRESHOLDS.reversal_cost, 0
    )
    magnitude = np.pad(np.abs(correlation), 1, constant_values=0)
    peak = (magnitude[1:-1] >= magnitude[:-2]) & (magnitude[1:-1] >= magnitude[2:])
    score = np.where(peak, fit - cost, -np.inf)
    index = int(score.argmax())
    rival = np.max(score, where=correlation * correlation[index] < 0, initial=-np.inf)
    return (
        index,
        1.0 if correlation[index] >= 0 else -1.0,
        bool(score[index] - rival > THRESHOLDS.clear_sign_lead),
    )


def _majority_up(signs: FloatArray) -> FloatArray:
    return -signs if signs.sum() < 0 else signs
