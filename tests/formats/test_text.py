import io

import pytest

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.formats.metadata.detect import read_metadata
from metrology.formats.text import read_text

RUSSIAN = "Станция;Модель\nПетропавловск-Камчатский;сейсмометр СМ3\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_marked_and_unicode_text_needs_no_guess(encoding):
    text = read_text(Blob("t", RUSSIAN.replace("\n", "\r\n").encode(encoding)))
    assert (text.content, text.findings) == (RUSSIAN, ())


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_without_its_mark(encoding):
    assert read_text(Blob("t", "a,b\r1,Ключи\r".encode(encoding))).content == "a,b\n1,Ключи\n"


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (RUSSIAN, "cp1251"),
        (RUSSIAN.upper(), "cp1251"),
        ("station;model\nPET;СМ3\n", "cp1251"),
        (RUSSIAN, "koi8-r"),
        (RUSSIAN, "cp866"),
        ("station,site\nFUR,Fürstenfeldbruck\nEBR,Cataluña\n", "cp1252"),
    ],
)
def test_a_guessed_code_page_is_right_and_reported(content, encoding):
    text = read_text(Blob("t", content.encode(encoding)))
    assert text.content == content
    assert text.findings[0].evidence == {"encoding": encoding}


def test_one_stray_byte_does_not_spoil_utf8():
    assert read_text(Blob("t", "Ключи ".encode() + b"caf\xe9")).content == "Ключи café"


def test_a_given_encoding_outranks_the_guess():
    assert read_text(Blob("t", "Łódź".encode("cp1250")), "cp1250").content == "Łódź"


@pytest.mark.parametrize(
    ("content", "encoding", "words"),
    [
        (b"\xff\xff", "utf-8", "not utf-8 text at byte 0"),
        (b"a", "klingon", "not a text encoding"),
        (b"a", "zlib", "not a text encoding"),
        (bytes(range(256)), None, "not a text file"),
    ],
)
def test_refusals(content, encoding, words):
    with pytest.raises(InputError, match=words):
        read_text(Blob("t", content), encoding)


@pytest.mark.parametrize(("page", "name"), [("cp932", "地震計"), ("gb18030", "宽频带地震计")])
def test_a_sacpz_header_takes_its_code_page_or_reports_the_guess(page, name):
    content = f"* INSTTYPE : {name}\nZEROS 1\nPOLES 0\nCONSTANT 1e9\n".encode(page)
    stated = read_metadata(io.BytesIO(content), "XX.A..BHZ.pz", encoding=page)
    assert stated.channels[0].sensor.name == name
    guessed = read_metadata(io.BytesIO(content), "XX.A..BHZ.pz")
    assert "encoding_guessed" in [finding.code for finding in guessed.findings]
