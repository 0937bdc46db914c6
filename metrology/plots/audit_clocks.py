"""The figure of an audit of clocks: each station's offsets, and a pair's correlations by window."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from scipy.signal import resample

from metrology.audit.clocks import ClockReading
from metrology.audit.noise import BANDS, Correlations, StationPair
from metrology.core.findings import TimedFinding
from metrology.core.time import Span
from metrology.plots.figure import BLUE, GREY, RED, new_figure, plain

#: Correlations are drawn at this many times their rate.
_FINER = 4


def clocks_figure(
    histories: Mapping[str, Mapping[Span, ClockReading]],
    findings: Mapping[str, Sequence[TimedFinding]],
    pairs: Mapping[StationPair, Correlations],
) -> Figure:
    figure = new_figure(10, 0.4 + 2.1 * len(histories))
    rows = figure.subplots(len(histories), 2, squeeze=False, sharex=True)
    faulty = {name for name, own in findings.items() if own}
    for (left, right), (name, history) in zip(rows, histories.items(), strict=True):
        codes = ", ".join(dict.fromkeys(finding.code for finding in findings[name]))
        left.set_title(plain(f"{name}: {codes or ('no finding' if history else 'no value')}"))
        left.set_ylabel("Clock offset, s")
        left.axhline(0, color=GREY, linewidth=0.8)
        for colour, is_faulty in ((BLUE, False), (RED, True)):
            points = [
                (window.lower + (window.upper - window.lower) / 2, *reading[:2])
                for window, reading in history.items()
                if any(f.spans[0].overlaps(window) for f in findings[name]) == is_faulty
            ]
            if points:
                left.errorbar(*zip(*points, strict=True), fmt="o", markersize=3, color=colour)
        if own := [pair for pair, windows in pairs.items() if name in pair[:2] and windows]:
            # A neighbour's wrong clock would move the pattern as well.
            sound = [pair for pair in own if faulty.isdisjoint({*pair[:2]} - {name})]
            pair = max(sound or own, key=lambda pair: _steadiness(pairs[pair]))
            largest_s = max((abs(reading.offset_s) for reading in history.values()), default=0.0)
            _correlations(right, name, pair, pairs[pair], largest_s)
    return figure


def _steadiness(windows: Correlations) -> float:
    """The sum of the correlation coefficients of each window with the next."""
    rows = np.array([windows[w] for w in sorted(windows, key=lambda w: w.lower)], dtype=float)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return float(np.sum(rows[1:] * rows[:-1]))


def _correlations(
    axes: Axes, name: str, pair: StationPair, windows: Correlations, largest_s: float
) -> None:
    """Drawn so that a late clock at `name` moves the pattern up."""
    band, is_first = BANDS[pair.band], name == pair.first
    edges = sorted({time for window in windows for time in (window.lower, window.upper)})
    lags = band.lags(pair.distance_km)
    count = _FINER * (2 * lags + 1)
    image = np.full((count, len(edges) - 1), np.nan)
    for window, samples in windows.items():
        own = (samples if is_first else samples[::-1]).astype(float)
        image[:, edges.index(window.lower)] = resample(own, count)
    lags_s = ((np.arange(count + 1) - 0.5) / _FINER - lags) / band.rate_hz
    axes.pcolormesh(date2num(edges), lags_s, image, cmap="RdBu_r", vmin=-1, vmax=1, rasterized=True)
    # About the strongest arrival, so that a shift of a fraction of a period can be seen.
    peak_s = lags_s[int(np.nanmean(image**2, axis=1).argmax())]
    reach_s = 4 / band.middle_hz + largest_s
    axes.set(ylim=(peak_s - reach_s, peak_s + reach_s), ylabel="Lag, s")
    axes.xaxis_date()
    other = pair.second if is_first else pair.first
    axes.set_title(plain(f"Correlation with {other}, {pair.distance_km:g} km away"))
