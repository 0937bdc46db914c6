"""Normalised correlation of many templates with one long record.

The record is cut into overlapping blocks and transformed once, in single precision; each template
then costs one inverse transform. ObsPy transforms the record again for every template, and gives
false peaks where it is flat.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import BoolArray

Singles = NDArray[np.float32]

#: A window this much weaker, in energy, than its block holds only the transform's rounding.
_ROUNDING = 1e-10


class Correlator:
    """Pearson's r at each start, for templates of up to `longest` samples."""

    def __init__(self, samples: FloatArray, valid: BoolArray, longest: int) -> None:
        self._size = fft.next_fast_len(max(4096, 8 * longest), real=True)
        self._hop = self._size - longest + 1
        self.count = len(samples) - longest + 1
        blocks = -(-self.count // self._hop)
        padded = np.zeros((blocks - 1) * self._hop + self._size)
        padded[: len(samples)] = samples
        self._blocks = sliding_window_view(padded, self._size)[:: self._hop]
        self._spectra = fft.rfft(self._blocks.astype(np.float32))
        # Summed within each block, so that a great event does not swamp the quiet hours after it.
        self._sums, self._squares = (_running(values) for values in (self._blocks, self._blocks**2))
        self._missing = None if valid.all() else np.concatenate(([0], np.cumsum(~valid)))
        self._scales: dict[int, Singles] = {}

    def correlate(self, template: FloatArray) -> tuple[Singles, BoolArray]:
        """For a template of zero mean: r, and where there were data to give it."""
        spectrum = (
            fft.rfft(template / np.linalg.norm(template), self._size).conj().astype(np.complex64)
        )
        product = fft.irfft(self._spectra * spectrum, self._size, overwrite_x=True)
        if len(template) not in self._scales:
            self._scales[len(template)] = self._scale(len(template))
        scale = self._scales[len(template)]
        values = (product[:, : self._hop] * scale).ravel()[: self.count]
        return values, scale.ravel()[: self.count] > 0

    def _scale(self, length: int) -> Singles:
        """1/√Σ(x − x̄)² over each window; zero where that is rounding or holds part of a gap."""
        ahead = slice(length, length + self._hop)
        energy = self._squares[:, ahead] - self._squares[:, : self._hop]
        energy -= (self._sums[:, ahead] - self._sums[:, : self._hop]) ** 2 / length
        energy[energy <= _ROUNDING * self._squares[:, -1:] * length / self._size] = np.inf
        if self._missing is not None:
            gaps = self._missing[length : length + self.count] > self._missing[: self.count]
            energy.ravel()[: self.count][gaps] = np.inf
        return np.asarray(1 / np.sqrt(energy.astype(np.float32)))


def _running(blocks: FloatArray) -> FloatArray:
    sums = np.zeros((len(blocks), blocks.shape[1] + 1))
    np.cumsum(blocks, axis=1, out=sums[:, 1:])
    return sums
