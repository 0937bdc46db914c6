"""Comparison with a certified sensor that stands beside the channel.

With both stored responses taken out, the channel over the reference is g·exp(−sτ) times the true
pendulum over the stored one. |g| is the true sensitivity over the stored one, its sign the
polarity, τ the delay. A component is compared with the combination of the reference's components
that points its way, which gives its orientation.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from metrology.calibration import diagnosis
from metrology.calibration.chain import PENDULUM, Chain
from metrology.calibration.comparison import ComparedComponent, SensorComparison, compared_spectra
from metrology.calibration.estimate import NOISE, Estimate, Values, joined
from metrology.calibration.orientation import orientation_of, points_against, to_compass
from metrology.calibration.proposal import measured_stages, plateau_level, response_details
from metrology.calibration.reference_fit import ReferenceFit, fit_ratio
from metrology.calibration.repeats import PENDULUM_KEYS
from metrology.calibration.result import Details, Deviation, Fit, Transfer, budget, quantities
from metrology.calibration.spectra import Spectra
from metrology.calibration.thresholds import LIMITS
from metrology.core.errors import InputError
from metrology.core.findings import Finding, Severity
from metrology.core.geodesy import wrapped_deg
from metrology.core.quantity import Origin
from metrology.core.waveform import FloatArray
from metrology.response import units
from metrology.response.measurement import Measurement, apply_measurements

CERTIFICATE = "reference's certificate"
UNEQUAL_GAINS = "unequal gains of the horizontals"


def compare_with_reference(
    channels: Sequence[ComparedComponent],
    references: Sequence[ComparedComponent],
    band_hz: tuple[float, float] | None = None,
    certificate_spread: float = 0.01,
) -> Fit:
    """Calibrate `channels[0]`. Further sensors on either side are that side's other components.

    `certificate_spread` is the relative standard uncertainty of the reference's sensitivity.
    """
    own = channels[0]
    channel, forward = str(own.record.id), bool(references[1:]) or not channels[1:]
    # Several components on one side are enough; the reference's are the better known.
    sensors = [own, *references] if forward else [references[0], *channels]
    corrected = all(sensor.response for sensor in sensors)
    response, chain = own.response if corrected else None, None
    if response:
        with suppress(InputError):
            chain = Chain.of_response(response, channel)
    comparison = _compared(sensors, forward, channel, band_hz)
    slowest_hz = min(sensor.record.rate_hz for sensor in sensors)
    fitted = fit_ratio(comparison.curve(), chain, comparison.bulk_s, slowest_hz)
    if response and chain and fitted.moves_pendulum:
        # Against the fitted pendulum the ratio is flat, so that windows and bands do not smear it.
        nearer = apply_measurements(
            response, measured_stages(response, chain, fitted.estimate, {PENDULUM})
        )
        again = [replace(s, response=nearer) if s is own else s for s in sensors]
        comparison = _compared(again, forward, channel, band_hz)
        curve = comparison.curve()
        ratio = (
            curve.ratio
            * nearer.evaluate(curve.frequency_hz)
            / response.evaluate(curve.frequency_hz)
        )
        fitted = fit_ratio(replace(curve, ratio=ratio), chain, comparison.bulk_s, slowest_hz)
    pointing, polarity = orientation_of(
        comparison, fitted.polarity, own, None if forward else references[0], channels
    )
    if len(sensors) == 2 and own.response and points_against(own, references[0]):
        polarity = -polarity
    curve, weights = fitted.curve, fitted.curve.phase_spread**-2
    best_hz = math.exp(np.average(np.log(curve.frequency_hz), weights=weights))
    estimate = fitted.estimate.with_input("scale", 1.0, certificate_spread * corrected, CERTIFICATE)
    # Against one reference, a turn cannot be told from a difference of the two horizontals' gains.
    mixed = 0.0 if forward else float(comparison.direction[1] ** 2)
    if mixed:
        unequal = {"gain": estimate.values["gain"] * (1 + mixed * LIMITS.horizontals_spread)}
        estimate = estimate.with_doubt(unequal, UNEQUAL_GAINS)
        turn_deg = math.degrees(math.sqrt(mixed * (1 - mixed)) * LIMITS.horizontals_spread)
        turned = {"azimuth_deg": pointing.values["azimuth_deg"] + turn_deg}
        pointing = pointing.with_doubt(turned, UNEQUAL_GAINS)
    at_hz = plateau_level(response, chain, {}, best_hz)[0] if response else best_hz
    moved = chain if fitted.moves_pendulum else None
    name = "gain_ratio" if corrected else "amplitude_ratio"

    def level(at: Values) -> Values:
        shape = plateau_level(response, chain, at, best_hz)[1] if response and moved else 1.0
        pendulum = {key: at[key] for key in PENDULUM_KEYS if moved}
        return {name: at["gain"] * at["scale"] * shape, **pendulum}

    phase = np.angle(curve.ratio) - math.tau * curve.frequency_hz * comparison.bulk_s
    phase_deg = math.degrees(np.average(phase, weights=weights))
    exact = {
        "polarity": polarity,
        "band_low_hz": curve.frequency_hz[0],
        "band_high_hz": curve.frequency_hz[-1],
    }
    exact |= {
        "coherence": np.average(comparison.coherence, weights=(1.002 - comparison.coherence) ** -2),
        "gain_frequency_hz": at_hz,
    }
    reported = joined([estimate.derive(level), fitted.delay, pointing])
    reported = reported.with_input(
        "phase_deg", phase_deg, math.degrees(weights.sum() ** -0.5), NOISE
    )
    reported = reported.derive(lambda at: {**at, **exact})
    details, measurements = Details(budget(reported)), []
    if response and moved:
        plateau = estimate.derive(lambda at: {**at, "gain_ratio": at["gain"] * at["scale"]})
        details = response_details(moved, plateau, reported, own.record.rate_hz, moved)
        measurements = measured_stages(response, moved, estimate, {PENDULUM})
    if response:
        amplitude = response.amplitude(at_hz) * reported.values[name]
        measurements.append(
            Measurement(
                "channel", at_hz, amplitude=amplitude, polarity=polarity * response.polarity
            )
        )
    stored = {"azimuth_deg": own.azimuth_deg, "dip_deg": own.dip_deg}
    transfer, deviation = _by_band(fitted, comparison, certificate_spread)
    details = replace(
        details,
        stored=details.stored
        | {k: v for k, v in stored.items() if v is not None and k in reported.values},
        transfer=transfer,
        deviation=deviation if corrected else None,
    )
    findings = _findings(own, reported, fitted.fit.worst_excess, corrected)
    if corrected and mixed > LIMITS.max_mixed:
        message = (
            f"{mixed:.0%} of the response that was measured is {channels[1].record.id}'s, "
            "and the azimuth holds only if the two have the same gain"
        )
        remedy = "give both horizontals of the reference, or turn it the way of this component"
        findings.append(Finding("components_mixed", "warning", channel, message, remedy))
    findings += [f for sensor in sensors for f in diagnosis.saturated(sensor.record)]
    derived = ("band_low_hz", "band_high_hz", "coherence", "gain_frequency_hz")
    origins: dict[str, Origin] = dict.fromkeys(reported.values.keys() - derived, "fitted")
    return Fit(
        comparison.start,
        quantities(reported, origins),
        reported.covariance,
        tuple(findings),
        tuple(measurements),
        details,
    )


def _by_band(
    fitted: ReferenceFit, comparison: SensorComparison, certificate_spread: float
) -> tuple[Transfer, Deviation]:
    """The ratio as measured, with the delay put back and the reference's noise taken out."""
    curve, values = fitted.curve, fitted.estimate.values

    def bias(at: Values) -> FloatArray:
        return np.asarray(sum(shape * at[name] for name, shape in (curve.biases or {}).items()))

    undone = np.exp(-bias(values) - 2j * np.pi * curve.frequency_hz * comparison.bulk_s)
    ratio, model = curve.ratio * undone, curve.model(fitted.fit.chain, values) * undone
    spread = np.sqrt(
        curve.amplitude_spread**2 + fitted.estimate.spread_of(bias) ** 2 + certificate_spread**2
    )
    return (
        Transfer.of(
            "Channel over reference", curve.frequency_hz, ratio, model, comparison.coherence
        ),
        Deviation.of(curve.frequency_hz, ratio, spread, curve.phase_spread),
    )


