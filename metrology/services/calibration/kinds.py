"""The kinds of calibration: the files that each takes, its method in words, and its fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from metrology.calibration.free import fit_free_swing
from metrology.calibration.random_signal import fit_random
from metrology.calibration.record import Record
from metrology.calibration.result import Fit
from metrology.calibration.rtss import fit_rtss
from metrology.calibration.sine import fit_sine
from metrology.calibration.sm3os import fit_sm3os
from metrology.calibration.step import fit_step
from metrology.calibration.tap import fit_taps
from metrology.core.errors import InputError
from metrology.services.calibration.comparing import fit_reference
from metrology.services.calibration.earlier import electronics_of, tuning_of
from metrology.services.calibration.fit_inputs import FitInputs, required_response, response_of
from metrology.services.calibration.joining import fit_table, fit_visit
from metrology.services.calibration.options import CalibrationKind, RecordRole


@dataclass(frozen=True)
class CalibrationMethod:
    """`roles` are the files that it can take besides the output and metadata."""

    description: str
    roles: tuple[RecordRole, ...]
    fit: Callable[[FitInputs], tuple[Record, Fit]]
    #: How many files it takes of each role but the metadata.
    most_files: int = 1


def _needed_input(inputs: FitInputs) -> Record:
    if inputs.input is None:
        raise InputError(f"{inputs.output.id} comes without its recorded input", "give --input")
    return inputs.input


def _step(inputs: FitInputs) -> tuple[Record, Fit]:
    spread = inputs.options.held_percent / 100
    record, response = inputs.output, inputs.starting(inputs.output)[1]
    return record, fit_step(record, response, inputs.input, spread, inputs.options.free)


def _tap(inputs: FitInputs) -> tuple[Record, Fit]:
    spread = inputs.options.held_percent / 100
    return inputs.output, fit_taps(inputs.output, inputs.starting(inputs.output)[1], spread)


def _rtss(inputs: FitInputs) -> tuple[Record, Fit]:
    record, (epoch, response) = inputs.output, inputs.starting(inputs.output)
    records = [record]
    if (blob := inputs.files.get("electronics")) and blob.content != inputs.files["output"].content:
        records.append(inputs.reader.output(blob))
        if records[1].id != record.id:
            raise InputError(
                f"{blob.name} is of {records[1].id}, not of {record.id}",
                "give both pulses of one channel",
            )
    unit = electronics_of(inputs.database, epoch, min(r.start for r in records), inputs.options)
    return record, fit_rtss(records, response, unit, inputs.options.held_percent / 100)


def _sm3os(inputs: FitInputs) -> tuple[Record, Fit]:
    record, (epoch, response) = inputs.output, inputs.starting(inputs.output)
    tuning, findings = tuning_of(inputs.database, epoch, record.start, inputs.options)
    inputs.findings += findings
    return record, fit_sm3os(
        record, response, tuning, inputs.input, inputs.options.held_percent / 100
    )


def _free(inputs: FitInputs) -> tuple[Record, Fit]:
    return inputs.output, fit_free_swing(
        inputs.output, inputs.starting(inputs.output)[1], inputs.options.loaded
    )


def _sine(inputs: FitInputs) -> tuple[Record, Fit]:
    record, options = inputs.output, inputs.options
    response = response_of(inputs.own_epoch(record))
    coil = (options.coil_constant, options.coil_percent / 100, options.held_percent / 100)
    return record, fit_sine(record, _needed_input(inputs), response, *coil)


def _random(inputs: FitInputs) -> tuple[Record, Fit]:
    record, options = inputs.output, inputs.options
    response = required_response(inputs.own_epoch(record), record)
    spread = options.held_percent / 100
    return record, fit_random(
        record, _needed_input(inputs), response, options.band_hz, spread, options.free
    )


METHODS: dict[CalibrationKind, CalibrationMethod] = {
    "step": CalibrationMethod(
        "Step of current: the pendulum's period and damping by least squares on every sample, "
        "pulse by pulse, through the stored filters, with the other roots held.",
        ("input",),
        _step,
    ),
    "rtss": CalibrationMethod(
        "RTSS cycle: the voltage step and the current step fitted jointly by least squares, for "
        "the pendulum, the coils' coupling and both filters.",
        ("electronics",),
        _rtss,
    ),
    "sm3os": CalibrationMethod(
        "SM3-OS step: the five-pole model by least squares with the fast roots held; sensitivity "
        "from the pulse's height against the last tuning.",
        ("input",),
        _sm3os,
    ),
    "free": CalibrationMethod("Free swing: a decaying sinusoid by least squares.", (), _free),
    "tap": CalibrationMethod(
        "Taps on the mass: period and damping by least squares on the free swing after each tap.",
        (),
        _tap,
    ),
    "sine": CalibrationMethod(
        "Sine: amplitudes and phases of input and output by least squares, once settled.",
        ("input",),
        _sine,
    ),
    "random": CalibrationMethod(
        "Random signal: the sensor's roots fitted to the cross-spectral ratio of output and input.",
        ("input",),
        _random,
    ),
    "reference": CalibrationMethod(
        "Comparison with a reference sensor: gain, period, damping and delay fitted to the "
        "spectral ratio over the coherent band.",
        ("reference",),
        fit_reference,
        most_files=3,
    ),
    "visit": CalibrationMethod(
        "A visit's steps, sines and random signals: the sensor's roots fitted to all together.",
        ("input",),
        fit_visit,
        most_files=100,
    ),
    "sweep": CalibrationMethod(
        "Sweep of sines: roots and sensitivity fitted to the amplitudes and phases of all.",
        ("input",),
        partial(fit_visit, sines_only=True),
        most_files=100,
    ),
    "table": CalibrationMethod(
        "Table of amplitude and phase by frequency: roots and sensitivity by least squares.",
        (),
        fit_table,
    ),
}
