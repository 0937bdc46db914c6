"""Filters, correlation and the choice of neighbours, for both kinds of audit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from metrology.core.geodesy import KM_PER_DEGREE, Position, arcs_deg
from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.peaks import SINC_REACH, interpolated_peak


def band_passed(samples: NDArray[Any], rate_hz: float, band: FrequencyBand) -> NDArray[Any]:
    """Without a shift of phase. A complex series is filtered in both its parts."""
    size = fft.next_fast_len(len(samples) + round(band.settling_s * rate_hz))
    gain = band.gain(np.abs(fft.fftfreq(size, 1 / rate_hz)), 3)
    filtered = np.asarray(fft.ifft(fft.fft(samples, size) * gain)[: len(samples)])
    return filtered if np.iscomplexobj(samples) else filtered.real


def rms(samples: NDArray[Any]) -> float:
    return float(np.sqrt(np.vdot(samples, samples).real / len(samples)))


def sliding_cc(
    record: FloatArray, template: FloatArray, weights: FloatArray | None = None
) -> FloatArray:
    """The correlation coefficient of `template` with each stretch of `record` of its length."""
    weights = np.ones(len(template)) if weights is None else weights
    energy = np.correlate(record**2, weights) * (template**2 @ weights)
    products = np.correlate(record, template * weights)
    return np.asarray(products / np.sqrt(np.maximum(energy, 1e-300)))


def highest_peak(cc: FloatArray) -> tuple[float, float]:
    """The peak's offset in samples from the middle of `cc`, and its height.

    `cc` has `SINC_REACH` more samples at each end than are searched.
    """
    index = SINC_REACH + int(cc[SINC_REACH:-SINC_REACH].argmax())
    rest, height = interpolated_peak(cc[index - SINC_REACH : index + SINC_REACH + 1])
    return index + rest - (len(cc) - 1) / 2, min(height, 1.0)


def by_distance(
    positions: Mapping[str, Position], within_km: float
) -> dict[str, list[tuple[str, float]]]:
    """For each name, the others within reach and their distances in km, nearest first."""
    names = list(positions)
    latitudes, longitudes = np.array(list(positions.values())).reshape(-1, 2).T
    found = {}
    for name, position in positions.items():
        km = arcs_deg(position, latitudes, longitudes) * KM_PER_DEGREE
        order = np.argsort(km, kind="stable")[: np.count_nonzero(km <= within_km)]
        found[name] = [(names[k], float(km[k])) for k in order if names[k] != name]
    return found
