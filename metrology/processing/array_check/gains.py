"""Each element's amplitude against the median element's, in all and by band."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from metrology.core.robust import robust_spread
from metrology.core.waveform import FloatArray
from metrology.processing.array_check.alignment import Traces
from metrology.processing.conditioning import BoolArray, FrequencyBand
from metrology.processing.thresholds import THRESHOLDS


@dataclass(frozen=True)
class BandGain:
    low_hz: float
    high_hz: float
    gain: float
    coherence: float


@dataclass(frozen=True, eq=False)
class Gains:
    """By element. The uncertainty is standard: the estimate's own, and that of the median."""

    gain: FloatArray
    uncertainty: FloatArray
    bands: list[tuple[BandGain, ...]]


def measure_gains(
    traces: Traces,
    aligned: FloatArray,
    usable: BoolArray,
    whole: BoolArray,
    band: FrequencyBand,
    freedom: float,
) -> Gains:
    """The `usable` elements are coherent, and the `whole` ones among them are not clipped."""
    before = traces.samples[:, : traces.window.start]
    covered = np.mean(before != 0, axis=1) > 0.9
    aligned, before = _tapered(aligned), _tapered(before)
    gain, coherence = _relative(aligned, before, covered, usable, whole)
    scatter = robust_spread(np.log(gain[whole]), 0)
    variance = (1 / coherence**2 - 1) / (2 * freedom) + np.pi / 2 * scatter**2 / whole.sum()
    columns = []
    for part in _sub_bands(band, aligned.shape[1] / traces.rate_hz):
        inside, quiet = (_filtered(rows, traces.rate_hz, part) for rows in (aligned, before))
        pairs = np.column_stack(_relative(inside, quiet, covered, usable, whole)).tolist()
        columns.append([BandGain(part.low_hz, part.high_hz, *pair) for pair in pairs])
    return Gains(gain, gain * np.sqrt(variance), list(zip(*columns, strict=True)))


def saturating(aligned: FloatArray, usable: BoolArray, freedom: float) -> BoolArray:
    """The rows that follow the others' small swings but not their large ones.

    This shows a sensor that clips softly, or before its noise is added, and so leaves no rail.
    """
    count = aligned.shape[1]
    unit = aligned / np.linalg.norm(aligned, axis=1, keepdims=True)
    beams = (usable * (1 - np.eye(len(unit)))) @ unit
    envelope = np.abs(fft.ifft(fft.rfft(usable @ unit), count))
    large = envelope > np.quantile(envelope, 0.7)
    slopes, variance = [], np.zeros(len(unit))
    for part in (large, ~large):
        own, beam = unit[:, part], beams[:, part]
        slope = np.maximum(np.sum(own * beam, axis=1) / np.sum(beam**2, axis=1), 1e-9)
        left = np.sum((own / slope[:, None] - beam) ** 2, axis=1) / np.sum(beam**2, axis=1)
        variance += left / (2 * freedom * part.mean())
        slopes.append(slope)
    ratio = slopes[0] / slopes[1] / np.median((slopes[0] / slopes[1])[usable])
    sure = -np.log(ratio) > THRESHOLDS.saturation_sigmas * np.sqrt(variance)
    return np.asarray(usable & sure & (ratio < THRESHOLDS.saturation_share))


def _relative(
    aligned: FloatArray, before: FloatArray, covered: BoolArray, usable: BoolArray, whole: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Gains from the signal's power, and each row's correlation with the beam of the others.

    An element's noise is the lesser of two upper bounds: the power that it does not share with
    the others, which includes scattered signal, and its power before the window, which includes
    any signal that had already begun.
    """
    power = np.mean(aligned**2, axis=1)
    unit = aligned / np.linalg.norm(aligned, axis=1, keepdims=True)
    others = usable * (1 - np.eye(len(power)))
    beams = others @ unit
    shared = np.maximum(np.sum(unit * beams, axis=1), 1e-6)
    # One common signal makes the correlation of i and k the product of their two loadings.
    loading = np.ones(len(power))
    for _ in range(20):
        loading = np.sqrt(loading * shared / (others @ loading))
    unshared = power * (1 - np.minimum(loading, 1) ** 2)
    noise = np.where(covered, np.minimum(unshared, np.mean(before**2, axis=1)), unshared)
    gain = np.sqrt(np.maximum(power - noise, 1e-12 * power))
    # The median of two others would be spoilt by one of them.
    peers = (others > 0) & whole if whole.sum() > 3 else [whole] * len(gain)
    typical = np.array([np.median(gain[row]) for row in peers])
    return gain / typical, np.minimum(shared / np.linalg.norm(beams, axis=1), 1)


def _tapered(rows: FloatArray) -> FloatArray:
    """With the mean power kept. A large arrival cut by the window's edge would decide otherwise."""
    count = rows.shape[1]
    return np.asarray(rows * np.sqrt(2) * np.sin(np.pi * (np.arange(count) + 0.5) / count))


def _filtered(rows: FloatArray, rate_hz: float, band: FrequencyBand) -> FloatArray:
    count = rows.shape[1]
    gain = band.gain(fft.rfftfreq(count, 1 / rate_hz), corners=4)
    return np.asarray(fft.irfft(fft.rfft(rows) * gain, count))


def _sub_bands(band: FrequencyBand, length_s: float) -> list[FrequencyBand]:
    """Half octaves, or fewer where the lowest would hold too few cycles to measure."""
    for count in range(min(max(round(2 * math.log2(band.high_hz / band.low_hz)), 1), 12), 0, -1):
        edges = np.geomspace(band.low_hz, band.high_hz, count + 1).tolist()
        if (edges[1] - edges[0]) * length_s >= 3:
            break
    return [FrequencyBand(low, high) for low, high in pairwise(edges)]
