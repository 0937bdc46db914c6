"""What is wrong with a fitted pulse, if anything. Each rule is one function in `_FAULTS`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from metrology.calibration.estimate import SCATTER, WRONG_ROOTS, Estimate, Values
from metrology.calibration.noise import cosine_transform, white_level
from metrology.calibration.pulse import Mask, Pulse
from metrology.calibration.record import Record
from metrology.calibration.thresholds import LIMITS, Grades
from metrology.core.findings import Finding


def suspected_clipping(pulse: Pulse) -> Mask | None:
    """The samples near the extremes, if a top is flat or the fit poor; they need a second fit."""
    samples = pulse.window.samples
    swing = samples - np.median(pulse.baseline)
    largest = np.nanmax(np.abs(swing))
    extremes = [e for e in (np.nanmax(swing), np.nanmin(swing)) if abs(e) > 0.2 * largest]
    flat = [extreme for extreme in extremes if np.sum(swing == extreme) >= 3]
    if not flat and pulse.misfit < LIMITS.misfit.doubtful / 2:
        return None
    suspects = flat or [extreme for extreme in extremes if abs(extreme) > 0.8 * largest]
    near = np.asarray(np.any([swing / extreme > 0.93 for extreme in suspects], axis=0))
    return near if near.sum() < len(near) / 2 else None


def confirms_clipping(whole: Pulse, without_tops: Pulse) -> bool:
    """Whether the rest of the pulse fits no worse and calls for tops well beyond those recorded."""
    tops = without_tops.clipped
    assert tops is not None
    samples = whole.window.bridged()
    steps = np.abs(np.diff(samples))
    # Noise of many counts never leaves three samples at one extreme value by chance.
    railed = max(np.sum(samples == extreme) for extreme in (samples.max(), samples.min())) >= 3
    if railed and white_level(samples) > 20 * steps[steps > 0].min(initial=np.inf):
        return True
    recorded = np.abs(whole.window.samples - without_tops.baseline)[tops]
    wanted = np.abs(without_tops.model - without_tops.baseline)[tops]
    shortfall = float(np.max(wanted - recorded)) / without_tops.height
    rest = without_tops.rms(without_tops.active)
    improved = rest * without_tops.height < 1.05 * whole.rms(whole.active) * whole.height
    return improved and shortfall > max(6 * rest, 0.005)


def _clipped(pulse: Pulse) -> Finding | None:
    if pulse.clipped is None:
        return None
    reached = np.abs(pulse.window.samples - pulse.baseline)[pulse.clipped].max() / pulse.height
    return pulse.finding(
        "clipped",
        LIMITS.clipped.severity(1 - reached) or "warning",
        f"is clipped at {reached:.0%} of its height; {pulse.clipped.sum()} samples were left out",
        "repeat it with a smaller current or more attenuation",
    )


def _gapped(pulse: Pulse) -> Finding | None:
    missing = int(np.isnan(pulse.window.samples[pulse.active]).sum())
    if not missing:
        return None
    return pulse.finding(
        "gap",
        LIMITS.gap.severity(missing / pulse.active.sum()) or "warning",
        f"has a gap of {missing / pulse.window.rate_hz:.3g} s",
        "fetch the missing data or repeat the pulse",
    )


def _cut_short(pulse: Pulse) -> Finding | None:
    if not (severity := LIMITS.cut_short.severity(1 - pulse.time_s[-1] / pulse.length_s)):
        return None
    return pulse.finding(
        "cut_short",
        severity,
        f"is recorded for only {pulse.time_s[-1]:.3g} s of its {pulse.length_s:.3g} s",
        "give a longer record, or hold the step for longer",
    )


def _on_stop(pulse: Pulse) -> Finding | None:
    """One abrupt loss of speed, faster than a free pendulum can manage, and calm after it."""
    if pulse.misfit < LIMITS.misfit.doubtful or np.isnan(pulse.residual[pulse.active]).any():
        return None
    swing = pulse.window.bridged() - pulse.baseline
    lag = max(round(pulse.active.sum() / 60), 1)
    # The first moments belong to the spike of the coils.
    swinging = (pulse.time_s > pulse.length_s / 15)[:-lag]
    change = (swing[lag:] - swing[:-lag]) * swinging
    fall = int(np.argmax(-change * np.sign(swing[:-lag])))
    drop = abs(change[fall])
    smooth = np.abs((pulse.model[lag:] - pulse.model[:-lag]) * swinging).max()
    after = np.abs(change[fall + 4 * lag :]).max(initial=0.0)
    if drop < max(1.2 * smooth, 0.15 * pulse.height, 2.5 * after):
        return None
    return on_stop(pulse, f"is cut off {pulse.time_s[fall]:.3g} s after its onset")


def on_stop(pulse: Pulse, symptom: str) -> Finding:
    message = f"{symptom}: the pendulum is on its stop"
    return pulse.finding("on_stop", "error", message, "centre the mass and repeat the pulse")


def _disturbed(pulse: Pulse) -> Finding | None:
    """Shaking that was not there before the onset, and is faster than a wrong shape would be."""
    after = pulse.rms(pulse.time_s >= 0)
    severity = LIMITS.misfit.severity(after)
    if severity is None or after < 4 * pulse.lead_noise:
        return None
    power = cosine_transform(np.nan_to_num(pulse.residual)) ** 2
    middle = int(np.cumsum(power).searchsorted(power.sum() / 2))
    cycles = middle / 2 / pulse.window.duration_s * pulse.length_s
    lasting = pulse.rms(pulse.time_s > pulse.length_s) > 0.7 * pulse.rms(pulse.active)
    if cycles < 6 and not lasting:
        return None
    return pulse.finding(
        "disturbed",
        severity,
        f"is overlaid by shaking of {after:.1%} of its height, as from an earthquake or an "
        "unsteady current",
        "repeat it at a quiet time",
    )


def _misshapen(pulse: Pulse) -> Finding | None:
    if (severity := LIMITS.misfit.severity(pulse.misfit)) is None:
        return None
    return pulse.finding(
        "misshapen",
        severity,
        f"departs from the model by {pulse.misfit:.1%} of its height",
        "check the contacts, the current's steadiness and the stored response's other roots",
    )


def _noisy(pulse: Pulse) -> Finding | None:
    noise = pulse.rms(pulse.time_s >= 0)
    if (severity := LIMITS.noise.severity(noise)) is None:
        return None
    return pulse.finding(
        "noisy",
        severity,
        f"is only {1 / noise:.0f} times the rms of the noise or shaking around it",
        "repeat it at a quiet time or with a larger current",
    )


_FAULTS = (_clipped, _gapped, _cut_short)
#: Rival explanations of one residual; the first that applies is given.
_RESIDUAL_FAULTS = (_on_stop, _disturbed, _misshapen, _noisy)


def faults(pulse: Pulse) -> list[Finding]:
    found = [finding for rule in _FAULTS if (finding := rule(pulse))]
    return found + next(([finding] for rule in _RESIDUAL_FAULTS if (finding := rule(pulse))), [])


def saturated(record: Record) -> list[Finding]:
    """A finding if a record that has no model in time sits on its extreme value again and again."""
    samples = record.samples
    railed = max(int(np.sum(samples == extreme(samples))) for extreme in (np.nanmax, np.nanmin))
    if railed < 10 or not (severity := LIMITS.saturated.severity(railed / len(samples))):
        return []
    message = f"{record.id} is clipped: {railed} samples have its extreme value"
    return [Finding("clipped", severity, str(record.id), message, "repeat with a smaller signal")]


def unexpected_level(values: Values, channel: str) -> list[Finding]:
    """A warning before a level far from the stored one is approved. A gross one is `doubtful`."""
    if abs((gain := values.get("gain_ratio", 1.0)) - 1) <= LIMITS.max_level_change:
        return []
    gross = abs(math.log(gain)) > math.log(LIMITS.gross_level)
    message = f"the sensitivity is {gain:.3g} times the stored one"
    remedy = (
        "before approving, check the standard's own response or constant, and the loggers' gains"
    )
    return [
        Finding(
            "level_unexplained" if gross else "level_differs", "warning", channel, message, remedy
        )
    ]


def _without_scatter(estimate: Estimate, name: str) -> float:
    """The uncertainty but for the sources that have findings of their own."""
    shares = (
        estimate.uncertainty(name, key)
        for key in estimate.sources
        if key not in (SCATTER, WRONG_ROOTS)
    )
    return math.hypot(*shares)


def undetermined(
    estimate: Estimate, channel: str, grades: Grades = LIMITS.uncertainty
) -> list[Finding]:
    """A finding for period, damping or gain if the record does not pin it down."""
    return [
        Finding(
            "undetermined",
            severity,
            channel,
            f"{name} is uncertain by {share:.1%}",
            "repeat the calibration with a larger signal or a longer record",
        )
        for name in ("period_s", "damping", "gain_ratio")
        if name in estimate.values
        and (share := _without_scatter(estimate, name) / abs(estimate.values[name]))
        and (severity := grades.severity(share))
    ]


@dataclass(frozen=True, eq=False)
class PulseFit:
    """One fit among several of a record: a pulse, or the two pulses of a cycle."""

    estimate: Estimate
    pulses: tuple[Pulse, ...]
    findings: tuple[Finding, ...]

    @property
    def residual(self) -> float:
        return max(pulse.rms(pulse.active) for pulse in self.pulses)


def fitted_unclipped(
    fit: Callable[[Sequence[Mask | None]], tuple[Estimate, tuple[Pulse, ...]]], count: int
) -> PulseFit:
    """Fit `count` pulses together; where tops look clipped, fit again without them."""
    estimate, pulses = fit([None] * count)
    suspects = [suspected_clipping(pulse) for pulse in pulses]
    if any(mask is not None for mask in suspects):
        second = fit(suspects)
        confirmed = [
            mask if mask is not None and confirms_clipping(whole, trimmed) else None
            for mask, whole, trimmed in zip(suspects, pulses, second[1], strict=True)
        ]
        if all(a is b for a, b in zip(confirmed, suspects, strict=True)):
            estimate, pulses = second
        elif any(mask is not None for mask in confirmed):
            estimate, pulses = fit(confirmed)
    return PulseFit(estimate, pulses, tuple(f for pulse in pulses for f in faults(pulse)))


def as_buried(repeat: PulseFit, stored: Values) -> PulseFit | None:
    """Judge a fit at a place where no clear onset was seen: never good, and often no pulse at all.

    To count, it must be near the stored pendulum and rise above anything that shaking reaches.
    """
    pulse, values = repeat.pulses[-1], repeat.estimate.values
    period, damping = (values[name] / stored[name] for name in ("period_s", "damping"))
    if not (1 / 1.4 < period < 1.4 and 0.5 < damping < 2):
        return None
    if (
        pulse.is_rounding
        or np.nanmax(np.abs(pulse.residual)) > 0.7 * pulse.height
        or pulse.rms() > 0.25
    ):
        return None
    message = f"is buried in shaking of {pulse.rms():.1%} of its height, as from an earthquake"
    severity = LIMITS.misfit.severity(pulse.rms()) or "warning"
    finding = pulse.finding("disturbed", severity, message, "repeat it at a quiet time")
    others = [item for item in repeat.findings if item.code not in ("disturbed", "noisy")]
    return replace(repeat, findings=(finding, *others))
