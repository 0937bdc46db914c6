"""What the elements' heights do to a plane wave.

A wave reaches the offset r at the height z at t₀ + s·r + q·z, where q is its vertical slowness.
The heights' own plane, z = g·r, turns the horizontal slowness s into s + q·g. What the heights
have besides that plane shows q in the residuals. On an even slope nothing does, and q is known only
from q² = 1/v² − s², with an assumed range for the speed v of the ground or the air.
"""

from dataclasses import dataclass

import numpy as np

from metrology.core.waveform import FloatArray
from metrology.processing.channel import Medium
from metrology.processing.conditioning import BoolArray
from metrology.processing.thresholds import THRESHOLDS

#: The ground's waves come from below, and the air's from above. In water they may do either.
_DIRECTIONS: dict[Medium, tuple[int, ...]] = {
    "seismic": (1,),
    "infrasound": (-1,),
    "hydroacoustic": (1, -1),
}


@dataclass(frozen=True, eq=False)
class Relief:
    """The slope (east, north) of the heights' plane, and each element's height above that plane."""

    slope: FloatArray
    rest_km: FloatArray

    @classmethod
    def of(cls, offsets_km: FloatArray, heights_km: FloatArray, members: BoolArray) -> "Relief":
        """`members` marks the elements that count; with several rows, each gives a relief."""
        design = np.column_stack((np.ones(len(offsets_km)), offsets_km))
        plane = np.linalg.pinv(design * members[..., None]) @ (heights_km - heights_km.mean())
        return cls(plane[..., 1:], (heights_km - heights_km.mean() - plane @ design.T) * members)

    def vertical_slowness(
        self,
        slowness_s_km: FloatArray,
        residual_s: FloatArray,
        least_error_s: float,
        medium: Medium,
    ) -> tuple[float, float]:
        """q and its variance, from a plane wave that was fitted as if the array were flat."""
        speeds_km_s = np.geomspace(*THRESHOLDS.local_speed_km_s[medium], 9)
        expected, signs = 0.0, np.array(_DIRECTIONS[medium])[:, None]
        for _ in range(3):
            horizontal = slowness_s_km - expected * self.slope
            each = signs * np.sqrt(np.maximum(speeds_km_s**-2 - horizontal @ horizontal, 0))
            expected = float(each.mean())
        prior = float(each.var()) + (THRESHOLDS.vertical_slowness_share / speeds_km_s[-1]) ** 2
        leverage = float(self.rest_km @ self.rest_km)
        shown = float(self.rest_km @ residual_s)
        # With few elements to spare, a fit of q would swallow their errors, and seem exact.
        spare = np.count_nonzero(self.rest_km) - 4
        fitted = shown / leverage if spare >= 2 and leverage > 0 else expected
        left_s = residual_s - fitted * self.rest_km
        noise = max(float(left_s @ left_s) / max(spare, 1), least_error_s**2)
        variance = 1 / (1 / prior + leverage / noise)
        return variance * (expected / prior + shown / noise), variance
