"""Pixels joined into detections."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import IntArray
from metrology.processing.geometry import back_azimuth_deg, speed_km_s
from metrology.processing.pmcc.grouping import evidence_of, group_pixels, shares
from metrology.processing.pmcc.pixels import Pixels
from metrology.processing.pmcc.settings import PmccSettings
from metrology.processing.thresholds import THRESHOLDS


@dataclass(frozen=True)
class Family:
    """A detection. Uncertainties are standard (k = 1); spreads are the pixels' own scatter.

    elements: how many took part in the median pixel. used: the index of each element that took
    part in at least half of the pixels. amplitude: the largest rms over the family's bands.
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


def find_families(
    pixels: Pixels, settings: PmccSettings, offsets_km: FloatArray, start: datetime
) -> tuple[list[Family], IntArray]:
    """The families in time order, and each pixel's family (−1 for none). Pixels are by time."""
    labels = np.full(len(pixels), -1)
    groups = group_pixels(pixels, settings)
    for label, rows in enumerate(groups):
        labels[rows] = label
    return [_family(pixels.take(rows), settings, offsets_km, start) for rows in groups], labels


def _family(
    pixels: Pixels, settings: PmccSettings, offsets_km: FloatArray, start: datetime
) -> Family:
    plans = [settings.plans[band] for band in pixels.band]
    half_step_s = np.array([plan.step_s / 2 for plan in plans])
    loudest = np.zeros(len(settings.plans))
    np.maximum.at(loudest, pixels.band, pixels.amplitude)
    # By amplitude too, so that a long, scattered coda does not outweigh its arrival.
    weights = pixels.amplitude / loudest[pixels.band] / np.trace(pixels.covariance, 0, 1, 2)
    weights /= weights.sum()
    slowness = weights @ pixels.slowness_s_km
    deviations = pixels.slowness_s_km - slowness
    spread = (deviations.T * weights) @ deviations
    independent = max(1.0, np.mean(shares(pixels, settings)) / np.sum(weights**2))
    single = max(np.tensordot(weights, pixels.covariance, 1), spread, key=np.trace)
    used = np.flatnonzero(pixels.members.mean(axis=0) >= 0.5)
    covariance = single / independent + _systematic(
        offsets_km[used], weights @ pixels.residual_s[:, used], slowness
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
    )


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
