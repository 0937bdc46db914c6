"""Sets of time spans within a day: joining, subtracting, and making them from a mask."""

from collections.abc import Iterable
from datetime import timedelta
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from metrology.core.time import Span

Spans = tuple[Span, ...]
#: More would make the stored results large. The nearest are joined, which errs on the safe side.
MOST_SPANS = 200


def joined(spans: Iterable[Span], bridge_s: float = 0.0, most: int | None = MOST_SPANS) -> Spans:
    """In order of time, with those no more than `bridge_s` apart made one."""
    found: list[Span] = []
    for span in sorted((s for s in spans if not s.is_empty), key=lambda span: span.lower):
        if found and (span.lower - found[-1].upper).total_seconds() <= bridge_s:
            found[-1] = found[-1].hull(span)
        else:
            found.append(span)
    if most is None or len(found) <= most:
        return tuple(found)
    waits = [(later.lower - span.upper) for span, later in pairwise(found)]
    cuts = sorted(sorted(range(len(waits)), key=waits.__getitem__)[len(found) - most :])
    firsts, lasts = [0, *(cut + 1 for cut in cuts)], [*cuts, len(found) - 1]
    return tuple(found[a].hull(found[b]) for a, b in zip(firsts, lasts, strict=True))


def without(whole: Span, removed: Iterable[Span]) -> Spans:
    """What is left of `whole` outside the `removed` spans."""
    left, reached = [], whole.lower
    for span in joined(filter(None, map(whole.intersection, removed)), most=None):
        left.append(Span(reached, span.lower))
        reached = span.upper
    return tuple(span for span in (*left, Span(reached, whole.upper)) if not span.is_empty)


def total_s(spans: Iterable[Span]) -> float:
    return sum((span.upper - span.lower).total_seconds() for span in spans)


def touches(span: Span, others: Iterable[Span], margin_s: float = 0.0) -> bool:
    margin = timedelta(seconds=margin_s)
    return any(map(Span(span.lower - margin, span.upper + margin).overlaps, others))


def runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """A row for each stretch of True: its first index, and the one after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def span_in(day: Span, start_s: float, stop_s: float) -> Span:
    """The span between two times given in seconds of the day, cut to the day."""
    start, stop = (min(max(float(s), 0.0), 86400.0) for s in (start_s, stop_s))
    return Span(day.lower + timedelta(seconds=start), day.lower + timedelta(seconds=stop))


def spans_where(day: Span, mask: NDArray[np.bool_], bridge_s: float = 0.0) -> Spans:
    """`mask` divides the day into equal steps."""
    return joined((span_in(day, *run) for run in runs(mask) * 86400 / len(mask)), bridge_s)


def mask_of(day: Span, spans: Iterable[Span], steps: int = 86400) -> NDArray[np.bool_]:
    """Which of the day's equal steps the spans reach into."""
    mask = np.zeros(steps, bool)
    for span in filter(None, map(day.intersection, spans)):
        start, stop = ((t - day.lower).total_seconds() for t in (span.lower, span.upper))
        mask[int(start * steps / 86400) : int(np.ceil(stop * steps / 86400))] = True
    return mask
