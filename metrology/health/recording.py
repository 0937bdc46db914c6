"""What an archive holds for one channel over one span."""

from dataclasses import dataclass, field
from datetime import datetime

from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import Segment


@dataclass(frozen=True, slots=True)
class ClockStretch:
    """How long the records spent in one state of their clock. `quality` is 0 to 100."""

    seconds: float
    locked: bool = False
    quality: int | None = None
    questionable: bool = False


@dataclass(frozen=True, slots=True)
class Overlaps:
    """Stretches that the archive holds twice; in `conflicting_s` of them the samples differ."""

    count: int = 0
    total_s: float = 0.0
    conflicting_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Recording:
    """`segments` are sorted, do not overlap, and lie within `span`.

    `damage` describes whatever had to be skipped. `own_start` is set where the span's first
    samples were taken from the end of an earlier file: it is where the span's own files begin.
    """

    id: ChannelId
    span: Span
    segments: list[Segment] = field(default_factory=list)
    overlaps: Overlaps = field(default_factory=Overlaps)
    clock: tuple[ClockStretch, ...] = ()
    damage: tuple[str, ...] = ()
    own_start: datetime | None = None
    #: The distinct extra headers, as JSON, in which the logger announces a calibration.
    calibration_headers: tuple[bytes, ...] = ()
