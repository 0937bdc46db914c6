"""What every way of finding a depth answers with."""

from dataclasses import dataclass

import numpy as np

from metrology.processing.conditioning import BoolArray

#: No earthquake is deeper.
DEEPEST_FOCUS_KM = 800.0


@dataclass(frozen=True, eq=False)
class DepthEstimate:
    """`interval_km` is meant to hold the true depth about 19 times in 20, unless it is ambiguous.

    `doubts` say why it is ambiguous; the interval then takes in the depths in `rivals_km` too.
    """

    depth_km: float
    interval_km: tuple[float, float]
    doubts: tuple[str, ...] = ()
    rivals_km: tuple[float, ...] = ()

    @property
    def ambiguous(self) -> bool:
        return bool(self.doubts)


def run_around(inside: BoolArray, index: int) -> slice:
    """The unbroken run of true values that holds `index`."""
    outside = np.flatnonzero(~inside)
    before, after = outside[outside < index], outside[outside > index]
    return slice(before[-1] + 1 if len(before) else 0, after[0] if len(after) else len(inside))


def widened(depth_km: float, low_km: float, high_km: float) -> tuple[float, float]:
    """An interval with the Earth model's share added: 3 km for the crust, and 5 % of the depth."""
    model_km = 3 + 0.05 * depth_km
    below, above = np.hypot([depth_km - low_km, high_km - depth_km], model_km).tolist()
    return max(depth_km - below, 0.0), depth_km + above
