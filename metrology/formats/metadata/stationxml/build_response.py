"""Response and Stage elements built from records."""

from metrology.formats.metadata.stationxml.elements import add, add_known, add_slot, new
from metrology.formats.xml import Element
from metrology.response.filters import Coefficients, Fir, PolesZeros, Polynomial, ResponseList
from metrology.response.model import Response
from metrology.response.stage import Stage

_POLE_ZERO_TYPES = {
    "rad/s": "LAPLACE (RADIANS/SECOND)",
    "hz": "LAPLACE (HERTZ)",
    "digital": "DIGITAL (Z-TRANSFORM)",
}
_COEFFICIENT_TYPES = {
    "rad/s": "ANALOG (RADIANS/SECOND)",
    "hz": "ANALOG (HERTZ)",
    "digital": "DIGITAL",
}


def build_response(response: Response) -> Element:
    element = new("Response")
    if (stated := response.sensitivity) and stated.value is not None:
        sensitivity = add(element, "InstrumentSensitivity")
        add(sensitivity, "Value", stated.value)
        add(sensitivity, "Frequency", stated.frequency_hz or 0.0)
        _add_units(sensitivity, stated.input_units, stated.output_units)
    if response.polynomial:
        overall = add(element, "InstrumentPolynomial")
        _add_units(overall, response.input_units, response.output_units)
        _add_polynomial(overall, response.polynomial)
    add_slot(element)
    return element


def build_stage(stage: Stage) -> Element:
    element = new("Stage", number=str(stage.number))
    if stage.filter is not None:
        _add_filter(element, stage)
    if isinstance(stage.filter, Polynomial):
        return element
    if stage.decimation:
        decimation = add(element, "Decimation")
        add(decimation, "InputSampleRate", stage.decimation.input_rate_hz)
        add(decimation, "Factor", stage.decimation.factor)
        add(decimation, "Offset", stage.decimation.offset)
        add(decimation, "Delay", stage.decimation.delay_s)
        add(decimation, "Correction", stage.decimation.correction_s)
    if stage.gain is not None:
        gain = add(element, "StageGain")
        add(gain, "Value", stage.gain)
        add(gain, "Frequency", stage.gain_frequency_hz or 0.0)
    return element


def _add_filter(element: Element, stage: Stage) -> None:
    shape = stage.filter
    body = add(element, "FIR" if isinstance(shape, Fir) else type(shape).__name__)
    if stage.name is not None:
        body.set("name", stage.name)
    add_known(body, "Description", stage.description)
    _add_units(body, stage.input_units, stage.output_units)
    match shape:
        case PolesZeros():
            add(body, "PzTransferFunctionType", _POLE_ZERO_TYPES[shape.domain])
            add(body, "NormalizationFactor", shape.normalization_factor)
            add(body, "NormalizationFrequency", shape.normalization_frequency_hz)
            _add_roots(body, "Zero", shape.zeros, shape.zero_errors)
            _add_roots(body, "Pole", shape.poles, shape.pole_errors)
        case Coefficients():
            add(body, "CfTransferFunctionType", _COEFFICIENT_TYPES[shape.domain])
            _add_values(body, "Numerator", shape.numerator)
            _add_values(body, "Denominator", shape.denominator)
        case Fir():
            add(body, "Symmetry", shape.symmetry)
            _add_values(body, "NumeratorCoefficient", shape.coefficients)
        case ResponseList():
            for values in zip(shape.frequency_hz, shape.amplitude, shape.phase_deg, strict=True):
                point = add(body, "ResponseListElement")
                for name, value in zip(("Frequency", "Amplitude", "Phase"), values, strict=True):
                    add(point, name, value)
        case Polynomial():
            _add_polynomial(body, shape)


def _add_units(parent: Element, input_units: str | None, output_units: str | None) -> None:
    add(add(parent, "InputUnits"), "Name", input_units or "")
    add(add(parent, "OutputUnits"), "Name", output_units or "")


def _add_values(parent: Element, name: str, values: tuple[float, ...]) -> None:
    for value in values:
        add(parent, name, value)


def _add_roots(
    parent: Element, name: str, roots: tuple[complex, ...], errors: tuple[complex, ...]
) -> None:
    for index, (root, error) in enumerate(zip(roots, errors or [0j] * len(roots), strict=True)):
        element = add(parent, name, number=str(index))
        parts = (("Real", root.real, error.real), ("Imaginary", root.imag, error.imag))
        for part, value, spread in parts:
            written = repr(float(spread)) if error else None
            add(element, part, value, plusError=written, minusError=written)


def _add_polynomial(parent: Element, polynomial: Polynomial) -> None:
    add(parent, "ApproximationType", "MACLAURIN")
    for name, (lower, upper) in (
        ("Frequency", polynomial.frequency_bounds_hz),
        ("Approximation", polynomial.approximation_bounds),
    ):
        add(parent, f"{name}LowerBound", lower)
        add(parent, f"{name}UpperBound", upper)
    add(parent, "MaximumError", polynomial.maximum_error)
    _add_values(parent, "Coefficient", polynomial.coefficients)
