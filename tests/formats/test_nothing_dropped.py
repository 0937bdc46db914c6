"""What a reader cannot use, it says; and a refusal lists every fault. The inputs are synthetic."""

import io
import math
import re

import numpy as np
import pytest

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.formats.metadata.archive import write_archive
from metrology.formats.metadata.fdsn_text import write_fdsn_text
from metrology.formats.metadata.resp_writer import write_resp
from metrology.formats.metadata.sacpz_writer import write_sacpz
from metrology.formats.metadata.stationxml import write_stationxml
from metrology.formats.zips import zip_files
from metrology.services.registry.importing import read_upload
from tests.formats.samples import channel, evalresp, inventory, obspy_channels, read

sqlite_only = pytest.mark.sqlite_only
TWO = inventory(channel(), channel(code="D0.PET.00.SHN", dip_deg=0.0))


def xml(*channels):
    return b"".join(write_stationxml(inventory(*channels)))


def codes(found):
    return [finding.code for finding in found.findings]


@sqlite_only
def test_a_folder_is_read_with_its_subfolders_and_the_rest_is_named(cli, tmp_path):
    (tmp_path / "meta/closed/old").mkdir(parents=True)
    (tmp_path / "meta/closed/old/b.xml").write_bytes(xml(channel(code="D0.KLY.00.SHZ")))
    (tmp_path / "meta/closed/loop").symlink_to(tmp_path / "meta")
    (tmp_path / "meta/closed/site.png").write_bytes(bytes(range(256)))
    (tmp_path / "meta/notes.txt").write_text("Ask about the cable.")
    (tmp_path / "meta/a.xml").write_bytes(xml(channel()))
    for result in (cli("import", "meta"), cli("check", "meta")):
        skipped = [f["message"] for f in result["findings"] if f["code"] == "file_skipped"]
        assert [message.split()[0] for message in skipped] == ["closed/site.png", "notes.txt"]
    assert len(cli("channel", "list")["items"]) == 2
    assert "notes.txt is not StationXML" in cli.refused("import", "meta/notes.txt")
    (tmp_path / "meta/closed/old/b.xml").rename(tmp_path / "meta/closed/old/.b.xml")
    (tmp_path / "meta/closed/loop").unlink()
    assert "site.png" in cli.refused("import", "meta/closed")


def test_a_zip_names_the_files_that_it_leaves_out():
    found = read(zip_files([Blob("a.xml", xml(channel())), Blob("README", b"hello")]), "all.zip")
    assert (len(found.channels), codes(found)) == (1, ["file_skipped"])


@pytest.mark.parametrize(
    "write",
    [
        lambda both: b"".join(write_stationxml(both)),
        lambda both: write_fdsn_text(both, "channel").replace("53.0233", "-4.44").encode(),
        *(
            lambda both, write=write: b"".join(file.content for file in write(both))
            for write in (write_resp, write_sacpz, write_archive)
        ),
    ],
    ids=["stationxml", "text", "resp", "sacpz", "archive"],
)
def test_a_refusal_names_the_fault_of_each_epoch(write):
    with pytest.raises(InputError, match=r"\A\d faults: \(1\) sample") as refusal:
        read(write(TWO).replace(b"-4.44", b"-4x44"))
    assert len({re.search(r"line \d+", str(fault))[0] for fault in refusal.value.faults}) >= 2


@sqlite_only
def test_the_faults_of_all_files_are_listed_and_check_goes_on_past_them(cli, tmp_path):
    flat = channel(code="D0.PET.10.SHZ", dip_deg=0.0)
    spoilt = xml(channel(), flat).replace(b"-4.44", b"x", 1).replace(b">DIGITAL<", b">?<", 1)
    (tmp_path / "a.xml").write_bytes(spoilt)
    (tmp_path / "b.pz").write_text("ZEROS 0\nPOLES 0\nCONSTANT much\n")
    message = cli.refused("import", "a.xml", "b.pz")
    assert all(part in message for part in ("3 faults", "stage 1", "stage 2", "b.pz, line 3"))
    found = [finding["code"] for finding in cli("check", "a.xml")["findings"]]
    assert found.count("not_importable") == 2 and "vertical_dip" in found


def test_a_lone_resp_stage_takes_the_overall_sensitivity():
    lines = [
        *("B050F03 Station: AAA", "B050F16 Network: XX", "B052F03 Location: ??"),
        *(
            "B052F04 Channel: BHZ",
            "B052F22 Start date: 2020,001",
            "B052F23 End date: No Ending Time",
        ),
        *(
            "B055F03 Stage: 1",
            "B055F04 In: NM\xa0– n",
            "B055F05 Out: COUNTS - c",
            "B055F06 Rows: 2",
        ),
        *("B055F07-11 1 1 0 90 0", "B055F07-11 2 3 0 90 0"),
        *("B058F03 Stage: 0", "B058F04 Gain: 5", "B058F05 Frequency: 1", "B058F06 Rows: 0"),
    ]
    [epoch] = read("\n".join(lines)).channels
    assert (epoch.response.stages[0].gain, epoch.response.input_units) == (5, "NM")
    np.testing.assert_allclose(epoch.response.evaluate([1, 2]), [5j, 15j], atol=1e-12)


