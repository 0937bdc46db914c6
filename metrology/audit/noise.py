"""Correlations of ambient noise between stations, and their shifts against a reference.

A station's work is done once, whatever the number of its pairs. A pair then costs one product of
spectra, so a network's cost grows with its stations.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal.windows import tukey

from metrology.audit.signals import band_passed, by_distance, highest_peak, sliding_cc
from metrology.audit.thresholds import AUDIT
from metrology.core.geodesy import Position
from metrology.core.time import Span
from metrology.core.waveform import FloatArray
from metrology.processing.channel import Channel
from metrology.processing.conditioning import (
    BoolArray,
    FrequencyBand,
    TimeGrid,
    condition,
    to_ground,
)
from metrology.processing.peaks import SINC_REACH

#: A pair's correlation in each window, with zero lag in the middle.
Correlations = dict[Span, NDArray[Any]]
#: Surface waves lie between these speeds, give or take the margin.
_FASTEST_KM_S, _SLOWEST_KM_S, _MARGIN_S = 4.5, 2.0, 15.0
#: The running mean spans this many of the band's longest periods, and the whitening this many
#: frequencies. Shorter ones follow the noise itself, and lower the correlations.
_LEVEL_PERIODS, _WHITENING_BINS = 4, 41


class NoiseBand(NamedTuple):
    """`rate_hz` is that of the correlations, which reach to stations `reach_km` apart."""

    band: FrequencyBand
    rate_hz: int
    piece_s: int
    reach_km: float

    @property
    def middle_hz(self) -> float:
        return (self.band.low_hz + self.band.high_hz) / 2

    def lags(self, distance_km: float) -> int:
        """How many samples of a correlation are kept on each side of zero."""
        seconds = distance_km / _SLOWEST_KM_S + _MARGIN_S + AUDIT.search_s
        return math.ceil(seconds * self.rate_hz) + SINC_REACH

    @property
    def size(self) -> int:
        return int(fft.next_fast_len(self.piece_s * self.rate_hz + self.lags(self.reach_km), True))


BANDS = {
    "far": NoiseBand(FrequencyBand(0.08, 0.35), 1, 1800, AUDIT.noise_km),
    "near": NoiseBand(FrequencyBand(0.15, 1.5), 4, 300, AUDIT.near_km),
}


class StationPair(NamedTuple):
    """`first` sorts before `second`. `band` is a key of `BANDS`."""

    first: str
    second: str
    band: str
    distance_km: float


@dataclass(frozen=True, eq=False)
class NoiseSpectra:
    """A row for each piece of a day. Those that are not `usable` are zero."""

    spectra: NDArray[np.complex64]
    usable: BoolArray


def station_pairs(
    positions: Mapping[str, Position], rates_hz: Mapping[str, float]
) -> list[StationPair]:
    """Each station with its nearest. `rates_hz` has the highest rate that each records."""
    pairs = {}
    for name, others in by_distance(positions, AUDIT.noise_km).items():
        for other, km in others[: AUDIT.neighbours]:
            is_fast = min(rates_hz[name], rates_hz[other]) >= 2 * BANDS["near"].band.high_hz
            first, second = sorted((name, other))
            band = "near" if is_fast and km <= AUDIT.near_km else "far"
            pairs[first, second] = StationPair(first, second, band, round(km, 1))
    return sorted(pairs.values())


def noise_spectra(channel: Channel, day: Span, names: Iterable[str]) -> dict[str, NoiseSpectra]:
    """A vertical's day in each band, divided by its running absolute mean, and whitened."""
    bands = {name: BANDS[name] for name in names if BANDS[name].band.fits(channel)}
    if not bands:
        return {}
    rate_hz = max(each.rate_hz for each in bands.values())
    wide = FrequencyBand(0.06, 0.45 * rate_hz)
    samples, valid = condition(
        channel,
        TimeGrid.over(day, rate_hz),
        wide,
        lambda instrument, hz: to_ground(instrument.level, wide)(instrument, hz),
    )
    found = {}
    for name, each in bands.items():
        step, count = rate_hz // each.rate_hz, each.piece_s * each.rate_hz
        passed, has = band_passed(samples, rate_hz, each.band)[::step], valid[::step]
        level = uniform_filter1d(
            np.abs(passed), round(_LEVEL_PERIODS * each.rate_hz / each.band.low_hz)
        )
        even = np.divide(passed, level, out=np.zeros(len(passed)), where=has & (level > 0))
        usable = has.reshape(-1, count).mean(axis=1) >= AUDIT.piece_share
        spectra = fft.rfft(even.reshape(-1, count) * tukey(count, 0.05), each.size)
        smooth = np.maximum(uniform_filter1d(np.abs(spectra), _WHITENING_BINS, axis=1), 1e-30)
        shape = np.sqrt(each.band.gain(fft.rfftfreq(each.size, 1 / each.rate_hz), 4))
        white = spectra / smooth * shape * usable[:, None]
        found[name] = NoiseSpectra(white.astype(np.complex64), usable)
    return found


