"""Figures of a channel's response: amplitude, phase and roots, at one date or at two."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator, NullLocator

from metrology.core.waveform import ComplexArray, FloatArray
from metrology.plots.figure import BLUE, GREY, RED, new_figure, plain
from metrology.response.curves import Curve, Spread

#: Three fit side by side on a laptop, and one is legible on a phone.
_SIZE_IN = 4.0, 3.7
_COVERAGE = 2
#: The second date differs by line and marker size too, not by colour alone.
_STYLES = ((BLUE, "-"), (RED, "--"))


def amplitude_figure(curves: Sequence[Curve]) -> Figure:
    figure, upper, lower = _panels(curves)
    levels = np.abs([curve.values for curve in curves])
    top = levels.max()
    upper.set_ylim(np.clip(levels.min() / 1.5, top / 1e6, top / 10), top * 3)
    for curve, (colour, line) in zip(curves, _STYLES, strict=False):
        upper.loglog(curve.frequency_hz, abs(curve.values), line, color=colour, label=curve.label)
    upper.set_ylabel(plain(f"Amplitude, {curves[0].unit}"))
    if lower:
        _draw_difference(
            lower, curves, "%", lambda ratio: 100 * (abs(ratio) - 1), lambda s: s.amplitude_percent
        )
    return _with_legend(figure)


def phase_figure(curves: Sequence[Curve]) -> Figure:
    figure, upper, lower = _panels(curves)
    for curve, (colour, line) in zip(curves, _STYLES, strict=False):
        phase_deg = _unwrapped_deg(curve.values, int(np.nanargmax(abs(curve.values))))
        upper.semilogx(curve.frequency_hz, phase_deg, line, color=colour, label=curve.label)
    low, high = upper.get_ylim()
    upper.set_ylim(min(low, -10), max(high, 10))
    if step_deg := next((s for s in (5, 15, 45, 90, 180, 360) if high - low <= 7 * s), None):
        upper.yaxis.set_major_locator(MultipleLocator(step_deg))
    upper.set_ylabel("Phase, °")
    if lower:
        middle = len(curves[0].values) // 2
        _draw_difference(
            lower, curves, "°", lambda ratio: _unwrapped_deg(ratio, middle), lambda s: s.phase_deg
        )
    return _with_legend(figure)


def roots_figure(curves: Sequence[Curve]) -> Figure:
    """Both axes are logarithmic away from zero, because roots span many decades."""
    figure = new_figure(*_SIZE_IN)
    axes = figure.subplots()
    handles = []
    for index, (curve, (colour, _)) in enumerate(zip(curves, _STYLES, strict=False)):
        style = {"color": colour, "ms": 6 + 4 * index, "mew": 1.4 - 0.6 * index, "mfc": "none"}
        for roots, marker, name in (
            (curve.poles_rad_s, "x", "poles"),
            (curve.zeros_rad_s, "o", "zeros"),
        ):
            label = f"{name}, {curve.label}" if curves[1:] else name
            points = np.array(roots, dtype=np.complex128)
            handles += axes.plot(points.real, points.imag, marker, label=label, **style)  # type: ignore[arg-type]
    every = [root for curve in curves for root in (*curve.poles_rad_s, *curve.zeros_rad_s)]
    _frame_plane(axes, every)
    if (count := list(curves[0].zeros_rad_s).count(0)) > 1:
        axes.annotate(f"×{count}", (0, 0), (7, 8), textcoords="offset points", color=BLUE)
    if not every:
        axes.text(0.5, 0.75, "No analogue poles or zeros", transform=axes.transAxes, ha="center")
    return _with_legend(figure, handles)


def _frame_plane(axes: Axes, roots: Sequence[complex]) -> None:
    sizes = [abs(root) for root in roots if root] or [1.0]
    first, last = int(np.floor(np.log10(min(sizes)))), int(np.ceil(np.log10(2 * max(sizes))))
    step = -(-(last - first + 1) // 4)
    decades = 10.0 ** np.arange(first, last + 1, step)
    for axis, set_scale in ((axes.xaxis, axes.set_xscale), (axes.yaxis, axes.set_yscale)):
        set_scale("symlog", linthresh=decades[0], linscale=step)
        axis.set_ticks([*-decades[::-1], 0, *decades])
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))
        axis.set_minor_locator(NullLocator())
    rightmost = max((root.real for root in roots), default=0.0)
    axes.set_xlim(-(10.0**last), max(decades[0] * 0.8, 3 * rightmost))
    axes.set_ylim(-(10.0**last), 10.0**last)
    axes.axhline(0, color=GREY, lw=0.6, zorder=1)
    axes.axvline(0, color=GREY, lw=0.6, zorder=1)
    axes.set(xlabel="Real part, rad/s", ylabel="Imaginary part, rad/s")


def _panels(curves: Sequence[Curve]) -> tuple[Figure, Axes, Axes | None]:
    """A band of a tenth of a percent would vanish on the curve, so it has a panel of its own."""
    figure = new_figure(*_SIZE_IN)
    lower = None
    if curves[1:] or curves[0].spread:
        upper, lower = figure.subplots(2, sharex=True, height_ratios=(5, 3))
    else:
        upper = figure.subplots()
    upper.margins(x=0)
    (lower or upper).set_xlabel("Frequency, Hz")
    return figure, upper, lower


def _draw_difference(
    axes: Axes,
    curves: Sequence[Curve],
    unit: str,
    difference: Callable[[ComplexArray], FloatArray],
    uncertainty: Callable[[Spread], FloatArray],
) -> None:
    """The first curve is the zero line, with its band; the second is drawn against it."""
    first = curves[0]
    axes.axhline(0, color=BLUE, lw=0.8)
    axes.margins(x=0)
    if spread := first.spread:
        width = _COVERAGE * uncertainty(spread)
        label = f"uncertainty (k = {_COVERAGE}), {spread.source}"
        axes.fill_between(
            spread.frequency_hz, -width, width, color=BLUE, alpha=0.25, lw=0, label=label
        )
    for other in curves[1:]:
        axes.plot(other.frequency_hz, difference(other.values / first.values), "--", color=RED)
    low, high = axes.get_ylim()
    # Rounding error must not be magnified into a difference.
    axes.set_ylim(min(low, -0.01), max(high, 0.01))
    axes.set_ylabel(f"{'Difference' if curves[1:] else 'Uncertainty'}, {unit}")


def _unwrapped_deg(values: ComplexArray, anchor: int) -> FloatArray:
    """Continuous, and within ±180° at the index `anchor`."""
    phase = np.unwrap(np.nan_to_num(np.angle(values)))
    return np.asarray(np.degrees(phase - 2 * np.pi * np.round(phase[anchor] / (2 * np.pi))))


def _with_legend(figure: Figure, handles: Sequence[Artist] = ()) -> Figure:
    shown = list(handles) or [
        h for axes in figure.axes for h in axes.get_legend_handles_labels()[0]
    ]
    figure.legend(
        handles=shown, loc="outside upper left", ncols=2, frameon=False, fontsize=8, columnspacing=1
    )
    figure.align_ylabels()
    return figure
