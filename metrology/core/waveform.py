"""A gapless run of samples."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metrology.core.ids import ChannelId
from metrology.core.time import Span

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]


@dataclass(frozen=True, slots=True, eq=False)
class Segment:
    """Evenly spaced samples of one channel, in the type that the file held them in."""

    id: ChannelId
    start: datetime
    rate_hz: float
    samples: NDArray[Any]

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate_hz

    @property
    def end(self) -> datetime:
        """One sample interval after the last sample."""
        return self.time_at(self.duration_s)

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)

    def time_at(self, offset_s: float) -> datetime:
        return self.start + timedelta(seconds=float(offset_s))

    def cut(self, span: Span) -> "Segment | None":
        """The samples that lie in `span`, without copying them; None if there are none."""
        first, stop = self._index(span.lower), self._index(span.upper)
        if stop <= first:
            return None
        start = self.time_at(first / self.rate_hz)
        return replace(self, start=start, samples=self.samples[first:stop])

    def _index(self, time: datetime) -> int:
        # Times are rounded to the microsecond, so a sample that close to `time` counts as at it.
        position = ((time - self.start).total_seconds() - 1e-6 / 2) * self.rate_hz
        return min(max(math.ceil(position), 0), len(self.samples))
