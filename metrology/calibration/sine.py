"""Sine calibration: the output's amplitude and phase over the input's, at one frequency.

The coil turns its input into acceleration, so the ratio is K·Hv(s)/s, with K the coil's constant
in m/s² per input count. Only where K is known does a sine give the absolute gain.
"""

import cmath
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from metrology.calibration import diagnosis
from metrology.calibration.anti_alias import digital_curve
from metrology.calibration.chain import Chain
from metrology.calibration.estimate import HELD, Estimate, Values
from metrology.calibration.freeing import HELD_SPREAD
from metrology.calibration.harmonics import SteadySine, measure_sine
from metrology.calibration.record import Record
from metrology.calibration.result import Details, Deviation, Fit, budget, quantities
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.seed import same_rate
from metrology.response.measurement import Measurement
from metrology.response.model import Response

COIL = "coil constant"
INPUT_FILTERS = "filters of the input"
#: A sine is on the plateau where the stored amplitude is within this share of it. Up to the second
#: figure times the corner's frequency, its phase must also be within the third of the stored one.
_FLAT, _NEAR_CORNER, _PHASE_DEG = 0.1, 5.0, 2.0


def fit_sine(
    record: Record,
    drive: Record,
    response: Response | None = None,
    coil_constant: float | None = None,
    coil_spread: float = 0.01,
    held_spread: float = HELD_SPREAD,
) -> Fit:
    """`coil_spread` is the relative standard uncertainty of `coil_constant`."""
    sine, chain = measure_sine(record, drive), None
    reported, findings, channel = sine.estimate, list(sine.findings), str(record.id)
    details, level = Details(traces=(sine.pulse.trace(),)), None
    if response is not None:
        with suppress(InputError):
            chain = Chain.of_response(response, channel)
        reported = _against_stored(sine, response, chain, held_spread, coil_constant, coil_spread)
        details = replace(details, deviation=_deviation(reported))
    values = reported.values
    if response is not None and "gain_ratio" in values:
        at_hz = values["frequency_hz"]
        level = Measurement(
            "channel", at_hz, amplitude=response.amplitude(at_hz) * values["gain_ratio"]
        )
        if chain and not _on_plateau(chain, at_hz, values["phase_error_deg"]):
            message = (
                f"at {at_hz:.3g} Hz the level depends on period and damping, so gain_ratio holds "
                "only there and no level is proposed"
            )
            remedy = "use a sine on the plateau, or fit several with `calibrate sweep`"
            level, findings = (
                None,
                [*findings, Finding("off_plateau", "info", channel, message, remedy)],
            )
    findings += diagnosis.unexpected_level(values, channel)
    fitted = ("frequency_hz", "output_amplitude_counts", "input_amplitude_counts")
    parameters = quantities(reported, dict.fromkeys(fitted, "fitted"))
    if "coil_constant" in parameters:
        parameters["coil_constant"] = replace(
            parameters["coil_constant"],
            unit="m/s² per count",
            origin="held" if coil_constant else "derived",
        )
    details = replace(details, budget=budget(reported))
    return Fit(
        sine.start,
        parameters,
        reported.covariance,
        tuple(findings),
        (level,) if level else (),
        details,
    )


def expected_ratio(sine: SteadySine, response: Response) -> tuple[complex, complex]:
    """The stored counts per m/s² at the sine's frequency, and the filters that were left out of it.

    An input at the output's rate is taken to have passed the same digital filters.
    """
    at_hz, rate_hz = np.array([sine.frequency_hz]), sine.pulse.window.rate_hz
    stored_hz = response.output_rate_hz or rate_hz
    applies = same_rate(stored_hz, rate_hz) and not same_rate(sine.input_rate_hz, rate_hz)
    filters = 1 + 0j if applies else complex(digital_curve(response, stored_hz, at_hz)[0])
    return complex(response.evaluate(at_hz, "acceleration")[0]) / filters, filters


def _against_stored(
    sine: SteadySine,
    response: Response,
    chain: Chain | None,
    held_spread: float,
    coil_constant: float | None,
    coil_spread: float,
) -> Estimate:
    stored, filters = expected_ratio(sine, response)
    estimate = sine.estimate.with_input("filtered", 0.0, 0.5, INPUT_FILTERS)
    for name, value in {"stored_gain": 1.0, **(chain.nominal if chain else {})}.items():
        estimate = estimate.with_input(name, value, held_spread * value, HELD)
    if coil_constant:
        estimate = estimate.with_input(
            "coil_constant", coil_constant, coil_spread * coil_constant, COIL
        )
    at_hz = np.array([sine.frequency_hz])

    def compared(values: Values) -> Values:
        roots = complex((chain.curve(values, at_hz) / chain.curve({}, at_hz))[0]) if chain else 1
        ratio = cmath.rect(values["amplitude_ratio"], math.radians(values["phase_deg"]))
        coil = ratio / (stored * roots * filters ** values["filtered"])
        found = {name: values[name] for name in sine.estimate.values}
        # The coil may be wired either way round, so the phase is known only to half a turn.
        found["phase_error_deg"] = math.degrees(cmath.phase(coil**2)) / 2
        if not coil_constant:
            return found | {"coil_constant": abs(coil) / values["stored_gain"]}
        known = values["coil_constant"]
        return found | {"coil_constant": known, "gain_ratio": abs(coil / known)}

    return estimate.derive(compared)


def _deviation(reported: Estimate) -> Deviation:
    """From the served curve as it stands, whose own uncertainty therefore does not count."""
    values = reported.values

    def spread(name: str) -> float:
        return math.hypot(*(reported.uncertainty(name, s) for s in reported.sources if s != HELD))

    phase = Deviation(
        (values["frequency_hz"],),
        (),
        (),
        (values["phase_error_deg"],),
        (spread("phase_error_deg"),),
    )
    if "gain_ratio" not in values:
        return phase
    percent = (100 * (values["gain_ratio"] - 1),)
    return replace(
        phase,
        amplitude_percent=percent,
        amplitude_uncertainty_percent=(100 * spread("gain_ratio"),),
    )


def _on_plateau(chain: Chain, at_hz: float, phase_error_deg: float) -> bool:
    above = at_hz * chain.nominal["period_s"]
    if chain.origin_zeros < 2:
        return above < 1 / _NEAR_CORNER
    flat = abs(abs(chain.curve({}, np.array([at_hz]))[0]) - 1) < _FLAT
    return flat and above > 1 and (above > _NEAR_CORNER or abs(phase_error_deg) < _PHASE_DEG)
