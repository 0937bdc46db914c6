"""From a closed triplet to the whole array, for many windows at once."""

from dataclasses import dataclass

import numpy as np

from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import BoolArray, IntArray
from metrology.processing.pmcc.spectra import Spectrum, Windows
from metrology.processing.thresholds import THRESHOLDS

#: The highest peaks of a pair that are tried; in a narrow band the highest may be a cycle off.
_PEAKS = 3
_LAGS_PER_PERIOD = 8
#: Steady noise seldom seems to take up less of a window than this.
_GUST_DUTY = 0.5
#: How plane a real wavefront is, in periods. Three elements have no residual to show it by.
_ROUGHNESS_PERIODS = 0.05


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """A plane wave for each of the windows in `rows`.

    covariance: of the slowness, from the residuals of the arrival times and from the noise.
    semblance: the power of the members' beam over their mean power, each scaled to unit energy.
    """

    rows: IntArray
    members: BoolArray
    slowness_s_km: FloatArray
    covariance: FloatArray
    residual_s: FloatArray
    consistency_s: FloatArray
    semblance: FloatArray
    freedom: FloatArray
    energy_time_s: FloatArray


def solve(
    windows: Windows,
    offsets_km: FloatArray,
    order: tuple[int, ...],
    max_slowness_s_km: float,
    consistency_s: float,
) -> PlaneWaves:
    """Start from the first three elements of `order`, and try the others in turn."""
    rows = np.flatnonzero(windows.live[:, order[:3]].all(axis=1))
    lags_s, closed = _seed(windows.take(rows), offsets_km, order, max_slowness_s_km, consistency_s)
    rows = rows[closed]
    windows = windows.take(rows)
    members = np.zeros(windows.live.shape, dtype=np.bool_)
    members[:, order[:3]] = True
    times_s = np.zeros(members.shape)
    times_s[:, order[1:3]] = lags_s[closed]
    _grow(windows, offsets_km, order, members, times_s, consistency_s)
    return _polished(windows, offsets_km, rows, members, times_s)


def _seed(
    windows: Windows,
    offsets_km: FloatArray,
    order: tuple[int, ...],
    max_slowness_s_km: float,
    consistency_s: float,
) -> tuple[FloatArray, BoolArray]:
    """The lags of b and c behind a, and whether Δt_ab + Δt_bc + Δt_ca is near enough to zero."""
    a, b, c = order[:3]
    spectra = windows.spectra
    pairs = ((a, b), (a, c), (b, c))
    cross = np.stack([spectra[:, i].conj() * spectra[:, j] for i, j in pairs], axis=1)
    sides_km = offsets_km[[b, c]] - offsets_km[a]
    step_s = 2 * np.pi / windows.omega_rad_s[-1] / _LAGS_PER_PERIOD
    # Lags beyond a third of the padded window would wrap round.
    longest_s = 2 * np.pi / (windows.omega_rad_s[1] - windows.omega_rad_s[0]) / 3
    reach_s = np.minimum(np.linalg.norm(sides_km, axis=1) * max_slowness_s_km, longest_s)
    reach = np.ceil(reach_s / step_s).astype(int) + 1
    ab, height_ab = _peaks(_correlation(windows, cross[:, 0], reach[0], step_s))
    ac, height_ac = _peaks(_correlation(windows, cross[:, 1], reach[1], step_s))
    tried = np.stack((np.repeat(ab, _PEAKS, axis=1), np.tile(ac, _PEAKS)), axis=-1)
    third = _correlation(windows, cross[:, 2], reach.sum(), step_s)
    score = np.repeat(height_ab, _PEAKS, axis=1) + np.tile(height_ac, _PEAKS)
    score += np.take_along_axis(third, tried[..., 1] - tried[..., 0] + reach.sum(), axis=1)
    slowness = np.linalg.norm(tried * step_s @ np.linalg.inv(sides_km).T, axis=-1)
    slack = step_s / np.linalg.svd(sides_km, compute_uv=False)[1]
    score[slowness > max_slowness_s_km + slack] = -np.inf
    best_s = tried[np.arange(len(tried)), score.argmax(axis=1)] * step_s
    lags_s = np.column_stack((best_s, best_s[:, 1] - best_s[:, 0]))
    lags_s += windows.to_nearest_peak_s(windows.advanced(cross, lags_s).sum(axis=-1))
    closure_s = lags_s[:, 0] + lags_s[:, 2] - lags_s[:, 1]
    closed = np.isfinite(score.max(axis=1)) & (np.abs(closure_s) <= consistency_s)
    return lags_s[:, :2] + closure_s[:, None] * [-1 / 3, 1 / 3], closed


def _correlation(windows: Windows, cross: Spectrum, reach: int, step_s: float) -> FloatArray:
    """The real correlation at `reach` steps to either side of zero."""
    phase = np.outer(windows.omega_rad_s, np.arange(-reach, reach + 1) * step_s).astype(np.float32)
    basis = np.stack((np.cos(phase), -np.sin(phase)), axis=1).reshape(-1, phase.shape[1])
    return np.asarray(np.ascontiguousarray(cross).view(np.float32) @ basis)


