"""A PMCC run: its waveforms, its pixels over time and frequency, and by direction and speed."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import BoundaryNorm, LogNorm, Normalize
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from metrology.core.waveform import FloatArray
from metrology.plots.figure import GREY, ORANGE, new_figure, plain
from metrology.processing.conditioning import TimeGrid, condition, to_ground, working_rate_hz
from metrology.processing.geometry import back_azimuth_deg, speed_km_s
from metrology.processing.pmcc.detector import Bulletin

_SECONDS_PER_DAY = 86_400
_COLUMNS, _MOST_TRACES, _STRETCH_SAMPLES = 1500, 12, 1 << 18
PLAIN_NUMBERS = StrMethodFormatter("{x:g}")


def pmcc_figure(bulletin: Bulletin) -> Figure:
    figure = new_figure(12.5, 9.5)
    columns = figure.add_gridspec(1, 2, width_ratios=(2.1, 1))
    left, right = figure.add_subfigure(columns[0]), figure.add_subfigure(columns[1])
    stations = [channel.id.station_id for channel in bulletin.array.channels]
    name = " to ".join(dict.fromkeys((stations[0], stations[-1])))
    figure.suptitle(
        plain(
            f"PMCC on {name} ({len(stations)} elements, "
            f"{bulletin.array.aperture_km:.2g} km). Families: {len(bulletin.families)}"
        )
    )
    records, *panels = left.subplots(5, sharex=True, height_ratios=(1.5, 1, 1, 1, 1))
    for axes in panels[1:]:
        axes.sharey(panels[0])
    _waveforms(records, bulletin)
    _time_frequency(panels, bulletin)
    polar = right.add_subplot(projection="polar")
    assert isinstance(polar, PolarAxes)
    _polar(polar, bulletin)
    return figure


def _waveforms(axes: Axes, bulletin: Bulletin) -> None:
    """Each element in the run's band, on one scale, as the least and greatest of each column."""
    band, channels = bulletin.settings.band, bulletin.array.channels
    grid = TimeGrid.over(bulletin.span, working_rate_hz(bulletin.array.rate_hz, 4 * band.high_hz))
    width = max(grid.count // _COLUMNS, 1)
    length = width * max(_STRETCH_SAMPLES // width, 1)
    shown = channels[:: -(-len(channels) // _MOST_TRACES)]
    ranges = np.zeros((len(shown), 2, grid.count // width))
    for first in grid.stretches(shown, length):
        part = grid.part(first, min(length, ranges.shape[2] * width - first))
        for row, channel in enumerate(shown if part.count > 0 else ()):
            samples = condition(channel, part, band, to_ground(bulletin.level, band))[0]
            columns = samples.reshape(-1, width)
            at = slice(first // width, first // width + len(columns))
            ranges[row, :, at] = columns.min(axis=1), columns.max(axis=1)
    scale = 1.3 * float(np.median(np.abs(ranges).max(axis=(1, 2)))) or 1.0
    days = (
        date2num(grid.start) + np.arange(ranges.shape[2]) * width / grid.rate_hz / _SECONDS_PER_DAY
    )
    for row, own in enumerate(np.clip(ranges / scale, -1.5, 1.5)):
        axes.fill_between(days, *(own - row), color=GREY, linewidth=0.4, rasterized=True)
    for family in bulletin.families:
        start, end = date2num([family.start, family.end])
        axes.axvspan(start, end, color=ORANGE, alpha=0.15, linewidth=0, zorder=0)
    names = [plain(".".join(filter(None, channel.id[1:3]))) for channel in shown]
    axes.set_yticks(-np.arange(len(shown)), names, fontsize=7)
    axes.grid(axis="y", visible=False)
    title = f"{band}; traces are {scale:.2g} {bulletin.unit} apart, and families are shaded"
    axes.set_title(title, loc="left")


def _outlines(boxes: FloatArray, bulletin: Bulletin) -> list[FloatArray]:
    """Around each family, from its first to its last pixel in each of its bands."""
    outlines = []
    for number in range(len(bulletin.families)):
        own = bulletin.family_of == number
        corners, bands = boxes[own], bulletin.pixels.band[own]
        left, right = [], []
        for row in (corners[bands == band] for band in np.unique(bands)):
            left += [(row[..., 0].min(), hz) for hz in row[0, 1:3, 1]]
            right += [(row[..., 0].max(), hz) for hz in row[0, 1:3, 1]]
        outlines.append(np.array([*left, *reversed(right), left[0]]))
    return outlines


def _speed_range(bulletin: Bulletin) -> tuple[float, float]:
    """From the slowest allowed up to nearly all the pixels; a few steep ones do not stretch it."""
    slowest = bulletin.settings.speed_km_s[0]
    speeds = speed_km_s(bulletin.pixels.slowness_s_km)
    return slowest, max(1.15 * float(np.quantile(speeds, 0.97)) if len(speeds) else 0, 2 * slowest)


def _time_frequency(panels: list[Axes], bulletin: Bulletin) -> None:
    pixels, count = bulletin.pixels, len(bulletin.array.channels)
    amplitude = pixels.amplitude if len(pixels) else np.array([1.0, 10.0])
    layers = (
        (
            "Elements",
            pixels.members.sum(axis=1),
            colormaps["cividis_r"],
            BoundaryNorm(np.arange(2.5, count + 1), 256),
        ),
        (
            f"Amplitude, {bulletin.unit} rms",
            pixels.amplitude,
            colormaps["magma_r"],
            LogNorm(amplitude.min() / 2, amplitude.max()),
        ),
        (
            "Back-azimuth, °",
            back_azimuth_deg(pixels.slowness_s_km),
            colormaps["hsv"],
            Normalize(0, 360),
        ),
        (
            "Speed, km/s",
            speed_km_s(pixels.slowness_s_km),
            colormaps["viridis"],
            LogNorm(*_speed_range(bulletin)),
        ),
    )
    boxes, bars = _boxes(bulletin), []
    outlines = _outlines(boxes, bulletin)
    for axes, (label, values, colours, norm) in zip(panels, layers, strict=True):
        # An edge keeps a pixel visible when a whole day is drawn.
        cells = PolyCollection(list(boxes), array=values, cmap=colours, norm=norm, linewidths=0.4)
        cells.set(edgecolor="face", rasterized=True)
        axes.add_collection(cells, autolim=False)
        axes.add_collection(LineCollection(outlines, colors="black", linewidths=0.6), autolim=False)
        axes.set_ylabel("Frequency, Hz")
        bars.append(axes.figure.colorbar(cells, ax=axes, label=label, pad=0.015, aspect=10))
    bars[0].set_ticks(MaxNLocator(5, integer=True, min_n_ticks=1))
    bars[0].minorticks_off()
    decades = np.log10(2 * amplitude.max() / amplitude.min())
    bars[1].set_ticks(LogLocator(subs=(1, 3) if decades < 2.5 else (1,)))
    bars[1].formatter = PLAIN_NUMBERS
    bars[1].minorticks_off()
    bars[2].set_ticks([0, 90, 180, 270, 360])
    bars[3].set_ticks(speed_ticks(*_speed_range(bulletin)))
    bars[3].formatter = PLAIN_NUMBERS
    bars[3].minorticks_off()
    band, last = bulletin.settings.band, panels[-1]
    last.xaxis_date()
    last.set(xlim=date2num([bulletin.span.lower, bulletin.span.upper]), xlabel="Time, UTC")
    if bulletin.settings.spacing == "log":
        last.set_yscale("log")
        last.yaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter=PLAIN_NUMBERS)
        last.yaxis.set_minor_formatter(NullFormatter())
    last.set_ylim(band.low_hz, band.high_hz)


def _boxes(bulletin: Bulletin) -> FloatArray:
    pixels = bulletin.pixels
    by_band = [(p.step_s / 2, p.band.low_hz, p.band.high_hz) for p in bulletin.settings.plans]
    half_s, low_hz, high_hz = np.array(by_band)[pixels.band].T
    start, end = (
        date2num(bulletin.span.lower) + (pixels.time_s + side * half_s) / _SECONDS_PER_DAY
        for side in (-1, 1)
    )
    corners = [(start, low_hz), (end, low_hz), (end, high_hz), (start, high_hz)]
    return np.array(corners).transpose(2, 0, 1)


def speed_ticks(low: float, high: float) -> list[float]:
    steps = (1, 1.5, 2, 3, 4, 5, 7) if high < 5 * low else (1, 2, 5) if high < 50 * low else (1,)
    ticks = (round(step * 10.0**power, 6) for power in range(-2, 4) for step in steps)
    return [tick for tick in ticks if low < tick <= high]


def _polar(axes: PolarAxes, bulletin: Bulletin) -> None:
    """The radius is the logarithm of the speed, so that acoustic and seismic waves both show."""
    pixels, (low, high) = bulletin.pixels, _speed_range(bulletin)
    centres_hz = np.array([plan.band.centre_hz for plan in bulletin.settings.plans])
    band = bulletin.settings.band
    scale = LogNorm if bulletin.settings.spacing == "log" else Normalize
    dots = axes.scatter(
        np.radians(back_azimuth_deg(pixels.slowness_s_km)),
        np.log(np.minimum(speed_km_s(pixels.slowness_s_km), high)),
        c=centres_hz[pixels.band],
        norm=scale(band.low_hz, band.high_hz),
        cmap="plasma",
        s=5,
        alpha=0.6,
        linewidths=0,
        rasterized=True,
    )
    axes.plot(
        np.radians([family.back_azimuth_deg for family in bulletin.families]),
        np.log([min(family.speed_km_s, high) for family in bulletin.families]),
        "k+",
        markersize=7,
    )
    speed_compass(axes, low, high)
    axes.set_title("Pixels by back-azimuth and speed, km/s\n(+ marks a family)", pad=14)
    axes.figure.colorbar(
        dots, ax=axes, label="Frequency, Hz", location="bottom", shrink=0.8, panchor=False
    )


def speed_compass(axes: PolarAxes, low_km_s: float, high_km_s: float) -> None:
    """North up and east to the right, for radii that are logarithms of speeds."""
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    ticks = speed_ticks(low_km_s, high_km_s)
    axes.set_rgrids(np.log(ticks).tolist(), [f"{tick:g}" for tick in ticks], angle=22, color=GREY)
    axes.set_ylim(np.log(low_km_s) - 0.15 * np.log(high_km_s / low_km_s), np.log(high_km_s))
