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
    #: The standard deviations at which a record is taken to show something.
    significant: Assumed[float] = 3.0
    #: At this many, a mismatch is as likely to be there as not.
    even_odds: Measured[float] = 2.4
    # The largest mismatches that are fitted: a rise time in periods, the share of the current
    # that is lost in a period, and a square or cube as a share of the height.
    max_rise: Assumed[float] = 0.08
    max_droop: Assumed[float] = 0.15
    max_non_linearity: Assumed[float] = 0.05
    # How good is it?
    misfit: Measured[Grades] = Grades(0.007, 0.03)
    noise: Assumed[Grades] = Grades(0.04, 0.12)
    tap_misfit: Assumed[Grades] = Grades(0.03, 0.1)
    distortion: Assumed[Grades] = Grades(0.1, 0.3)
    sine_noise: Assumed[Grades] = Grades(0.1, 0.3)
    swing_misfit: Measured[Grades] = Grades(0.07, 0.15)
    #: The relative standard uncertainty of period or damping.
    uncertainty: Assumed[Grades] = Grades(0.03, 0.15)
    gain_uncertainty: Assumed[Grades] = Grades(0.05, 0.15)
    #: The share of the height, or of the pulse's length, that is lost.
    clipped: Assumed[Grades] = Grades(-1.0, 0.3)
    gap: Assumed[Grades] = Grades(0.0, 0.2)
    cut_short: Assumed[Grades] = Grades(0.5, 0.8)
    #: The share of a long record's samples that sit on its extreme value.
    saturated: Assumed[Grades] = Grades(1e-3, 0.02)
    #: A pulse that misfits this many times more than the others and its noise is misshapen.
    outlier: Measured[float] = 3.0
    #: The relative scatter of period or damping between pulses or records, beyond their noise.
    disagreement: Assumed[Grades] = Grades(0.03, 0.15)
    #: A change of the roots is called for if it leaves this share of a misfit of this size or more.
    remaining_misfit: Assumed[float] = 0.5
    least_misfit: Assumed[float] = 0.001
    #: Beside a spike this many times higher than the swing, the pendulum has not moved.
    stuck: Assumed[float] = 10.0
    # Curves: the rms misfit as a share, and the squared coherence.
    curve_misfit: Assumed[Grades] = Grades(0.03, 0.1)
    #: The misfit at one sine or one row of a table.
    point_misfit: Assumed[float] = 0.04
    reference_misfit: Assumed[Grades] = Grades(0.03, 0.15)
    min_coherence: Assumed[float] = 0.97
    # Two horizontals against one reference: how far their gains may differ, and the largest
    # share that the other one may have in a component's result.
    horizontals_spread: Assumed[float] = 0.02
    max_mixed: Assumed[float] = 0.1
    # The instrument.
    max_level_change: Assumed[float] = 0.1
    #: A gain that is off by this factor points to wrong metadata, not to a sensor that has aged.
    gross_level: Assumed[float] = 1.5
    max_turn_deg: Assumed[float] = 3.0
    #: A gain this near a whole number of attenuator positions is taken to be that number.
    attenuator_db: Assumed[float] = 1.5
    #: The change of an SM3-OS's sensitivity that calls for retuning, as its network publishes it.
    retune: Assumed[float] = 0.05
    # In tolerance: the curve, and single values where a scan is asked to judge by those.
    tolerance_percent: Assumed[float] = 5.0
    tolerance_deg: Assumed[float] = 5.0
    period_percent: Assumed[float] = 2.0
    damping_percent: Assumed[float] = 5.0
    gain_percent: Assumed[float] = 5.0


LIMITS = CalibrationThresholds()
