"""Searches of a day's samples for faults that come and go. Each says when they happened."""

from dataclasses import dataclass

from metrology.health.outline import Excerpt
from metrology.health.spans import Spans


@dataclass(frozen=True, slots=True)
class Occurrences:
    """`count` things were found, the largest of `size_counts`. `forms` names their kinds."""

    spans: Spans
    count: int
    size_counts: float
    excerpt: Excerpt | None = None
    forms: tuple[str, ...] = ()
