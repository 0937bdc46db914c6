"""Pings: one-sided pulses of one shape that recur through the day.

A sudden tilt or a tick in the spring is a step of acceleration, so each ping is the sensor's own
step response: a quick rise and a slower fall. Wind and tides give bumps too, but of every shape.
The search is made at several widths, because the sensor's corner may not be known.
"""

import numpy as np
from numpy.typing import NDArray

from metrology.core.waveform import FloatArray
from metrology.health.detectors import Occurrences
from metrology.health.outline import Outline, row_quantile, running_median
from metrology.health.spans import joined, runs, span_in
from metrology.health.thresholds import THRESHOLDS

#: The record is smoothed and thinned to these steps. A ping is some 4 to 12 steps wide.
_STEPS_S = (2, 4, 8, 16, 32)
_BEFORE, _AFTER = 10, 14
_TAPER = np.hanning(7)[1:-1] / 3


def find_glitches(
    outline: Outline, skipped: NDArray[np.bool_], quantum: float
) -> Occurrences | None:
    """`skipped` marks the seconds that another fault explains."""
    mean = np.where(skipped, np.nan, outline.mean)
    trials = [(step_s, *_pings(outline, mean, step_s, quantum)) for step_s in _STEPS_S]
    step_s, places, heights = max(trials, key=lambda trial: (len(trial[1]), trial[0]))
    if len(places) < THRESHOLDS.least_glitches:
        return None
    # Many sensors tick now and then. Pings under the microseism harm nothing unless they are many.
    relative = np.sort(heights) / row_quantile(outline.minute_ranges)
    strong = relative[-THRESHOLDS.least_glitches] >= THRESHOLDS.glitch_height
    if not strong and len(relative) * np.median(relative) < THRESHOLDS.glitch_burden:
        return None
    spans = (
        span_in(outline.day, (p - _BEFORE) * step_s, (p + 2 * _AFTER) * step_s) for p in places
    )
    largest = places[np.argmax(heights)]
    excerpt = outline.excerpt((largest - 3 * _BEFORE) * step_s, (largest + 3 * _AFTER) * step_s)
    return Occurrences(joined(spans), len(places), float(heights.max()), excerpt)


def _pings(
    outline: Outline, mean: FloatArray, step_s: int, quantum: float
) -> tuple[NDArray[np.intp], FloatArray]:
    """The steps at which pings peak, and their heights; none unless they share a ping's shape."""
    nothing = np.zeros(0, np.intp), np.zeros(0)
    smooth = np.convolve(mean.reshape(-1, step_s).mean(axis=1), _TAPER, "same")
    level = smooth - running_median(smooth, 60)
    noise = np.maximum(1.48 * running_median(np.abs(level), 300), quantum / 2)
    loud = runs(np.abs(level) > THRESHOLDS.glitch_sigmas * noise)
    if not THRESHOLDS.least_glitches <= len(loud) <= 3000:
        return nothing
    places = np.array([first + np.argmax(np.abs(level[first:stop])) for first, stop in loud])
    places = places[(places >= _BEFORE) & (places < len(level) - _AFTER)]
    windows = places[:, None] + np.arange(-_BEFORE, _AFTER + 1)
    heights = np.abs(level[places])
    shapes = level[windows] / level[places, None]
    # An earthquake can leave a slow pulse too, but is much larger than that pulse.
    low, high = outline.extremes(step_s)
    swing = high[windows].max(axis=1) - low[windows].min(axis=1)
    calm = swing < 2 * heights + 2 * row_quantile(outline.minute_ranges)
    # The swing back of a ping is no ping of its own.
    kept = calm & (shapes.min(axis=1) > -0.5) & (shapes.max(axis=1) <= 1)
    if kept.sum() < THRESHOLDS.least_glitches:
        return nothing
    usual = np.median(shapes[kept], axis=0)
    centred, model = shapes[kept] - shapes[kept].mean(axis=1, keepdims=True), usual - usual.mean()
    alike = centred @ model / np.linalg.norm(centred, axis=1) / np.linalg.norm(model)
    alike = alike > THRESHOLDS.glitch_likeness
    if alike.mean() < THRESHOLDS.glitch_alike_share or not _rises_quickly(usual):
        return nothing
    return places[kept][alike], heights[kept][alike]


def _rises_quickly(shape: FloatArray) -> bool:
    """Whether a pulse starts from rest, and falls more slowly than it rose or swings back."""
    before, after = shape[_BEFORE::-1], shape[_BEFORE:]
    rise, fall = (np.maximum(side, 0).sum() - 0.5 for side in (before, after))
    at_rest = np.abs(before[-3:]).max() < 0.15
    return bool(at_rest and (fall > THRESHOLDS.glitch_fall_ratio * rise or fall + rise < 4))
