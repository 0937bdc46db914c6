"""Stored families, blasts and depths against time. Stale results are drawn in grey."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes

from metrology.core.time import Span
from metrology.plots.blasts import GRADE_MARKS
from metrology.plots.figure import BLUE, GREY, new_figure, plain
from metrology.plots.pmcc import PLAIN_NUMBERS, speed_compass, speed_ticks


def families_figure(families: Sequence[Any], arrays: str, span: Span) -> Figure:
    """`families` have the fields of a PMCC family, and `stale`."""
    figure = new_figure(12.5, 6)
    cells = figure.add_gridspec(2, 2, width_ratios=(2.1, 1))
    direction = figure.add_subplot(cells[0, 0])
    speed = figure.add_subplot(cells[1, 0], sharex=direction)
    polar = figure.add_subplot(cells[:, 1], projection="polar")
    assert isinstance(polar, PolarAxes)
    days, azimuth_deg, speed_km_s, centre_hz, pixels, is_stale = (
        np.array(
            [
                (
                    date2num(f.peak_time),
                    f.back_azimuth_deg,
                    f.speed_km_s,
                    (f.low_hz * f.high_hz) ** 0.5,
                    f.pixels,
                    f.stale,
                )
                for f in families
            ]
        )
        .reshape(-1, 6)
        .T
    )
    low, high = (
        (0.9 * speed_km_s.min(), 1.15 * np.quantile(speed_km_s, 0.97)) if families else (0.25, 0.5)
    )
    speed_km_s, high = np.minimum(speed_km_s, max(high, 2 * low)), max(high, 2 * low)
    norm = LogNorm(*((0.9 * centre_hz.min(), 1.1 * centre_hz.max()) if families else (1, 10)))
    stale, size = is_stale > 0, np.clip(2 * np.sqrt(pixels), 4, 60)
    for axes, x, y in (
        (direction, days, azimuth_deg),
        (speed, days, speed_km_s),
        (polar, np.radians(azimuth_deg), np.log(speed_km_s)),
    ):
        axes.scatter(x[stale], y[stale], size[stale], GREY, marker="x", lw=0.6, rasterized=True)
        fresh = x[~stale], y[~stale], size[~stale], centre_hz[~stale]
        dots = axes.scatter(*fresh, norm=norm, cmap="plasma", linewidths=0, rasterized=True)
    direction.set(ylabel="Back-azimuth, °", ylim=(0, 360), yticks=range(0, 361, 90))
    direction.tick_params(labelbottom=False)
    speed.set(ylabel="Speed, km/s", yscale="log", ylim=(low, 1.03 * high))
    speed.set_yticks(ticks := speed_ticks(low, high), [f"{tick:g}" for tick in ticks])
    speed.minorticks_off()
    _time_axis(speed, span)
    speed_compass(polar, low, high)
    polar.set_title("By back-azimuth and speed, km/s", pad=14)
    bar = figure.colorbar(dots, ax=polar, label="Frequency, Hz", location="bottom", panchor=False)
    bar.ax.xaxis.set(major_formatter=PLAIN_NUMBERS, minor_formatter=PLAIN_NUMBERS)
    figure.suptitle(plain(f"Families of {arrays}: {len(families)}{_stale(families)}"))
    return figure


def blasts_figure(blasts: Sequence[Any], span: Span) -> Figure:
    """`blasts` have a `quarry`, an `origin_time`, a `correlation`, a `grade` and `stale`."""
    quarries = sorted({blast.quarry for blast in blasts})[:12] or [""]
    figure = new_figure(10, 1.8 + 1.6 * len(quarries))
    panels = figure.subplots(len(quarries), sharex=True, squeeze=False)[:, 0]
    for axes, quarry in zip(panels, quarries, strict=True):
        for grade, (marker, colour) in GRADE_MARKS.items():
            own = [blast for blast in blasts if (blast.quarry, blast.grade) == (quarry, grade)]
            axes.plot([], [], marker, color=colour, label=grade.replace("_", " "))
            times, heights = [date2num(b.origin_time) for b in own], [b.correlation for b in own]
            axes.scatter(
                times, heights, 20, [GREY if b.stale else colour for b in own], marker=marker
            )
        axes.set_title(plain(quarry), loc="left")
        axes.set(ylabel="Correlation", ylim=(0, 1.05))
    _time_axis(panels[-1], span)
    figure.suptitle(f"Blasts: {len(blasts)}{_stale(blasts)}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def depths_figure(depths: Sequence[Any], span: Span) -> Figure:
    """`depths` have an `origin_time`, a `depth_km`, an `interval_km`, `ambiguous` and `stale`."""
    figure = new_figure(10, 5)
    axes = figure.subplots()
    for each in depths:
        day, colour = date2num(each.origin_time), GREY if each.stale else BLUE
        axes.vlines(
            day, *each.interval_km, color=colour, ls="dotted" if each.ambiguous else "solid"
        )
        axes.plot(day, each.depth_km, "o", color=colour, mfc="white" if each.ambiguous else colour)
    deepest_km = max((each.interval_km[1] for each in depths), default=100)
    axes.set(ylabel="Depth, km", ylim=(1.05 * deepest_km, 0))
    axes.set_title(f"Depths: {len(depths)}{_stale(depths)}. An open mark is ambiguous")
    _time_axis(axes, span)
    return figure


def _time_axis(axes: Axes, span: Span) -> None:
    axes.xaxis_date()
    axes.set(xlim=date2num([span.lower, span.upper]), xlabel="Time, UTC")


def _stale(results: Sequence[Any]) -> str:
    count = sum(each.stale for each in results)
    return f"; stale, in grey: {count}" if count else ""
