"""Depth from S−P at close stations: in a layered model, or with given speeds.

With given speeds, R = (tS − tP)·Vp·Vs/(Vp − Vs) is the distance to the focus, and h = √(R² − Δ²).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metrology.core.errors import InputError
from metrology.core.geodesy import KM_PER_DEGREE
from metrology.processing.depth.estimate import DEEPEST_FOCUS_KM, DepthEstimate
from metrology.processing.depth.traveltimes import DEPTHS_KM, TravelTimes
from metrology.processing.thresholds import THRESHOLDS

#: Assumed standard errors: of S−P, of the epicentre, and of the mean speeds as a share.
PICK_ERROR_S, EPICENTRE_ERROR_KM, SPEED_ERROR = 0.2, 3.0, 0.03
MODEL = "ak135"
#: In that model, rays are straight from above this depth to stations within this distance.
_UPPER_CRUST_KM, _DIRECT_KM = 20.0, 100.0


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
    """In a layered model, `speeds` are the means between the focus and the nearest station."""

    estimate: DepthEstimate
    speeds: Speeds
    readings: tuple[FittedReading, ...]


def depth_from_sp(readings: Sequence[PhaseReading], speeds: Speeds | None = None) -> NearFit:
    """Without `speeds`, the layered model's. Given ones must be able to hold at the depth found."""
    _check(readings)
    if speeds is not None:
        return _along_straight_rays(readings, speeds)
    crust = PRESETS["crust"]
    deepest_s = [math.hypot(each.distance_km, _UPPER_CRUST_KM) / crust.sp_km_s for each in readings]
    shallow = all(
        each.distance_km <= _DIRECT_KM and each.sp_s <= limit_s
        for each, limit_s in zip(readings, deepest_s, strict=True)
    )
    return _along_straight_rays(readings, crust) if shallow else _in_layers(readings)


def _in_layers(readings: Sequence[PhaseReading]) -> NearFit:
    """χ² over the trial depths. An error in the speeds is common to all stations, and half as
    much again is each ray's own."""
    distance_km = np.array([[reading.distance_km] for reading in readings])
    observed_s = np.array([[reading.sp_s] for reading in readings])
    times = [TravelTimes(MODEL, max(km, 0.1) / KM_PER_DEGREE) for km in distance_km[:, 0].tolist()]
    p_km_s, s_km_s = (np.array([each.straight_speed_km_s(wave) for each in times]) for wave in "PS")
    reach_km = np.hypot(distance_km, DEPTHS_KM)
    model_s = reach_km * (1 / s_km_s - 1 / p_km_s)
    residual_s = np.nan_to_num(observed_s - model_s, nan=3600)
    common_s = SPEED_ERROR * observed_s
    moved_s = EPICENTRE_ERROR_KM * distance_km * observed_s / reach_km**2
    moved_s = np.minimum(moved_s, EPICENTRE_ERROR_KM / PRESETS["crust"].sp_km_s)
    variance = PICK_ERROR_S**2 + moved_s**2 + (common_s / 2) ** 2
    alone = np.abs(residual_s) / np.sqrt(variance + common_s**2)
    possible = alone.min(axis=1) <= THRESHOLDS.max_station_sigmas
    if possible.sum() <= len(readings) / 2:
        raise _impossible(readings[int(alone.min(axis=1).argmax())], PRESETS["crust"])
    shared = np.sum(residual_s * common_s / variance, axis=0) ** 2
    misfit = np.sum(residual_s**2 / variance, axis=0)
    misfit -= shared / (1 + np.sum(common_s**2 / variance, axis=0))
    best = int(misfit.argmin())
    scatter = math.sqrt(max(misfit[best] / max(len(readings) - 1, 1), 1))
    inside_km = DEPTHS_KM[misfit <= misfit[best] + 4 * scatter**2].tolist()
    at_surface = inside_km[0] == DEPTHS_KM[0]
    interval_km = (0.0 if at_surface else inside_km[0], inside_km[-1])
    doubts = _doubts(at_surface, scatter)
    if interval_km[1] == DEPTHS_KM[-1] == DEPTHS_KM[best]:
        doubts.append(f"the times ask for more than {DEPTHS_KM[-1]:g} km; check the picks")
    fitted = tuple(
        FittedReading(
            reading,
            float(reading.sp_s * reach_km[row, best] / model_s[row, best]),
            float(DEPTHS_KM[alone[row].argmin()]) if possible[row] else None,
        )
        for row, reading in enumerate(readings)
    )
    nearest = int(distance_km.argmin())
    speeds = Speeds(float(p_km_s[nearest, best]), float(s_km_s[nearest, best]))
    return NearFit(
        DepthEstimate(float(DEPTHS_KM[best]), interval_km, tuple(doubts)), speeds, fitted
    )


def _along_straight_rays(readings: Sequence[PhaseReading], speeds: Speeds) -> NearFit:
    """A weighted mean of h² = R² − Δ², in which the errors stay linear however shallow it is."""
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
    doubts = _doubts(square < error, scatter) + _speed_doubts(speeds, math.sqrt(square))
    interval_km = (math.sqrt(max(square - error, 0)), math.sqrt(square + error))
    fitted = tuple(
        FittedReading(reading, km, math.sqrt(own) if own >= 0 else None)
        for reading, km, own in zip(readings, reach_km.tolist(), squares.tolist(), strict=True)
    )
    return NearFit(DepthEstimate(math.sqrt(square), interval_km, tuple(doubts)), speeds, fitted)


def _doubts(at_surface: bool, scatter: float) -> list[str]:
    doubts = []
    if at_surface:
        doubts.append("the stations are too far away to tell this depth from the surface")
    if scatter > THRESHOLDS.max_station_sigmas:
        doubts.append("the stations disagree; check their picks and the epicentre")
    return doubts


def _speed_doubts(speeds: Speeds, depth_km: float) -> list[str]:
    """Rock may be far slower than the model's near the surface, but not down into the mantle."""
    model_km_s = PRESETS["crust"].sp_km_s
    if depth_km > _UPPER_CRUST_KM:
        above = TravelTimes(MODEL, 0.01)
        mean = (np.interp(depth_km, DEPTHS_KM, above.straight_speed_km_s(wave)) for wave in "PS")
        model_km_s = Speeds(*map(float, mean)).sp_km_s
    ratio = speeds.sp_km_s / model_km_s
    slowest, fastest = THRESHOLDS.sp_speed_ratio
    if ratio <= fastest and (ratio >= slowest or depth_km <= THRESHOLDS.crustal_km):
        return []
    return [
        f"these speeds make {speeds.sp_km_s:.3g} km a second of S−P, but down to {depth_km:.0f} km "
        f"{MODEL} makes {model_km_s:.3g}; leave the speeds out to use that model"
    ]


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
