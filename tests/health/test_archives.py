"""Archives as they really are: other formats and names, odd headers, and misfiled days."""

import gzip
import io
import shutil
from dataclasses import replace
from datetime import timedelta

import numpy as np
import obspy
import pytest

from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span
from metrology.formats.waveforms.archive import open_archive, sds_path
from metrology.health.assessment import assess_day
from metrology.health.channel_day import ChannelDay
from metrology.health.limits import Policy
from metrology.services.demo.health_network import healthy_day
from metrology.services.health.tasks import plan_day
from tests.health.scenes import codes, day, epochs, only_finding, seconds_of, sensor, write_archive

Z = "XX.A.00.LHZ"
[EPOCH] = epochs(Z)
DAY = healthy_day(EPOCH, day(1))


def assess(root, channels=(EPOCH,)):
    tasks = plan_day(day(1), channels, open_archive(str(root)), Policy())
    measured = (item.measurement for task in tasks for item in task.run().measured)
    return {str(each.id): each for each in assess_day(map(ChannelDay, measured))}


def trace(segment=DAY):
    header = {"starttime": obspy.UTCDateTime(segment.start), "sampling_rate": segment.rate_hz}
    return obspy.Trace(segment.samples.copy(), {**segment.id._asdict(), **header})


def records(segment=DAY, byteorder=">"):
    """Written by ObsPy, a record a row. Bytes 36, 37 and 38 are activity, clock and quality."""
    buffer = io.BytesIO()
    trace(segment).write(buffer, "MSEED", reclen=512, byteorder=byteorder)
    rows = np.frombuffer(buffer.getvalue(), "u1").reshape(-1, 512).copy()
    rows[:, 37] |= 0x20
    return rows


def file(root, rows, channel=EPOCH.id, number=1, suffix=""):
    path = sds_path(root, channel, day(number))
    path.parent.mkdir(parents=True, exist_ok=True)
    content = rows.tobytes()
    path.with_name(path.name + suffix).write_bytes(
        gzip.compress(content) if "gz" in suffix else content
    )
    return root


def samples_in(root):
    archive = open_archive(str(root))
    archive.complete_codes(day(1), [EPOCH.id])
    [found] = archive.station_day("XX.A", day(1)).recordings()
    assert (found.id, found.damage) == (EPOCH.id, ())
    [segment] = found.segments
    assert segment.start == DAY.start
    return segment.samples


@pytest.mark.parametrize("suffix", [".mseed", ".gz", ".mseed.gz", ".MSEED"])
def test_endings_of_sds_names(tmp_path, suffix):
    assert np.array_equal(samples_in(file(tmp_path / "sds", records(), suffix=suffix)), DAY.samples)
    [path] = (tmp_path / "sds").rglob("XX.A.*")
    assert np.array_equal(samples_in(path), DAY.samples)


@pytest.mark.parametrize("format", ["SAC", "GSE2"])
def test_sac_and_gse2_in_pieces_and_without_a_network_code(tmp_path, format):
    bare = replace(DAY, id=ChannelId("", "A", "", "LHZ"))
    for index, span in enumerate((Span(None, DAY.time_at(30_000)), Span(DAY.time_at(30_000)))):
        trace(bare.cut(span)).write(str(tmp_path / f"part {index}"), format)
    assert np.array_equal(samples_in(tmp_path), DAY.samples)
    assert codes(assess(tmp_path)) == {Z: ["clock_unknown"]}


@pytest.mark.parametrize(
    ("datatype", "dtype"), [("s4", ">i4"), ("i2", "<i2"), ("t4", ">f4"), ("s3", ">i4")]
)
def test_a_css_wfdisc(tmp_path, datatype, dtype):
    raw = DAY.samples.astype(dtype)
    raw = raw.view("u1").reshape(-1, 4)[:, 1:] if datatype == "s3" else raw
    (tmp_path / "w").mkdir()
    (tmp_path / "w/a.w").write_bytes(b"\0" * 12 + raw.tobytes())
    start = DAY.start.timestamp()
    row = (
        f"{'A':6} {'LHZ':8} {start:17.5f} {1:8} {1:8} {2024061:8} {start + 86399:17.5f} {86400:8} "
    )
    row += (
        f"{1:11.7f} {1:16.6f} {1:16.6f} {'-':6} o {datatype} - {'w':64} {'a.w':32} {12:10} {-1:8} "
    )
    (table := tmp_path / "db.wfdisc").write_text(row + "2024/03/02 00:00 \n")
    assert np.array_equal(samples_in(tmp_path), DAY.samples)
    assert open_archive(str(tmp_path)).foreign_files == []
    if datatype != "s3":
        assert np.array_equal(obspy.read(str(table), "CSS")[0].data, DAY.samples)
    (tmp_path / "w/a.w").write_bytes(b"\0" * 100)
    assert "shorter than" in only_finding(assess(table), Z, "unreadable").message


