"""Figures of the daily run: a channel's day, the network's spectra, noise PDFs and trends."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import FloatArray
from metrology.health.diagnoses import Verdict
from metrology.health.measurement import BANDS_HZ, DayMetrics, DayResult, NoiseLevels
from metrology.health.noise_models import noise_models
from metrology.health.outline import Excerpt
from metrology.plots.figure import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, new_figure, plain

UNIT_LABELS = {
    "m/s**2": "dB re 1 (m/s²)²/Hz",
    "pa": "dB re 1 Pa²/Hz",
    "count": "dB re 1 count²/Hz",
}
_VERDICT_STYLES: dict[Verdict, tuple[str, str]] = {
    "use": (GREEN, "-"),
    "caution": (ORANGE, "--"),
    "do_not_use": (RED, ":"),
}


@dataclass(frozen=True)
class DayEvidence:
    """What a day's figure shows besides the record. `usual_db` is the usual level at BANDS_HZ."""

    spans: Sequence[Span] = ()
    usual_db: FloatArray | None = None
    excerpt: Excerpt | None = None
    compared: Sequence[DayMetrics] = ()


def day_figure(measured: DayResult, evidence: DayEvidence) -> Figure:
    """The day's record with the faulty spans marked, beside a piece of it or its spectrum."""
    figure, found = new_figure(9.0, 2.7), measured.measurement
    record, detail = figure.subplots(1, 2)
    _draw_record(record, measured)
    record.set_title(plain(f"{found.id}, {found.day}"), loc="left")
    midnight = Span.of_day(found.day).lower
    for span in evidence.spans if measured.envelope is not None else ():
        hours = [(time - midnight).total_seconds() / 3600 for time in (span.lower, span.upper)]
        record.axvspan(hours[0], hours[1], color=ORANGE, alpha=0.35, lw=1, zorder=0)
    if evidence.excerpt:
        _draw_excerpt(detail, evidence.excerpt, found.id)
    elif readings := found.housekeeping:
        detail.plot(
            (np.arange(len(readings.medians)) + 0.5) * 24 / len(readings.medians), readings.values
        )
        unit = {"v": "Volts", "%": "Percent"}.get(readings.unit, "Counts")
        detail.set(xlim=(0, 24), xticks=range(0, 25, 4), xlabel="Hour (UTC)", ylabel=unit)
    elif found.noise:
        _draw_spectrum(detail, found, found.noise, evidence)
    else:
        _say(detail, "No whole hour with a signal, so no spectrum")
    if detail.get_legend_handles_labels()[0]:
        detail.legend(
            loc="lower left", bbox_to_anchor=(-0.02, 0.98), ncols=3, frameon=False, fontsize=8
        )
    return figure


def _draw_excerpt(axes: Axes, excerpt: Excerpt, channel: ChannelId) -> None:
    length_s = (excerpt.span.upper - excerpt.span.lower).total_seconds()
    traces = (channel, excerpt.values, BLUE, "-"), (excerpt.other, excerpt.other_values, RED, "--")
    for name, values, colour, line in traces:
        if values:
            times_s = np.arange(len(values)) * length_s / len(values)
            axes.plot(times_s, values, line, color=colour, lw=1, label=plain(name))
    axes.set(xlim=(0, length_s), xlabel=f"Seconds after {excerpt.span.lower:%H:%M:%S}")
    axes.set_ylabel("Counts" if excerpt.unit == "counts" else f"Ground velocity ({excerpt.unit})")
    axes.yaxis.set_major_formatter(_plain_numbers())


def _draw_spectrum(
    axes: Axes, found: DayMetrics, noise: NoiseLevels, evidence: DayEvidence
) -> None:
    axes.fill_between(noise.period_s, noise.quiet_db, noise.loud_db, color=BLUE, alpha=0.2, lw=0)
    axes.plot(noise.period_s, noise.median_db, color=BLUE, label="the day")
    for other, colour in zip(evidence.compared, (GREEN, ORANGE, PURPLE), strict=False):
        if other.noise and other.noise.unit == noise.unit:
            curve = other.noise.period_s, other.noise.median_db
            axes.plot(*curve, "--", color=colour, label=plain(other.id))
    if evidence.usual_db is not None:
        axes.plot(1 / BANDS_HZ, evidence.usual_db, "o", color=RED, ms=3, label="usual")
    _frame_spectrum(axes, noise.period_s, noise.unit, found.kind != "pressure")


