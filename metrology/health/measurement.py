"""Everything that is measured on a channel-day. It is stored, so it can be assessed again."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metrology.core.findings import Quality
from metrology.core.geodesy import KM_PER_DEGREE, arcs_deg
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import FloatArray
from metrology.health.corners import CornerFit
from metrology.health.coverage import Coverage
from metrology.health.detectors.gain_steps import GainSteps
from metrology.health.housekeeping import Housekeeping
from metrology.health.kinds import SensorKind
from metrology.health.outline import Excerpt
from metrology.health.recording import ClockStretch, Misfiled, Overlaps
from metrology.health.samples import SampleStatistics
from metrology.health.spans import Spans
from metrology.health.thresholds import Limits
from metrology.health.transients import Transients
from metrology.response.model import Response

#: The centres of the octaves that levels are compared in, every half octave from 0.02 to 4 Hz.
BANDS_HZ: FloatArray = 2.0 ** np.arange(-5.5, 2.1, 0.5)


@dataclass(frozen=True)
class EpochSetup:
    """A part of the day with one set of metadata."""

    span: Span
    response: Response | None = None
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    rate_hz: float | None = None


@dataclass(frozen=True, slots=True)
class Coordinates:
    latitude: float
    longitude: float

    def distances_km(self, latitude: ArrayLike, longitude: ArrayLike) -> FloatArray:
        return KM_PER_DEGREE * arcs_deg((self.latitude, self.longitude), latitude, longitude)


@dataclass(frozen=True, slots=True)
class CalibrationState:
    """Up to the day: the last approved calibration, and the last attempt that still stands."""

    installed: date | None = None
    last_approved: date | None = None
    last_attempt: date | None = None
    last_quality: Quality | None = None
    last_remarks: str = ""


@dataclass(frozen=True)
class ChannelSetup:
    """What is known of a channel before its data are read. Without `epochs` it has no metadata."""

    id: ChannelId
    kind: SensorKind
    limits: Limits
    epochs: tuple[EpochSetup, ...] = ()
    place: Coordinates | None = None
    triggered: bool = False


@dataclass(frozen=True, slots=True)
class NoiseLevels:
    """Levels in dB re 1 `unit`²/Hz at `period_s`; `unit` is m/s**2, pa or count.

    `quiet_db` is the lowest fifth of the hours, which an earthquake seldom reaches; `loud_db` is
    the highest fifth. Before the response is removed, `median_counts_db` is the median and
    `lowest_counts_db` the lowest twentieth.
    """

    unit: str
    hours: int
    period_s: tuple[float, ...]
    median_db: tuple[float, ...]
    quiet_db: tuple[float, ...]
    loud_db: tuple[float, ...]
    median_counts_db: tuple[float, ...]
    lowest_counts_db: tuple[float, ...]

    def in_bands(self, levels_db: tuple[float, ...], bands_hz: FloatArray = BANDS_HZ) -> FloatArray:
        """One of the curves at `bands_hz`; NaN where an octave reaches the anti-alias filter."""
        level = np.interp(-np.log(bands_hz), np.log(self.period_s), levels_db, np.nan, np.nan)
        return np.where(bands_hz * self.period_s[0] <= 0.57, level, np.nan)


@dataclass(frozen=True, slots=True)
class PartnerComparison:
    """A channel against the same direction as another sensor at the site records it.

    `gain` is its amplitude over the other's, `delay_s` is positive where it is late, and both are
    None where the two have too little in common. `coherence` is the squared coherence where they
    were measured. `against` has the component that contributes most first.
    """

    against: tuple[ChannelId, ...]
    coherence: float
    gain: float | None = None
    gain_uncertainty: float = 0.0
    polarity: int = 1
    delay_s: float | None = None
    delay_uncertainty_s: float = 0.0
    #: How far clockwise of its stated azimuth the channel points, if that is beyond the limit.
    turn_deg: float | None = None
    corner: CornerFit | None = None
    #: Both records of one stretch; kept only where they differ.
    excerpt: Excerpt | None = None


@dataclass(frozen=True, slots=True)
class Copy:
    """Another component of the sensor that has the same waveform, `gain` times smaller."""

    other: ChannelId
    correlation: float
    gain: float
    excerpt: Excerpt | None = None


@dataclass(frozen=True)
class DayMetrics:
    """`expected` covers only the part of the day in which the channel should have been running.

    `signature` is the coherency with the sensor's other components, by their channel code.
    """

    id: ChannelId
    day: date
    kind: SensorKind
    limits: Limits
    has_metadata: bool
    place: Coordinates | None = None
    triggered: bool = False
    calibration: CalibrationState = field(default_factory=CalibrationState)
    vertical: bool = False
    coverage: Coverage = field(default_factory=Coverage)
    expected: Coverage = field(default_factory=Coverage)
    overlaps: Overlaps = field(default_factory=Overlaps)
    clock: tuple[ClockStretch, ...] = ()
    damage: tuple[str, ...] = ()
    failure: str = ""
    rate_hz: float | None = None
    stated_rate_hz: float | None = None
    response_problem: str = ""
    samples: SampleStatistics | None = None
    noise: NoiseLevels | None = None
    comparisons: tuple[PartnerComparison, ...] = ()
    signature: dict[str, tuple[float, ...]] = field(default_factory=dict)
    calibrating: Spans = ()
    flags: dict[str, Spans] = field(default_factory=dict)
    misfiled: Misfiled | None = None
    transients: Transients = field(default_factory=Transients)
    gain_steps: GainSteps | None = None
    #: When the microseism was far under the rest of the day's.
    silent: Spans = ()
    copy: Copy | None = None
    housekeeping: Housekeeping | None = None


@dataclass(frozen=True, eq=False)
class DayResult:
    """With what is only kept for drawing.

    `hourly_db` has a row for each hour of `measurement.noise`, rounded down to whole decibels.
    `envelope` has the least and the greatest count of each five minutes, NaN without data.
    """

    measurement: DayMetrics
    hourly_db: NDArray[np.int16] | None = None
    envelope: NDArray[np.float32] | None = None
