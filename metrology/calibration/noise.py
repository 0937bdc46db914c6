"""The noise in a fit's residual, frequency by frequency.

Stationary noise is close to independent between the coefficients of a cosine transform, each with
the variance that the spectrum has there. So a fit of correlated samples becomes a fit of
independent values of unequal variance, for which the covariance is known.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, special

from metrology.core.robust import robust_spread
from metrology.core.waveform import FloatArray

#: The median of a squared standard normal variable.
_MEDIAN_CHI2 = 0.4549
#: The chance that one stretch of a white spectrum is taken for a peak.
_FALSE_PEAK = 1e-4
#: A line has this many times the power of its neighbours.
_LINE = 30.0


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """The variance of each cosine coefficient, and how many coefficients it was estimated from.

    `reach` is that of the smoothing; None for a spectrum that was taken to be flat.
    """

    variance: FloatArray
    freedom: FloatArray
    reach: int | None

    def inverse_freedom(self, shares: FloatArray) -> FloatArray:
        """1/ν of sums that draw these shares (one row each) of their variance from here.

        This is the Welch-Satterthwaite formula, with neighbouring estimates taken as one.
        """
        if self.reach is None:
            return np.asarray(shares.sum(axis=1) ** 2 / self.freedom[0])
        return np.asarray((shares * _local_sum(shares, self.reach)) @ (1 / self.freedom))

    def weighting_variance(self, shares: FloatArray) -> FloatArray:
        """The share by which such sums vary more than it seems, if this spectrum weighs them.

        Bands that are quiet by chance get too much weight, and also seem too certain. That adds
        4·Σ p(1 − p)/ν, for bands with the shares p (Meier 1953, Variance of a weighted mean).
        """
        return np.asarray(4 * (shares @ (1 / self.freedom) - self.inverse_freedom(shares)))


def _local_sum(values: FloatArray, reach: int) -> FloatArray:
    index = np.arange(values.shape[-1])
    half = reach + index // 10
    # Summed from the quiet end, so that a steep spectrum is not lost in rounding.
    total = np.zeros((*values.shape[:-1], len(index) + 1))
    total[..., :-1] = np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
    lower, upper = np.maximum(index - half, 0), np.minimum(index + half + 1, len(index))
    return np.asarray(total[..., lower] - total[..., upper])


def cosine_transform(samples: FloatArray) -> FloatArray:
    """The orthonormal DCT-II of each column."""
    return np.asarray(fft.dct(samples, norm="ortho", axis=0))


def end_shapes(count: int) -> FloatArray:
    """Short decays from both ends of a window, as columns.

    The transform mirrors a window at its ends, where slow noise then has a kink that leaks into
    all frequencies. Fitted as nuisances, these shapes take the kinks up.
    """
    decays = np.exp(-np.outer(np.linspace(0, 1, count), [60.0, 150.0]))
    return np.hstack((decays, decays[::-1]))


def white_level(samples: FloatArray) -> float:
    """The rms of the white part of a record, from its second differences."""
    return robust_spread(np.diff(samples, 2)) / 6**0.5


def spectral_line(samples: FloatArray, rate_hz: float, lowest_hz: float) -> float | None:
    """The frequency of the strongest line, if it stands far above the spectrum on both sides."""
    known = ~np.isnan(samples)
    tapered = np.where(known, samples - np.median(samples[known]), 0) * np.hanning(len(samples))
    size = fft.next_fast_len(8 * len(samples), real=True)
    power, first = np.abs(fft.rfft(tapered, size)) ** 2, max(round(lowest_hz * size / rate_hz), 48)
    if first >= len(power):
        return None
    peak = first + int(np.argmax(power[first:]))
    sides = [power[peak - 48 : peak - 16], power[peak + 16 : peak + 48]]
    beside = max(float(np.median(side)) for side in sides if len(side))
    return peak * rate_hz / size if power[peak] > _LINE * beside else None


def local_spectrum(residual: FloatArray, leverage: FloatArray, reach: int) -> NoiseSpectrum:
    """Smooth the squared coefficients of a residual over ±(`reach` + a tenth of the frequency).

    A fit takes the share `leverage` of the noise in each coefficient into the model; dividing by
    Σ(1 − leverage) instead of the count gives it back.
    """
    freedom = _local_sum(np.clip(1 - leverage, 1e-3, 1), reach)
    return NoiseSpectrum(_local_sum(residual**2, reach) / freedom, freedom, reach)


def noise_spectrum(residual: FloatArray, leverage: FloatArray, reach: int = 3) -> NoiseSpectrum:
    """The local spectrum, kept above its white floor; flat if it has no significant peak."""
    local = local_spectrum(residual, leverage, reach)
    count, total = len(residual), max(float(np.sum(1 - leverage)), 1.0)
    mean = max(float(np.sum(residual**2)) / total, 1e-300)
    checked = np.unique(np.geomspace(1, count, 80).astype(int)) - 1
    freedom = local.freedom[checked]
    if special.chdtrc(freedom, freedom * local.variance[checked] / mean).min() > _FALSE_PEAK:
        return NoiseSpectrum(np.full(count, mean), np.full(count, total), None)
    floor = max(float(np.median(residual**2)) / _MEDIAN_CHI2, 1e-12 * mean)
    return replace(local, variance=np.maximum(local.variance, floor))


def student_factor(freedom: FloatArray) -> FloatArray:
    """What widens a standard uncertainty so that ±1.96 of it covers 95 %, as Student's t does."""
    return np.asarray(special.stdtrit(np.maximum(freedom, 2.0), 0.975) / 1.96)
