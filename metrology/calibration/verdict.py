"""Whether a measured curve is within tolerance of the served one, where it was measured."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from metrology.calibration.result import Deviation, Series
from metrology.calibration.thresholds import LIMITS


@dataclass(frozen=True)
class Tolerance:
    amplitude_percent: float = LIMITS.tolerance_percent
    phase_deg: float = LIMITS.tolerance_deg

    def __str__(self) -> str:
        return f"{self.amplitude_percent:g} % and {self.phase_deg:g}°"


@dataclass(frozen=True)
class Conformity:
    """`statement` says in words what was compared, over which band, and how far off it is."""

    result: Literal["pass", "fail", "not_compared"]
    tolerance: Tolerance
    statement: str


def judge(deviation: Deviation | None, tolerance: Tolerance) -> Conformity:
    if deviation is None:
        return Conformity("not_compared", tolerance, "nothing was compared with a served response")
    at_hz = deviation.frequency_hz
    parts = {
        "amplitude": _part(
            "amplitude",
            " %",
            at_hz,
            deviation.amplitude_percent,
            deviation.amplitude_uncertainty_percent,
            tolerance.amplitude_percent,
        ),
        "phase": _part(
            "phase",
            "°",
            at_hz,
            deviation.phase_deg,
            deviation.phase_uncertainty_deg,
            tolerance.phase_deg,
        ),
    }
    judged = [part for part in parts.values() if part]
    if failed := [words for passed, words in judged if not passed]:
        return Conformity("fail", tolerance, "; ".join(failed))
    # An amplitude that was measured, but too roughly to be judged, leaves the question open.
    if not judged or (deviation.amplitude_percent and not parts["amplitude"]):
        statement = f"the measurement is too uncertain to be compared with {tolerance}"
        return Conformity("not_compared", tolerance, statement)
    lacking = [f"the {name} was not compared" for name, part in parts.items() if not part]
    return Conformity("pass", tolerance, "; ".join([words for _, words in judged] + lacking))


def _part(
    name: str, unit: str, frequency_hz: Series, change: Series, spread: Series, limit: float
) -> tuple[bool, str] | None:
    """Whether amplitude or phase passes, and the words for it; None if it cannot be judged.

    The measured band is where the uncertainty is under a quarter of the tolerance or, if it is
    nowhere so small, near its least and under half. Outside it only a significant excess counts.
    """
    if not change:
        return None
    at_hz, size, spreads = np.array(frequency_hz), np.abs(change), np.array(spread)
    measured = spreads <= min(max(limit / 4, 1.5 * spreads.min()), limit / 2)
    beyond = (size > limit) & (measured | (size > limit / 2 + LIMITS.significant * spreads))
    if beyond.any():
        worst = int(np.argmax(size * beyond))
        return False, (
            f"the {name} is {change[worst]:+.1f}{unit} from the served curve at "
            f"{at_hz[worst]:.3g} Hz, beyond the tolerance of {limit:g}{unit}"
        )
    if not measured.any():
        return None
    low_hz, high_hz = at_hz[measured].min(), at_hz[measured].max()
    band = f"from {low_hz:.3g} to {high_hz:.3g} Hz" if low_hz < high_hz else f"at {low_hz:.3g} Hz"
    return True, f"the {name} is within {size[measured].max():.1f}{unit} of the served curve {band}"
