"""From a station's day of samples to its measurements. One channel is in memory at a time."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from metrology.core.errors import MetrologyError
from metrology.core.ids import ChannelId
from metrology.core.seed import same_rate
from metrology.core.time import Span
from metrology.core.waveform import FloatArray, Segment
from metrology.health import colocated, psd
from metrology.health.coverage import Coverage, coverage
from metrology.health.detectors.calibrations import with_tails
from metrology.health.detectors.copies import find_copies
from metrology.health.detectors.gain_steps import find_gain_steps
from metrology.health.housekeeping import read_housekeeping
from metrology.health.kinds import GROUND_MOTION
from metrology.health.measurement import ChannelSetup, DayMetrics, DayResult
from metrology.health.motion_spectra import (
    MotionSpectra,
    component_coherencies,
    direction_of,
    motion_spectra,
)
from metrology.health.noise_levels import LevelCorrection, corrections_of, noise_levels
from metrology.health.outline import Excerpt, Outline, row_quantile
from metrology.health.recording import Recording
from metrology.health.samples import SampleStatistics, digitiser_db, sample_statistics
from metrology.health.slots import SLOTS, SlotSpectra
from metrology.health.spans import joined, mask_of
from metrology.health.thresholds import THRESHOLDS
from metrology.health.transients import find_transients

#: Data that end this soon after midnight are only the end of the day before's last record.
_SPILL = timedelta(minutes=30)


def measure_station(
    day: date,
    setups: list[ChannelSetup],
    recordings: Iterable[Recording],
    unlisted: Callable[[ChannelId], ChannelSetup | None],
) -> list[DayResult]:
    """Every channel of `setups`, recorded or not, and any other that `unlisted` accepts."""
    span, known = Span.of_day(day), {setup.id: setup for setup in setups}
    sensors = {
        (s.id.location, s.id.channel[1:-1], s.kind) for s in setups if s.kind in GROUND_MOTION
    }
    found: dict[ChannelId, DayResult] = {}
    motions: list[MotionSpectra] = []
    components: dict[ChannelId, tuple[SlotSpectra, Excerpt | None]] = {}
    for recording in recordings:
        setup = known.get(recording.id) or (None if _spills(recording) else unlisted(recording.id))
        if setup is not None:
            try:
                found[setup.id], component = _measure(day, setup, recording)
                components |= {setup.id: component} if component else {}
                if len(sensors) > 1:
                    motions += _motion_spectra(setup, recording, found[setup.id].measurement)
            except (ArithmeticError, ValueError, MemoryError) as error:
                found[setup.id] = unmeasured(day, setup, f"its samples cannot be analysed: {error}")
        del recording
    for setup in setups:
        if setup.id not in found:
            found[setup.id] = measure_channel(day, setup, Recording(setup.id, span))

    def complete(channel: ChannelId, **more: Any) -> None:
        result = found[channel]
        found[channel] = replace(result, measurement=replace(result.measurement, **more))

    coherencies = component_coherencies(motions)
    for motion in motions:
        compared = colocated.comparisons(motion, motions, span)
        complete(motion.setup.id, comparisons=compared, signature=coherencies[motion.setup.id])
    for channel, copy in find_copies(components).items():
        complete(channel, copy=copy)
    return [found[channel] for channel in sorted(found)]


def unmeasured(day: date, setup: ChannelSetup, failure: str) -> DayResult:
    return DayResult(
        DayMetrics(setup.id, day, setup.kind, setup.limits, bool(setup.epochs), failure=failure)
    )


def measure_channel(day: date, setup: ChannelSetup, recording: Recording) -> DayResult:
    return _measure(day, setup, recording)[0]


def _measure(
    day: date, setup: ChannelSetup, recording: Recording
) -> tuple[DayResult, tuple[SlotSpectra, Excerpt | None] | None]:
    """With what is needed to compare the channel with the sensor's other components."""
    segments, epoch = recording.segments, setup.epochs[-1] if setup.epochs else None
    direction = direction_of(setup.id, epoch)
    measurement = DayMetrics(
        setup.id,
        day,
        setup.kind,
        setup.limits,
        has_metadata=bool(setup.epochs),
        place=setup.place,
        triggered=setup.triggered,
        vertical=direction is not None and bool(abs(direction[0]) > 0.9),
        coverage=coverage(segments, recording.span),
        expected=_expected_coverage(segments, setup, recording.span),
        overlaps=recording.overlaps,
        clock=recording.clock,
        damage=recording.damage,
        stated_rate_hz=epoch.rate_hz if epoch else None,
        calibrating=with_tails(recording.calibrating, recording.span),
        flags=recording.flags,
        misfiled=recording.misfiled,
    )
    if not segments:
        return DayResult(measurement), None
    rate_hz = _main_rate(segments)
    measurement = replace(measurement, rate_hz=rate_hz)
    if any(e.rate_hz and same_rate(e.rate_hz, rate_hz, wobbling=True) for e in setup.epochs):
        measurement = replace(measurement, stated_rate_hz=rate_hz)
    outline = Outline.of(segments, recording.span)
    if setup.kind == "auxiliary":
        readings = read_housekeeping(setup.id, outline, epoch.response if epoch else None)
        return DayResult(
            replace(measurement, housekeeping=readings), None, outline.envelope()
        ), None
    measured, slots = _with_signal(measurement, setup, recording, outline, rate_hz)
    component = (slots, outline.excerpt(43_200, 43_200 + 200 / rate_hz)) if slots else None
    return replace(measured, envelope=outline.envelope()), component


