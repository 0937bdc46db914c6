"""Spectra of several records over the same windows, whatever their sample rates.

Nothing is resampled. Each record is transformed at the same frequencies (by the chirp-z transform
where its rate needs it) and its phase is referred to the same instant, so no interpolation
filter enters a comparison of gains and delays.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from metrology.calibration.record import Record, common_span
from metrology.core.errors import InputError
from metrology.core.waveform import ComplexArray, FloatArray

#: Above this share of the Nyquist frequency, loggers' anti-alias filters differ.
_USABLE_NYQUIST = 0.8
#: The lowest bins are spoilt by the detrending and the taper.
_FIRST_BIN = 4
_FEWEST_WINDOWS = 6
_SHORTEST_WINDOW = 64
#: A lag of this share of a window begins to cost coherence.
_LONG_LAG = 0.005
#: A frequency needs this share of the power that lies within so many bins of it.
_LEAKS = ((2, 0.03), (4, 1e-3), (12, 1e-5))


@dataclass(frozen=True, eq=False)
class Spectra:
    """`values[record, window, frequency]`, scaled so that a squared modulus is a one-sided PSD.

    Windows are Hann-tapered and overlap by half, which leaves them nearly independent.
    """

    start: datetime
    frequency_hz: FloatArray
    values: ComplexArray

    @property
    def windows(self) -> int:
        return int(self.values.shape[1])

    def cross(self) -> ComplexArray:
        """P[i, j, frequency] = ⟨Xᵢ·Xⱼ*⟩."""
        return np.asarray(np.einsum("iwf,jwf->ijf", self.values, self.values.conj()) / self.windows)

    def at(self, chosen: NDArray[np.bool_]) -> "Spectra":
        return replace(
            self, frequency_hz=self.frequency_hz[chosen], values=self.values[..., chosen]
        )

    def within(self, band_hz: tuple[float, float] | None) -> "Spectra":
        if band_hz is None:
            return self
        chosen = (self.frequency_hz >= band_hz[0]) & (self.frequency_hz <= band_hz[1])
        if chosen.sum() < 3:
            raise InputError(
                f"the band {band_hz[0]:g} to {band_hz[1]:g} Hz is outside what these records "
                f"resolve",
                f"choose a wider one within {self.frequency_hz[0]:.3g} to "
                f"{self.frequency_hz[-1]:.3g} Hz",
            )
        return self.at(chosen)

    def divided_by(self, responses: Sequence[ComplexArray]) -> "Spectra":
        """The spectra at the inputs; frequencies at which a response is unknown are dropped."""
        curves = np.array(responses)
        known = (np.isfinite(curves) & (curves != 0)).all(axis=0)
        kept = self.at(known)
        return replace(kept, values=kept.values / curves[:, None, known])


@dataclass(frozen=True, eq=False)
class Bands:
    """Runs of neighbouring frequencies, a fixed share of an octave wide."""

    firsts: NDArray[np.intp]
    counts: NDArray[np.intp]

    @classmethod
    def of(cls, frequency_hz: FloatArray, per_octave: int) -> "Bands":
        numbers = np.floor(np.log2(frequency_hz) * per_octave)
        return cls(*np.unique(numbers, return_index=True, return_counts=True)[1:])

    def mean(self, values: NDArray[Any]) -> NDArray[Any]:
        """The mean in each band, along the last axis."""
        return np.asarray(np.add.reduceat(values, self.firsts, axis=-1) / self.counts)

    def averages(self, windows: int) -> FloatArray:
        """How many independent values each band has. Under a Hann taper, neighbours are alike."""
        return np.asarray(windows * self.counts / (1.06 * (1.94 - 0.94 / self.counts)))

    def ratio_spread(self, coherence: FloatArray, windows: int) -> FloatArray:
        """The standard uncertainty of a cross-spectral ratio's logarithm, in either part."""
        share = (1 - coherence) / np.maximum(coherence, 1e-12)
        return np.asarray(np.sqrt(np.maximum(share, 0) / (2 * (self.averages(windows) - 1))))


