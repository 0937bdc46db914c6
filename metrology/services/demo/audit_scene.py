"""A synthetic network of broadband stations, with distant earthquakes and ocean noise."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from scipy import fft

from metrology.audit.readings import Earthquake
from metrology.core.blob import Blob
from metrology.core.geodesy import KM_PER_DEGREE, Position, arc_deg, path
from metrology.core.ids import ChannelId
from metrology.core.seed import ORIENTATIONS
from metrology.core.time import Span, format_time
from metrology.core.waveform import ComplexArray, FloatArray, Segment
from metrology.inventory.epochs import ChannelEpoch, Equipment, Inventory
from metrology.inventory.nesting import with_implied_parents
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.depth.traveltimes import first_arrival_s
from metrology.response.filters import Coefficients, PolesZeros
from metrology.response.model import Response
from metrology.response.pendulum import pendulum_poles
from metrology.response.stage import Decimation, Stage

START = datetime(2023, 3, 1, tzinfo=UTC)
SEASON = Span(START - timedelta(days=30), START + timedelta(days=90))
EARTHQUAKES = tuple(
    Earthquake(START + timedelta(days=20 + 7 * number, hours=9), position, 30.0, 6.8)
    for number, position in enumerate(((-5.0, 102.0), (37.0, 142.0), (38.0, 21.0), (-6.0, 68.0)))
)
_CENTRE = (48.0, 70.0)
_RECORD_S, _NOISE_M_S, _SURFACE_KM_S = 4096, 1e-7, 3.7


@dataclass(frozen=True)
class SyntheticStation:
    """A station, and what is wrong with it. `signs` are those of Z, N and E."""

    code: str
    east_km: float
    north_km: float
    turn_deg: float = 0.0
    exchanged: bool = False
    signs: tuple[int, int, int] = (1, 1, 1)
    gain: float = 1.0
    late_s: float = 0.0

    @property
    def position(self) -> Position:
        across_km = KM_PER_DEGREE * math.cos(math.radians(_CENTRE[0]))
        return _CENTRE[0] + self.north_km / KM_PER_DEGREE, _CENTRE[1] + self.east_km / across_km

    def channel(self, component: str) -> ChannelId:
        return ChannelId("XX", self.code, "", f"LH{component}")


def stations(count: int, spacing_km: float = 50.0) -> list[SyntheticStation]:
    """Sound ones, on a spiral that keeps them about `spacing_km` apart."""
    places = (0.6 * spacing_km * math.sqrt(k + 0.5) * np.exp(2.4j * k) for k in range(count))
    return [SyntheticStation(f"AU{k + 1}", z.real, z.imag) for k, z in enumerate(places)]


def _response() -> Response:
    sensor = Stage(1, PolesZeros(pendulum_poles(120.0, 0.707), (0j, 0j)), 1500.0, 0.2, "m/s", "V")
    logger = Stage(2, Coefficients((1.0,)), 4e5, 0.2, "V", "count", Decimation(1.0))
    return Response().rebuilt([sensor, logger])


def inventory(network: Sequence[SyntheticStation]) -> Inventory:
    epochs = [
        ChannelEpoch(
            station.channel(component),
            SEASON,
            *station.position,
            elevation_m=400.0,
            depth_m=0.0,
            azimuth_deg=azimuth_deg,
            dip_deg=dip_deg,
            sample_rate_hz=1.0,
            sensor=Equipment(model="Synthetic 120 s", serial=station.code),
            response=_response(),
        )
        for station in network
        for component, (azimuth_deg, dip_deg) in ORIENTATIONS.items()
    ]
    return with_implied_parents(Inventory(channels=epochs))


def bulletin(earthquakes: Sequence[Earthquake]) -> Blob:
    events = "".join(
        f'<event publicID="smi:synthetic/{number}"><origin publicID="smi:synthetic/o{number}">'
        f"<time><value>{format_time(each.time)}</value></time>"
        f"<latitude><value>{each.position[0]}</value></latitude>"
        f"<longitude><value>{each.position[1]}</value></longitude>"
        f"<depth><value>{1000 * each.depth_km}</value></depth></origin>"
        f'<magnitude publicID="smi:synthetic/m{number}"><mag><value>{each.magnitude}</value></mag>'
        "</magnitude></event>"
        for number, each in enumerate(earthquakes)
    )
    text = (
        '<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" '
        'xmlns="http://quakeml.org/xmlns/bed/1.2">'
        f'<eventParameters publicID="smi:synthetic">{events}</eventParameters></q:quakeml>'
    )
    return Blob("synthetic-earthquakes.xml", text.encode())


def _recorded(
    station: SyntheticStation, component: str, start: datetime, counts: FloatArray
) -> Segment:
    stamped = start + timedelta(seconds=station.late_s)
    factor = station.gain * station.signs["ZNE".index(component)]
    return Segment(station.channel(component), stamped, 1.0, np.round(factor * counts).astype("i4"))


def earthquake_records(
    network: Sequence[SyntheticStation], earthquake: Earthquake
) -> Iterator[Segment]:
    """P moves up and away, S across the path, and the Rayleigh wave in a retrograde ellipse."""
    random = np.random.default_rng(round(earthquake.time.timestamp()))
    hz = fft.rfftfreq(_RECORD_S)
    to_counts = _response().evaluate(np.maximum(hz, 1e-5), "velocity")

    def wave(band: FrequencyBand, length_s: int) -> ComplexArray:
        burst = random.normal(size=length_s) * np.hanning(length_s)
        return np.asarray(300 * _NOISE_M_S * fft.rfft(burst, _RECORD_S) * band.gain(hz, 2))

    p_wave, s_wave = wave(FrequencyBand(0.02, 0.2), 25), wave(FrequencyBand(0.015, 0.08), 60)
    rayleigh = wave(FrequencyBand(0.02, 0.04), 100)
    for station in network:
        distance_deg = arc_deg(station.position, earthquake.position)
        times_s = [first_arrival_s("ak135", w, earthquake.depth_km, distance_deg) for w in "PS"]
        times_s.append(distance_deg * KM_PER_DEGREE / _SURFACE_KM_S - 50)
        p, s, r = (
            spectrum * np.exp(-2j * np.pi * hz * time_s) * to_counts
            for spectrum, time_s in zip((p_wave, s_wave, rayleigh), times_s, strict=True)
        )
        up, away, across = fft.irfft([p + r, 0.6 * p + 0.8j * r, s], _RECORD_S)
        towards_deg = path(station.position, earthquake.position)[1] + 180 - station.turn_deg
        level = (away + 1j * across) * np.exp(1j * math.radians(towards_deg))
        first, second = (level.imag, level.real) if station.exchanged else (level.real, level.imag)
        for component, counts in zip("ZNE", (up, first, second), strict=True):
            noise = random.normal(size=_RECORD_S) * _NOISE_M_S * abs(to_counts[-1])
            yield _recorded(station, component, earthquake.time, counts + noise)


def noise_records(network: Sequence[SyntheticStation], day: int) -> Iterator[Segment]:
    """The verticals on a day after `START`: surface waves from seven sides, and each site's own."""
    random, count = np.random.default_rng(day), 86400
    hz = fft.rfftfreq(count)
    sides = np.exp(2j * np.pi * np.arange(7) / 7)
    sources = fft.rfft(random.normal(size=(7, count)))
    microseism = FrequencyBand(0.1, 0.3).gain(hz, 1) + 0.01
    for station in network:
        delays_s = (complex(station.east_km, station.north_km) * sides).real / 3.0
        waves = (sources * np.exp(-2j * np.pi * delays_s[:, None] * hz)).sum(axis=0)
        own = 4 * fft.rfft(random.normal(size=count))
        counts = 60 * fft.irfft((waves + own) * microseism, count)
        yield _recorded(station, "Z", START + timedelta(days=day), counts)