def _spills(recording: Recording) -> bool:
    """Whether all there is continues from the day before, and soon ends."""
    if recording.damage or recording.misfiled or len(recording.segments) > 1:
        return False
    if not recording.segments:
        return True
    only, midnight = recording.segments[0], recording.span.lower
    return (
        only.end - midnight < _SPILL and (only.start - midnight).total_seconds() < 1 / only.rate_hz
    )


def _expected_coverage(segments: list[Segment], setup: ChannelSetup, day: Span) -> Coverage:
    running: list[Span] = []
    for epoch in setup.epochs:
        meets = running and running[-1].upper >= epoch.span.lower
        running.append(running.pop().hull(epoch.span) if meets else epoch.span)
    parts = [coverage(segments, span) for span in running or [day]]
    length_s = sum((span.upper - span.lower).total_seconds() for span in running or [day])
    missing_s = sum(part.missing_s for part in parts)
    return Coverage(
        round(100 * (1 - missing_s / length_s), 4),
        sum(part.gaps for part in parts),
        missing_s,
        max(part.longest_gap_s for part in parts),
        joined(gap for part in parts for gap in part.missing),
    )


def _main_rate(segments: list[Segment]) -> float:
    """The rate that lasted longest, without the wobble of a drifting clock."""
    seconds: Counter[float] = Counter()
    for segment in segments:
        nominal = float(f"{segment.rate_hz:.3g}")
        close = same_rate(nominal, segment.rate_hz, wobbling=True)
        seconds[nominal if close else float(f"{segment.rate_hz:.7g}")] += len(segment.samples)
    return max(seconds, key=lambda rate_hz: seconds[rate_hz] / rate_hz)


def _at_rate(segments: list[Segment], rate_hz: float) -> list[Segment]:
    return [segment for segment in segments if same_rate(segment.rate_hz, rate_hz, wobbling=True)]


def _motion_spectra(
    setup: ChannelSetup, recording: Recording, measured: DayMetrics
) -> list[MotionSpectra]:
    if not (measured.rate_hz and measured.noise and measured.noise.unit == "m/s**2"):
        return []
    segments = _at_rate(recording.segments, measured.rate_hz)
    try:
        motion = motion_spectra(setup, segments, recording.span, measured.rate_hz)
    except MetrologyError:  # One of the day's responses is unusable, which is reported already.
        return []
    return [motion] if motion else []


def _with_signal(
    found: DayMetrics, setup: ChannelSetup, recording: Recording, outline: Outline, rate_hz: float
) -> tuple[DayResult, SlotSpectra | None]:
    samples, large_steps = sample_statistics(recording.segments, setup.limits.full_scale_counts)
    transients, skipped = find_transients(
        outline, samples, large_steps, setup.kind, setup.limits, found.calibrating
    )
    if clipping := transients.clipping:
        samples = replace(samples, clipped_samples=clipping.count, clip_level=clipping.size_counts)
    found = replace(found, samples=samples, transients=transients)
    if (grid := psd.grid_for(rate_hz)) is None:
        return DayResult(found), None
    corrections, problem = corrections_of(setup, grid) if samples.in_counts else ([], "")
    own = Span(recording.own_start)
    segments = [cut for s in _at_rate(recording.segments, rate_hz) if (cut := s.cut(own))]
    noise, hourly_db = noise_levels(segments, grid, corrections)
    found, slots = replace(found, noise=noise, response_problem=problem), None
    if setup.kind in GROUND_MOTION and rate_hz > 0.99:
        slots = SlotSpectra.of(outline, rate_hz, skipped)
        levels_db = _comparable_levels(slots, grid, corrections, recording.span, samples)
        least_db = THRESHOLDS.step_jump_factor * setup.limits.level_jump_db
        steps = find_gain_steps(outline, levels_db, least_db)
        found = replace(found, gain_steps=steps, silent=slots.silent_spans(recording.span))
    return DayResult(found, hourly_db), slots


def _comparable_levels(
    slots: SlotSpectra,
    grid: psd.FrequencyGrid,
    corrections: list[LevelCorrection],
    day: Span,
    samples: SampleStatistics,
) -> FloatArray:
    """The slots' levels without the response, in the octaves that a sensor's gain would move."""
    levels_db = slots.levels_db.copy()
    over_digitiser = row_quantile(levels_db.T, 0.2) > digitiser_db(grid.rate_hz, samples.quantum)
    if len(corrections) > 1:
        responses_db = np.full_like(levels_db, np.nan)
        for span, response_db, _ in corrections:
            at_db = np.interp(-np.log(slots.centres_hz), np.log(grid.period_s), response_db)
            responses_db[mask_of(day, [span], SLOTS)] = at_db
        levels_db -= responses_db
    enough = over_digitiser.sum() >= THRESHOLDS.least_bands
    return levels_db[:, over_digitiser] if enough else levels_db
