"""Gathering the files of a visit, a sweep of sines or a table for one joint fit."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from metrology.calibration.disagreement import MeasuredSignal
from metrology.calibration.joint import JointSetup, bare_response, fit_jointly
from metrology.calibration.record import Record
from metrology.calibration.result import Fit
from metrology.calibration.visit import VisitRecords, measure_signals, measure_table
from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.formats.tables.response_table import read_response_table
from metrology.formats.waveforms.table_records import NO_TIME, ColumnId
from metrology.response import units
from metrology.response.model import Response
from metrology.services.calibration.fit_inputs import FitInputs
from metrology.services.calibration.records import is_input, listed, same_sensor

#: Signals further apart than this are hardly of one visit.
_ONE_VISIT = timedelta(days=7)


def fit_visit(inputs: FitInputs, sines_only: bool = False) -> tuple[Record, Fit]:
    """Waveform files are paired by their times. A table holds its own input, in another column."""
    options = inputs.options
    if options.displacement_column and not options.metres_per_count:
        raise InputError("the displacement has no scale", "give --metres-per-count")
    if options.shake_table and not options.metres_per_count:
        raise InputError("the table's displacement has no scale", "give --metres-per-count")
    if options.coil_constant and options.metres_per_count:
        raise InputError(
            "two standards are given for the gain", "give a coil constant or a displacement"
        )
    groups = _tables(inputs) if options.column else {"": _waveforms(inputs)}
    record = _calibrated(inputs, [r for group in groups.values() for r in group.outputs])
    percent = options.coil_percent if options.coil_constant else options.displacement_percent
    setup = _setup(inputs, record, options.volts_per_count is not None, percent)
    signals: list[MeasuredSignal] = []
    for source, group in groups.items():
        outputs = [
            replace(r, samples=r.samples * (options.volts_per_count or 1)) for r in group.outputs
        ]
        found = measure_signals(replace(group, outputs=outputs), setup, source, sines_only)
        fault = "it holds no steady sine" if sines_only else "it holds no calibration signal"
        signals += found or [
            MeasuredSignal("file", source or "the record", group.outputs[0].start, fault=fault)
        ]
    fit = fit_jointly(signals, setup)
    last = max(signal.time for signal in signals)
    if last - fit.time > _ONE_VISIT and not inputs.reader.undated:
        message = (
            f"the records span {(last - fit.time).days} days; the sensor is taken as unchanged"
        )
        inputs.findings.append(Finding("long_visit", "info", setup.channel, message))
    inputs.last_time = last
    return record, fit


def _waveforms(inputs: FitInputs) -> VisitRecords:
    reader, options = inputs.reader, inputs.options
    outputs, drives = [], []
    named = ChannelId.parse(options.channel) if options.channel else None
    for blob in inputs.blobs("output"):
        found = reader.channels(blob)
        sensors = [key for key in found if not is_input(key)]
        if named and sensors[1:]:
            sensors = [key for key in sensors if same_sensor(key, named)]
        outputs += [reader.record(found[key]) for key in sensors]
        drives += [reader.record(found[key]) for key in found if is_input(key)]
    for blob in inputs.blobs("input"):
        found = reader.channels(blob, options.input_column)
        drives += [reader.record(found[key]) for key in list(filter(is_input, found)) or found]
    if not outputs:
        raise InputError("the records hold no output of the sensor", "give its files as RECORD")
    if options.shake_table:
        moved = [replace(r, samples=r.samples * (options.metres_per_count or 1)) for r in drives]
        return VisitRecords(outputs, displacements=moved, shake_table=True)
    return VisitRecords(outputs, drives, coil_constant=options.coil_constant)


def _tables(inputs: FitInputs) -> dict[str, VisitRecords]:
    options = inputs.options
    if "input" in inputs.files:
        raise InputError(
            "a table's input is another of its columns", "give --input-column, not --input"
        )

    def column(blob: Blob, name: str | None, scale: float = 1.0) -> list[Record]:
        found = (
            [inputs.reader.record(own) for own in inputs.reader.channels(blob, name).values()]
            if name
            else []
        )
        return [replace(record, samples=record.samples * scale) for record in found]

    moved = options.displacement_column or (options.input_column if options.shake_table else None)
    groups = {}
    for number, blob in enumerate(inputs.blobs("output"), start=1):
        groups[f"{blob.name} ({number})" if blob.name in groups else blob.name] = VisitRecords(
            column(blob, options.column),
            column(blob, options.input_column),
            column(blob, moved, options.metres_per_count or 1.0),
            options.coil_constant,
            options.shake_table,
        )
    return groups


def _calibrated(inputs: FitInputs, outputs: list[Record]) -> Record:
    """The earliest record of the channel that the calibration is for."""
    outputs = sorted(outputs, key=lambda record: record.start)
    ids = list(dict.fromkeys(r.id for r in outputs if not isinstance(r.id, ColumnId)))
    if not all(same_sensor(key, ids[0]) for key in ids):
        raise InputError(
            f"the records are of several sensors or components: {listed(ids)}",
            "give those of one, or choose it with --channel",
        )
    if inputs.options.channel:
        return replace(outputs[0], id=ChannelId.parse(inputs.options.channel))
    return next((r for r in outputs if inputs.known_epoch(r.id, r.start)), outputs[0])


def _setup(inputs: FitInputs, record: Record, in_volts: bool, percent: float) -> JointSetup:
    """Volts on a bench have passed only the sensor's stages."""
    options, response = inputs.options, inputs.starting(record)[1]
    if response and in_volts:
        response = Response().rebuilt(
            response.stages[: response.sensor_stage_count], response.reference_hz
        )
        if units.to_si(response.output_units)[0] != "v":
            raise InputError(
                f"the stored sensor of {record.id} does not put out volts",
                "give its level in counts",
            )
    return JointSetup(
        str(record.id),
        response or bare_response("V" if in_volts else "count"),
        response is not None,
        percent / 100,
        options.held_percent / 100,
        options.free,
    )


def fit_table(inputs: FitInputs) -> tuple[Record, Fit]:
    options, blob = inputs.options, inputs.files["output"]
    table = read_response_table(blob, options.column, options.encoding)
    inputs.findings += table.findings
    inputs.reader.undated = None if options.time else blob.name
    channel = (
        ChannelId.parse(options.channel)
        if options.channel
        else ColumnId("", blob.name, "", "amplitude")
    )
    record = Record(channel, options.time or NO_TIME, 1.0, np.zeros(0))
    setup = _setup(inputs, record, table.output_units == "V", options.table_percent)
    if table.input_units is None:
        message = "the amplitude's heading gives no unit, so it is taken as a shape, to velocity"
        remedy = "for the sensitivity too, name the unit, as in: amplitude (V/(m/s))"
        inputs.findings.append(Finding("no_unit", "info", setup.channel, message, remedy))
    if (order := units.derivative_order(table.input_units or "m/s")) is None:
        raise InputError(
            f"{blob.name} is a response to {table.input_units}", "give one to ground motion"
        )
    low_hz, high_hz = options.band_hz or (0.0, np.inf)
    chosen = (table.frequency_hz >= low_hz) & (table.frequency_hz <= high_hz)
    columns = [column[chosen] for column in (table.frequency_hz, table.amplitude, table.phase_deg)]
    stored = setup.response.evaluate(columns[0], list(units.MOTION_UNITS)[order])
    signals = measure_table(
        columns[0], columns[1], columns[2], stored, record.start, table.input_units is not None
    )
    return record, fit_jointly(signals, setup)