def network_figure(channels: Sequence[tuple[NoiseLevels, Verdict]]) -> Figure:
    """Every channel's median. All must be in one unit."""
    figure = new_figure(9.0, 3.6)
    axes = figure.subplots()
    for verdict, (colour, line) in _VERDICT_STYLES.items():
        group = [noise for noise, given in channels if given == verdict]
        if group:
            period_s = np.concatenate([(*noise.period_s, np.nan) for noise in group])
            level_db = np.concatenate([(*noise.median_db, np.nan) for noise in group])
            label = f"{verdict.replace('_', ' ')} ({len(group)})"
            axes.plot(period_s, level_db, line, color=colour, lw=1, alpha=0.8, label=label)
    periods = [end for noise, _ in channels for end in (noise.period_s[0], noise.period_s[-1])]
    _frame_spectrum(axes, periods, channels[0][0].unit, with_models=True)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    return figure


def pdf_figure(
    title: str,
    period_s: Sequence[float],
    level_db: Sequence[float],
    percent: FloatArray,
    median_db: Sequence[float],
    unit: str,
    with_models: bool = True,
) -> Figure:
    """`percent` has a row for each level and a column for each period."""
    figure = new_figure(8.0, 4.6)
    axes = figure.subplots()
    edges_s = np.append(period_s, period_s[-1] * 2**0.125) / 2**0.0625
    edges_db = np.append(level_db, level_db[-1] + 1) - 0.5
    shown = np.where(percent > 0, percent, np.nan)
    mesh = axes.pcolormesh(edges_s, edges_db, shown, cmap="viridis_r", vmin=0, vmax=30)
    figure.colorbar(mesh, label="Share of hours (%)", extend="max")
    axes.plot(period_s, median_db, color=RED, label="median")
    _frame_spectrum(axes, period_s, unit, with_models)
    axes.set_title(plain(title), loc="left")
    axes.legend(loc="best")
    return figure


def trend_figure(
    title: str, days: Sequence[date], levels_db: Mapping[float, Sequence[float | None]], unit: str
) -> Figure:
    """A line for each period, broken where a day has no level."""
    figure = new_figure(8.0, 4.0)
    axes = figure.subplots()
    given = np.array(days, dtype="datetime64[D]")
    every = np.arange(given[0] - 1, given[-1] + 2)
    for period_s, levels in levels_db.items():
        line = np.full(len(every), np.nan)
        line[np.searchsorted(every, given)] = np.array(levels, dtype=np.float64)
        axes.plot(every, line, ".-", ms=4 if len(every) < 100 else 2, label=f"{period_s:g} s")
    axes.set(xlim=(every[0], every[-1]), ylabel=f"Daily median ({UNIT_LABELS[unit]})")
    axes.set_title(plain(title), loc="left")
    axes.legend(title="Period", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _draw_record(axes: Axes, measured: DayResult) -> None:
    if measured.envelope is None:
        _say(axes, "No data")
        return
    low, high = np.repeat(measured.envelope.astype(np.float64), 2, axis=1)
    hours = np.repeat(np.linspace(0, 24, len(low) // 2 + 1), 2)[1:-1]
    axes.fill_between(hours, low, high, color=BLUE, lw=0.6)
    if (missing := np.isnan(low)).any():
        across = axes.get_xaxis_transform()
        axes.fill_between(
            hours, 0, 1, missing.tolist(), transform=across, color=GREY, alpha=0.15, lw=0
        )
    axes.set(xlim=(0, 24), xticks=range(0, 25, 4), xlabel="Hour (UTC)", ylabel="Counts")
    axes.yaxis.set_major_formatter(_plain_numbers())


def _plain_numbers() -> FuncFormatter:
    return FuncFormatter(lambda count, _: f"{count:,.9g}".replace("-", "−"))


def _frame_spectrum(axes: Axes, period_s: Sequence[float], unit: str, with_models: bool) -> None:
    shortest, longest = min(period_s), max(period_s)
    if with_models and unit != "count":
        periods = np.geomspace(shortest, longest, 200)
        low, high = noise_models(periods, unit)
        axes.plot(periods, low, color=GREY, lw=1, label="noise models")
        axes.plot(periods, high, color=GREY, lw=1)
    axes.set(xscale="log", xlim=(shortest, longest), xlabel="Period (s)", ylabel=UNIT_LABELS[unit])
    axes.xaxis.set_major_formatter(FuncFormatter(lambda period, _: f"{period:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, color=GREY, ha="center", transform=axes.transAxes)
    axes.set_axis_off()
