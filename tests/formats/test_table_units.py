"""Units, hemispheres and time zones in registry tables and in records. The inputs are synthetic."""

import io
import math
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.formats.tables.columns import ColumnMap
from metrology.formats.tables.registry_tables import read_tables
from metrology.formats.waveforms.table_records import read_table_record

BASE = {"id": "XX.A..BHZ", "start": "2020-01-01"}
SWAP = {"station": "A", "date": "2020-01-01", "model": "M"}


def tables(*rows, **mapping):
    text = "\n".join("\t".join(row) for row in rows)
    return read_tables(Blob("t.csv", text.encode()), ColumnMap(**mapping))


def one(base, **cells):
    row = base | cells
    found = tables(row, row.values())
    return (found.replacements or found.inventory.channels)[0]


def written_ways(name, unit, number):
    """The heading and the rows of a column, with the unit in each place that people put it."""
    for heading in (f"{name} ({unit})", f"{name} [{unit}]", f"{name}, {unit}", f"{name} {unit}"):
        yield heading, [number]
    yield name, [unit, number]
    yield name, [f"({unit})", number]
    yield name, [f"{number} {unit}"]


def read_ways(base, name, unit, number):
    for heading, cells in written_ways(name, unit, number):
        above = [[*[""] * len(base), cell] for cell in cells[:-1]]
        found = tables([*base, heading], *above, [*base.values(), cells[-1]])
        yield (found.replacements or found.inventory.channels)[0]


@pytest.mark.parametrize(
    ("name", "unit", "number", "field", "expected"),
    [
        ("Lat", "°S", "33.45", "latitude", -33.45),
        ("Latitude", "degrees north", "33.45", "latitude", 33.45),
        ("Широта", "ю.ш.", "33,45", "latitude", -33.45),
        ("Lon", "deg W", "70.66", "longitude", -70.66),
        ("Lon", "W", "200", "longitude", 160),
        ("Elevation", "m", "1250.5", "elevation_m", 1250.5),
        ("Elevation", "ft a.s.l.", "1000", "elevation_m", 304.8),
        ("Высота", "км", "1,1", "elevation_m", 1100),
        ("Depth", "cm", "250", "depth_m", 2.5),
        ("Azimuth", "rad", "1.5", "azimuth_deg", 270 / math.pi),
        ("Sample rate", "kHz", "0.2", "sample_rate_hz", 200),
        ("Rate", "samples per second", "40", "sample_rate_hz", 40),
    ],
)
def test_a_channel_s_units(name, unit, number, field, expected):
    for epoch in read_ways(BASE, name, unit, number):
        assert getattr(epoch, field) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "unit", "number", "expected", "input_units"),
    [
        ("Period", "ms", "1000", 1, None),
        ("Damping", "%", "70", 0.7, None),
        ("Sensitivity", "mV/Pa", "20", 0.02, "Pa"),
        ("Sensitivity", "mV/mbar", "20", 2e-4, "Pa"),
        ("Sensitivity", "V/(cm/s)", "1.71", 171, "m/s"),
        ("Sensitivity", "V/m/s", "1500", 1500, "m/s"),
        ("Sensitivity", "V/in/s", "2.54", 100, "m/s"),
        ("Sensitivity", "V·s/m", "1500", 1500, "m/s"),
        ("Чувствительность", "мВ/(мм/с)", "135", 135, "m/s"),
        ("Sensitivity", "V/g", "9.80665", 1, "m/s**2"),
        ("Sensitivity", "V/(m/s²)", "2", 2, "m/s**2"),
    ],
)
def test_a_data_sheet_s_units(name, unit, number, expected, input_units):
    for row in read_ways(SWAP, name, unit, number):
        assert list(row.data_sheet.values()) == [pytest.approx(expected, rel=1e-12)]
        assert row.input_units == input_units


def test_the_gains_of_channels_and_loggers():
    for epoch in read_ways(BASE, "Sensitivity", "counts/(nm/s)", "0.6"):
        assert (epoch.response.sensitivity.value, epoch.response.input_units) == (6e8, "m/s")
    for row in read_ways(SWAP | {"role": "logger"}, "Sensitivity", "µV/count", "2.5"):
        assert (row.data_sheet, row.input_units) == ({"sensitivity": 4e5}, None)
    assert one(SWAP, sensitivity="20", units="mV/Pa").data_sheet == {"sensitivity": 0.02}


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Start (UTC+12)", "2020-01-01 09:30"),
        ("Start UTC+12", "01.01.2020 9:30"),
        ("Start (local time, GMT-3:30)", "2019-12-31 18:00"),
        ("Начало, МСК", "01.01.2020 00:30"),
        ("Start (Asia/Kamchatka)", "2020-01-01T09:30"),
        ("Start (MM/DD/YYYY hh:mm, UTC+12)", "01/01/2020 09:30"),
        ("Start (UTC+12)", "2019-12-31T21:30Z"),
        ("Start (UTC+12)", "2019-12-31 21:30 UTC"),
        ("Start (yyyy-mm-ddThh:mm:ssZ)", "2019-12-31T21:30:00"),
        ("Start", "2020-01-01 09:30 UTC+12"),
    ],
)
def test_time_zones(heading, cell):
    epoch = one({"id": BASE["id"]}, **{heading: cell})
    assert epoch.span.start == datetime(2019, 12, 31, 21, 30, tzinfo=UTC)


