"""What a rule is given, and what it gives back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from metrology.core.findings import TimedFinding
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import FloatArray
from metrology.health.baseline import RELEARN_DAYS, Baseline
from metrology.health.diagnoses import DIAGNOSES
from metrology.health.housekeeping import Housekeeping
from metrology.health.measurement import BANDS_HZ, DayMetrics
from metrology.health.spans import joined, total_s
from metrology.health.thresholds import THRESHOLDS, Limits


@dataclass(frozen=True, eq=False)
class ChannelDay:
    """One channel's day."""

    measured: DayMetrics
    baseline: Baseline = field(default_factory=Baseline)
    #: What the logger's clock channels, such as LCQ, read on the day.
    clock_readings: tuple[Housekeeping, ...] = ()

    @property
    def day(self) -> Span:
        return Span.of_day(self.measured.day)

    @property
    def id(self) -> ChannelId:
        return self.measured.id

    @property
    def limits(self) -> Limits:
        return self.measured.limits

    @property
    def has_data(self) -> bool:
        """More than a stray record, or the end of the day before's last one."""
        enough = self.measured.expected.availability_percent >= THRESHOLDS.least_day_percent
        return bool(self.measured.rate_hz) and (enough or self.measured.triggered)

    @property
    def scale(self) -> str:
        noise = self.measured.noise
        return f"{noise.unit} at {self.measured.rate_hz:g} Hz" if noise else ""

    @property
    def label(self) -> str:
        """Names a series of levels that can be compared with each other."""
        return f"{self.id} in {self.scale}"

    @property
    def is_corrected(self) -> bool:
        return self.measured.noise is not None and self.measured.noise.unit != "count"

    @property
    def is_spiked(self) -> bool:
        """Whether spikes are in most hours and strong enough to shape the spectrum."""
        samples = self.measured.samples
        if samples is None or samples.spikes < THRESHOLDS.spikes_in_most_hours:
            return False
        power = samples.spikes * samples.typical_spike**2 / (86400 * (self.measured.rate_hz or 1))
        return samples.noise_rms > THRESHOLDS.idle_rms_counts and power > samples.noise_rms**2 / 100

    @cached_property
    def wide_level_db(self) -> FloatArray:
        """The quiet level at BANDS_HZ."""
        noise = self.measured.noise
        if noise is None or noise.hours < THRESHOLDS.least_hours or self.is_spiked:
            return np.full(len(BANDS_HZ), np.nan)
        return noise.in_bands(noise.quiet_db)

    @cached_property
    def level_db(self) -> FloatArray:
        """The same, but NaN outside the band that this channel is assessed in."""
        return np.where(self.in_band(BANDS_HZ), self.wide_level_db, np.nan)

    @cached_property
    def swing_db(self) -> FloatArray:
        """How far the loud hours are over the quiet ones, at BANDS_HZ."""
        if (noise := self.measured.noise) is None:
            return np.full(len(BANDS_HZ), np.nan)
        return noise.in_bands(noise.loud_db) - noise.in_bands(noise.quiet_db)

    @property
    def is_unsteady(self) -> bool:
        """Whether the hours differ widely in most of the bands that are assessed."""
        swing_db = self.swing_db[np.isfinite(self.level_db)]
        return bool(swing_db.size and np.median(swing_db) > THRESHOLDS.steady_swing_db)

    @cached_property
    def usual_db(self) -> dict[date, FloatArray]:
        """`wide_level_db` of recent ordinary days, as far as it can be compared with today's."""
        kept = self.baseline.levels_db if self.baseline.scale == self.scale else {}
        if not kept or (self.measured.day - max(kept)).days > RELEARN_DAYS:
            return {}
        return {day: np.array(levels, dtype=np.float64) for day, levels in kept.items()}

    def in_band(self, frequency_hz: FloatArray) -> NDArray[np.bool_]:
        return (frequency_hz >= self.limits.low_hz) & (frequency_hz <= self.limits.high_hz)

    def finding(
        self,
        code: str,
        message: str,
        cause: str = "",
        spans: Iterable[Span] = (),
        /,
        **evidence: float | str,
    ) -> TimedFinding:
        known, when = DIAGNOSES[code], joined(spans)
        rounded = {
            name: value if isinstance(value, str | int) else float(f"{value:.7g}")
            for name, value in evidence.items()
        }
        told = message, known.remedy, cause or known.cause, rounded
        all_day = total_s(when) > 86400 - 1
        return TimedFinding(code, known.severity, str(self.id), *told, () if all_day else when)


HealthRule = Callable[[ChannelDay], TimedFinding | None]
