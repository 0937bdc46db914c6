"""CSS response files: paz, fir and fap stages, as Geotool reads them.

A file describes the response to displacement (or to pressure), normalised to 1 at `calper`.
Its size is the instrument's `ncalib`, in nm (or Pa) per count.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.formats.metadata.fidelity import altered, sensitivity_findings
from metrology.formats.metadata.fields import ascii_line
from metrology.formats.metadata.reduced import Reduced, reduce_response, reference_frequency_hz
from metrology.inventory.epochs import ChannelEpoch
from metrology.response import units
from metrology.response.filters import Coefficients, PolesZeros, ResponseList
from metrology.response.model import Response
from metrology.response.parts import has_polynomial
from metrology.response.stage import Stage

_NM_PER_M = 1e9
_FAP_POINTS_PER_DECADE = 100
_FILTER_POINTS_PER_DECADE = 30
_TABLE_TOLERANCE, _MOST_HALVINGS = 5e-4, 4


@dataclass(frozen=True)
class CssResponse:
    """`kind` is CSS's rsptype. A channel that has only a sensitivity has neither it nor `text`."""

    calib: float
    calper_s: float
    kind: str | None = None
    text: str | None = None


def css_response(epoch: ChannelEpoch, findings: list[Finding]) -> CssResponse:
    """calib = 10⁹/|H(1/calper)|, H in counts per metre; it is negative for a reversed channel."""
    response = epoch.response
    if response is None or not (response.stages or response.sensitivity):
        raise InputError("it has no response")
    if response.polynomial or has_polynomial(response.stages):
        raise InputError("its response is a polynomial")
    if units.canonical(response.output_units) != "count":
        raise InputError(f"its response ends in {response.output_units}, not in counts")
    at = reference_frequency_hz(response, epoch.sample_rate_hz)
    order = units.derivative_order(response.input_units)
    unit, scale = units.to_si(response.input_units)
    if order is not None:
        unit, scale = "nm", scale * _NM_PER_M / (math.tau * at) ** order
    amplitude = response.amplitude(at)
    if not (amplitude > 0 and 0 < scale / amplitude < math.inf and 1 / at < math.inf):
        raise InputError(f"its response has an amplitude of {amplitude:g} at {at:g} Hz")
    size = CssResponse(response.polarity * scale / amplitude, 1 / at)
    if not response.stages:
        message = "it has only a sensitivity, so it gets a calib and no response file"
        findings.append(altered(epoch, message, "enter its poles and zeros"))
        return size
    kind, lines = _stages(epoch, response, at, findings)
    quantity = ascii_line(unit) if order is None else "displacement"
    comment = f"# Response to {quantity}, normalised to 1 at {at:.10g} Hz."
    units_comment = f"# ncalib is in {ascii_line(unit)} per count."
    return replace(size, kind=kind, text="\n".join([comment, units_comment, *lines, ""]))


def _stages(
    epoch: ChannelEpoch, response: Response, at: float, findings: list[Finding]
) -> tuple[str, Iterator[str]]:
    order = units.derivative_order(response.input_units) or 0
    curves = [s.filter for s in response.stages if isinstance(s.filter, ResponseList)]
    if curves:
        known = [[hz for hz in curve.frequency_hz if hz > 0] or [at] for curve in curves]
        band_hz = np.unique(known[0])
        # Points between the measured ones are needed only if another stage has a shape too.
        if any(_has_shape(stage) for stage in response.stages if stage.filter is not curves[0]):
            band_hz = _band(max(map(min, known)), min(map(max, known)), [at], *known)
        value = response.evaluate(band_hz) * (1j * band_hz / at) ** order
        level = response.polarity * response.amplitude(at)
        return "fap", _fap("1 instrument", band_hz, value / level)
    reduced = reduce_response(response, epoch.sample_rate_hz)
    findings += sensitivity_findings(epoch, reduced)
    paz = _paz(reduced, order)
    if not any(_needs_table(stage, at) for stage in reduced.digital):
        return "pazfir" if reduced.digital else "paz", chain(paz, _fir(reduced))
    top_hz = max(abs(epoch.sample_rate_hz or response.output_rate_hz or 0) / 2, at)
    return "pazfap", chain(paz, [_digital_table(reduced.digital, at, top_hz)])