def sacpz(unit, zeros, poles, level, with_a0=True):
    header = {"NETWORK": "XX", "STATION": "AAA", "CHANNEL": "HHZ", "INPUT UNIT": "M"}
    header |= {"SENSITIVITY": f"6e8 ({unit})", **({"A0": level} if with_a0 else {})}
    lines = [*(f"* {key} : {value}" for key, value in header.items()), f"ZEROS {zeros}"]
    lines += [f"POLES {len(poles)}", *(f"{pole.real} {pole.imag}" for pole in poles)]
    return "\n".join([*lines, f"CONSTANT {6e8 * level}"])


@pytest.mark.parametrize("with_a0", [True, False])
@pytest.mark.parametrize(
    ("unit", "own_zeros", "due", "poles", "level"),
    [
        ("M/S", 2, 1, (-0.037 + 0.037j, -0.037 - 0.037j, -250), 250),
        ("M/S**2", 0, 2, (-981 + 1009j, -981 - 1009j), 981**2 + 1009**2),
    ],
)
def test_sacpz_without_its_displacement_zeros(unit, own_zeros, due, poles, level, with_a0):
    for added in range(due + 1):
        found = read(sacpz(unit, own_zeros + added, poles, level, with_a0))
        response = found.channels[0].response
        assert (response.input_units, len(response.zeros_rad_s)) == (unit.lower(), own_zeros)
        # The level is that of the flat part, which 1 Hz misses by 0.03 %.
        assert response.amplitude(1.0) == pytest.approx(6e8, rel=1e-3)
        assert codes(found) == ["zero_missing"] * (added < due)


POLYNOMIAL = """<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.0">
<Source>synthetic</Source><Created>2020-01-01T00:00:00</Created><Network code="XX">
<Station code="AAA">{place}<Site><Name/></Site><Channel code="LKO" locationCode="">{place}
<Depth>0</Depth><Response>{overall}<Stage number="1"><Polynomial>{units}
<ApproximationType>MACLAURIN</ApproximationType>{bounds}<MaximumError>0</MaximumError>{terms}
</Polynomial><StageGain><Value>{gain}</Value><Frequency>0</Frequency></StageGain></Stage>
</Response></Channel></Station></Network></FDSNStationXML>"""


def polynomial(terms, gain, sensitivity=None):
    units = "<InputUnits><Name>V</Name></InputUnits><OutputUnits><Name>count</Name></OutputUnits>"
    overall = f"<Value>{sensitivity}</Value><Frequency>0</Frequency>{units}"
    sides = (f"{a}{b}Bound" for a in ("Frequency", "Approximation") for b in ("Lower", "Upper"))
    return POLYNOMIAL.format(
        place="<Latitude>1</Latitude><Longitude>1</Longitude><Elevation>1</Elevation>",
        overall=f"<InstrumentSensitivity>{overall}</InstrumentSensitivity>" if sensitivity else "",
        units=units,
        bounds="".join(f"<{side}>0</{side}>" for side in sides),
        terms="".join(f"<Coefficient>{term}</Coefficient>" for term in terms),
        gain=gain,
    ).encode()


@pytest.mark.parametrize("sensitivity", [None, 400])
def test_a_polynomial_stage_s_gain_reaches_readers_of_the_export(sensitivity):
    given = polynomial((0, 0.01), 4, sensitivity)
    written = b"".join(write_stationxml(read(given)))
    levels = [
        evalresp(obspy_channels(io.BytesIO(d), "STATIONXML")[0], [0.01]) for d in (given, written)
    ]
    np.testing.assert_allclose(np.abs(levels), 400)
    assert read(written).channels[0].response.amplitude(0.01) == pytest.approx(400)


def test_each_term_of_a_polynomial_takes_its_power_of_the_gain():
    [stage] = read(polynomial((3, 2, 8), 4)).channels[0].response.stages
    assert stage.filter.coefficients == (3, 0.5, 0.5)


@pytest.mark.parametrize(("gain", "sensitivity"), [(100, None), (4, 100)])
def test_a_polynomial_s_gain_that_is_contradicted_is_reported(gain, sensitivity):
    found = read(polynomial((0, 0.01), gain, sensitivity))
    assert codes(found) == ["gain_stated_twice"]
    assert found.channels[0].response.amplitude(0.01) == pytest.approx(100)


