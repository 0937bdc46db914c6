"""The daily run on 100 Hz channel-days, against ObsPy's read, PPSD and MSEEDMetadata.

The days are real 40 Hz noise of CI.CCA, resampled to 100 Hz with a noise floor added, in 512-byte
Steim-2 records. Each station has two three-component sensors, so co-located comparisons are
included. Every channel has its own poles and gain before the FIR filters of a real logger.
"""

import copy
import json
import sys
import time
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, Figure, run_metrology, run_python

FIRST = date(2022, 1, 2)
STATIONS, SENSORS, DAYS = 4, ("00", "10"), 10
PEER_DAYS = 3


def build(folder):
    """Write the metadata and the archive. Ten days of 24 channels take about 2.5 GB."""
    import obspy
    from scipy.signal import resample_poly

    from metrology.core.ids import ChannelId
    from metrology.core.time import Span
    from metrology.core.waveform import Segment
    from metrology.formats.waveforms.archive import sds_path
    from metrology.formats.waveforms.miniseed_records import pack_records

    [trace] = obspy.read(DATA / "health/sds/2022/CI/CCA/BHN.D/CI.CCA..BHN.D.2022.002")
    ground = 4 * resample_poly(trace.data - trace.data.mean(), 5, 2)
    samples = (ground + np.random.default_rng(1).normal(0, 8, len(ground))).astype(np.int32)
    inventory = _metadata()
    inventory.write(folder / "stations.xml", "STATIONXML")
    for name in inventory.get_contents()["channels"]:
        channel = ChannelId.parse(name)
        for day in (FIRST + timedelta(days=count) for count in range(DAYS)):
            shift = 100_000 * ("ZNE".index(name[-1]) + 3 * int(channel.station[1:])) + 777 * day.day
            segment = Segment(channel, Span.of_day(day).lower, 100.0, samples)
            (path := sds_path(folder / "sds", channel, day)).parent.mkdir(
                parents=True, exist_ok=True
            )
            path.write_bytes(pack_records(replace(segment, samples=np.roll(samples, shift))))


def _metadata():
    import obspy
    from obspy.core.inventory import Channel, Inventory, Network, Station

    # An STS-2 with its logger, from the example that ObsPy installs.
    model = obspy.read_inventory().select(station="RJOB", channel="EHZ")[0][-1][0].response
    stations, start = [], obspy.UTCDateTime(2020, 1, 1)
    for number in range(STATIONS):
        place, channels = (53 + number / 2, 158.0, 100.0), []
        for location in SENSORS:
            for code, azimuth, dip in (("HHZ", 0, -90), ("HHN", 0, 0), ("HHE", 90, 0)):
                response = _distinct(model, 1 + (number * 6 + len(channels)) / 2000)
                angles = {"azimuth": azimuth, "dip": dip, "sample_rate": 100.0, "start_date": start}
                channels.append(Channel(code, location, *place, 0.0, response=response, **angles))
        stations.append(Station(f"S{number}", *place, channels=channels, start_date=start))
    return Inventory([Network("XX", stations, start_date=start)])


def _distinct(model, factor):
    response = copy.deepcopy(model)
    sensor = response.response_stages[0]
    sensor.poles = [pole * factor if abs(pole) < 1 else pole for pole in sensor.poles]
    sensor.stage_gain *= factor
    for stage in response.response_stages:
        if rate_hz := stage.decimation_input_sample_rate:
            stage.decimation_input_sample_rate = type(rate_hz)(rate_hz / 2)  # It ends at 200 Hz.
    response.instrument_sensitivity.value *= factor
    return response


def peer(folder):
    """Prints the CPU time of a channel-day, without the imports and the metadata."""
    import obspy
    from obspy.signal import PPSD
    from obspy.signal.quality_control import MSEEDMetadata

    inventory, started = obspy.read_inventory(folder / "stations.xml"), time.process_time()
    for path in sorted((folder / "sds").rglob("*.002"))[:PEER_DAYS]:
        stream = obspy.read(path)
        assert PPSD(stream[0].stats, inventory, skip_on_gaps=True).add(stream)
        MSEEDMetadata([str(path)], add_flags=True)
    print((time.process_time() - started) / PEER_DAYS)


def measure(folder):
    run_python("-m", "benchmarks.health_speed", "build", folder)
    peer_s = float(run_python("-m", "benchmarks.health_speed", "peer", folder).output)
    used = {}
    for days in (1, DAYS):
        database = ("--db", folder / f"{days}.db")
        run_metrology("import", folder / "stations.xml", *database, "--json")
        span = ("--day", FIRST, "--to", FIRST + timedelta(days=days - 1))
        run = ("health", "run", *span, "--data", folder / "sds", "--workers", 1, "--json")
        usage = run_metrology(*run, *database)
        assessed = json.loads(usage.output)["channels"]
        assert all(c["psd"]["hours"] == 47 and c["psd"]["unit"] == "m/s**2" for c in assessed)
        used[len(assessed)] = usage
    (few, short), (many, long) = used.items()
    yield Figure("ObsPy, CPU for a channel-day", f"{peer_s:.2f} s")
    for count, usage in used.items():
        ratio = peer_s / (usage.cpu_s / count)
        value = f"{usage.cpu_s / count:.2f} s, {ratio:.1f} times less"
        name = f"`health run` of {count}, CPU for a channel-day, start-up included"
        yield Figure(name, value, "6 times less", ratio >= 6)
    peak_mb = max(short.peak_mb, long.peak_mb)
    name = "Peak memory of one process that measures, assesses and stores"
    yield Figure(name, f"{peak_mb:.0f} MB", "under 300 MB", peak_mb < 300)
    growth = long.cpu_s / short.cpu_s
    name = f"CPU for {many} channel-days over that for {few}"
    yield Figure(name, f"{growth:.1f}", "linear: at most 11", growth <= 1.1 * many / few)


if __name__ == "__main__":
    {"build": build, "peer": peer}[sys.argv[1]](Path(sys.argv[2]))
