"""The kinds of calibration: the files that each takes, its method in words, and its fit."""

from collections.abc import Callable
from dataclasses import dataclass

from metrology.calibration.free import fit_free_swing
from metrology.calibration.random_signal import fit_random
from metrology.calibration.record import Record
from metrology.calibration.result import Fit
from metrology.calibration.rtss import fit_rtss
from metrology.calibration.sine import fit_sine
from metrology.calibration.sm3os import fit_sm3os
from metrology.calibration.step import fit_step
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.formats.waveforms.table_records import ColumnId
from metrology.inventory.epochs import ChannelEpoch
from metrology.response.model import Response
from metrology.services.calibration.comparing import fit_reference
from metrology.services.calibration.earlier import electronics_of, tuning_of
from metrology.services.calibration.fit_inputs import FitInputs, required_response, response_of
from metrology.services.calibration.options import CalibrationKind, RecordRole


@dataclass(frozen=True)
class CalibrationMethod:
    """`roles` are the files that it can take besides the output and metadata."""

    description: str
    roles: tuple[RecordRole, ...]
    fit: Callable[[FitInputs], tuple[Record, Fit]]


def _starting(inputs: FitInputs) -> tuple[ChannelEpoch | None, Response | None]:
    """The stored response, if it has roots to start from."""
    record = inputs.output
    epoch = inputs.own_epoch(record)
    response = response_of(epoch)
    if response and response.poles_rad_s:
        return epoch, response
    if inputs.storing:
        raise InputError(
            f"{record.id} has no poles to calibrate", "enter its response, or give --no-store"
        )
    if not isinstance(record.id, ColumnId):
        message = "no stored poles and zeros were found, so no other roots of the channel were held"
        inputs.findings.append(Finding("no_response", "info", str(record.id), message))
    return epoch, None


def _needed_input(inputs: FitInputs) -> Record:
    if inputs.input is None:
        raise InputError(f"{inputs.output.id} comes without its recorded input", "give --input")
    return inputs.input


def _step(inputs: FitInputs) -> tuple[Record, Fit]:
    spread = inputs.options.held_percent / 100
    return inputs.output, fit_step(inputs.output, _starting(inputs)[1], inputs.input, spread)


def _rtss(inputs: FitInputs) -> tuple[Record, Fit]:
    record, (epoch, response) = inputs.output, _starting(inputs)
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
    record, (epoch, response) = inputs.output, _starting(inputs)
    tuning, findings = tuning_of(inputs.database, epoch, record.start, inputs.options)
    inputs.findings += findings
    return record, fit_sm3os(
        record, response, tuning, inputs.input, inputs.options.held_percent / 100
    )


def _free(inputs: FitInputs) -> tuple[Record, Fit]:
    return inputs.output, fit_free_swing(inputs.output, _starting(inputs)[1], inputs.options.loaded)


def _sine(inputs: FitInputs) -> tuple[Record, Fit]:
    record, options = inputs.output, inputs.options
    response = response_of(inputs.own_epoch(record))
    coil = (options.coil_constant, options.coil_percent / 100)
    return record, fit_sine(record, _needed_input(inputs), response, *coil)


def _random(inputs: FitInputs) -> tuple[Record, Fit]:
    record, options = inputs.output, inputs.options
    response = required_response(inputs.own_epoch(record), record)
    spread = options.held_percent / 100
    return record, fit_random(record, _needed_input(inputs), response, options.band_hz, spread)


METHODS: dict[CalibrationKind, CalibrationMethod] = {
    "step": CalibrationMethod(
        "Step of current: the pendulum's period and damping by least squares on every sample, "
        "pulse by pulse, with the other roots held.",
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
        "Comparison with a reference sensor: the spectral ratio over the coherent band.",
        ("output2", "reference", "reference2"),
        fit_reference,
    ),
}
