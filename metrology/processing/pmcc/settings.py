"""The bands, windows and thresholds of a run, and their defaults."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from metrology.core.errors import InputError
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.geometry import FASTEST_KM_S, Array, spans_a_plane
from metrology.processing.thresholds import THRESHOLDS

Spacing = Literal["linear", "log"]

_BANDS = 10
_MOST_BANDS = 100
#: Bandwidth × window. Below about this, noise correlates as well as a signal and closure is empty.
_TIME_BANDWIDTH = 18.0
#: A band is analysed together with its two neighbours, as wide filter skirts would do.
_PASSBAND_BANDS = 3
_LEAST_TIME_BANDWIDTH = 3.0
#: A window is this many times the slowest crossing, so that the elements share most of it.
_CROSSINGS = 4.0
_STEPS_PER_WINDOW = 6
_MOST_STEPS_PER_WINDOW = 100
#: Frequencies × lags in a correlation, in cycles of each. This bounds the memory that it takes.
_MOST_WORK = 5e5


@dataclass(frozen=True)
class PmccOptions:
    """What the user chose. None is left to the array's aperture and sensor type.

    `subarrays` start the search. Each names three or more elements, by id, station or location.
    """

    band: FrequencyBand
    bands: int | None = None
    spacing: Spacing | None = None
    window_s: float | None = None
    step_s: float | None = None
    consistency_s: float | None = None
    speed_km_s: tuple[float, float] | None = None
    min_elements: int | None = None
    subarrays: tuple[tuple[str, ...], ...] = ()


@dataclass(frozen=True)
class BandPlan:
    """`band` is the pixel's own; `passband` is wider, and overlaps its neighbours'."""

    band: FrequencyBand
    passband: FrequencyBand
    window_s: float
    step_s: float
    consistency_s: float


@dataclass(frozen=True)
class PmccSettings:
    """`min_elements` of None is half of the elements that have data, and at least three."""

    band: FrequencyBand
    spacing: Spacing
    plans: tuple[BandPlan, ...]
    speed_km_s: tuple[float, float]
    min_elements: int | None
    aperture_km: float
    subarrays: tuple[tuple[int, ...], ...] = ()


def choose_settings(array: Array, options: PmccOptions, duration_s: float) -> PmccSettings:
    band = options.band
    band.require_below_nyquist(array.channels)
    check_options(options, len(array.channels), duration_s)
    slowest, fastest = options.speed_km_s or (array.slowest_km_s, FASTEST_KM_S)
    speeds = slowest, min(fastest, FASTEST_KM_S)
    spacing = options.spacing or ("log" if band.high_hz > 10 * band.low_hz else "linear")
    longest_s = options.window_s or duration_s / 3
    resolvable = round(_PASSBAND_BANDS * band.width_hz * longest_s / _TIME_BANDWIDTH)
    count = options.bands or min(max(resolvable, 1), _BANDS)
    edges = (np.geomspace if spacing == "log" else np.linspace)(
        band.low_hz, band.high_hz, count + 1
    )
    crossing_s = array.aperture_km / speeds[0]
    plans = tuple(
        _plan(FrequencyBand(float(low), float(high)), options, crossing_s, longest_s)
        for low, high in pairwise(edges)
    )
    subarrays = tuple(_subarray(names, array) for names in options.subarrays)
    return PmccSettings(
        band, spacing, plans, speeds, options.min_elements, array.aperture_km, subarrays
    )


def _subarray(names: tuple[str, ...], array: Array) -> tuple[int, ...]:
    ids, rows = [channel.id for channel in array.channels], set()
    for name in names:
        found = [
            row
            for row, id in enumerate(ids)
            if name in (str(id), id.station_id, id.station, id.location)
        ]
        if len(found) != 1:
            raise InputError(
                f"{name!r} names {len(found)} of the elements",
                f"choose among {', '.join(map(str, ids))}",
            )
        rows.update(found)
    if not spans_a_plane(array.offsets_km[sorted(rows)]):
        raise InputError(
            f"the sub-array {','.join(names)} gives no direction",
            "name three or more elements that are not on one line",
        )
    return tuple(sorted(rows))


def _plan(
    band: FrequencyBand, options: PmccOptions, crossing_s: float, longest_s: float
) -> BandPlan:
    whole = options.band
    width_hz = min(_PASSBAND_BANDS * band.width_hz, whole.width_hz)
    wanted_s = max(_TIME_BANDWIDTH / width_hz, _CROSSINGS * crossing_s)
    window_s = options.window_s or min(float(f"{wanted_s:.2g}"), longest_s)
    step_s = options.step_s or window_s / _STEPS_PER_WINDOW
    if not window_s / _MOST_STEPS_PER_WINDOW <= step_s <= window_s:
        raise InputError(
            f"a step of {step_s:g} s does not suit the window of {window_s:g} s at {band}",
            f"give one from {window_s / _MOST_STEPS_PER_WINDOW:g} to {window_s:g} s",
        )
    width_hz = min(max(width_hz, _TIME_BANDWIDTH / window_s), whole.width_hz)
    if window_s * width_hz * min(crossing_s, window_s / 2) * band.high_hz > _MOST_WORK:
        raise InputError(
            f"{band} in windows of {window_s:g} s is too fine a search across this array",
            "give a lower band, a shorter window or a higher least speed",
        )
    middle_hz = (band.low_hz + band.high_hz) / 2
    low_hz = min(max(middle_hz - width_hz / 2, whole.low_hz), whole.high_hz - width_hz)
    consistency_s = options.consistency_s or THRESHOLDS.closure_periods / (low_hz + width_hz / 2)
    return BandPlan(band, FrequencyBand(low_hz, low_hz + width_hz), window_s, step_s, consistency_s)


def check_options(options: PmccOptions, elements: int, duration_s: float) -> None:
    for name in ("window", "step", "consistency"):
        value = getattr(options, f"{name}_s")
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"the {name} is {value:g} s", "give a positive time")
    if options.bands is not None and not 1 <= options.bands <= _MOST_BANDS:
        raise InputError(f"{options.bands} bands cannot be used", f"give 1 to {_MOST_BANDS}")
    if options.min_elements is not None and not 3 <= options.min_elements <= elements:
        raise InputError(
            f"a pixel cannot need {options.min_elements} elements", f"give 3 to {elements}"
        )
    if options.speed_km_s and not 0.05 <= options.speed_km_s[0] < options.speed_km_s[1]:
        low, high = options.speed_km_s
        raise InputError(
            f"{low:g} to {high:g} km/s is not a range of speeds",
            "give the lower one first, and at least 0.05",
        )
    shortest_s = _LEAST_TIME_BANDWIDTH / options.band.width_hz
    if options.window_s is not None and options.window_s < shortest_s:
        raise InputError(
            f"a window of {options.window_s:g} s is too short to tell signal from noise at "
            f"{options.band}",
            f"give at least {shortest_s:.3g} s, or a wider band",
        )
    if duration_s < (needed_s := options.window_s or 3 * shortest_s):
        raise InputError(
            f"the record lasts {duration_s:.4g} s, and {options.band} needs {needed_s:.3g} s",
            "give a longer record, a wider band or a shorter window",
        )
