"""The thresholds that decide a calibration's findings, quality and verdict.

Each is marked as assumed (a judgement) or as measured (set on records). A `Grades` pair gives the
values beyond which a fit is `doubtful` and `bad`.
"""

from typing import Annotated, NamedTuple, TypeVar

from metrology.core.findings import Severity

_Value = TypeVar("_Value")
Assumed = Annotated[_Value, "assumed"]
#: Set between the sound and the spoilt records of the tests, public ones included.
Measured = Annotated[_Value, "measured"]


class Grades(NamedTuple):
    doubtful: float
    bad: float

    def severity(self, value: float) -> Severity | None:
        return "error" if value > self.bad else "warning" if value > self.doubtful else None


class CalibrationThresholds(NamedTuple):
    # Is it a pulse? Noise and misfit are rms values over the pulse's height.
    min_explained: Measured[float] = 0.6
    max_lead_noise: Measured[float] = 0.15
    # How good is it?
    misfit: Measured[Grades] = Grades(0.007, 0.03)
    noise: Assumed[Grades] = Grades(0.04, 0.12)
    swing_misfit: Measured[Grades] = Grades(0.07, 0.15)
    #: The relative standard uncertainty of period or damping.
    uncertainty: Assumed[Grades] = Grades(0.03, 0.15)
    #: The share of the height, or of the pulse's length, that is lost.
    clipped: Assumed[Grades] = Grades(-1.0, 0.3)
    gap: Assumed[Grades] = Grades(0.0, 0.2)
    cut_short: Assumed[Grades] = Grades(0.5, 0.8)
    #: The share of a long record's samples that sit on its extreme value.
    saturated: Assumed[Grades] = Grades(1e-3, 0.02)
    #: A pulse that misfits this many times more than the better half of the others is spoilt.
    outlier: Measured[float] = 3.0
    #: Beside a spike this many times higher than the swing, the pendulum has not moved.
    stuck: Assumed[float] = 10.0
    # Curves: the rms misfit as a share, and the squared coherence.
    curve_misfit: Assumed[Grades] = Grades(0.03, 0.1)
    reference_misfit: Assumed[Grades] = Grades(0.03, 0.15)
    min_coherence: Assumed[float] = 0.97
    # The instrument.
    max_level_change: Assumed[float] = 0.1
    max_turn_deg: Assumed[float] = 3.0
    #: A gain this near a whole number of attenuator positions is taken to be that number.
    attenuator_db: Assumed[float] = 1.5
    #: The change of an SM3-OS's sensitivity that calls for retuning, as its network publishes it.
    retune: Assumed[float] = 0.05
    # In tolerance.
    period_percent: Assumed[float] = 2.0
    damping_percent: Assumed[float] = 5.0
    gain_percent: Assumed[float] = 5.0


LIMITS = CalibrationThresholds()
