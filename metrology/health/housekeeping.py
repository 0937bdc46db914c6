"""State-of-health channels: mass position, supply voltage, and the quality and error of a clock."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from metrology.core.ids import ChannelId
from metrology.core.waveform import FloatArray
from metrology.health.outline import Outline, row_quantile
from metrology.response import units
from metrology.response.model import Response

Reading = Literal["mass", "supply", "clock_quality", "clock_error"]
_STEP_S = 600


@dataclass(frozen=True, slots=True)
class Housekeeping:
    """The median of each ten minutes, None without data. `unit` is "v", "%" or "count"."""

    reading: Reading
    unit: str
    medians: tuple[float | None, ...]

    @property
    def values(self) -> FloatArray:
        return np.array(self.medians, dtype=np.float64)


def reading_of(channel: ChannelId) -> Reading | None:
    """What a SEED channel code says that the channel reads."""
    code = channel.channel.upper()[1:]
    if code[:1] == "M" and len(code) == 2:
        return "mass"
    if code in ("EP", "EB", "EI", "EV"):
        return "supply"
    return "clock_quality" if code == "CQ" else "clock_error" if code == "CE" else None


def read_housekeeping(
    channel: ChannelId, outline: Outline, response: Response | None
) -> Housekeeping | None:
    if (reading := reading_of(channel)) is None:
        return None
    values, unit = row_quantile(outline.mean.reshape(-1, _STEP_S)), "count"
    if response and reading in ("mass", "supply"):
        values, unit = _converted(values, response)
    medians = tuple(None if np.isnan(x) else float(f"{x:.5g}") for x in values.tolist())
    return Housekeeping(reading, unit, medians)


def _converted(counts: FloatArray, response: Response) -> tuple[FloatArray, str]:
    """In volts or percent if the response says how; otherwise still in counts."""
    unit, scale = units.to_si(response.input_units)
    unit = "%" if unit in ("%", "percent") else unit
    if unit not in ("v", "%"):
        return counts, "count"
    if response.polynomial:
        return scale * np.polyval(response.polynomial.coefficients[::-1], counts), unit
    stated = response.sensitivity.value if response.sensitivity else None
    gain = stated or np.prod([stage.gain or np.nan for stage in response.stages] or [np.nan])
    return (scale * counts / gain, unit) if np.isfinite(gain) else (counts, "count")
