"""Writing detections as the `arrival` table of CSS 3.0."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from metrology.core.errors import InputError
from metrology.core.geodesy import KM_PER_DEGREE
from metrology.formats.metadata.css import css_day, css_line

#: sta, time, arid, jdate, stassid, chanid, chan, iphase, stype, deltim, azimuth, delaz, slow,
#: delslo, ema, rect, amp, per, logat, clip, fm, snr, qual, auth, commid.
_LAYOUT = (
    "a6 f17.5 i8 i8 i8 i8 a8 a8 a1 f6.3 f7.2 f7.2 f7.2 f7.2 f7.2 f7.3 f10.1 f7.2 f7.2 a1 a2 f10.2 "
    "a1 a15 i8"
)
_UNKNOWN_LOGAT = -999.0


@dataclass(frozen=True)
class ArrayArrival:
    """A wave across an array. Uncertainties are standard (k = 1)."""

    station: str
    channel: str
    phase: str | None
    time: datetime
    back_azimuth_deg: float
    back_azimuth_uncertainty_deg: float
    speed_km_s: float
    speed_uncertainty_km_s: float
    period_s: float


def write_arrivals(arrivals: Iterable[ArrayArrival]) -> bytes:
    """Slowness is in s/degree. The amplitude is left unknown: CSS wants a peak in nanometres."""
    lines = []
    for number, each in enumerate(arrivals, 1):
        if not (each.station.isascii() and 0 < len(each.station) <= 6):
            raise InputError(
                f"{each.station!r} cannot be a station code in CSS",
                "use a code of up to six Latin letters and digits",
            )
        slowness = KM_PER_DEGREE / each.speed_km_s
        row = [
            *(each.station, each.time.timestamp(), number, css_day(each.time), None, None),
            *(each.channel, each.phase, None, None),
            *(round(each.back_azimuth_deg, 2) % 360, each.back_azimuth_uncertainty_deg),
            *(slowness, slowness * each.speed_uncertainty_km_s / each.speed_km_s),
            *(None, None, None, each.period_s, _UNKNOWN_LOGAT),
            *(None, None, None, None, "metrology", None),
        ]
        lines.append(css_line(_LAYOUT, row))
    return "".join(lines).encode()
