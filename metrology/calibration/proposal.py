"""From fitted values to the roots, error attributes and curves that a calibration proposes."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from metrology.calibration.chain import Chain, Factor
from metrology.calibration.estimate import HELD, Estimate, Values
from metrology.calibration.result import Details, Deviation, ResponseBand, budget, series
from metrology.core.quantity import Origin
from metrology.core.waveform import FloatArray
from metrology.response.measurement import Measurement
from metrology.response.model import Response

_DB_PER_NEPER = 20 / math.log(10)
_BAND_POINTS = 80


def measured_stages(
    response: Response | None, chain: Chain, estimate: Estimate, moved: Collection[str]
) -> list[Measurement]:
    """One measurement of roots for each stored stage that holds a factor named in `moved`."""
    if response is None:
        return []
    changed = [factor for factor in chain.factors if factor.name in moved]
    measurements = []
    for index in sorted({factor.stage for factor in changed if factor.stage is not None}):
        stored = response.stages[index].analogue_roots
        assert stored is not None
        own = [factor for factor in changed if factor.stage == index]
        poles, pole_errors = _replaced(
            stored.poles, stored.pole_errors, [f for f in own if f.is_pole], estimate
        )
        zeros, zero_errors = _replaced(
            stored.zeros, stored.zero_errors, [f for f in own if not f.is_pole], estimate
        )
        if index == chain.pendulum.stage and any(factor.added for factor in own):
            missing = chain.added_origin_zeros
            zero_errors = (*(zero_errors or [0j] * len(zeros)), *[0j] * missing)
            zeros = (*zeros, *[0j] * missing)
        roots = replace(
            stored, poles=poles, zeros=zeros, pole_errors=pole_errors, zero_errors=zero_errors
        )
        plateau_hz = _plateau_hz(own, [f for f in chain.factors if f.stage == index])
        measurements.append(Measurement.of_stage(response, index, plateau_hz, roots))
    return measurements


def _replaced(
    roots: Sequence[complex], errors: Sequence[complex], moved: list[Factor], estimate: Estimate
) -> tuple[tuple[complex, ...], tuple[complex, ...]]:
    """The stored roots in their order, with the fitted ones and their errors in place."""
    if not moved:
        return tuple(roots), tuple(errors)
    new_roots, new_errors = list(roots), list(errors) or [0j] * len(roots)
    open_places = set(range(len(roots)))
    for factor in moved:
        fitted = factor.at(estimate.values)
        for old, new, error in zip(factor.roots, fitted, _errors(factor, estimate), strict=True):
            if factor.added:
                new_roots.append(new)
                new_errors.append(error)
                continue
            place = min(open_places, key=lambda k: (abs(roots[k] - old), k))
            open_places.remove(place)
            new_roots[place], new_errors[place] = new, error
    return tuple(new_roots), tuple(new_errors)


def _errors(factor: Factor, estimate: Estimate) -> list[complex]:
    def parts(values: Values) -> FloatArray:
        return np.array(factor.at(values), dtype=np.complex128).view(np.float64)

    spreads = estimate.only(factor.keys).spread_of(parts)
    return [complex(real, imaginary) for real, imaginary in spreads.reshape(-1, 2)]


def _plateau_hz(moved: list[Factor], in_stage: list[Factor]) -> float:
    """A frequency at which the moved factors leave the stage's amplitude alone."""
    slow = max((factor.rad_s for factor in moved if not factor.fast), default=None)
    fast = min((factor.rad_s for factor in moved if factor.fast), default=None)
    if slow is not None and fast is not None:
        return math.sqrt(slow * fast) / math.tau
    if slow is not None:
        return min([100 * slow, *(f.rad_s / 2 for f in in_stage if f.fast)]) / math.tau
    assert fast is not None
    return max([fast / 100, *(2 * f.rad_s for f in in_stage if not f.fast)]) / math.tau


def root_origins(estimate: Estimate, keys: Collection[str], otherwise: Origin) -> dict[str, Origin]:
    """A value tied to its nominal counts as fitted only where the data outweigh the tie."""
    return {
        key: "fitted"
        if estimate.uncertainty(key, HELD) ** 2 < estimate.uncertainty(key) ** 2 / 2
        else otherwise
        for key in keys
    }


