"""Clipping: samples that pile up at a level, where those of ground motion would thin out.

A hard clip repeats one value. A digital filter after it makes the record overshoot and ripple
about the rail, and an analogue rail is rounded and noisy. So each side is searched for the level
where the samples are densest, against those just below it. The top of a sine gives
3.1 there, which is the most that waves reach unless their tops are flattened.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metrology.core.waveform import FloatArray
from metrology.health.detectors import Occurrences
from metrology.health.outline import Outline
from metrology.health.spans import joined, runs, span_in
from metrology.health.thresholds import THRESHOLDS

#: The swing is divided into this many steps, for a rounded rail and for a sharp one.
_COARSE, _FINE = 100, 400
#: A rail is 5 steps wide and its shoulder 20.
_RAIL, _SHOULDER = 5, 20
#: A filter overshoots a rail by up to a third.
_LOWEST_RAIL = 0.7
_BLOCK_S = 5
_MOST_BLOCKS, _MOST_SAMPLES = 500, 400_000
_MOST_OUTLIERS = 100


class Pile(NamedTuple):
    """At `level`, a share of the swing: the samples, the waves that reach it, and its density."""

    level: float
    samples: int
    waves: int
    density: float
    #: The share of the large waves that stay well under it.
    smaller: float


def find_clipping(
    outline: Outline, skipped: NDArray[np.bool_], quantum: float, full_scale: float
) -> Occurrences | None:
    """`skipped` marks the seconds that another fault explains. `full_scale` is 0 if unknown."""
    if not (usable := np.isfinite(outline.mean) & ~skipped).any():
        return None
    centre = float(np.median(outline.mean[usable][::7]))
    sides = {1: outline.high - centre, -1: centre - outline.low}
    peaks = {sign: np.where(usable, side, 0.0) for sign, side in sides.items()}
    # The search zeroes the peaks that it finds to be spikes or offsets.
    rails = {s: _rail(outline, peaks[s], s, centre, quantum, full_scale) for s in peaks}
    if not (found := {sign: rail for sign, rail in rails.items() if rail}):
        return None
    # A side that shows no rail of its own is taken to have the other's.
    levels = {sign: found.get(sign, max(found.values()))[0] for sign in peaks}
    reach = THRESHOLDS.clip_reach_share
    clipped = (peaks[1] >= reach * levels[1]) | (peaks[-1] >= reach * levels[-1])
    spans = (span_in(outline.day, first - 1, stop + 1) for first, stop in runs(clipped))
    sign = max(found, key=lambda sign: found[sign][1])
    worst = int(np.convolve(peaks[sign] >= reach * levels[sign], np.ones(5), "same").argmax())
    half_s = max(200 / outline.segments[0].rate_hz, 1.0)
    return Occurrences(
        joined(spans, 30),
        sum(count for _, count in found.values()),
        centre + sign * levels[sign],
        outline.excerpt(worst - half_s, worst + half_s),
    )


def _rail(
    outline: Outline, peaks: FloatArray, sign: int, centre: float, quantum: float, full_scale: float
) -> tuple[float, int] | None:
    """How far from the centre one side is cut off, and how many samples are."""
    for _ in range(_MOST_OUTLIERS):  # A spike may stand far over the rail.
        second = int(np.argmax(peaks))
        around = sign * (outline.samples(second - 30, second + 30) - np.float64(centre))
        if (around > peaks[second] / 4).sum() > 3 or peaks[second] <= 0:
            break
        peaks[second] = 0
    if (swing := float(peaks.max())) < THRESHOLDS.clip_least_steps * quantum:
        return None
    extreme = abs(centre + sign * swing)
    shares = _loud_shares(outline, peaks, sign, centre, min(0.995, 1 - 1.5 * quantum / swing))
    equal = int((shares >= 1 - 1e-9).sum())
    beside = (shares >= 1 - max(0.005, 1.5 * quantum / swing)).sum() - equal
    if equal >= THRESHOLDS.clip_least_samples and equal > THRESHOLDS.clip_pile_ratio * beside:
        return swing, equal
    if full_scale and extreme >= THRESHOLDS.clip_reach_share * full_scale:
        rail = min(swing, full_scale - sign * centre)
        least = THRESHOLDS.clip_reach_share * rail / swing
        return rail, int((_loud_shares(outline, peaks, sign, centre, least) >= least).sum())
    return _blurred_rail(outline, peaks, sign, centre, quantum, full_scale)


def _blurred_rail(
    outline: Outline, peaks: FloatArray, sign: int, centre: float, quantum: float, full_scale: float
) -> tuple[float, int] | None:
    if not _remove_offsets(outline, peaks, sign, centre):
        return None
    # Under this, the digitiser's own steps would look like piles.
    if (swing := float(peaks.max())) < _COARSE * quantum:
        return None
    # In mere noise thousands of seconds are near the swing, and their peaks already thin out.
    if (peaks > swing / 2).sum() > _MOST_BLOCKS and not piles(peaks / swing, _COARSE):
        return None
    if (shares := _loud_shares(outline, peaks, sign, centre, 0.45)).max() < 0.5:
        return None
    near_full_scale = swing >= 0.5 * (full_scale or THRESHOLDS.full_scale_counts)
    sharp = piles(shares, _FINE) if swing > 2 * _FINE * quantum else []
    # There are more narrow piles by chance, so they get no benefit of the doubt.
    candidates = [(pile, near_full_scale) for pile in piles(shares, _COARSE)]
    candidates += [(pile, False) for pile in sharp if pile.waves > 1 or near_full_scale]
    for pile, likely in candidates:
        # A fast hum has waves of every height, as the samples miss their tops; its seconds do not.
        smaller = np.mean(peaks[peaks >= swing / 2] < (pile.level - 0.15) * swing)
        if _is_rail(pile._replace(smaller=min(pile.smaller, float(smaller))), likely):
            return pile.level * swing, pile.samples
    return None


def _remove_offsets(outline: Outline, peaks: FloatArray, sign: int, centre: float) -> bool:
    """Zero the tides, new offsets and tails of other faults; and say if waves are then on top."""
    troughs = sign * ((outline.low if sign > 0 else outline.high) - centre)
    absent = np.pad(np.isnan(troughs), 1, constant_values=True)
    for _ in range(3):
        second = int(np.argmax(peaks))
        stays = runs(troughs > 0.3 * peaks[second])
        # Nothing shows how long a stay lasts that runs into a gap.
        cut_short = absent[stays[:, 0]] | absent[stays[:, 1] + 1]
        lingering = stays[cut_short | (np.diff(stays)[:, 0] > THRESHOLDS.clip_longest_wave_s)]
        if not ((lingering[:, 0] <= second) & (second < lingering[:, 1])).any():
            return True
        for first, stop in lingering:
            peaks[max(first - 30, 0) : stop + 30] = 0
    return False


def _is_rail(pile: Pile, near_full_scale: bool) -> bool:
    could_be_sine = pile.density < THRESHOLDS.clip_sine_density and pile.waves >= 4
    if could_be_sine and pile.smaller < THRESHOLDS.clip_smaller_waves:
        return False
    limits = THRESHOLDS.clip_piles + THRESHOLDS.clip_piles_near_full_scale * near_full_scale
    return any(pile.waves >= waves and pile.density >= density for waves, density in limits)


def _loud_shares(
    outline: Outline, peaks: FloatArray, sign: int, centre: float, least: float
) -> FloatArray:
    """Samples over the swing, where the record reaches `least` of it; a 0 parts the stretches.

    Of very many, an even choice is taken. To take the loudest would make a pile of them.
    """
    blocks = peaks.reshape(-1, _BLOCK_S).max(axis=1)
    loud = np.flatnonzero(blocks >= least * blocks.max())
    most = min(_MOST_SAMPLES / outline.segments[0].rate_hz / _BLOCK_S, _MOST_BLOCKS)
    chosen = np.zeros(len(blocks), bool)
    chosen[loud[:: math.ceil(len(loud) / most)]] = True
    pieces = [
        np.append(sign * (outline.samples(*times) - np.float64(centre)), 0) / blocks.max()
        for times in (runs(chosen) * _BLOCK_S).tolist()
    ]
    shares = np.concatenate(pieces)
    # What is over the swing is a spike, or belongs to another fault.
    return np.asarray(shares[shares <= 1 + 1e-9])


def piles(shares: FloatArray, steps: int) -> list[Pile]:
    """The levels that could be a rail, densest first. `shares` are samples over the swing."""
    counts = np.bincount(
        np.minimum(shares[shares > 0.4] * steps, steps - 1).astype(int), minlength=steps
    )
    below = np.append(0, counts.cumsum())
    firsts = np.arange(int(_LOWEST_RAIL * steps), steps + 1 - _RAIL)
    top, shoulder = below[firsts + _RAIL] - below[firsts], below[firsts] - below[firsts - _SHOULDER]
    # Few samples pile up by chance, so both counts are taken at their less favourable end.
    density = (top - top**0.5) / _RAIL / ((shoulder + shoulder**0.5 + 3) / _SHOULDER)
    # A filter's overshoot is brief; waves that go on beyond a level are not cut off there.
    possible = (density > 1) & (below[steps] - below[firsts + _RAIL] < top)
    if not possible.any():
        return []
    wave = np.cumsum(shares < 0.5)
    heights = np.maximum.reduceat(shares, runs(shares >= 0.5)[:, 0])
    found = []
    for index in np.flatnonzero(possible):
        low = firsts[index] / steps
        inside = (shares >= low) & (shares <= low + _RAIL / steps + 1e-9)
        level, waves = float(np.median(shares[inside])), len(np.unique(wave[inside]))
        smaller = float(np.mean(heights < low - 0.12))
        found.append(Pile(level, int(top[index]), waves, float(density[index]), smaller))
    return sorted(found, key=lambda pile: -pile.density)
