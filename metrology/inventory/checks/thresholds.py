"""The thresholds that decide the findings of `check`.

Each is marked assumed (chosen, or taken over from another program) or measured (set from the
public files in the test data). Three rules share a tolerance with other code:
`core.seed.same_rate`, and `unpaired` and `unstable` in `response.roots`.
"""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class CheckThresholds:
    """A misfit is how far a ratio that should be 1 is from 1."""

    # Gains and normalisation factors

    #: Assumed. Rounded gains and the ripple of a FIR filter explain a misfit up to this.
    noted_misfit: float = 0.01
    #: Assumed. Makers' own nominal responses are inconsistent by up to this much.
    warning_misfit: float = 0.02
    #: Assumed, from evalresp, which starts to complain of a sensitivity here.
    error_misfit: float = 0.05
    #: Assumed. Numbers are seldom printed to fewer than four figures, so this may be rounding.
    rounding_misfit: float = 1e-3
    #: Assumed. Roots are in the other unit (Hz or rad/s) if A0 fits them this many times better.
    other_unit_advantage: float = 25.0
    #: Assumed. A0 must also fit them this much better than their straight-line approximation.
    straight_line_advantage: float = 2.0
    #: Assumed. A sensitivity this many times off is not recomputed from a stage whose gain is 1.
    placeholder_ratio: float = 3.0

    # FIR filters

    #: Assumed. The shape of a filter is judged only if it lists at least this many coefficients.
    fewest_shaped_taps: int = 6
    #: Assumed. The outermost coefficient of a low-pass filter is under this share of the largest.
    end_tap_share: float = 0.2
    #: Assumed. A stated delay may be rounded, or counted from another tap, by this much.
    delay_samples: float = 1.0
    #: Assumed. A filter is reversed if it fits its stated delay this many times better backwards.
    reversed_advantage: float = 4.0
    #: Measured. It is also reversed if its energy is centred later than this share of its length.
    #: Among the 245 filters of those files, the latest centre is at 0.53.
    late_energy_share: float = 0.7

    # Places and directions

    #: Assumed, from the IRIS validator: the farthest that a sensor may be from its station.
    site_radius_m: float = 1000.0
    #: Assumed. Under the deepest trench.
    lowest_elevation_m: float = -12_000.0
    #: Assumed. Over the highest summit.
    highest_elevation_m: float = 9_000.0
    #: Assumed, from the SEED manual: N, E and Z are this close to their axes.
    angle_deg: float = 5.0

    # Sensors

    #: Assumed. Calibrated corners stray by up to 15 %; the next model is at least 1.5 times away.
    corner_ratio: float = 1.3
    #: Assumed. No seismometer's pendulum is faster than this, and no accelerometer's is as slow.
    shortest_pendulum_s: float = 0.09
    #: Assumed. Two real poles closer than this ratio may be one overdamped pendulum.
    overdamped_pole_ratio: float = 20.0
    #: Assumed. The slope of a response, in decades per decade, may miss its whole number by this.
    slope: float = 0.5

    # Files

    #: Assumed. What this share of a file's epochs lack is said once, for the whole file.
    file_gap_share: float = 0.9


THRESHOLDS = CheckThresholds()
