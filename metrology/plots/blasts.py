"""A scan for blasts: each template's correlation over time; and a quarry's confirmed share."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from scipy.special import betaincinv

from metrology.plots.figure import BLUE, GREY, ORANGE, RED, new_figure, plain
from metrology.processing.blast.association import Blast
from metrology.processing.blast.scan import Scan
from metrology.processing.blast.threshold import ShareBin

_MOST_PANELS = 12
GRADE_MARKS = {"seismic_only": ("o", BLUE), "confirmed_by_infrasound": ("D", RED)}


def scan_figure(scans: Sequence[Scan], blasts: Sequence[Blast]) -> Figure:
    shown = sorted(scans, key=lambda each: -len(each.detections))[:_MOST_PANELS]
    figure = new_figure(10, 1.8 + 1.7 * len(shown))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, scan in zip(panels, shown, strict=True):
        _panel(axes, scan, blasts)
    panels[-1].xaxis_date()
    panels[-1].set_xlabel("Time of the match, UTC")
    confirmed = sum(blast.infrasound is not None for blast in blasts)
    part = (
        f"; the {len(shown)} busiest of {len(scans)} templates" if len(scans) > len(shown) else ""
    )
    figure.suptitle(f"Blasts found: {len(blasts)}; confirmed by infrasound: {confirmed}{part}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _panel(axes: Axes, scan: Scan, blasts: Sequence[Blast]) -> None:
    template = scan.template
    days = date2num(scan.start) + scan.time_s / 86_400
    axes.plot(days, scan.highest, color=GREY, linewidth=0.6, label="running maximum")
    axes.axhline(template.threshold, color=ORANGE, linestyle="--", label="threshold")
    for grade, (marker, colour) in GRADE_MARKS.items():
        own = [
            d for b in blasts if b.grade == grade for d in b.detections if d.template is template
        ]
        axes.plot(
            [date2num(detection.time) for detection in own],
            [detection.correlation for detection in own],
            marker,
            color=colour,
            markersize=4,
            label=grade.replace("_", " "),
        )
    axes.set_title(
        plain(f"{template.name} (quarry {template.quarry}, {template.band})"), loc="left"
    )
    axes.set(ylabel="Correlation", ylim=(0, 1.05))
    axes.margins(x=0.01)


def share_figure(
    quarry: str, bins: Sequence[ShareBin], thresholds: Sequence[float], suggested: float | None
) -> Figure:
    """The bars are Jeffreys intervals at 68 %."""
    figure = new_figure(8, 6)
    shares, counts = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    rows = [(each.low, each.high, each.blasts, each.confirmed) for each in bins]
    low, high, total, heard = np.array(rows).reshape(-1, 4).T
    middle = (low + high) / 2
    ends = [100 * betaincinv(heard + 0.5, total - heard + 0.5, q) for q in (0.16, 0.84)]
    shares.vlines(middle, *ends, color=RED, linewidth=1)
    shares.plot(middle, 100 * heard / total, "D", color=RED)
    counts.bar(middle, total, 0.9 * (high - low), color=BLUE, label="matches")
    counts.bar(middle, heard, 0.9 * (high - low), color=RED, label="confirmed")
    shares.vlines(thresholds, -3, 103, color=ORANGE, ls="dashed", label="threshold in use")
    if suggested is not None:
        shares.axvline(suggested, color=GREY, label=f"suggested: {suggested:g}")
    shares.set(ylabel="Confirmed by infrasound, %", ylim=(-3, 103))
    shares.set_title(plain(f"Quarry {quarry}: the matches to which an array listened"))
    counts.set(
        xlabel="Correlation", ylabel="Matches", xlim=(min([*low, *thresholds, 0.9]) - 0.05, 1)
    )
    shares.legend(loc="upper left")
    counts.legend(loc="upper right")
    return figure
