"""CSS response files: paz and fir stages, or a fap table, as Geotool reads them.

A file describes the response to displacement (or to pressure), normalised to 1 at `calper`.
Its size is the instrument's `ncalib`, in nm (or Pa) per count.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.waveform import FloatArray
from metrology.formats.metadata.channel_files import altered, sensitivity_findings
from metrology.formats.metadata.fields import ascii_line
from metrology.formats.metadata.reduced import Reduced, reduce_response, reference_frequency_hz
from metrology.inventory.epochs import ChannelEpoch
from metrology.response import units
from metrology.response.filters import Coefficients, PolesZeros, Polynomial, ResponseList
from metrology.response.model import Response
from metrology.response.stage import Stage

_NM_PER_M = 1e9
_FAP_POINTS_PER_DECADE = 100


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
    if response.polynomial or any(isinstance(s.filter, Polynomial) for s in response.stages):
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
        return "fap", _fap("measured", response, band_hz, at, order)
    reduced = reduce_response(response, epoch.sample_rate_hz)
    findings += sensitivity_findings(epoch, reduced)
    top_hz = (epoch.sample_rate_hz or 0) / 2
    if top_hz > at and any(_is_uneven(stage, at) for stage in reduced.digital):
        band_hz = _band(min(top_hz * 1e-5, at), top_hz, [at], np.linspace(0, top_hz, 500))
        return "fap", _fap("theoretical", response, band_hz, at, order)
    return "pazfir" if reduced.digital else "paz", _paz_and_fir(reduced, order)


def _has_shape(stage: Stage) -> bool:
    shape = stage.filter
    if isinstance(shape, PolesZeros):
        return bool(shape.poles or shape.zeros)
    return shape is not None and shape != Coefficients() and len(stage.taps) != 1


def _is_uneven(stage: Stage, at: float) -> bool:
    """Readers normalise a FIR filter at 0 Hz or at calper; past 2 % apart, they disagree."""
    level = abs(stage.evaluate(np.array([0.0, at])))
    return bool(stage.taps) and not math.isclose(*level, rel_tol=0.019)


def _band(low_hz: float, high_hz: float, *wanted_hz: ArrayLike) -> FloatArray:
    """The wanted frequencies, and enough between them for any way of interpolating."""
    count = math.ceil(_FAP_POINTS_PER_DECADE * (math.log10(high_hz) - math.log10(low_hz)))
    points = np.concatenate([np.geomspace(low_hz, high_hz, np.clip(count, 2, 2000)), *wanted_hz])
    points = points[(points >= low_hz) & (points <= high_hz)]
    return np.asarray(points[np.unique(np.round(np.log(points), 7), return_index=True)[1]])


def _counted(rows: Iterable[tuple[float, ...]], errors: int) -> list[str]:
    lines = [" ".join([*(f"{value:+.9e}" for value in row), *["0.0"] * errors]) for row in rows]
    return [str(len(lines)), *lines]


def _paz_and_fir(reduced: Reduced, order: int) -> Iterator[str]:
    at = reduced.frequency_hz
    roots = replace(reduced.roots, zeros=reduced.roots.zeros + (0j,) * order).normalized(at)
    yield "theoretical 1 instrument paz metrology"
    yield f"{roots.normalization_factor:.9e}"
    for listed in (roots.poles, roots.zeros):
        yield from _counted(((root.real, root.imag) for root in listed), errors=2)
    for number, stage in enumerate(reduced.digital, start=2):
        shape = stage.filter
        assert isinstance(shape, Coefficients)
        # Each stage is 1 at calper, whether or not the reader normalises their product.
        level = float(abs(shape.shape(np.array([at]), stage.rate_hz)[0]))
        yield f"theoretical {number} digitizer fir metrology"
        yield f"{stage.rate_hz:.10g}"
        yield from _counted(((term / level,) for term in shape.numerator), errors=1)
        yield from _counted(((term,) for term in shape.denominator), errors=1)


def _fap(
    source: str, response: Response, band_hz: FloatArray, at: float, order: int
) -> Iterator[str]:
    value = response.evaluate(band_hz) * (1j * band_hz / at) ** order
    value /= response.polarity * response.amplitude(at)
    phase_deg = np.degrees(np.unwrap(np.angle(value)))
    yield f"{source} 1 instrument fap metrology"
    yield from _counted(zip(band_hz, abs(value), phase_deg, strict=True), errors=2)
