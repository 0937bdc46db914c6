"""Taps on the mass, and pulses of current too short to show their edges.

A tap takes some time and its force is unknown, so only the swing after it is fitted. That is a sum
of the chain's slow modes, each with a free amplitude and phase. Whatever the tap, the fast roots
and the FIR filters do changes only those, so velocity or displacement may be recorded.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage, signal

from metrology.calibration import diagnosis
from metrology.calibration.chain import PENDULUM, Chain
from metrology.calibration.diagnosis import PulseFit
from metrology.calibration.estimate import MISMATCH, NOISE, Estimate, Values
from metrology.calibration.finding.windows import first_guess, pulse_length_s
from metrology.calibration.freeing import HELD_SPREAD, unknowns_of
from metrology.calibration.projection import Window
from metrology.calibration.proposal import measured_stages, response_details
from metrology.calibration.pulse import Mask, Pulse
from metrology.calibration.record import Record
from metrology.calibration.repeats import PENDULUM_KEYS, FittedPulses
from metrology.calibration.result import Fit
from metrology.calibration.solver import LeastSquares
from metrology.calibration.thresholds import LIMITS, Grades
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.waveform import FloatArray
from metrology.response.model import Response

_MOST_TAPS = 24
#: A tap under this share of the largest only ends the swing before it.
_SMALLEST = 0.1
#: The fit starts this many periods after the tap's peak: at the first time when the force is over.
_WAITS = (0.04, 0.08, 0.14, 0.22, 0.32, 0.45, 0.6)
#: The share of a swing's variance that the model must explain.
_EXPLAINED = 0.9


def fit_taps(
    record: Record, response: Response | None = None, held_spread: float = HELD_SPREAD
) -> Fit:
    """Period and damping from the swing after every tap."""
    stored = Chain.of_response(response, str(record.id)) if response else None
    if not (swings := ring_downs(record, stored, held_spread)):
        raise InputError(
            f"{record.id} has no tap with a decaying swing after it in {record.span}",
            "give the column or channel of the tapped sensor",
        )
    pulses, chain = FittedPulses.of(swings), stored or Chain.of_pendulum(1, 1)
    reported = pulses.estimate.only((*PENDULUM_KEYS, "pulse_height_counts"))
    details = response_details(chain, pulses.estimate, reported, record.rate_hz, stored)
    stages = measured_stages(response, chain, pulses.estimate, {PENDULUM})
    return replace(pulses.as_fit(reported, details, *PENDULUM_KEYS), measurements=tuple(stages))


def fit_short_pulses(record: Record, response: Response | None) -> Fit | None:
    """A step record's pulses as taps, if they start out of calm and then fit without a fault."""
    try:
        fit = fit_taps(record, response)
    except InputError:
        return None
    period_s, onset_s = fit.parameters["period_s"].value, record.offset_of(fit.time)
    length_s = pulse_length_s({name: fit.parameters[name].value for name in PENDULUM_KEYS})
    before = record.part(onset_s - 3 * period_s, onset_s - 0.6 * period_s).samples
    pulse = record.part(onset_s - 0.6 * period_s, onset_s + length_s).samples - np.nanmedian(before)
    if fit.quality != "good" or len(before) < 4:
        return None
    # After a step the mass stays displaced. After a short pulse it comes back.
    displacement = np.abs(np.nancumsum(pulse))
    if displacement[-1] > 0.3 * displacement.max() or not np.nanstd(before) < 0.02 * np.nanmax(
        np.abs(pulse)
    ):
        return None
    message = "the pulses show no clean edges, so only the swing after each was fitted"
    note = Finding(
        "fitted_as_taps", "info", str(record.id), message, "give --input if there is one"
    )
    return replace(fit, findings=(*fit.findings, note))


def ring_downs(
    record: Record,
    stored: Chain | None,
    held_spread: float = HELD_SPREAD,
    start: Values | None = None,
) -> list[PulseFit]:
    """Every free swing of the record. The first fits tell the period, which finds them better."""
    try:
        start = start or first_guess(record, stored, short=True)
    except InputError:
        return []
    chain = stored or Chain.of_pendulum(start["period_s"], start["damping"])
    swings: list[PulseFit] = []
    for most in (2, 2, _MOST_TAPS):
        fits = (
            _after_the_force(w, chain, start, held_spread) for w in _windows(record, start, most)
        )
        if not (swings := [fit for fit in fits if fit]):
            break
        best = min(swings, key=lambda swing: swing.residual).estimate.values
        start = {name: best[name] for name in PENDULUM_KEYS}
    return swings


