"""Which triplets start the search, and in which order the other elements join each."""

from itertools import combinations

import numpy as np

from metrology.core.waveform import FloatArray
from metrology.processing.conditioning import IntArray
from metrology.processing.geometry import spans_a_plane

_MOST_SEEDS = 8
_NEIGHBOURS = 10


def growth_orders(offsets_km: FloatArray) -> list[tuple[int, ...]]:
    """Orders of all the elements, each of which starts with a different sub-array of three."""
    return [grown(seed, offsets_km) for seed in _seeds(offsets_km)]


def _seeds(offsets_km: FloatArray) -> list[tuple[int, ...]]:
    """Small, open triangles that share few elements, so that no one element is needed.

    The cost is longest side² / height: long sides make lags ambiguous, and a flat triangle leaves
    the slowness across it unknown. It doubles each time that one of its corners has been used.
    """
    triplets = _candidates(offsets_km)
    if not len(triplets):
        return []
    sides = offsets_km[triplets] - offsets_km[np.roll(triplets, 1, axis=1)]
    cost = np.linalg.norm(sides, axis=-1).max(axis=1) ** 3 / np.abs(np.linalg.det(sides[:, :2]))
    uses = np.zeros(len(offsets_km))
    seeds = []
    for _ in range(min(len(triplets), len(offsets_km), _MOST_SEEDS)):
        best = int(np.argmin(cost * 2 ** uses[triplets].sum(axis=1)))
        seeds.append(tuple(triplets[best].tolist()))
        uses[triplets[best]] += 1
        cost[best] = np.inf
    return seeds


def _candidates(offsets_km: FloatArray) -> IntArray:
    distances_km = np.linalg.norm(offsets_km[:, None] - offsets_km, axis=-1)
    ranked = np.argsort(distances_km, axis=1, kind="stable").tolist()
    for reach in (_NEIGHBOURS, len(offsets_km)):
        near = {
            tuple(sorted((row[0], *pair)))
            for row in ranked
            for pair in combinations(row[1:reach], 2)
        }
        if triplets := [each for each in sorted(near) if spans_a_plane(offsets_km[list(each)])]:
            break
    return np.array(triplets, dtype=np.intp)


def grown(seed: tuple[int, ...], offsets_km: FloatArray) -> tuple[int, ...]:
    """Next comes the element whose arrival time the members predict best: the least leverage."""
    design = np.column_stack((np.ones(len(offsets_km)), offsets_km))
    order = list(seed)
    while len(order) < len(design):
        inverse = np.linalg.inv(design[order].T @ design[order])
        leverage = np.einsum("ij,jk,ik->i", design, inverse, design)
        leverage[order] = np.inf
        order.append(int(np.argmin(leverage)))
    return tuple(order)
