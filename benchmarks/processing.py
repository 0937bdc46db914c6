"""The processors against ObsPy's, their memory over a day, and their results on public records."""

import json
import time
from dataclasses import replace

import numpy as np
import obspy
from obspy.core.util import AttribDict
from obspy.signal.array_analysis import array_processing
from obspy.signal.cross_correlation import correlate_template

from benchmarks.harness import DATA, Figure, run_metrology
from metrology.formats.files import load_path
from metrology.formats.waveforms.archive import sds_path
from metrology.formats.waveforms.records import write_miniseed
from metrology.processing.blast.scan import TemplatePairing, scan
from metrology.processing.blast.template import Template, TemplateDefinition
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.depth.stack import stack_depth
from metrology.processing.depth.verdict import Epicentre
from metrology.processing.pmcc.settings import PmccOptions
from metrology.services.database import open_database
from metrology.services.processing.pmcc import run_pmcc
from metrology.services.processing.records import MetadataSource
from tests.processing import synthetic
from tests.processing.bulletins import families_of_picks, largest_during

FOLDER = DATA / "processing"
#: From the sources of these records; the local events' depths are those of the method DSA.
MORE_DEPTHS = {
    name: {"folder": f"depth/{name}", "catalogue_depth_km": km, "tolerance_km": off, "grade": grade}
    for name, km, off, grade in (
        ("chile2014", 111.3, 15, "clear"),
        ("carolina2014", 3.7, 3, "hard"),
        ("oklahoma2014", 7.2, 3, "hard"),
        ("california2014", 5.0, 3, "hard"),
    )
}


def measure(folder):
    expected = json.loads((FOLDER / "expected.json").read_text())
    yield from _pmcc_speed(folder)
    yield from _scan_speed()
    yield from _noise_day(folder)
    yield _month(folder)
    yield from _arrays(expected["array"])
    yield from _depths(expected["depth"] | MORE_DEPTHS)
    yield _synthetic_depths()


