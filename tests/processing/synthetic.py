"""Synthetic arrays and records, made without the code under test."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
from scipy import signal

from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import Segment
from metrology.formats.metadata.stationxml import write_stationxml
from metrology.formats.waveforms.records import write_miniseed
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.inventory.nesting import with_implied_parents
from metrology.processing.channel import Channel, ChannelMetadata, DataSegment
from metrology.processing.depth.stations import ThreeComponents
from metrology.processing.depth.traveltimes import DEPTHS_KM, TravelTimes
from metrology.response.filters import PolesZeros
from metrology.response.model import Response
from metrology.response.stage import Stage

START = datetime(2024, 5, 1, tzinfo=UTC)
#: The WGS84 lengths of a degree of longitude and of latitude at the equator.
KM_PER_DEGREE = np.array([111.3195, 110.5743])
TRIANGLE = np.array([[0, 0.12], [0.1, -0.06], [-0.1, -0.06]])
CENTRED = np.vstack((TRIANGLE, [0.01, 0.0]))
PENTAGON = np.array(
    [
        [0, 1],
        [0.95, 0.3],
        [0.6, -0.8],
        [-0.6, -0.8],
        [-0.95, 0.3],
        [0, 0.15],
        [0.13, -0.1],
        [-0.12, -0.05],
    ]
)


def at(seconds):
    return START + timedelta(seconds=seconds)


def channel(name, samples, rate_hz, start=START, **instrument):
    id = ChannelId.parse(name)
    return Channel(
        (DataSegment(Segment(id, start, rate_hz, samples), ChannelMetadata(id, **instrument)),)
    )


def elements(offsets_km, rows, rate_hz, code="BDF", longitude=0.0, heights_km=None, **instrument):
    return [
        channel(
            f"XX.A{number}..{code}",
            row,
            rate_hz,
            latitude=north,
            longitude=(longitude + east + 180) % 360 - 180,
            elevation_m=0.0 if heights_km is None else 1000 * heights_km[number],
            **instrument,
        )
        for number, ((east, north), row) in enumerate(
            zip(offsets_km / KM_PER_DEGREE, rows, strict=True)
        )
    ]


def band_noise(rng, count, rate_hz, band_hz):
    sos = signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos")
    noise = signal.sosfilt(sos, rng.standard_normal(count))
    return noise / noise.std()


def burst(rng, count, rate_hz, band_hz, start_s, length_s):
    envelope = np.zeros(count)
    first, length = round(start_s * rate_hz), round(length_s * rate_hz)
    envelope[first : first + length] = signal.windows.tukey(length, 0.2)
    return envelope * band_noise(rng, count, rate_hz, band_hz)


def delayed(samples, rate_hz, delay_s):
    frequency_hz = np.fft.rfftfreq(len(samples), 1 / rate_hz)
    return np.fft.irfft(
        np.fft.rfft(samples) * np.exp(-2j * np.pi * frequency_hz * delay_s), len(samples)
    )


def plane_wave(source, rate_hz, offsets_km, back_azimuth_deg, speed_km_s):
    """An element nearer the source hears it earlier."""
    angle = np.radians(back_azimuth_deg)
    nearer_km = offsets_km @ [np.sin(angle), np.cos(angle)]
    return np.array([delayed(source, rate_hz, -km / speed_km_s) for km in nearer_km])


def pendulum_poles(period_s, damping):
    return np.roots([1, 4 * np.pi * damping / period_s, (2 * np.pi / period_s) ** 2])


def seismometer(period_s, damping, gain):
    """A velocity response whose plateau is `gain` counts per m/s."""
    poles = tuple(complex(pole) for pole in pendulum_poles(period_s, damping))
    level = abs(signal.freqs_zpk([0, 0], poles, gain, [2 * np.pi * 5])[1][0])
    roots = PolesZeros(zeros=(0j, 0j), poles=poles)
    return Response().rebuilt([Stage(1, roots, float(np.sign(gain) * level), 5.0, "m/s", "count")])


def recorded(velocity, rate_hz, period_s, damping, gain):
    omega = 2 * np.pi * np.fft.rfftfreq(len(velocity), 1 / rate_hz)
    transfer = signal.freqs_zpk([0, 0], pendulum_poles(period_s, damping), gain, omega)[1]
    return np.fft.irfft(np.fft.rfft(velocity) * transfer, len(velocity))


def with_samples(channel, change):
    return Channel(
        tuple(
            replace(
                recorded,
                segment=replace(recorded.segment, samples=change(recorded.segment.samples)),
            )
            for recorded in channel.data_segments
        )
    )


def with_instrument(channel, **changes):
    return Channel(
        tuple(
            replace(p, instrument=replace(p.instrument, **changes)) for p in channel.data_segments
        )
    )


def with_gap(channel, start_s, end_s):
    before, after = channel.cut(Span(None, at(start_s))), channel.cut(Span(at(end_s)))
    return Channel(before.data_segments + after.data_segments)


def teleseism(rng, arrivals, count, rate_hz, coda=0.15):
    """Pulses at (time in s, size), each with a decaying coda of its own, over faint noise."""
    time_s = np.arange(count) / rate_hz
    spikes = np.zeros(count)
    for at_s, size in arrivals:
        spikes[round(at_s * rate_hz)] += size
        decay = np.exp(-np.maximum(time_s - at_s, 0) / 40) * (time_s > at_s)
        spikes += size * coda / np.sqrt(rate_hz) * decay * rng.standard_normal(count)
    spikes += 0.01 / np.sqrt(rate_hz) * rng.standard_normal(count)
    return signal.sosfilt(
        signal.butter(2, [0.1, 1.2], "bandpass", fs=rate_hz, output="sos"), spikes
    )


def echoing(rng, depth_km, distance_deg, sizes, coda=0.15):
    """A station on the equator with P, pP and sP from an event at (0, 0) and START."""
    times = TravelTimes("ak135", float(distance_deg))
    at_s = [np.interp(depth_km, DEPTHS_KM, times.time_s(p)) - 150 for p in ("P", "pP", "sP")]
    samples = teleseism(rng, zip(at_s, (1, *sizes), strict=True), 9000, 10.0, coda)
    position = {"latitude": 0.0, "longitude": float(distance_deg)}
    return ThreeComponents(channel(f"XX.S{distance_deg}..BHZ", samples, 10.0, at(150), **position))


def write_stations(path, channels, spans=None):
    """StationXML of the channels' first instruments."""
    epochs = [
        ChannelEpoch(
            each.id, span, *each.position, 0.0, 0.0, each.instrument.azimuth_deg,
            each.instrument.dip_deg, response=each.instrument.response,
        )
        for each, span in zip(channels, spans or [Span()] * len(channels), strict=True)
    ]  # fmt: skip
    path.write_bytes(b"".join(write_stationxml(with_implied_parents(Inventory(channels=epochs)))))
    return path


def write_record(path, channels):
    path.write_bytes(
        write_miniseed(recorded.segment for each in channels for recorded in each.data_segments)
    )
    return path