@lru_cache(maxsize=64)
def _digital_table(stages: tuple[Stage, ...], at: float, top_hz: float) -> str:
    """Points are added where a straight line between two would miss the filters' passband.

    The table is kept, because a network's channels share a few loggers.
    """
    level = math.prod(float(abs(stage.evaluate(np.array([at]))[0])) for stage in stages)

    def value_at(frequency_hz: FloatArray) -> ComplexArray:
        return np.asarray(np.prod([s.evaluate(frequency_hz) for s in stages], axis=0) / level)

    decades = np.geomspace(min(top_hz * 1e-5, at), top_hz, 5 * _FILTER_POINTS_PER_DECADE)
    band_hz = _distinct(np.concatenate([decades, np.linspace(0, top_hz, 200)[1:], [at]]))
    for _ in range(_MOST_HALVINGS):
        ends, middle_hz = abs(value_at(band_hz)), (band_hz[1:] + band_hz[:-1]) / 2
        middle = abs(value_at(middle_hz))
        rough = abs((ends[1:] + ends[:-1]) / 2 - middle) > _TABLE_TOLERANCE * np.maximum(
            middle, 0.1
        )
        band_hz = _distinct(np.concatenate([band_hz, middle_hz[rough]]))
    return "\n".join(_fap("2 digitizer", band_hz, value_at(band_hz)))


def _has_shape(stage: Stage) -> bool:
    shape = stage.filter
    if isinstance(shape, PolesZeros):
        return bool(shape.poles or shape.zeros)
    return shape is not None and shape != Coefficients() and len(stage.taps) != 1


def _needs_table(stage: Stage, at: float) -> bool:
    """Whether readers would make something else of a FIR filter's coefficients.

    Geotool gives them their whole delay, also where the logger has taken it off the times.
    And readers normalise at 0 Hz or at calper; past 2 % apart, they disagree.
    """
    if not stage.taps or not stage.decimation:
        return False
    is_corrected = stage.decimation.correction_s != 0 or stage.taps == stage.taps[::-1]
    level = abs(stage.evaluate(np.array([0.0, at])))
    return is_corrected or not math.isclose(*level, rel_tol=0.019)


def _band(low_hz: float, high_hz: float, *wanted_hz: ArrayLike) -> FloatArray:
    """The wanted frequencies, and enough between them for any way of interpolating."""
    count = math.ceil(_FAP_POINTS_PER_DECADE * (math.log10(high_hz) - math.log10(low_hz)))
    points = np.concatenate([np.geomspace(low_hz, high_hz, np.clip(count, 2, 2000)), *wanted_hz])
    return _distinct(points[(points >= low_hz) & (points <= high_hz)])


def _distinct(points: FloatArray) -> FloatArray:
    """In order, and far enough apart for a reader that keeps single precision."""
    return np.asarray(points[np.unique(np.round(np.log(points), 5), return_index=True)[1]])


def _counted(rows: Iterable[tuple[float, ...]], errors: int) -> list[str]:
    lines = [" ".join([*(f"{value:+.9e}" for value in row), *["0.0"] * errors]) for row in rows]
    return [str(len(lines)), *lines]


def _paz(reduced: Reduced, order: int) -> Iterator[str]:
    at = reduced.frequency_hz
    roots = replace(reduced.roots, zeros=reduced.roots.zeros + (0j,) * order).normalized(at)
    yield "theoretical 1 instrument paz metrology"
    yield f"{roots.normalization_factor:.9e}"
    for listed in (roots.poles, roots.zeros):
        yield from _counted(((root.real, root.imag) for root in listed), errors=2)


def _fir(reduced: Reduced) -> Iterator[str]:
    at = reduced.frequency_hz
    for number, stage in enumerate(reduced.digital, start=2):
        shape = stage.filter
        assert isinstance(shape, Coefficients)
        # Each stage is 1 at calper, whether or not the reader normalises their product.
        level = float(abs(shape.shape(np.array([at]), stage.rate_hz)[0]))
        yield f"theoretical {number} digitizer fir metrology"
        yield f"{stage.rate_hz:.10g}"
        yield from _counted(((term / level,) for term in shape.numerator), errors=1)
        yield from _counted(((term,) for term in shape.denominator), errors=1)


def _fap(stage: str, band_hz: FloatArray, value: ComplexArray) -> Iterator[str]:
    """A measured curve is called theoretical too, because Geotool passes over any other stage."""
    phase_deg = np.degrees(np.unwrap(np.angle(value)))
    yield f"theoretical {stage} fap metrology"
    yield from _counted(zip(band_hz, abs(value), phase_deg, strict=True), errors=2)
