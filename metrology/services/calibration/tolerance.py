"""Whether a calibration shows its channel to be in tolerance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from metrology.calibration.departure import departures_from
from metrology.calibration.thresholds import LIMITS
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.quantity import Quantity
from metrology.services.calibration.reading import StoredCalibration


@dataclass(frozen=True)
class ScanTolerances:
    """How far a value may be from the stored response, in percent. The defaults are assumed."""

    period_s: float = LIMITS.period_percent
    damping: float = LIMITS.damping_percent
    gain_ratio: float = LIMITS.gain_percent

    def __post_init__(self) -> None:
        for name, percent in vars(self).items():
            if not percent >= 0:
                raise InputError(f"the tolerance of {name} is {percent:g} %", "give 0 or more")


def objections(
    findings: Sequence[Finding],
    parameters: Mapping[str, Quantity],
    stored: Mapping[str, float],
    tolerances: ScanTolerances,
) -> list[str]:
    """The findings that ask for attention or, with none, the values that are out of tolerance."""
    limits = vars(tolerances)
    return [finding.message for finding in findings if finding.severity != "info"] or [
        f"{name} is {departure.percent:+.1f} % from the stored value"
        for name, departure in departures_from(stored, parameters).items()
        if name in limits and abs(departure.percent) > limits[name]
    ]


def out_of_tolerance(stored: StoredCalibration) -> str | None:
    """Say why the calibration does not show its channel to be in tolerance; None if it does."""
    view, before = stored.view, stored.details.get("stored", {})
    return "; ".join(objections(view.findings, view.parameters, before, ScanTolerances())) or None
