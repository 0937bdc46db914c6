"""One fit to the records of a visit or a sweep."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from metrology.calibration import diagnosis
from metrology.calibration.chain import Chain, Factor
from metrology.calibration.curve_fit import CurveFit
from metrology.calibration.determined import curve_misfit, fit_roots, levels_of
from metrology.calibration.disagreement import ABSOLUTE, MeasuredSignal, differences_of
from metrology.calibration.estimate import SCATTER, Estimate, Values
from metrology.calibration.freeing import HELD_SPREAD, freed
from metrology.calibration.proposal import (
    measured_stages,
    plateau_level,
    pulse_band_hz,
    response_details,
    root_origins,
)
from metrology.calibration.random_signal import transfer_of
from metrology.calibration.reference_fit import PENDULUM_SPREAD
from metrology.calibration.result import Fit, JoinedRecord, quantities
from metrology.calibration.single_frequencies import (
    measured_deviation,
    point_findings,
    with_a_neighbour,
)
from metrology.calibration.thresholds import LIMITS
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.response import units
from metrology.response.measurement import Measurement, apply_measurements
from metrology.response.model import Response
from metrology.response.nominal import pendulum_stage

STANDARD = "coil constant or other standard"
#: A record is outvoted, and left out, only by at least this many others.
_QUORUM = 3
#: This many times beyond the corner, the level no longer depends on the pendulum.
_ON_PLATEAU = 5.0


@dataclass(frozen=True)
class JointSetup:
    """`response` is the stored one, as far as the records have passed it.

    stored: false for the stand-in of `bare_response`, of which nothing is proposed.
    standard_spread: the relative standard uncertainty of whatever makes the gain absolute.
    """

    channel: str
    response: Response
    stored: bool = True
    standard_spread: float = 0.01
    held_spread: float = HELD_SPREAD
    free: str | None = None


def bare_response(output_units: str) -> Response:
    """A pendulum with a plateau of 1, for curves to be measured against where nothing is stored."""
    return Response().rebuilt(
        [replace(pendulum_stage(1.0, 0.7, 1.0, 1000.0, "m/s", None), output_units=output_units)]
    )


def fit_jointly(signals: Sequence[MeasuredSignal], setup: JointSetup) -> Fit:
    channel, stored = setup.channel, Chain.of_response(setup.response, setup.channel)
    chain, tied = freed(stored, setup.free)
    notes = {signal: signal.fault for signal in signals if signal.fault}
    used = [signal for signal in signals if not signal.fault]
    sound, kept = list(used), set[MeasuredSignal]()
    while True:
        fit, moved = _fitted(used, chain, setup, tied, list(notes.values()))
        differences = differences_of(fit, used, moved)
        worst = max(
            (s for s in differences if s not in kept),
            key=lambda s: differences[s].sigmas,
            default=None,
        )
        outvoted = len(used) > max(_QUORUM, 0.75 * len(signals))
        if worst and outvoted and differences[worst].share >= LIMITS.disagreement.doubtful:
            notes[worst] = differences[worst].words
            used.remove(worst)
        elif back := with_a_neighbour(fit, [s for s in sound if s not in used], sound):
            kept.update(back)
            used = [signal for signal in sound if signal in used or signal in back]
            notes = {signal: note for signal, note in notes.items() if signal not in back}
        else:
            break
    estimate, findings = fit.estimate, curve_misfit(fit, channel)
    findings += point_findings(fit, used, channel, setup.stored)
    findings += [
        Finding("record_left_out", "info", channel, f"{signal.name} is left out: {note}")
        for signal, note in notes.items()
    ]
    if differences:
        widest = max(differences.values(), key=lambda difference: difference.shift)
        estimate = estimate.with_doubt(widest.without, SCATTER)
    for signal, difference in differences.items():
        notes[signal] = difference.words
        severity = LIMITS.disagreement.severity(difference.shift) or "info"
        message = f"{signal.name}: {difference.words}; the uncertainty includes that"
        remedy = "check that the records are of one state of the sensor"
        findings.append(Finding("record_disagrees", severity, channel, message, remedy))
    result = _as_fit(fit, estimate, moved, used, setup)
    records = tuple(JoinedRecord(s.kind, s.name, s in used, notes.get(s, "")) for s in signals)
    return replace(
        result,
        findings=(*findings, *result.findings),
        details=replace(result.details, records=records),
    )


def _fitted(
    signals: Sequence[MeasuredSignal],
    chain: Chain,
    setup: JointSetup,
    tied: Mapping[str, float],
    faults: Sequence[str],
) -> tuple[CurveFit, list[Factor]]:
    curves = [curve for signal in signals for curve in signal.curves]
    known = [signal.pendulum for signal in signals if signal.pendulum]
    shaped = {float(f) for curve in curves if not curve.of_mass for f in curve.frequency_hz}
    if not known and len(shaped) < 3:
        raise InputError(
            f"{setup.channel} has too few sound signals for a fit"
            + "".join(f" ({f})" for f in faults[:1]),
            "give a step, a random signal with its input, or three sines with rests between them",
        )
    spreads_s = {
        name: spread for signal in signals for name, spread in signal.delay_spreads_s.items()
    }
    starts: list[Values] = [known[0].values] if known else [{}]
    if not setup.stored and not known:
        starts = [{"period_s": 1 / at_hz} for at_hz in np.geomspace(min(shaped), max(shaped), 6)]
    # Without a stored pendulum, the stand-in's corner says nothing of which roots are in reach.
    always = dict(tied) if setup.stored else {chain.pendulum.name: math.inf, **tied}
    if any(curve.gain == ABSOLUTE and not curve.of_mass for curve in curves):
        # Off the plateau the level goes with the period and damping, however far away the corner.
        reach = min(shaped) * chain.nominal["period_s"]
        if chain.origin_zeros < 2:
            reach = 1 / (max(shaped) * chain.nominal["period_s"])
        if reach < _ON_PLATEAU:
            always = {chain.pendulum.name: PENDULUM_SPREAD} | always
    fit, moved = fit_roots(
        chain, curves, levels_of(curves, spreads_s), setup.held_spread, always, known, starts
    )
    if not moved and ABSOLUTE not in fit.found:
        raise InputError(
            f"no root of {setup.channel}'s sensor is determined by "
            f"{min(shaped):.3g} to {max(shaped):.3g} Hz",
            "use signals that cover a corner",
        )
    return fit, moved


def _as_fit(
    fit: CurveFit,
    estimate: Estimate,
    moved: Sequence[Factor],
    signals: Sequence[MeasuredSignal],
    setup: JointSetup,
) -> Fit:
    chain, response = fit.chain, setup.response
    assert chain is not None
    curves = [curve for curve in fit.curves if not curve.of_mass]
    ends_hz = [float(f) for curve in fit.curves for f in curve.frequency_hz[[0, -1]]]
    rate_hz = max(
        response.output_rate_hz or 0.0, 2.5 * max(ends_hz, default=10 / fit.found["period_s"])
    )
    ends_hz += pulse_band_hz(fit.found, rate_hz) if fit.known else ()
    keys, absolute = [key for factor in moved for key in factor.keys], ABSOLUTE in fit.found
    plateau_hz = min(max(ends_hz), 10 / fit.found["period_s"])
    at_hz = plateau_level(response, chain, {}, plateau_hz)[0]
    at = np.array([at_hz])
    plateau = float(abs(response.evaluate(at, "velocity")[0] / chain.as_stored.curve({}, at)[0]))
    in_volts = units.to_si(response.output_units)[0] == "v"
    if absolute:
        estimate = estimate.with_input("standard", 1.0, setup.standard_spread, STANDARD)
        estimate = estimate.derive(lambda v: {**v, "gain_ratio": v[ABSOLUTE] * v["standard"]})

    def report(values: Values) -> Values:
        found = {key: values[key] for key in keys}
        if absolute and chain.origin_zeros >= 2:
            found["sensitivity_v_m_s" if in_volts else "sensitivity_counts_m_s"] = (
                plateau * values["gain_ratio"]
            )
        if absolute and setup.stored:
            found["gain_ratio"] = (
                values["gain_ratio"] * plateau_level(response, chain, values, plateau_hz)[1]
            )
        return found

    reported = estimate.derive(report)
    stored = chain.as_stored if setup.stored else None
    details = response_details(
        chain, estimate, reported, rate_hz, stored, (min(ends_hz), max(ends_hz))
    )
    if details.deviation:
        deviation = measured_deviation(details.deviation, fit, signals, setup.standard_spread)
        details = replace(details, deviation=deviation)
    if curves:
        coherence = np.concatenate(
            [
                s.coherence
                or [math.nan] * sum(len(c.frequency_hz) for c in s.curves if not c.of_mass)
                for s in signals
            ]
        )
        details = replace(details, transfer=transfer_of(fit, curves, coherence, setup.stored))
    measurements = measured_stages(
        response if setup.stored else None, chain, estimate, {f.name for f in moved}
    )
    if absolute and setup.stored:
        measurements.append(
            _level(response, at_hz, reported.values["gain_ratio"], measurements, in_volts)
        )
    findings = diagnosis.undetermined(reported, setup.channel)
    return Fit(
        min(signal.time for signal in signals),
        quantities(reported, root_origins(reported, keys, "held")),
        reported.covariance,
        tuple(findings + diagnosis.unexpected_level(reported.values, setup.channel)),
        tuple(measurements),
        replace(details, traces=tuple(trace for signal in signals for trace in signal.traces)),
    )


def _level(
    response: Response, at_hz: float, gain: float, roots: Sequence[Measurement], of_sensor: bool
) -> Measurement:
    """A level in volts is the sensor's own, and travels with it."""
    if not of_sensor:
        return Measurement("channel", at_hz, amplitude=response.amplitude(at_hz) * gain)
    left = apply_measurements(response, roots)
    first = float(abs(left.stages[0].evaluate(np.array([at_hz]))[0]))
    return Measurement(
        "sensor", at_hz, amplitude=first * gain * response.amplitude(at_hz) / left.amplitude(at_hz)
    )
