"""An array's elements laid over each other. Those with a finding are in colour."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from metrology.core.time import format_time
from metrology.plots.figure import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, new_figure, plain
from metrology.processing.array_check.comparison import ArrayComparison

Style = dict[str, Any]

_MOST_POINTS = 4000


def array_check_figure(
    comparison: ArrayComparison, flagged: Sequence[bool], tolerance: float
) -> Figure:
    figure = new_figure(11, 7.5)
    rows = figure.add_gridspec(2)
    traces = figure.add_subfigure(rows[0]).subplots()
    spectra, gains, delays = figure.add_subfigure(rows[1]).subplots(1, 3)
    colours = cycle((RED, BLUE, ORANGE, GREEN, PURPLE))
    styles: list[Style] = [
        {"color": next(colours), "zorder": 3, "linewidth": 1.2}
        if is_flagged
        else {"color": GREY, "alpha": 0.6, "linewidth": 0.8}
        for is_flagged in flagged
    ]
    figure.suptitle(
        f"Array check at {comparison.band}: a wave from {comparison.back_azimuth_deg:.0f}° at "
        f"{comparison.speed_km_s:.3g} km/s"
    )
    _traces(traces, comparison, styles, flagged)
    _spectra(spectra, gains, comparison, styles, tolerance)
    _delays(delays, comparison, styles)
    return figure


def _traces(
    axes: Axes, comparison: ArrayComparison, styles: Sequence[Style], flagged: Sequence[bool]
) -> None:
    """Some thirty cycles around the strongest part, so that single swings can be compared."""
    count = comparison.aligned.shape[1]
    length = min(round(30 * comparison.rate_hz / comparison.band.centre_hz), count, _MOST_POINTS)
    strongest = int(np.abs(np.median(comparison.aligned, axis=0)).argmax())
    first = min(max(strongest - length // 2, 0), count - length)
    time_s = np.arange(first, first + length) / comparison.rate_hz
    for row, element in enumerate(comparison.elements):
        samples = comparison.aligned[row, first : first + length] * element.polarity
        label = plain(element.id) if flagged[row] else None
        axes.plot(time_s, samples, label=label, **styles[row])
    axes.set(
        title="Aligned in time, with the polarity and gain that each has",
        xlabel=f"Seconds after {format_time(comparison.span.lower)}",
        ylabel=comparison.unit,
        xlim=(time_s[0], time_s[-1]),
    )
    if any(flagged):
        axes.legend(loc="upper right")


def _spectra(
    spectra: Axes,
    gains: Axes,
    comparison: ArrayComparison,
    styles: Sequence[Style],
    tolerance: float,
) -> None:
    for element, density, style in zip(
        comparison.elements, comparison.density, styles, strict=True
    ):
        spectra.semilogy(comparison.frequency_hz, density, **style)
        centres_hz = [np.sqrt(band.low_hz * band.high_hz) for band in element.bands]
        gains.plot(centres_hz, [band.gain for band in element.bands], marker=".", **style)
    gains.axhspan(1 / tolerance, tolerance, color=GREEN, alpha=0.1, linewidth=0)
    gains.set_yscale("log", base=2)
    low, high = gains.get_ylim()
    gains.set_ylim(min(low, 0.47), max(high, 2.1))
    gains.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    limits = comparison.band.low_hz, comparison.band.high_hz
    scale = "log" if limits[1] > 10 * limits[0] else "linear"
    for axes in (spectra, gains):
        axes.set(xlabel="Frequency, Hz", xscale=scale, xlim=limits)
    spectra.set(title="Spectra", ylabel=f"{comparison.unit} per √Hz")
    gains.set(title="Gain by band, and its tolerance", ylabel="Over the median element")


def _delays(axes: Axes, comparison: ArrayComparison, styles: Sequence[Style]) -> None:
    for row, (element, style) in enumerate(zip(comparison.elements, styles, strict=True)):
        if element.delay_s is not None:
            error_s = 2 * (element.delay_uncertainty_s or 0)
            axes.errorbar(element.delay_s, row, xerr=error_s, marker="o", markersize=4, **style)
    axes.axvline(0, color="black", linewidth=0.6)
    names = [plain(f"{e.id}  {e.coherence:.2f}") for e in comparison.elements]
    axes.set_yticks(range(len(names)), names, fontsize=min(9, 160 / len(names)))
    axes.set(title="Coherence and delay", xlabel="Delay ± 2σ, s", ylim=(len(names) - 0.5, -0.5))
