"""A response as the blockettes 53 to 62 of SEED 2.4, and SEED's fields of fixed width."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from metrology.core.errors import InputError
from metrology.formats.metadata.fields import DOMAIN_LETTERS, SYMMETRY_LETTERS
from metrology.response.filters import Coefficients, Fir, PolesZeros, Polynomial, ResponseList
from metrology.response.model import Response
from metrology.response.stage import Stage

Item = TypeVar("Item")
#: Gives a unit's three-digit code in the volume's dictionary.
UnitCode = Callable[[str | None], str]

_LONGEST_BLOCKETTE = 9999
#: A longer list goes on in a second blockette of the same stage.
_MOST_TAPS, _MOST_POINTS = 700, 160


def blockette(kind: int, *fields: str) -> str:
    body = "".join(fields)
    if len(body) + 7 > _LONGEST_BLOCKETTE:
        raise InputError(f"its blockette {kind} would be longer than SEED allows")
    return f"{kind:03}{len(body) + 7:04}{body}"


def whole(value: int, width: int) -> str:
    if not 0 <= value < 10**width:
        raise InputError(f"{value} does not fit SEED's field of {width} digits")
    return f"{value:0{width}}"


def decimal(value: float, width: int, places: int, sign: str = "+") -> str:
    """With fewer places, if the number is too large for the usual ones."""
    for fewer in range(places, -1, -1):
        for mark in (sign, "-"):
            if len(text := f"{value:{mark}#0{width}.{fewer}f}") == width:
                return text
    raise InputError(f"{value:g} does not fit SEED's field of {width} characters")


def real(value: float, width: int = 12, sign: str = "+", precise: bool = False) -> str:
    """In SEED's form with an exponent, which keeps 5 to 8 digits.

    That is too few for a recursive filter, a rate or a delay. With `precise`, plain decimals are
    used where they come closer.
    """
    places = width - (7 if sign == "+" else 6)
    text = f"{0.0 if abs(value) < 1e-99 else value:{sign}.{places}E}"
    if len(text) != width or not math.isfinite(value):
        raise InputError(f"{value:g} does not fit SEED's field of {width} characters")
    if precise and float(text) != value and abs(value) < 10**places:
        plain = decimal(value, width, width - 2, "-")
        return plain if abs(float(plain) - value) < abs(float(text) - value) else text
    return text


def response_blockettes(response: Response, unit_code: UnitCode) -> Iterator[str]:
    """Of a response that `explicit_response` has completed."""
    for stage in response.stages:
        head = whole(stage.number, 2), unit_code(stage.input_units) + unit_code(stage.output_units)
        yield from _filter(stage, *head)
        if step := stage.decimation:
            yield blockette(
                *(57, head[0], real(step.input_rate_hz, 10, "-", precise=True)),
                *(whole(step.factor or 1, 5), whole(step.offset, 5)),
                *(real(value, 11, precise=True) for value in (step.delay_s, step.correction_s)),
            )
        if not isinstance(stage.filter, Polynomial):
            yield _gain(head[0], stage.gain, stage.gain_frequency_hz)
    lone = response.stages[0].filter if len(response.stages) == 1 else None
    overall = response.polynomial or (lone if isinstance(lone, Polynomial) else None)
    if response.sensitivity and not (response.polynomial and not response.stages):
        yield _gain("00", response.sensitivity.value, response.sensitivity.frequency_hz)
    elif overall:
        ends = unit_code(response.input_units) + unit_code(response.output_units)
        yield _polynomial(overall, "00", ends)


def as_rounded(response: Response) -> Response:
    """With roots and coefficients as their fields hold them; other rounding is below 0.001 %."""

    def rounded(stage: Stage) -> Stage:
        shape = stage.filter
        if isinstance(shape, PolesZeros):
            poles, zeros = (
                tuple(complex(*map(float, _root(root, shape))) for root in roots)
                for roots in (shape.poles, shape.zeros)
            )
            shape = replace(shape, poles=poles, zeros=zeros)
        elif fir := _as_fir(stage):
            shape = replace(fir, coefficients=tuple(float(real(c, 14)) for c in fir.coefficients))
        elif isinstance(shape, Coefficients):
            top, bottom = (
                tuple(float(real(term, precise=True)) for term in terms)
                for terms in (shape.numerator, shape.denominator)
            )
            shape = Coefficients(top, bottom)
        return replace(stage, filter=shape)

    return replace(response, stages=tuple(map(rounded, response.stages)))


def _as_fir(stage: Stage) -> Fir | None:
    """Blockette 61 has two digits more than blockette 54, so it takes every FIR filter."""
    return (
        stage.filter if isinstance(stage.filter, Fir) else Fir(stage.taps) if stage.taps else None
    )


def _root(root: complex, shape: PolesZeros) -> list[str]:
    return [real(part, precise=shape.domain == "digital") for part in (root.real, root.imag)]


def _filter(stage: Stage, number: str, ends: str) -> Iterator[str]:
    shape = stage.filter
    if isinstance(shape, PolesZeros):
        fields = [real(shape.normalization_factor), real(shape.normalization_frequency_hz)]
        for roots, errors in ((shape.zeros, shape.zero_errors), (shape.poles, shape.pole_errors)):
            fields.append(whole(len(roots), 3))
            for root, error in zip(roots, errors or [0j] * len(roots), strict=True):
                fields += [*_root(root, shape), real(error.real), real(error.imag)]
        yield blockette(53, DOMAIN_LETTERS[shape.domain], number, ends, *fields)
    elif fir := _as_fir(stage):
        head = (number, f"FIR_{number}~", SYMMETRY_LETTERS[fir.symmetry], ends)
        for taps in _even_parts(fir.coefficients, _MOST_TAPS):
            yield blockette(61, *head, whole(len(taps), 4), *(real(tap, 14) for tap in taps))
    elif isinstance(shape, Coefficients):
        fields = []
        for terms in (shape.numerator, shape.denominator):
            fields += [whole(len(terms), 4), *(real(t, precise=True) + real(0) for t in terms)]
        yield blockette(54, "D", number, ends, *fields)
    elif isinstance(shape, ResponseList):
        points = sorted(zip(shape.frequency_hz, shape.amplitude, shape.phase_deg, strict=True))
        for part in _even_parts(points, _MOST_POINTS):
            values = (value for hz, level, phase in part for value in (hz, level, 0, phase, 0))
            yield blockette(55, number, ends, whole(len(part), 4), *map(real, values))
    elif isinstance(shape, Polynomial):
        yield _polynomial(shape, number, ends)


def _even_parts(items: Sequence[Item], most: int) -> Iterator[Sequence[Item]]:
    """Even, because ObsPy fails on a last blockette with a single entry."""
    count = math.ceil(len(items) / most)
    for index in range(count):
        yield items[index * len(items) // count : (index + 1) * len(items) // count]


def _polynomial(shape: Polynomial, number: str, ends: str) -> str:
    bounds = (*shape.frequency_bounds_hz, *shape.approximation_bounds, shape.maximum_error)
    terms = (real(term, precise=True) + real(0) for term in shape.coefficients)
    count = whole(len(shape.coefficients), 3)
    return blockette(62, "P", number, ends, "MB", *map(real, bounds), count, *terms)


def _gain(number: str, value: float | None, frequency_hz: float | None) -> str:
    return blockette(58, number, real(value or 0.0), real(frequency_hz or 0.0), "00")
