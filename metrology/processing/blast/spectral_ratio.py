"""A blast's S/P spectral ratio. Explosions make less S than earthquakes, above all over 4 Hz."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from scipy import fft

from metrology.core.time import Span
from metrology.processing.channel import Channel, common_level, instruments_of
from metrology.processing.conditioning import FrequencyBand, TimeGrid, condition, to_ground
from metrology.processing.pmcc.spectra import tukey
from metrology.processing.thresholds import THRESHOLDS

_OCTAVES = tuple(FrequencyBand(low_hz, 2 * low_hz) for low_hz in (1.0, 2.0, 4.0, 8.0, 16.0))
#: Assumed. Pg and Lg in km/s; and Pn, with its delay in the crust.
_PG_KM_S, _LG_KM_S, _PN_KM_S, _PN_DELAY_S = 6.2, 3.65, 8.0, 6.0
_LONGEST_WINDOW_S = 20.0
_LEAST_TIME_BANDWIDTH = 2.0


@dataclass(frozen=True)
class BandRatio:
    """`ratio` is None where P or S is not clear of the noise, or the window is too short."""

    low_hz: float
    high_hz: float
    ratio: float | None


def s_over_p(
    channels: Sequence[Channel], origin_time: datetime, distance_km: float, band: FrequencyBand
) -> list[BandRatio]:
    """The rms of S over that of P, both less the noise: in `band`, then in each octave.

    The three windows are equally long, and the components' powers are added. The list is empty
    where no channel has whole data from the noise to S.
    """
    p_s = min(distance_km / _PG_KM_S, _PN_DELAY_S + distance_km / _PN_KM_S)
    s_s = distance_km / _LG_KM_S
    length_s = min(0.9 * (s_s - p_s), _LONGEST_WINDOW_S)
    rate_hz = min(channel.rate_hz for channel in channels)
    length = round(length_s * rate_hz)
    if length < 8:
        return []
    bands = [band, *(octave for octave in _OCTAVES if octave.high_hz <= 0.45 * rate_hz)]
    wide = FrequencyBand(0.7 * min(b.low_hz for b in bands), 0.5 * rate_hz)
    # Each window opens a little early, so that its taper spares the onset.
    lead_s = 0.1 * length_s
    starts_s = np.array([p_s - 1.2 * length_s, p_s, s_s]) - lead_s
    first, last = (origin_time + timedelta(seconds=s) for s in (starts_s[0], s_s + length_s))
    grid = TimeGrid.over(Span(first, last), rate_hz)
    windows = np.floor((starts_s - starts_s[0]) * rate_hz).astype(int)[:, None] + np.arange(length)
    correction = to_ground(common_level(instruments_of(channels)), wide)
    rows = [condition(channel, grid, wide, correction) for channel in channels]
    if not (whole := [samples[windows] for samples, valid in rows if valid.all()]):
        return []
    taper = tukey((np.arange(length) + 0.5) / length, 0.2)
    power = np.sum(np.abs(fft.rfft(np.array(whole) * taper, 4 * length)) ** 2, axis=0)
    frequency_hz = fft.rfftfreq(4 * length, 1 / rate_hz)
    ratios = []
    for each in bands:
        inside = (frequency_hz >= each.low_hz) & (frequency_hz <= each.high_hz)
        noise, p, s = power[:, inside].sum(axis=1)
        clear = min(p, s) > THRESHOLDS.min_ratio_snr**2 * noise
        clear &= each.width_hz * length_s >= _LEAST_TIME_BANDWIDTH
        ratio = float(np.sqrt((s - noise) / (p - noise))) if clear else None
        ratios.append(BandRatio(each.low_hz, each.high_hz, ratio))
    return ratios
