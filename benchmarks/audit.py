"""The audits on the real sets, with and without planted faults; and the cost of a day's clocks."""

import shutil
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from benchmarks.harness import DATA, Figure, run_metrology
from metrology.core.ids import EVERYTHING
from metrology.core.time import Span, parse_time
from metrology.core.waveform import Segment
from metrology.formats.files import load_path
from metrology.formats.waveforms.archive import sds_path
from metrology.formats.waveforms.records import write_miniseed
from metrology.inventory.epochs import Inventory
from metrology.inventory.nesting import with_implied_parents
from metrology.services.audit.clocks import ClocksRequest, audit_clocks
from metrology.services.audit.events import audit_events
from metrology.services.audit.tasks import AuditSource
from metrology.services.database import Signature, open_database
from metrology.services.demo import audit_scene as scene
from metrology.services.registry.importing import ImportedFile, import_sources
from metrology.services.registry.sources import read_locations
from tests.audit import planting

SETS = DATA / "audit"
CLOCKS = {
    "california": ("2005-04-26", "2005-05-10", 86400, "2005-05-02", 0.15),
    "piton": ("2010-09-01", "2010-09-02", 3600, "2010-09-01T08:00", 0.02),
}
RATE_HZ = 40


def measure(folder):
    yield from earthquakes(folder)
    yield from clocks(folder)
    yield from speed(folder)


def database_of(path, inventory):
    database = open_database(path)
    import_sources(database, [ImportedFile("stations", inventory)], Signature("benchmark"))
    return database


def real_database(folder, name):
    return database_of(
        folder / f"{name}.db", read_locations([str(SETS / name / "stations.xml")], (), Span())
    )


def rms(values):
    return float(np.sqrt(np.mean(np.square(list(values)))))


def accused(result):
    return {(finding.channel.split(".")[1], finding.code) for finding in result.findings}


def earthquakes(folder):
    databases = {name: real_database(folder, name) for name in ("texas", "berkeley", "ptga")}

    def audited(name, data=None):
        source = AuditSource(str(data or SETS / name / "data"), workers=1)
        bulletin = load_path(SETS / name / "events.xml")
        return audit_events(databases[name], bulletin, EVERYTHING, source, None).view

    for name in ("texas", "berkeley"):
        result = audited(name)
        degrees, share, seconds = (
            rms(value.value - right for s in result.sensors if (value := getattr(s, key)))
            for key, right in (("azimuth_error_deg", 0), ("gain_ratio", 1), ("clock_offset_s", 0))
        )
        named = ", ".join(" ".join(each) for each in sorted(accused(result))) or "no finding"
        met = degrees <= 6 and share <= 0.06 and seconds <= 0.5 and not result.findings
        target = ("6°, 6 %, 0.5 s; no finding", met) if name == "texas" else ()
        value = f"{degrees:.1f}°, {100 * share:.1f} %, {seconds:.2f} s; {named}"
        yield Figure(f"{name.title()}, rms over stations", value, *target)
    found = audited("ptga").sensors[1].azimuth_error_deg
    value, met = (
        f"{found.value:.1f} ± {found.uncertainty:.1f}°",
        abs(found.value - 2) < found.uncertainty,
    )
    yield Figure("PTGA's sensor 10", value, "2° within the uncertainty", met)

    # Five faults at once, moved on until every station has had each, the dead stations too.
    segments = planting.segments_of(SETS / "texas" / "data")
    codes = np.random.default_rng(0).permutation(sorted({s.id.station for s in segments})).tolist()
    named, false = Counter(), 0
    for trial in range(len(codes)):
        faults = {codes[(trial + 5 * k) % len(codes)]: f for k, f in enumerate(planting.CODES)}
        copy = planting.write(folder / "copy", planting.with_faults(segments, faults))
        found = accused(audited("texas", copy))
        named.update(f for station, f in faults.items() if (station, planting.CODES[f]) in found)
        false += len(found - {(station, planting.CODES[f]) for station, f in faults.items()})
    for fault in planting.CODES:
        value, met = f"{named[fault]} of {len(codes)}", named[fault] >= 0.8 * len(codes)
        yield Figure(f"Texas, planted {fault} named", value, "8 in 10", met)
    yield Figure("Texas, other findings in those trials", str(false))


