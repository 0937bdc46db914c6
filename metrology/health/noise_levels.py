"""A day's noise levels: its hourly spectra, each without the response of its own time."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metrology.core.errors import MetrologyError
from metrology.core.time import Span
from metrology.core.waveform import FloatArray, Segment
from metrology.health import psd
from metrology.health.measurement import ChannelSetup, NoiseLevels


class LevelCorrection(NamedTuple):
    """What to subtract from levels in counts during `span`, and the unit that they then have."""

    span: Span
    response_db: FloatArray
    unit: str


def corrections_of(
    setup: ChannelSetup, grid: psd.FrequencyGrid
) -> tuple[list[LevelCorrection], str]:
    """With the reason why some part of the day has none."""
    corrections: list[LevelCorrection] = []
    problem, previous = "", None
    for epoch in setup.epochs:
        if epoch.response is None:
            problem = "none is stored"
        elif epoch.response == previous and corrections[-1].span.upper == epoch.span.lower:
            corrections[-1] = corrections[-1]._replace(span=corrections[-1].span.hull(epoch.span))
        else:
            try:
                corrections.append(
                    LevelCorrection(epoch.span, *psd.response_db(epoch.response, grid))
                )
                previous = epoch.response
            except MetrologyError as error:
                problem = error.message
    return corrections, problem


def noise_levels(
    segments: list[Segment], grid: psd.FrequencyGrid, corrections: list[LevelCorrection]
) -> tuple[NoiseLevels, NDArray[np.int16]] | tuple[None, None]:
    """With the levels of each hour. An hour that spans a change of response is left out."""
    if not (hours := list(psd.hourly_spectra(segments, grid))):
        return None, None
    # The last sample of an hour is up to one interval before the hour's end.
    last = timedelta(seconds=1 / grid.rate_hz)
    corrected = [
        (counts_db, counts_db - response_db)
        for hour, counts_db in hours
        for span, response_db, unit in corrections
        if span.covers(Span(hour.lower, hour.upper - last)) and unit == corrections[-1].unit
    ]
    unit = corrections[-1].unit if corrected else "count"
    counts, levels = np.array(corrected or [(db, db) for _, db in hours]).transpose(1, 0, 2)
    quiet, median, loud = np.percentile(levels, [20, 50, 80], axis=0)
    periods = tuple(float(f"{period:.6g}") for period in grid.period_s)
    curves = median, quiet, loud, *np.percentile(counts, [50, 5], axis=0)
    noise = NoiseLevels(unit, len(levels), periods, *(tuple(c.round(2).tolist()) for c in curves))
    return noise, np.floor(levels).astype(np.int16)
