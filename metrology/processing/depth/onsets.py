"""Finding the direct wave: in one record, and at the times that all stations agree on."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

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
#: How far a direct wave may be from its predicted time, for errors in origin and model.
SLACK_S = 15.0
#: The steps of the search for the stations' common P: in time, and through the trial depths.
_STEP_S, _DEPTH_STRIDE = 0.5, 40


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
class FilteredRecord:
    """A record in one band. `rise` is the amplitude just after each sample over that before it."""

    analytic: ComplexArray
    valid: BoolArray
    grid: TimeGrid
    band: FrequencyBand
    rise: FloatArray

    def seconds_after(self, time: datetime) -> FloatArray:
        lead_s = (self.grid.start - time).total_seconds()
        return np.asarray(lead_s + np.arange(self.grid.count) / self.grid.rate_hz)

    def wave(
        self, due: datetime | None = None, least_snr: float = THRESHOLDS.min_direct_snr
    ) -> DirectWave | None:
        """The first clear rise of amplitude, near `due` if that is given; None if there is none."""
        rise_s, rate_hz = _rise_s(self.band), self.grid.rate_hz
        rise = self.rise
        if due is not None:
            rise = rise * (np.abs(self.seconds_after(due)) <= THRESHOLDS.p_residual_s + rise_s / 2)
        if rise.max() < least_snr:
            return None
        onset = _first_clear(rise, least_snr)
        stop, length = run_around(self.valid, onset).stop, round(rise_s * rate_hz)
        envelope = np.linalg.norm(self.analytic[:, :stop], axis=0)
        pulse = _pulse(envelope, onset, length, round(_LONGEST_PULSE_S * rate_hz))
        if stop - pulse.stop < 2 * length + 2 * (pulse.stop - pulse.start):
            return None
        return DirectWave(self.analytic, self.grid, self.band, pulse, stop, float(rise[onset]))


def analytic_rows(
    channels: Sequence[Channel], grid: TimeGrid, band: FrequencyBand
) -> tuple[ComplexArray, BoolArray]:
    correction = to_ground(common_level(instruments_of(channels)), band)
    rows = [condition(channel, grid, band, correction, corners=2) for channel in channels]
    size = fft.next_fast_len(grid.count * 5 // 4)
    analytic = fft.ifft(2 * fft.rfft([samples for samples, _ in rows], size), size)[:, : grid.count]
    return analytic, np.all([valid for _, valid in rows], axis=0)


def filter_record(
    channels: Sequence[Channel], due: Span, coda_s: float, band: FrequencyBand
) -> FilteredRecord:
    """From the noise before `due` to `coda_s` after it. The rise is zero outside `due`."""
    rise_s = _rise_s(band)
    noise_s = max(_NOISE_S, 2 * rise_s)
    span = Span(due.lower - timedelta(seconds=noise_s), due.upper + timedelta(seconds=coda_s))
    grid = TimeGrid.over(span, max(5 * band.high_hz, 2.0))
    analytic, valid = analytic_rows(channels, grid, band)
    power = np.sum(np.abs(analytic) ** 2, axis=0)
    after, noise = round(rise_s * grid.rate_hz), round(noise_s * grid.rate_hz)
    energy, count = (np.concatenate(([0], np.cumsum(values))) for values in (power, valid))
    at = np.arange(noise, grid.count - max(round(coda_s * grid.rate_hz), after))
    before = count[at] - count[at - noise]
    usable = (before >= noise / 4) & (count[at + after] - count[at - after] == 2 * after)
    rise = np.zeros(grid.count)
    if usable.any():
        background = (energy[at] - energy[at - noise]) / np.maximum(before, 1) + 1e-6 * power.max()
        rise[at] = np.sqrt((energy[at + after] - energy[at]) / after / background) * usable
    return FilteredRecord(analytic, valid, grid, band, rise)


def common_p_s(
    records: Sequence[Sequence[FilteredRecord]], p_s: Sequence[FloatArray], origin_time: datetime
) -> FloatArray:
    """When P reaches each station, after the origin, by the rises of all stations together.

    `records` has each station's bands, and `p_s` its travel times over the trial depths. The
    rises are stacked along each depth's travel times, with one shift in time for all. At a single
    station a burst of noise often outdoes a weak P; it does not do so at many at once.
    """
    travel_s = np.array(p_s)[:, ::_DEPTH_STRIDE]
    travel_s = np.where(np.isnan(travel_s), np.nanmean(p_s, axis=1, keepdims=True), travel_s)
    moveout_s = travel_s - travel_s.mean(axis=0)
    reach_s = np.ptp(travel_s, axis=1).max() + SLACK_S
    mean_s = travel_s.mean() + np.arange(-reach_s, reach_s, _STEP_S)
    stack = np.zeros((travel_s.shape[1], len(mean_s)))
    for own, late_s in zip(records, moveout_s, strict=True):
        time_s = late_s[:, None] + mean_s
        # A second of play, for the rock under each station.
        rises = [
            np.interp(
                time_s,
                each.seconds_after(origin_time),
                maximum_filter1d(each.rise, round(2 * each.grid.rate_hz)),
            )
            for each in own
        ]
        stack += np.log(np.maximum(np.max(rises, axis=0), 1)) / len(records)
    noise = float(np.median(stack[stack > 0])) if stack.any() else 0.0
    best = _first_clear(np.exp(stack.max(axis=0)), 0, np.exp(noise))
    return np.asarray(mean_s[best] + moveout_s[:, stack[:, best].argmax()])


def _rise_s(band: FrequencyBand) -> float:
    return max(3.0, 1 / band.centre_hz)


def _first_clear(rise: FloatArray, least: float, floor: float = 0.0) -> int:
    """The top of the first high rise. A depth phase may be larger than P, but is never earlier."""
    clear = rise >= max(least, floor + 0.6 * (rise.max() - floor))
    first = run_around(clear, int(clear.argmax()))
    return int(first.start + rise[first].argmax())


def _pulse(envelope: FloatArray, onset: int, rise: int, longest: int) -> slice:
    """From the onset until the envelope has fallen to half of its first peak."""
    smooth = gaussian_filter1d(envelope, rise / 6)[onset : onset + max(longest, 2 * rise)]
    fallen = np.flatnonzero(smooth[rise:] < 0.5 * np.maximum.accumulate(smooth)[rise:])
    return slice(onset, onset + (rise + int(fallen[0]) if len(fallen) else 2 * rise))
