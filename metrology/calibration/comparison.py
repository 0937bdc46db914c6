"""The spectral ratio of two sensors side by side, and the direction in which one of them points."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from metrology.calibration.chain import Chain
from metrology.calibration.curve_fit import MeasuredCurve
from metrology.calibration.estimate import NOISE, Estimate
from metrology.calibration.record import Record
from metrology.calibration.spectra import (
    Bands,
    Spectra,
    aligned_spectra,
    bulk_delay_s,
    without_leakage,
)
from metrology.core.errors import InputError
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.response.filters import PolesZeros
from metrology.response.model import Response

ACROSS_BAND = "change across the band"
#: The share of the incoherent power that is the reference's own, and its change with frequency.
NOISE_SHARE, NOISE_SLOPE = "reference_noise", "reference_noise_slope"
#: The squared coherence that some band must reach, and that a band needs to be used.
_COHERENT, _USABLE = 0.9, 0.6
#: No band is trusted to better than this share, so that none outweighs all the others.
_BEST_SHARE = 1e-3
#: How far the reference's share of the noise may be from its trend in one band.
_SHARE_SCATTER = 0.1
_JACKKNIFE_BLOCKS = 10
_PIECES = 16


@dataclass(frozen=True, eq=False)
class ComparedComponent:
    """A component's record, with its response and orientation (as in SEED) where known."""

    record: Record
    response: Response | None = None
    azimuth_deg: float | None = None
    dip_deg: float | None = None


def compared_spectra(sensors: Sequence[ComparedComponent], longest_s: float) -> Spectra:
    """The records' spectra in counts, with no bias from what a window leaks.

    The microseisms leak far, and unlike sensors would leak unlike shares. So each record is first
    given the shortest of their pendulums, and that filter is taken out of its spectrum again.
    """
    chains = []
    for sensor in sensors:
        with suppress(InputError):
            chains += [Chain.of_response(sensor.response, "")] if sensor.response else []
    if len(chains) < len(sensors) or any(chain.origin_zeros < 2 for chain in chains):
        return without_leakage(aligned_spectra([s.record for s in sensors], _PIECES, longest_s))
    shortest = max((chain.pendulum for chain in chains), key=lambda pendulum: pendulum.rad_s)
    filters = [PolesZeros(shortest.roots, chain.pendulum.roots) for chain in chains]
    records = [
        sensor.record if own.zeros == own.poles else sensor.record.filtered(own.shape)
        for sensor, own in zip(sensors, filters, strict=True)
    ]
    found = without_leakage(aligned_spectra(records, _PIECES, longest_s))
    return found.divided_by([own.shape(found.frequency_hz) for own in filters])


