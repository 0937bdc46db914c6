"""A fitted pulse, and the measures of how well it fits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from metrology.calibration.noise import white_level
from metrology.calibration.record import Record
from metrology.calibration.result import Trace
from metrology.core.findings import Finding, Severity
from metrology.core.time import format_time
from metrology.core.waveform import FloatArray

#: Noise above this share of the height is too much to excuse a misfit.
_EXCUSABLE = 0.04

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Pulse:
    """A window of a record with its model. `onset_s` counts from the window's start.

    length_s: how long the model takes to die down to a few percent.
    clipped: the samples left out of the fit because the channel was saturated.
    """

    label: str
    window: Record
    onset_s: float
    length_s: float
    model: FloatArray
    baseline: FloatArray
    clipped: Mask | None = None

    @cached_property
    def time_s(self) -> FloatArray:
        return self.window.times_s - self.onset_s

    @cached_property
    def height(self) -> float:
        """The model's largest excursion from the baseline."""
        least = 1e-9 * float(np.nanmax(np.abs(self.window.samples))) + 1e-100
        return max(float(np.abs(self.model - self.baseline).max()), least)

    @property
    def is_rounding(self) -> bool:
        """Whether the baseline explains the window, and the pulse only its rounding errors."""
        return self.height < 1e-6 * float(np.ptp(self.baseline))

    @cached_property
    def residual(self) -> FloatArray:
        residual = self.window.samples - self.model
        return residual if self.clipped is None else np.where(self.clipped, np.nan, residual)

    @cached_property
    def active(self) -> Mask:
        return (self.time_s >= 0) & (self.time_s < self.length_s)

    def rms(self, where: Mask | slice = slice(None)) -> float:
        """The residual's rms over the pulse's height; 0 where there are too few samples."""
        known = self.residual[where][~np.isnan(self.residual[where])]
        return float(np.sqrt(np.mean(known**2))) / self.height if len(known) > 4 else 0.0

    @cached_property
    def lead_noise(self) -> float:
        """The record's own rms before the onset, over the height: a misfit cannot inflate it."""
        lead = self.residual[(self.time_s < -self.length_s / 50) & ~np.isnan(self.residual)]
        white = white_level(self.window.bridged())
        return max(float(np.std(lead)) if len(lead) > 4 else 0.0, white) / self.height

    @cached_property
    def misfit(self) -> float:
        """The rms residual under the pulse that the noise before and after it does not explain."""
        tail = self.rms(self.time_s > self.length_s)
        # Shaking that has stopped by the end of the pulse, such as a hand's, excuses nothing.
        lead = min(self.lead_noise, 3 * tail or self.lead_noise)
        background = max(lead, min(tail, 5 * self.lead_noise, _EXCUSABLE))
        return float(np.sqrt(max(self.rms(self.active) ** 2 - (2.2 * background) ** 2, 0.0)))

    @property
    def explained(self) -> float:
        """The share of the window's variance about the baseline that the model accounts for."""
        present = np.nansum((self.window.samples - self.baseline) ** 2)
        return float(1 - np.nansum(self.residual**2) / (present or 1e-300))

    @property
    def name(self) -> str:
        onset = self.window.time_at(self.onset_s).replace(microsecond=0)
        return f"the {self.label} at {format_time(onset)}"

    def finding(self, code: str, severity: Severity, message: str, remedy: str) -> Finding:
        evidence: dict[str, float | str] = {"residual_percent": 100 * self.rms(self.active)}
        text = f"{self.name} {message}"
        return Finding(code, severity, str(self.window.id), text, remedy, evidence=evidence)

    def trace(self, used: bool = True) -> Trace:
        start = self.window.time_at(self.onset_s)
        level = float(np.mean(self.baseline))
        record, model = self.window.samples - level, self.model - level
        return Trace.thinned(self.label, start, self.time_s, record, model, used)