def test_a_workbook_s_times_take_the_zone_and_a_hidden_sheet_is_named():
    book = openpyxl.Workbook()
    book.active.append(["id", "Start (UTC+12)"])
    book.active.append([BASE["id"], datetime.fromisoformat("2020-01-01T12:00")])
    book.create_sheet("Closed").sheet_state = "hidden"
    book.save(buffer := io.BytesIO())
    found = read_tables(Blob("t", buffer.getvalue()), ColumnMap()).inventory
    assert found.channels[0].span.start == datetime(2020, 1, 1, tzinfo=UTC)
    assert "'Closed' is hidden" in found.findings[0].message


@pytest.mark.parametrize("heading", ["Lon (W negative)", "Lon (+E/-W)", "Lon (WGS84)"])
def test_a_heading_that_only_states_the_usual_signs(heading):
    assert one(BASE, **{heading: "-70.66"}).longitude == -70.66


def test_a_heading_s_pattern_settles_day_and_month():
    assert one({"id": BASE["id"]}, **{"Start (MM/DD/YYYY)": "03/04/2020"}).span.start.month == 3


def test_a_mapped_column_keeps_its_unit():
    rows = [*BASE, "alt_ft"], [*BASE.values(), "1000"]
    for mapping in (
        {"columns": {"elevation_m": "alt_ft"}},
        {"values": {"elevation_m": "{alt_ft}"}},
    ):
        assert tables(*rows, **mapping).inventory.channels[0].elevation_m == 304.8
    found = tables(*rows, values={"depth_m": "2,5"})
    assert found.inventory.channels[0].depth_m == 2.5


