"""The spectral ratio of two sensors side by side, and the gain, delay and azimuth in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from metrology.calibration.estimate import NOISE, Estimate, Values
from metrology.calibration.record import Record
from metrology.calibration.result import Transfer
from metrology.calibration.spectra import Bands, Spectra
from metrology.core.errors import InputError
from metrology.core.geodesy import wrapped_deg
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.response.model import Response

ACROSS_BAND = "change across the band"
#: The squared coherence asked of a band: the first that enough bands reach.
_COHERENT = (0.99, 0.9)
_FEWEST_BANDS = 3
_JACKKNIFE_BLOCKS = 10
NAMES = ("gain_ratio", "delay_s", "phase_deg", "azimuth_deg")


@dataclass(frozen=True, eq=False)
class ComparedComponent:
    """A component's record, with its response and azimuth (clockwise from north) where known."""

    record: Record
    response: Response | None = None
    azimuth_deg: float | None = None


class SensorComparison:
    """The first sensor against the second, or against a combination of the second and third."""

    def __init__(
        self,
        found: Spectra,
        sensors: Sequence[ComparedComponent],
        own: ComparedComponent,
        channel: str,
    ) -> None:
        self.sensors, self.own, self.channel = sensors, own, channel
        self.forward = sensors[0] is own
        self.bands = Bands.of(found.frequency_hz, 4)
        self.frequency_hz = self.bands.mean(found.frequency_hz).astype(np.float64)
        # A delay of many samples would cancel within a band, so its bulk is taken out first.
        self.bulk_s = _bulk_delay_s(found)
        values = found.values.copy()
        values[0] *= np.exp(2j * np.pi * found.frequency_hz * self.bulk_s)
        # Each frequency counts alike, however steep the ground's spectrum is.
        values /= np.sqrt(np.mean(np.abs(values[0]) ** 2, axis=0)) + 1e-300
        blocks = np.array_split(values, min(_JACKKNIFE_BLOCKS, found.windows), axis=1)
        self.blocks = np.array(
            [self.bands.mean(np.einsum("iwf,jwf->ijf", block, block.conj())) for block in blocks]
        )
        self.cross = self.blocks.sum(axis=0)
        self.coherence = _multiple_coherence(self.cross)
        least = next((c for c in _COHERENT if np.sum(self.coherence > c) >= _FEWEST_BANDS), None)
        if least is None and self.coherence.min() <= _COHERENT[-1]:
            raise InputError(
                f"{channel} is not coherent with the reference ({self.coherence.max():.2f} at "
                "best)",
                "check that they stood together, and give both horizontals if one is turned",
            )
        self.used = self.coherence > (least or 0.0)
        self.weights = _weights(self.cross)
        self.polarity = self._polarity()

    def _direction(self, cross: ComplexArray, used: FloatArray) -> FloatArray:
        """The real unit combination of the other sensors that follows the first."""
        if len(self.sensors) == 2:
            return np.ones(1)
        by_band = cross.transpose(2, 0, 1)[used > 0]
        slopes = (np.linalg.pinv(by_band[:, 1:, 1:]) @ by_band[:, 1:, :1])[..., 0]
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
        # The phase that the two slopes share drops out of their outer product.
        outer = np.einsum("b,bi,bj->ij", used[used > 0], slopes, slopes.conj()).real
        direction = np.linalg.eigh(outer)[1][:, -1]
        along = np.sum(used[used > 0] * (slopes @ direction).real)
        return np.asarray(direction * np.sign(along or 1.0))

    def _ratio(self, cross: ComplexArray, direction: FloatArray) -> ComplexArray:
        """The channel over the reference in each band.

        The modulus is the ratio of the two amplitude spectra, which equal noise on both sides
        leaves unbiased; the usual cross-spectral ratio is low by the reference's share of noise.
        """
        shared = np.einsum("j,jb->b", direction, cross[0, 1:])
        other = np.einsum("i,ijb,j->b", direction, cross[1:, 1:], direction).real
        ratio = np.sqrt(cross[0, 0].real / (other + 1e-300)) * np.exp(1j * np.angle(shared))
        return np.asarray(ratio if self.forward else 1 / ratio)

    def _polarity(self) -> int:
        """Two horizontals cannot tell a reversal from a half turn; the stored azimuth decides."""
        used = self.weights * self.used
        direction = self._direction(self.cross, used)
        if len(self.sensors) == 3:
            if self.own.azimuth_deg is None or self.own.response is None:
                return 1
            turn_deg = self._azimuth_deg(direction) - self.own.azimuth_deg
            return -1 if abs(wrapped_deg(turn_deg)) > 150 else 1
        ratio = self._ratio(self.cross, direction)
        return 1 if np.sum(used * np.cos(np.angle(ratio))) >= 0 else -1

    def _azimuth_deg(self, direction: FloatArray) -> float:
        first, second, third = (sensor.azimuth_deg for sensor in self.sensors)
        second = second or 0.0
        handed = 1 if third is None or wrapped_deg(third - second) > 0 else -1
        angle_deg = handed * math.degrees(math.atan2(direction[1], direction[0]))
        return second + angle_deg if self.forward else (first or 0.0) - angle_deg

    def _solve(self, cross: ComplexArray, chosen: NDArray[np.bool_]) -> list[float]:
        used = _weights(cross) * chosen
        direction = self._direction(cross, used)
        ratio = self._ratio(cross, direction) * (self.polarity if len(direction) == 1 else 1)
        omega, phase = math.tau * self.frequency_hz, np.angle(ratio)
        bulk_s = self.bulk_s if self.forward else -self.bulk_s
        found = [
            math.exp(np.average(np.log(np.abs(ratio) + 1e-300), weights=used)),
            bulk_s - np.sum(used * omega * phase) / np.sum(used * omega**2),
            math.degrees(np.average(phase - omega * bulk_s, weights=used)),
        ]
        if len(direction) == 2:
            found.append(self._azimuth_deg(direction) + (180 if self.polarity < 0 else 0))
        return found

    def estimate(self) -> Estimate:
        """Noise by a jackknife over blocks of time; the band's halves show what changes in it."""
        used = self.used
        centre = np.array(self._solve(self.cross, used))

        def departures(solutions: list[list[float]]) -> FloatArray:
            table = np.array(solutions) - centre
            table[:, 3:] = wrapped_deg(table[:, 3:])
            return np.asarray(table)

        left_out = departures([self._solve(self.cross - block, used) for block in self.blocks])
        left_out -= left_out.mean(axis=0)
        sources = {NOISE: left_out.T @ left_out * (len(left_out) - 1) / len(left_out)}
        if self.used.sum() > 1:
            lower = np.cumsum(self.used) <= self.used.sum() // 2
            halves = departures([self._solve(self.cross, used & half) for half in (lower, ~lower)])
            change = (halves[1] - halves[0]) / 2
            # The lower half says little about a delay, so its disagreement there means nothing.
            change[1] = 0.0
            sources[ACROSS_BAND] = np.outer(change, change)
        values = dict(zip(NAMES, centre.tolist(), strict=False))
        if "azimuth_deg" in values:
            values["azimuth_deg"] %= 360
        low_hz, high_hz = self.frequency_hz[self.used][[0, -1]]
        exact = {"polarity": self.polarity, "band_low_hz": low_hz, "band_high_hz": high_hz}
        exact["coherence"] = np.median(self.coherence[self.used])
        return Estimate(values, sources).derive(lambda at: {**at, **exact})

    def _used_ratio(self) -> ComplexArray:
        direction = self._direction(self.cross, self.weights * self.used)
        bulk = np.exp(-2j * np.pi * self.frequency_hz * self.bulk_s * (1 if self.forward else -1))
        sign = self.polarity if len(direction) == 1 else 1
        return np.asarray((sign * self._ratio(self.cross, direction) * bulk)[self.used])

    def _model(self, values: Values) -> ComplexArray:
        gain = values.get("gain_ratio") or values["amplitude_ratio"]
        return np.asarray(
            gain * np.exp(-2j * np.pi * self.frequency_hz[self.used] * values["delay_s"])
        )

    def transfer(self, values: Values) -> Transfer:
        return Transfer.of(
            "Channel over reference",
            self.frequency_hz[self.used],
            self._used_ratio(),
            self._model(values),
            self.coherence[self.used],
        )

    def misfit(self, values: Values) -> float:
        """The rms share by which the ratio departs from a gain and a delay."""
        misfit = np.abs(self._used_ratio() / self._model(values) - 1) ** 2
        return math.sqrt(np.average(misfit, weights=self.weights[self.used]))


