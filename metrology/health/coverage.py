"""How much of a span has data."""

from dataclasses import dataclass

from metrology.core.time import Span
from metrology.core.waveform import Segment
from metrology.health.spans import Spans, joined


@dataclass(frozen=True, slots=True)
class Coverage:
    availability_percent: float = 0.0
    gaps: int = 0
    missing_s: float = 0.0
    longest_gap_s: float = 0.0
    missing: Spans = ()


def coverage(segments: list[Segment], span: Span) -> Coverage:
    """A sample covers one sample interval.

    A gap is more than half an interval between segments, or room for a whole sample before the
    first one. So a day whose first sample falls a fraction of an interval after midnight has none.
    """
    gaps, reached, slack_s = [], span.lower, 0.0
    for index, segment in enumerate(filter(None, (whole.cut(span) for whole in segments))):
        interval_s = 1 / segment.rate_hz
        wait_s = (segment.start - reached).total_seconds()
        slack_s = interval_s / 2
        if wait_s > (slack_s if index else interval_s - 1e-6):
            gaps.append(Span(reached, segment.start))
        reached = max(reached, segment.end)
    if (span.upper - reached).total_seconds() > slack_s:
        gaps.append(Span(reached, span.upper))
    gaps_s = [(gap.upper - gap.lower).total_seconds() for gap in gaps]
    length_s = (span.upper - span.lower).total_seconds()
    return Coverage(
        round(100 * (1 - sum(gaps_s) / length_s), 4),
        len(gaps_s),
        round(sum(gaps_s), 4),
        round(max(gaps_s, default=0.0), 4),
        joined(gaps),
    )
