"""The plots of a calibration, as image files."""

from typing import Literal

from metrology.core.errors import NotFoundError
from metrology.services.calibration.calibrating import Calibrated

#: fit: record, model and residual. band: amplitude and phase curves with their uncertainty.
Plot = Literal["fit", "band"]


def plots_of(result: Calibrated) -> list[Plot]:
    """A sine or a comparison moves no roots, and so has no band."""
    details = result.details
    has: dict[Plot, object] = {"fit": details.traces or details.transfer, "band": details.band}
    return [plot for plot, curves in has.items() if curves]


def draw(result: Calibrated, plot: Plot = "fit", format: str = "png") -> bytes:
    # Matplotlib takes as long to load as most fits take to run.
    from metrology.plots import calibration as plots
    from metrology.plots.figure import render

    view, details = result.view, result.details
    day = f"{view.time:%Y-%m-%d}" if view.time else None
    title = ", ".join(filter(None, (view.channel, f"{view.kind} calibration", day, view.quality)))
    if plot == "band" and details.band:
        return render(plots.band_figure(details.band, title), format)
    if plot == "fit" and details.transfer:
        return render(plots.transfer_figure(details.transfer, title), format)
    if plot == "fit" and details.traces:
        return render(plots.traces_figure(details.traces, title), format)
    raise NotFoundError(f"this {view.kind} calibration has no {plot} plot", "ask for the other one")