def spectra(records: Sequence[Record], pieces: float, longest_s: float = math.inf) -> Spectra:
    """Windows are 1/`pieces` of the common time. Those with a gap in any record are left out."""
    span = common_span(records)
    shared_s = (span.upper - span.lower).total_seconds()
    slowest_hz = min(record.rate_hz for record in records)
    size = int(min(shared_s / pieces, longest_s) * slowest_hz)
    while size >= _SHORTEST_WINDOW:
        window_s = fft.next_fast_len(size, real=True) / slowest_hz
        starts_s = np.arange(0, shared_s - window_s - 1 / slowest_hz, window_s / 2)
        firsts = [np.round((r.offset_of(span.lower) + starts_s) * r.rate_hz) for r in records]
        whole = np.all([_gapless(r, f, window_s) for r, f in zip(records, firsts, strict=True)], 0)
        if whole.sum() >= max(_FEWEST_WINDOWS, len(whole) / 3):
            break
        size //= 2
    else:
        raise InputError(
            f"{' and '.join(str(record.id) for record in records)} share too little unbroken time "
            f"in {span}",
            "give longer records",
        )
    count = int(_USABLE_NYQUIST * slowest_hz / 2 * window_s)
    values = [
        _transformed(record, record.offset_of(span.lower) + starts_s[whole], window_s, count)
        for record in records
    ]
    frequency_hz = np.arange(_FIRST_BIN, count) / window_s
    return Spectra(span.lower, frequency_hz, np.array(values)[..., _FIRST_BIN:])


def aligned_spectra(records: Sequence[Record], pieces: float, longest_s: float) -> Spectra:
    """As `spectra`, but a first record that lags has its windows moved, so as to stay coherent."""
    found = spectra(records, pieces, longest_s)
    lag_s = bulk_delay_s(found)
    if not _LONG_LAG < abs(lag_s) * np.diff(found.frequency_hz).min() < 0.25:
        return found
    first = replace(records[0], start=records[0].time_at(-lag_s))
    moved = spectra([first, *records[1:]], pieces, longest_s)
    moved.values[0] *= np.exp(2j * np.pi * moved.frequency_hz * records[0].offset_of(first.start))
    return replace(moved, start=found.start)


def without_leakage(found: Spectra) -> Spectra:
    """Leave out the frequencies whose power has mostly leaked from far stronger neighbours."""
    power = np.mean(np.abs(found.values) ** 2, axis=1)
    leaked = np.max([share * ndimage.maximum_filter1d(power, 2 * k + 1) for k, share in _LEAKS], 0)
    return found.at((power >= leaked).all(axis=0))


def _gapless(record: Record, firsts: FloatArray, window_s: float) -> NDArray[np.bool_]:
    size = round(window_s * record.rate_hz)
    windows = [record.samples[int(first) : int(first) + size] for first in firsts]
    return np.array([len(w) == size and not np.isnan(w).any() for w in windows], dtype=bool)


def _transformed(record: Record, starts_s: FloatArray, window_s: float, count: int) -> ComplexArray:
    exact = window_s * record.rate_hz
    size = round(exact)
    taper = signal.get_window("hann", size)
    taper *= math.sqrt(2 / (record.rate_hz * np.sum(taper**2)))
    chirp = (
        None if abs(exact - size) < 1e-6 else signal.CZT(size, count, np.exp(-2j * np.pi / exact))
    )
    turn = -2j * np.pi * np.arange(count) / window_s
    rows = np.empty((len(starts_s), count), dtype=np.complex128)
    for row, start_s in enumerate(starts_s):
        first = round(start_s * record.rate_hz)
        tapered = taper * signal.detrend(record.samples[first : first + size])
        spectrum = fft.rfft(tapered)[:count] if chirp is None else chirp(tapered)
        rows[row] = spectrum * np.exp(turn * (first / record.rate_hz - start_s))
    return rows


def bulk_delay_s(found: Spectra) -> float:
    """How far the first record lags the others: the peak of their coherence-weighted correlation.

    Each octave weighs the same, so that the many frequencies of the top one do not drown the rest.
    """
    cross, frequency_hz = found.cross(), found.frequency_hz
    power = np.einsum("iif->if", cross).real
    coherency = cross[0, 1:] / np.sqrt(power[0] * power[1:] + 1e-300)
    step_hz = float(np.min(np.diff(frequency_hz)))
    bins = np.round(frequency_hz / step_hz).astype(int)
    padded = np.zeros((len(coherency), 8 * bins[-1] + 1), dtype=np.complex128)
    padded[:, bins] = coherency * np.abs(coherency) ** 4 / np.sqrt(frequency_hz)
    strength = np.sum(np.fft.irfft(padded) ** 2, axis=0)
    return float(np.fft.fftfreq(len(strength), step_hz)[np.argmax(strength)])