class SensorComparison:
    """The first record against the real combination of the others that follows it.

    With `forward` the first is the channel; otherwise it is the reference.
    """

    def __init__(self, found: Spectra, forward: bool, channel: str) -> None:
        self._forward, self._windows, self.start = forward, found.windows, found.start
        self._bands = Bands.of(found.frequency_hz, 6)
        self._frequency_hz = self._bands.mean(found.frequency_hz).astype(np.float64)
        # A delay of many samples would cancel within a band, so its bulk is taken out first.
        bulk_s = bulk_delay_s(found)
        self.bulk_s = bulk_s if forward else -bulk_s
        values = found.values.copy()
        values[0] *= np.exp(2j * np.pi * found.frequency_hz * bulk_s)
        # Each frequency counts alike, however steep the ground's spectrum is.
        values /= np.sqrt(np.mean(np.abs(values[0]) ** 2, axis=0)) + 1e-300
        blocks = np.array_split(values, min(_JACKKNIFE_BLOCKS, found.windows), axis=1)
        self._blocks = np.array(
            [self._bands.mean(np.einsum("iwf,jwf->ijf", block, block.conj())) for block in blocks]
        )
        self._cross = self._blocks.sum(axis=0)
        coherence = _multiple_coherence(self._cross)
        if np.sum(coherence > _COHERENT) < min(2, len(coherence)):
            raise InputError(
                f"{channel} is not coherent with the reference ({coherence.max():.2f} at best)",
                "check that they stood together, and give both horizontals if one is turned",
            )
        self._best = coherence > _COHERENT
        self.direction = _direction(self._cross, self._best)
        self.used = self._along(self.direction)[1] > _USABLE

    def _along(self, direction: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """The channel over the reference in each band, and their squared coherence."""
        shared = np.einsum("j,jb->b", direction, self._cross[0, 1:])
        other = np.einsum("i,ijb,j->b", direction, self._cross[1:, 1:], direction).real + 1e-300
        first = self._cross[0, 0].real + 1e-300
        ratio = shared / other if self._forward else shared.conj() / first
        return ratio, np.minimum(np.abs(shared) ** 2 / (first * other), 1.0)

    @property
    def coherence(self) -> FloatArray:
        return np.asarray(self._along(self.direction)[1][self.used])

    def curve(self) -> MeasuredCurve:
        """The cross-spectral ratio, which is low by the reference's share of the incoherent power.

        Two records cannot tell whose the noise is, so that share is left to the fit.
        """
        ratio, coherence = self._along(self.direction)
        spread = np.hypot(self._bands.ratio_spread(coherence, self._windows), _BEST_SHARE)[
            self.used
        ]
        frequency_hz, loss = self._frequency_hz[self.used], np.log(coherence[self.used])
        octaves = np.log2(frequency_hz) - np.average(np.log2(frequency_hz), weights=spread**-2)
        return MeasuredCurve(
            frequency_hz,
            ratio[self.used],
            np.hypot(spread, _SHARE_SCATTER * loss),
            spread,
            biases={NOISE_SHARE: loss, NOISE_SLOPE: loss * np.tanh(octaves / 2)},
        )

    def direction_estimate(self) -> Estimate:
        """Noise by a jackknife over blocks of time; the band's halves show what changes in it."""

        def near(cross: ComplexArray, used: NDArray[np.bool_]) -> FloatArray:
            found = _direction(cross, used)
            return np.asarray(found * np.sign(found @ self.direction))

        left_out = np.array([near(self._cross - block, self._best) for block in self._blocks])
        left_out -= left_out.mean(axis=0)
        sources = {NOISE: left_out.T @ left_out * (len(left_out) - 1) / len(left_out)}
        weights = _weights(self._cross) * self._best
        lower = np.cumsum(weights) <= weights.sum() / 2
        if (self._best & lower).any() and (self._best & ~lower).any():
            change = (
                near(self._cross, self._best & lower) - near(self._cross, self._best & ~lower)
            ) / 2
            sources[ACROSS_BAND] = np.outer(change, change)
        return Estimate({f"along{k}": float(x) for k, x in enumerate(self.direction)}, sources)


def _direction(cross: ComplexArray, used: NDArray[np.bool_]) -> FloatArray:
    """The real unit combination of the other records that follows the first."""
    if len(cross) == 2:
        return np.ones(1)
    weights, by_band = _weights(cross)[used], cross.transpose(2, 0, 1)[used]
    slopes = (np.linalg.pinv(by_band[:, 1:, 1:]) @ by_band[:, 1:, :1])[..., 0]
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    # The phase that the slopes share drops out of their outer product.
    outer = np.einsum("b,bi,bj->ij", weights, slopes, slopes.conj()).real
    direction = np.linalg.eigh(outer)[1][:, -1]
    return np.asarray(direction * np.sign(np.sum(weights * (slopes @ direction).real) or 1.0))


def _multiple_coherence(cross: ComplexArray) -> FloatArray:
    """The share of the first record's power that the others explain, in each band."""
    by_band = cross.transpose(2, 0, 1)
    explained = by_band[:, :1, 1:] @ np.linalg.pinv(by_band[:, 1:, 1:]) @ by_band[:, 1:, :1]
    return np.asarray(explained[:, 0, 0].real / (by_band[:, 0, 0].real + 1e-300))


def _weights(cross: ComplexArray) -> FloatArray:
    """Noise biases a band in proportion to 1 − coherence, so its square is the error's size."""
    return np.asarray((1 - _multiple_coherence(cross).clip(max=0.998)) ** -2)
