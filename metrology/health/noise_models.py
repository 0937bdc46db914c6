"""The lowest and highest background noise that stations record.

Peterson's (1993) for ground acceleration, and the International Data Centre's for infrasound
(Brown and others, 2014), from the tables that ObsPy ships. They are read directly because
importing `obspy.signal` costs every command more than a second.
"""

from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from metrology.core.waveform import FloatArray

_TABLES = {"m/s**2": "noise_models.npz", "pa": "idc_noise_models.npz"}


@lru_cache
def _table(unit: str) -> tuple[FloatArray, FloatArray, FloatArray]:
    spec = find_spec("obspy")
    assert spec and spec.origin
    with np.load(Path(spec.origin).parent / "signal" / "data" / _TABLES[unit]) as table:
        order = np.argsort(table["model_periods"])
        return table["model_periods"][order], table["low_noise"][order], table["high_noise"][order]


def noise_models(period_s: ArrayLike, unit: str) -> tuple[FloatArray, FloatArray]:
    """The low and the high model in dB re 1 unit²/Hz; NaN outside their periods."""
    periods, low, high = _table(unit)
    at, known = np.log(np.asarray(period_s, dtype=np.float64)), np.log(periods)
    return np.interp(at, known, low, np.nan, np.nan), np.interp(at, known, high, np.nan, np.nan)
