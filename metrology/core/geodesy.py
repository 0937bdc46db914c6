"""Distances and directions on the Earth. A position is (latitude, longitude) in degrees."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from metrology.core.waveform import FloatArray

Position = tuple[float, float]
Angle = TypeVar("Angle", float, FloatArray)

#: On a sphere with the Earth's mean radius of 6371 km.
KM_PER_DEGREE = 111.195


def arcs_deg(start: Position, latitudes: ArrayLike, longitudes: ArrayLike) -> FloatArray:
    """Great-circle distances on a sphere, which is what travel-time models and FDSN take.

    The haversine formula keeps its precision over metres. ObsPy has the like, but loading it
    would slow every import and every FDSN query.
    """
    here, there = np.radians(start[0]), np.radians(latitudes)
    east = np.radians(np.subtract(longitudes, start[1]))
    half = np.sin((there - here) / 2) ** 2 + np.cos(here) * np.cos(there) * np.sin(east / 2) ** 2
    return np.asarray(np.degrees(2 * np.arcsin(np.sqrt(np.clip(half, 0, 1)))))


def arc_deg(start: Position, end: Position) -> float:
    """The great-circle distance between two positions; see `arcs_deg`."""
    return float(arcs_deg(start, *end))


def path(start: Position, end: Position) -> tuple[float, float]:
    """The distance in km on the WGS84 ellipsoid, and the azimuth of `end` from `start`."""
    from obspy.geodetics import gps2dist_azimuth

    distance_m, azimuth_deg, _ = gps2dist_azimuth(*start, *end)
    return distance_m / 1000, azimuth_deg


def wrapped_deg(angle_deg: Angle) -> Angle:
    """The same angle, from −180° up to 180°."""
    return (angle_deg + 180) % 360 - 180
