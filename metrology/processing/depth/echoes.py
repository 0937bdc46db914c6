"""One station's direct wave, and how strongly it is echoed at each delay after it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, median_filter

from metrology.core.time import Span
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.processing.channel import Channel, common_level, instruments_of
from metrology.processing.conditioning import (
    BoolArray,
    FrequencyBand,
    TimeGrid,
    condition,
    to_ground,
)
from metrology.processing.depth.estimate import run_around
from metrology.processing.thresholds import THRESHOLDS

_NOISE_S = 30.0
_LONGEST_PULSE_S = 15.0
#: The scatter of ln(amplitude) in a featureless coda is not taken to be less than this.
_LEAST_SCATTER = 0.12
#: A depth phase is seldom much weaker than its direct wave; under this share of it, a bump in the
#: coda counts for less.
_FULL_ECHO = 0.5


@dataclass(frozen=True, eq=False)
class DirectWave:
    """Analytic ground velocity in one band, a row for each component, around a direct wave.

    `pulse` is the direct wave's samples; nothing after `stop` is used.
    """

    analytic: ComplexArray
    grid: TimeGrid
    band: FrequencyBand
    pulse: slice
    stop: int
    snr: float

    @property
    def onset(self) -> datetime:
        return self.grid.time_at(self.pulse.start)

    @property
    def envelope(self) -> FloatArray:
        return np.asarray(np.linalg.norm(self.analytic, axis=0))

    @property
    def pulse_s(self) -> float:
        return float(self.pulse.stop - self.pulse.start) / self.grid.rate_hz


@dataclass(frozen=True, eq=False)
class Echoes:
    """A strength for each delay, in standard deviations of the coda; zero where unknown."""

    delay_s: FloatArray
    strength: FloatArray

    def at(self, delay_s: FloatArray) -> FloatArray:
        return np.nan_to_num(np.interp(delay_s, self.delay_s, self.strength, left=0, right=0))


def analytic_rows(
    channels: Sequence[Channel], grid: TimeGrid, band: FrequencyBand
) -> tuple[ComplexArray, BoolArray]:
    correction = to_ground(common_level(instruments_of(channels)), band)
    rows = [condition(channel, grid, band, correction, corners=2) for channel in channels]
    size = fft.next_fast_len(grid.count * 5 // 4)
    analytic = fft.ifft(2 * fft.rfft([samples for samples, _ in rows], size), size)[:, : grid.count]
    return analytic, np.all([valid for _, valid in rows], axis=0)


def find_wave(
    channels: Sequence[Channel], due: Span, coda_s: float, band: FrequencyBand
) -> DirectWave | None:
    """The first clear rise of amplitude within `due`; None if there is none."""
    rise_s = max(3.0, 1 / band.centre_hz)
    noise_s = max(_NOISE_S, 2 * rise_s)
    span = Span(due.lower - timedelta(seconds=noise_s), due.upper + timedelta(seconds=coda_s))
    grid = TimeGrid.over(span, max(5 * band.high_hz, 2.0))
    analytic, valid = analytic_rows(channels, grid, band)
    power = np.sum(np.abs(analytic) ** 2, axis=0)
    rise, noise = round(rise_s * grid.rate_hz), round(noise_s * grid.rate_hz)
    energy, count = (np.concatenate(([0], np.cumsum(values))) for values in (power, valid))
    at = np.arange(noise, grid.count - max(round(coda_s * grid.rate_hz), rise))
    before = count[at] - count[at - noise]
    usable = (before >= noise / 4) & (count[at + rise] - count[at - rise] == 2 * rise)
    if not usable.any():
        return None
    background = (energy[at] - energy[at - noise]) / np.maximum(before, 1) + 1e-6 * power.max()
    ratio = np.sqrt((energy[at + rise] - energy[at]) / rise / background) * usable
    if ratio.max() < THRESHOLDS.min_direct_snr:
        return None
    # A depth phase may be larger than the direct wave, but it is never earlier.
    clear = ratio >= max(THRESHOLDS.min_direct_snr, 0.6 * ratio.max())
    first = run_around(clear, int(clear.argmax()))
    onset = int(at[first][ratio[first].argmax()])
    stop = run_around(valid, onset).stop
    pulse = _pulse(np.sqrt(power[:stop]), onset, rise, round(_LONGEST_PULSE_S * grid.rate_hz))
    if stop - pulse.stop < 2 * rise + 2 * (pulse.stop - pulse.start):
        return None
    return DirectWave(analytic, grid, band, pulse, stop, float(ratio[first].max()))


def _pulse(envelope: FloatArray, onset: int, rise: int, longest: int) -> slice:
    """From the onset until the envelope has fallen to half of its first peak."""
    smooth = gaussian_filter1d(envelope, rise / 6)[onset : onset + max(longest, 2 * rise)]
    fallen = np.flatnonzero(smooth[rise:] < 0.5 * np.maximum.accumulate(smooth)[rise:])
    return slice(onset, onset + (rise + int(fallen[0]) if len(fallen) else 2 * rise))


def envelope_echoes(wave: DirectWave) -> Echoes:
    """How far the record, seen through the direct wave's own envelope, stands above its coda."""
    envelope = wave.envelope[wave.pulse.start : wave.stop]
    template = envelope[: wave.pulse.stop - wave.pulse.start] ** 2
    return amplitude_echoes(np.log(np.correlate(envelope, template, "valid") + 1e-300), wave)


def amplitude_echoes(level: FloatArray, wave: DirectWave) -> Echoes:
    """From ln(amplitude) by delay, starting with the direct wave's own."""
    echoes = standardised(level, wave)
    weight = np.sqrt(np.minimum(np.exp(level - level[0]) / _FULL_ECHO, 1))
    return Echoes(echoes.delay_s, echoes.strength * weight)


def standardised(level: FloatArray, wave: DirectWave, blind_pulses: int = 1) -> Echoes:
    """A level by delay, less its running median, over its own scatter."""
    rate_hz = wave.grid.rate_hz
    pulse = wave.pulse.stop - wave.pulse.start
    length, reach = blind_pulses * pulse, max(round(15 * rate_hz), 2 * pulse)
    # The direct wave is left out of the trend, or every early delay would look like a trough.
    excess = level[length:] - median_filter(level[length:], 2 * reach + 1, mode="reflect")
    scatter = max(float(np.quantile(np.abs(excess), 0.68)), _LEAST_SCATTER)
    return Echoes(np.arange(len(level)) / rate_hz, np.pad(excess / scatter, (length, 0)))