def _peaks(correlation: FloatArray) -> tuple[IntArray, FloatArray]:
    """The highest local maxima, as steps from zero lag, and their heights (−∞ for none)."""
    inner = correlation[:, 1:-1]
    heights = np.where(
        (inner >= correlation[:, :-2]) & (inner > correlation[:, 2:]), inner, -np.inf
    )
    best = np.argpartition(heights, -_PEAKS, axis=1)[:, -_PEAKS:]
    return best - inner.shape[1] // 2, np.take_along_axis(heights, best, axis=1)


def _grow(
    windows: Windows,
    offsets_km: FloatArray,
    order: tuple[int, ...],
    members: BoolArray,
    times_s: FloatArray,
    consistency_s: float,
) -> None:
    """Add to `members` and `times_s` each element that keeps its new triplets closed."""
    aligned = np.zeros_like(windows.spectra)
    seed = list(order[:3])
    aligned[:, seed] = windows.advanced(windows.spectra[:, seed], times_s[:, seed])
    # What each pair's own peak adds to the difference of the two arrival times.
    excess_s = windows.to_nearest_peak_s(_gram(aligned))
    period_s = 2 * np.pi / windows.centroid_rad_s
    for new in order[3:]:
        plane, _ = _fit(offsets_km, members, times_s)
        predicted_s = plane[:, 0] + plane[:, 1:] @ offsets_km[new]
        moved = windows.advanced(windows.spectra[:, new], predicted_s)
        correlation = (aligned @ moved.conj()[..., None])[..., 0].conj()
        lag_s = windows.to_nearest_peak_s(correlation)
        residual_s = windows.to_nearest_peak_s(correlation.sum(axis=1))
        closure_s = excess_s + lag_s[:, None, :] - lag_s[:, :, None]
        count = members.sum(axis=1)
        square = np.sum(closure_s**2 * (members[:, :, None] & members[:, None]), axis=(1, 2))
        joins = (
            windows.live[:, new]
            & (square <= consistency_s**2 * count * (count - 1))
            & (np.abs(residual_s) <= THRESHOLDS.max_residual_periods * period_s)
        )
        members[:, new] = joins
        times_s[:, new] = predicted_s + residual_s
        aligned[:, new] = windows.advanced(moved, residual_s) * joins[:, None]
        excess_s[:, :, new] = lag_s - residual_s[:, None]
        excess_s[:, new, :] = -excess_s[:, :, new]


def _polished(
    windows: Windows,
    offsets_km: FloatArray,
    rows: IntArray,
    members: BoolArray,
    times_s: FloatArray,
) -> PlaneWaves:
    """Measure every pair of members again, and fit the plane wave to all their lags."""
    spectra = windows.spectra * members[..., None]
    count = members.sum(axis=1)
    gram = _gram(windows.advanced(spectra, times_s))
    excess_s = windows.to_nearest_peak_s(gram) * (members[:, :, None] & members[:, None])
    shift_s = excess_s.sum(axis=1) / count[:, None]
    times_s = times_s + shift_s
    # Over all triplets, Σ closure² = n·Σ (pair residual)², so no triplet need be listed.
    unclosed = np.sum(excess_s**2, axis=(1, 2)) / 2 - count * np.sum(shift_s**2, axis=1)
    consistency_s = np.sqrt(np.maximum(unclosed, 0) * 6 / ((count - 1) * (count - 2)))
    plane, inverse = _fit(offsets_km, members, times_s)
    fitted_s = plane[:, :1] + plane[:, 1:] @ offsets_km.T
    beam = windows.advanced(spectra, fitted_s).sum(axis=1)
    semblance = np.clip(np.sum(np.abs(beam) ** 2, axis=1) / count**2, 1e-6, 1 - 1e-6)
    correlation = np.maximum((count * semblance - 1) / (count - 1), 0.01)
    noise = (1 - correlation) / (2 * windows.freedom * correlation * windows.centroid_rad_s**2)
    noise += (_ROUGHNESS_PERIODS * 2 * np.pi / windows.centroid_rad_s / (count - 2)) ** 2
    residual_s = (times_s - fitted_s) * members
    scatter = np.sum(residual_s**2, axis=1) / np.maximum(count - 3, 1)
    covariance = inverse[:, 1:, 1:] * np.maximum(noise, scatter)[:, None, None]
    # Gusts on a few elements can coincide by chance, and a gust holds few independent values.
    duty = windows.duty(beam)
    gusty = (count < windows.live.sum(axis=1)) & (duty < _GUST_DUTY)
    freedom = np.maximum(windows.freedom * np.where(gusty, duty, 1), 1)
    energy_time_s = windows.energy_time_s(beam)
    return PlaneWaves(
        rows,
        members,
        plane[:, 1:],
        covariance,
        residual_s,
        consistency_s,
        semblance,
        freedom,
        energy_time_s,
    )


def _gram(aligned: Spectrum) -> Spectrum:
    return np.asarray(aligned.conj() @ aligned.swapaxes(1, 2))


def _fit(
    offsets_km: FloatArray, members: BoolArray, times_s: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Least squares for (t₀, s_east, s_north), and the inverse of the normal matrix."""
    design = np.column_stack((np.ones(len(offsets_km)), offsets_km))
    products = (design[:, :, None] * design[:, None]).reshape(-1, 9)
    inverse = np.linalg.inv((members @ products).reshape(-1, 3, 3))
    return (inverse @ ((times_s * members) @ design)[..., None])[..., 0], inverse
