"""Sine calibration: the output's amplitude and phase over the input's, at one frequency.

The coil turns its input into acceleration, so the ratio is K·Hv(s)/s, with K the coil's constant
in m/s² per input count. Only where K is known does a sine give the absolute gain.
"""

import cmath
import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage, signal

from metrology.calibration import diagnosis
from metrology.calibration.diagnosis import PulseFit
from metrology.calibration.estimate import Estimate, Values
from metrology.calibration.pulse import Mask, Pulse
from metrology.calibration.record import Record, common_span
from metrology.calibration.result import Details, Fit, budget, quantities
from metrology.calibration.solver import LeastSquares, Unknown, Window
from metrology.core.errors import InputError
from metrology.core.waveform import FloatArray
from metrology.response.measurement import Measurement
from metrology.response.model import Response

COIL = "coil constant"
#: The start of the sine is left out, while the sensor's own swing dies down.
_SETTLING_SHARE = 0.35
_FEWEST_CYCLES = 2.5


def fit_sine(
    record: Record,
    drive: Record,
    response: Response | None = None,
    coil_constant: float | None = None,
    coil_spread: float = 0.01,
) -> Fit:
    """`coil_spread` is the relative standard uncertainty of `coil_constant`."""
    span = common_span([record, drive])
    frequency_hz, from_s, to_s = _running(
        drive.part(drive.offset_of(span.lower), drive.offset_of(span.upper))
    )
    began = drive.time_at(drive.offset_of(span.lower) + from_s)
    steady_s = (_SETTLING_SHARE * (to_s - from_s), to_s - from_s)
    windows = [r.part(*(r.offset_of(began) + at for at in steady_s)) for r in (record, drive)]
    if any(np.isnan(window.samples).mean() > 0.5 for window in windows):
        raise InputError(
            f"{record.id} or its input lacks most of the sine", "fetch the missing data"
        )
    fit = partial(_fit, windows, frequency_hz)
    repeat = diagnosis.fitted_unclipped(lambda clipped: fit(clipped[0]), 1)
    if repeat.pulses[0].explained < 0.5:
        raise InputError(
            f"{record.id} does not follow the {frequency_hz:.4g} Hz sine of {drive.id}",
            "give the output that belongs to this input",
        )
    estimate = repeat.estimate
    if coil_constant:
        spread = coil_spread * abs(coil_constant)
        estimate = estimate.with_input("coil_constant", coil_constant, spread, COIL)
    reported = estimate.derive(partial(_reported, response))
    return replace(
        _as_fit(repeat, reported), time=began, measurements=_level(response, reported.values)
    )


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


def _fit(
    windows: list[Record], frequency_hz: float, clipped: Mask | None
) -> tuple[Estimate, tuple[Pulse, ...]]:
    """One frequency for both. The baseline takes up what is left of the sensor's swing."""
    output, drive = windows
    cycles = output.duration_s * frequency_hz

    def window(name: str, record: Record, samples: FloatArray) -> Window:
        times_s = record.times_s + output.offset_of(record.start) - output.duration_s / 2

        def shapes(values: Values) -> dict[str, FloatArray]:
            angle = math.tau * values["frequency_hz"] * times_s
            return {f"{name}_cos": np.cos(angle), f"{name}_sin": np.sin(angle)}

        return Window(samples, shapes, baseline=int(np.clip(cycles / 2, 2, 8)))

    kept = output.samples if clipped is None else np.where(clipped, np.nan, output.samples)
    both = [window("out", output, kept), window("in", drive, drive.samples)]
    unknown = Unknown("frequency_hz", frequency_hz, unit=0.1 / output.duration_s)
    solution = LeastSquares(both, [unknown]).minimize().solution()
    curves = (solution.models[0], solution.baselines[0])
    pulse = Pulse("sine", output, 0.0, output.duration_s, *curves, clipped)
    return solution.estimate, (pulse,)


def _reported(response: Response | None, values: Values) -> Values:
    output, drive = (complex(values[f"{n}_cos"], -values[f"{n}_sin"]) for n in ("out", "in"))
    frequency_hz, ratio = values["frequency_hz"], output / drive
    found = {
        "amplitude_ratio": abs(ratio),
        "phase_deg": math.degrees(cmath.phase(ratio)),
        "frequency_hz": frequency_hz,
        "output_amplitude_counts": abs(output),
        "input_amplitude_counts": abs(drive),
    }
    if response is None:
        return found
    coil = ratio / response.evaluate(frequency_hz, "acceleration")[0]
    # The coil may be wired either way round, so the phase is known only to half a turn.
    found["phase_error_deg"] = math.degrees(cmath.phase(coil**2)) / 2
    if "coil_constant" not in values:
        return found | {"coil_constant": abs(coil)}
    known = values["coil_constant"]
    return found | {"coil_constant": known, "gain_ratio": abs(coil / known)}


def _level(response: Response | None, values: Values) -> tuple[Measurement, ...]:
    if response is None or "gain_ratio" not in values:
        return ()
    at_hz = values["frequency_hz"]
    return (
        Measurement("channel", at_hz, amplitude=response.amplitude(at_hz) * values["gain_ratio"]),
    )


def _as_fit(repeat: PulseFit, reported: Estimate) -> Fit:
    pulse = repeat.pulses[0]
    fitted = ("frequency_hz", "output_amplitude_counts", "input_amplitude_counts")
    parameters = quantities(reported, dict.fromkeys(fitted, "fitted"))
    if "coil_constant" in parameters:
        parameters["coil_constant"] = replace(
            parameters["coil_constant"],
            unit="m/s² per count",
            origin="held" if "gain_ratio" in parameters else "derived",
        )
    details = Details(budget=budget(reported), traces=(pulse.trace(),))
    return Fit(pulse.window.start, parameters, reported.covariance, repeat.findings, (), details)