def _windows(record: Record, values: Values, most: int) -> list[Record]:
    """From each peak of the pendulum's energy until the next one begins."""
    period = values["period_s"] * record.rate_hz
    samples = record.bridged() - np.nanmedian(record.samples)
    smooth = partial(ndimage.gaussian_filter1d, samples, max(period / 30, 0.7), mode="nearest")
    swing = np.hypot(smooth(), smooth(order=1) * period / math.tau)
    size = ndimage.maximum_filter1d(swing, max(round(period / 2), 1))
    least = max(0.02 * size.max(), 6 * np.quantile(size, 0.05) * (values["damping"] > 0.1))
    peaks, found = signal.find_peaks(
        np.pad(size, 1), height=least, prominence=least / 2, distance=max(period, 1)
    )
    peaks = peaks[found["prominences"] > 0.3 * found["peak_heights"]] - 1
    windows = {}
    for peak, following in zip(peaks, [*peaks[1:], None], strict=False):
        first = max(round(peak - period / 2), 0)
        crest = first + int(np.argmax(np.abs(samples[first : round(peak + period / 2) + 1])))
        to_s = crest / record.rate_hz + 2.5 * pulse_length_s(values)
        if following is not None:
            between = size[peak:following]
            calm = peak + np.flatnonzero(between <= between.min() + 0.01 * size[following])[-1]
            to_s = min(to_s, calm / record.rate_hz)
        if size[peak] > _SMALLEST * size.max():
            windows[record.part(crest / record.rate_hz, to_s)] = size[peak]
    largest = sorted(windows, key=lambda window: -windows[window])[:most]
    return [window for window in windows if window in largest]


def _after_the_force(
    window: Record, chain: Chain, start: Values, held_spread: float
) -> PulseFit | None:
    """Wait until a longer wait no longer changes the values, and count that change as a doubt."""
    earlier: PulseFit | None = None
    for wait in _WAITS:
        part = window.part(max(wait * start["period_s"], 2 / window.rate_hz), window.duration_s)
        if np.count_nonzero(~np.isnan(part.samples)) < 16 or not np.nanstd(part.samples):
            break
        fit = diagnosis.fitted_unclipped(partial(_fit, part, chain, start, held_spread), 1)
        if not _swings(fit, start):
            continue
        if earlier and _agree(earlier.estimate, fit.estimate):
            later = {name: fit.estimate.values[name] for name in PENDULUM_KEYS}
            earlier = replace(earlier, estimate=earlier.estimate.with_doubt(later, MISMATCH))
            break
        earlier = fit
    if earlier is None:
        return None
    kept = [finding for finding in earlier.findings if finding.code in ("clipped", "gap")]
    return replace(earlier, findings=(*kept, *uneven_decay(earlier.pulses[0], LIMITS.tap_misfit)))


def _swings(fit: PulseFit, start: Values) -> bool:
    values, pulse = fit.estimate.values, fit.pulses[0]
    near = 1 / 3 < values["period_s"] / start["period_s"] < 8 and 1e-3 < values["damping"] < 5
    resolved = 4 / pulse.window.rate_hz < values["period_s"] < 1.5 * pulse.window.duration_s
    # A swing is smooth. A jump of the record is no part of one.
    resolved = resolved and np.nanmax(np.abs(np.diff(pulse.residual))) < 0.5 * pulse.height
    known = all(fit.estimate.uncertainty(n, NOISE) < 0.3 * values[n] for n in PENDULUM_KEYS)
    return near and resolved and known and not pulse.is_rounding and pulse.explained > _EXPLAINED


def _agree(first: Estimate, second: Estimate) -> bool:
    """The later samples are among the earlier, so the difference has the variances' difference."""
    for name in PENDULUM_KEYS:
        early, late = first.uncertainty(name, NOISE), second.uncertainty(name, NOISE)
        allowed = 2 * math.sqrt(max(late**2 - early**2, late**2 / 9))
        if abs(first.values[name] - second.values[name]) > max(allowed, 1e-3 * first.values[name]):
            return False
    return True


def uneven_decay(swing: Pulse, grades: Grades) -> list[Finding]:
    """A wide swing is not linear, and over many cycles a small change of period adds up."""
    if not (severity := grades.severity(swing.rms())):
        return []
    message = f"departs from an even decay by {swing.rms():.1%} of its height"
    remedy = "if it is noise, use a wider swing; if not, start the fit where the swing is narrow"
    return [swing.finding("misshapen", severity, message, remedy)]


def swing_shapes(chain: Chain, times_s: FloatArray, values: Values) -> dict[str, FloatArray]:
    """A mode and its derivative for each pair of slow poles, and the mode of each single one."""
    return {
        f"{factor.name}mode{power}": Chain((factor,), 0).pulse(values, times_s + 1e-9, power)
        for factor in chain.factors
        if factor.is_pole and not factor.fast
        for power in range(len(factor.roots))
    }


def _fit(
    window: Record, chain: Chain, start: Values, held_spread: float, clipped: Sequence[Mask | None]
) -> tuple[Estimate, tuple[Pulse, ...]]:
    mask = clipped[0]
    samples = window.samples if mask is None else np.where(mask, np.nan, window.samples)
    unknowns = unknowns_of(chain, {}, held_spread)
    shapes = Window(samples, partial(swing_shapes, chain, window.times_s))
    solution = LeastSquares([shapes], unknowns, start).minimize(1e-5).solution()
    length_s = min(pulse_length_s(solution.estimate.values), window.duration_s / 2)
    pulse = Pulse("swing", window, 0.0, length_s, solution.models[0], solution.baselines[0], mask)
    estimate = solution.estimate.only([unknown.name for unknown in unknowns])
    return estimate.with_input("pulse_height_counts", pulse.height, 0.0, NOISE), (pulse,)