def response_details(
    chain: Chain,
    estimate: Estimate,
    reported: Estimate,
    rate_hz: float,
    stored: Chain | None,
    measured_hz: tuple[float, float] | None = None,
) -> Details:
    """The budget of `reported`, with the chain's roots and its curves' uncertainty band.

    `measured_hz` is the band that the record has measured; by default, that of a pulse.
    """
    zeros, poles, _ = chain.roots(estimate.values)
    nominal = stored.nominal if stored else {}
    return Details(
        budget=budget(reported),
        stored={name: value for name, value in nominal.items() if name in reported.values},
        band=_band(chain, estimate, rate_hz, stored),
        deviation=_deviation(
            chain, estimate, stored, measured_hz or pulse_band_hz(estimate.values, rate_hz)
        )
        if stored
        else None,
        poles_rad_s=tuple((root.real, root.imag) for root in poles),
        zeros_rad_s=tuple((root.real, root.imag) for root in [0j] * chain.origin_zeros + zeros),
    )


def pulse_band_hz(values: Values, rate_hz: float) -> tuple[float, float]:
    """A pulse tells the curve for a decade on either side of its corner."""
    return 0.1 / values["period_s"], min(10 / values["period_s"], 0.4 * rate_hz)


def _deviation(
    chain: Chain, estimate: Estimate, stored: Chain, band_hz: tuple[float, float]
) -> Deviation:
    frequency_hz = np.geomspace(*band_hz, max(round(4 * math.log2(band_hz[1] / band_hz[0])), 1) + 1)
    served = stored.curve({}, frequency_hz)

    def change(values: Values) -> FloatArray:
        ratio = np.log(values.get("gain_ratio", 1.0) * chain.curve(values, frequency_hz) / served)
        return np.concatenate((ratio.real, ratio.imag))

    amplitude, phase = change(estimate.values).reshape(2, -1)
    spreads = estimate.spread_of(change).reshape(2, -1)
    return Deviation.of(frequency_hz, np.exp(amplitude + 1j * phase), *spreads)


def plateau_level(
    response: Response, chain: Chain | None, values: Values, measured_hz: float
) -> tuple[float, float]:
    """The frequency at which a gain is stated, and what the fitted roots do to the amplitude there.

    That is the stored sensitivity's frequency if it is on the plateau, and else one that is.
    """
    if chain is None:
        return measured_hz, 1.0
    at_hz, corner_hz = response.reference_hz or 0.0, 1 / chain.nominal["period_s"]
    if chain.origin_zeros < 2:
        at_hz = min(measured_hz, corner_hz / 5)
    elif at_hz < 4 * corner_hz:
        at_hz = max(measured_hz, min(5 * corner_hz, 0.25 * (response.output_rate_hz or math.inf)))
    at = np.array([at_hz])
    return at_hz, float(abs(chain.curve(values, at) / chain.as_stored.curve({}, at))[0])


def _band(chain: Chain, estimate: Estimate, rate_hz: float, stored: Chain | None) -> ResponseBand:
    """First-order propagation to ln H, whose real part is amplitude and imaginary part phase."""
    lowest_hz = min(0.1 / estimate.values["period_s"], rate_hz / 100)
    frequency_hz = np.geomspace(lowest_hz, 0.4 * rate_hz, _BAND_POINTS)

    def curve(values: Values) -> FloatArray:
        level = values.get("gain_ratio", 1.0) * chain.curve(values, frequency_hz)
        return np.asarray(level)

    centre = curve(estimate.values)

    def change(values: Values, other: Chain | None = None) -> FloatArray:
        ratio = np.log((other.curve({}, frequency_hz) if other else curve(values)) / centre)
        return np.concatenate((ratio.real * _DB_PER_NEPER, np.degrees(ratio.imag)))

    amplitude_spread, phase_spread = estimate.spread_of(change).reshape(2, -1)
    amplitude_db = 20 * np.log10(np.abs(centre))
    phase = np.unwrap(np.angle(centre))
    phase_deg = np.degrees(phase - math.tau * round(phase[np.argmax(amplitude_db)] / math.tau))
    band = ResponseBand(
        series(frequency_hz),
        series(amplitude_db),
        series(amplitude_spread, 3),
        series(phase_deg),
        series(phase_spread, 3),
    )
    if not stored:
        return band
    amplitude_change, phase_change = change({}, stored).reshape(2, -1)
    return replace(
        band,
        stored_amplitude_db=series(amplitude_db + amplitude_change),
        stored_phase_deg=series(phase_deg + phase_change),
    )
