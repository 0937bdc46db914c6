"""Synthetic broadband stations, and the days that they record of a synthetic ground motion."""

import zlib
from datetime import UTC, date, datetime
from functools import lru_cache

import numpy as np

from metrology.core.ids import ChannelId
from metrology.core.seed import ORIENTATIONS
from metrology.core.time import Span
from metrology.core.waveform import ComplexArray, Segment
from metrology.health.noise_models import noise_models
from metrology.inventory.epochs import ChannelEpoch, Equipment
from metrology.response.filters import Coefficients, PolesZeros
from metrology.response.model import Response
from metrology.response.pendulum import pendulum_poles
from metrology.response.stage import Decimation, Stage

SINCE = Span(datetime(2015, 1, 1, tzinfo=UTC))
_DIGITISER_RMS = 1.5


def seismometer(period_s: float, rate_hz: float, counts_per_volt: float = 4e5) -> Response:
    roots = PolesZeros(pendulum_poles(period_s, 0.707), (0j, 0j))
    at_hz = 0.1 if period_s > 5 else 5.0
    sensor = Stage(1, roots, 1500.0, at_hz, "m/s", "V")
    logger = Stage(2, Coefficients(), counts_per_volt, at_hz, "V", "count", Decimation(rate_hz))
    return Response().rebuilt([sensor, logger])


def channel_epoch(
    channel: ChannelId,
    latitude: float,
    longitude: float,
    rate_hz: float = 1.0,
    period_s: float = 120.0,
) -> ChannelEpoch:
    return ChannelEpoch(
        channel,
        SINCE,
        latitude,
        longitude,
        120.0,
        0.0,
        *ORIENTATIONS[channel.channel[-1]],
        rate_hz,
        sensor=Equipment(model=f"Synthetic {period_s:g} s seismometer"),
        response=seismometer(period_s, rate_hz),
    )


def generator(*names: object) -> np.random.Generator:
    """The same numbers for the same names, on every run."""
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


def _white(count: int, *names: object) -> ComplexArray:
    return np.asarray(generator(*names).normal(size=2 * count).view(np.complex128) / 2**0.5)


@lru_cache(maxsize=4)
def _ground(station: str, component: str, day: date, rate_hz: float) -> ComplexArray:
    """The spectrum of a day's ground acceleration, a third of the way up between the noise models.

    The region shares the day's weather. Part of the motion is a Rayleigh wave from a steady
    direction, which ties the horizontals to the vertical a quarter of a period apart.
    """
    frequency_hz = np.fft.rfftfreq(round(86400 * rate_hz), 1 / rate_hz)
    low, high = noise_models(1 / frequency_hz.clip(1e-4, 9.9), "m/s**2")
    storm = np.exp(-(np.log(frequency_hz.clip(1e-4) / 0.18) ** 2))
    level_db = low + (high - low) / 3 + generator("weather", day).normal(0, 2) * storm
    motion = _white(len(frequency_hz), station, "Z", day)
    if component != "Z":
        motion = 0.6j * motion + 0.8 * _white(len(frequency_hz), station, component, day)
    return np.asarray(motion * 10 ** (level_db / 20) * rate_hz * np.sqrt(86400 / 2))


def healthy_day(epoch: ChannelEpoch, day: date) -> Segment:
    assert epoch.response and epoch.sample_rate_hz
    ground = _ground(epoch.id.station, epoch.id.channel[-1], day, epoch.sample_rate_hz)
    frequency_hz = np.arange(1, len(ground)) / 86400
    spectrum = np.append(0, ground[1:] * epoch.response.evaluate(frequency_hz, "acceleration"))
    counts = np.fft.irfft(spectrum)
    counts += generator(epoch.id, day).normal(0, _DIGITISER_RMS, len(counts))
    start = Span.of_day(day).lower
    return Segment(epoch.id, start, epoch.sample_rate_hz, counts.round().astype(np.int32))