@pytest.mark.parametrize(
    ("base", "cells", "words"),
    [
        (BASE, {"Elevation (fathoms)": "3"}, "'Elevation (fathoms)'"),
        (BASE, {"Elevation (Hz)": "3"}, "'Elevation (Hz)'"),
        (BASE, {"Elevation": "3 Hz"}, "wrong unit"),
        (BASE, {"Lat (°W)": "3"}, "'Lat (°W)'"),
        (BASE, {"Lat (°S)": "-3"}, "negative and also south"),
        (BASE, {"Dip (from vertical)": "0"}, "'Dip (from vertical)'"),
        (BASE, {"Rate (MHz)": "1"}, "'Rate (MHz)'"),
        (BASE, {"End (local)": "2021-01-01"}, "'End (local)'"),
        (BASE, {"End (CST)": "2021-01-01"}, "'End (CST)'"),
        (BASE, {"End (Europe/Rome)": "2021-10-31 02:30"}, "skipped or repeated"),
        (BASE, {"Sensitivity (V/(m/s))": "1500"}, "must be in counts"),
        (SWAP, {"Sensitivity (dB)": "3"}, "'Sensitivity (dB)'"),
        (SWAP, {"Sensitivity (mV/Pa)": "3", "units": "m/s"}, "contradicts"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(base, cells, words):
    with pytest.raises(InputError) as refusal:
        one(base, **cells)
    assert words in str(refusal.value)


def test_a_refusal_lists_every_bad_cell():
    with pytest.raises(InputError) as refusal:
        tables(
            ("station", "lat", "lon", "start"),
            *(
                ("A", "91", "x", "2020-01-01"),
                ("B", "1", "1", "2020-01-01"),
                ("C", "1", "1", "then"),
            ),
        )
    places = [fault.message.split(":")[0].removeprefix("t.csv, ") for fault in refusal.value.faults]
    assert places == ["line 2, column 'lat'", "line 2, column 'lon'", "line 4, column 'start'"]


def record(head, line, **options):
    text = "\n".join([head, *(line(k) for k in range(20))])
    return read_table_record(Blob("t.csv", text.encode()), **options)


@pytest.mark.parametrize(
    ("head", "line"),
    [
        ("Time,Channel A\n(ms),(mV)\n", lambda k: f"{2 * k},{k}"),
        ("Time [µs],U [mV]", lambda k: f"{2000 * k},{k}"),
        ("t/ms,mV", lambda k: f"{2 * k},{k}"),
        ("TimeMs,cal_in", lambda k: f"{2 * k},{k}e-3"),
        ("Время, мс;Сигнал, мВ", lambda k: f"{2 * k};{k}"),
        ("NS,t_ms", lambda k: f"{k}e-3,{2 * k}"),
        ("velocity mm/s,t_ms", lambda k: f"{k},{2 * k}"),
        ("time,signal", lambda k: f"{2 * k} ms,{k} mV"),
        ("x-axis,1\nsecond,Volt", lambda k: f"{2 * k}E-03,{k}E-03"),
        ("X,CH1,Start,Increment,\nSequence,Volt,-0.5,2e-3", lambda k: f"{k},{k}e-3,"),
    ],
)
def test_a_record_is_in_seconds_and_volts(head, line):
    found = record(head, line)
    [segment] = found.segments
    assert (segment.rate_hz, found.findings) == (500, ())
    np.testing.assert_allclose(segment.samples, np.arange(20) * 1e-3)


@pytest.mark.parametrize(
    ("head", "line"),
    [
        ("Time (UTC+12),U", lambda k: f"2020-01-01 12:00:{k:02},1"),
        ("Date,Time (UTC+12),U", lambda k: f"2020-01-01,12:00:{k:02},1"),
        ("Date (UTC+12),Time,U", lambda k: f"2020-01-01,12:00:{k:02},1"),
        ("Time (UTC+12),U", lambda k: f"{43831.5 + k / 86400:.10f},1"),
    ],
)
def test_a_record_s_time_zone(head, line):
    start = record(head, line).segments[0].start
    assert abs(start - datetime(2020, 1, 1, tzinfo=UTC)).total_seconds() < 1e-3


def test_a_record_s_unknown_units_are_named():
    with pytest.raises(InputError, match=r"'Time \(ticks\)'"):
        record("Time,U\n(ticks),(V)", lambda k: f"{k},1")
    [finding] = record("Time,U (dBm)", lambda k: f"{k},1").findings
    assert "'U (dBm)'" in finding.message


def test_a_column_is_chosen_by_its_name_without_the_unit_or_by_its_position():
    def value(head, column):
        return record(head, lambda k: "1,2,3", column=column, rate_hz=1).segments[0].samples[0]

    assert (value("z,z,y", "2"), value("z,z,y", "#1"), value("a,b (V),c", "b")) == (2, 1, 2)
    assert value("x-axis,1,2\nsecond,Volt,Volt", "2") == 3
    with pytest.raises(InputError, match="by its position, as '#1' or '#2'"):
        value("z,z,y", "z")


words = st.lists(st.sampled_from([*"()/[],°%-+ 12SV", "m", "s", "UTC", "count", "Asia/X", "1e308"]))


@settings(max_examples=150)
@given(st.sampled_from(["Lat", "End", "Sensitivity", "Depth"]), words, words)
def test_any_remark_is_applied_or_refused(name, remark, cell):
    try:
        epoch = one(BASE, **{name + "".join(remark): "5" + "".join(cell)})
    except InputError:
        return
    assert all(math.isfinite(value) for value in (epoch.latitude or 0, epoch.depth_m or 0))


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("End CET", "2021-01-01 10:00"),
        ("end_date_xyzt", "2021-01-01 10:00"),
        ("End local time", "2021-01-01 10:00"),
        ("Depth fathoms", "12"),
        ("Sensitivity counts per inH2O", "20"),
    ],
)
def test_an_unknown_unit_without_brackets_is_refused_by_name(heading, cell):
    with pytest.raises(InputError, match=f"'{heading}' has an unknown unit"):
        one(BASE, **{heading: cell})


def test_a_column_that_only_begins_like_a_field_is_left_out():
    row = BASE | {"Elevation source": "GPS", "Depth to rock": "3", "Dip": "0", "Dip error": "2"}
    found = one(row)
    assert (found.elevation_m, found.depth_m, found.dip_deg) == (None, None, 0)
    rows = [*BASE, "Depth fathoms"], [*BASE.values(), "12"]
    assert tables(*rows, columns={"depth_m": ""}).inventory.channels[0].depth_m is None


def test_mapping_a_column_does_not_hide_its_zone_or_unit():
    with pytest.raises(InputError, match="'Until CET' has an unknown unit"):
        tables([*BASE, "Until CET"], [*BASE.values(), "2021-01-01"], columns={"end": "Until CET"})
    found = tables([*BASE, "Depth yd"], [*BASE.values(), "3"], columns={"depth_m": "Depth yd"})
    assert [(f.severity, "'Depth yd'" in f.message) for f in found.inventory.findings] == [
        ("warning", True)
    ]


def test_a_hemisphere_zone_or_unit_in_a_column_of_its_own():
    def read(*pairs):
        return tables([*BASE, *pairs[::2]], [*BASE.values(), *pairs[1::2]]).inventory

    [south] = read("Lat", "33.5", "N/S", "S", "Lon", "70.25", "E/W", "W", "TZ", "UTC").channels
    assert (south.latitude, south.longitude) == (-33.5, -70.25)
    for heading, cell in (("Time zone", "+12"), ("Hemisphere", "S")):
        with pytest.raises(InputError, match=f"'{heading}' cannot be applied"):
            read(heading, cell, "Lat", "33")
    found = read("Depth", "3", "Unit", "ft").findings
    assert any(f.severity == "warning" and "'Unit'" in f.message for f in found)
