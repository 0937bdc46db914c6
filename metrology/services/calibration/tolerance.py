"""Whether a calibration shows its channel to be in tolerance."""

from collections.abc import Mapping, Sequence

import numpy as np

from metrology.calibration.departure import departures_from
from metrology.calibration.proposal import pulse_band_hz
from metrology.calibration.result import Details, Deviation
from metrology.calibration.thresholds import LIMITS
from metrology.calibration.verdict import Conformity, Tolerance, judge
from metrology.core.findings import Finding
from metrology.core.quantity import Quantity
from metrology.services.calibration.options import FitOptions
from metrology.services.calibration.reading import StoredCalibration
from metrology.services.calibration.stored_details import details_of

#: Findings which say that the served response is wrong, whatever the curve's shape.
_NOT_AS_SERVED = frozenset({"reversed_polarity", "attenuator_changed"})


def conformity(
    parameters: Mapping[str, Quantity],
    findings: Sequence[Finding],
    details: Details,
    options: FitOptions,
) -> Conformity:
    """Judge by the curve; or by period, damping and gain, if one of them is given a limit."""
    tolerance = Tolerance(
        LIMITS.tolerance_percent
        if options.tolerance_percent is None
        else options.tolerance_percent,
        LIMITS.tolerance_deg if options.tolerance_deg is None else options.tolerance_deg,
    )
    if wrong := [finding.message for finding in findings if finding.code in _NOT_AS_SERVED]:
        return Conformity("fail", tolerance, "; ".join(wrong))
    limits = {
        "period_s": (options.period_percent, LIMITS.period_percent),
        "damping": (options.damping_percent, LIMITS.damping_percent),
        "gain_ratio": (options.gain_percent, LIMITS.gain_percent),
    }
    changes = {
        n: d.percent for n, d in departures_from(details.stored, parameters).items() if n in limits
    }
    if not changes or all(given is None for given, _ in limits.values()):
        return judge(details.deviation or _earlier_deviation(parameters, details), tolerance)
    allowed = {name: usual if given is None else given for name, (given, usual) in limits.items()}
    beyond = {name: percent for name, percent in changes.items() if abs(percent) > allowed[name]}
    statement = "; ".join(
        f"{name} is {percent:+.1f} % from the stored value, with a limit of {allowed[name]:g} %"
        for name, percent in (beyond or changes).items()
    )
    return Conformity("fail" if beyond else "pass", tolerance, statement)


def _earlier_deviation(parameters: Mapping[str, Quantity], details: Details) -> Deviation | None:
    """For a calibration that was stored before deviations were, from the curves that it has."""
    values = {name: quantity.value for name, quantity in parameters.items()}
    band, transfer = details.band, details.transfer
    if band and band.stored_amplitude_db and (transfer or "period_s" in values):
        at_hz = np.array(band.frequency_hz)
        ends_hz = transfer.frequency_hz if transfer else pulse_band_hz(values, at_hz[-1] / 0.4)
        decibels = np.array(
            [
                np.subtract(band.amplitude_db, band.stored_amplitude_db),
                band.amplitude_uncertainty_db,
            ]
        )
        degrees = np.array(
            [np.subtract(band.phase_deg, band.stored_phase_deg), band.phase_uncertainty_deg]
        )
        inside = (at_hz >= ends_hz[0]) & (at_hz <= ends_hz[-1])
        change, spread = (decibels * np.log(10) / 20 + 1j * np.radians(degrees))[:, inside]
        return Deviation.of(at_hz[inside], np.exp(change), spread.real, spread.imag)
    at_hz = np.array([values.get("frequency_hz") or values.get("band_high_hz", 0.0)])
    phase = parameters.get("phase_error_deg") or (parameters.get("phase_deg") if transfer else None)
    gain = parameters.get("gain_ratio")
    if phase is None or (transfer and gain is None):
        return None
    percent, spread = (
        ((100 * (gain.value - 1),), (100 * (gain.uncertainty or 0),)) if gain else ((), ())
    )
    return Deviation(tuple(at_hz), percent, spread, (phase.value,), (phase.uncertainty or 0.0,))


def objections(findings: Sequence[Finding], judged: Conformity) -> list[str]:
    """The findings that ask for attention, and the curve's verdict unless it is a pass."""
    messages = [finding.message for finding in findings if finding.severity != "info"]
    is_news = judged.result != "pass" and judged.statement not in "; ".join(messages)
    return messages + [judged.statement] * is_news


def out_of_tolerance(stored: StoredCalibration) -> str | None:
    """Say why the calibration does not show its channel to be in tolerance; None if it does."""
    view, options = stored.view, FitOptions.of_stored(stored.settings)
    judged = conformity(view.parameters, view.findings, details_of(stored.details), options)
    return "; ".join(objections(view.findings, judged)) or None
