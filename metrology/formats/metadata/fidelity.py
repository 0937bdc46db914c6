"""What an export says where it is not the same as what is served."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from metrology.core.errors import InputError
from metrology.core.findings import Finding, Severity
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.formats.metadata.fields import UNKNOWN_START
from metrology.formats.metadata.reduced import Reduced, reference_frequency_hz
from metrology.inventory.epochs import ChannelEpoch, Epoch
from metrology.response import units
from metrology.response.model import Response

#: Limits on |written/served − 1|, which is 0.01 for 1 % or for 0.57°. All three are assumed.
#: Formats that hold every stage should be this close.
EXACT = 0.001
#: Anti-alias filters ripple by less, so a format without them is not blamed for it.
RIPPLE = 0.01
#: The IRIS validator and evalresp allow this much between stated and evaluated sensitivity.
_GRAVE = 0.05
#: Fractions of the sample rate. Anti-alias filters cut in above them.
_BAND = np.union1d(np.geomspace(1e-4, 0.3, 36), np.linspace(0.005, 0.3, 60))
#: The passband is where the amplitude is at least this share of that at the gain's frequency.
_PASSBAND_LEVEL = 0.5


@dataclass(frozen=True)
class ExportDifference:
    """The largest differences in the passband, each with its frequency."""

    amplitude_percent: float
    amplitude_at_hz: float
    phase_deg: float
    phase_at_hz: float

    @property
    def size(self) -> float:
        return max(self.amplitude_percent / 100, float(np.radians(self.phase_deg)))

    def finding(self, epoch: ChannelEpoch, cause: str) -> Finding:
        message = (
            f"{epoch.span}: {cause}, so it differs by up to {self.amplitude_percent:.2f} % in "
            f"amplitude (at {self.amplitude_at_hz:.3g} Hz) and {self.phase_deg:.2f}° in phase "
            f"(at {self.phase_at_hz:.3g} Hz)"
        )
        if self.phase_deg > 180:
            message += f", a time shift of {self.phase_deg / 360 / self.phase_at_hz:.3g} s"
        severity: Severity = "warning" if self.size > _GRAVE else "info"
        remedy = "use StationXML or RESP where that matters"
        return Finding(
            "export_differs", severity, epoch.label, message, remedy, "", dict(vars(self))
        )


def export_difference(
    served: Response,
    written: Callable[[FloatArray], ComplexArray],
    sample_rate_hz: float | None,
    negligible: float = EXACT,
) -> ExportDifference | None:
    """None if the two agree, or if `served` cannot be evaluated. `written` has its units."""
    at = reference_frequency_hz(served, sample_rate_hz)
    band_hz = _BAND * abs(sample_rate_hz or served.output_rate_hz or 10 * at)
    try:
        level, true = served.amplitude(at), served.evaluate(band_hz)
    except InputError:
        return None
    with np.errstate(all="ignore"):
        ratio = written(band_hz) / true
    known = np.isfinite(ratio)
    band_hz, ratio, true = band_hz[known], ratio[known], true[known]
    passed = abs(true) * np.maximum(abs(ratio), 1) >= _PASSBAND_LEVEL * level
    if not passed.any():
        return None
    band_hz, ratio = band_hz[passed], ratio[passed]
    percent, degrees = 100 * abs(abs(ratio) - 1), np.degrees(abs(np.unwrap(np.angle(ratio))))
    found = ExportDifference(
        *(float(percent.max()), float(band_hz[percent.argmax()])),
        *(float(degrees.max()), float(band_hz[degrees.argmax()])),
    )
    return found if found.size > negligible else None


def left_out(epoch: Epoch, format_name: str, reason: InputError) -> Finding:
    message = f"{format_name} cannot hold the epoch {epoch.span}: {reason}"
    return Finding("not_exported", "warning", epoch.label, message, "export it as StationXML")


def altered(epoch: Epoch, message: str, remedy: str) -> Finding:
    return Finding("export_differs", "warning", epoch.label, f"{epoch.span}: {message}", remedy)


def without_stages(reason: InputError) -> str:
    return f"{reason.message}, so no stage is written, only the stated sensitivity if there is one"


def stand_ins(epoch: Epoch, format_name: str, needed: Iterable[str] = ()) -> list[Finding]:
    """Tell which of the start and the `needed` fields are unknown, and so are made up."""
    parts = [f"{name} as 0" for name in needed if getattr(epoch, name) is None]
    if epoch.span.start is None:
        parts.insert(0, f"the start as {UNKNOWN_START:%Y-%m-%d}")
    message = f"{format_name} needs values that are not known, and has {', '.join(parts)}"
    return [altered(epoch, message, "enter the true values")] if parts else []


def sensitivity_findings(epoch: ChannelEpoch, reduced: Reduced) -> list[Finding]:
    """A format with a single gain gets that of the stages, which the stated one may contradict."""
    stated = epoch.response.sensitivity if epoch.response else None
    if not stated or not stated.value or stated.frequency_hz != reduced.frequency_hz:
        return []
    value = stated.value / units.to_si(stated.input_units)[1]
    if abs(abs(reduced.gain / value) - 1) <= _GRAVE:
        return []
    message = f"the gain written is the stages' {reduced.gain:.6g}, not the stated {value:.6g}"
    return [altered(epoch, message, "run check on this channel, and correct the wrong one")]