@pytest.mark.parametrize("byteorder", "<>")
def test_a_fraction_of_10000_is_the_next_second(tmp_path, byteorder):
    rows = records(byteorder=byteorder)
    row = next(row for row in rows[10:] if row[26])
    row[26] -= 1
    row[28:30] = np.array([10000], f"{byteorder}u2").view("u1")
    assert np.array_equal(samples_in(file(tmp_path, rows)), DAY.samples)


def test_a_flagged_leap_second_is_no_overlap(tmp_path):
    before = np.concatenate([np.arange(25, dtype="i4"), DAY.samples[:15]])
    across = records(replace(DAY, start=DAY.time_at(-24), samples=before))
    file(tmp_path, records(DAY.cut(Span(DAY.time_at(15)))))
    across[:, 36] |= 0x10
    assert np.array_equal(samples_in(file(tmp_path, across, number=0)), DAY.samples)
    assert codes(assess(tmp_path)) == {}


@pytest.mark.parametrize(
    ("byte", "bit", "code", "word"),
    [
        (36, 0x01, "calibration_signal", "flags a calibration"),
        (38, 0x01, "logger_flags", "amplifier saturation"),
        (38, 0x08, "logger_flags", "glitches"),
        (38, 0x40, "logger_flags", "filter charging"),
        (38, 0x80, "clock_unlocked", "doubtful"),
    ],
)
def test_flags_have_their_spans(tmp_path, byte, bit, code, word):
    rows = records()
    rows[np.isin(rows[:, 24], (10, 11)), byte] |= bit
    finding = only_finding(assess(file(tmp_path, rows)), Z, code)
    assert word in finding.message
    # A record lasts some six minutes.
    assert seconds_of(finding.spans) == [pytest.approx((36_000, 43_200), abs=700)]


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        *(
            ({"id": ChannelId.parse(n)}, n)
            for n in ("YY.A.00.LHZ", "XX.B.00.LHZ", "XX.A..LHZ", "XX.A.00.LHN")
        ),
        ({"start": DAY.start - timedelta(weeks=1024)}, "2004-07-16"),
    ],
)
def test_a_file_with_other_headers_is_misfiled(tmp_path, changes, told):
    assessed = assess(file(tmp_path / "sds", records(replace(DAY, **changes))))
    assert told in only_finding(assessed, Z, "misfiled").message
    assert assessed[Z].verdict == "do_not_use"
    [path] = (tmp_path / "sds").rglob("XX.A.*")
    assert [f.code for f in assess(path)[Z].findings] == ["misfiled"]


def test_a_rollover_at_noon_is_misfiled_and_not_a_gap(tmp_path):
    late = DAY.cut(Span(DAY.time_at(43_200)))
    parts = DAY.cut(Span(None, late.start)), replace(late, start=late.start - timedelta(weeks=1024))
    assessed = assess(file(tmp_path, np.vstack([records(part) for part in parts])))
    assert seconds_of(only_finding(assessed, Z, "misfiled").spans) == [(43_200, 86400)]
    assert assessed[Z].verdict == "caution"


@pytest.mark.parametrize(
    "where",
    [{"number": 2}, {"number": 0}, {"suffix": ".bz2"}, {"channel": ChannelId.parse("XX.B.00.LHZ")}],
)
def test_a_day_under_another_name_is_misfiled(tmp_path, where):
    found = codes(assess(file(tmp_path, records(), **where)))
    assert found[Z] == ["misfiled"]
    assert all(own == ["misfiled"] for own in found.values())


def test_components_that_differ_from_the_metadata_are_one_cause(tmp_path):
    for epoch, code in zip(sensor("A"), "Z12", strict=True):
        own = epoch.id._replace(channel=f"LH{code}")
        file(tmp_path, records(replace(healthy_day(epoch, day(1)), id=own)), own)
    assessed = assess(tmp_path, sensor("A"))
    assert codes(assessed) == {f"XX.A.00.LH{code}": ["misfiled"] for code in "NE12"}
    assert "XX.A.00.LH2" in assessed["XX.A.00.LHE"].findings[0].message
    assert not assessed["XX.A.00.LH1"].good_for_amplitudes


@pytest.mark.parametrize("layout", ["sds", "folder"])
def test_a_task_fails_if_a_planned_file_is_absent(tmp_path, layout):
    root = write_archive(tmp_path / "sds", [EPOCH], [1])
    source = root if layout == "sds" else root / "2024/XX"
    [task] = plan_day(day(1), [EPOCH], open_archive(str(source)), Policy(), Pattern())
    shutil.rmtree(root / "2024")
    outcome = task.run()
    assert (outcome.measured, outcome.unreachable) == ([], True)
    assert str(sds_path(root, EPOCH.id, day(1))) in outcome.failure
