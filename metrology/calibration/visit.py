"""The signals in a visit's or a sweep's records, each measured against the stored response."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from metrology.calibration.chain import Chain
from metrology.calibration.curve_fit import MeasuredCurve
from metrology.calibration.diagnosis import saturated
from metrology.calibration.disagreement import ABSOLUTE, MeasuredSignal
from metrology.calibration.finding.activity import active_stretches
from metrology.calibration.finding.candidates import find_candidates
from metrology.calibration.harmonics import SteadySine, holds_sine, measure_sine
from metrology.calibration.joint import JointSetup
from metrology.calibration.random_signal import measure_random
from metrology.calibration.record import Record
from metrology.calibration.repeats import PENDULUM_KEYS
from metrology.calibration.sine import expected_ratio
from metrology.calibration.step import fit_step
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.seed import same_rate
from metrology.core.time import Span, format_time
from metrology.core.waveform import ComplexArray, FloatArray

#: No sine is trusted to better than this share, so that none outweighs all the others.
_BEST_SHARE = 3e-4
#: A distorted sine's fundamental is taken to be off by up to this share of its distortion.
_OF_DISTORTION = 0.25
#: The scatter that is assumed of a table's rows, unless they show more.
_TABLE_SHARE = 0.002
_MOST_STEPS = 12


@dataclass(frozen=True, eq=False)
class VisitRecords:
    """A sensor's outputs and the inputs that were recorded with them, in any order.

    coil_constant: m/s² for a count of the input, if it is known.
    displacements: in metres; of the mass, or with `shake_table` of the table under the sensor.
    """

    outputs: Sequence[Record]
    inputs: Sequence[Record] = ()
    displacements: Sequence[Record] = ()
    coil_constant: float | None = None
    shake_table: bool = False


def _named(kind: str, time: datetime, source: str) -> str:
    return (
        f"the {kind} in {source}"
        if source
        else f"the {kind} at {format_time(time.replace(microsecond=0))}"
    )


def _fault(findings: Sequence[Finding]) -> str:
    return "; ".join(finding.message for finding in findings if finding.severity != "info")


def measure_signals(
    records: VisitRecords, setup: JointSetup, source: str = "", sines_only: bool = False
) -> list[MeasuredSignal]:
    """Sines and random signals are found by their input, and steps by their shape.

    `source` names a file whose times mean nothing.
    """
    signals, taken = [], []
    for drive in records.displacements if records.shake_table else records.inputs:
        for part in active_stretches(drive):
            outputs = [r for r in records.outputs if _covers(r, part.span)]
            if not outputs:
                continue
            output = min(outputs, key=lambda r: abs(math.log(r.rate_hz / drive.rate_hz)))
            if found := _driven(output, part, records, setup, source, sines_only):
                signals.append(found)
                taken.append(part.span)
    for output in [] if sines_only else sorted(records.outputs, key=lambda r: r.rate_hz):
        steps = list(_steps(output, records.inputs, taken, setup, source))
        signals += [step for step, _ in steps]
        taken += [span for _, span in steps]
    return sorted(signals, key=lambda signal: signal.time)


def _covers(record: Record, span: Span) -> bool:
    part = record.part(record.offset_of(span.lower), record.offset_of(span.upper))
    return bool(
        np.isfinite(part.samples).sum()
        > 0.5 * (span.upper - span.lower).total_seconds() * record.rate_hz
    )


def _driven(
    output: Record,
    drive: Record,
    records: VisitRecords,
    setup: JointSetup,
    source: str,
    sines_only: bool,
) -> MeasuredSignal | None:
    """A sine or a random signal; None for anything else, such as a train of steps."""
    if holds_sine(drive):
        try:
            return _sine(output, drive, records, setup, source)
        except InputError as error:
            return MeasuredSignal(
                "sine", _named("sine", drive.start, source), drive.start, fault=error.message
            )
    if sines_only or not setup.stored:
        return None
    chain = Chain.of_response(setup.response, setup.channel)
    try:
        found = measure_random(
            output, drive, setup.response, chain, name=f"{source}{drive.start:%j%H%M%S}"
        )
    except InputError:
        return None
    during = output.part(output.offset_of(drive.start), output.offset_of(drive.span.upper))
    name, fault = _named("random signal", found.start, source), _fault(saturated(during))
    return MeasuredSignal(
        "random", name, found.start, found.curves, coherence=found.coherence.tolist(), fault=fault
    )


def _sine(
    output: Record, drive: Record, records: VisitRecords, setup: JointSetup, source: str
) -> MeasuredSignal:
    sine = measure_sine(output, drive)
    omega = math.tau * sine.frequency_hz
    stored = expected_ratio(sine, setup.response)[0]
    # Sines through one input channel share its gain and its delay.
    route = f"{drive.id.channel}_{drive.rate_hz:.4g}_{output.rate_hz:.4g}"
    gain, scale = f"gain_{route}", 1.0
    if records.shake_table or records.coil_constant:
        gain, scale = ABSOLUTE, -(omega**2) if records.shake_table else records.coil_constant or 1.0
    curves = [_point(sine, sine.ratio / (stored * scale), gain, f"delay_{route}_s")]
    findings = list(sine.findings)
    for displacement in [] if records.shake_table else records.displacements:
        if _covers(displacement, drive.span):
            against = measure_sine(output, displacement, timed_by=drive)
            findings += [finding for finding in against.findings if finding not in findings]
            pendulum = Chain((Chain.of_response(setup.response, setup.channel).pendulum,))
            of_ground = stored * omega**2 / pendulum.curve({}, np.array([sine.frequency_hz]))[0]
            point = _point(against, abs(against.ratio / of_ground), ABSOLUTE, "")
            curves.append(replace(point, phase_spread=np.full(1, np.inf), of_mass=True))
    faults = [finding for finding in findings if finding.severity == "error"] or findings[:1]
    same = same_rate(drive.rate_hz, output.rate_hz)
    return MeasuredSignal(
        "sine",
        _named(f"{sine.frequency_hz:.3g} Hz sine", sine.start, source),
        sine.start,
        curves,
        delay_spreads_s={curves[0].delay: (1 if same else 3) / min(drive.rate_hz, output.rate_hz)},
        fault=_fault(faults),
        signed=records.shake_table,
    )


def _point(sine: SteadySine, ratio: complex, gain: str, delay: str) -> MeasuredCurve:
    values, uncertainty = sine.estimate.values, sine.estimate.uncertainty
    floor = math.hypot(
        _BEST_SHARE, _OF_DISTORTION * values.get("harmonic_distortion_percent", 0) / 100
    )
    spreads = (
        uncertainty("amplitude_ratio") / values["amplitude_ratio"],
        math.radians(uncertainty("phase_deg")),
    )
    amplitude, phase = np.hypot(spreads, floor)[:, None]
    at_hz, measured = np.array([sine.frequency_hz]), np.array([ratio], dtype=np.complex128)
    return MeasuredCurve(at_hz, measured, amplitude, phase, gain, delay, any_sign=True)


def _between(record: Record, taken: Sequence[Span]) -> list[Record]:
    """The stretches of a record that no signal has taken."""
    ends_s = sorted((record.offset_of(s.lower), record.offset_of(s.upper)) for s in taken)
    starts_s = np.maximum.accumulate([0.0, *(last for _, last in ends_s)])
    parts = map(record.part, starts_s, [*(first for first, _ in ends_s), record.duration_s])
    return [part for part in parts if np.isfinite(part.samples).sum() > 64]


def _switched(inputs: Sequence[Record], span: Span) -> bool:
    """Whether an input changes its level in this span, by a good share of its whole range."""
    for drive in inputs:
        part = drive.part(drive.offset_of(span.lower), drive.offset_of(span.upper)).samples
        known = part[np.isfinite(part)]
        if len(known) > 64 and np.ptp(np.quantile(known, [0.05, 0.95])) > 0.2 * np.nanmax(
            np.abs(drive.samples)
        ):
            return True
    return False


def _steps(
    output: Record, inputs: Sequence[Record], taken: Sequence[Span], setup: JointSetup, source: str
) -> Iterator[tuple[MeasuredSignal, Span]]:
    response = setup.response if setup.stored else None
    chain = Chain.of_response(setup.response, setup.channel)
    spans: dict[Span, bool] = {}
    for stretch in _between(output, taken):
        found = sorted(
            find_candidates(stretch, chain, "step") if response else [], key=lambda c: -c.share
        )
        own = {
            Span(max(c.span.lower, stretch.start), min(c.span.upper, stretch.span.upper)): c.sure
            for c in found
        }
        # A step that fills its stretch does not stand out by its shape.
        is_whole = len(stretch.samples) == len(output.samples)
        spans |= own or (
            {stretch.span: is_whole} if is_whole or _switched(inputs, stretch.span) else {}
        )
    for span, sure in list(spans.items())[:_MOST_STEPS]:
        part = output.part(output.offset_of(span.lower), output.offset_of(span.upper))
        drive = next((r for r in inputs if _covers(r, span)), None)
        with suppress(InputError):
            fit = fit_step(part, response, drive, setup.held_spread)
            if fit.quality == "good" or sure:
                pendulum = fit.estimate().only(PENDULUM_KEYS)
                name, fault = _named("step", fit.time, source), _fault(fit.findings)
                yield (
                    MeasuredSignal(
                        "step", name, fit.time, (), pendulum, traces=fit.details.traces, fault=fault
                    ),
                    span,
                )


def measure_table(
    frequency_hz: FloatArray,
    amplitude: FloatArray,
    phase_deg: FloatArray,
    stored: ComplexArray,
    time: datetime,
    absolute: bool,
) -> list[MeasuredSignal]:
    """Each row as a signal. Its phase may be NaN; `stored` is in the table's units."""
    signals = []
    for at_hz, size, angle_deg, expected in zip(
        frequency_hz, amplitude, phase_deg, stored, strict=True
    ):
        has_phase = not math.isnan(angle_deg)
        ratio = (
            size * np.exp(1j * math.radians(angle_deg)) / expected
            if has_phase
            else size / abs(expected)
        )
        spreads = np.array([[_TABLE_SHARE], [_TABLE_SHARE if has_phase else np.inf]])
        measured = np.array([ratio], dtype=np.complex128)
        curve = MeasuredCurve(
            np.array([at_hz]),
            measured,
            spreads[0],
            spreads[1],
            ABSOLUTE if absolute else "gain",
            any_sign=True,
        )
        signals.append(
            MeasuredSignal("row", f"the row at {at_hz:g} Hz", time, [curve], signed=True)
        )
    return signals
