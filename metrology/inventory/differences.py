"""How two states of a channel's history differ, and what that means for processed data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from metrology.core.errors import InputError
from metrology.core.time import Span
from metrology.inventory.epochs import ChannelEpoch
from metrology.response import units
from metrology.response.model import Response

#: The passband is where either curve is within 20 dB of its sensitivity, below the FIR corner.
_PASSBAND_FLOOR = 0.1
_HIGHEST_OF_RATE = 0.4
_LOWEST_HZ = 1e-3
#: Below this, two responses differ only by the rounding of their numbers.
_NEGLIGIBLE = 1e-6
_ASPECTS = {
    "position": ("latitude", "longitude", "elevation_m", "depth_m"),
    "orientation": ("azimuth_deg", "dip_deg"),
    "sample_rate": ("sample_rate_hz",),
    "instrument": ("sensor", "logger"),
}


@dataclass(frozen=True)
class Size:
    """The new response against the old.

    amplitude_ratio: new over old at `frequency_hz`. Ground motion worked out with the old
        response must be divided by it.
    largest_change_percent, largest_phase_change_deg: the worst in the passband.
    """

    frequency_hz: float
    amplitude_ratio: float
    largest_change_percent: float
    largest_phase_change_deg: float


@dataclass(frozen=True)
class Difference:
    """`aspects` are any of added, removed, response, polarity and the keys of `_ASPECTS`."""

    span: Span
    aspects: tuple[str, ...]
    size: Size | None = None

    @property
    def needs_reprocessing(self) -> bool:
        return bool(set(self.aspects) - {"added", "instrument"})


def differences(before: Sequence[ChannelEpoch], after: Sequence[ChannelEpoch]) -> list[Difference]:
    """Both are of one channel. An epoch that was merely cut in two has not changed."""
    edges = sorted({edge for e in (*before, *after) for edge in (e.span.lower, e.span.upper)})
    found: list[Difference] = []
    for lower, upper in pairwise(edges):
        span = Span.between(lower, upper)
        old, new = (
            next((e for e in side if e.span.overlaps(span)), None) for side in (before, after)
        )
        aspects, size = _compare(old, new)
        if not aspects:
            continue
        if found and (found[-1].span.end, found[-1].aspects, found[-1].size) == (
            lower,
            aspects,
            size,
        ):
            span = found.pop().span.hull(span)
        found.append(Difference(span, aspects, size))
    return found


def _compare(
    old: ChannelEpoch | None, new: ChannelEpoch | None
) -> tuple[tuple[str, ...], Size | None]:
    if old is None or new is None:
        return ("added",) if new else ("removed",) if old else (), None
    aspects = [
        aspect
        for aspect, names in _ASPECTS.items()
        if any(getattr(old, name) != getattr(new, name) for name in names)
    ]
    if old.response == new.response:
        return tuple(aspects), None
    was, now = old.response or Response(), new.response or Response()
    size = _size(was, now, new.sample_rate_hz or 1.0)
    flipped = was.polarity != now.polarity
    if flipped:
        aspects.insert(0, "polarity")
    if (
        size is None
        or _matters(size, flipped)
        or not math.isclose(_stated(was), _stated(now), rel_tol=_NEGLIGIBLE)
    ):
        aspects.insert(0, "response")
    return tuple(aspects), size


def _matters(size: Size, flipped: bool) -> bool:
    phase_rad = math.radians(abs(size.largest_phase_change_deg - 180 * flipped))
    return max(size.largest_change_percent / 100, phase_rad) > _NEGLIGIBLE


def _stated(response: Response) -> float:
    """Programs that only divide by the sensitivity feel its change even if the stages stay."""
    return abs(response.sensitivity.value or 0.0) if response.sensitivity else 0.0


def _size(old: Response, new: Response, rate_hz: float) -> Size | None:
    """None where the two cannot be compared: one is missing, or they measure different things."""
    highest_hz = _HIGHEST_OF_RATE * rate_hz
    reference_hz = new.reference_hz or min(1.0, highest_hz / 2)
    frequency_hz = np.append(
        np.geomspace(min(_LOWEST_HZ, highest_hz / 10), highest_hz, 200), reference_hz
    )
    try:
        if units.canonical(old.input_units) == units.canonical(new.input_units):
            curves = np.array([old.evaluate(frequency_hz), new.evaluate(frequency_hz)])
        else:
            curves = np.array([item.evaluate(frequency_hz, "velocity") for item in (old, new)])
    except InputError:
        return None
    with np.errstate(all="ignore"):
        ratio = curves[1] / curves[0]
        passed = (abs(curves) >= _PASSBAND_FLOOR * abs(curves[:, -1:])).any(axis=0)
    if not np.isfinite(ratio[-1]):
        return None
    band = ratio[passed & np.isfinite(ratio)]
    return Size(
        reference_hz,
        float(abs(ratio[-1])),
        float(100 * np.max(abs(abs(band) - 1))),
        float(np.max(abs(np.angle(band, deg=True)))),
    )
