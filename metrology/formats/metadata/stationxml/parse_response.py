"""Response and Stage elements as records."""

from collections.abc import Callable

from metrology.core.errors import InputError
from metrology.formats.metadata.stationxml.elements import (
    Children,
    children,
    number,
    tag,
    text,
    to_number,
)
from metrology.formats.xml import Element
from metrology.response.filters import (
    Coefficients,
    Domain,
    Filter,
    Fir,
    PolesZeros,
    Polynomial,
    ResponseList,
)
from metrology.response.model import Response, Sensitivity
from metrology.response.stage import Decimation, Stage

_LARGEST_COUNT = 2**31 - 1


def parse_response(element: Element, stages: tuple[Stage, ...] = ()) -> Response:
    fields = children(element)
    sensitivity = polynomial = None
    if "InstrumentSensitivity" in fields:
        stated = children(fields["InstrumentSensitivity"])
        sensitivity = Sensitivity(
            number(stated, "Value"), number(stated, "Frequency"), *_units(stated)
        )
    if "InstrumentPolynomial" in fields:
        overall = fields["InstrumentPolynomial"]
        polynomial = _polynomial(overall, children(overall))
    return Response(stages, sensitivity, polynomial)


def parse_stage(element: Element) -> Stage:
    fields = children(element)
    kinds = [name for name in _FILTERS if name in fields]
    if len(kinds) > 1:
        raise InputError(f"it has two filters, {' and '.join(kinds)}")
    body = fields[kinds[0]] if kinds else None
    inner = children(body)
    gain = children(fields.get("StageGain"))
    return Stage(
        _count(to_number(element.get("number"))),
        None if body is None else _FILTERS[kinds[0]](body, inner),
        number(gain, "Value"),
        number(gain, "Frequency"),
        *_units(inner),
        decimation=_decimation(children(fields["Decimation"])) if "Decimation" in fields else None,
        name=None if body is None else body.get("name"),
        description=text(inner, "Description"),
    )


def _count(value: float | None) -> int:
    return int(value) if value and abs(value) <= _LARGEST_COUNT else 0


def _units(fields: Children) -> tuple[str | None, str | None]:
    return (
        text(children(fields.get("InputUnits")), "Name"),
        text(children(fields.get("OutputUnits")), "Name"),
    )


def _decimation(fields: Children) -> Decimation:
    return Decimation(
        number(fields, "InputSampleRate") or 0.0,
        _count(number(fields, "Factor")),
        _count(number(fields, "Offset")),
        number(fields, "Delay") or 0.0,
        number(fields, "Correction") or 0.0,
    )


def _required(element: Element | None, name: str) -> float:
    written = None if element is None else element.text
    if (value := to_number(written)) is None:
        raise InputError(f"{name} is {(written or '').strip()!r}, which is not a number")
    return value


def _values(body: Element, name: str) -> tuple[float, ...]:
    return tuple(_required(element, name) for element in body.iterfind(tag(name)))


def _domain(fields: Children, name: str) -> Domain:
    kind = (text(fields, name) or "").upper()
    domains: dict[str, Domain] = {"RADIAN": "rad/s", "HERTZ": "hz", "DIGITAL": "digital"}
    for word, domain in domains.items():
        if word in kind:
            return domain
    raise InputError(f"{name} is {kind!r}, which says neither radians, hertz nor digital")


def _roots(body: Element, name: str) -> tuple[tuple[complex, ...], tuple[complex, ...]]:
    roots, errors = [], []
    for element in body.iterchildren(tag(name)):
        parts = children(element)
        real, imaginary = parts.get("Real"), parts.get("Imaginary")
        roots.append(
            complex(_required(real, f"{name}/Real"), _required(imaginary, f"{name}/Imaginary"))
        )
        errors.append(complex(_error(parts["Real"]), _error(parts["Imaginary"])))
    return tuple(roots), tuple(errors) if any(errors) else ()


def _error(part: Element) -> float:
    written = part.get("plusError")
    return abs(to_number(written) or 0.0) if written else 0.0


def _poles_zeros(body: Element, fields: Children) -> PolesZeros:
    poles, pole_errors = _roots(body, "Pole")
    zeros, zero_errors = _roots(body, "Zero")
    # The schema's default for an empty NormalizationFactor is 1.
    factor = 1.0
    if text(fields, "NormalizationFactor"):
        factor = _required(fields["NormalizationFactor"], "NormalizationFactor")
    frequency_hz = number(fields, "NormalizationFrequency") or 0.0
    domain = _domain(fields, "PzTransferFunctionType")
    return PolesZeros(poles, zeros, factor, frequency_hz, domain, pole_errors, zero_errors)


def _coefficients(body: Element, fields: Children) -> Coefficients:
    domain = _domain(fields, "CfTransferFunctionType")
    return Coefficients(_values(body, "Numerator"), _values(body, "Denominator"), domain)


def _fir(body: Element, fields: Children) -> Fir:
    coefficients = _values(body, "NumeratorCoefficient")
    match (text(fields, "Symmetry") or "NONE").upper():
        case "NONE":
            return Fir(coefficients)
        case "EVEN":
            return Fir(coefficients, "EVEN")
        case "ODD":
            return Fir(coefficients, "ODD")
        case other:
            raise InputError(f"Symmetry is {other!r}, which is none of NONE, EVEN and ODD")


def _response_list(body: Element, _: Children) -> ResponseList:
    points = [children(point) for point in body.iterfind(tag("ResponseListElement"))]
    return ResponseList(
        *(
            tuple(_required(point.get(name), name) for point in points)
            for name in ("Frequency", "Amplitude", "Phase")
        )
    )


def _polynomial(body: Element, fields: Children) -> Polynomial:
    def bounds(name: str) -> tuple[float, float]:
        return number(fields, f"{name}LowerBound") or 0, number(fields, f"{name}UpperBound") or 0

    return Polynomial(
        _values(body, "Coefficient"),
        bounds("Frequency"),
        bounds("Approximation"),
        number(fields, "MaximumError") or 0.0,
    )


_FILTERS: dict[str, Callable[[Element, Children], Filter]] = {
    "PolesZeros": _poles_zeros,
    "Coefficients": _coefficients,
    "FIR": _fir,
    "ResponseList": _response_list,
    "Polynomial": _polynomial,
}
