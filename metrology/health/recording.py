"""What an archive holds for one channel over one span."""

from dataclasses import dataclass, field
from datetime import date, datetime

from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import Segment
from metrology.health.spans import Spans


@dataclass(frozen=True, slots=True)
class ClockStretch:
    """How long the records spent in one state of their clock. `quality` is 0 to 100."""

    seconds: float
    locked: bool = False
    quality: int | None = None
    questionable: bool = False
    #: Not kept for a clock that is locked and rated well.
    spans: Spans = ()


@dataclass(frozen=True, slots=True)
class Overlaps:
    """Stretches that the archive holds twice; in `conflicting_s` of them the samples differ."""

    count: int = 0
    total_s: float = 0.0
    conflicting_s: float = 0.0
    conflicting: Spans = ()


@dataclass(frozen=True, slots=True)
class Misfiled:
    """A file that is named for the channel and the day, but gave no records for them.

    It `holds` mostly that channel's records, `seconds` of them, from that `day`. Without `holds`
    it was not read, because its name or its folder does not fit the archive.
    """

    file: str
    holds: ChannelId | None = None
    day: date | None = None
    seconds: float = 0.0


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
    #: When the records say that a calibration ran, and when they carry each quality flag.
    calibrating: Spans = ()
    flags: dict[str, Spans] = field(default_factory=dict)
    misfiled: Misfiled | None = None
