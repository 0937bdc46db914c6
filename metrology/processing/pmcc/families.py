"""Pixels joined into detections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal, get_args

import numpy as np
from scipy import special

from metrology.core.waveform import FloatArray
from metrology.processing.channel import Medium
from metrology.processing.geometry import Array, back_azimuth_deg, speed_km_s
from metrology.processing.pmcc.grouping import evidence_of, group_pixels, shares
from metrology.processing.pmcc.pixels import Pixels
from metrology.processing.pmcc.settings import BandPlan, PmccSettings
from metrology.processing.relief import Relief
from metrology.processing.thresholds import THRESHOLDS

#: From the fastest to the slowest.
Phase = Literal["P", "S", "surface", "acoustic"]


@dataclass(frozen=True)
class Family:
    """A detection. Uncertainties are standard (k = 1); spreads are the pixels' own scatter.

    elements: how many took part in the median pixel. used: the index of each element that took
    part in at least half of the pixels. amplitude: the largest rms over the family's bands.
    phase: on seismometers, the kind of wave by its speed.
    """

    start: datetime
    end: datetime
    peak_time: datetime
    low_hz: float
    high_hz: float
    back_azimuth_deg: float
    back_azimuth_uncertainty_deg: float
    back_azimuth_spread_deg: float
    speed_km_s: float
    speed_uncertainty_km_s: float
    speed_spread_km_s: float
    pixels: int
    elements: int
    used: tuple[int, ...]
    consistency_s: float
    correlation: float
    amplitude: float
    evidence: float
    phase: Phase | None


def find_families(
    pixels: Pixels, settings: PmccSettings, array: Array, start: datetime
) -> tuple[list[Family], list[Pixels]]:
    """The families in time order, and the pixels of each. `pixels` are sorted by time."""
    found = [
        _levelled(pixels.take(rows), settings, array) for rows in group_pixels(pixels, settings)
    ]
    families = [_family(own, relief, settings, array, start) for own, relief in found]
    return families, [own for own, _ in found]


def _weights(pixels: Pixels) -> FloatArray:
    """By precision and amplitude, so that a long, scattered coda does not outweigh its arrival."""
    loudest = np.zeros(pixels.band.max() + 1)
    np.maximum.at(loudest, pixels.band, pixels.amplitude)
    weights = pixels.amplitude / loudest[pixels.band] / np.trace(pixels.covariance, 0, 1, 2)
    return np.asarray(weights / weights.sum())


def _levelled(pixels: Pixels, settings: PmccSettings, array: Array) -> tuple[Pixels, FloatArray]:
    """The pixels as a flat array would have seen them, and the slowness covariance this adds."""
    heights_km = array.heights_km
    if heights_km is None or not np.ptp(heights_km):
        return pixels, np.zeros((2, 2))
    weights = _weights(pixels)
    each = Relief.of(array.offsets_km, heights_km, pixels.members)
    used = pixels.members.mean(axis=0) >= 0.5
    mean = Relief(weights @ each.slope, weights @ each.rest_km * used)
    slowness = weights @ pixels.slowness_s_km
    centre_hz = weights @ [settings.plans[band].passband.centre_hz for band in pixels.band]
    least_error_s = math.hypot(
        THRESHOLDS.site_scatter_periods[array.medium] / centre_hz,
        THRESHOLDS.position_error_km * math.hypot(*slowness),
    )
    vertical, variance = mean.vertical_slowness(
        slowness, weights @ pixels.residual_s * used, least_error_s, array.medium
    )
    level = replace(
        pixels,
        slowness_s_km=pixels.slowness_s_km - vertical * each.slope,
        residual_s=pixels.residual_s - vertical * each.rest_km,
    )
    return level, variance * np.outer(mean.slope, mean.slope)


def _family(
    pixels: Pixels, relief: FloatArray, settings: PmccSettings, array: Array, start: datetime
) -> Family:
    plans = [settings.plans[band] for band in pixels.band]
    half_step_s = np.array([plan.step_s / 2 for plan in plans])
    weights = _weights(pixels)
    slowness = weights @ pixels.slowness_s_km
    deviations = pixels.slowness_s_km - slowness
    spread = (deviations.T * weights) @ deviations
    independent = max(1.0, np.mean(shares(pixels, settings)) / np.sum(weights**2))
    single = max(np.tensordot(weights, pixels.covariance, 1), spread, key=np.trace)
    used = np.flatnonzero(pixels.members.mean(axis=0) >= 0.5)
    covariance = (
        single / independent
        + relief
        + _systematic(array.offsets_km[used], weights @ pixels.residual_s[:, used], slowness)
    )
    azimuth_error_deg, speed_error_km_s = _polar(slowness, covariance)
    azimuth_spread_deg, speed_spread_km_s = _polar(slowness, spread)
    at_time = np.unique(pixels.time_s, return_inverse=True)[1]
    power = np.bincount(at_time, pixels.amplitude**2)
    peak = at_time == power.argmax()
    peak_s = np.average(pixels.energy_time_s[peak], weights=pixels.amplitude[peak] ** 2)
    return Family(
        start=start + timedelta(seconds=float(np.min(pixels.energy_time_s - half_step_s))),
        end=start + timedelta(seconds=float(np.max(pixels.energy_time_s + half_step_s))),
        peak_time=start + timedelta(seconds=float(peak_s)),
        low_hz=min(plan.band.low_hz for plan in plans),
        high_hz=max(plan.band.high_hz for plan in plans),
        back_azimuth_deg=float(back_azimuth_deg(slowness)),
        back_azimuth_uncertainty_deg=azimuth_error_deg,
        back_azimuth_spread_deg=azimuth_spread_deg,
        speed_km_s=float(speed_km_s(slowness)),
        speed_uncertainty_km_s=speed_error_km_s,
        speed_spread_km_s=speed_spread_km_s,
        pixels=len(pixels),
        elements=math.ceil(np.median(pixels.members.sum(axis=1))),
        used=tuple(used.tolist()),
        consistency_s=float(weights @ pixels.consistency_s),
        correlation=float(weights @ pixels.correlation),
        amplitude=math.sqrt(power.max()),
        evidence=evidence_of(pixels, settings),
        phase=_phase(float(speed_km_s(slowness)), speed_error_km_s, plans, array.medium),
    )


def _phase(
    speed: float, error_km_s: float, plans: Sequence[BandPlan], medium: Medium
) -> Phase | None:
    """The kind of seismic wave that has this speed, if it is likelier than all others together."""
    if medium != "seismic":
        return None
    limits = list(THRESHOLDS.phase_speeds_km_s)
    if max(plan.band.high_hz for plan in plans) <= THRESHOLDS.long_period_hz:
        limits[1] = THRESHOLDS.long_surface_km_s
    # It is the slowness that scatters normally.
    faster = special.ndtr((1 / np.array(limits) - 1 / speed) / max(error_km_s / speed**2, 1e-9))
    chances = np.diff([0, *faster, 1])
    return get_args(Phase)[chances.argmax()] if chances.max() > 0.5 else None


def _systematic(offsets_km: FloatArray, residual_s: FloatArray, slowness: FloatArray) -> FloatArray:
    """The slowness covariance from errors that all pixels share, and so never average out.

    The residuals show them. Three elements have none, so an ordinary position error is the least.
    """
    variance = np.sum(residual_s**2) / max(len(offsets_km) - 3, 1)
    variance = max(variance, THRESHOLDS.position_error_km**2 * (slowness @ slowness))
    centred = offsets_km - offsets_km.sum(axis=0) / max(len(offsets_km), 1)
    return np.asarray(np.linalg.pinv(centred.T @ centred) * variance)


def _polar(slowness_s_km: FloatArray, covariance: FloatArray) -> tuple[float, float]:
    """A slowness covariance as standard deviations of azimuth (degrees) and speed (km/s)."""
    speed = float(speed_km_s(slowness_s_km))
    angle = math.atan2(*slowness_s_km)
    along = np.array([math.sin(angle), math.cos(angle)])
    across = np.array([along[1], -along[0]])
    azimuth_deg = math.degrees(math.sqrt(max(across @ covariance @ across, 0)) * speed)
    return min(azimuth_deg, 180.0), math.sqrt(max(along @ covariance @ along, 0)) * speed**2
