"""Depth from felt intensities, by I = b·M − v·lg√(Δ² + h²) + c, with Δ and h in km."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from metrology.core.errors import InputError
from metrology.core.waveform import FloatArray
from metrology.processing.depth.estimate import DEEPEST_FOCUS_KM, DepthEstimate
from metrology.processing.thresholds import THRESHOLDS

IntensityMethod = Literal["decay", "magnitude", "isoseismals"]

#: Assumed standard errors: of an intensity, of a magnitude, and of a radius as a share.
INTENSITY_ERROR, MAGNITUDE_ERROR, RADIUS_ERROR = 0.25, 0.15, 0.02


@dataclass(frozen=True)
class Attenuation:
    b: float
    v: float
    c: float

    def __post_init__(self) -> None:
        if not (0 < self.b < 10 and 0.5 <= self.v < 20 and abs(self.c) < 50):
            raise InputError(
                f"b = {self.b:g}, v = {self.v:g}, c = {self.c:g} is no law of intensity",
                "typical values are 1.5, 3.5 and 3",
            )


PRESETS = {"average": Attenuation(1.5, 3.5, 3.0), "vrancea": Attenuation(1.9, 4.8, 5.0)}


@dataclass(frozen=True)
class MacroseismicSolution:
    """`v` is the law's own, except that isoseismals measure it."""

    method: IntensityMethod
    estimate: DepthEstimate
    v: float

    def drop(self, distance_km: FloatArray) -> FloatArray:
        """I₀ − I = v·lg(√(Δ² + h²)/h)."""
        return np.asarray(self.v / 2 * np.log10(1 + (distance_km / self.estimate.depth_km) ** 2))


def from_decay(
    epicentral: float, observations: Sequence[tuple[float, float]], law: Attenuation
) -> MacroseismicSolution:
    """h = Δ/√(10^(2(I₀ − I)/v) − 1), as a geometric mean over the (Δ, I) observations."""
    _require_intensity(epicentral)
    for distance_km, intensity in observations:
        _require_intensity(intensity)
        if not (0 < distance_km < 20_040 and intensity < epicentral):
            raise InputError(
                f"intensity {intensity:g} at {distance_km:g} km does not decay from {epicentral:g} "
                "at the epicentre",
                "give a lower intensity at a positive distance",
            )
    distances_km = np.array([distance_km for distance_km, _ in observations])

    def depth_km(values: Sequence[float]) -> float:
        drops = np.maximum(values[0] - np.array(values[1:]), 1e-6)
        return float(np.exp(np.mean(np.log(distances_km / np.sqrt(10 ** (2 * drops / law.v) - 1)))))

    values = [epicentral, *(intensity for _, intensity in observations)]
    return MacroseismicSolution(
        "decay", _propagated(depth_km, values, [INTENSITY_ERROR] * len(values)), law.v
    )


def from_magnitude(magnitude: float, epicentral: float, law: Attenuation) -> MacroseismicSolution:
    """h = 10^((b·M + c − I₀)/v)."""
    _require_intensity(epicentral)
    if not -2 <= magnitude <= 10:
        raise InputError(f"magnitude {magnitude:g} is impossible", "give one from −2 to 10")

    def depth_km(values: Sequence[float]) -> float:
        return float(10 ** min((law.b * values[0] + law.c - values[1]) / law.v, 9))

    errors = [MAGNITUDE_ERROR, INTENSITY_ERROR]
    return MacroseismicSolution(
        "magnitude", _propagated(depth_km, [magnitude, epicentral], errors), law.v
    )


