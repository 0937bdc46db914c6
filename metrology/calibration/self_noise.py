"""The self-noise of two or three sensors that record the same ground motion.

Two sensors, taken to be equally noisy: Nᵢ = Pᵢᵢ·(1 − γ), with γ = |P₁₂|/√(P₁₁·P₂₂).
Three sensors (Sleeman): Nᵢ = Pᵢᵢ − Pᵢⱼ·Pₖᵢ/Pₖⱼ.
Spectra are at the input: dB re 1 (m/s²)²/Hz for ground motion, else re 1 (input unit)²/Hz.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, integrate, ndimage, signal

from metrology.calibration.record import Record, common_span
from metrology.calibration.result import Series, series
from metrology.calibration.spectra import Bands, Spectra, spectra
from metrology.core.errors import InputError
from metrology.core.time import Span
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.response import units
from metrology.response.model import Response

#: A band is usable where the record stands this far above the sensor's own noise.
USABLE_DB = 10.0
_LONGEST_WINDOW_S = 4096.0


@dataclass(frozen=True)
class NoiseCurve:
    """By ascending period. `gain_ratio` is this sensor's level over the first's, where coherent."""

    id: str
    period_s: Series
    noise_db: Series
    signal_db: Series
    usable_band_hz: tuple[float, float] | None
    gain_ratio: float | None
    #: The rms of the noise over `rms_band_hz`: in m/s for ground motion, else in the input's unit.
    rms: float | None = None
    rms_band_hz: tuple[float, float] | None = None


@dataclass(frozen=True)
class SelfNoise:
    method: str
    unit: str
    span: Span
    windows: int
    channels: tuple[NoiseCurve, ...]


def input_curve(response: Response, frequency_hz: FloatArray) -> ComplexArray:
    """Counts per m/s² for a seismic sensor; counts per SI unit of its input for any other."""
    if units.derivative_order(response.input_units) is not None:
        return response.evaluate(frequency_hz, "acceleration")
    return response.evaluate(frequency_hz) / units.to_si(response.input_units)[1]


def input_unit(response: Response) -> str:
    moves = units.derivative_order(response.input_units) is not None
    return "m/s²" if moves else units.to_si(response.input_units)[0].capitalize()


def self_noise(
    records: Sequence[Record],
    responses: Sequence[Response],
    band_hz: tuple[float, float] | None = None,
) -> SelfNoise:
    """`band_hz` is that of the rms; by default all that was measured."""
    if len(names := {input_unit(response) for response in responses}) > 1:
        raise InputError(
            f"the sensors respond to {' and '.join(sorted(names))}", "compare like ones"
        )
    found = spectra(records, 20, _LONGEST_WINDOW_S)
    found = found.divided_by([input_curve(r, found.frequency_hz) for r in responses])
    cross = found.cross()
    power = np.einsum("iif->if", cross).real
    for record, own in zip(records, power, strict=True):
        if not np.nanstd(record.samples) or not own.all():
            raise InputError(f"{record.id} is flat", "give the record of a working sensor")
    coherence = np.abs(cross) / np.sqrt(power[:, None] * power[None, :])
    if (coherence[np.triu_indices(len(records), 1)].min(axis=1) > 1 - 1e-9).any():
        raise InputError("two of the records are the same", "give records of different sensors")
    bands = Bands.of(found.frequency_hz, 32)
    noise = _two(power, coherence[0, 1]) if len(records) == 2 else _three(cross)
    # Each frequency's own ratio of the sensors was taken from the same windows, and used one up.
    noise = noise * found.windows / (found.windows - 1)
    rms, rms_band_hz = _rms(found, noise, band_hz, "m/s²" in names)
    noise = bands.mean(noise).real
    frequency_hz, total = bands.mean(found.frequency_hz).real, bands.mean(power).real
    curves = [
        replace(
            _curve(str(record.id), frequency_hz, noise[k], total[k], _gain(power, coherence, k)),
            rms=rms[k],
            rms_band_hz=rms_band_hz,
        )
        for k, record in enumerate(records)
    ]
    method = "two-sensor" if len(records) == 2 else "three-sensor"
    return SelfNoise(method, names.pop(), common_span(records), found.windows, tuple(curves))


def _rms(
    found: Spectra, noise: FloatArray, band_hz: tuple[float, float] | None, as_velocity: bool
) -> tuple[list[float | None], tuple[float, float]]:
    """Each sensor's integral of the noise over the part of the band that was measured."""
    at_hz = found.within(band_hz).frequency_hz
    power = noise[:, np.isin(found.frequency_hz, at_hz)] / (math.tau * at_hz) ** (2 * as_velocity)
    variances = integrate.trapezoid(power, at_hz).tolist()
    return [math.sqrt(v) if v > 0 else None for v in variances], (float(at_hz[0]), float(at_hz[-1]))


