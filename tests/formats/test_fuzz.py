"""Damaged files are read or refused, and what is read can be written: nothing ever crashes."""

import io
import os
import random
import re
from dataclasses import replace

import pytest

from metrology.core.blob import Blob
from metrology.core.errors import MetrologyError
from metrology.formats.metadata.archive import write_archive
from metrology.formats.metadata.css import write_css
from metrology.formats.metadata.fdsn_text import write_fdsn_text
from metrology.formats.metadata.resp_writer import write_resp
from metrology.formats.metadata.sacpz_writer import write_sacpz
from metrology.formats.metadata.stationxml import write_stationxml
from metrology.formats.tables.sheets import read_sheets, write_xlsx
from metrology.formats.zips import zip_files
from metrology.services.database import Signature
from metrology.services.registry.importing import ImportedFile, import_sources, read_upload
from tests.formats.samples import LOW_PASS, START, channel, inventory, read

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))
TOKENS = [
    *(b"", b"0", b"-1", b"1e308", b"-1e308", b"1e-320", b"1e999", b"nan", b"99999999999", b"9999"),
    *(b"0001", b"\0", b"\xff", b"\n", b'"', b"|", b":", b"<", b"&", b"/", "²".encode(), b"D"),
]
REAL = [
    *("resp/RESP.blockette_62", "sacpz/NZCRLZ_HHZ10.pz", "sacpz/IU.ANMO.00.BHZ.sacpz"),
    *("seiscomp/zero_poles_and_zeros.sc3ml", "fdsn-text/channel_level_fdsn.txt"),
    "dataless/UP_BACU_HH.dataless",
]


def mutated(content, rng):
    for _ in range(rng.randint(1, 3)):
        words = list(re.finditer(rb"[-+]?[\d.]+([eE][-+]?\d+)?|\w+", content))
        if not words:
            break
        start, end = rng.choice(words).span()
        token, line_end = rng.choice(TOKENS), content.find(b"\n", end) + 1 or end
        content = rng.choice(
            [
                content[:start] + token + content[end:],
                content[:start] + token + content[end:],
                content[:start] + token + content[start + len(token) :],
                content[:start] + content[line_end:],
                content[:line_end] + content[content.rfind(b"\n", 0, start) + 1 :],
                content[: rng.choice([start, len(content), len(content)])],
            ]
        )
    return content


def survives(content, use):
    rng, accepted = random.Random(len(content)), 0
    for _ in range(ROUNDS):
        try:
            use(mutated(content, rng))
            accepted += 1
        except MetrologyError as error:
            assert "\n" not in str(error)
    assert 0 < accepted < ROUNDS


def read_and_write(content):
    found = read(content)
    for write in (write_sacpz, write_resp, write_archive, write_css):
        for file in write(found):
            assert not re.search(rb"(?i)\s[-+]?inf\b|[-+]nan\b", file.content)
    write_fdsn_text(found, "channel")
    assert b"".join(write_stationxml(found))


@pytest.mark.parametrize("name", REAL)
def test_real_files(data, name):
    survives((data / "metadata" / name).read_bytes(), read_and_write)


@pytest.mark.parametrize("write", [write_resp, write_sacpz, write_archive])
def test_written_files(write):
    survives(write(inventory(channel(more=[LOW_PASS])))[0].content, read_and_write)


def test_zips():
    survives(zip_files(write_archive(inventory(channel()))), read)


def read_cells(content):
    for sheet in read_sheets(Blob("t", content)):
        for row in range(len(sheet.rows) if len(sheet.header) > 2 else 0):
            sheet.text(row, 0), sheet.time(row, 2), sheet.numbers(1)


def test_tables():
    text = 'Title\nname;value;date\n"a;b";1,5;31.12.2018 1:30\nc;1 234;2018-12-31T00:00+03:00\n'
    survives(text.encode(), read_cells)
    survives(write_xlsx(["name", "value", "date"], [["a", 1.5, START]], "t"), read_cells)


@pytest.mark.sqlite_only
@pytest.mark.parametrize(
    "table",
    [
        "net,sta,name,lat,lon,elev,start,end\n"
        "D0,KLY,Ключи,56°18'N,160.8,35,1948-01-01,31.12.2018\n",
        "id,start,end,dip,rate,model,serial,scale,units\n"
        "D0.PET.0.SHN,2010-06-01,,0,128,SM3,4,5e7,m/s\n",
        "sta,cha,date,old serial,model,serial,period,damping,sensitivity\n"
        "PET,SH?,2020-01-01,42,GS-13,5,1,0.7,629\nPET,SHZ,2021-01-01,5,SM3,6,,,\n",
    ],
    ids=["stations", "channels", "replacements"],
)
def test_registry_tables_into_a_database(database, table):
    signature = Signature("test")
    import_sources(database, [ImportedFile("pet", inventory(channel()))], signature)

    def try_import(content):
        source = read_upload(io.BytesIO(content), "t.csv")
        import_sources(database, [source], replace(signature, dry_run=True)).model_dump_json()

    survives(table.encode(), try_import)
