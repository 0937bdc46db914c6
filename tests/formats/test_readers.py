"""The readers, against ObsPy and against the same channel in another format."""

import gzip
import re
from dataclasses import replace

import numpy as np
import pytest

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.ids import ChannelId
from metrology.formats.metadata.archive import write_archive
from metrology.formats.metadata.resp_writer import write_resp
from metrology.formats.zips import zip_files
from tests.formats.samples import (
    LOW_PASS,
    channel,
    evalresp,
    inventory,
    obspy_channels,
    passband,
    read,
    read_path,
)

# Both sides compute in double precision from the same digits.
ROUNDING = 1e-9
ONE_OF_EACH = [
    "resp/RESP.BW.FURT..EHZ",
    "dataless/G.SPB.dataless",
    "sacpz/IU.ANMO.00.BHZ.sacpz",
    "seiscomp/sc.xml",
    "fdsn-text/channel_level_fdsn.txt",
]


def test_resp_files_evaluate_as_evalresp_does(data):
    paths = sorted((data / "metadata/resp").iterdir())
    assert len(paths) > 10
    for path in paths:
        ours, theirs = read_path(path).channels, obspy_channels(path, "RESP")
        for epoch, peer in zip(ours, theirs, strict=True):
            band_hz = np.geomspace(0.01, 0.4, 5)
            expected = evalresp(peer, band_hz)
            np.testing.assert_allclose(epoch.response.evaluate(band_hz), expected, rtol=ROUNDING)
            assert epoch.span.start.timestamp() == peer.start_date.timestamp


def test_resp_invents_nothing(data):
    found = read_path(data / "metadata/resp/RESP.NZ.CRLZ.10.HHZ")
    (epoch,), (station,), (network,) = found.channels, found.stations, found.networks
    assert {epoch.latitude, epoch.depth_m, epoch.dip_deg, station.longitude} == {None}
    assert station.inferred and network.inferred
    assert epoch.sample_rate_hz == 100


def test_a_resp_file_cut_at_any_line_is_refused_or_reported():
    lines = write_resp(inventory(channel(more=[LOW_PASS])))[0].content.decode().rstrip("#\n")
    lines = lines.split("\n")
    for count in range(3, len(lines)):
        try:
            findings = read("\n".join(lines[:count])).findings
        except InputError:
            continue
        assert [finding.code for finding in findings] == ["response_incomplete"]


RESP_HEAD = """B050F03 Station: PET
B050F16 Network: D0
B052F04 Channel: SHZ
B052F22 Start date: 2018,060
B052F23 End date: No Ending Time
"""


def test_resp_with_dictionary_blockettes():
    text = f"""{RESP_HEAD}B060F03 Number of Stages: 1
B060F04 Stage number: 1
B060F05 Number of Responses: 2
B043F05 Response type: B [Analog (Hz)]
B043F06 Response in units lookup: M/S - Velocity
B043F07 Response out units lookup: V - Volts
B043F08 A0 normalization factor: 2
B043F09 Normalization frequency: 0
B043F10 Number of zeroes: 0
B043F15 Number of poles: 1
B043F16-19 0 -2.0 0 0 0
B048F05 Sensitivity: 1.5D+02
B048F06 Frequency of sensitivity: 0 HZ
B048F07 Number of calibrations: 0
"""
    assert read(text).channels[0].response.evaluate(2.0)[0] == pytest.approx(150 * 2 / (2j + 2))


def test_a_filter_continued_in_a_second_blockette_is_joined():
    part = """B061F03 Stage: 1
B061F05 Symmetry: A
B061F06 In: COUNTS - c
B061F07 Out: COUNTS - c
B061F08 Number: 1
B061F09 0 {}
"""
    gain = "B058F03 Stage: 1\nB058F04 Gain: 1\nB058F05 Frequency: 0\nB058F06 Calibrations: 0\n"
    found = read(RESP_HEAD + part.format(0.25) + part.format(0.75) + gain)
    assert found.channels[0].response.stages[0].taps == (0.25, 0.75)


