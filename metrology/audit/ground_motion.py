"""One earthquake at one sensor: when its waves are due, and the ground's motion at 1 Hz."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from metrology.audit.readings import Earthquake, SensorFrame
from metrology.audit.signals import band_passed, rms
from metrology.audit.thresholds import AUDIT
from metrology.core.geodesy import KM_PER_DEGREE, Position, arc_deg, path
from metrology.core.seed import ORIENTATIONS, unit_vector
from metrology.core.time import Span
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.processing.channel import Channel, ChannelMetadata
from metrology.processing.conditioning import (
    BoolArray,
    FrequencyBand,
    TimeGrid,
    condition,
    to_ground,
)
from metrology.processing.depth.traveltimes import first_arrival_s

Wave = Literal["P", "S", "Rayleigh"]
Motion = Literal["vertical", "horizontal"]

_WIDE = FrequencyBand(0.006, 0.35)
_REFERENCE_HZ = np.array([1 / 30])
_RAYLEIGH_KM_S = (4.1, 3.3)
#: The noise is read between these times before P, and needs this many seconds.
_NOISE_S, _LEAST_NOISE_S = (-400, -45), 50
#: The record starts this long before the predicted P.
LEAD_S = AUDIT.wide_search_s + 400
#: tan(geocentric latitude) over tan(geographic latitude), on WGS84.
_GEOCENTRIC = 0.993306


@dataclass(frozen=True)
class PredictedWaves:
    """`span` is the record that is wanted. `due_s` has each wave's time after its start."""

    span: Span
    back_azimuth_deg: float
    due_s: dict[Wave, float]
    rayleigh_length_s: int


def predict(earthquake: Earthquake, position: Position) -> PredictedWaves | None:
    """By ak135. None if the earthquake is too near or too far."""
    distance_deg = arc_deg(_geocentric(position), _geocentric(earthquake.position))
    if not AUDIT.distance_deg[0] <= distance_deg <= AUDIT.distance_deg[1]:
        return None
    p_s, s_s = (first_arrival_s("ak135", w, earthquake.depth_km, distance_deg) for w in "PS")
    if math.isnan(p_s):
        return None
    first_s, last_s = (distance_deg * KM_PER_DEGREE / speed for speed in _RAYLEIGH_KM_S)
    due_s: dict[Wave, float] = {"P": LEAD_S}
    if not math.isnan(s_s):
        due_s["S"] = LEAD_S + s_s - p_s
    if earthquake.depth_km < AUDIT.rayleigh_depth_km:
        due_s["Rayleigh"] = LEAD_S + first_s - p_s
    start = earthquake.time + timedelta(seconds=p_s - LEAD_S)
    end = earthquake.time + timedelta(seconds=max(last_s + 400, p_s + LEAD_S))
    back_azimuth_deg = path(position, earthquake.position)[1]
    return PredictedWaves(Span(start, end), back_azimuth_deg, due_s, round(last_s - first_s))


def _geocentric(position: Position) -> Position:
    return math.degrees(math.atan(_GEOCENTRIC * math.tan(math.radians(position[0])))), position[1]


def _axis(component: ChannelMetadata) -> tuple[float, float] | None:
    """Azimuth and dip of the counts after `transfer`, which undoes a flipped direction itself."""
    coded: tuple[float | None, float] = ORIENTATIONS.get(component.id.channel[-1], (None, 0.0))
    azimuth = coded[0] if component.azimuth_deg is None else component.azimuth_deg
    dip = coded[1] if component.dip_deg is None else component.dip_deg
    if azimuth is None and abs(dip) < 89:
        return None
    return (azimuth or 0.0, dip) if component.orientation_sign > 0 else ((azimuth or 0) + 180, -dip)


def usable_components(components: Sequence[ChannelMetadata]) -> list[ChannelMetadata]:
    """The vertical, and then two horizontals if their responses and directions are known."""
    known = [(c, axis[1], axis[0]) for c in components if c.unit == "m/s" and (axis := _axis(c))]
    verticals = [c for c, dip, _ in known if dip < -80 and c.position]
    level = {c.id.channel[-1]: (c, azimuth) for c, dip, azimuth in known if abs(dip) < 10}
    for first, second in ("12", "NE", "23"):
        if verticals and first in level and second in level:
            (one, one_deg), (other, other_deg) = level[first], level[second]
            if abs(math.sin(math.radians(other_deg - one_deg))) > 0.9:
                return [verticals[0], one, other]
    return verticals[:1]


