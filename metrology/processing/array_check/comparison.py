"""Gain, delay, polarity and coherence of each element against the others."""

import math
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from metrology.core.errors import InputError
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import FloatArray
from metrology.processing import geometry
from metrology.processing.array_check.alignment import Alignment, Traces, align, best_slowness
from metrology.processing.array_check.gains import BandGain, Gains, measure_gains, saturating
from metrology.processing.array_check.timing import Arrivals, Timing, judge_timing
from metrology.processing.channel import ResponseLevel, common_level, instruments_of
from metrology.processing.conditioning import (
    BoolArray,
    FrequencyBand,
    TimeGrid,
    condition,
    to_ground,
)
from metrology.processing.geometry import Array
from metrology.processing.relief import Relief
from metrology.processing.screening import Clipping, find_clipping
from metrology.processing.thresholds import THRESHOLDS

_SAMPLES_PER_PERIOD = 10
_LEAST_TIME_BANDWIDTH = 4.0
_MOST_SAMPLES = 20_000_000
_LONGEST_DELAY_S = 30.0


@dataclass(frozen=True)
class Element:
    """Relative to the other elements, after the known responses. Uncertainties are standard.

    gain: its rms amplitude, less its own noise, over the median element's.
    delay_s: how late it is; None where the others fix no plane wave.
    saturated: it is clipped at a rail, which `clipping` then describes, or softly.
    twins: the elements that have its coordinates, but are reached at another time.
    """

    id: ChannelId
    gain: float
    gain_uncertainty: float
    delay_s: float | None
    delay_uncertainty_s: float | None
    polarity: int
    polarity_is_clear: bool
    coherence: float
    off_the_wave: bool
    bands: tuple[BandGain, ...]
    clipping: Clipping | None
    saturated: bool
    twins: tuple[ChannelId, ...]


@dataclass(frozen=True, eq=False)
class ArrayComparison:
    """`aligned` and `density` (amplitude per √Hz) have a row for each of `elements`.

    scatter_periods: the rms delay of the elements that are taken to be on time.
    """

    array: Array
    span: Span
    band: FrequencyBand
    level: ResponseLevel
    elements: tuple[Element, ...]
    silent: tuple[ChannelId, ...]
    back_azimuth_deg: float
    speed_km_s: float
    delay_is_ambiguous: bool
    scatter_periods: float
    aligned: FloatArray
    rate_hz: float
    frequency_hz: FloatArray
    density: FloatArray

    @property
    def unit(self) -> str:
        return "count" if self.level == "polarity" else self.array.channels[0].instrument.unit


def compare(
    array: Array, span: Span, band: FrequencyBand, known: FloatArray | None = None
) -> ArrayComparison:
    """`known` is the wave's slowness, where the source's direction and speed are not in doubt."""
    band.require_below_nyquist(array.channels)
    level = common_level(instruments_of(array.channels))
    traces, live = _traces(array, span, band, level)
    silent = tuple(c.id for c, alive in zip(array.channels, live, strict=True) if not alive)
    if live.sum() < 3:
        raise InputError(
            f"only {live.sum()} elements have live data throughout {span}, and three are needed",
            "choose a time that the records cover",
        )
    array = Array.of([c for c, alive in zip(array.channels, live, strict=True) if alive])
    alignment, timing = _measure(array, traces.whitened(band), band, known)
    aligned = traces.shifted(alignment.times_s) * alignment.signs[:, None]
    usable = alignment.coherence >= THRESHOLDS.min_coherence
    if not _is_signal(alignment):
        raise InputError(
            f"only {usable.sum()} of {len(usable)} elements are coherent over {span} at {band} "
            f"(median {np.median(alignment.coherence):.2f})",
            "choose a stronger signal, or the band in which it stands out",
        )
    frequency_hz, density = _density(aligned, traces.rate_hz, band)
    clipping = [find_clipping(channel, _reached(span, array)) for channel in array.channels]
    saturated = saturating(aligned, usable, alignment.freedom)
    saturated |= [each is not None for each in clipping]
    whole = usable & ~saturated
    gains = measure_gains(
        traces, aligned, usable, whole if whole.any() else usable, band, alignment.freedom
    )
    on_time_s = np.nan_to_num(timing.delay_s[usable & ~timing.suspect])
    return ArrayComparison(
        array,
        span,
        band,
        level,
        _elements(array, gains, alignment, timing, clipping, saturated),
        silent,
        float(geometry.back_azimuth_deg(timing.slowness_s_km)),
        float(geometry.speed_km_s(timing.slowness_s_km)),
        timing.ambiguous,
        float(np.linalg.norm(on_time_s)) / math.sqrt(max(len(on_time_s), 1)) / alignment.period_s,
        aligned,
        traces.rate_hz,
        frequency_hz,
        density,
    )


def _reached(span: Span, array: Array) -> Span:
    """The signal's time at any of the elements."""
    crossing = timedelta(seconds=array.aperture_km / array.slowest_km_s / 2)
    return Span(span.lower - crossing, span.upper + crossing)


