"""Depth from S−P at close stations, along straight rays.

R = (tS − tP)·Vp·Vs/(Vp − Vs) is the distance to the focus, and h = √(R² − Δ²).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metrology.core.errors import InputError
from metrology.processing.depth.estimate import DEEPEST_FOCUS_KM, DepthEstimate
from metrology.processing.thresholds import THRESHOLDS

#: Assumed standard errors: of S−P, of the epicentre, and of the mean speeds as a share.
PICK_ERROR_S, EPICENTRE_ERROR_KM, SPEED_ERROR = 0.2, 3.0, 0.03


@dataclass(frozen=True)
class Speeds:
    """Means along the ray."""

    p_km_s: float
    s_km_s: float

    def __post_init__(self) -> None:
        if not 0 < self.s_km_s < self.p_km_s < 20:
            raise InputError(
                f"Vp of {self.p_km_s:g} and Vs of {self.s_km_s:g} km/s are impossible",
                "give speeds in km/s, with Vp above Vs",
            )

    @property
    def sp_km_s(self) -> float:
        return self.p_km_s * self.s_km_s / (self.p_km_s - self.s_km_s)


#: "crust" is the upper crust of ak135; "vrancea" the published means above its deep foci.
PRESETS = {"crust": Speeds(5.8, 3.46), "vrancea": Speeds(7.2254, 4.1391)}


@dataclass(frozen=True)
class PhaseReading:
    station: str
    sp_s: float
    distance_km: float


@dataclass(frozen=True)
class FittedReading:
    """`depth_km` is what this reading gives alone; None where its S−P is too short for any."""

    reading: PhaseReading
    hypocentral_km: float
    depth_km: float | None


@dataclass(frozen=True)
class NearFit:
    estimate: DepthEstimate
    speeds: Speeds
    readings: tuple[FittedReading, ...]


def depth_from_sp(readings: Sequence[PhaseReading], speeds: Speeds) -> NearFit:
    """A weighted mean of h² = R² − Δ², in which the errors stay linear however shallow it is."""
    _check(readings)
    distance_km = np.array([reading.distance_km for reading in readings])
    reach_km = np.array([reading.sp_s for reading in readings]) * speeds.sp_km_s
    squares = reach_km**2 - distance_km**2
    errors = 2 * np.hypot(
        reach_km * PICK_ERROR_S * speeds.sp_km_s, distance_km * EPICENTRE_ERROR_KM
    )
    speed_errors = 2 * SPEED_ERROR * reach_km**2
    weights = 1 / (errors**2 + speed_errors**2)
    weights /= weights.sum()
    square = float(weights @ squares)
    if not 0 <= square <= DEEPEST_FOCUS_KM**2:
        raise _impossible(
            readings[int(weights.argmax() if square > 0 else squares.argmin())], speeds
        )
    chi_square = np.sum((squares - square) ** 2 / (errors**2 + speed_errors**2))
    scatter = math.sqrt(max(chi_square / max(len(readings) - 1, 1), 1))
    # An error in the speeds is common to all stations, and does not average out.
    error = 2 * math.hypot(scatter * np.linalg.norm(weights * errors), weights @ speed_errors)
    doubts = []
    if square < error:
        doubts.append("the stations are too far away to tell this depth from the surface")
    if scatter > THRESHOLDS.max_station_sigmas:
        doubts.append("the stations disagree; check their picks and the epicentre")
    interval_km = (math.sqrt(max(square - error, 0)), math.sqrt(square + error))
    fitted = tuple(
        FittedReading(reading, km, math.sqrt(own) if own >= 0 else None)
        for reading, km, own in zip(readings, reach_km.tolist(), squares.tolist(), strict=True)
    )
    return NearFit(DepthEstimate(math.sqrt(square), interval_km, tuple(doubts)), speeds, fitted)


def _check(readings: Sequence[PhaseReading]) -> None:
    if not readings:
        raise InputError(
            "there is no S−P time to use", "give one, or picks of P and S at a station"
        )
    for reading in readings:
        if not (0 < reading.sp_s < 3600 and 0 <= reading.distance_km < 20_040):
            raise InputError(
                f"{_named(reading)} is impossible",
                "S comes after P, and a distance is not negative",
            )


def _named(reading: PhaseReading) -> str:
    return f"{reading.station} S−P of {reading.sp_s:g} s at {reading.distance_km:.4g} km".strip()


def _impossible(reading: PhaseReading, speeds: Speeds) -> InputError:
    reach_km = reading.sp_s * speeds.sp_km_s
    where = (
        "nearer than the epicentre" if reach_km < reading.distance_km else "below any earthquake"
    )
    return InputError(
        f"{_named(reading)} puts the focus {reach_km:.4g} km from the station, {where}",
        "check the picks, the epicentre and the speeds",
    )
