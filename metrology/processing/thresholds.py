"""The thresholds that decide the processors' detections, findings and grades.

Each is marked assumed (chosen, or taken from a publication) or measured (read off records). None
is measured yet: they were chosen with the public records and synthetic signals in view.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from metrology.processing.channel import Medium


class ProcessingThresholds(NamedTuple):
    """A name that ends in `sigmas` counts standard errors."""

    # Records and arrays

    #: Assumed. This many equal samples in a row are a filled gap or a dead sensor.
    flat_samples: int = 64
    #: Assumed. The stated sensitivity and the product of the stages may differ by this factor.
    sensitivity_factor: float = 1.05
    #: Assumed. An element that moves no further than this has only been surveyed again.
    resurvey_km: float = 0.02
    #: Assumed. Elements this much narrower than long lie on a line, and give no direction.
    min_width_share: float = 0.02
    #: Assumed. Beyond this, wavefronts are not plane and signals are not alike.
    max_aperture_km: float = 200.0
    #: Assumed. The standard error of an ordinary position fix.
    position_error_km: float = 0.002
    #: Assumed. Elements this close have the same coordinates.
    same_place_km: float = 0.0005
    #: Assumed. The speeds of the ground, the air or the water at an array, for its relief.
    local_speed_km_s: Mapping[Medium, tuple[float, float]] = MappingProxyType(
        {"seismic": (2.5, 6.5), "infrasound": (0.31, 0.355), "hydroacoustic": (1.45, 1.55)}
    )
    #: Assumed. A vertical slowness is uncertain by at least this share of the whole slowness.
    vertical_slowness_share: float = 0.2
    #: Assumed. A dropout begins and ends with a step this many times any of the three beside it.
    dropout_ratio: float = 8.0
    #: Assumed. A filtered spike has a step this many times those around it, and this share of its
    #: steps' power within three samples of that.
    filtered_spike_ratio: float = 10.0
    spike_core_share: float = 0.6
    #: Assumed. Its second differences have this many times the power of its steps. A pulse that
    #: is flat up to 0.8 of the Nyquist frequency has 2.6, and up to half of it 1.3.
    spike_sharpness: float = 1.8
    #: Assumed. It is on other elements within this many samples, or under this share of its size.
    same_instant_samples: float = 0.15
    lone_spike_share: float = 0.25
    #: Assumed. A rail is reached by this many waves, and holds this many times the samples of the
    #: levels just under it, and this many more. A steady sine reaches a ratio of 4.3.
    clip_least_waves: int = 2
    clip_pile_ratio: float = 6.0
    clip_least_samples: int = 4

    # PMCC

    #: Assumed. The closure allowed by default: the published 0.1 s at 1.7 Hz.
    closure_periods: float = 1 / 6
    #: Assumed. How far from its predicted time an element may be. A reversed one is at 1/2.
    max_residual_periods: float = 0.25
    #: Assumed. Noise may make a pixel in this share of windows. Families weed those out.
    false_pixel_share: float = 0.03
    #: Assumed. Noise reaches this in about one of e^16 windows and bands: once in weeks.
    min_family_evidence: float = 16.0
    #: Assumed. The least data of a family, counted in pixels that do not overlap.
    min_independent_pixels: float = 0.25
    #: Assumed. A family is cut where its amplitude leaps by this factor within one window.
    onset_factor: float = 10.0
    #: Assumed. It is also cut where its slowness changes by this share, and by this many errors.
    turn_share: float = 0.1
    turn_sigmas: float = 3.0
    #: Assumed. A pixel among those of a family with this many times its family's evidence may be a
    #: side lobe.
    side_lobe_ratio: float = 4.0
    #: Assumed. A family with this share of such pixels is dropped.
    side_lobe_share: float = 0.75
    #: Assumed. An element with live data for less of the run has `gaps`.
    min_availability: float = 0.99
    #: Assumed. An element that joins less than this share of the median element's pixels is
    #: `element_left_out`.
    min_joined_share: float = 0.4
    #: Assumed. The median element must have this many pixels for that finding.
    min_pixels_to_judge: int = 50
    #: Assumed. A seismic family is P above the first apparent speed, S above the second, a surface
    #: wave above the third, and below that sound that shakes the ground.
    phase_speeds_km_s: tuple[float, float, float] = (5.7, 3.2, 0.5)
    #: Assumed. Below this frequency, a wave is a surface wave up to this speed.
    long_period_hz: float = 0.15
    long_surface_km_s: float = 4.7

    # Location

    #: Assumed. The standard error by which wind, or the rock under an array, turns a bearing.
    path_error_deg: float = 3.0
    #: Assumed. Range over travel time, for each kind of seismic wave.
    phase_celerity_km_s: Mapping[str, tuple[float, float]] = MappingProxyType(
        {"P": (5.0, 13.0), "S": (2.9, 7.0), "surface": (2.0, 4.2)}
    )
    #: Assumed. A bearing that misses the source by more than this is of another.
    bearing_sigmas: float = 3.0
    #: Assumed. An ellipse longer than this share of the distance is not the true error's shape.
    max_ellipse_share: float = 0.6

    # Array check

    #: Assumed. An element with live data for less of the signal is left out.
    min_live_share: float = 0.98
    #: Assumed. Below this, an element's gain, delay and sign say more about its noise than about
    #: the signal.
    min_coherence: float = 0.6
    #: Assumed. The log-likelihood that the median element's coherence must reach, or the signal is
    #: refused as noise.
    min_signal_likelihood: float = 8.0
    #: Assumed. A correction from an element that is less coherent is `doubtful`.
    good_coherence: float = 0.8
    #: Assumed. How far a sound element's gain may be from the median's. Microphones share one air
    #: and agree to about 11 %; the ground under a seismometer alone can make a factor of 1.5.
    gain_factor: Mapping[Medium, float] = MappingProxyType(
        {"infrasound": 1.25, "hydroacoustic": 1.25, "seismic": 1.6}
    )
    #: Assumed. A `wrong_gain` must also be this far beyond its own error.
    gain_sigmas: float = 3.0
    #: Assumed. An element saturates if its gain on the large swings is under this share of that
    #: on the small ones, by this many standard errors.
    saturation_share: float = 0.85
    saturation_sigmas: float = 5.0
    #: Assumed. The ground under one seismometer can amplify by up to this factor, above this
    #: frequency. A gain within that is a warning and not an error.
    site_factor: float = 4.0
    site_effect_hz: float = 0.1
    #: Assumed. It gets no correction either, unless it is this far beyond the others' scatter.
    site_sigmas: float = 4.0
    #: Assumed. Only bands that are this coherent count towards `response_shape`.
    shape_coherence: float = 0.9
    #: Assumed. What the log-likelihood must gain for an element to count as reversed. In a narrow
    #: band, half a period's delay looks much like a reversal, and neither is presumed.
    reversal_cost: float = 2.0
    #: Assumed. The same, for an element to count as far off in time.
    delay_cost: float = 5.0
    #: Assumed. The lead in log-likelihood over the other sign that makes a polarity clear.
    clear_sign_lead: float = 2.0
    #: Assumed. The scatter of times that the ground under each element, or the wind over it, makes.
    site_scatter_periods: Mapping[Medium, float] = MappingProxyType(
        {"seismic": 0.02, "infrasound": 0.005, "hydroacoustic": 0.005}
    )
    #: Assumed. An element this far from the plane wave of the others has a `delay`.
    delay_sigmas: float = 4.0
    #: Assumed. Sound elements whose residuals have a larger rms than this fit no plane wave.
    max_plane_periods: float = 0.25

    # Depth

    #: Assumed. A station is used if its direct wave stands this far above the noise before it.
    min_direct_snr: float = 2.5
    #: Assumed. The same, where three or more stations have told when P is due.
    min_expected_snr: float = 2.0
    #: Assumed. A station's P may be this far from the time that all stations agree on.
    p_residual_s: float = 4.0
    #: Assumed. A coda without echoes gives a highest peak of about 2, and seldom this.
    min_stack_score: float = 3.0
    #: Assumed. The peak must stand this many standard deviations above any other. A lone echo
    #: scores alike as pP and as sP, so it takes the second echo to gain this lead.
    min_peak_lead: float = 1.5
    #: Assumed. The same lead, as a share of the peak.
    min_peak_lead_share: float = 0.22
    #: Assumed. A peak that is shallower is ambiguous: its echoes come within about 6 s of P.
    shallow_km: float = 20.0
    #: Assumed. So is a peak above `crustal_km`, if the median station is within `local_deg`.
    local_deg: float = 5.0
    crustal_km: float = 50.0
    #: Assumed. So is a peak whose pP and sP repeat P and an echo of P that has this score, and
    #: the same delay to within this time.
    min_early_echo: float = 2.0
    same_echo_s: float = 1.0
    #: Assumed. With fewer beams or lone stations than this, another method must agree.
    min_beams_alone: int = 3
    #: Assumed. An origin time may be this far out, as when it was found with a wrong depth.
    origin_slack_s: float = 25.0
    #: Assumed. A pick this far off is taken to be another phase, and stops pulling.
    outlier_sigmas: float = 3.0
    #: Assumed. A depth from picks is ambiguous unless more than this many agree for each outlier.
    min_picks_per_outlier: float = 2.0
    #: Assumed. Near stations that scatter more than this disagree.
    max_station_sigmas: float = 3.0
    #: Assumed. Given speeds over the layered model's, as km a second of S−P down to the focus.
    #: The lower limit holds only for a focus below `crustal_km`.
    sp_speed_ratio: tuple[float, float] = (0.95, 1.1)
    #: Assumed. A depth from intensities is ambiguous if the ends of its interval differ by more
    #: than this factor. The reason that is given calls it "fivefold".
    max_interval_ratio: float = 5.0

    # Blasts

    #: Assumed. A template's default threshold, in standard deviations of its correlation with
    #: noise.
    correlation_sigmas: float = 6.0
    #: Assumed. That default is held between what true repeats of explosions reach and the published
    #: threshold.
    correlation_range: tuple[float, float] = (0.5, 0.75)
    #: Assumed. A threshold that is closer to the scan's background is a `low_threshold`.
    low_threshold_sigmas: float = 5.0
    #: Assumed. Templates of one quarry whose origin times are this close have found the same blast.
    same_blast_s: float = 2.0
    #: Assumed. A new template this close to a stored one is of the same quarry, by default.
    same_quarry_km: float = 0.5
    #: Assumed. A slower arrival is no sound, and a faster one is the ground shaking the
    #: microphones.
    acoustic_km_s: tuple[float, float] = (0.28, 0.6)
    #: Assumed. How far from the quarry's direction the sound may come, by default.
    azimuth_deg: float = 10.0
    #: Assumed. The default celerities, which span all ducts.
    celerity_km_s: tuple[float, float] = (0.22, 0.34)
    #: Assumed. Within this range, sound also comes straight along the ground.
    direct_km: float = 100.0
    #: Assumed. The celerity of that direct sound on a warm day.
    direct_celerity_km_s: float = 0.36
    #: Assumed. For the origin time, the size of the quarry, and the step between windows.
    travel_slack_s: float = 5.0
    #: Assumed. Sound confirms a blast only if the background would give it less often than this.
    max_background_chance: float = 0.05
    #: Assumed. Where less of the time is free of blasts, surplus families count as background too.
    min_background_share: float = 0.5
    #: Assumed. P and S must stand this far above the noise for their ratio.
    min_ratio_snr: float = 2.0
    #: Assumed. Twice the log-likelihood by which a step in the confirmed share must beat none.
    threshold_step_evidence: float = 9.0
    #: Assumed. How far a bulletin's origin time of a small event may be from the truth.
    bulletin_s: float = 5.0
    #: Assumed. The same, for its epicentre.
    bulletin_km: float = 50.0
    #: Assumed. An event is no blast if it is deeper than this by two standard errors. An error that
    #: is not stated is taken as `unstated_error_km`.
    blast_depth_km: float = 5.0
    unstated_error_km: float = 3.0
    #: Assumed. A depth that an analyst fixed says nothing, unless it is below this.
    default_depth_km: float = 40.0
    #: Assumed. Nor is it a blast if it is further from the quarry than this and three errors.
    quarry_km: float = 5.0
    #: Assumed. This many stations with no wider gap give an epicentre the `unstated_error_km`.
    well_located_stations: int = 8
    well_located_gap_deg: float = 180.0


THRESHOLDS = ProcessingThresholds()
