"""Sources with their error ellipses, and the bearings that gave them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from metrology.core.geodesy import KM_PER_DEGREE, Position, wrapped_deg
from metrology.core.waveform import FloatArray
from metrology.plots.figure import BLUE, GREY, RED, new_figure
from metrology.processing.pmcc.location import Source


def location_figure(sources: Sequence[Source]) -> Figure:
    figure = new_figure(8, 7)
    axes = figure.subplots()
    title = f"Sources: {len(sources)}, with 95 % ellipses (dashed where ambiguous)"
    axes.set(title=title, xlabel="Longitude, °", ylabel="Latitude, °")
    if not sources:
        return figure
    # One ambiguous ellipse may span the globe, and must not shrink the sure ones to dots.
    any_sure = not all(source.doubts for source in sources)
    middle = sources[0].bearings[0].array
    turn = np.linspace(0, 2 * np.pi, 121)
    for source in sources:
        draw = partial(_draw, axes, framed=not (any_sure and source.doubts))
        for bearing, km in zip(source.bearings, source.distances_km, strict=True):
            angle, along_km = np.radians(bearing.back_azimuth_deg), np.linspace(0, 1.25 * km, 30)
            draw(*_reached(bearing.array, angle, along_km, middle), color=GREY, lw=0.6)
            axes.plot(*_reached(bearing.array, 0, np.zeros(1), middle), "^", color=BLUE, ms=9)
        long, short = source.semi_major_km * np.cos(turn), source.semi_minor_km * np.sin(turn)
        angles = np.radians(source.azimuth_deg) + np.arctan2(short, long)
        outline = _reached(source.position, angles, np.hypot(long, short), middle)
        draw(*outline, color=RED, linestyle="--" if source.doubts else "-")
        draw(*_reached(source.position, 0, np.zeros(1), middle), marker="*", color=RED, ms=10)
    axes.autoscale_view()
    axes.set_aspect(1 / max(np.cos(np.radians(middle[0])), 0.05), adjustable="datalim")
    return figure


def _draw(axes: Axes, east: FloatArray, north: FloatArray, framed: bool, **style: Any) -> None:
    """A line, broken where it leaves the map's side. Only a `framed` one widens the map."""
    breaks = np.flatnonzero(np.abs(np.diff(east)) > 180) + 1
    line = Line2D(np.insert(east, breaks, np.nan), np.insert(north, breaks, np.nan), **style)
    (axes.add_line if framed else axes.add_artist)(line)


def _reached(
    start: Position, azimuth_rad: FloatArray | float, distance_km: FloatArray, middle: Position
) -> tuple[FloatArray, FloatArray]:
    """Longitudes, unbroken around `middle`, and latitudes along great circles from `start`."""
    north, arc = np.radians(start[0]), np.radians(distance_km / KM_PER_DEGREE)
    sine = np.sin(north) * np.cos(arc) + np.cos(north) * np.sin(arc) * np.cos(azimuth_rad)
    east = np.arctan2(
        np.sin(azimuth_rad) * np.sin(arc) * np.cos(north), np.cos(arc) - np.sin(north) * sine
    )
    longitude = middle[1] + wrapped_deg(start[1] + np.degrees(east) - middle[1])
    return longitude, np.degrees(np.arcsin(sine))