def _multiple_coherence(cross: ComplexArray) -> FloatArray:
    """The share of the first record's power that the others explain, in each band."""
    by_band = cross.transpose(2, 0, 1)
    explained = by_band[:, :1, 1:] @ np.linalg.pinv(by_band[:, 1:, 1:]) @ by_band[:, 1:, :1]
    return np.asarray(explained[:, 0, 0].real / (by_band[:, 0, 0].real + 1e-300))


def _weights(cross: ComplexArray) -> FloatArray:
    """Noise biases a band in proportion to 1 − coherence, so its square is the error's size."""
    return np.asarray((1 - _multiple_coherence(cross).clip(max=0.998)) ** -2)


def _bulk_delay_s(found: Spectra) -> float:
    """How far the first record lags the others: the peak of their coherence-weighted correlation.

    Each octave weighs the same, so that the many frequencies of the top one do not drown the rest.
    """
    cross, frequency_hz = found.cross(), found.frequency_hz
    power = np.einsum("iif->if", cross).real
    coherency = cross[0, 1:] / np.sqrt(power[0] * power[1:] + 1e-300)
    step_hz = float(np.min(np.diff(frequency_hz)))
    bins = np.round(frequency_hz / step_hz).astype(int)
    padded = np.zeros((len(coherency), 8 * bins[-1] + 1), dtype=np.complex128)
    padded[:, bins] = coherency * np.abs(coherency) ** 4 / np.sqrt(frequency_hz)
    strength = np.sum(np.fft.irfft(padded) ** 2, axis=0)
    return float(np.fft.fftfreq(len(strength), step_hz)[np.argmax(strength)])
