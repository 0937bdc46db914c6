import codecs
import gzip
import io
import random
import re

import pytest

from metrology.core.errors import InputError, LimitError, MetrologyError
from metrology.formats.metadata.stationxml import read_stationxml, write_stationxml
from tests.registry.building import channel, station, write


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("xml") / "a.xml", station("A", channel()))
    return path.read_text().replace(
        "Synthetic A", "Ключи & <Ко>".replace("&", "&amp;").replace("<", "&lt;")
    )


def read(content):
    return read_stationxml(io.BytesIO(content), "a.xml")


SAVED = {
    "with a byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "by Notepad as Unicode": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "after a blank line": lambda text: b"\r\n" + text.encode(),
    "in a declared code page": lambda text: text.replace("UTF-8", "windows-1251").encode("cp1251"),
    "in Shift JIS": lambda text: text.replace("UTF-8", "Shift_JIS").encode("shift_jis"),
    "gzipped": lambda text: gzip.compress(text.encode()),
    "with a comment in a number": lambda text: text.replace(
        ">1500.0<", ">15<!-- x -->00.0<"
    ).encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(text, how):
    found = read(SAVED[how](text))
    assert found == read(text.encode())
    assert found.stations[0].site == "Ключи & <Ко>"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_neither_expanded_nor_fetched(text, tmp_path, encoding):
    (tmp_path / "secret").write_text("secret")
    doctype = f'?><!DOCTYPE r [<!ENTITY e SYSTEM "{(tmp_path / "secret").as_uri()}">]>'
    with pytest.raises(InputError, match="DOCTYPE"):
        read(text.replace("?>", doctype, 1).replace("Ключи", "&e;").encode(encoding))


def test_deep_nesting_is_refused(text):
    with pytest.raises(LimitError, match="256"):
        read(text.replace("<Site>", "<Site>" + "<a>" * 300 + "</a>" * 300).encode())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<Real>0.0<", "<Real>1,5<", r"line \d+ \(XX.A.BHZ\): Zero/Real is '1,5'"),
        ('startDate="2000', 'startDate="20x0', "is not a time"),
        ("RADIANS/SECOND", "FURLONGS", "neither radians, hertz nor digital"),
        ("</FDSNStationXML>", "", "not well-formed"),
        ("xml/station/1", "xml/station/9", "is not StationXML"),
    ],
)
def test_what_cannot_be_held_is_refused_with_its_place(text, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(text.replace(old, new).encode())


def test_mutated_files_are_refused_or_read_back_the_same(text):
    generator = random.Random(1)
    tokens = re.findall(r"<[^>]*>|[^<]+", text)
    odd = [
        "",
        "NaN",
        "-1e999",
        "1e300",
        "-1",
        "0",
        "x",
        "9" * 40,
        "<Stage/>",
        "<Response/>",
        "<Channel/>",
    ]
    outcomes = set()
    for _ in range(1500):
        mutated = list(tokens)
        for _ in range(generator.randint(1, 3)):
            index = generator.randrange(2, len(mutated) - 3)
            if mutated[index].startswith("<"):
                # Delete or repeat a leaf element; elsewhere this breaks the nesting.
                mutated[index : index + 3] = mutated[index : index + 3] * generator.choice((0, 2))
            else:
                mutated[index] = generator.choice(odd)
        try:
            found = read("".join(mutated).encode())
        except MetrologyError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        assert read(b"".join(write_stationxml(found))).channels == found.channels
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("wrapping", ["<![CDATA[{}]]>", '<x xmlns="urn:other">{}</x>', "<!--{}-->"])
def test_the_likeness_of_a_repeated_stage_is_left_alone(text, wrapping):
    stage = re.search(r"<Stage .*?</Stage>", text, re.DOTALL)[0]
    found = read(text.replace("Ключи", wrapping.format(stage * 3)).encode())
    assert found.channels == read(text.encode()).channels
    assert found.stations[0].xml.count("NormalizationFactor") == (0 if "--" in wrapping else 6)
