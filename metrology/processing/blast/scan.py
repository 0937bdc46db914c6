"""Every match of every template in continuous data, a stretch at a time."""

import math
from bisect import bisect, insort
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from metrology.core.ids import ChannelId
from metrology.core.robust import robust_spread
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.processing.blast.correlation import Correlator, Singles
from metrology.processing.blast.template import CORNERS, Template, TemplateDefinition
from metrology.processing.channel import Channel, ChannelMetadata, common_level, whole_span
from metrology.processing.conditioning import (
    BoolArray,
    FrequencyBand,
    ResponseCorrection,
    TimeGrid,
    condition,
    transfer,
)
from metrology.processing.peaks import SINC_REACH, interpolated_peak, refined_peak

_STRETCH_SAMPLES = 1 << 18
#: For the figure, the correlation is remembered as its highest value in this many parts.
_SUMMARY_POINTS = 3000


@dataclass(frozen=True, eq=False)
class TemplatePairing:
    """A template, and for each of its components that the data have, the two channels."""

    template: Template
    pairs: tuple[tuple[Channel, Channel], ...]


@dataclass(frozen=True)
class Detection:
    """`correlation` is the mean over `channels`, which are those that had data then.

    significance: its height in standard deviations of this template's correlation over the scan.
    amplitude_ratio: the size of the match, with the template's blast as 1.
    """

    template: TemplateDefinition
    time: datetime
    correlation: float
    significance: float
    amplitude_ratio: float
    channels: tuple[ChannelId, ...]

    @property
    def origin_time(self) -> datetime:
        return self.time - timedelta(seconds=self.template.travel_s)


@dataclass(frozen=True, eq=False)
class Scan:
    """One template's result. `highest` summarises the correlation at `time_s` after `start`."""

    template: TemplateDefinition
    detections: tuple[Detection, ...]
    background: float
    scanned_s: float
    start: datetime
    time_s: FloatArray
    highest: FloatArray


@dataclass(eq=False)
class _Search:
    pairing: TemplatePairing
    waveforms: list[FloatArray]
    peaks: list[tuple[float, float, float, tuple[ChannelId, ...]]] = field(default_factory=list)
    sampled: list[Singles] = field(default_factory=list)
    summaries: list[FloatArray] = field(default_factory=list)
    scanned: int = 0
    summary_samples: int = 1


def scan(pairings: Sequence[TemplatePairing], separation_s: float | None = None) -> list[Scan]:
    """Of peaks closer than `separation_s` (half the template, by default) the highest stands."""
    searches = [
        _Search(pairing, [pairing.template.waveform(own) for own, _ in pairing.pairs])
        for pairing in pairings
    ]
    groups: dict[object, list[_Search]] = defaultdict(list)
    for search in searches:
        template = search.pairing.template
        channels = tuple((own.instrument.response, data) for own, data in search.pairing.pairs)
        signs = tuple(own.instrument.orientation_sign for own, _ in search.pairing.pairs)
        groups[template.definition.band, template.rate_hz, channels, signs].append(search)
    scans: dict[_Search, Scan] = {}
    for group in groups.values():
        first = group[0].pairing
        grid = TimeGrid.over(whole_span(data for _, data in first.pairs), first.template.rate_hz)
        _search_together(group, grid)
        scans |= {search: _result(search, grid, separation_s) for search in group}
    return [scans[search] for search in searches]


def to_response_of(target: ChannelMetadata, band: FrequencyBand) -> ResponseCorrection:
    """What `target` would have recorded. The template, and so its threshold, stay as they were."""

    def correction(instrument: ChannelMetadata, frequency_hz: FloatArray) -> ComplexArray | None:
        alike = instrument.orientation_sign == target.orientation_sign
        if alike and instrument.response == target.response:
            return None
        level = common_level([instrument, target])
        wanted, recorded = (transfer(i, level, band, frequency_hz) for i in (target, instrument))
        return wanted / recorded

    return correction


