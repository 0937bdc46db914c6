"""Comparison with a certified sensor that stands beside the channel.

With both responses taken out, the channel over the reference is g·exp(−sτ) wherever the two are
coherent: |g| is the true sensitivity over the stored one, its sign the polarity, τ the delay. A
horizontal is compared with the combination of two others that points its way, which gives its
azimuth.
"""

import math
from collections.abc import Sequence

from metrology.calibration import diagnosis
from metrology.calibration.comparison import NAMES, ComparedComponent, SensorComparison
from metrology.calibration.estimate import Estimate, Values
from metrology.calibration.result import Details, Fit, budget, quantities
from metrology.calibration.spectra import Spectra, spectra
from metrology.calibration.thresholds import LIMITS
from metrology.core.errors import InputError
from metrology.core.findings import Finding, Severity
from metrology.core.geodesy import wrapped_deg
from metrology.response import units
from metrology.response.measurement import Measurement
from metrology.response.model import Response

CERTIFICATE = "reference's certificate"


def compare_with_reference(
    channels: Sequence[ComparedComponent],
    references: Sequence[ComparedComponent],
    band_hz: tuple[float, float] | None = None,
    certificate_spread: float = 0.01,
) -> Fit:
    """Calibrate `channels[0]`. A second sensor on either side is that side's other horizontal.

    `certificate_spread` is the relative standard uncertainty of the reference's sensitivity.
    """
    own = channels[0]
    channel = str(own.record.id)
    # Two horizontals on one side are enough; the reference's are the better known.
    sensors = [own, *references] if len(references) == 2 else [references[0], *channels]
    longest_s = 20 / band_hz[0] if band_hz else 1000.0
    found = spectra([sensor.record for sensor in sensors], 16, longest_s).within(band_hz)
    found, corrected = _at_input(found, sensors)
    comparison = SensorComparison(found, sensors, own, channel)
    estimate = comparison.estimate()
    if corrected:
        estimate = _certified(estimate, certificate_spread)
    else:
        estimate = estimate.derive(
            lambda at: {k.replace("gain_ratio", "amplitude_ratio"): v for k, v in at.items()}
        )
    findings = _findings(comparison, estimate.values, corrected)
    findings += [f for sensor in sensors for f in diagnosis.saturated(sensor.record)]
    stored = {"azimuth_deg": own.azimuth_deg} if own.azimuth_deg is not None else {}
    details = Details(
        budget(estimate),
        {name: value for name, value in stored.items() if name in estimate.values},
        transfer=comparison.transfer(estimate.values),
    )
    return Fit(
        found.start,
        quantities(estimate, dict.fromkeys((*NAMES, "amplitude_ratio", "polarity"), "fitted")),
        estimate.covariance,
        tuple(findings),
        _level(own.response, estimate.values),
        details,
    )


def _at_input(found: Spectra, sensors: Sequence[ComparedComponent]) -> tuple[Spectra, bool]:
    """Take the responses out, if every sensor has one."""
    responses = [sensor.response for sensor in sensors if sensor.response]
    if len(responses) < len(sensors):
        return found, False
    motions = [units.derivative_order(response.input_units) is not None for response in responses]
    if all(motions):
        return found.divided_by(
            [r.evaluate(found.frequency_hz, "velocity") for r in responses]
        ), True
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
    return found.divided_by(curves), True


def _certified(estimate: Estimate, spread: float) -> Estimate:
    def scaled(values: Values) -> Values:
        kept = {name: value for name, value in values.items() if name != "scale"}
        return kept | {"gain_ratio": values["gain_ratio"] * values["scale"]}

    return estimate.with_input("scale", 1.0, spread, CERTIFICATE).derive(scaled)


def _level(response: Response | None, values: Values) -> tuple[Measurement, ...]:
    if response is None or "gain_ratio" not in values:
        return ()
    at_hz = math.sqrt(values["band_low_hz"] * values["band_high_hz"])
    amplitude = response.amplitude(at_hz) * values["gain_ratio"]
    polarity = round(values["polarity"]) * response.polarity
    return (Measurement("channel", at_hz, amplitude=amplitude, polarity=polarity),)


def _findings(comparison: SensorComparison, values: Values, corrected: bool) -> list[Finding]:
    misfit_share, own = comparison.misfit(values), comparison.own
    turn_deg = wrapped_deg(values.get("azimuth_deg", math.nan) - (own.azimuth_deg or 0.0))
    late = abs(values["delay_s"]) > 1 / own.record.rate_hz
    rules: list[tuple[bool, str, Severity, str, str]] = [
        (
            not corrected,
            "no_response",
            "info",
            "a response is unknown, so counts were compared and no level is proposed",
            "enter the responses of the channel and the reference",
        ),
        (
            corrected and misfit_share > LIMITS.reference_misfit.doubtful,
            "shape_differs",
            "error" if misfit_share > LIMITS.reference_misfit.bad else "warning",
            f"the ratio to the reference departs from a gain and a delay by {misfit_share:.0%}",
            "calibrate the channel's poles first, or choose a band on both plateaus",
        ),
        (
            values["coherence"] < LIMITS.min_coherence,
            "low_coherence",
            "warning",
            f"the coherence with the reference is only {values['coherence']:.3f}",
            "record for longer or closer together, and give both horizontals if one is turned",
        ),
        (
            comparison.polarity < 0,
            "reversed_polarity",
            "warning",
            "the channel's sign is the opposite of the reference's",
            "check the cables of both before approving",
        ),
        (
            bool(
                own.response and own.azimuth_deg is not None and abs(turn_deg) > LIMITS.max_turn_deg
            ),
            "azimuth_differs",
            "warning",
            f"the sensor is turned {turn_deg:+.1f}° from its stored azimuth",
            "turn the sensor or correct the channel's azimuth; approval does not change it",
        ),
        (
            corrected and late,
            "timing_differs",
            "warning",
            f"the channel lags the reference by {values['delay_s']:+.4g} s, over a sample",
            "check both clocks and the stored filter delays",
        ),
    ]
    return [
        Finding(code, severity, comparison.channel, message, remedy)
        for applies, code, severity, message, remedy in rules
        if applies
    ]
