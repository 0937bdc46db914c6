"""Where a SAC file's header says that its sensor stood."""

import io
import math
import warnings
from dataclasses import dataclass

from metrology.core.blob import Blob
from metrology.formats.waveforms.records import is_miniseed


@dataclass(frozen=True)
class SacSite:
    """From stla, stlo, stel, cmpaz and cmpinc. `dip_deg` is down from the horizontal."""

    latitude: float
    longitude: float
    elevation_m: float | None
    azimuth_deg: float | None
    dip_deg: float | None


def read_sac_site(blob: Blob) -> SacSite | None:
    """None for another format, and where the header has no place on the Earth."""
    if is_miniseed(blob.content):
        return None
    from obspy.io.sac import SACTrace

    for as_text in (False, True):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                header = SACTrace.read(
                    io.BytesIO(blob.content), True, as_text, checksize=not as_text
                )
            break
        except Exception:  # ObsPy's readers raise every kind of error on a foreign file.
            continue
    else:
        return None
    latitude, longitude, elevation_m, azimuth_deg, from_up_deg = (
        None if value is None or not math.isfinite(value) else float(value)
        for value in (header.stla, header.stlo, header.stel, header.cmpaz, header.cmpinc)
    )
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        return None
    dip_deg = None if from_up_deg is None else from_up_deg - 90
    return SacSite(latitude, longitude, elevation_m, azimuth_deg, dip_deg)
