"""Depth from depth phases: the stack with its records, or the fit to picked delays."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metrology.plots.figure import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    new_figure,
    plain,
)
from metrology.processing.depth.estimate import DepthEstimate
from metrology.processing.depth.picks import DelayFit
from metrology.processing.depth.stack import Stack
from metrology.processing.depth.traveltimes import DEPTHS_KM

_MOST_TRACES = 40


def depth_title(estimate: DepthEstimate) -> str:
    low_km, high_km = estimate.interval_km
    doubt = ", ambiguous" if estimate.ambiguous else ""
    return f"Depth {estimate.depth_km:.0f} km ({low_km:.0f} to {high_km:.0f} km){doubt}"


def mark_depth(axes: Axes, estimate: DepthEstimate, deepest_km: float) -> None:
    """On axes whose y is depth, downwards."""
    axes.axhspan(*estimate.interval_km, color=ORANGE, alpha=0.15, linewidth=0)
    axes.axhline(estimate.depth_km, color=ORANGE, linewidth=1)
    axes.set(ylabel="Depth, km", ylim=(deepest_km, 0))


def stack_figure(stack: Stack) -> Figure:
    figure = new_figure(11, 7.5)
    records, scores, support = figure.subplots(1, 3, width_ratios=(2.6, 1, 1))
    figure.suptitle(depth_title(stack.estimate))
    _records(records, stack)
    scores.plot(stack.scores, DEPTHS_KM, color=BLUE)
    scores.set(title="Stack of envelopes", xlabel="Score, σ")
    for each, colour in zip(stack.support, (RED, GREEN, PURPLE), strict=False):
        support.plot(each.scores, DEPTHS_KM, color=colour, linewidth=0.8, label=each.method)
    support.set(title="Supporting evidence", xlabel="Score, σ")
    support.legend(loc="lower right")
    for axes in (scores, support):
        mark_depth(axes, stack.estimate, DEPTHS_KM[-1])
    support.set(ylabel="", yticklabels=[])
    return figure


def _records(axes: Axes, stack: Stack) -> None:
    best = int(stack.scores.argmax())
    clearest = sorted(stack.stations, key=lambda station: -station.wave.snr)[:_MOST_TRACES]
    stations = sorted(clearest, key=lambda station: station.times.distance_deg)
    delays_s = {p: np.array([s.times.delay_s(p)[best] for s in stations]) for p in ("pP", "sP")}
    last_s = max(1.6 * float(np.nan_to_num(delays_s["sP"]).max()), 60)
    for row, station in enumerate(stations):
        wave = station.wave
        time_s = (np.arange(wave.stop) - wave.pulse.start) / wave.grid.rate_hz
        shown = (time_s >= -10) & (time_s <= last_s)
        samples = wave.analytic[0, : wave.stop].real[shown]
        axes.plot(time_s[shown], row + 0.7 * samples / np.abs(samples).max(), color=GREY, lw=0.5)
    for (phase, delay_s), colour in zip(delays_s.items(), (RED, GREEN), strict=True):
        rows = np.arange(len(stations))
        axes.vlines(delay_s, rows - 0.45, rows + 0.45, color=colour, label=f"{phase} at this depth")
    names = [plain(f"{s.id.station_id}  {s.times.distance_deg:.0f}°") for s in stations]
    axes.set_yticks(range(len(names)), names, fontsize=8)
    axes.grid(axis="y", visible=False)
    axes.set(xlabel="Seconds after P", xlim=(-10, last_s), ylim=(-1, len(names) * 1.04))
    axes.set_title("Vertical velocity, each in its clearest band")
    axes.legend(loc="upper right", ncols=2)


def delay_figure(fit: DelayFit) -> Figure:
    figure = new_figure(8, 5)
    singly, misfit = figure.subplots(1, 2, width_ratios=(2, 1))
    figure.suptitle(depth_title(fit.estimate))
    for phase, colour in zip(sorted({d.delay.phase for d in fit.delays}), COLOURS, strict=False):
        own = [each for each in fit.delays if each.delay.phase == phase]
        singly.scatter(
            [each.delay.distance_deg for each in own],
            [each.depth_km for each in own],
            edgecolors=colour,
            facecolors=[colour if each.used else "none" for each in own],
            label=phase,
            zorder=3,
        )
    singly.set(title="Each delay alone; an open mark is an outlier", xlabel="Distance, °")
    singly.legend()
    misfit.plot(fit.misfit, DEPTHS_KM, color=BLUE)
    misfit.set(title="All together", xlabel="Misfit, χ²")
    deepest_km = 1.5 * max(fit.estimate.interval_km[1], *(each.depth_km for each in fit.delays))
    for axes in (singly, misfit):
        mark_depth(axes, fit.estimate, min(deepest_km, DEPTHS_KM[-1]))
    misfit.set(ylabel="", yticklabels=[])
    return figure