def _compared(
    sensors: Sequence[ComparedComponent],
    forward: bool,
    channel: str,
    band_hz: tuple[float, float] | None,
) -> SensorComparison:
    longest_s = 20 / band_hz[0] if band_hz else 1000.0
    found = _at_input(compared_spectra(sensors, longest_s).within(band_hz), sensors)
    return SensorComparison(to_compass(found, sensors[1:]) if forward else found, forward, channel)


def _at_input(found: Spectra, sensors: Sequence[ComparedComponent]) -> Spectra:
    """Take the responses out, if every sensor has one."""
    responses = [sensor.response for sensor in sensors if sensor.response]
    if len(responses) < len(sensors):
        return found
    if all(units.derivative_order(response.input_units) is not None for response in responses):
        return found.divided_by([r.evaluate(found.frequency_hz, "velocity") for r in responses])
    kinds = [units.to_si(response.input_units) for response in responses]
    if len({name for name, _ in kinds}) > 1:
        raise InputError(
            f"{sensors[0].record.id} and {sensors[1].record.id} respond to "
            f"{responses[0].input_units} and {responses[1].input_units}",
            "compare like with like",
        )
    curves = [
        r.evaluate(found.frequency_hz) / s for r, (_, s) in zip(responses, kinds, strict=True)
    ]
    return found.divided_by(curves)