def from_isoseismals(radii_km: Sequence[float], step: float = 1.0) -> MacroseismicSolution:
    """From three or four radii at equal steps d of intensity: Δ² + h² grows by 10^(2d/v) a step.

    Three: 2d/v = lg((Δ₃² − Δ₂²)/(Δ₂² − Δ₁²)), h² = (Δ₂⁴ − Δ₁²Δ₃²)/(Δ₁² + Δ₃² − 2Δ₂²).
    Four: 2d/v = lg((Δ₄² − Δ₂²)/(Δ₃² − Δ₁²)), h² = (Δ₂²Δ₃² − Δ₁²Δ₄²)/(Δ₁² + Δ₄² − Δ₂² − Δ₃²).
    """
    listed = ", ".join(f"{radius:g}" for radius in radii_km)
    if len(radii_km) not in (3, 4):
        raise InputError(f"{len(radii_km)} isoseismals ({listed} km) cannot be used", "give 3 or 4")
    if not all(0 < inner < outer < 20_040 for inner, outer in pairwise(radii_km)):
        raise InputError(f"radii of {listed} km do not grow outwards", "give the innermost first")
    if not 0 < step <= 4:
        raise InputError(f"isoseismals cannot be {step:g} degrees apart", "give a step up to 4")
    first, second, last_but_one, last = (radii_km[i] ** 2 for i in (0, 1, -2, -1))
    growth = (last - second) / (last_but_one - first)
    if growth <= 1:
        raise InputError(
            f"the areas between radii of {listed} km do not grow outwards, as any decay with "
            "distance makes them",
            "check the radii",
        )
    if _isoseismal_depth_km(radii_km) == 0:
        raise InputError(
            f"radii of {listed} km spread faster than a focus at the surface allows (h² < 0)",
            "check the radii",
        )
    errors = [RADIUS_ERROR * radius for radius in radii_km]
    estimate = _propagated(_isoseismal_depth_km, radii_km, errors)
    return MacroseismicSolution("isoseismals", estimate, 2 * step / math.log10(growth))


def combined(solutions: Sequence[MacroseismicSolution]) -> DepthEstimate:
    """The best-determined solution; ambiguous where the others' intervals miss its own."""
    estimates = [solution.estimate for solution in solutions]
    best = min(estimates, key=lambda e: (e.ambiguous, np.ptp(e.interval_km) / e.depth_km))
    low_km, high_km = best.interval_km
    apart = [e for e in estimates if e.interval_km[0] > high_km or e.interval_km[1] < low_km]
    if not apart:
        return best
    ends = [end for estimate in estimates for end in estimate.interval_km]
    doubts = (*best.doubts, "the methods disagree; the law may not suit this region")
    return DepthEstimate(
        best.depth_km, (min(ends), max(ends)), doubts, tuple(e.depth_km for e in apart)
    )


def _isoseismal_depth_km(radii_km: Sequence[float]) -> float:
    first, second, last_but_one, last = (radii_km[i] ** 2 for i in (0, 1, -2, -1))
    spread = first + last - second - last_but_one
    if spread <= 0:
        return math.inf
    return math.sqrt(max(second * last_but_one - first * last, 0) / spread)


def _require_intensity(intensity: float) -> None:
    if not 1 <= intensity <= 12:
        raise InputError(f"intensity {intensity:g} is off the scale", "give one from 1 to 12")


def _propagated(
    depth_km: Callable[[Sequence[float]], float], values: Sequence[float], errors: Sequence[float]
) -> DepthEstimate:
    """The depth, and how far two standard errors in each input move it, added in quadrature."""
    centre_km = depth_km(values)
    if not 0.1 <= centre_km <= DEEPEST_FOCUS_KM:
        raise InputError(
            f"these values put the focus at {centre_km:.4g} km, where no earthquake is",
            "check them, and that the law suits the region",
        )
    moved_km = np.array(
        [
            [
                depth_km([*values[:i], values[i] + sign * 2 * error, *values[i + 1 :]])
                for sign in (-1, 1)
            ]
            for i, error in enumerate(errors)
        ]
    )
    ratios = np.log(np.clip(moved_km, 1e-3 * centre_km, 1e3 * centre_km) / centre_km)
    down, up = np.linalg.norm(ratios.min(axis=1)), np.linalg.norm(ratios.max(axis=1))
    low_km, high_km = centre_km * math.exp(-down), min(centre_km * math.exp(up), DEEPEST_FOCUS_KM)
    vague = ("small errors in the input change this depth more than fivefold",)
    is_vague = high_km > THRESHOLDS.max_interval_ratio * low_km
    return DepthEstimate(centre_km, (low_km, high_km), vague if is_vague else ())
