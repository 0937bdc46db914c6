"""From a station's day of samples to its measurements. One channel is in memory at a time."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from metrology.core.errors import MetrologyError
from metrology.core.ids import ChannelId
from metrology.core.seed import same_rate
from metrology.core.time import Span
from metrology.core.waveform import FloatArray, Segment
from metrology.health import colocated, psd
from metrology.health.coverage import Coverage, coverage
from metrology.health.kinds import GROUND_MOTION
from metrology.health.measurement import ChannelSetup, DayMetrics, DayResult, NoiseLevels
from metrology.health.recording import Recording
from metrology.health.samples import envelope, sample_statistics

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
    motions: list[colocated.MotionSpectra] = []
    for recording in recordings:
        setup = known.get(recording.id) or (None if _spills(recording) else unlisted(recording.id))
        if setup is not None:
            try:
                found[setup.id] = measure_channel(day, setup, recording)
                if len(sensors) > 1:
                    motions += _motion_spectra(setup, recording, found[setup.id].measurement)
            except (ArithmeticError, ValueError, MemoryError) as error:
                found[setup.id] = unmeasured(day, setup, f"its samples cannot be analysed: {error}")
        del recording
    for setup in setups:
        if setup.id not in found:
            found[setup.id] = measure_channel(day, setup, Recording(setup.id, span))
    component_coherencies = colocated.component_coherencies(motions)
    for motion in motions:
        measured = found[motion.setup.id]
        compared = replace(
            measured.measurement,
            comparisons=colocated.comparisons(motion, motions),
            signature=component_coherencies[motion.setup.id],
        )
        found[motion.setup.id] = replace(measured, measurement=compared)
    return [found[channel] for channel in sorted(found)]


def unmeasured(day: date, setup: ChannelSetup, failure: str) -> DayResult:
    return DayResult(
        DayMetrics(setup.id, day, setup.kind, setup.limits, bool(setup.epochs), failure=failure)
    )


def measure_channel(day: date, setup: ChannelSetup, recording: Recording) -> DayResult:
    segments, epoch = recording.segments, setup.epochs[-1] if setup.epochs else None
    direction = colocated.direction_of(setup.id, epoch)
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
    )
    if not segments:
        return DayResult(measurement)
    rate_hz = _main_rate(segments)
    measurement = replace(measurement, rate_hz=rate_hz)
    if any(e.rate_hz and same_rate(e.rate_hz, rate_hz, wobbling=True) for e in setup.epochs):
        measurement = replace(measurement, stated_rate_hz=rate_hz)
    outline = envelope(segments, recording.span)
    if setup.kind == "auxiliary":
        return DayResult(measurement, envelope=outline)
    samples = sample_statistics(segments, setup.limits.full_scale_counts)
    measured = _with_noise(replace(measurement, samples=samples), setup, recording, rate_hz)
    return replace(measured, envelope=outline)


def _spills(recording: Recording) -> bool:
    """Whether all there is continues from the day before, and soon ends."""
    if len(recording.segments) != 1:
        return False
    only, midnight = recording.segments[0], recording.span.lower
    return (
        only.end - midnight < _SPILL and (only.start - midnight).total_seconds() < 1 / only.rate_hz
    )


def _expected_coverage(segments: list[Segment], setup: ChannelSetup, day: Span) -> Coverage:
    running: list[Span] = []
    for epoch in setup.epochs:
        touches = running and running[-1].upper >= epoch.span.lower
        running.append(running.pop().hull(epoch.span) if touches else epoch.span)
    parts = [coverage(segments, span) for span in running or [day]]
    length_s = sum((span.upper - span.lower).total_seconds() for span in running or [day])
    missing_s = sum(part.missing_s for part in parts)
    return Coverage(
        round(100 * (1 - missing_s / length_s), 4),
        sum(part.gaps for part in parts),
        missing_s,
        max(part.longest_gap_s for part in parts),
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
) -> list[colocated.MotionSpectra]:
    if not (measured.rate_hz and measured.noise and measured.noise.unit == "m/s**2"):
        return []
    segments = _at_rate(recording.segments, measured.rate_hz)
    try:
        motion = colocated.motion_spectra(setup, segments, recording.span, measured.rate_hz)
    except MetrologyError:  # One of the day's responses is unusable, which is reported already.
        return []
    return [motion] if motion else []


def _with_noise(
    found: DayMetrics, setup: ChannelSetup, recording: Recording, rate_hz: float
) -> DayResult:
    """Each hour gets the response of its own time; an hour that spans a change is left out."""
    if (grid := psd.grid_for(rate_hz)) is None:
        return DayResult(found)
    corrections, problem = _corrections(setup, grid)
    found = replace(found, response_problem=problem)
    own = Span(recording.own_start)
    segments = [cut for s in _at_rate(recording.segments, rate_hz) if (cut := s.cut(own))]
    hours = list(psd.hourly_spectra(segments, grid))
    # The last sample of an hour is up to one interval before the hour's end.
    last = timedelta(seconds=1 / rate_hz)
    corrected = [
        (counts_db, counts_db - response_db)
        for hour, counts_db in hours
        for span, response_db, unit in corrections
        if span.covers(Span(hour.lower, hour.upper - last)) and unit == corrections[-1][2]
    ]
    if not hours:
        return DayResult(found)
    unit = corrections[-1][2] if corrected else "count"
    counts, levels = np.array(corrected or [(db, db) for _, db in hours]).transpose(1, 0, 2)
    quiet, median, loud = np.percentile(levels, [20, 50, 80], axis=0)
    periods = tuple(float(f"{period:.6g}") for period in grid.period_s)
    curves = (_rounded(c) for c in (median, quiet, loud, *np.percentile(counts, [50, 5], axis=0)))
    noise = NoiseLevels(unit, len(levels), periods, *curves)
    return DayResult(replace(found, noise=noise), np.floor(levels).astype(np.int16))


def _corrections(
    setup: ChannelSetup, grid: psd.FrequencyGrid
) -> tuple[list[tuple[Span, FloatArray, str]], str]:
    corrections: list[tuple[Span, FloatArray, str]] = []
    problem, previous = "", None
    for epoch in setup.epochs:
        if epoch.response is None:
            problem = "none is stored"
        elif epoch.response == previous and corrections[-1][0].upper == epoch.span.lower:
            corrections[-1] = (corrections[-1][0].hull(epoch.span), *corrections[-1][1:])
        else:
            try:
                corrections.append((epoch.span, *psd.response_db(epoch.response, grid)))
                previous = epoch.response
            except MetrologyError as error:
                problem = error.message
    return corrections, problem


def _rounded(levels_db: FloatArray) -> tuple[float, ...]:
    return tuple(levels_db.round(2).tolist())