def _findings(
    own: ComparedComponent, reported: Estimate, misfit: float, corrected: bool
) -> list[Finding]:
    values, channel = reported.values, str(own.record.id)
    turn_deg = wrapped_deg(values.get("azimuth_deg", math.nan) - (own.azimuth_deg or 0.0))
    horizontal = abs(values.get("dip_deg", 0.0)) < 60
    least_s = max(1 / own.record.rate_hz, LIMITS.significant * reported.uncertainty("delay_s"))
    rules: list[tuple[bool, str, Severity, str, str]] = [
        (
            not corrected,
            "no_response",
            "info",
            "a response is unknown, so counts were compared and no level is proposed",
            "enter the responses of the channel and the reference",
        ),
        (
            corrected and misfit > LIMITS.reference_misfit.doubtful,
            "shape_differs",
            LIMITS.reference_misfit.severity(misfit) or "warning",
            f"the ratio to the reference departs from the fitted response by {misfit:.0%}",
            "check the other roots of both, and that they stood together; or narrow the band",
        ),
        (
            values["coherence"] < LIMITS.min_coherence,
            "low_coherence",
            "warning",
            f"the coherence with the reference is only {values['coherence']:.3f}",
            "record for longer or closer together, and give both horizontals if one is turned",
        ),
        (
            values["polarity"] < 0,
            "reversed_polarity",
            "warning",
            "the channel's sign is the opposite of the reference's",
            "check the cables of both before approving",
        ),
        (
            bool(
                own.response
                and own.azimuth_deg is not None
                and horizontal
                and abs(turn_deg) > LIMITS.max_turn_deg
            ),
            "azimuth_differs",
            "warning",
            f"the sensor is turned {turn_deg:+.1f}° from its stored azimuth",
            "turn the sensor, or approve with --azimuth to serve the measured one",
        ),
        (
            corrected and abs(values["delay_s"]) > least_s,
            "timing_differs",
            "warning",
            f"the channel lags the reference by {values['delay_s']:+.4g} s, over a sample",
            "check both clocks and the stored filter delays",
        ),
    ]
    findings = [
        Finding(code, grade, channel, text, remedy)
        for holds, code, grade, text, remedy in rules
        if holds
    ]
    findings += diagnosis.unexpected_level(values, channel)
    judged = [n for n in ("gain_ratio",) if n in values]
    return findings + diagnosis.undetermined(
        reported.only(judged), channel, LIMITS.gain_uncertainty
    )
