"""A steady sine and its harmonics, fitted to an output and to its input together."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy import ndimage, signal

from metrology.calibration.estimate import Estimate, Values
from metrology.calibration.noise import white_level
from metrology.calibration.projection import Unknown, Window
from metrology.calibration.pulse import Mask, Pulse
from metrology.calibration.record import Record, common_span
from metrology.calibration.solver import LeastSquares
from metrology.calibration.thresholds import LIMITS
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.waveform import FloatArray

UNSTEADY = "change during the sine"
#: The start of the sine is left out, while the sensor's own swing dies down.
_SETTLING_SHARE = 0.35
_FEWEST_CYCLES = 2.5
_HIGHEST_HARMONIC = 5


@dataclass(frozen=True, eq=False)
class SteadySine:
    """`estimate` has the output's `amplitude_ratio` and `phase_deg` to the input, and more."""

    start: datetime
    estimate: Estimate
    pulse: Pulse
    input_rate_hz: float
    findings: tuple[Finding, ...]

    @property
    def frequency_hz(self) -> float:
        return self.estimate.values["frequency_hz"]

    @property
    def ratio(self) -> complex:
        values = self.estimate.values
        return cmath.rect(values["amplitude_ratio"], math.radians(values["phase_deg"]))


def measure_sine(record: Record, drive: Record, timed_by: Record | None = None) -> SteadySine:
    """`timed_by` is a cleaner record than `drive` in which to find the sine."""
    span, clock = common_span([record, drive]), timed_by or drive
    frequency_hz, from_s, to_s = _running(
        clock.part(clock.offset_of(span.lower), clock.offset_of(span.upper))
    )
    began = clock.time_at(clock.offset_of(span.lower) + from_s)
    if frequency_hz > 0.45 * record.rate_hz:
        raise InputError(
            f"the {frequency_hz:.4g} Hz sine of {drive.id} is too fast for {record.id}",
            "give the output at a higher sample rate",
        )

    def parts(first: float, last: float) -> list[Record]:
        ends_s = (first * (to_s - from_s), last * (to_s - from_s))
        return [r.part(*(r.offset_of(began) + at for at in ends_s)) for r in (record, drive)]

    def lacks(windows: list[Record]) -> bool:
        return any(len(w.samples) < 16 or np.isnan(w.samples).mean() > 0.5 for w in windows)

    if lacks(windows := parts(_SETTLING_SHARE, 1)):
        raise InputError(
            f"{record.id} or its input lacks most of the sine", "fetch the missing data"
        )
    estimate, pulses = _fit(windows, frequency_hz)
    if pulses[0].explained < 0.5:
        raise InputError(
            f"{record.id} does not follow the {frequency_hz:.4g} Hz sine of {drive.id}",
            "give the output that belongs to this input",
        )
    late = parts((1 + _SETTLING_SHARE) / 2, 1)
    if late[0].duration_s * frequency_hz > 1.5 and not lacks(late):
        other = _fit(late, estimate.values["frequency_hz"])[0].values
        turn_deg = (other["phase_deg"] - estimate.values["phase_deg"] + 180) % 360 - 180
        changed = {
            "amplitude_ratio": other["amplitude_ratio"],
            "phase_deg": estimate.values["phase_deg"] + turn_deg,
        }
        estimate = estimate.with_doubt(changed, UNSTEADY)
    findings = tuple(_faults(pulses, estimate.values))
    return SteadySine(began, estimate, pulses[0], drive.rate_hz, findings)


def _running(drive: Record) -> tuple[float, float, float]:
    """The sine's frequency, and the times between which it has its full amplitude."""
    samples = signal.detrend(drive.bridged())
    frequencies, power = signal.periodogram(samples, drive.rate_hz, nfft=4 * len(samples))
    frequency_hz = float(frequencies[1:][np.argmax(power[1:])])
    cycle = min(max(round(drive.rate_hz / frequency_hz), 2), len(samples))
    turned = samples * np.exp(-2j * np.pi * frequency_hz * drive.times_s)
    amplitude = 2 * np.abs(ndimage.uniform_filter1d(turned, cycle, mode="constant"))
    level = np.median(amplitude[amplitude >= amplitude.max() / 2])
    labels, _ = ndimage.label(amplitude > 0.9 * level)
    on = np.flatnonzero(labels == np.argmax(np.bincount(labels, minlength=2)[1:]) + 1)
    if len(on) < _FEWEST_CYCLES * cycle or level**2 / 2 < 0.7 * np.var(samples[on]):
        raise InputError(
            f"the input {drive.id} has no steady sine of {_FEWEST_CYCLES:g} cycles or more in "
            f"{drive.span}",
            "give the recorded input of a sine calibration",
        )
    return frequency_hz, on[0] / drive.rate_hz, (on[-1] - cycle / 4) / drive.rate_hz


def holds_sine(drive: Record) -> bool:
    try:
        _running(drive)
    except InputError:
        return False
    return True


