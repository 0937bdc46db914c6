"""Hourly power spectral densities, by the convention of McNamara and Buland as ObsPy has it.

Segments of an hour overlap by half. In each, Welch windows of the largest power of two under a
quarter of an hour overlap by 75 %, lose their linear trend and get a 10 % cosine taper at each
end. The one-sided density is turned into decibels, and those are averaged over an octave, every
eighth of an octave. (Averaging power instead of decibels differs by up to 10 dB.)

ObsPy's PPSD gives the same numbers; it is not used because it takes many times as long.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fftpack

from metrology.core.errors import InputError
from metrology.core.time import Span
from metrology.core.waveform import FloatArray, Segment
from metrology.response import units
from metrology.response.model import Response
from metrology.response.stage import Stage

SEGMENT_S = 3600
_LEAST_WINDOW = 32
_BATCH_SAMPLES = 1 << 18
#: SciPy transforms this many rows at once in the processor's vector registers.
_LANES = 4
#: Up to this swing in counts, single precision errs by less than the digitiser's own rounding.
_SINGLE_PRECISION_COUNTS = 1 << 20


@dataclass(frozen=True, eq=False)
class FrequencyGrid:
    """The frequencies of the transform without 0 Hz, and the octaves that they are averaged in."""

    rate_hz: float
    window: int
    frequency_hz: FloatArray
    period_s: FloatArray
    first: NDArray[np.intp]
    stop: NDArray[np.intp]

    def smooth(self, decibels: NDArray[Any]) -> FloatArray:
        total = np.concatenate([[0.0], np.cumsum(decibels[::-1], dtype=np.float64)])
        return np.asarray((total[self.stop] - total[self.first]) / (self.stop - self.first))


@lru_cache(maxsize=32)
def grid_for(rate_hz: float) -> FrequencyGrid | None:
    """None where an hour has too few samples for a spectrum."""
    window = 2 ** math.floor(math.log2(max(SEGMENT_S * rate_hz / 4, 1)))
    if window < _LEAST_WINDOW:
        return None
    frequency_hz = np.fft.rfftfreq(window, 1 / rate_hz)[1:]
    periods = 1 / frequency_hz[::-1]
    # Some edges fall exactly on a period of the transform. A running product rounds as PPSD's
    # edges do, and so puts those on the same side.
    steps = np.full(8 * round(math.log2(window)), 2**0.125)
    lower = np.cumprod(np.concatenate([[periods[0] / 2**0.5], steps]))
    centre = np.sqrt(lower * (lower * 2))
    lower = lower[: np.searchsorted(centre, periods[-1]) + 1]
    first, stop = np.searchsorted(periods, lower), np.searchsorted(periods, lower * 2, "right")
    return FrequencyGrid(rate_hz, window, frequency_hz, centre[: len(lower)], first, stop)


def hourly_spectra(
    segments: list[Segment], grid: FrequencyGrid
) -> Iterator[tuple[Span, FloatArray]]:
    """Each hour's span and its levels in dB re 1 count²/Hz. No hour spans a gap or a dropout."""
    length = int(SEGMENT_S * grid.rate_hz)
    for segment in segments:
        for step in range(math.ceil(segment.duration_s / (SEGMENT_S / 2))):
            first = round(step * SEGMENT_S / 2 * grid.rate_hz)
            hour = segment.samples[first : first + length]
            if len(hour) == length and not _has_dropout(hour, grid.rate_hz):
                start_s = first / segment.rate_hz
                span = Span(segment.time_at(start_s), segment.time_at(start_s + SEGMENT_S))
                yield span, grid.smooth(_welch_db(hour, grid))