def summed_correlation(
    pair: StationPair, first: NoiseSpectra, second: NoiseSpectra, pieces: slice
) -> tuple[FloatArray, int]:
    """Σ A·conj(B) over the pieces as a series of lags, and the seconds that both stations have."""
    band = BANDS[pair.band]
    product = np.einsum("ij,ij->j", first.spectra[pieces], second.spectra[pieces].conj())
    series, lags = fft.irfft(product, band.size), band.lags(pair.distance_km)
    shared = int(np.count_nonzero(first.usable[pieces] & second.usable[pieces]))
    return np.concatenate((series[-lags:], series[: lags + 1])).astype(float), shared * band.piece_s


class PairShift(NamedTuple):
    """The first station's clock error less the second's, and its standard uncertainty."""

    seconds: float
    uncertainty_s: float


def shifts(
    pair: StationPair, windows: Correlations, reference: Correlations
) -> dict[Span, PairShift]:
    """Each window against the stack of the reference windows, less the window itself.

    Both sides of the correlation are shifted together, as a clock does and a change of velocity
    does not. σ = √(1/cc² − 1)/(10π·f), with f the band's middle.
    """
    band, lags = BANDS[pair.band], BANDS[pair.band].lags(pair.distance_km)
    parts = {window: _unit(samples) for window, samples in reference.items()}
    stack, reach = sum(parts.values()), AUDIT.search_s * band.rate_hz + SINC_REACH
    lag_s = np.abs(np.arange(reach - lags, lags - reach + 1)) / band.rate_hz
    inside_s = np.minimum(
        lag_s - (pair.distance_km / _FASTEST_KM_S - _MARGIN_S), lag_s.max() - lag_s
    )
    taper = np.sin(np.pi / 2 * np.clip(inside_s / (_MARGIN_S / 3), 0, 1))
    found = {}
    for window, samples in windows.items():
        if not parts.keys() - {window}:
            continue
        others = np.subtract(stack, parts.get(window, 0.0))[reach:-reach]
        cc = sliding_cc(_unit(samples), others, taper**2)
        (offset, height), turned_over = highest_peak(cc), highest_peak(-cc)
        # A polarity that changed after the reference must not pass for half a period.
        if turned_over[1] > height:
            offset, height = turned_over if turned_over[1] > height + AUDIT.sign_lead else (0, 0)
        if height >= AUDIT.noise_cc:
            sigma_s = math.sqrt(min(height, 0.99) ** -2 - 1) / (10 * np.pi * band.middle_hz)
            found[window] = PairShift(offset / band.rate_hz, sigma_s)
    return found


def _unit(samples: NDArray[Any]) -> FloatArray:
    values = samples.astype(float)
    return np.asarray(values / np.linalg.norm(values))
