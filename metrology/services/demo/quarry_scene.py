"""A synthetic summer near a quarry: a seismometer that is swapped, and an infrasound array."""

from datetime import UTC, datetime, timedelta

import numpy as np

from metrology.core.geodesy import KM_PER_DEGREE, path
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import FloatArray, Segment
from metrology.inventory.epochs import (
    ChannelEpoch,
    Equipment,
    Inventory,
    NetworkEpoch,
    StationEpoch,
)
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.geometry import slowness_of
from metrology.response.filters import Coefficients, PolesZeros
from metrology.response.model import Response
from metrology.response.pendulum import pendulum_poles
from metrology.response.stage import Decimation, Stage

QUARRY = (54.95, 159.1)
#: The known blast, and the start of the record that is scanned; the swap lies between them.
KNOWN_BLAST = datetime(2024, 6, 3, 2, tzinfo=UTC)
START = datetime(2024, 8, 20, 2, tzinfo=UTC)
#: Seconds into that record. Only the first is heard; a decoy comes when the second's sound is due.
BLASTS_S = (120.0, 900.0)
LG_TRAVEL_S = 12.0

SEASON = Span(datetime(2024, 5, 1, tzinfo=UTC), datetime(2024, 10, 1, tzinfo=UTC))
_SWAP = datetime(2024, 7, 15, tzinfo=UTC)
_SITE = (54.7, 158.6)
_OFFSETS_KM = np.array(
    [[0, 0.3], [0.29, 0.09], [0.18, -0.24], [-0.18, -0.24], [-0.29, 0.09], [0.02, 0]]
)
_REVERSED = 2
_RATE_HZ, _LENGTH_S = 40.0, 1500
_SEISMOMETER = ChannelId("XX", "QRY1", "", "BHZ")


def inventory() -> Inventory:
    network = NetworkEpoch(
        "XX", Span(datetime(2015, 1, 1, tzinfo=UTC)), "Synthetic demonstration network"
    )
    epochs = [
        ChannelEpoch(
            _SEISMOMETER,
            span,
            *_SITE,
            elevation_m=300.0,
            depth_m=0.0,
            azimuth_deg=0.0,
            dip_deg=-90.0,
            sample_rate_hz=_RATE_HZ,
            sensor=Equipment(model=f"Synthetic {period_s:g} s"),
            response=_seismometer(period_s),
        )
        for span, period_s in ((Span(SEASON.start, _SWAP), 0.2), (Span(_SWAP, SEASON.end), 10.0))
    ]
    for number, (east_km, north_km) in enumerate(_OFFSETS_KM.tolist()):
        latitude = _SITE[0] + north_km / KM_PER_DEGREE
        longitude = _SITE[1] + east_km / KM_PER_DEGREE / float(np.cos(np.radians(_SITE[0])))
        epochs.append(
            ChannelEpoch(
                _microphone_id(number),
                SEASON,
                latitude,
                longitude,
                elevation_m=300.0,
                depth_m=0.0,
                sample_rate_hz=_RATE_HZ,
                sensor=Equipment(model="Synthetic microbarometer"),
                response=_microphone(),
            )
        )
    stations = [
        StationEpoch("XX", code, SEASON, *_SITE, 300.0, f"Synthetic site {code}")
        for code in ("ARR1", "QRY1")
    ]
    return Inventory([network], stations, epochs)


def known_record() -> list[Segment]:
    start = KNOWN_BLAST - timedelta(seconds=30)
    return [_seismogram(start, 90, (30.0,), _seismometer(0.2), np.random.default_rng(1))]


def new_records() -> list[Segment]:
    rng = np.random.default_rng(2)
    distance_km, azimuth_deg = path(_SITE, QUARRY)
    sounds = [
        (_burst(rng, _LENGTH_S, origin_s + distance_km / 0.31, FrequencyBand(1, 4), 6), from_deg)
        for origin_s, from_deg in zip(BLASTS_S, (azimuth_deg, azimuth_deg + 70), strict=True)
    ]
    segments = [_seismogram(START, _LENGTH_S, BLASTS_S, _seismometer(10.0), rng)]
    for number, offset_km in enumerate(_OFFSETS_KM):
        pressure = 0.03 * rng.standard_normal(len(sounds[0][0]))
        for sound, from_deg in sounds:
            pressure += 0.2 * _filtered(sound, delay_s=offset_km @ slowness_of(from_deg, 0.345))
        counts = _filtered(pressure, _microphone()) * (-1 if number == _REVERSED else 1)
        segments.append(Segment(_microphone_id(number), START, _RATE_HZ, counts.astype(np.int32)))
    return segments


def _microphone_id(number: int) -> ChannelId:
    return ChannelId("XX", "ARR1", f"{number + 1:02}", "BDF")


def _response(sensor: Stage) -> Response:
    logger = Stage(2, Coefficients((1.0,)), 4e5, 1.0, "V", "count", Decimation(_RATE_HZ))
    return Response().rebuilt([sensor, logger])


def _microphone() -> Response:
    return _response(Stage(1, PolesZeros((-0.0628 + 0j,), (0j,)), 0.02, 1.0, "Pa", "V"))


def _seismometer(period_s: float) -> Response:
    roots = PolesZeros(pendulum_poles(period_s, 0.707), (0j, 0j))
    return _response(Stage(1, roots, 400.0, 10.0, "m/s", "V"))


def _seismogram(
    start: datetime,
    length_s: int,
    origins_s: tuple[float, ...],
    response: Response,
    rng: np.random.Generator,
) -> Segment:
    velocity = 3e-7 * rng.standard_normal(round(length_s * _RATE_HZ))
    for origin_s in origins_s:
        # One seed for all: the same path gives the same wave train.
        train = _burst(
            np.random.default_rng(0), length_s, origin_s + LG_TRAVEL_S, FrequencyBand(1, 10), 4
        )
        velocity += 2e-6 * train
    return Segment(_SEISMOMETER, start, _RATE_HZ, _filtered(velocity, response).astype(np.int32))


def _burst(
    rng: np.random.Generator, length_s: int, at_s: float, band: FrequencyBand, decay_s: float
) -> FloatArray:
    time_s = np.arange(round(8 * decay_s * _RATE_HZ)) / _RATE_HZ
    samples, first = np.zeros(round(length_s * _RATE_HZ)), round(at_s * _RATE_HZ)
    samples[first : first + len(time_s)] = rng.standard_normal(len(time_s)) * np.exp(
        -time_s / decay_s
    )
    gain = band.gain(np.fft.rfftfreq(len(samples), 1 / _RATE_HZ), corners=2)
    return np.asarray(3 * np.fft.irfft(np.fft.rfft(samples) * gain))


def _filtered(
    samples: FloatArray, response: Response | None = None, delay_s: float = 0
) -> FloatArray:
    frequency_hz = np.fft.rfftfreq(len(samples), 1 / _RATE_HZ)
    factor = np.exp(-2j * np.pi * frequency_hz * delay_s)
    factor *= response.evaluate(frequency_hz) if response else 1
    return np.asarray(np.fft.irfft(np.fft.rfft(samples) * factor))
