"""The figure of an audit from earthquakes: the network's errors, and the evidence by sensor."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metrology.audit.measuring import P_WINDOW
from metrology.audit.readings import EventReading
from metrology.audit.sensors import SensorErrors
from metrology.audit.verdicts import SensorVerdict
from metrology.core.geodesy import wrapped_deg
from metrology.plots.figure import BLUE, GREEN, GREY, RED, new_figure, plain

_MOST_ROWS = 6
_MOST_LABELS = 60
#: A verdict's field, its label, its right value, and the findings that concern it.
_PANELS = (
    ("azimuth_error_deg", "Azimuth error, °", 0, ("misoriented", "swapped_horizontals")),
    ("gain_ratio", "Gain ratio", 1, ("wrong_gain",)),
    ("clock_offset_s", "Clock offset, s", 0, ("clock_offset",)),
)


def events_figure(
    sensors: Mapping[str, tuple[SensorErrors, SensorVerdict]], readings: Sequence[EventReading]
) -> Figure:
    """Evidence is shown for the sensors with findings or, if none has any, for the first three."""
    faulty = [name for name, (_, verdict) in sensors.items() if verdict.faults]
    shown = faulty[:_MOST_ROWS] or list(sensors)[:3]
    top_in = 1.2 + 0.13 * min(len(sensors), _MOST_LABELS)
    figure = new_figure(10, top_in + 2.3 * len(shown))
    grid = figure.add_gridspec(1 + len(shown), 1, height_ratios=[top_in] + [2.3] * len(shown))
    top, *rows = (figure.add_subfigure(grid[k]) for k in range(1 + len(shown)))
    _overview(top.subplots(1, 3, sharey=True), {name: own[1] for name, own in sensors.items()})
    for row, name in zip(rows, shown, strict=True):
        errors, verdict = sensors[name]
        codes = ", ".join(fault.code for fault in verdict.faults) or "no finding"
        row.suptitle(plain(f"{name}: {codes}"), x=0.01, ha="left", fontsize=10, weight="bold")
        left, right = row.subplots(1, 2, width_ratios=[2, 3])
        _azimuths(left, errors, verdict)
        _waveforms(right, errors, readings)
    return figure


def _overview(panels: Sequence[Axes], verdicts: Mapping[str, SensorVerdict]) -> None:
    for axes, (field, label, right, codes) in zip(panels, _PANELS, strict=True):
        axes.axvline(right, color=GREY, linewidth=0.8)
        axes.set_xlabel(label)
        for row, verdict in enumerate(verdicts.values()):
            if found := getattr(verdict, field):
                colour = RED if any(fault.code in codes for fault in verdict.faults) else BLUE
                axes.errorbar(found.value, row, xerr=found.uncertainty, fmt="o", ms=3, color=colour)
    named = [
        (row, name, bool(verdict.faults))
        for row, (name, verdict) in enumerate(verdicts.items())
        if verdict.faults or len(verdicts) <= _MOST_LABELS
    ]
    panels[0].set_yticks([row for row, _, _ in named], [plain(n) for _, n, _ in named], fontsize=7)
    for text, (_, _, is_faulty) in zip(panels[0].get_yticklabels(), named, strict=True):
        text.set_color(RED if is_faulty else "black")
    panels[0].set_ylim(len(verdicts), -1)


def _azimuths(axes: Axes, errors: SensorErrors, verdict: SensorVerdict) -> None:
    found, offset_deg = verdict.azimuth_error_deg, verdict.azimuth_offset_deg(errors)
    centre_deg = found.value if found else 0.0
    directions = {each.earthquake.time: each.back_azimuth_deg for each in errors.readings}
    against = errors.azimuth.by_event if errors.azimuth and not errors.is_alone else ()
    for values, label, marker, colour in (
        (against, "against neighbours", "o", BLUE),
        (errors.polarisation, "own polarisation", "x", GREEN),
    ):
        if values:
            angles = [centre_deg + wrapped_deg(e.value + offset_deg - centre_deg) for e in values]
            axes.plot([directions[e.time] for e in values], angles, marker, c=colour, label=label)
    axes.axhline(0, color=GREY, linewidth=0.8)
    if found and found.uncertainty:
        low, high = found.value - found.uncertainty, found.value + found.uncertainty
        axes.axhspan(low, high, color=BLUE, alpha=0.15, linewidth=0, label="result ± 1σ")
    if against or errors.polarisation:
        axes.legend(fontsize=7)
    else:
        axes.set_yticks([])
        axes.text(0.5, 0.7, "no earthquake gave an azimuth", ha="center", transform=axes.transAxes)
    axes.set(xlim=(0, 360), xticks=range(0, 361, 90), xlabel="Earthquake's back-azimuth, °")
    axes.set_ylabel("Azimuth error, °")
    axes.margins(y=0.3)


def _waveforms(axes: Axes, errors: SensorErrors, readings: Sequence[EventReading]) -> None:
    """The clearest of the latest earthquakes, so that a recent fault shows."""
    own = max(errors.readings[-5:], key=lambda each: (len(each.neighbours), each.snr))
    times_s = P_WINDOW.first_s + np.arange(P_WINDOW.length_s)
    there = {r.sensor: r.p_wave for r in readings if r.earthquake.time == own.earthquake.time}
    waves = [wave for pair in own.neighbours if (wave := there.get(pair.sensor))]
    for number, wave in enumerate(waves):
        label = None if number else f"{len(waves)} neighbours"
        axes.plot(times_s, wave, color=GREY, alpha=0.5, linewidth=0.8, label=label)
    if own.p_wave:
        axes.plot(times_s, own.p_wave, color=RED, label="this sensor")
        axes.legend(fontsize=7, loc="upper right")
    axes.set(yticks=[], ylabel="Vertical, each scaled")
    axes.set_xlabel(f"Seconds after the predicted P of {own.earthquake.time:%Y-%m-%d %H:%M}")