def _two(power: FloatArray, coherence: FloatArray) -> FloatArray:
    return np.asarray(power * (1 - coherence))


def _three(cross: ComplexArray) -> FloatArray:
    """Where the other two share nothing, their ratio is wild; noise is between none and all."""
    turns = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
    noise = [(cross[i, i] - cross[i, j] * cross[k, i] / cross[k, j]).real for i, j, k in turns]
    power = np.einsum("iif->if", cross).real
    return np.asarray(np.clip(noise, -power, 2 * power))


def _gain(power: FloatArray, coherence: FloatArray, index: int) -> float | None:
    coherent = coherence[0, index] > 0.995
    if coherent.sum() < 8:
        return None
    weights = 1 / (1 - coherence[0, index, coherent].clip(max=0.9999))
    return math.exp(np.average(np.log(power[index] / power[0])[coherent], weights=weights) / 2)


def _curve(
    channel: str, frequency_hz: FloatArray, noise: FloatArray, total: FloatArray, gain: float | None
) -> NoiseCurve:
    """Bands in which chance has left no positive noise are dropped: they measured nothing."""
    known = noise > 0
    frequency_hz = frequency_hz[known]
    noise_db, signal_db = (10 * np.log10(p[known]) for p in (np.minimum(noise, total), total))
    margin_db = ndimage.median_filter(signal_db - noise_db, 11, mode="nearest")
    labels, count = ndimage.label(margin_db >= USABLE_DB)
    usable = None
    if count:
        run = frequency_hz[labels == np.argmax(np.bincount(labels)[1:]) + 1]
        usable = (float(run[0]), float(run[-1]))
    curves = (series(values[::-1]) for values in (1 / frequency_hz, noise_db, signal_db))
    return NoiseCurve(channel, next(curves), next(curves), next(curves), usable, gain)


def noise_trace(
    records: Sequence[Record], responses: Sequence[Response], band_hz: tuple[float, float]
) -> Record:
    """One sensor's worth of noise in time, in the unit of the spectra, from the first two records.

    The pair is brought to the input and rotated to its principal axes. The ground lies along the
    major axis; what remains along the minor one is noise.
    """
    slower = min(records[:2], key=lambda record: record.rate_hz)
    span = common_span(records[:2])
    grid = slower.part(slower.offset_of(span.lower), slower.offset_of(span.upper))
    pair = [_at_input(r, h, grid, band_hz) for r, h in zip(records[:2], responses, strict=False)]
    missing = np.any([np.isnan(record.on_grid_of(grid)) for record in records[:2]], axis=0)
    minor = np.linalg.eigh(np.cov(np.array(pair)[:, ~missing]))[1][:, 0]
    trace = np.sign(minor[0] or 1.0) * minor @ np.array(pair)
    return replace(grid, id=records[0].id, samples=np.where(missing, np.nan, trace))


def _at_input(
    record: Record, response: Response, grid: Record, band_hz: tuple[float, float]
) -> FloatArray:
    """The band-passed input at the grid's times, by Fourier interpolation."""
    part = record.part(record.offset_of(grid.start), record.offset_of(grid.span.upper))
    samples = signal.detrend(part.bridged())
    samples *= signal.windows.tukey(len(samples), 0.05)
    size = fft.next_fast_len(2 * len(samples), real=True)
    frequency_hz = fft.rfftfreq(size, 1 / part.rate_hz)
    inside = np.flatnonzero((frequency_hz > band_hz[0] / 2) & (frequency_hz < band_hz[1] * 1.2))
    at_hz = frequency_hz[inside]
    corners = np.log([band_hz[0] / 2, band_hz[0], band_hz[1], band_hz[1] * 1.2])
    taper = np.sin(np.pi / 2 * np.interp(np.log(at_hz), corners, [0, 1, 1, 0])) ** 2
    late = np.exp(2j * np.pi * at_hz * part.offset_of(grid.start))
    spectrum = np.zeros(inside[-1] + 1, dtype=np.complex128)
    spectrum[inside] = fft.rfft(samples, size)[inside] * taper * late / input_curve(response, at_hz)
    step = np.exp(2j * np.pi * frequency_hz[1] / grid.rate_hz)
    return np.asarray(2 / size * signal.czt(np.nan_to_num(spectrum), len(grid.samples), step).real)
