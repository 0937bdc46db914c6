"""A free swing, or the ring-down after a drive is switched off.

    y = exp(−Dω₀t)·(a·cos ωt + b·sin ωt),   ω = ω₀·√(1 − D²),   ω₀ = 2π/T

Displacement and velocity have the same form, so either may be recorded.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import signal

from metrology.calibration import diagnosis
from metrology.calibration.chain import PENDULUM, Chain
from metrology.calibration.diagnosis import PulseFit
from metrology.calibration.estimate import HELD, Estimate, Values
from metrology.calibration.freeing import HELD_SPREAD
from metrology.calibration.projection import Unknown, Window
from metrology.calibration.proposal import measured_stages, response_details
from metrology.calibration.pulse import Mask, Pulse
from metrology.calibration.record import Record
from metrology.calibration.repeats import PENDULUM_KEYS, FittedPulses
from metrology.calibration.result import Fit, quantities
from metrology.calibration.solver import LeastSquares
from metrology.calibration.tap import ring_downs, swing_shapes, uneven_decay
from metrology.calibration.thresholds import LIMITS
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.response.model import Response

#: The fit starts at the last crest that is this near the highest: before it, a hand or a drive.
_RELEASE_SHARE = 0.97


def fit_free_swing(record: Record, response: Response | None = None, loaded: bool = False) -> Fit:
    """The natural period, and the damping of the swing.

    A swing is usually taken with the coil open, when the damping is not the working one. So the
    stored damping is kept, unless `loaded` says that the damping resistor was connected.
    """
    sound = [swing.pulses[0] for swing in ring_downs(record, None) if not swing.findings]
    largest = max(sound, key=lambda pulse: pulse.height).window if sound[1:] else record
    window, start = _ring_down(largest)
    repeat = diagnosis.fitted_unclipped(lambda clipped: _fit(window, start, clipped[0]), 1)
    swing = repeat.estimate
    cycles = window.duration_s / swing.values["period_s"]
    decays = max(2 * swing.uncertainty("damping"), 1e-5) < swing.values["damping"] < 0.8
    resolved = cycles >= 1 and swing.values["period_s"] * record.rate_hz > 3
    if not (resolved and repeat.pulses[0].explained > 0.8 and decays):
        raise _no_swing(record)
    if cycles >= 6 and swing.values["damping"] * cycles < 1:
        middle_s = window.duration_s / 2
        halves = (window.part(0, middle_s), window.part(middle_s, window.duration_s))
        if all(np.isnan(half.samples).mean() < 0.5 for half in halves):
            swing = swing.with_scatter_of([_fit(half, swing.values, None)[0] for half in halves])
    kept = [finding for finding in repeat.findings if finding.code in ("clipped", "gap")]
    faults = (*kept, *uneven_decay(repeat.pulses[0], LIMITS.swing_misfit))
    others = [
        replace(other, estimate=other.estimate.only(PENDULUM_KEYS))
        for other in ring_downs(record, None, start=swing.values)
        if not other.pulses[0].window.span.overlaps(window.span)
    ]
    swings = [PulseFit(swing, repeat.pulses, faults), *others]
    pulses = FittedPulses.of(sorted(swings, key=lambda fit: fit.pulses[0].window.start))
    swing, findings = pulses.estimate, list(pulses.findings)
    reported = swing.derive(lambda values: {**values, "frequency_hz": 1 / values["period_s"]})
    chain = Chain.of_response(response, str(record.id)) if response else Chain.of_pendulum(1, 1)
    if response and not loaded:
        stored = chain.nominal["damping"]
        swing = swing.only(["period_s"]).with_input("damping", stored, HELD_SPREAD * stored, HELD)
        message = f"only the period is proposed; the stored damping of {stored:.4g} is kept"
        remedy = "if the damping resistor was connected, say that the swing was loaded"
        findings.append(Finding("damping_kept", "info", str(record.id), message, remedy))
    details = response_details(chain, swing, reported, record.rate_hz, chain if response else None)
    if not loaded:
        details.stored.pop("damping", None)
    judged = reported if loaded else reported.only(["period_s"])
    return replace(
        replace(pulses, findings=findings).as_fit(judged, details),
        parameters=quantities(reported, dict.fromkeys(PENDULUM_KEYS, "fitted")),
        covariance=reported.covariance,
        measurements=tuple(measured_stages(response, chain, swing, {PENDULUM})),
    )


def _no_swing(record: Record) -> InputError:
    return InputError(
        f"{record.id} has no decaying swing in {record.span}",
        "give the column or channel of the swinging sensor",
    )


def _ring_down(record: Record) -> tuple[Record, dict[str, float]]:
    """The record from the release until the swing is lost, and rough values for it."""
    samples = record.bridged()
    samples = samples - np.median(samples)
    size = np.abs(samples)
    highest = np.flatnonzero(size >= _RELEASE_SHARE * size.max())
    # A slow decay keeps several crests that high; only a long run of them is a drive or a clip.
    release = int(highest[-1]) if highest[-1] < 0.8 * len(samples) else int(highest[0])
    rest = samples[release:]
    if len(rest) < 16 or not size.max():
        raise _no_swing(record)
    # Weighed by frequency, the peak of a well damped swing stands clear of any slow drift.
    frequency_hz, power = signal.periodogram(rest, record.rate_hz, nfft=4 * len(rest))
    period_s = 1 / frequency_hz[1:][np.argmax((power * frequency_hz)[1:])]
    energy = np.cumsum(rest**2)
    half_life_s = max(int(energy.searchsorted(energy[-1] / 2)), 1) / record.rate_hz
    decay = math.log(2) / (2 * half_life_s)
    length_s = max(8 / decay, 4 * period_s)
    window = record.part(release / record.rate_hz, release / record.rate_hz + length_s)
    return window, {"period_s": period_s, "damping": min(decay * period_s / math.tau, 0.7)}


def _fit(window: Record, start: Values, clipped: Mask | None) -> tuple[Estimate, tuple[Pulse, ...]]:
    samples = window.samples if clipped is None else np.where(clipped, np.nan, window.samples)
    shapes = partial(swing_shapes, Chain.of_pendulum(1, 1), window.times_s)
    unknowns = [Unknown(name, start[name]) for name in PENDULUM_KEYS]
    solution = LeastSquares([Window(samples, shapes)], unknowns).minimize().solution()
    values = solution.estimate.values
    length_s = min(4 / (values["damping"] * math.tau) * values["period_s"], window.duration_s / 2)
    pulse = Pulse(
        "swing", window, 0.0, length_s, solution.models[0], solution.baselines[0], clipped
    )
    return solution.estimate.only(PENDULUM_KEYS), (pulse,)
