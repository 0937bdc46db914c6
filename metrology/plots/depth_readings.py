"""Depth from S−P times, and from intensities."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from metrology.plots.depth_phases import depth_title, mark_depth
from metrology.plots.figure import BLUE, COLOURS, ORANGE, new_figure, plain
from metrology.processing.depth.macroseismic import MacroseismicSolution, combined
from metrology.processing.depth.near import NearFit


def near_figure(fit: NearFit) -> Figure:
    """Each station's S−P puts the focus on a circle around it; they meet under the epicentre."""
    figure = new_figure(8, 5.5)
    axes = figure.subplots()
    angle = np.linspace(0, np.pi, 361)
    for each in fit.readings:
        at_km, radius_km = each.reading.distance_km, each.hypocentral_km
        axes.plot(at_km + radius_km * np.cos(angle), radius_km * np.sin(angle), color=BLUE, lw=0.8)
        axes.plot(at_km, 0, "v", color=BLUE, clip_on=False)
        label = plain(f"{each.reading.station} {each.reading.sp_s:.2f} s".strip())
        axes.annotate(
            label,
            (at_km, 0),
            (0, -8),
            textcoords="offset points",
            rotation=90,
            ha="center",
            va="top",
        )
    deepest_km = 1.3 * fit.estimate.interval_km[1]
    mark_depth(axes, fit.estimate, deepest_km)
    axes.plot(0, fit.estimate.depth_km, "*", color=ORANGE, markersize=14, markeredgecolor="black")
    furthest_km = max(each.reading.distance_km for each in fit.readings)
    axes.set_xlim(-0.6 * deepest_km, max(1.1 * furthest_km, 0.9 * deepest_km))
    axes.set_xlabel("Distance from the epicentre, km")
    axes.set_title(
        f"{depth_title(fit.estimate)}, at {fit.speeds.sp_km_s:.4g} km a second of S−P", pad=12
    )
    return figure


def macroseismic_figure(
    solutions: Sequence[MacroseismicSolution],
    drops: Sequence[tuple[float, float]],
    radii_km: Sequence[float],
) -> Figure:
    """`drops` are pairs of distance and intensity below the epicentre's."""
    figure = new_figure(9, 5)
    decay, depths = figure.subplots(1, 2, width_ratios=(2, 1))
    estimate = combined(solutions)
    figure.suptitle(depth_title(estimate))
    furthest_km = 1.15 * max(*radii_km, *(km for km, _ in drops), 3 * estimate.depth_km, 0)
    distance_km = np.linspace(0, furthest_km, 200)
    for column, (solution, colour) in enumerate(zip(solutions, COLOURS, strict=False)):
        own = solution.estimate
        label = f"{solution.method}: {own.depth_km:.0f} km, v = {solution.v:.2g}"
        decay.plot(distance_km, solution.drop(distance_km), color=colour, label=label)
        if solution.method == "isoseismals":
            decay.plot(radii_km, solution.drop(np.array(radii_km)), "s", color=colour)
        elif solution.method == "decay":
            decay.plot(*zip(*drops, strict=True), "o", color=colour)
        depths.plot([column] * 2, own.interval_km, color=colour, linewidth=2)
        depths.plot(column, own.depth_km, "o", color=colour)
    decay.invert_yaxis()
    decay.set(
        xlabel="Distance, km", ylabel="Intensity below the epicentre's", xlim=(0, furthest_km)
    )
    decay.legend()
    mark_depth(depths, estimate, 1.15 * max(each.estimate.interval_km[1] for each in solutions))
    depths.set_xticks(range(len(solutions)), [solution.method for solution in solutions])
    depths.set_xlim(-0.6, len(solutions) - 0.4)
    return figure
