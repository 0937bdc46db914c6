"""Positions on the Earth and across an array.

A slowness vector s (east, north; s/km) points along the propagation, so a plane wave reaches the
offset r at t₀ + s·r. The back-azimuth points the other way, towards the source.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from metrology.core.errors import InputError
from metrology.core.geodesy import Position, path, wrapped_deg
from metrology.core.waveform import FloatArray
from metrology.processing.channel import Channel, Medium
from metrology.processing.thresholds import THRESHOLDS

#: A wave from straight below has no finite apparent speed; this stands in for it.
FASTEST_KM_S = 1000.0


def require_position(position: Position, what: str) -> None:
    if not (abs(position[0]) <= 90 and -180 <= position[1] <= 360):
        raise InputError(
            f"{what} at latitude {position[0]:g}, longitude {position[1]:g} is not on the Earth",
            "give degrees, latitude first",
        )


def back_azimuth_deg(slowness_s_km: FloatArray) -> FloatArray:
    return np.asarray(np.degrees(np.arctan2(-slowness_s_km[..., 0], -slowness_s_km[..., 1])) % 360)


def speed_km_s(slowness_s_km: FloatArray) -> FloatArray:
    return np.asarray(1 / np.maximum(np.linalg.norm(slowness_s_km, axis=-1), 1 / FASTEST_KM_S))


def slowness_of(back_azimuth_deg: float, speed_km_s: float) -> FloatArray:
    angle = math.radians(back_azimuth_deg)
    return np.array([-math.sin(angle) / speed_km_s, -math.cos(angle) / speed_km_s])


def spans_a_plane(offsets_km: FloatArray) -> bool:
    if len(offsets_km) < 3:
        return False
    extents = np.linalg.svd(offsets_km - offsets_km.mean(axis=0), compute_uv=False)
    return bool(extents[1] > THRESHOLDS.min_width_share * extents[0])


@dataclass(frozen=True, eq=False)
class Array:
    """Elements with their offsets (east, north) from the centre."""

    channels: tuple[Channel, ...]
    centre: Position
    offsets_km: FloatArray

    @classmethod
    def of(cls, channels: Sequence[Channel]) -> "Array":
        names = ", ".join(str(channel.id) for channel in channels) or "none"
        if len(channels) < 3:
            raise InputError(
                f"an array needs three elements with data and coordinates, and there are "
                f"{len(channels)} ({names})",
                "give more records, or their metadata",
            )
        positions = [channel.position for channel in channels]
        # Longitudes are averaged as turns from the first, for an array astride the date line.
        east_deg = np.mean([wrapped_deg(longitude - positions[0][1]) for _, longitude in positions])
        centre = (
            float(np.mean([latitude for latitude, _ in positions])),
            wrapped_deg(positions[0][1] + float(east_deg)),
        )
        ranges_km, azimuths_deg = np.array([path(centre, position) for position in positions]).T
        angles = np.radians(azimuths_deg)
        offsets_km = ranges_km[:, None] * np.column_stack((np.sin(angles), np.cos(angles)))
        array = cls(tuple(channels), centre, offsets_km)
        if array.aperture_km > THRESHOLDS.max_aperture_km:
            raise InputError(
                f"the elements are {array.aperture_km:.0f} km apart, too far for one array",
                "select one array's channels",
            )
        if not spans_a_plane(offsets_km):
            raise InputError(
                f"the elements ({names}) lie on one line or at one point, which gives no direction",
                "check their coordinates, or add an element off the line",
            )
        return array

    @property
    def aperture_km(self) -> float:
        return float(np.linalg.norm(self.offsets_km[:, None] - self.offsets_km, axis=-1).max())

    @property
    def heights_km(self) -> FloatArray | None:
        """None where one is unknown, or where they differ by more than the array is wide."""
        stated_m = [channel.instrument.elevation_m for channel in self.channels]
        heights_km = np.array(stated_m, dtype=np.float64) / 1000
        return heights_km if np.ptp(heights_km) <= self.aperture_km else None

    def sharing(self, row: int) -> list[int]:
        """The other elements that have this one's coordinates."""
        apart_km = np.linalg.norm(self.offsets_km - self.offsets_km[row], axis=1)
        return [int(i) for i in np.flatnonzero(apart_km <= THRESHOLDS.same_place_km) if i != row]

    @property
    def medium(self) -> Medium:
        return self.channels[0].instrument.medium

    @property
    def rate_hz(self) -> float:
        return min(channel.rate_hz for channel in self.channels)

    @property
    def slowest_km_s(self) -> float:
        """The lowest apparent speed that the array can be expected to see.

        Sound in cold air against a wind makes 0.25 km/s, and in water 1.4. Across a few hundred
        metres of ground, waves in the soil and air waves are coherent; across several kilometres,
        nothing slower than Rg is.
        """
        if self.medium == "seismic":
            return min(max(0.5 * self.aperture_km, 0.25), 2.5)
        return 0.25 if self.medium == "infrasound" else 1.3
