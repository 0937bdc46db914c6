"""Self-noise against the noise models."""

import numpy as np
from matplotlib.figure import Figure

from metrology.calibration.self_noise import SelfNoise
from metrology.health.noise_models import noise_models
from metrology.plots.figure import COLOURS, GREY, new_figure, plain

_MODEL_UNITS = {"m/s²": "m/s**2", "Pa": "pa"}


def self_noise_figure(found: SelfNoise) -> Figure:
    figure = new_figure(9.0, 5.0)
    axes = figure.subplots()
    for curve, colour in zip(found.channels, COLOURS, strict=False):
        axes.semilogx(curve.period_s, curve.signal_db, color=colour, lw=0.7, alpha=0.45)
        axes.semilogx(curve.period_s, curve.noise_db, color=colour, label=plain(curve.id))
    axes.plot([], [], color=GREY, lw=0.7, alpha=0.6, label="whole record (thin)")
    limits = axes.get_xlim()
    if unit := _MODEL_UNITS.get(found.unit):
        period_s = np.geomspace(*limits, 300)
        for model, label in zip(noise_models(period_s, unit), ("noise models", None), strict=True):
            axes.semilogx(period_s, model, "--", color=GREY, lw=1.4, label=label)
    bands = [curve.usable_band_hz for curve in found.channels if curve.usable_band_hz]
    if len(bands) == len(found.channels):
        low_hz, high_hz = max(band[0] for band in bands), min(band[1] for band in bands)
        if low_hz < high_hz:
            axes.axvspan(
                1 / high_hz, 1 / low_hz, color=GREY, alpha=0.1, lw=0, label="usable by all"
            )
    axes.set(xlim=limits, xlabel="Period (s)", ylabel=plain(f"dB re 1 ({found.unit})²/Hz"))
    when = f"{found.span.lower:%Y-%m-%d %H:%M} to {found.span.upper:%Y-%m-%d %H:%M}"
    axes.set_title(f"Self-noise by the {found.method} method, {when}", loc="left")
    figure.legend(loc="outside lower left", ncols=6, frameon=False, fontsize=8)
    return figure