@pytest.mark.parametrize("name", ["SAC_PZs_NZ_CRLZ_HHZ", "NZCRLZ_HHZ10.pz"])
def test_sacpz_in_metres_or_nanometres_matches_its_resp_twin(data, name):
    (epoch,) = read_path(data / "metadata/sacpz" / name).channels
    (twin,) = obspy_channels(data / "metadata/resp/RESP.NZ.CRLZ.10.HHZ", "RESP")
    band_hz = np.geomspace(0.01, 2, 6)
    # The files give four digits, and lack the twin's FIR filters.
    np.testing.assert_allclose(
        abs(epoch.response.evaluate(band_hz, "velocity")), abs(evalresp(twin, band_hz)), rtol=5e-3
    )
    assert (epoch.id.station, epoch.id.channel) == ("CRLZ", "HHZ")


def test_the_sacpz_header_of_rdseed(data):
    (epoch,) = read_path(data / "metadata/sacpz/IU.ANMO.00.BHZ.sacpz").channels
    assert (epoch.dip_deg, epoch.depth_m, epoch.span.end.year) == (-90, 145, 2008)
    sensitivity = epoch.response.sensitivity
    assert (sensitivity.frequency_hz, sensitivity.input_units) == (0.02, "m/s")
    assert sensitivity.value == pytest.approx(8.11548e8, rel=1e-5)
    assert epoch.response.stages[0].gain == 1935


def test_every_epoch_of_a_sacpz_file_is_read(data):
    ours = read_path(data / "metadata/sacpz/IU_ANMO_BH.sacpz").channels
    twins = read_path(data / "metadata/stationxml/real/IU_ANMO_BH.xml").channels
    assert len(ours) == 9
    assert {(c.id, c.span, c.dip_deg) for c in ours} == {(c.id, c.span, c.dip_deg) for c in twins}


BARE = "ZEROS 3\nPOLES 2\n-4.44 4.44\n-4.44 -4.44\nCONSTANT 5e7\n"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("SAC_PZs_IU_ANMO_BHZ_00_2002.323.21.07.00.0000_2008.182", "IU.ANMO.00.BHZ"),
        ("SAC_PZs_IU_ANMO_BHZ___2002.323", "IU.ANMO..BHZ"),
        ("SACPZ.IU.ANMO.--.BHZ", "IU.ANMO..BHZ"),
        ("D0.PET.00.SHZ.pz", "D0.PET.00.SHZ"),
    ],
)
def test_a_bare_sacpz_file_takes_its_channel_from_its_name(name, expected):
    found = read(BARE, name)
    assert str(found.channels[0].id) == expected
    assert [finding.code for finding in found.findings] == ["value_assumed"]


def test_a_bare_sacpz_file_with_another_name_needs_its_channel():
    with pytest.raises(InputError, match="which channel"):
        read(BARE, "SAC_PZs_KARC_BHZ")
    given = ChannelId.parse("XX.KARC..BHZ")
    assert read(BARE, "SAC_PZs_KARC_BHZ", channel=given).channels[0].id == given


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("CONSTANT 5e7\n", "", "no CONSTANT"),
        ("-4.44 -4.44\n", "", "2 POLES are announced but 1 follow"),
        ("ZEROS 3", "ZEROS 999999999", "ZEROS are announced"),
        ("5e7", "nan", "line 5.*not a number"),
        ("5e7", "0", "gain of 0"),
    ],
)
def test_a_damaged_sacpz_file_is_refused(old, new, words):
    with pytest.raises(InputError, match=words):
        read(BARE.replace(old, new), "D0.PET.00.SHZ.pz")


@pytest.mark.parametrize(
    "name", ["CL.AIO.dataless", "IM_DATALESS_I58_infrasound_BDF_20170524.dataless"]
)
def test_dataless_seed_evaluates_as_evalresp_does(data, name):
    path = data / "metadata/dataless" / name
    found = read_path(path)
    assert all(network.inferred for network in found.networks)
    for epoch, peer in zip(found.channels, obspy_channels(path, "SEED"), strict=True):
        band_hz = passband(epoch)
        expected = evalresp(peer, band_hz)
        np.testing.assert_allclose(epoch.response.evaluate(band_hz), expected, rtol=ROUNDING)


def test_dataless_seed_cut_at_any_record_is_refused(data):
    content = (data / "metadata/dataless/dataless.seed.BW_RJOB").read_bytes()
    for size in [*range(4096, len(content), 4096), len(content) - 100]:
        with pytest.raises(InputError, match="damaged dataless SEED"):
            read(content[:size])


