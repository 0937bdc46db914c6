"""Finding pulses: by matching a shape, by the kink at an edge, or by jumps of the input."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from metrology.core.robust import robust_spread
from metrology.core.waveform import FloatArray

#: An edge stands this many standard deviations above the noise.
_EDGE_SIGNIFICANCE = 7.0
#: An edge under this share of the largest is rounding error.
_SMALLEST_EDGE = 1e-4


@dataclass(frozen=True)
class Edge:
    """`size` has the sign of the step, in units that only compare edges of one record."""

    time_s: float
    size: float
    #: An impulse, such as a glitch or a pendulum at its stop, pushes one way and then the other.
    is_impulse: bool = False


@dataclass(frozen=True, eq=False)
class Match:
    """For each onset: the energy (count²·s) that a shape explains, and its share of all there."""

    interval_s: float
    first_s: float
    energy: FloatArray
    share: FloatArray

    def time_s(self, index: int) -> float:
        return self.first_s + index * self.interval_s


def block_means(samples: FloatArray, size: int) -> FloatArray:
    whole = samples[: len(samples) // size * size]
    return np.asarray(whole.reshape(-1, size).mean(axis=1)) if size > 1 else samples


def match(
    samples: FloatArray,
    rate_hz: float,
    shape: Callable[[FloatArray], FloatArray],
    length_s: float,
    block: int,
) -> Match:
    """Slide a shape, with a quiet lead of half its length, along means of `block` samples.

    Offset and drift are taken out of each position, so they explain and hide nothing.
    """
    interval_s = block / rate_hz
    count = max(math.ceil(length_s / interval_s), 4)
    lead = count // 2
    fine = np.arange(-lead * 4, count * 4) + 0.5
    template = signal.detrend(block_means(shape(fine * interval_s / 4), 4))
    template /= np.linalg.norm(template) or 1.0
    means = block_means(samples, block)
    padded = np.pad(means - np.median(means), (lead, count - 1), mode="edge")
    ramp = np.linspace(-1, 1, len(template))
    ramp /= np.linalg.norm(ramp)

    def slide(kernel: FloatArray) -> FloatArray:
        return np.asarray(signal.oaconvolve(padded, kernel[::-1], "valid"))

    def running(values: FloatArray) -> FloatArray:
        total = np.concatenate(([0.0], np.cumsum(values)))
        return np.asarray(total[len(template) :] - total[: -len(template)])

    explained = slide(template) ** 2
    present = running(padded**2) - running(padded) ** 2 / len(template) - slide(ramp) ** 2
    share = explained / np.maximum(present, 1e-9 * float(np.max(padded**2)) + 1e-300)
    return Match(interval_s, -0.5 / rate_hz, explained * interval_s, np.minimum(share, 1.0))


def kinks(samples: FloatArray, rate_hz: float, period_s: float, damping: float) -> list[Edge]:
    """The edges of a stepped force, from the pendulum's velocity y.

    y″ + 2Dω₀y′ + ω₀²y is the rate of change of the force: a spike at each edge, however the
    pulses overlap. It is smoothed as little as the noise allows, to keep close edges apart.
    """
    omega = math.tau / period_s
    for share in (1 / 50, 1 / 25, 1 / 12):
        width = max(share * period_s * rate_hz, 1.0)
        block = max(int(width / 4), 1)
        means = block_means(samples - np.median(samples), block)
        step = block / rate_hz
        smooth = ndimage.gaussian_filter1d(means, width / block, mode="nearest", truncate=6)
        slope = np.gradient(smooth, step)
        force = np.gradient(slope, step) + 2 * damping * omega * slope + omega**2 * smooth
        force -= np.median(force)
        # The pendulum is known only roughly, which leaves a smooth copy of the pulse in the force.
        reach = math.ceil(4 * width / block)
        if share < 1 / 20:
            force -= ndimage.median_filter(force, 4 * reach + 1, mode="mirror")
        rough = robust_spread(np.diff(force)) * width / block
        edges = []
        for index in _peaks(force, reach, max(robust_spread(force), 0.6 * rough)):
            area = force[max(index - reach, 0) : index + reach + 1].sum()
            as_height = float(area / (math.sqrt(math.tau) * width / block))
            is_impulse = abs(as_height) < 0.4 * abs(force[index])
            size = as_height if is_impulse else float(force[index])
            edges.append(Edge((index * block + (block - 1) / 2) / rate_hz, size, is_impulse))
        if any(abs(edge.size) > 4 * _EDGE_SIGNIFICANCE * 0.6 * rough for edge in edges):
            break
    return edges


def jumps(samples: FloatArray, rate_hz: float, period_s: float) -> list[Edge]:
    """The edges of a recorded input. A running median keeps a contact's spike from counting."""
    block = max(int(period_s * rate_hz / 200), 1)
    means = block_means(samples, block)
    level = np.pad(ndimage.median_filter(means, 9, mode="nearest"), 2, mode="edge")
    change = level[4:] - level[:-4]
    edges = []
    for index in _peaks(change, 8, robust_spread(change, 0)):
        first = max(index - 4, 0) * block
        steepest = np.argmax(np.diff(samples[first : first + 9 * block]) * change[index])
        edges.append(Edge(float(first + steepest + 0.5) / rate_hz, float(change[index])))
    if max((abs(edge.size) for edge in edges), default=0.0) > 0.4 * np.ptp(samples):
        return edges
    # The current flowed so briefly that the median has hidden it.
    brief = samples - np.median(samples)
    peaks = _peaks(brief, max(round(period_s * rate_hz / 4), 1), robust_spread(brief))
    return [Edge((index - 0.5) / rate_hz, float(brief[index])) for index in peaks] or edges


def _peaks(values: FloatArray, apart: int, spread: float) -> list[int]:
    size = np.abs(values)
    least = max(_EDGE_SIGNIFICANCE * spread, _SMALLEST_EDGE * size.max(), 1e-300)
    found, _ = signal.find_peaks(size, height=least, distance=apart, prominence=least / 2)
    return [int(index) for index in found]
