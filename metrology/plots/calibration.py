"""Figures of a calibration: record and model, the curves with their band, and the years."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from metrology.calibration.result import ResponseBand, Trace, Transfer
from metrology.plots.figure import BLUE, COLOURS, GREY, RED, new_figure, plain

#: The coverage factor of every drawn band and error bar.
COVERAGE = 2.0
_MOST_PANELS = 4


def traces_figure(traces: Sequence[Trace], title: str) -> Figure:
    """Each pulse with its model, over its residual. Of many, some used and some left out."""
    used, left_out = ([t for t in traces if t.used == kept] for kept in (True, False))
    shown = used[: _MOST_PANELS - min(len(left_out), 2)]
    shown = sorted(shown + left_out[: _MOST_PANELS - len(shown)], key=lambda trace: trace.start)
    figure = new_figure(9.0, 4.6)
    grid = figure.subplots(2, len(shown), sharex="col", height_ratios=(3, 1.3), squeeze=False)
    for trace, (upper, lower) in zip(shown, grid.T, strict=True):
        _draw_trace(upper, lower, trace)
    grid[0, 0].set_ylabel("Counts")
    grid[1, 0].set_ylabel("Residual (% of peak)")
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(),
        loc="upper right",
        ncols=2,
        frameon=False,
        borderaxespad=0,
    )
    more = f" ({len(shown)} of {len(traces)} pulses)" if len(shown) < len(traces) else ""
    figure.suptitle(plain(title + more), x=0.01, ha="left", fontsize=11)
    return figure


def _draw_trace(upper: Axes, lower: Axes, trace: Trace) -> None:
    record, model = np.array(trace.record), np.array(trace.model)
    colour = BLUE if trace.used else GREY
    upper.plot(trace.time_s, record, color=colour, lw=2.6, alpha=0.5, label="record")
    upper.plot(trace.time_s, model, color="black", lw=0.7, label="model")
    upper.yaxis.set_major_formatter(EngFormatter(sep=""))
    note = "" if trace.used else ", left out"
    upper.set_title(f"{trace.label.capitalize()} {trace.start:%H:%M:%S}{note}", loc="right", size=9)
    residual = 100 * (record - model) / (np.abs(model).max() or 1.0)
    lower.plot(trace.time_s, residual, color=colour, lw=0.7)
    lower.set_xlabel("Time from onset (s)")


def transfer_figure(transfer: Transfer, title: str) -> Figure:
    figure = new_figure(9.0, 5.4)
    amplitude, phase, lowest = figure.subplots(3, sharex=True, height_ratios=(2, 2, 1.2))
    panels = (
        (amplitude, transfer.amplitude_db, transfer.model_amplitude_db, "Amplitude (dB)"),
        (phase, transfer.phase_deg, transfer.model_phase_deg, "Phase (°)"),
    )
    for axes, measured, model, label in panels:
        axes.semilogx(transfer.frequency_hz, measured, "o", color=BLUE, ms=3.5, label="measured")
        axes.semilogx(transfer.frequency_hz, model, color=RED, label="model")
        axes.set_ylabel(label)
    amplitude.set_title(transfer.label, loc="right", size=9)
    amplitude.legend(loc="best")
    values, label = np.array(transfer.coherence), "Coherence²"
    if np.isnan(values).all():
        # Sines and tables have no coherence.
        misfit_db = np.subtract(transfer.amplitude_db, transfer.model_amplitude_db)
        values, label = 100 * (10 ** (misfit_db / 20) - 1), "Misfit (%)"
    lowest.semilogx(transfer.frequency_hz, values, ".-", color=GREY)
    lowest.ticklabel_format(axis="y", useOffset=False)
    lowest.set(xlabel="Frequency (Hz)", ylabel=label)
    figure.suptitle(plain(title), x=0.01, ha="left", fontsize=11)
    return figure


def band_figure(band: ResponseBand, title: str) -> Figure:
    """The curves, and below them the change from the stored ones, where the band can be seen."""
    figure = new_figure(9.0, 5.2)
    grid = figure.subplots(2, 2, sharex=True)
    columns = (
        (band.amplitude_db, band.amplitude_uncertainty_db, band.stored_amplitude_db),
        (band.phase_deg, band.phase_uncertainty_deg, band.stored_phase_deg),
    )
    names = (("Amplitude (dB re plateau)", "dB"), ("Phase (°)", "°"))
    for (upper, lower), (curve, spread, stored), (name, unit) in zip(
        grid.T, columns, names, strict=True
    ):
        change = np.subtract(curve, stored or curve)
        for axes, centre in ((upper, np.array(curve)), (lower, change)):
            limits = (centre - COVERAGE * np.array(spread), centre + COVERAGE * np.array(spread))
            label = f"uncertainty, k = {COVERAGE:g}"
            axes.fill_between(band.frequency_hz, *limits, color=BLUE, alpha=0.25, lw=0, label=label)
            axes.semilogx(band.frequency_hz, centre, color=BLUE, label="as measured")
        if stored:
            upper.semilogx(band.frequency_hz, stored, "--", color=RED, lw=1, label="as found")
            lower.axhline(0, color=RED, lw=1, ls="--")
        upper.set_ylabel(name)
        below = "Measured less found" if stored else "Uncertainty"
        lower.set(xlabel="Frequency (Hz)", ylabel=f"{below} ({unit})")
    grid[0, 0].legend(loc="best")
    figure.suptitle(plain(title), x=0.01, ha="left", fontsize=11)
    return figure


@dataclass(frozen=True)
class HistoryPoint:
    """One value in an instrument's history. An undecided one is drawn hollow."""

    time: datetime
    value: float
    uncertainty: float | None
    decided: bool


def drift_figure(
    lines: Sequence[tuple[str, Sequence[Sequence[HistoryPoint]]]], labels: Sequence[str], title: str
) -> Figure:
    """One panel per label; each line has a name and its readings for each panel."""
    figure = new_figure(9.0, 1.0 + 1.6 * len(labels))
    panels = figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0]
    for number, (name, rows) in enumerate(lines):
        colour, marker = COLOURS[number % len(COLOURS)], "osD^v"[number // len(COLOURS) % 5]
        for axes, readings in zip(panels, rows, strict=True):
            for decided in (True, False):
                chosen = [reading for reading in readings if reading.decided == decided]
                axes.errorbar(
                    np.array([r.time.replace(tzinfo=None) for r in chosen], dtype="datetime64[s]"),
                    [reading.value for reading in chosen],
                    [COVERAGE * (reading.uncertainty or 0.0) for reading in chosen],
                    fmt=marker + ("-" if decided else ""),
                    color=colour,
                    markerfacecolor=colour if decided else "white",
                    ms=4,
                    lw=1,
                    label=plain(name) if decided and axes is panels[0] else None,
                )
    for axes, label in zip(panels, labels, strict=True):
        axes.set_ylabel(label)
        axes.ticklabel_format(axis="y", useOffset=False, useMathText=True)
    if len(lines) > 1:
        figure.legend(loc="outside lower left", ncols=2, frameon=False)
    panels[0].set_title(f"bars: k = {COVERAGE:g}; hollow: not yet approved", loc="right", size=8)
    figure.suptitle(plain(title), x=0.01, ha="left", fontsize=11)
    return figure
