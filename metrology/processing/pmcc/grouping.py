"""Which pixels belong together, and which groups of them are more than noise."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import IntArray
from metrology.processing.geometry import back_azimuth_deg
from metrology.processing.pmcc.pixels import Pixels
from metrology.processing.pmcc.settings import PmccSettings
from metrology.processing.pmcc.splitting import onset, turning_points
from metrology.processing.thresholds import THRESHOLDS

#: The units of the distance between two pixels, which are joined when it is under 1.
_AZIMUTH_SCALE_RAD = math.radians(6)
_SPEED_SCALE = 0.12
_TIME_SCALE_WINDOWS = 0.75
_BAND_SCALE = 2.5
#: Slownesses closer than this share of the beam's width, 1/(f·aperture), are not told apart.
_BEAM_SHARE = 0.02


def group_pixels(pixels: Pixels, settings: PmccSettings) -> list[IntArray]:
    """The rows of each family, in order of onset. `pixels` are sorted by time."""
    pending = _linked(pixels, settings)
    groups = []
    while pending:
        rows = pending.pop()
        own = pixels.take(rows)
        if (
            not _persists(own, settings)
            or evidence_of(own, settings) < THRESHOLDS.min_family_evidence
        ):
            continue
        window_s = max(settings.plans[band].window_s for band in np.unique(own.band))
        if cuts := onset(own, window_s) or turning_points(own, shares(own, settings)):
            # What is left may no longer hang together.
            pending += [
                part[linked]
                for part in np.split(rows, cuts)
                for linked in _linked(pixels.take(part), settings)
            ]
        else:
            groups.append(rows)
    return sorted(_without_side_lobes(groups, pixels, settings), key=lambda rows: rows[0])


def shares(pixels: Pixels, settings: PmccSettings) -> FloatArray:
    """The part of each pixel's data that its neighbours do not repeat."""
    by_band = [
        plan.step_s / plan.window_s * plan.band.width_hz / plan.passband.width_hz
        for plan in settings.plans
    ]
    return np.asarray(np.array(by_band)[pixels.band])


def evidence_of(pixels: Pixels, settings: PmccSettings) -> float:
    """The best pixel's, less its search, plus what the others add that is independent of it."""
    best = np.argmax(pixels.evidence - pixels.search)
    pooled = np.sum(pixels.evidence * shares(pixels, settings))
    return float(max(pixels.evidence[best], pooled) - pixels.search[best])


def _linked(pixels: Pixels, settings: PmccSettings) -> list[IntArray]:
    """Connected sets under a distance weighted over time, band, speed and azimuth."""
    reach_s = np.array(
        [max(_TIME_SCALE_WINDOWS * plan.window_s, 1.5 * plan.step_s) for plan in settings.plans]
    )[pixels.band]
    slowness = np.linalg.norm(pixels.slowness_s_km, axis=1)
    azimuth_rad = np.radians(back_azimuth_deg(pixels.slowness_s_km))
    centre_hz = np.array([plan.passband.centre_hz for plan in settings.plans])[pixels.band]
    variance = np.trace(pixels.covariance, axis1=1, axis2=2) / 2
    variance += (_BEAM_SHARE / centre_hz / settings.aperture_km) ** 2
    groups = np.arange(len(pixels))
    i = np.arange(len(pixels))
    for offset in range(1, len(pixels)):
        i = i[i + offset < len(pixels)]
        i = i[pixels.time_s[i + offset] - pixels.time_s[i] <= reach_s[i]]
        if not len(i):
            break
        j = i + offset
        # In slowness, so that a steep wave, whose azimuth is barely defined, holds together.
        product = slowness[i] * slowness[j]
        noise = 4 * np.minimum(variance[i], variance[j])
        across = 2 * product * (1 - np.cos(azimuth_rad[i] - azimuth_rad[j]))
        square = (
            ((pixels.time_s[j] - pixels.time_s[i]) / reach_s[i]) ** 2
            + ((pixels.band[j] - pixels.band[i]) / _BAND_SCALE) ** 2
            + (slowness[j] - slowness[i]) ** 2 / (_SPEED_SCALE**2 * product + noise)
            + across / (_AZIMUTH_SCALE_RAD**2 * product + noise)
        )
        near = (square <= 1) & (groups[i] != groups[j])
        if near.any():
            links = (np.ones(near.sum()), (groups[i[near]], groups[j[near]]))
            graph = coo_array(links, shape=(len(pixels), len(pixels)))
            groups = connected_components(graph, directed=False)[1][groups]
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)


def _persists(pixels: Pixels, settings: PmccSettings) -> bool:
    """Even a single pulse shows in several of the windows and bands that overlap it."""
    independent = float(shares(pixels, settings).sum())
    return len(pixels) > 1 and independent >= THRESHOLDS.min_independent_pixels


def _without_side_lobes(
    groups: list[IntArray], pixels: Pixels, settings: PmccSettings
) -> list[IntArray]:
    """Without the aliases and partial solutions that a strong wave leaves among its pixels."""
    evidence = [evidence_of(pixels.take(rows), settings) for rows in groups]
    owner_evidence = np.zeros(len(pixels))
    for rows, value in zip(groups, evidence, strict=True):
        owner_evidence[rows] = value
    reach_s = np.array([plan.window_s * 0.75 for plan in settings.plans])[pixels.band]
    firsts, stops = np.searchsorted(
        pixels.time_s, [pixels.time_s - reach_s, pixels.time_s + reach_s]
    )

    def is_side_lobe(row: int) -> bool:
        near = slice(firsts[row], stops[row])
        stronger = owner_evidence[near] > THRESHOLDS.side_lobe_ratio * owner_evidence[row]
        # A long, weak source must not hide a short, clear one.
        stronger &= pixels.evidence[near] > pixels.evidence[row] / 2
        return bool(np.any(stronger & (np.abs(pixels.band[near] - pixels.band[row]) <= 1)))

    return [
        rows
        for rows in groups
        if np.mean([is_side_lobe(row) for row in rows]) < THRESHOLDS.side_lobe_share
    ]
