"""One result from a record's pulses: which of them count, and whether they agree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from metrology.calibration import diagnosis
from metrology.calibration.diagnosis import PulseFit
from metrology.calibration.estimate import NOISE, SCATTER, Estimate, combine
from metrology.calibration.result import Details, Fit, quality_of, quantities
from metrology.calibration.thresholds import LIMITS
from metrology.core.findings import Finding

PENDULUM_KEYS = ("period_s", "damping")
#: These name no fault of the record, so the sensor itself may be their cause.
_UNEXPLAINED = frozenset({"misshapen", "noisy"})
_MISMATCHES = {
    "rise_s": "a rise with the time constant {:.2g} s (a slow source, or a low-pass)",
    "droop_rad_s": "a droop at {:.2g} rad/s (a sagging current, or a high-pass)",
    "square_percent": "a square term of {:.2g} % of the height",
    "cube_percent": "a cube term of {:.2g} % of the height",
}


@dataclass(frozen=True, eq=False)
class FittedPulses:
    """The weighted mean of a record's pulses, and what became of each."""

    estimate: Estimate
    used: list[PulseFit]
    repeats: list[PulseFit]
    findings: list[Finding]

    @classmethod
    def of(cls, repeats: Sequence[PulseFit]) -> "FittedPulses":
        repeats = [_against_the_others(repeat, repeats) for repeat in repeats]
        used = _counting(repeats)
        estimate = combine([repeat.estimate for repeat in used])
        findings = [finding for repeat in used for finding in repeat.findings]
        findings += [_left_out(repeat) for repeat in repeats if repeat not in used]
        findings += _disagreement(used, estimate) + _mismatches(used)
        return cls(estimate, used, list(repeats), findings)

    def as_fit(self, reported: Estimate, details: Details, *origins: str) -> Fit:
        """A result that proposes nothing yet. `origins` names the values that were fitted."""
        first = self.used[0].pulses[0]
        traces = [p.trace(repeat in self.used) for repeat in self.repeats for p in repeat.pulses]
        repeats = [{name: r.estimate.values[name] for name in PENDULUM_KEYS} for r in self.used]
        judged = reported.only([name for name in PENDULUM_KEYS if name in reported.values])
        findings = self.findings + diagnosis.undetermined(judged, str(first.window.id))
        return Fit(
            min(pulse.window.time_at(pulse.onset_s) for pulse in self.used[0].pulses),
            quantities(reported, dict.fromkeys(origins, "fitted")),
            reported.covariance,
            tuple(findings),
            (),
            replace(details, traces=tuple(traces), repeats=tuple(repeats)),
        )


def _against_the_others(repeat: PulseFit, repeats: Sequence[PulseFit]) -> PulseFit:
    """A pulse that fits far worse than most sound ones, and not for its noise, is misshapen."""
    others = [other.residual for other in repeats if other is not repeat and not other.findings]
    if repeat.findings or len(others) < 2:
        return repeat
    pulse, usual = repeat.pulses[-1], float(np.median(others))
    noise = max(usual, pulse.lead_noise, LIMITS.least_misfit)
    if repeat.residual < LIMITS.outlier * noise:
        return repeat
    message = f"fits {repeat.residual / usual:.0f} times worse than the others"
    finding = pulse.finding("misshapen", "warning", message, "check the current's steadiness")
    return replace(repeat, findings=(finding,))


def _counting(repeats: Sequence[PulseFit]) -> list[PulseFit]:
    """Leave out the pulses with a fault of their own, such as clipping or an earthquake.

    One that only fits badly is left out where at least as many sound ones, and at least two, bear
    each other out. Otherwise nothing says which is right, and it stays.
    """
    ranks = [("good", "doubtful", "bad").index(quality_of(r.findings)) for r in repeats]
    best = [repeat for repeat, rank in zip(repeats, ranks, strict=True) if rank == min(ranks)]
    unexplained = [
        repeat
        for repeat in repeats
        if repeat not in best and {finding.code for finding in repeat.findings} <= _UNEXPLAINED
    ]
    if len(best) >= max(len(unexplained), 2):
        return best
    mean = combine([repeat.estimate for repeat in best])
    differing = [repeat for repeat in unexplained if _differs(repeat.estimate, mean)]
    return [repeat for repeat in repeats if repeat in best or repeat in differing]


def _differs(first: Estimate, second: Estimate) -> bool:
    return any(
        abs(first.values[name] - second.values[name])
        > max(
            LIMITS.significant * math.hypot(*(e.uncertainty(name, NOISE) for e in (first, second))),
            LIMITS.disagreement.doubtful * second.values[name],
        )
        for name in PENDULUM_KEYS
    )


def _left_out(repeat: PulseFit) -> Finding:
    reason, values = repeat.findings[0], repeat.estimate.values
    message = (
        f"left out: {reason.message} (it gives {values['period_s']:.4g} s and a damping of "
        f"{values['damping']:.3g})"
    )
    return replace(reason, code="pulse_left_out", severity="info", message=message, remedy="")


def _disagreement(used: Sequence[PulseFit], mean: Estimate) -> list[Finding]:
    estimates = [repeat.estimate for repeat in used]
    if not used[1:]:
        return []
    shares = {name: mean.uncertainty(name, SCATTER) / mean.values[name] for name in PENDULUM_KEYS}
    beyond = any(
        mean.uncertainty(name, SCATTER)
        > LIMITS.significant * np.median([e.uncertainty(name, NOISE) for e in estimates])
        and share > LIMITS.disagreement.doubtful / 10
        for name, share in shares.items()
    )
    severity = LIMITS.disagreement.severity(max(shares.values()))
    if not (severity or beyond):
        return []
    periods, dampings = ([e.values[name] for e in estimates] for name in PENDULUM_KEYS)
    message = (
        f"the pulses disagree by {max(periods) / min(periods) - 1:.1%} in period "
        f"({min(periods):.4g} to {max(periods):.4g} s) and by "
        f"{max(dampings) / min(dampings) - 1:.1%} in damping ({min(dampings):.3g} to "
        f"{max(dampings):.3g}); the uncertainty includes that"
    )
    remedy = "centre the mass, and repeat with smaller pulses"
    channel = str(used[0].pulses[0].window.id)
    return [Finding("pulses_disagree", severity or "info", channel, message, remedy)]


def _mismatches(used: Sequence[PulseFit]) -> list[Finding]:
    """A note on what was fitted besides the response, where every pulse shows it."""
    sizes: dict[str, int | float | str] = {
        name: float(np.mean([repeat.estimate.values[name] for repeat in used]))
        for name in _MISMATCHES
        if all(name in repeat.estimate.values for repeat in used)
    }
    if not sizes:
        return []
    listed = ", ".join(_MISMATCHES[name].format(size) for name, size in sizes.items())
    message = f"the record shows {listed}; that was fitted, and is not part of the proposal"
    channel = str(used[0].pulses[0].window.id)
    return [Finding("mismatch_fitted", "info", channel, message, evidence=sizes)]
