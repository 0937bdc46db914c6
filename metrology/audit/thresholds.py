"""The thresholds that decide an audit's values and findings.

Each is marked assumed or measured. The assumed ones were chosen with public broadband records in
view; docs/audit.md names the publications that they lean on.
"""

from typing import NamedTuple


class Precision(NamedTuple):
    """How well one quantity can be known, in its own unit.

    earth: the Earth's share of the uncertainty, which more earthquakes do not lessen.
    scatter: the least scatter that is assumed between earthquakes.
    agreement: a neighbour within this of the median supports it.
    neighbours: how many neighbouring stations an earthquake needs to give a value.
    least: the smallest error that is reported as a finding.
    """

    earth: float
    scatter: float
    agreement: float
    neighbours: int
    least: float


class AuditThresholds(NamedTuple):
    # Earthquakes

    #: Assumed. The earthquakes that are used.
    min_magnitude: float = 5.5
    distance_deg: tuple[float, float] = (15.0, 140.0)
    rayleigh_depth_km: float = 150.0
    #: Assumed. An earthquake this close in time to a larger one is lost in that one's waves.
    overlap_s: float = 1200.0
    #: Assumed. Origin times this close, from two bulletins, are of one earthquake.
    same_event_s: float = 60.0
    #: Assumed. A sensor is compared with this many of the nearest stations, within this distance.
    neighbours: int = 8
    neighbour_km: float = 600.0
    #: Assumed. Aligning two verticals: the signal over the noise, the correlation, and its lead
    #: over the best peak of the other sign.
    align_snr: float = 2.5
    align_cc: float = 0.75
    sign_lead: float = 0.08
    #: Assumed. The ordinary search for a clock error, and the wide one with its own correlation.
    search_s: int = 40
    wide_search_s: int = 3700
    wide_cc: float = 0.85
    #: Assumed. Comparing the amplitudes of two verticals.
    gain_snr: float = 4.0
    gain_cc: float = 0.9
    #: Assumed. Comparing two pairs of horizontals, and the lead that tells if they are exchanged.
    horizontal_cc: float = 0.8
    mirror_lead: float = 0.05
    #: Assumed. The polarisation at one sensor, and how many earthquakes give an azimuth alone.
    polarisation_cc: float = 0.8
    vertical_snr: float = 3.0
    radial_snr: float = 2.5
    lone_events: int = 3
    sector_deg: float = 30.0
    #: Assumed. In degrees, in the natural logarithm of the gain, and in seconds.
    azimuth: Precision = Precision(2.0, 5.0, 20.0, 3, 10.0)
    gain: Precision = Precision(0.05, 0.06, 0.17, 2, 0.0)
    clock: Precision = Precision(0.4, 0.3, 1.4, 2, 2.0)
    #: Assumed. The Earth's share of a clock error that is read from S waves.
    clock_from_s: float = 1.2
    #: Assumed. A finding from earthquakes needs this many standard uncertainties.
    event_sigmas: float = 3.0
    #: Assumed. A response whose phase at 30 s changes by more than this outdates what was measured.
    outdated_phase_deg: float = 3.0
    moved_km: float = 2.0

    # Noise

    #: Assumed. Noise is correlated up to this distance, and in the higher band up to that one.
    noise_km: float = 400.0
    near_km: float = 20.0
    #: Assumed. The share of a piece that must have data, and of a window that must have pieces.
    piece_share: float = 0.9
    window_share: float = 0.25
    #: Assumed. The least correlation of a window with its reference.
    noise_cc: float = 0.45
    #: Assumed. The Earth's share of a clock's uncertainty, in periods of the band's middle.
    noise_earth_periods: float = 0.01
    #: Assumed. A pair further than this from the solution is left out.
    pair_sigmas: float = 3.0
    #: Assumed. Clocks this close to each other are taken to agree.
    same_clock_sigmas: float = 3.0
    #: Assumed. An offset needs this in two windows in a row, and a drift needs that in its slope.
    offset_sigmas: float = 4.0
    drift_sigmas: float = 5.0
    #: Assumed. Unless its end is given, a pair's reference is at most this many first windows.
    reference_windows: int = 10


AUDIT = AuditThresholds()
