"""Calibration marks in miniSEED's extra headers and blockettes."""

import json
import struct
from datetime import date

import pymseed
import pytest

from metrology.formats.waveforms.archive import open_archive
from metrology.formats.waveforms.calibration_marks import read_marks

BEGIN = "2024-03-01T10:00:00Z"


def durations(*entries):
    header = json.dumps({"FDSN": {"Calibration": {"Sequence": entries}}}).encode()
    return [(mark.signal, mark.duration_s) for mark in read_marks([header])]


def archive_marks(path, day):
    archive = open_archive(str(path))
    [station] = archive.stations(day)
    [recording] = archive.station_day(station, day).recordings()
    assert recording.segments and not recording.damage
    return read_marks(recording.calibration_headers)


def test_the_fdsn_s_reference_record(data):
    marks = archive_marks(data.parent / "cases/clients/mseed3-marks/ref.mseed3", date(2022, 6, 5))
    found = {mark.signal: mark.duration_s for mark in marks}
    # Twelve steps of 603.456 s, with 500 s between them.
    assert found == {"step": pytest.approx(12 * 603.456 + 11 * 500), "sine": 0, "random": 300}


def test_a_bad_entry_costs_only_itself():
    bad = [3, None, {}, {"Type": 1, "BeginTime": BEGIN}, {"Type": "STEP", "BeginTime": "soon"}]
    assert durations(*bad, {"Type": "sine", "BeginTime": BEGIN, "Duration": 5}) == [("sine", 5)]


def test_an_end_gives_the_duration_or_cuts_it_short():
    sine, end = {"Type": "SINE", "BeginTime": BEGIN}, {"EndTime": "2024-03-01T10:01:00Z"}
    assert durations(sine | end) == [("sine", 60)]
    assert durations(sine | {"Duration": 600}, {"Type": "ABORT"} | end) == [("sine", 60)]
    assert durations(sine | {"Duration": 30}, end) == [("sine", 30)]


@pytest.mark.parametrize("own_file", [False, True])
@pytest.mark.parametrize(("number", "signal"), [(300, "step"), (310, "sine"), (320, "random")])
def test_a_real_blockette_in_a_record_without_samples(data, tmp_path, number, signal, own_file):
    content = (data / f"calibration/blockettes/blockette{number}.mseed").read_bytes()
    record = pymseed.MS3Record.parse(content, unpack_data=True)
    day = date.fromisoformat(record.starttime_str()[:10])
    empty = content[:30] + struct.pack(">H", 0) + content[32 : record.reclen]
    record.extra = "{}"
    plain = b"".join(record.generate())
    (tmp_path / "samples").write_bytes(plain if own_file else empty + plain)
    if own_file:
        (tmp_path / "marks").write_bytes(empty)
    assert [mark.signal for mark in archive_marks(tmp_path, day)] == [signal]