def _cpu_s(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def _pmcc_speed(folder):
    record, stations = FOLDER / "array/brp/waveforms.mseed", FOLDER / "array/brp/stations.xml"
    stream, inventory = obspy.read(record), obspy.read_inventory(stations)
    for trace in stream:
        trace.stats.coordinates = AttribDict(inventory.get_coordinates(trace.id))
    grid = {"sll_x": -4, "slm_x": 4, "sll_y": -4, "slm_y": 4, "sl_s": 0.05}
    start, end = stream[0].stats.starttime, stream[0].stats.endtime
    theirs_s = _cpu_s(
        lambda: array_processing(
            stream, 10, 0.5, **grid, semb_thres=-1e9, vel_thres=-1e9, frqlow=1, frqhigh=5,
            stime=start, etime=end, prewhiten=0,
        )
    )  # fmt: skip
    with open_database(folder / "unused.db") as database:
        options, metadata = (
            PmccOptions(FrequencyBand(1, 5), bands=10),
            MetadataSource([str(stations)]),
        )
        ours_s = _cpu_s(lambda: run_pmcc(database, [load_path(record)], options, metadata=metadata))
    whole_s = run_metrology("pmcc", record, "--band", 1, 5, "--metadata", stations).cpu_s
    yield Figure(
        "PMCC in ten bands on BRP, from the files, against one band of ObsPy's f-k",
        f"{theirs_s / ours_s:.0f} times faster ({ours_s:.2f} s against {theirs_s:.1f} s)",
        "at least 5",
        theirs_s / ours_s >= 5,
    )
    yield Figure("The same as a command, with Python's start-up and imports", f"{whole_s:.1f} s")


def _scan_speed():
    samples = np.random.default_rng(0).standard_normal(8_640_000)
    day = synthetic.channel("XX.DAY..HHZ", samples, 100.0)
    firsts_s = [1000 + 8000 * number for number in range(10)]
    definitions = [
        TemplateDefinition(
            str(s),
            "pit",
            (0, 0),
            synthetic.at(s - 9),
            synthetic.at(s),
            15,
            FrequencyBand(1, 12),
            0.75,
        )
        for s in firsts_s
    ]
    pairings = [TemplatePairing(Template(each, (day,)), ((day, day),)) for each in definitions]
    ours_s = _cpu_s(lambda: scan(pairings))
    cuts = [samples[100 * s : 100 * s + 1500] for s in firsts_s]
    theirs_s = _cpu_s(lambda: [correlate_template(samples, cut).max() for cut in cuts])
    yield Figure(
        "Ten templates over a 100 Hz day, filter and peaks included, against ObsPy's correlation",
        f"{theirs_s / ours_s:.1f} times faster ({ours_s:.2f} s against {theirs_s:.1f} s)",
        "at least 2",
        theirs_s / ours_s >= 2,
    )


def _noise_day(folder):
    rng, runs = np.random.default_rng(1), {}
    stations = synthetic.write_stations(
        folder / "array.xml", synthetic.elements(synthetic.PENTAGON, np.zeros((8, 1)), 20.0)
    )
    for hours in (2, 24):
        rows = rng.normal(0, 100, (8, 72_000 * hours)).astype(np.int32)
        channels = synthetic.elements(synthetic.PENTAGON, rows, 20.0)
        (folder / "noise.mseed").write_bytes(
            write_miniseed(c.data_segments[0].segment for c in channels)
        )
        arguments = ("--band", 1, 5, "--metadata", stations, "--json")
        runs[hours] = run_metrology("pmcc", folder / "noise.mseed", *arguments)
    families = len(json.loads(runs[24].output)["families"])
    yield Figure(
        "Families in a day of independent noise on 8 elements", str(families), "0", not families
    )
    growth_mb = runs[24].peak_mb - runs[2].peak_mb
    yield Figure(
        "That day's CPU time and peak memory",
        f"{runs[24].cpu_s:.0f} s, {runs[24].peak_mb:.0f} MB (2 hours: {runs[2].peak_mb:.0f} MB)",
        f"growing by under 3 times its {rows.nbytes / 2**20:.0f} MB of samples",
        growth_mb < 3 * rows.nbytes / 2**20,
    )


def _month(folder):
    """Sampled at 1 Hz, so that it takes a minute. Memory would grow with the days at any rate."""
    rng, database = np.random.default_rng(2), ("--db", folder / "month.db")
    for day in range(30):
        rows = rng.standard_normal((8, 86_400))
        sound = 2 * synthetic.band_noise(rng, 86_400, 1.0, (0.1, 0.4))
        sound *= np.arange(86_400) % 7200 < 600
        rows += synthetic.plane_wave(sound, 1.0, synthetic.PENTAGON, 12 * day, 0.34)
        channels = synthetic.elements(synthetic.PENTAGON, (100 * rows).astype(np.int32), 1.0, "LDF")
        for channel in channels:
            segment = replace(channel.data_segments[0].segment, start=synthetic.at(86_400 * day))
            path = sds_path(folder / "month", segment.id, segment.start.date())
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(write_miniseed([segment]))
    run_metrology("import", synthetic.write_stations(folder / "month.xml", channels), *database)
    options = ("--channel", "XX", "--band", 0.1, 0.4, "--bands", 1, "--window", 90, "--step", 45)
    run_metrology("array", "define", "eight", *options, *database)
    run = ("process", "run", "--data", folder / "month", "--workers", 1, "--json", *database)
    days, month = (
        run_metrology(*run, "--day", "2024-05-01", "--to", last)
        for last in ("2024-05-03", "2024-05-30")
    )
    families = sum(each["results"] for each in json.loads(month.output)["runs"])
    return Figure(
        "Peak memory of a simulated month of one 8-element array at 1 Hz, with 360 signals",
        f"{month.peak_mb:.0f} MB (3 days: {days.peak_mb:.0f} MB); {families} families",
        "within 10 % of 3 days",
        month.peak_mb < 1.1 * days.peak_mb,
    )


def _run(command, name, *arguments):
    where = FOLDER / name
    record, stations = where / "waveforms.mseed", where / "stations.xml"
    ran = run_metrology(*command.split(), record, *arguments, "--metadata", stations, "--json")
    return json.loads(ran.output)


def _arrays(expected):
    found = {
        name: _run("pmcc", f"array/{name}", "--band", *expected[name]["fk"]["band_hz"])["families"]
        for name in ("brp", "yka", "i53")
    }
    for name in ("brp", "yka"):
        for signal in expected[name]["signals"]:
            family = largest_during(found[name], signal)
            azimuth, speed = family["back_azimuth_deg"], family["speed_km_s"]
            reference, (low, high) = signal["reference_baz_deg"], signal["speed_range_km_s"]
            yield Figure(
                f"{name.upper()} at {signal['start'][11:]}",
                f"{azimuth:.1f}°, {speed:.3g} km/s",
                f"{reference} ± 3°, {low} to {high} km/s",
                abs(azimuth - reference) <= 3 and low <= speed <= high,
            )
    picks = expected["i53"]["analyst_picks"]
    matches = families_of_picks(found["i53"], picks)
    count, others = sum(map(bool, matches)), len(found["i53"]) - len(set().union(*matches))
    shifts_s = [sign * minutes * 60 for sign in (-1, 1) for minutes in range(5, 16)]
    chance = np.mean([sum(map(bool, families_of_picks(found["i53"], picks, s))) for s in shifts_s])
    value = (
        f"{count} of 18, and {others} other families; picks moved by 5 to 15 min match {chance:.1f}"
    )
    yield Figure("I53: the analyst's picks matched", value, "at least 10", count >= 10)


def _depths(expected):
    for name, case in expected.items():
        day = name.partition("_")[2]
        event = FOLDER / case["folder"] / (f"event_{day}.xml" if day else "event.xml")
        result = _run("depth phases", case["folder"], "--event", event)
        right = abs(result["depth_km"] - case["catalogue_depth_km"]) <= case["tolerance_km"]
        hard, (low, high) = case["grade"] != "clear", result["interval_km"]
        yield Figure(
            f"Depth of {name.replace('_', ' ')}",
            f"{result['depth_km']} km ({low:.0f} to {high:.0f})"
            + ", ambiguous" * result["ambiguous"],
            f"{case['catalogue_depth_km']} ± {case['tolerance_km']} km{', or ambiguous' * hard}",
            right or (hard and result["ambiguous"]),
        )


def _synthetic_depths():
    rng, sure, wrong = np.random.default_rng(99), 0, 0
    for _ in range(300):
        depth_km = np.exp(rng.uniform(np.log(5), np.log(650)))
        sizes = rng.uniform(-1, 1, 2) * (rng.random(2) < 0.75)
        distances = rng.choice(np.arange(35, 85, 5), rng.integers(1, 7), replace=False)
        sensors = [
            synthetic.echoing(rng, depth_km, d, sizes, rng.uniform(0.1, 0.4)) for d in distances
        ]
        estimate = stack_depth(sensors, Epicentre(synthetic.START, (0, 0))).estimate
        low, high = estimate.interval_km
        sure += not estimate.ambiguous
        wrong += not estimate.ambiguous and not low <= depth_km <= high
    return Figure(
        "300 synthetic events, 5 to 650 km deep, on 1 to 6 stations, with 0 to 2 echoes",
        f"{sure} not ambiguous, of which {wrong} outside their interval",
        "at most 1 in 20",
        wrong <= sure / 20,
    )
