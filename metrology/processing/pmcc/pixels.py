"""The windows and bands in which a plane wave crossed the array."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy import special

from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import BoolArray, IntArray
from metrology.processing.geometry import speed_km_s
from metrology.processing.pmcc.growth import solve
from metrology.processing.pmcc.settings import PmccSettings
from metrology.processing.pmcc.spectra import Windows
from metrology.processing.thresholds import THRESHOLDS

#: Solutions are ranked as if no more of a wave than this were plane. Otherwise three elements,
#: which fit any wave perfectly, would outrank more that fit it well.
_PLANE_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Pixels:
    """Columns of equal length.

    time_s: the window's middle, from the start of the run. band: an index into the plans.
    energy_time_s: where in the window the beam's energy is centred; for a pulse, its arrival.
    amplitude: the members' median rms in the band.
    evidence: −ln of the chance that noise is as coherent at this one slowness.
    search: ln of the number of slownesses that could be told apart, and so were tried.
    """

    time_s: FloatArray
    energy_time_s: FloatArray
    band: IntArray
    members: BoolArray
    slowness_s_km: FloatArray
    covariance: FloatArray
    residual_s: FloatArray
    consistency_s: FloatArray
    correlation: FloatArray
    amplitude: FloatArray
    evidence: FloatArray
    search: FloatArray

    def __len__(self) -> int:
        return len(self.time_s)

    def take(self, rows: IntArray) -> "Pixels":
        return Pixels(*(getattr(self, column.name)[rows] for column in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence["Pixels"]) -> "Pixels":
        return cls(*(np.concatenate([getattr(p, c.name) for p in parts]) for c in fields(cls)))


def find_pixels(
    windows: Windows,
    time_s: FloatArray,
    band: int,
    offsets_km: FloatArray,
    orders: Sequence[tuple[int, ...]],
    settings: PmccSettings,
) -> Pixels:
    """Grow every sub-array, and keep in each window the solution least like noise."""
    slowest, fastest = settings.speed_km_s
    consistency_s = settings.plans[band].consistency_s
    found, found_rows, merits = [], [], []
    for order in orders:
        solution = solve(windows, offsets_km, order, 1 / slowest, consistency_s)
        solved = windows.take(solution.rows)
        count, live = solution.members.sum(axis=1), solved.live.sum(axis=1)
        pixels = Pixels(
            time_s[solution.rows],
            time_s[solution.rows] + solution.energy_time_s,
            np.full(len(count), band),
            solution.members,
            solution.slowness_s_km,
            solution.covariance,
            solution.residual_s,
            solution.consistency_s,
            (count * solution.semblance - 1) / (count - 1),
            _median_of_members(solved.amplitude, solution.members),
            _evidence(solution.semblance, solution.freedom, count, live),
            _search(solved, offsets_km, 1 / slowest),
        )
        slowness = np.linalg.norm(solution.slowness_s_km, axis=1)
        keep = np.flatnonzero(
            (count >= (settings.min_elements or live / 2))
            & (solution.consistency_s <= consistency_s)
            & (slowness <= 1 / slowest)
            & (pixels.evidence - pixels.search > -np.log(THRESHOLDS.false_pixel_share))
        )
        found.append(pixels.take(keep))
        found_rows.append(solution.rows[keep])
        merits.append(
            _evidence(_PLANE_SHARE * solution.semblance, solution.freedom, count, live)[keep]
        )
    candidates = Pixels.joined(found)
    ranked = np.argsort(-np.concatenate(merits), kind="stable")
    best = candidates.take(
        ranked[np.unique(np.concatenate(found_rows)[ranked], return_index=True)[1]]
    )
    # Only now, or a wave that is too fast would come back as one of its aliases.
    return best.take(np.flatnonzero(speed_km_s(best.slowness_s_km) <= fastest))


def _median_of_members(values: FloatArray, members: BoolArray) -> FloatArray:
    ranked = np.sort(np.where(members, values, np.inf), axis=1)
    count, rows = members.sum(axis=1), np.arange(len(values))
    return np.asarray((ranked[rows, (count - 1) // 2] + ranked[rows, count // 2]) / 2)


def _evidence(
    semblance: FloatArray, freedom: FloatArray, count: IntArray, live: IntArray
) -> FloatArray:
    """In noise, the semblance of n elements with K values each is Beta(K, K·(n − 1)).

    The members were picked from the N live elements, which multiplies the chance by C(N, n).
    """
    a, b = freedom, freedom * (count - 1)
    chance = special.betainc(b, a, 1 - semblance)
    # The tail's leading term takes over where the chance underflows.
    leading = (a - 1) * np.log(semblance) + b * np.log1p(-semblance) - special.betaln(a, b)
    log_chance = np.where(chance > 1e-250, np.log(np.maximum(chance, 1e-250)), leading - np.log(b))
    return np.asarray(-log_chance - np.log(special.comb(live, count)))


def _search(windows: Windows, offsets_km: FloatArray, max_slowness_s_km: float) -> FloatArray:
    """The slowness disc's area over a beam's, which is 2π/(ω²·√det of the offsets' covariance)."""
    spread_km2 = np.sqrt(np.linalg.det(np.cov(offsets_km.T, bias=True)))
    cells = (windows.centroid_rad_s * max_slowness_s_km) ** 2 * spread_km2 / 2
    # A peak stands above the grid's cells, by a factor that grows with its height.
    return np.asarray(np.log(1 + 10 * cells))
