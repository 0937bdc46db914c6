"""A scan for blasts: each template's correlation over time, and what it found."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from metrology.plots.figure import BLUE, GREY, ORANGE, RED, new_figure, plain
from metrology.processing.blast.association import Blast
from metrology.processing.blast.scan import Scan

_MOST_PANELS = 12
_MARKS = {"seismic_only": ("o", BLUE), "confirmed_by_infrasound": ("D", RED)}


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
    for grade, (marker, colour) in _MARKS.items():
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
