"""Writing RESP, in the layout that evalresp expects. Stages keep their own units and domains."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import partial

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.formats.metadata import channel_files as files
from metrology.formats.metadata.fidelity import stand_ins
from metrology.formats.metadata.fields import (
    DOMAIN_LETTERS,
    SYMMETRY_LETTERS,
    UNKNOWN_START,
    seed_unit,
)
from metrology.formats.metadata.reduced import reference_frequency_hz
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.response.filters import Coefficients, Fir, PolesZeros, Polynomial, ResponseList
from metrology.response.model import Response
from metrology.response.parts import has_polynomial
from metrology.response.stage import Decimation, Stage


def write_resp(inventory: Inventory) -> list[Blob]:
    name = "RESP.{network}.{station}.{location}.{channel}"
    return files.channel_files(inventory, "RESP", name, partial(_epoch, inventory.findings))


def _epoch(findings: list[Finding], epoch: ChannelEpoch) -> str:
    files.require_plain_codes(epoch.id)
    response = epoch.response
    if response is None or not response.stages:
        raise InputError("it has no response stages")
    lines = [
        "#",
        "#  ======== CHANNEL RESPONSE DATA ========",
        _field(50, 3, "Station", epoch.id.station),
        _field(50, 16, "Network", epoch.id.network or "??"),
        _field(52, 3, "Location", epoch.id.location or "??"),
        _field(52, 4, "Channel", epoch.id.channel),
        _field(52, 22, "Start date", _time(epoch.span.start or UNKNOWN_START)),
        _field(52, 23, "End date", _time(epoch.span.end) if epoch.span.end else "No Ending Time"),
    ]
    for number, stage in enumerate(response.timed_stages, start=1):
        lines += ["#", f"#  ---- Stage {number} ----", *_stage(number, stage)]
    lines += ["#", "#  ---- Whole channel ----", *_overall(response, epoch.sample_rate_hz), "#", ""]
    findings += stand_ins(epoch, "RESP")
    return "\n".join(lines)


def _time(time: datetime) -> str:
    fraction = f"{time.microsecond:06}".removesuffix("00")
    return f"{time.year:04},{time:%j,%H:%M:%S}.{fraction}"


def _real(value: float) -> str:
    return f"{value:+.9E}"


def _field(kind: int, number: int, label: str, value: object) -> str:
    text = _real(value) if isinstance(value, float) else value
    return f"B{kind:03}F{number:02}     {label + ':':<39}{text}"


def _rows(prefix: str, rows: Iterable[Iterable[float]]) -> Iterator[str]:
    for index, row in enumerate(rows):
        yield f"{prefix:<11}{index:>4}  {'  '.join(map(_real, row))}"


def _units(kind: int, number: int, stage: Stage) -> Iterator[str]:
    for offset, (side, unit) in enumerate((("in", stage.input_units), ("out", stage.output_units))):
        text = " - ".join(seed_unit(unit))
        yield _field(kind, number + offset, f"Response {side} units lookup", text)


def _stage(number: int, stage: Stage) -> Iterator[str]:
    match stage.filter:
        case PolesZeros() as shape:
            yield from _poles_zeros(number, stage, shape)
        case Coefficients() as shape:
            yield from _coefficients(number, stage, shape)
        case Fir() as shape:
            yield from _fir(number, stage, shape)
        case ResponseList() as shape:
            yield from _response_list(number, stage, shape)
        case Polynomial() as shape:
            yield from _polynomial(number, stage, shape)
    if stage.decimation:
        yield from _decimation(number, stage.decimation)
    if stage.gain is not None:
        yield from _gain(number, "Gain", stage.gain, stage.gain_frequency_hz or 0.0)
    elif not isinstance(stage.filter, Polynomial):
        raise InputError(f"its stage {stage.number} has no gain")


def _overall(response: Response, sample_rate_hz: float | None) -> Iterator[str]:
    stated = response.sensitivity
    if stated and stated.value is not None and response.reference_hz is not None:
        yield from _gain(0, "Sensitivity", stated.value, response.reference_hz)
    elif response.polynomial:
        ends = Stage(input_units=response.input_units, output_units=response.output_units)
        yield from _polynomial(0, ends, response.polynomial)
    elif not has_polynomial(response.stages):
        at = reference_frequency_hz(response, sample_rate_hz)
        yield from _gain(0, "Sensitivity", response.polarity * response.amplitude(at), at)


def _poles_zeros(number: int, stage: Stage, shape: PolesZeros) -> Iterator[str]:
    yield _field(53, 3, "Transfer function type", DOMAIN_LETTERS[shape.domain])
    yield _field(53, 4, "Stage sequence number", number)
    yield from _units(53, 5, stage)
    yield _field(53, 7, "A0 normalization factor", float(shape.normalization_factor))
    yield _field(53, 8, "Normalization frequency", float(shape.normalization_frequency_hz))
    yield _field(53, 9, "Number of zeroes", len(shape.zeros))
    yield _field(53, 14, "Number of poles", len(shape.poles))
    for prefix, roots, errors in (
        ("B053F10-13", shape.zeros, shape.zero_errors),
        ("B053F15-18", shape.poles, shape.pole_errors),
    ):
        pairs = zip(roots, errors or [0j] * len(roots), strict=True)
        yield from _rows(prefix, ((r.real, r.imag, e.real, e.imag) for r, e in pairs))


def _coefficients(number: int, stage: Stage, shape: Coefficients) -> Iterator[str]:
    yield _field(54, 3, "Transfer function type", DOMAIN_LETTERS[shape.domain])
    yield _field(54, 4, "Stage sequence number", number)
    yield from _units(54, 5, stage)
    yield _field(54, 7, "Number of numerators", len(shape.numerator))
    yield _field(54, 10, "Number of denominators", len(shape.denominator))
    yield from _rows("B054F08-09", ((value, 0.0) for value in shape.numerator))
    yield from _rows("B054F11-12", ((value, 0.0) for value in shape.denominator))


def _fir(number: int, stage: Stage, shape: Fir) -> Iterator[str]:
    yield _field(61, 3, "Stage sequence number", number)
    yield _field(61, 5, "Symmetry type", SYMMETRY_LETTERS[shape.symmetry])
    yield from _units(61, 6, stage)
    yield _field(61, 8, "Number of numerators", len(shape.coefficients))
    yield from _rows("B061F09", ((value,) for value in shape.coefficients))


def _response_list(number: int, stage: Stage, shape: ResponseList) -> Iterator[str]:
    yield _field(55, 3, "Stage sequence number", number)
    yield from _units(55, 4, stage)
    yield _field(55, 6, "Number of responses listed", len(shape.frequency_hz))
    points = zip(shape.frequency_hz, shape.amplitude, shape.phase_deg, strict=True)
    yield from _rows("B055F07-11", ((hz, level, 0.0, phase, 0.0) for hz, level, phase in points))


def _polynomial(number: int, stage: Stage, shape: Polynomial) -> Iterator[str]:
    yield _field(62, 3, "Transfer function type", "P")
    yield _field(62, 4, "Stage sequence number", number)
    yield from _units(62, 5, stage)
    yield _field(62, 7, "Polynomial Approximation Type", "M")
    yield _field(62, 8, "Valid Frequency Units", "B")
    yield _field(62, 9, "Lower Valid Frequency Bound", float(shape.frequency_bounds_hz[0]))
    yield _field(62, 10, "Upper Valid Frequency Bound", float(shape.frequency_bounds_hz[1]))
    yield _field(62, 11, "Lower Bound of Approximation", float(shape.approximation_bounds[0]))
    yield _field(62, 12, "Upper Bound of Approximation", float(shape.approximation_bounds[1]))
    yield _field(62, 13, "Maximum Absolute Error", float(shape.maximum_error))
    yield _field(62, 14, "Number of coefficients", len(shape.coefficients))
    yield from _rows("B062F15-16", ((value, 0.0) for value in shape.coefficients))


def _decimation(number: int, decimation: Decimation) -> Iterator[str]:
    yield _field(57, 3, "Stage sequence number", number)
    yield _field(57, 4, "Input sample rate", float(decimation.input_rate_hz))
    yield _field(57, 5, "Decimation factor", decimation.factor)
    yield _field(57, 6, "Decimation offset", decimation.offset)
    yield _field(57, 7, "Estimated delay (seconds)", float(decimation.delay_s))
    yield _field(57, 8, "Correction applied (seconds)", float(decimation.correction_s))


def _gain(number: int, label: str, value: float, frequency_hz: float) -> Iterator[str]:
    yield _field(58, 3, "Stage sequence number", number)
    yield _field(58, 4, label, float(value))
    yield _field(58, 5, f"Frequency of {label.lower()}", f"{_real(frequency_hz)} HZ")
    yield _field(58, 6, "Number of calibrations", 0)