def _has_dropout(hour: NDArray[Any], rate_hz: float) -> bool:
    """A constant stretch in a lively record is a filled gap; its edges would swamp the spectrum."""
    size = max(round(10 * rate_hz), 20)
    rows = hour[: len(hour) // size * size].reshape(-1, size)
    suspects = rows[(rows[:, 0] == rows[:, -1]) & (rows[:, 0] == rows[:, size // 2])]
    constant = int((suspects == suspects[:, :1]).all(axis=1).sum())
    if not constant:
        return False
    typical = np.median(np.subtract(rows.max(axis=1), rows.min(axis=1), dtype=np.float64))
    return bool(constant > len(rows) / 2 or typical > 5 or hour.dtype.kind == "f")


def _taper_edge(window: int) -> int:
    return max(int(window * 0.1 + 0.5), 2)


@lru_cache(maxsize=8)
def _shapes(window: int, dtype: str) -> tuple[NDArray[Any], NDArray[Any]]:
    """The taper, and the sample number counted from the window's middle."""
    edge, taper = _taper_edge(window), np.ones(window)
    taper[:edge] = 0.5 * (1 - np.cos(np.pi * np.arange(edge) / (edge - 1)))
    taper[-edge:] = taper[edge - 1 :: -1]
    return taper.astype(dtype), (np.arange(window) - (window - 1) / 2).astype(dtype)


def _trends(samples: NDArray[Any], window: int) -> tuple[FloatArray, FloatArray]:
    """Each window's mean and least-squares slope, from sums over the quarters that they share."""
    step = window // 4
    quarters = samples[: len(samples) // step * step].reshape(-1, step)
    sums = quarters.sum(axis=1).astype(np.float64)
    moments = (quarters * _shapes(step, samples.dtype.char)[1]).sum(axis=1).astype(np.float64)
    sums, moments = sliding_window_view(sums, 4), sliding_window_view(moments, 4)
    moment = (moments + sums * step * np.array([-1.5, -0.5, 0.5, 1.5])).sum(axis=1)
    return sums.sum(axis=1) / window, moment * 12 / (window * (window**2 - 1))


def _welch_db(hour: NDArray[Any], grid: FrequencyGrid) -> FloatArray:
    low, high = float(hour.min()), float(hour.max())
    single = hour.dtype.kind == "i" and high - low < _SINGLE_PRECISION_COUNTS
    # The offset goes before the cast: on a railed sensor it would use up all the digits.
    centred = np.empty(len(hour), "f4" if single else "f8")
    np.subtract(
        hour, int((low + high) / 2) if single else low, out=centred, dtype=None if single else "f8"
    )
    taper, ramp = _shapes(grid.window, centred.dtype.char)
    windows = sliding_window_view(centred, grid.window)[:: grid.window // 4]
    trends = np.array(_trends(centred, grid.window), centred.dtype).T
    lines, edge = np.array([np.ones_like(ramp), ramp]), _taper_edge(grid.window)
    power = np.zeros(grid.window, centred.dtype)
    rows = max(_BATCH_SAMPLES // grid.window, _LANES)
    scratch = np.zeros((min(rows, len(windows)), grid.window), centred.dtype)
    for first in range(0, len(windows), rows):
        chosen = slice(first, first + rows)
        batch = np.matmul(trends[chosen], lines, out=scratch[: len(windows[chosen])])
        np.subtract(windows[chosen], batch, out=batch)
        batch[:, :edge] *= taper[:edge]
        batch[:, -edge:] *= taper[-edge:]
        # A full set of lanes, stale rows and all, is transformed faster than two rows singly.
        # Only this form works in place. It gives the mean, then real and imaginary parts in turn.
        parts = fftpack.rfft(scratch if len(batch) > 1 else batch, overwrite_x=True)[: len(batch)]
        power += np.einsum("rn,rn->n", parts, parts)
    density = np.add(power[1::2], np.append(power[2::2], 0), dtype=np.float64) * (
        2 / len(windows) / grid.rate_hz
    )
    density /= grid.window - 2 * edge + 2 * np.square(taper[:edge]).sum(dtype=np.float64)
    density[-1] /= 2
    # A strictly periodic record has lines of no power, which must not drag the mean to -3000 dB.
    return np.asarray(10 * np.log10(np.maximum(density, density.max() * 1e-24 + 1e-300)))


def response_db(response: Response, grid: FrequencyGrid) -> tuple[FloatArray, str]:
    """What to subtract from levels in counts, and the unit that they then have."""
    unit, scale = units.to_si(response.input_units)
    cached = partial(_stage_amplitude, grid.rate_hz)
    if units.derivative_order(unit) is not None:
        value, unit = response.evaluate(grid.frequency_hz, "acceleration", cached), "m/s**2"
    elif unit == "pa":
        value = response.evaluate(grid.frequency_hz, None, cached) / scale
    else:
        raise InputError(f"its input is in {response.input_units}, not ground motion or pressure")
    level = grid.smooth(_decibels(value))
    if not np.isfinite(level).all() or level.max() < -1000:
        raise InputError("its amplitude is zero or not a number")
    return level, unit


@lru_cache(maxsize=64)
def _stage_amplitude(rate_hz: float, stage: Stage, reference_hz: float | None) -> NDArray[Any]:
    grid = grid_for(rate_hz)
    assert grid is not None
    amplitude = np.abs(stage.evaluate(grid.frequency_hz, reference_hz))
    known = np.flatnonzero(np.isfinite(amplitude))
    if 0 < len(known) < len(amplitude):  # A measured curve ends somewhere; it is held level there.
        amplitude = np.interp(np.arange(len(amplitude)), known, amplitude[known])
    return amplitude


def _decibels(value: NDArray[Any]) -> FloatArray:
    return np.asarray(20 * np.log10(np.maximum(np.abs(value), 1e-300)))
