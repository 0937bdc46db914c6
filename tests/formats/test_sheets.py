import csv
import io
import zipfile
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest

from metrology.core import limits
from metrology.core.blob import Blob
from metrology.core.errors import InputError, LimitError
from metrology.formats.tables.sheets import read_sheet, write_csv, write_xlsx


def sheet(text, **options):
    return read_sheet(Blob("t.csv", text.encode()), **options)


@pytest.mark.parametrize(
    "text",
    [
        "time,volts\n0,1.5\n1,-2.25\n",
        "time;volts\n0;1,5\n1;-2,25\n",
        "time\tvolts\n0\t1,5\n1\t−2,25\n",
        'time,volts\n0,"1,5"\n1,"-2,25"\n',
        "sep=;\ntime;volts\n0;1.5\n1;-2.25\n",
        "Bench test, day 1\n\ntime;volts;\n0;1,5;\n\n1;-2,25;\n;;\n",
        "# logger 7, gain 1\n#time, volts\n0, 1.5\n1, -2.25\n",
        "time,volts\ns,V\n0,1.5\n1,-2.25\nTotal,-0.75\n",
        "Details,Values\ntime,volts\n0,1.5\n1,-2.25\n",
        "time volts\n0  1.5\n1 -2.25\n",
        "volts\n1,5\n-2,25\n",
        "```csv\nTime,Volts \n0,1.5\n1,-2.25\n```\n",
    ],
)
def test_every_way_of_saving_gives_the_same_numbers(text):
    table = sheet(text)
    assert table.numbers(table.column("volts")).tolist() == [1.5, -2.25]


def test_columns_without_a_header_are_numbered():
    table = sheet("0,5.5\n1,6.5\n")
    assert table.numbers(table.column("2")).tolist() == [5.5, 6.5]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;b\nx;53,024\n", [53.024]),
        ("a,b\nx,53.024\n", [53.024]),
        ("a;b\nx;1.234\ny;2.345,5\n", [1234, 2345.5]),
        ('a,b\nx,"1,234"\ny,"2,345.5"\n', [1234, 2345.5]),
        ("a;b\nx;1\xa0234,5\n", [1234.5]),
    ],
)
def test_the_rest_of_the_table_settles_what_a_mark_means(text, expected):
    assert sheet(text).numbers(1).tolist() == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a;b\nx;1.234\ny;2,5\n", "line 2, column 'b': '1.234' may hold decimals or thousands"),
        ('a,b\nx,"1,234"\n', "decimals or thousands"),
        ("a,b\n1,2\n2,#DIV/0!\n", "line 3, column 'b'.*not a number"),
        ("a,b\n1,2\n2,inf\n", "not a number"),
        ("a,b\n1,2\n2,1_0\n", "not a number"),
        ("a,b\n1,2\n2,3\n3,4,5\n", "line 4 has 3 cells"),
        ('a,b\n1,"2\n3,4\n', "line 2: a cell never ends"),
    ],
)
def test_a_doubtful_number_is_refused_by_its_place(text, words):
    with pytest.raises(InputError, match=words):
        sheet(text).numbers(1)


def test_blank_cells_are_nan():
    assert np.isnan(sheet("a,b\n1,2\n2,\n3,n/a\n").numbers(1)).tolist() == [False, True, True]


@pytest.mark.parametrize(
    "cell",
    [
        *("2018-12-31", "31.12.2018", "31.12.2018 г.", "31/12/2018", "12/31/2018 12:00 AM"),
        *("2018/12/31", "31 Dec 2018", "December 31, 2018", "31 декабря 2018", "43465"),
        *("2018-12-31T12:00+12:00", "31.12.2018 0:00:00", "2018-12-31 00:00:00 UTC"),
    ],
)
def test_dates(cell):
    assert sheet(f"a;b\n1;{cell}\n").time(0, 1) == datetime(2018, 12, 31, tzinfo=UTC)


def test_a_slashed_date_follows_its_column_or_is_refused():
    assert sheet("a;b\n1;03/04/2020\n2;03/25/2020\n").time(0, 1).month == 3
    assert sheet("a;b\n1;03/04/2020\n2;25/03/2020\n").time(0, 1).month == 4
    with pytest.raises(InputError, match="day or month first"):
        sheet("a;b\n1;03/04/2020\n").time(0, 1)


HOSTILE = ["=1+1", "+7 415", "-x", "@SUM(A1)", "'=kept", "00", 'a "b", c']


def test_written_text_is_no_formula_and_reads_back():
    rows = [[text, -1.5] for text in HOSTILE]
    as_csv, as_xlsx = write_csv(["a", "b"], rows), write_xlsx(["a", "b"], rows, "a/b")
    cells = [row[0] for row in csv.reader(io.StringIO(as_csv.decode("utf-8-sig")))]
    assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    assert {cell.data_type for cell in openpyxl.load_workbook(io.BytesIO(as_xlsx)).active["A"]} == {
        "s"
    }
    for content in (as_csv, as_xlsx):
        table = read_sheet(Blob("t", content))
        assert [table.text(row, 0) for row in range(len(rows))] == HOSTILE
        assert set(table.numbers(1)) == {-1.5}


@pytest.mark.parametrize("write", [write_csv, lambda *table: write_xlsx(*table, "t")])
def test_written_times_read_back_to_the_microsecond(write):
    times = [
        datetime(2018, 12, 31, 23, 59, 59, tzinfo=UTC),
        datetime(2018, 1, 1, 0, 0, 0, 123456, tzinfo=UTC),
        datetime(1899, 5, 1, tzinfo=UTC),
    ]
    table = read_sheet(Blob("t", write(["a", "b"], [[1, time] for time in times])))
    assert [table.time(row, 1) for row in range(3)] == times


def test_a_workbook_with_notes_an_offset_table_and_a_padded_number():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    table = book.create_sheet("Data")
    table["B1"] = "Title"
    table["B3"], table["C3"], table["B4"], table["C4"] = "station", "serial", "PET", 42
    table["C4"].number_format = "0000"
    book.save(buffer := io.BytesIO())
    found = read_sheet(Blob("t", buffer.getvalue()), known=lambda name: name == "station")
    assert found.text(0, found.column("serial")) == "0042"
    assert found.where(0) == "t, sheet 'Data', line 4"


def test_a_workbook_that_declares_entities_is_refused():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("xl/sharedStrings.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a/>')
    with pytest.raises(InputError, match="entities"):
        read_sheet(Blob("t", buffer.getvalue()))


def test_the_limits_hold(monkeypatch):
    workbook = write_xlsx(["a", "b"], [[1, 2]] * 20, "t")
    monkeypatch.setattr(limits, "TABLE_CELLS", 10)
    for content in (b"a,b\n" + b"1,2\n" * 20, workbook):
        with pytest.raises(LimitError, match="10 cells"):
            read_sheet(Blob("t", content))
    monkeypatch.setattr(limits, "LOADED_BYTES", 1000)
    with pytest.raises(LimitError, match="unpacks"):
        read_sheet(Blob("t", workbook))


def test_a_real_bench_record_agrees_with_numpy(data):
    path = data / "calibration/sm3/free_swing.csv"
    table = read_sheet(Blob(path.name, path.read_bytes()))
    expected = np.loadtxt(path, delimiter=",", skiprows=1, usecols=2)
    assert np.array_equal(table.numbers(table.column("FuncGen")), expected)