def _railed(record: Record) -> Mask:
    """The samples on an extreme value, if there are far more of them than a crest has."""
    samples = record.samples
    steps = np.abs(np.diff(record.bridged()))
    resolution = steps[steps > 0].min(initial=np.inf) / (np.nanmax(samples) - np.nanmin(samples))
    railed = np.zeros(len(samples), dtype=bool)
    for extreme in (np.nanmin(samples), np.nanmax(samples)):
        at = samples == extreme
        runs = ndimage.binary_opening(at, np.ones(3, dtype=bool))
        railed |= at & (runs.mean() > 0.01 + 2 * math.sqrt(min(resolution, 1e-3)))
    return railed


def _fit(windows: list[Record], frequency_hz: float) -> tuple[Estimate, list[Pulse]]:
    """One frequency for both. The baseline takes up what is left of the sensor's swing."""
    output = windows[0]
    cycles, railed = output.duration_s * frequency_hz, [_railed(record) for record in windows]

    def window(name: str, record: Record, clipped: Mask) -> Window:
        times_s = record.times_s + output.offset_of(record.start) - output.duration_s / 2
        # Harmonics would follow a clipped top, and take its part of the fundamental with them.
        count = (
            1
            if clipped.any()
            else int(np.clip(0.47 * record.rate_hz / frequency_hz, 1, _HIGHEST_HARMONIC))
        )

        def shapes(values: Values) -> dict[str, FloatArray]:
            turn = np.exp(2j * np.pi * values["frequency_hz"] * times_s)
            turns = np.cumprod([turn] * count, axis=0)
            cosines = {f"{name}_cos{n}": row.real for n, row in enumerate(turns, start=1)}
            return cosines | {f"{name}_sin{n}": row.imag for n, row in enumerate(turns, start=1)}

        return Window(
            np.where(clipped, np.nan, record.samples),
            shapes,
            baseline=int(np.clip(cycles / 2, 2, 8)),
        )

    both = list(map(window, ("out", "in"), windows, railed))
    unknown = Unknown("frequency_hz", frequency_hz, unit=0.1 / output.duration_s)
    solution = LeastSquares(both, [unknown]).minimize().solution()
    pulses = [
        Pulse("sine", record, 0.0, record.duration_s, model, baseline, mask if mask.any() else None)
        for record, model, baseline, mask in zip(
            windows, solution.models, solution.baselines, railed, strict=True
        )
    ]
    return solution.estimate.derive(_reported), pulses


def _reported(values: Values) -> Values:
    def phasor(name: str, n: int) -> complex:
        return complex(values[f"{name}_cos{n}"], -values[f"{name}_sin{n}"])

    output, drive = phasor("out", 1), phasor("in", 1)
    found = {
        "amplitude_ratio": abs(output / drive),
        "phase_deg": math.degrees(cmath.phase(output / drive)),
        "frequency_hz": values["frequency_hz"],
        "output_amplitude_counts": abs(output),
        "input_amplitude_counts": abs(drive),
    }
    orders = [n for n in range(2, _HIGHEST_HARMONIC + 1) if f"out_cos{n}" in values]
    shares = {n: 100 * abs(phasor("out", n) / output) for n in orders}
    if shares:
        found["harmonic_distortion_percent"] = math.hypot(*shares.values())
    return found | {f"harmonic{n}_percent": share for n, share in shares.items() if n <= 3}


def _faults(pulses: list[Pulse], values: Values) -> Iterator[Finding]:
    for pulse in pulses:
        where, steps = f"in {pulse.window.id}", np.abs(np.diff(pulse.window.samples))
        usual = 3 * np.abs(np.diff(pulse.model)).max() + 10 * white_level(pulse.window.bridged())
        jumps = int(
            np.sum(
                steps
                > max(min(usual, 4 * np.nanquantile(steps, 0.9) + usual / 5), pulse.height / 4)
            )
        )
        if jumps >= max(2, pulse.length_s * values["frequency_hz"] / 2):
            message = f"jumps {jumps} times {where}: the signal leaves the instrument's range"
            yield pulse.finding("out_of_range", "error", message, "repeat with a smaller signal")
        elif pulse.clipped is not None:
            lost = (
                1
                - np.abs(pulse.window.samples - pulse.baseline)[pulse.clipped].min() / pulse.height
            )
            message = f"is clipped {where}; {pulse.clipped.sum()} samples were left out"
            severity = LIMITS.clipped.severity(lost) or "warning"
            yield pulse.finding("clipped", severity, message, "repeat with a smaller signal")
    output = pulses[0]
    if missing := float(np.isnan(output.window.samples).mean()):
        severity = LIMITS.gap.severity(missing) or "warning"
        yield output.finding("gap", severity, f"lacks {missing:.1%} of its samples", "fetch them")
    distortion = values.get("harmonic_distortion_percent", 0.0) / 100
    if grade := LIMITS.distortion.severity(distortion):
        message = f"has a harmonic distortion of {distortion:.1%}: the sensor is not linear"
        yield output.finding("harmonic_distortion", grade, message, "repeat with a smaller signal")
    share = output.rms()
    if grade := LIMITS.sine_noise.severity(share):
        message = f"is only {1 / share:.0f} times the rms of the noise or shaking around it"
        yield output.finding("noisy", grade, message, "repeat at a quiet time or with more signal")