def frame_of(components: Sequence[ChannelMetadata]) -> SensorFrame:
    """`components` are those of `usable_components`."""
    vertical, *horizontals = components
    signs = [(c.response.polarity if c.response else 1) * c.orientation_sign for c in components]
    value = vertical.transfer(_REFERENCE_HZ, vertical.level)[0] * signs[0]
    azimuths = [
        (axis[0] + 180 * (sign < 0)) % 360
        for component, sign in zip(horizontals, signs[1:], strict=True)
        if (axis := _axis(component))
    ]
    return SensorFrame(
        vertical.position or (0.0, 0.0),
        float(abs(value)) * signs[0],
        float(np.angle(value, deg=True)),
        (azimuths[0], azimuths[1]) if azimuths else None,
    )


@dataclass(eq=False)
class GroundMotion:
    """Velocity at 1 Hz over `arrivals.span`: upwards, and as N + iE.

    `is_flat` says that only a gain was known, so the sensor's phase is still in the samples.
    `shift_s` is a gross clock error, by which every window is moved.
    """

    sensor: str
    frame: SensorFrame
    arrivals: PredictedWaves
    is_flat: bool
    samples: dict[Motion, FloatArray | ComplexArray]
    valid: dict[Motion, BoolArray]
    shift_s: int = 0
    _filtered: dict[tuple[Motion, FrequencyBand], NDArray[Any]] = field(default_factory=dict)

    def filtered(self, motion: Motion, band: FrequencyBand) -> NDArray[Any]:
        if (motion, band) not in self._filtered:
            self._filtered[motion, band] = band_passed(self.samples[motion], 1.0, band)
        return self._filtered[motion, band]

    def window(
        self, motion: Motion, band: FrequencyBand, wave: Wave, first_s: float, count: int
    ) -> NDArray[Any] | None:
        """`count` samples from the one nearest to `first_s` after the wave; None if any lacks."""
        if motion not in self.samples or wave not in self.arrivals.due_s:
            return None
        first = round(self.arrivals.due_s[wave] + self.shift_s + first_s)
        if first < 0 or np.count_nonzero(self.valid[motion][first : first + count]) < count:
            return None
        return self.filtered(motion, band)[first : first + count]

    def noise(self, motion: Motion, band: FrequencyBand) -> NDArray[Any] | None:
        """The samples before P."""
        before = slice(*(LEAD_S + self.shift_s + seconds for seconds in _NOISE_S))
        samples = self.filtered(motion, band)[before][self.valid[motion][before]]
        return samples if len(samples) >= _LEAST_NOISE_S else None

    def snr(self, signal: NDArray[Any], motion: Motion, band: FrequencyBand) -> float:
        noise = self.noise(motion, band)
        return 0.0 if noise is None else rms(signal) / max(rms(noise), 1e-30)


def ground_motion(
    sensor: str, frame: SensorFrame, channels: Sequence[Channel], arrivals: PredictedWaves
) -> GroundMotion:
    """`channels` are the vertical and perhaps two horizontals, as `usable_components` has them."""
    grid = TimeGrid.over(arrivals.span, 1.0)
    (up, has_up), *others = (
        condition(channel, grid, _WIDE, to_ground(channel.instrument.level, _WIDE), guard_s=30)
        for channel in channels
    )
    is_flat = channels[0].instrument.level == "gain"
    found = GroundMotion(sensor, frame, arrivals, is_flat, {"vertical": up}, {"vertical": has_up})
    if len(others) == 2:
        axes = [unit_vector(*axis)[1:] for c in channels[1:] if (axis := _axis(c.instrument))]
        north, east = np.linalg.solve(axes, [samples for samples, _ in others])
        found.samples["horizontal"] = north + 1j * east
        found.valid["horizontal"] = others[0][1] & others[1][1]
    return found
