"""Calibration signals that no header announces: steps, sines and random signals.

The day's loudest events are taken one by one. An earthquake swings many times and dies away. A
step gives one smooth pulse, and a sine or a random signal holds its strength from start to end.
"""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from metrology.core.time import Span
from metrology.core.waveform import FloatArray
from metrology.health.detectors import Occurrences
from metrology.health.kinds import SensorKind
from metrology.health.outline import Outline
from metrology.health.spans import Spans, joined, runs, span_in
from metrology.health.thresholds import THRESHOLDS

Form = Literal["step", "sine", "random"]

_MOST_EVENTS = 60
#: An event lasts while the record is beyond this share of its peak.
_EVENT_SHARE = 0.08
_PARTS = 6
_BLOCK_S = 300
_LONGEST_TAIL = timedelta(minutes=3)


class LoudEvent(NamedTuple):
    """From `first` to `stop`, in seconds of the day. `peak` has the sign of the greatest swing."""

    first: int
    stop: int
    peak: float
    form: Form = "step"

    @property
    def length_s(self) -> int:
        return self.stop - self.first


def find_calibrations(
    outline: Outline, kind: SensorKind, quantum: float
) -> tuple[Occurrences | None, Occurrences | None]:
    """The calibration signals, and the pulses that are too many to be calibrations."""
    ranges = outline.minute_ranges[outline.minute_ranges > 0]
    if not ranges.size:
        return None, None
    background = max(float(np.percentile(ranges, 1, method="lower")), 8 * quantum)
    # A record of a few minutes may have no quiet one, but has quiet seconds.
    if len(ranges) < 10 and (seconds := np.sort(outline.high - outline.low))[2] > 0:
        background = min(background, 4 * float(seconds[2]))
    signals, pulses = [], []
    for event in _loud_events(outline, THRESHOLDS.calibration_over_background * background):
        if _is_pulse(outline, event, kind):
            pulses.append(event)
        elif form := _steady_form(outline, event, kind):
            signals.append(event._replace(form=form))
    signals += [
        sine
        for sine in _lasting_sines(outline)
        if not any(other.first < sine.stop and sine.first < other.stop for other in signals)
    ]
    pulses.sort()
    lone = []
    while pulses:
        on = pulses.pop(0)
        if pulses and _switches_off(on, pulses[0]):
            off = pulses.pop(0)
            signals.append(on._replace(stop=off.stop + off.length_s // 2))
        else:
            lone.append(on._replace(stop=on.stop + on.length_s // 2))
    sizes = np.abs([pulse.peak for pulse in lone])
    # Steps of one current repeat their height. Pings do not, or are many more.
    repeated = (np.abs(sizes / sizes[:, None] - 1) < 0.03).sum(axis=1) > 1
    if len(lone) > THRESHOLDS.most_steps_a_day or (~repeated).sum() >= THRESHOLDS.least_glitches:
        return _detection(outline, signals), _detection(outline, lone)
    least = THRESHOLDS.lone_step_over_background * background if kind == "broadband" else 0
    return _detection(outline, signals + [p for p in lone if abs(p.peak) >= least]), None


def with_tails(signals: Iterable[Span], day: Span) -> Spans:
    """A sensor goes on swinging after a signal ends."""
    longer = (
        Span(span.lower, span.upper + min((span.upper - span.lower) / 2, _LONGEST_TAIL))
        for span in signals
    )
    return joined(filter(None, map(day.intersection, longer)), 60)


def _detection(outline: Outline, events: list[LoudEvent]) -> Occurrences | None:
    if not events:
        return None
    spans = (span_in(outline.day, e.first - 2 - min(e.length_s / 60, 10), e.stop) for e in events)
    largest = max(events, key=lambda event: abs(event.peak))
    excerpt = outline.excerpt(largest.first - largest.length_s / 5, largest.stop)
    forms = tuple(sorted({event.form for event in events}))
    return Occurrences(
        with_tails(spans, outline.day), len(events), abs(largest.peak), excerpt, forms
    )


def _loud_events(outline: Outline, least_counts: float) -> Iterator[LoudEvent]:
    up, down = outline.high - outline.centre, outline.centre - outline.low
    swing = np.nan_to_num(np.maximum(up, down))
    left = swing.copy()
    for _ in range(_MOST_EVENTS):
        second = int(np.argmax(left))
        if (peak := float(left[second])) < least_counts:
            return
        first, stop = _extent(runs(swing > _EVENT_SHARE * peak), second)
        # What reaches into a louder event is only its onset or its coda.
        if (left[first:stop] == swing[first:stop]).all():
            yield LoudEvent(first, stop, peak if up[second] >= down[second] else -peak)
        left[first:stop] = 0


def _lasting_sines(outline: Outline) -> Iterator[LoudEvent]:
    """Sines that leave no quiet time to stand out from. Their range hardly changes."""
    low, high = outline.extremes(_BLOCK_S)
    ranges = high - low
    level = np.abs(np.diff(ranges)) < THRESHOLDS.lasting_sine_change * ranges[1:]
    # The first and the last block of a short record are cut.
    least = min(_PARTS, max(np.isfinite(ranges).sum() - 3, 1))
    for first, last in runs(level).tolist():
        middle_s = (first + last + 1) * _BLOCK_S // 2
        half_s = min(last + 1 - first, _PARTS) * _BLOCK_S // 2
        if last - first >= least and _is_sine(
            outline, middle_s - half_s, middle_s + half_s, THRESHOLDS.fastest_lasting_sine_hz
        ):
            start_s, stop_s = max(first - 1, 0) * _BLOCK_S, min(last + 2, len(ranges)) * _BLOCK_S
            yield LoudEvent(start_s, stop_s, float(ranges[first]) / 2, "sine")


def _extent(loud: NDArray[np.intp], second: int) -> tuple[int, int]:
    """The run of loud seconds around `second`, with those that only a zero crossing parts."""
    firsts, stops = loud.T.tolist()
    early = late = int(np.searchsorted(loud[:, 1], second, "right"))
    while True:
        bridge_s = min(max((stops[late] - firsts[early]) / 4, 2), 120)
        if early and firsts[early] - stops[early - 1] <= bridge_s:
            early -= 1
        elif late + 1 < len(firsts) and firsts[late + 1] - stops[late] <= bridge_s:
            late += 1
        else:
            return firsts[early], stops[late]


def _is_pulse(outline: Outline, event: LoudEvent, kind: SensorKind) -> bool:
    """A quick rise from rest, a slower fall, and at most a few swings back."""
    if event.length_s > 1500 or (kind == "broadband" and event.length_s < 12):
        return False
    pad_s = max(event.length_s / 3, 3)
    raw = outline.samples(event.first - pad_s, event.stop + pad_s).astype(np.float64)
    if len(raw) < 20:
        return False
    raw = (raw - outline.centre[event.first]) / event.peak
    size = len(raw) // 1500 + 1
    shape = raw[: len(raw) // size * size].reshape(-1, size).mean(axis=1)
    if shape.max() < 0.8 or (raw > 0.25).sum() < 5:
        return False
    loud, top = np.flatnonzero(np.abs(shape) > 0.1), int(np.argmax(shape))
    swings = np.count_nonzero(np.diff(np.sign(shape[loud])))
    tops = np.count_nonzero(np.diff((shape[(shape > 0.6) | (shape < 0.3)] > 0.6).astype(int)) > 0)
    if loud[0] < 3 or swings > (1 if kind == "broadband" else 3) or tops != 1:
        return False
    # The end of a rectangle is a jump, not a fall; and an earthquake's coda goes on.
    fall = np.abs(np.diff(raw[int(np.argmax(raw)) :])).max(initial=0.0)
    unrest = np.abs(np.diff(shape[loud[-1] :], 2)).mean() if loud[-1] < len(shape) - 3 else 0.0
    return bool(top - loud[0] < 0.75 * (loud[-1] - top) and fall < 0.35 and unrest < 0.04)


def _switches_off(on: LoudEvent, off: LoudEvent) -> bool:
    """Whether two pulses are equal and opposite, as when a current is switched on and off."""
    equal = abs(on.peak + off.peak) < 0.1 * abs(on.peak)
    return equal and off.first - on.first < min(3700, 60 * on.length_s)


def _steady_form(outline: Outline, event: LoudEvent, kind: SensorKind) -> Form | None:
    if not 2 * _PARTS <= event.length_s <= THRESHOLDS.longest_calibration_s:
        return None
    # The slow swing that follows a signal is part of the event, but is not rough.
    rough = np.nan_to_num(outline.roughness[event.first : event.stop])
    driven = np.flatnonzero(rough > 0.3 * np.percentile(rough, 80))
    if not driven.size or (part_s := int(driven[-1] - driven[0]) // _PARTS) < 2:
        return None
    parts = rough[driven[0] :][: part_s * _PARTS].reshape(_PARTS, -1).mean(axis=1)
    if not parts.max() < THRESHOLDS.signal_steadiness * parts.min():
        return None
    first = event.first + int(driven[0])
    stop = first + part_s * _PARTS
    if _is_sine(outline, first + part_s // 2, stop - part_s // 2, THRESHOLDS.fastest_sine_hz):
        return "sine"
    if kind != "broadband" or stop - first < 240:
        return None
    # The coil drives long periods, which tremor does not; and a gain moves all periods alike.
    slow, quick = (_rise(outline.mean, slice(first, stop), lag_s) for lag_s in (20, 1))
    unlike = not quick / 1.4 < slow < 1.4 * quick
    return "random" if slow > THRESHOLDS.calibration_over_background and unlike else None


def _rise(mean: FloatArray, own: slice, lag_s: int) -> float:
    """How much rougher the record is within the event than outside it, over `lag_s`."""
    smooth = mean[: len(mean) // lag_s * lag_s].reshape(-1, lag_s).mean(axis=1)
    steps, inside = np.abs(np.diff(smooth)), np.zeros(len(smooth) - 1, bool)
    inside[own.start // lag_s : own.stop // lag_s] = True
    loud, rest = (steps[side & (steps > 0)] for side in (inside, ~inside))
    return float(np.median(loud) / np.median(rest)) if loud.size and rest.size else 0.0


def _is_sine(outline: Outline, start_s: int, stop_s: int, fastest_hz: float) -> bool:
    samples = outline.samples(start_s, stop_s)
    stride = len(samples) // 200_000 + 1
    wave = samples[::stride].astype(np.float64)
    if len(wave) < 32:
        return False
    power = np.abs(fft.rfft((wave - wave.mean()) * np.hanning(len(wave)))) ** 2
    line = 2 + int(np.argmax(power[2:]))
    purity = power[max(line - 2, 2) : line + 3].sum() / power[max(line // 4, 2) :].sum()
    # Machines hum as steadily, but at higher frequencies.
    slow = line * stride / len(samples) * outline.segments[0].rate_hz <= fastest_hz
    return bool(line >= 3 and slow and purity > THRESHOLDS.sine_purity)