def test_dataless_seed_cut_between_two_stages_is_reported(data):
    found = read((data / "metadata/dataless/CI_OAT.dataless").read_bytes()[:-4096])
    assert [finding.code for finding in found.findings] == ["response_incomplete"]


@pytest.mark.parametrize(
    ("name", "twin"),
    [("EB_response_sc3ml", "real/EB_response.xml"), ("vw.scml", "large/vw.xml.gz")],
)
def test_seiscomp_matches_the_stationxml_that_seiscomp_made_of_it(data, name, twin):
    ours = read_path(data / "metadata/seiscomp" / name).channels
    twins = {(c.id, c.span): c for c in read_path(data / "metadata/stationxml" / twin).channels}
    assert len(ours) == len(twins)
    for epoch in ours:
        peer = twins[epoch.id, epoch.span]
        # SeisComP writes 0 for a sensor location that has no position of its own.
        assert peer.latitude in (epoch.latitude, 0) and epoch.sample_rate_hz == peer.sample_rate_hz
        if peer.response and peer.response.stages:
            band_hz = passband(epoch)
            # SeisComP rounds what it writes to six digits at worst.
            expected = peer.response.evaluate(band_hz)
            np.testing.assert_allclose(epoch.response.evaluate(band_hz), expected, rtol=1e-5)


def test_seiscomp_keeps_serials_and_uses_a_serial_s_own_gain(data):
    text = (data / "metadata/seiscomp/sc.xml").read_text()
    (epoch,) = read(text).channels
    assert (epoch.sensor.serial, epoch.logger.serial, epoch.restricted) == (
        "T4K39",
        "060718",
        False,
    )
    own = '<calibration serialNumber="T4K39" channel="0"><gain>2010</gain></calibration></sensor>'
    assert read(text.replace("</sensor>", own)).channels[0].response.stages[0].gain == 2010


def test_seiscomp_with_a_filter_missing_keeps_no_half_response(data):
    text = (data / "metadata/seiscomp/sc.xml").read_text()
    found = read(re.sub("<responseFIR.*?</responseFIR>", "", text, count=1, flags=re.DOTALL))
    assert found.channels[0].response.stages == ()
    assert [finding.code for finding in found.findings] == ["response_incomplete"]


def test_fdsn_text_agrees_with_obspy(data):
    path = data / "metadata/fdsn-text/channel_level_fdsn_faulty_header.txt"
    for epoch, peer in zip(
        read_path(path).channels, obspy_channels(path, "STATIONTXT"), strict=True
    ):
        assert (epoch.id.location, epoch.depth_m, epoch.dip_deg) == ("", peer.depth, peer.dip)
        assert epoch.response.sensitivity.value == peer.response.instrument_sensitivity.value


def test_a_short_line_of_fdsn_text_is_refused(data):
    text = (data / "metadata/fdsn-text/station_level_fdsn.txt").read_text()
    with pytest.raises(InputError, match="line 4: its 6 values"):
        read(text.rstrip().rsplit("|", 2)[0])


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_content_decides_and_reading_twice_gives_the_same_records(data, name):
    content = (data / "metadata" / name).read_bytes()
    first, second = read(content, "a.txt"), read(gzip.compress(content), "a.txt")
    assert first.channels and first == second
    assert [s.xml for s in first.stations] == [s.xml for s in second.stations]


@pytest.mark.parametrize("name", [name for name in ONE_OF_EACH if "dataless" not in name])
def test_a_file_saved_by_notepad_reads_the_same(data, name):
    text = (data / "metadata" / name).read_text()
    assert read(text.replace("\n", "\r\n").encode("utf-16")) == read(text)


@pytest.mark.parametrize("content", [b"", b"hello", b"<html>ZEROS 3</html>", bytes(range(256))])
def test_anything_else_is_refused_in_one_line(content):
    with pytest.raises(InputError, match=r"\Asample is (empty|not StationXML)[^\n]*\Z"):
        read(content)


def test_a_zip_of_the_archive_gives_one_station():
    vertical = channel()
    north = replace(vertical, id=vertical.id._replace(channel="SHN"))
    found = read(zip_files(write_archive(inventory(vertical, north))))
    assert (len(found.networks), len(found.stations), len(found.channels)) == (1, 1, 2)


def test_a_zip_within_a_zip_is_refused():
    with pytest.raises(InputError, match="packed twice"):
        read(zip_files([Blob("inner.zip", zip_files(write_archive(inventory(channel()))))]))