@sqlite_only
def test_the_export_tells_of_a_polynomial_s_gain_that_it_cannot_hold(cli, tmp_path):
    for sensitivity, expected in ((100, ["export_differs"]), (400, [])):
        (tmp_path / "a.xml").write_bytes(polynomial((0, 0.01), 4, sensitivity))
        cli("import", "a.xml")
        assert [f["code"] for f in cli("export", "-o", "out.xml")["findings"]] == expected


def test_a_header_like_fdsn_text_with_other_units_is_read_as_a_table():
    text = "#Network|Station|Latitude|Longitude|Elevation (ft)|SiteName|StartTime|EndTime\n"
    source = read_upload(io.BytesIO(f"{text}XX|A|1|2|1000|Hill|2020-01-01|".encode()), "a.txt")
    assert source.inventory.stations[0].elevation_m == 304.8


def numbers(*values):
    return "".join(f"{value:+.5E}" for value in values)


def volume(dictionary, *response):
    """A dataless volume with one channel, laid out by the SEED manual."""

    def records(kind, blockettes):
        text = "".join(f"{number:03}{len(body) + 7:04}{body}" for number, body in blockettes)
        starts = range(0, len(text), 4088)
        return [
            f"{kind}{'*' if start else ' '}{text[start : start + 4088]:4088}" for start in starts
        ]

    place = "+45.000000+010.000000+0100.0"
    units = [(34, f"{key:03}{name}~~") for key, name in enumerate(("M/S", "V", "COUNTS"), 1)]
    station = f"AAA  {place}0001000Hill~0013210102020,001~~NXX"
    own = f"  HHZ0000001~001002{place}000.0000.0-90.00001121.0000E+020.0000E+000000CG~2020,001~~N"
    parts = [
        *records("V", [(10, "02.4122020,001~2021,001~2021,001~~~"), (11, "001AAA  000003")]),
        *records("A", [(33, "001Synthetic~"), *units, *dictionary]),
        *records("S", [(50, station), (52, own), *response]),
    ]
    return "".join(f"{number:06}{part}" for number, part in enumerate(parts, 1)).encode()


def gain(value):
    return numbers(value, 1) + "00"


def taps(*values):
    return "".join(f"{value:+.7E}" for value in values)


ROOTS = "001002" + numbers(math.hypot(10, math.tau), 1) + "000001" + numbers(-10, 0, 0, 0)
RATE = "1.0000E+020000100000+0.0000E+00+0.0000E+00"
OVERALL = (58, "00" + gain(6e8))


def test_a_volume_s_dictionary_stages_are_kept():
    dictionary = [
        *((43, f"0001S~A{ROOTS}"), (48, f"0002G~{gain(1500)}"), (44, "0003D~D00200300000000")),
        *((47, f"0004R~{RATE}"), (48, f"0005G~{gain(4e5)}"), (48, f"0007G~{gain(1)}")),
        # One filter in two blockettes, each with the count of the whole.
        *((41, f"0006F~A0030030003{taps(0.25, 0.5)}"), (41, f"0006F~A0030030003{taps(0.25)}")),
    ]
    references = "03" + "010200010002" + "0203000300040005" + "0303000600040007"
    found = read(volume(dictionary, (60, references), OVERALL))
    response = found.channels[0].response
    assert [stage.gain for stage in response.stages] == [1500, 4e5, 1]
    assert (response.poles_rad_s, response.stages[2].taps) == ((-10,), (0.25, 0.5, 0.25))
    # The FIR filter is cos²(πf/100), and the volume keeps six figures.
    assert response.amplitude(1.0) == pytest.approx(6e8 * math.cos(math.pi / 100) ** 2, rel=1e-5)
    assert found.findings == []


def test_a_volume_s_filter_without_a_rate_and_its_lone_polynomial_are_kept():
    sensor = [(53, f"A01{ROOTS}"), (58, "01" + gain(1500))]
    digitiser = [(54, "D0200200300000000"), (58, "02" + gain(4e5))]
    found = read(volume([], *sensor, *digitiser, OVERALL))
    assert found.channels[0].response.amplitude(1.0) == pytest.approx(6e8, rel=1e-5)
    static = (62, "P01002003MB" + numbers(0, 0, -9, 9, 0) + "002" + numbers(0, 0, 0.1, 0))
    assert read(volume([], static)).channels[0].response.amplitude(1.0) == pytest.approx(10)
    assert read(volume([], OVERALL)).channels[0].response.input_units == "M/S"


def test_a_volume_s_response_that_cannot_be_read_is_reported():
    found = read(volume([], (53, f"A01{ROOTS}"), (54, "D0100200300000000"), OVERALL))
    assert codes(found) == ["response_incomplete"]
    assert "stage 1 has two filters" in found.findings[0].message


def test_the_public_volume_with_lone_polynomials_loses_no_response(data):
    path = data / "metadata/dataless/CU.dataless"
    found = read(path.read_bytes())
    positions = [c for c in found.channels if c.id.channel.startswith("VM")]
    assert positions and all(epoch.response.stages for epoch in positions)
    assert found.findings == []