def clocks(folder):
    databases = {name: real_database(folder, name) for name in CLOCKS}

    def audited(name, data=None):
        start, end, window_s, reference_end, _ = CLOCKS[name]
        span = Span(parse_time(start), parse_time(end))
        request = ClocksRequest(span, window_s, parse_time(reference_end))
        source = AuditSource(str(data or SETS / name / "data"), workers=1)
        return audit_clocks(databases[name], request, source, keep=False).view

    for name, (*_, most_s) in CLOCKS.items():
        result = audited(name)
        each = [rms(o.value for o in s.offsets if o.value is not None) for s in result.stations]
        value = f"{min(each):.3f} to {max(each):.3f} s; {len(result.findings)} findings"
        met = max(each) < most_s and not result.findings
        yield Figure(f"{name.title()}, rms of each clock", value, f"{most_s} s", met)
    segments = planting.segments_of(SETS / "california" / "data")
    for title, code, late_s in (
        ("step of 1 s", "clock_offset", lambda days: 1.0),
        ("drift of 0.3 s a day", "clock_drift", lambda days: 0.3 * days),
    ):
        right = []
        for station in sorted({segment.id.station for segment in segments}):
            for day, sign in ((2, 1), (3, -1), (4, 1)):
                since = datetime(2005, 5, day, tzinfo=UTC)
                moved = planting.with_clock(
                    segments, station, since, lambda days, s=sign, f=late_s: s * f(days)
                )
                found = accused(audited("california", planting.write(folder / "copy", moved)))
                right.append(found == {(station, code)})
        value, met = f"{sum(right)} of {len(right)}", np.mean(right) >= 0.8
        yield Figure(f"California, planted {title} named, and nothing else", value, "8 in 10", met)


def speed(folder):
    """One day of verticals at 40 Hz in an SDS tree, against a stored reference of three days."""
    cpu_s = {}
    for count in (50, 150):
        network, root, path = scene.stations(count), folder / "sds", folder / f"{count}.db"
        epochs = [e for e in scene.inventory(network).channels if e.id.channel == "LHZ"]
        for day in range(4):
            for segment in scene.noise_records(network, day):
                rate_hz = RATE_HZ if day == 3 else 1
                samples = np.fft.irfft(np.fft.rfft(segment.samples), 86400 * rate_hz) * rate_hz
                channel = segment.id._replace(channel="BHZ")
                file = sds_path(root, channel, segment.start.date())
                file.parent.mkdir(parents=True, exist_ok=True)
                fast = Segment(channel, segment.start, rate_hz, samples.astype(np.int32))
                file.write_bytes(write_miniseed([fast]))
        epochs = [
            replace(e, id=e.id._replace(channel="BHZ"), sample_rate_hz=RATE_HZ) for e in epochs
        ]
        last = scene.START + timedelta(days=3)
        with database_of(path, with_implied_parents(Inventory(channels=epochs))) as database:
            audit_clocks(
                database, ClocksRequest(Span(scene.START, last)), AuditSource(str(root), 1)
            )
        times = "--start", last.date(), "--end", (last + timedelta(days=1)).date()
        used = run_metrology(
            "audit", "clocks", "--db", path, "--data", root, *times, "--workers", 1
        )
        assert used.output.count("1 of 1") == count, used.output
        cpu_s[count] = used.cpu_s
        shutil.rmtree(root)
    yield Figure(
        "A day's clocks, 150 stations", f"{cpu_s[150]:.0f} s CPU", "120 s", cpu_s[150] < 120
    )
    ratio = cpu_s[150] / cpu_s[50]
    yield Figure("The same over that of 50 stations", f"{ratio:.1f}", "about 3", ratio < 3.5)
