"""Waveforms in tables."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metrology.core.blob import Blob
from metrology.core.errors import InputError, MetrologyError
from metrology.formats.tables.sheets import write_xlsx
from metrology.formats.waveforms.table_records import read_table_record

START = datetime(2014, 7, 17, 23, 59, 51, 217000, tzinfo=UTC)
RATE_HZ = 1 / 0.00768
TIMES = [START + timedelta(seconds=k / RATE_HZ) for k in range(3000)]
SAMPLES = [(37 * k) % 1001 - 500 for k in range(3000)]


def table(header, cell, skip=()):
    rows = (
        f"{cell(k, t)},{y:+d}"
        for k, (t, y) in enumerate(zip(TIMES, SAMPLES, strict=True))
        if k not in skip
    )
    return Blob("bench.csv", "\n".join([f"{header},Coil", *rows]).encode())


CLOCKS = {
    "Seconds": (lambda k, t: f"{t.timestamp():.6f}", True),
    "Pt#,Seconds": (lambda k, t: f"{k},{int(t.timestamp())}", True),
    "Timestamp": (lambda k, t: t.isoformat(timespec="milliseconds"), True),
    "Date(YMD),Time(HMS)": (lambda k, t: f"{t:%Y/%m/%d,%H:%M:%S}", True),
    "Seconds,Date,Time": (lambda k, t: f"1.41E+09,{t:%d.%m.%Y,%H:%M:%S.%f}", True),
    "Time": (lambda k, t: f"{t.timestamp() / 86400 + 25569:.10f}", True),
    "t": (lambda k, t: f"{k / RATE_HZ:.2f}", False),
    "Time (ms)": (lambda k, t: f"{1000 * k / RATE_HZ + 2 * np.sin(k):.1f}", False),
}


@pytest.mark.parametrize("header", CLOCKS)
def test_any_clock_gives_the_rate_and_the_start(header):
    cell, dated = CLOCKS[header]
    found = read_table_record(table(header, cell))
    [segment] = found.segments
    # Whole seconds give 23 ticks, each known to one sample in 3,000.
    assert segment.rate_hz == pytest.approx(RATE_HZ, rel=2e-4)
    assert (segment.samples.tolist(), found.dated) == (SAMPLES, dated)
    assert not dated or abs(segment.start - START) < timedelta(seconds=0.01)


def test_a_workbook():
    content = write_xlsx(
        ["Time", "Coil"],
        [[t.timestamp(), float(y)] for t, y in zip(TIMES, SAMPLES, strict=True)],
        "a",
    )
    [segment] = read_table_record(Blob("bench.xlsx", content)).segments
    assert (segment.rate_hz, segment.samples.tolist()) == (pytest.approx(RATE_HZ), SAMPLES)


@pytest.mark.parametrize("lost", [1, 40])
def test_lost_rows_are_a_gap(lost):
    first, second = read_table_record(
        table("Seconds", CLOCKS["Seconds"][0], range(700, 700 + lost))
    ).segments
    assert (len(first.samples), second.samples[0]) == (700, SAMPLES[700 + lost])
    assert abs(second.start - TIMES[700 + lost]) < timedelta(microseconds=50)


def test_a_bare_column_takes_the_given_rate_and_keeps_its_blanks():
    blob = Blob("bare.csv", b"1,5\n2,6\n3,\n4,8\n")
    segments = read_table_record(blob, "2", 10.0).segments
    assert [(s.samples.tolist(), s.start.microsecond) for s in segments] == [
        ([5, 6], 0),
        ([8], 300_000),
    ]


@pytest.mark.parametrize(
    ("header", "cell", "said"),
    [
        ("Index", lambda k, t: k, "no time column"),
        ("Laser", lambda k, t: k, "name one of 'Laser', 'Coil'"),
        ("Time", lambda k, t: -k, "line 3, column 'Time': time runs backwards"),
        ("Time", lambda k, t: k // 1000, "too coarse"),
        ("Time", lambda k, t: f"{(k / 100) ** 1.1:.4f}", "not evenly spaced"),
        ("Time", lambda k, t: "soon" if k == 9 else k, "line 11"),
    ],
)
def test_refusals(header, cell, said):
    with pytest.raises(InputError, match=said):
        read_table_record(table(header, cell))


CELLS = st.sampled_from(
    ["", "1", "2", "3.5", "-1e300", "1e-300", "12:00:01", "2020-01-01", "x", "1.5e9"]
)


@settings(max_examples=200)
@given(st.lists(st.tuples(CELLS, CELLS), max_size=12), st.sampled_from([None, 1e-4, 50.0]))
def test_any_table_is_read_or_refused(rows, rate_hz):
    text = "\n".join(["time,y", *map(",".join, rows)])
    with suppress(MetrologyError):
        found = read_table_record(Blob("t.csv", text.encode()), "y", rate_hz)
        assert sum(len(segment.samples) for segment in found.segments) <= len(rows)