def _search_together(group: Sequence[_Search], grid: TimeGrid) -> None:
    """Templates with one band and response share the filtered data and its transform."""
    pairs, band = group[0].pairing.pairs, group[0].pairing.template.definition.band
    longest = max(len(search.waveforms[0]) for search in group)
    firsts = grid.stretches([data for _, data in pairs], _STRETCH_SAMPLES)
    for search in group:
        search.summary_samples += min(grid.count, len(firsts) * _STRETCH_SAMPLES) // _SUMMARY_POINTS
    for first in firsts:
        # Some samples more on each side, so that a peak on the seam has its neighbours.
        count = min(_STRETCH_SAMPLES, grid.count - first) + longest - 1 + 2 * SINC_REACH
        part = grid.part(first - SINC_REACH, count)
        rows = [
            condition(data, part, band, to_response_of(own.instrument, band), CORNERS)
            for own, data in pairs
        ]
        correlators = [Correlator(samples, valid, longest) for samples, valid in rows]
        for search in group:
            _collect(search, correlators, [samples for samples, _ in rows], first - SINC_REACH)


def _collect(
    search: _Search, correlators: Sequence[Correlator], rows: Sequence[FloatArray], first: int
) -> None:
    results = [
        c.correlate(waveform) for c, waveform in zip(correlators, search.waveforms, strict=True)
    ]
    mean, covered = results[0]
    if len(results) > 1:
        count = np.sum([valid for _, valid in results], axis=0, dtype=np.float32)
        mean, covered = np.sum([r for r, _ in results], axis=0) / np.maximum(count, 1), count > 0
    search.scanned += int(np.count_nonzero(covered[SINC_REACH:-SINC_REACH]))
    search.sampled.append(mean[::101][covered[::101]])
    starts = np.arange(0, max(len(mean) - search.summary_samples, 1), search.summary_samples)
    highest = np.maximum.reduceat(mean, starts)
    search.summaries.append(np.array([first + starts, np.where(highest == 0, np.nan, highest)]))
    threshold = search.pairing.template.definition.threshold
    # Between samples a peak can be up to a third higher than at them.
    above = np.flatnonzero(mean[SINC_REACH:-SINC_REACH] >= 0.75 * threshold) + SINC_REACH
    above = above[(mean[above] > mean[above - 1]) & (mean[above] >= mean[above + 1])]
    for index in above.tolist():
        around = slice(index - SINC_REACH, index + SINC_REACH + 1)
        shift, height = _peak(mean[around].astype(np.float64), covered[around])
        if height >= threshold:
            live = [k for k, (_, valid) in enumerate(results) if valid[index]]
            length = len(search.waveforms[0])
            size = np.mean(
                [
                    np.linalg.norm(rows[k][index : index + length])
                    / np.linalg.norm(search.waveforms[k])
                    for k in live
                ]
            )
            ids = tuple(search.pairing.pairs[k][1].id for k in live)
            search.peaks.append((min(height, 1.0), first + index + shift, float(size), ids))


def _peak(values: FloatArray, covered: BoolArray) -> tuple[float, float]:
    """Its offset from the middle of `values`, and its height. Beside a gap, less can be done."""
    if covered.all():
        return interpolated_peak(values)
    if covered[SINC_REACH - 1 : SINC_REACH + 2].all():
        position, height = refined_peak(values, SINC_REACH)
        return position - SINC_REACH, height
    return 0.0, float(values[SINC_REACH])


def _result(search: _Search, grid: TimeGrid, separation_s: float | None) -> Scan:
    definition = search.pairing.template.definition
    sampled = np.concatenate(search.sampled)
    background = robust_spread(sampled, 0) if len(sampled) else 0.0
    apart = (definition.length_s / 2 if separation_s is None else separation_s) * grid.rate_hz
    taken, detections = [-math.inf, math.inf], []
    for height, position, size, ids in sorted(search.peaks, reverse=True):
        after = bisect(taken, position)
        if min(position - taken[after - 1], taken[after] - position) >= apart:
            insort(taken, position)
            significance = height / background if background else 0.0
            detections.append(
                Detection(
                    definition, grid.time_at(position), float(height), significance, size, ids
                )
            )
    index, highest = np.hstack(search.summaries)
    return Scan(
        definition,
        tuple(sorted(detections, key=lambda detection: detection.time)),
        background,
        search.scanned / grid.rate_hz,
        grid.start,
        index / grid.rate_hz,
        highest,
    )
