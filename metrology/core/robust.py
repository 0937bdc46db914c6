"""Statistics that a few outliers do not move."""

import numpy as np
from numpy.typing import ArrayLike

#: The standard deviation of a normal distribution over its median absolute deviation.
_SIGMA_PER_MAD = 1.4826


def robust_spread(values: ArrayLike, centre: float | None = None) -> float:
    """The standard deviation that the median absolute deviation (MAD) implies.

    Deviations are taken from `centre`, or by default from the median.
    """
    middle = np.median(np.asarray(values)) if centre is None else centre
    return float(_SIGMA_PER_MAD * np.median(np.abs(np.subtract(values, middle))))