def _traces(
    array: Array, span: Span, band: FrequencyBand, level: ResponseLevel
) -> tuple[Traces, BoolArray]:
    length_s = (span.upper - span.lower).total_seconds()
    if length_s * band.width_hz < _LEAST_TIME_BANDWIDTH:
        raise InputError(
            f"{span} is too short for {band}",
            f"make the end at least {_LEAST_TIME_BANDWIDTH / band.width_hz:.3g} s later than "
            "the start, or widen the band",
        )
    window = TimeGrid.over(span, _SAMPLES_PER_PERIOD * band.high_hz)
    if window.count * len(array.channels) > _MOST_SAMPLES:
        raise InputError(f"{span} is too long to be one signal", "give the strong part only")
    room_s = array.aperture_km / array.slowest_km_s + min(max(length_s / 2, 2), _LONGEST_DELAY_S)
    room = math.ceil(room_s * window.rate_hz)
    grid = window.part(-room, window.count + 2 * room)
    rows = [condition(channel, grid, band, to_ground(level, band)) for channel in array.channels]
    inside = slice(room, room + window.count)
    live = np.array([valid[inside].mean() >= THRESHOLDS.min_live_share for _, valid in rows])
    return Traces(np.array([samples for samples, _ in rows])[live], grid.rate_hz, inside), live


def _measure(
    array: Array, traces: Traces, band: FrequencyBand, known: FloatArray | None
) -> tuple[Alignment, Timing]:
    limit = 1 / array.slowest_km_s
    slowness = best_slowness(traces, array.offsets_km, band, limit) if known is None else known
    # The second pass starts from the wave that the sound elements agree on.
    for _ in range(2):
        alignment = align(traces, array.offsets_km @ slowness)
        coherence = alignment.coherence
        phase_rad = np.sqrt((1 - coherence**2) / (2 * alignment.freedom)) / coherence
        noise_s = (
            np.hypot(phase_rad / (2 * np.pi), THRESHOLDS.site_scatter_periods[array.medium])
            * alignment.period_s
        )
        arrivals = Arrivals(array.offsets_km, alignment.times_s, noise_s, known)
        coherent = coherence >= THRESHOLDS.min_coherence
        usable = coherent | (coherent.sum() < 3)
        timing = _with_heights(array, arrivals, usable, limit)
        slowness = timing.slowness_s_km * limit / max(math.hypot(*timing.slowness_s_km), limit)
    return alignment, timing


def _with_heights(array: Array, arrivals: Arrivals, usable: BoolArray, limit: float) -> Timing:
    """The timing once the delays that the heights make are taken out."""
    heights_km = array.heights_km
    if heights_km is None or not np.ptp(heights_km):
        return judge_timing(arrivals, usable, limit)
    heights_km = heights_km - np.median(heights_km)
    design = np.column_stack((np.ones(len(usable)), array.offsets_km))
    # At first the heights only widen the errors, so that gross faults are kept out of the fit.
    vertical, variance = 0.0, THRESHOLDS.local_speed_km_s[array.medium][0] ** -2 / 4
    for _ in range(3):
        level = replace(
            arrivals,
            times_s=arrivals.times_s - vertical * heights_km,
            noise_s=np.sqrt(arrivals.noise_s**2 + variance * heights_km**2),
        )
        timing = judge_timing(level, usable, limit)
        sound = usable if timing.ambiguous else usable & ~timing.suspect
        plane = np.linalg.pinv(design[sound]) @ arrivals.times_s[sound]
        vertical, variance = Relief.of(array.offsets_km, heights_km, sound).vertical_slowness(
            plane[1:],
            (arrivals.times_s - design @ plane) * sound,
            float(np.median(arrivals.noise_s)),
            array.medium,
        )
    return timing


def _is_signal(alignment: Alignment) -> bool:
    """Most elements agree, and better than noise can be made to by shifting it about."""
    usable = alignment.coherence >= THRESHOLDS.min_coherence
    typical = min(float(np.median(alignment.coherence)), 0.9999)
    significant = -alignment.freedom * math.log1p(-(typical**2)) > THRESHOLDS.min_signal_likelihood
    return bool(usable.sum() >= max(3, len(usable) / 2) and significant)


def _elements(
    array: Array,
    gains: Gains,
    alignment: Alignment,
    timing: Timing,
    clipping: list[Clipping | None],
    saturated: BoolArray,
) -> tuple[Element, ...]:
    usable = alignment.coherence >= THRESHOLDS.min_coherence
    return tuple(
        Element(
            channel.id,
            float(gains.gain[row]),
            float(gains.uncertainty[row]),
            None if np.isnan(timing.delay_s[row]) else float(timing.delay_s[row]),
            None if np.isnan(timing.delay_s[row]) else float(timing.uncertainty_s[row]),
            int(alignment.signs[row]) if usable[row] else 1,
            bool(alignment.sign_is_clear[row] and usable[row]),
            float(alignment.coherence[row]),
            bool(timing.suspect[row]),
            gains.bands[row],
            clipping[row],
            bool(saturated[row]),
            tuple(
                array.channels[other].id
                for other in array.sharing(row)
                if abs(alignment.times_s[row] - alignment.times_s[other])
                > THRESHOLDS.delay_sigmas * np.nan_to_num(timing.uncertainty_s[row]) / 2
            ),
        )
        for row, channel in enumerate(array.channels)
    )


def _density(
    aligned: FloatArray, rate_hz: float, band: FrequencyBand
) -> tuple[FloatArray, FloatArray]:
    """Welch's amplitude spectral density across the band."""
    from scipy.signal import welch

    length = min(aligned.shape[1], round(24 * rate_hz / band.width_hz))
    frequency_hz, power = welch(aligned, rate_hz, nperseg=length, nfft=4 * length)
    inside = (frequency_hz >= band.low_hz) & (frequency_hz <= band.high_hz)
    return frequency_hz[inside], np.sqrt(power[:, inside])
