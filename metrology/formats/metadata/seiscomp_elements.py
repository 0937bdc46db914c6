"""Elements of SeisComP's inventory XML, and the response filters among them."""

from lxml import etree

from metrology.formats.metadata.fields import DOMAIN_LETTERS, SYMMETRY_LETTERS, one_line
from metrology.formats.xml import Element
from metrology.response.filters import Coefficients, Fir, PolesZeros, Polynomial, ResponseList
from metrology.response.stage import Stage

#: Children in the schema's order, with None for one that is left out.
Fields = dict[str, object]


def new_element(name: str, fields: Fields, /, **attributes: str | None) -> Element:
    element = etree.Element(name, {key: v for key, v in attributes.items() if v is not None})
    for key, value in fields.items():
        if text := one_line(str(value).lower() if isinstance(value, bool) else _text(value)):
            etree.SubElement(element, key).text = text
    return element


def _text(value: object) -> str:
    if isinstance(value, complex):
        return f"({float(value.real)!r},{float(value.imag)!r})"
    if isinstance(value, tuple | list):
        return " ".join(map(_text, value))
    return "" if value is None else str(value)


def filter_element(stage: Stage) -> Element:
    """SeisComP counts a delay and its correction in input samples."""
    shape, step = stage.filter, stage.decimation
    gain: Fields = {"gain": stage.gain, "gainFrequency": stage.gain_frequency_hz}
    timing: Fields = {}
    if step:
        delay, correction = (step.input_rate_hz * s for s in (step.delay_s, step.correction_s))
        timing = {"decimationFactor": step.factor, "delay": delay, "correction": correction}
    if isinstance(shape, PolesZeros):
        roots: Fields = {
            "normalizationFactor": shape.normalization_factor,
            "normalizationFrequency": shape.normalization_frequency_hz,
            "numberOfZeros": len(shape.zeros),
            "numberOfPoles": len(shape.poles),
            "zeros": list(map(complex, shape.zeros)),
            "poles": list(map(complex, shape.poles)),
        }
        kind: Fields = {"type": DOMAIN_LETTERS[shape.domain]}
        return new_element("responsePAZ", kind | gain | roots | timing)
    if isinstance(shape, ResponseList):
        points = sorted(zip(shape.frequency_hz, shape.amplitude, shape.phase_deg, strict=True))
        return new_element("responseFAP", gain | {"numberOfTuples": len(points), "tuples": points})
    if isinstance(shape, Polynomial):
        terms: Fields = {
            "frequencyUnit": "B",
            "approximationType": "M",
            "approximationLowerBound": shape.approximation_bounds[0],
            "approximationUpperBound": shape.approximation_bounds[1],
            "approximationError": shape.maximum_error,
            "numberOfCoefficients": len(shape.coefficients),
            "coefficients": shape.coefficients,
        }
        return new_element("responsePolynomial", gain | {"gain": 1.0} | terms)
    assert isinstance(shape, Fir | Coefficients)
    fir = shape if isinstance(shape, Fir) else Fir(shape.numerator)
    taps: Fields = {
        "numberOfCoefficients": len(fir.coefficients),
        "symmetry": SYMMETRY_LETTERS[fir.symmetry],
        "coefficients": fir.coefficients,
    }
    return new_element("responseFIR", gain | timing | taps)
