"""The archive reader on records as they really arrive: shuffled, repeated, damaged and cut."""

import io
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metrology.core.errors import InputError
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import Segment
from metrology.formats.waveforms.archive import open_archive, sds_path
from metrology.formats.waveforms.miniseed_days import Extent, read_extents
from metrology.formats.waveforms.miniseed_records import pack_records
from metrology.health.coverage import coverage
from metrology.health.limits import Policy
from metrology.health.recording import Overlaps
from metrology.services.health.tasks import plan_day
from tests.health.scenes import FIRST, day

CHANNEL, DAY = ChannelId("XX", "STA", "", "LHZ"), Span.of_day(FIRST)


def noise(start_s=0.0, count=86400, rate_hz=1.0):
    samples = np.random.default_rng(count).integers(-3000, 3000, count, dtype=np.int32)
    return Segment(CHANNEL, DAY.lower + timedelta(seconds=start_s), rate_hz, samples)


def records(content):
    return [content[first : first + 512] for first in range(0, len(content), 512)]


def read(folder, content):
    (folder / "day").write_bytes(content)
    return read_extents(CHANNEL, DAY, [Extent(folder / "day")])


def test_shuffled_and_repeated_records_make_no_gap(tmp_path):
    whole = records(pack_records(noise()))
    mixed = whole + whole[10:20] + whole[100:101]
    np.random.default_rng(0).shuffle(mixed)
    found = read(tmp_path, b"".join(mixed))
    assert np.array_equal(found.segments[0].samples, noise().samples)
    assert coverage(found.segments, DAY).gaps == 0
    assert (found.overlaps.count, found.overlaps.conflicting_s) == (2, 0)


def test_an_overlap_is_not_missing_data(tmp_path):
    found = read(tmp_path, pack_records(noise(0, 50_000)) + pack_records(noise(49_400, 37_000)))
    assert coverage(found.segments, DAY).availability_percent == 100
    twice = Span(*(DAY.lower + timedelta(seconds=s) for s in (49_400, 50_000)))
    assert found.overlaps == Overlaps(1, 600, 600, (twice,))


@pytest.mark.parametrize("version", [2, 3])
def test_a_damaged_record_costs_only_itself(tmp_path, version):
    content = bytearray(pack_records(noise(), version=version))
    content[20_150:20_190] = bytes(range(40))
    content[90_000:90_000] = b"not miniSEED at all"
    found = read(tmp_path, bytes(content[:-100]))
    assert coverage(found.segments, DAY).availability_percent > 99
    assert "not sound" in found.damage[0]
    for segment in found.segments:
        first = round((segment.start - DAY.lower).total_seconds())
        assert np.array_equal(segment.samples, noise().samples[first:][: len(segment.samples)])


@settings(max_examples=80)
@given(
    st.sampled_from([2, 3]),
    st.lists(st.tuples(st.integers(0, 63), st.binary(min_size=1, max_size=6)), max_size=6),
)
def test_no_damage_to_headers_stops_a_run(tmp_path_factory, version, edits):
    root = tmp_path_factory.mktemp("sds")
    content = bytearray(pack_records(noise(0, 4000), version=version))
    for index, (offset, junk) in enumerate(edits):
        content[512 * index + offset : 512 * index + offset + len(junk)] = junk
    (path := sds_path(root, CHANNEL, FIRST)).parent.mkdir(parents=True)
    path.write_bytes(content)
    for source in (root, path):
        tasks = plan_day(FIRST, [], open_archive(str(source)), Policy())
        found = {m.measurement.id: m.measurement for task in tasks for m in task.run().measured}
        assert found[CHANNEL].coverage.availability_percent > 2


def test_a_wobbling_rate_is_one_rate(tmp_path):
    rates = [249.99998, 250.0, 250.00002, 249.99998]
    parts = (noise(60.0 * index, 15_000, rate) for index, rate in enumerate(rates))
    [segment] = read(tmp_path, b"".join(pack_records(part, version=3) for part in parts)).segments
    assert (segment.rate_hz, len(segment.samples)) == (250.0, 60_000)


def test_numbers_that_are_none_are_gaps(tmp_path):
    samples = noise().samples.astype(float)
    samples[1000:1864] = np.nan
    found = coverage(read(tmp_path, pack_records(replace(noise(), samples=samples))).segments, DAY)
    assert (found.gaps, found.availability_percent) == (1, 99.0)


def test_a_change_of_encoding_is_no_gap(tmp_path):
    late = noise(43_200, 43_200)
    content = pack_records(noise(0, 43_200)) + pack_records(
        replace(late, samples=late.samples + 0.5)
    )
    [segment] = read(tmp_path, content).segments
    assert segment.samples[-1] == late.samples[-1] + 0.5


@pytest.mark.parametrize("layout", ["sds", "folder"])
def test_a_record_across_midnight_counts_for_both_days(tmp_path, layout):
    whole = records(pack_records(noise(-86_400, 3 * 86_400 - 50)))
    by_day = {}
    for record in whole:
        by_day.setdefault(obspy.read(io.BytesIO(record))[0].stats.starttime.date, []).append(record)
    for when, own in by_day.items():
        path = sds_path(tmp_path, CHANNEL, when) if layout == "sds" else tmp_path / f"{when}.dat"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b"".join(own[::-1]))
    [found] = open_archive(str(tmp_path)).station_day("XX.STA", day(1)).recordings()
    assert [len(segment.samples) for segment in found.segments] == [86_400]


def test_miniseed_3_and_2_give_the_same(data):
    def held(name):
        archive = open_archive(str(data / "health/small" / name))
        days = archive.station_day("IU.COLA", date(2010, 2, 27))
        return {
            r.id: [(s.start, s.samples.tolist()) for s in r.segments] for r in days.recordings()
        }

    second = held("testdata-3channel-signal.mseed2")
    assert len(second) == 3
    assert second == held("testdata-3channel-signal.mseed3")


def test_a_folder_without_miniseed_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("no records here")
    with pytest.raises(InputError, match="holds no miniSEED"):
        open_archive(str(tmp_path))
