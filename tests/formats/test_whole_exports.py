"""SeisComP XML and dataless SEED, read back by ObsPy and evalresp."""

import io
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import obspy
import pytest
from lxml import etree
from scipy import signal

from metrology.core.time import Span
from metrology.formats.metadata.dataless_writer import write_dataless
from metrology.formats.metadata.obspy_bridge import to_obspy
from metrology.formats.metadata.seiscomp_writer import write_seiscomp
from metrology.formats.metadata.stationxml import write_stationxml
from metrology.inventory.epochs import ChannelEpoch, Equipment
from metrology.response.filters import Coefficients, Fir, PolesZeros, Polynomial, ResponseList
from metrology.response.model import Response, Sensitivity
from metrology.response.stage import Decimation, Stage
from tests.formats.samples import (
    GEOPHONE,
    LOW_PASS,
    START,
    channel,
    evalresp,
    inventory,
    obspy_channels,
    read,
    read_path,
)

BAND_HZ = 100 * np.geomspace(1e-4, 0.4, 40)
#: SEED keeps six digits of each root and gain. The promise is 0.1 %.
WRITTEN = 1e-4
SCHEMA = etree.XMLSchema(file=Path(obspy.__file__).parent / "io/seiscomp/data/sc3ml_0.11.xsd")
SENSOR, DIGITISER = channel().response.stages


def digital(shape, at=0.0, step=None):
    return Stage(3, shape, 1.0, at, "count", "count", step or Decimation(100.0))


def chain(*stages):
    return channel(response=Response().rebuilt(stages, 5.0))


def measured():
    points_hz = np.geomspace(0.005, 45, 321)
    shape = SENSOR.filter.shape(points_hz)
    return ResponseList(
        *(tuple(v.tolist()) for v in (points_hz, abs(shape), np.angle(shape, True)))
    )


LONG = Fir(tuple(signal.firwin(1401, 0.4).tolist()[:-1]))
CASES = {
    "plain": channel(more=[LOW_PASS]),
    "reversed": channel(gain=-135.0),
    "in Hz": channel(PolesZeros((-0.7 + 0.7j, -0.7 - 0.7j, -40), (0j, 0j), domain="hz")),
    "nanometres": channel(unit="nm/s", gain=1.35e-7),
    "pressure": channel(PolesZeros((-0.06,), (0j,)), "Pa", 0.02),
    "one stage": chain(replace(SENSOR, output_units="count")),
    "amplifier": chain(SENSOR, Stage(2, None, -32.0, 5.0), DIGITISER),
    "measured": channel(measured()),
    "longer than a blockette": channel(
        more=[digital(LONG, step=Decimation(200.0, 2, 0, 3.4987654, 3.4987654))]
    ),
    "digitiser with taps": chain(SENSOR, replace(LOW_PASS, gain=4e5, input_units="V")),
    "plain decimation": channel(
        more=[
            replace(LOW_PASS, decimation=Decimation(1000.0, 2)),
            digital(Coefficients(), 0, Decimation(500.0, 5)),
        ]
    ),
    "DC removal by roots": channel(
        more=[digital(PolesZeros((0.99937168,), (1.0,), domain="digital"), 5.0)]
    ),
    "DC removal by coefficients": channel(
        more=[digital(Coefficients((0.99968584, -0.99968584), (1.0, -0.99937168)), 5.0)]
    ),
    "straight line": chain(Stage(1, Polynomial((0.0, 0.1)), None, None, "Pa", "V"), DIGITISER),
}


@pytest.fixture(params=["SCML", "SEED"])
def write(request):
    """Gives the file, ObsPy's channels and the findings."""

    def written(*channels):
        source = inventory(*channels)
        [file] = (write_seiscomp if request.param == "SCML" else write_dataless)(source)
        if request.param == "SCML":
            SCHEMA.assertValid(etree.fromstring(file.content))
        peers = obspy_channels(io.BytesIO(file.content), request.param)
        return file.content, peers, source.findings

    return written


@pytest.mark.parametrize("name", CASES)
def test_obspy_and_the_product_read_back_the_response(write, name):
    epoch = CASES[name]
    content, [peer], findings = write(epoch)
    truth = evalresp(to_obspy(inventory(epoch))[0][0][0], BAND_HZ)
    np.testing.assert_allclose(evalresp(peer, BAND_HZ), truth, rtol=WRITTEN)
    assert findings == []
    [back] = read(content).channels
    motion = None if epoch.response.input_units == "Pa" else "velocity"
    values = (each.response.evaluate(BAND_HZ, motion) for each in (back, epoch))
    np.testing.assert_allclose(*values, rtol=WRITTEN)


@pytest.mark.parametrize(
    "name",
    ["stationxml/real/BW_RJOB.xml", "stationxml/real/IM_IL31__BHZ.xml", "dataless/G.SPB.dataless"],
)
def test_real_responses(write, data, name):
    path = data / "metadata" / name
    _, peers, _ = write(*read_path(path).channels)
    sources = obspy_channels(path, None)

    def order(item):
        return item.location_code, item.code, item.start_date

    for peer, source in zip(sorted(peers, key=order), sorted(sources, key=order), strict=True):
        band_hz = BAND_HZ[15:] / 100 * source.sample_rate
        np.testing.assert_allclose(evalresp(peer, band_hz), evalresp(source, band_hz), WRITTEN)
        assert (order(peer), peer.sample_rate) == (order(source), source.sample_rate)


def test_epochs_keep_their_times_places_and_instruments(write):
    moved = START + timedelta(days=400)
    old = channel(span=Span(START, moved), sample_rate_hz=19.99987)
    new = channel(span=Span(moved), latitude=-3.5, longitude=-170.25, elevation_m=-10920.0)
    new = replace(new, depth_m=2500.0, azimuth_deg=359.5, dip_deg=0.0, sample_rate_hz=0.1)
    content, peers, _ = write(old, replace(new, sensor=Equipment(model="<a~b>\n&")))
    for peer, epoch in zip(peers, (old, new), strict=True):
        assert peer.start_date == obspy.UTCDateTime(epoch.span.start)
        assert peer.end_date == (epoch.span.end and obspy.UTCDateTime(epoch.span.end))
        found = (peer.latitude, peer.longitude, peer.elevation, peer.depth, peer.azimuth, peer.dip)
        place = (epoch.latitude, epoch.longitude, epoch.elevation_m, epoch.depth_m)
        assert found == (*place, epoch.azimuth_deg, epoch.dip_deg)
        assert peer.sample_rate == pytest.approx(epoch.sample_rate_hz, rel=1e-9)
    assert b"0042" in content and (peers[1].sensor.model or peers[1].sensor.type)[:2] == "<a"


def test_a_channel_that_lacks_something_does_not_spoil_the_file(write):
    stated = Sensitivity(5e7, 1.0, "m/s")
    gainless = Response((replace(SENSOR, gain=None), DIGITISER), stated)
    curved = Response((Stage(1, Polynomial((1.0, 2.0, 3.0)), None, None, "degC", "count"),))
    responses = {"A": Response(sensitivity=stated), "B": gainless, "C": curved}
    channels = [channel(code=f"D0.{code}..SHZ", response=r) for code, r in responses.items()]
    _, peers, findings = write(*channels, ChannelEpoch(channel(code="D0.D..SHZ").id))
    assert [peer.response.instrument_sensitivity.value for peer in peers[:2]] == [5e7, 5e7]
    assert peers[2].response.response_stages[0].coefficients == [1, 2, 3]
    assert peers[3].start_date == obspy.UTCDateTime(1900, 1, 1)
    told = {finding.channel: finding.message for finding in findings}
    assert told.keys() == {"D0.B..SHZ", "D0.D", "D0.D..SHZ"}
    assert "stage 1 has no gain" in told["D0.B..SHZ"] and "latitude as 0" in told["D0.D"]


def test_seiscomp_gives_a_lone_stage_a_sensor_normalised_at_the_stream_s_frequency():
    lone = Stage(1, GEOPHONE.normalized(5.0), 5e7, 5.0, "m/s", "count")
    [file] = write_seiscomp(inventory(channel(response=Response().rebuilt([lone], 0.5))))
    [peer] = obspy_channels(io.BytesIO(file.content), "SCML")
    paz, stated = peer.response.get_paz(), peer.response.instrument_sensitivity
    assert (paz.normalization_frequency, stated.frequency, stated.input_units) == (0.5, 0.5, "M/S")
    assert paz.stage_gain == pytest.approx(stated.value)


def test_seiscomp_says_how_much_a_rate_that_it_cannot_hold_changes():
    epoch = channel(more=[LOW_PASS], sample_rate_hz=30.0)
    [file] = write_seiscomp(source := inventory(epoch))
    [finding], [peer] = source.findings, obspy_channels(io.BytesIO(file.content), "SCML")
    at = [finding.evidence["amplitude_at_hz"]]
    ratio = abs(evalresp(peer, at) / evalresp(to_obspy(inventory(epoch))[0][0][0], at))[0]
    assert finding.evidence["amplitude_percent"] == pytest.approx(100 * abs(ratio - 1))


def test_seiscomp_has_one_position_for_a_location_and_says_so():
    slow = channel(code="D0.PET.00.LKO", elevation_m=180.0, sample_rate_hz=1.0)
    [file] = write_seiscomp(source := inventory(slow, channel()))
    assert {peer.elevation for peer in obspy_channels(io.BytesIO(file.content), "SCML")} == {100}
    assert [finding.channel for finding in source.findings] == ["D0.PET.00.LKO"]


def test_seed_says_how_much_its_digits_change_a_delicate_filter():
    top, bottom = (tuple(terms.tolist()) for terms in signal.butter(4, 0.002, "highpass"))
    epoch = channel(PolesZeros(), more=[digital(Coefficients(top, bottom), 5.0)])
    [file] = write_dataless(source := inventory(epoch))
    [finding], [peer] = source.findings, obspy_channels(io.BytesIO(file.content), "SEED")
    at = [finding.evidence["phase_at_hz"]]
    ratio = (evalresp(peer, at) / epoch.response.evaluate(at))[0]
    assert finding.evidence["phase_deg"] == pytest.approx(abs(np.angle(ratio, True)), rel=0.01)


@pytest.mark.parametrize("code", ["LONG.PET..SHZ", "D0.LONGER..SHZ", "D0.pet..SHZ", "D0.A.000.SHZ"])
def test_a_code_that_seed_cannot_hold_is_reported(code):
    [file] = write_dataless(source := inventory(channel(), channel(code=code)))
    assert len(obspy_channels(io.BytesIO(file.content), "SEED")) == 1
    assert [(f.code, f.channel) for f in source.findings] == [("not_exported", code)]


def test_a_large_volume_s_index_points_at_its_stations():
    stations = [channel(code=f"D0.S{n}..SHZ", response=None) for n in range(1001)]
    [file] = write_dataless(inventory(*stations))
    records = [file.content[at : at + 4096] for at in range(0, len(file.content), 4096)]
    index = b"".join(record[8:] for record in records if record[6:7] == b"V")
    for number, record in enumerate(records, start=1):
        assert int(record[:6]) == number
        if record[6:11] == b"S 050":
            assert record[15:20] + record[:6] in index
    assert sum(record[6:11] == b"S 050" for record in records) == 1001


@pytest.mark.sqlite_only
@pytest.mark.parametrize("format_name", ["seiscomp", "dataless"])
def test_the_command_and_the_route_give_the_same_file(cli, client, tmp_path, format_name):
    source = inventory(channel(more=[LOW_PASS]))
    (tmp_path / "pet.xml").write_bytes(b"".join(write_stationxml(source)))
    cli("import", "pet.xml")
    assert cli("export", "--format", format_name, "-o", "out")["epochs"] == 1
    assert client.get(f"/api/v1/export?format={format_name}").content == Path("out").read_bytes()
    assert len(obspy_channels("out", None)) == 1
    assert f"format={format_name}" in client.get("/stations").text


@pytest.mark.sqlite_only
def test_a_browser_is_told_what_a_download_leaves_out(cli, client, tmp_path):
    source = inventory(channel(), channel(code="D0.LONGER..SHZ"))
    (tmp_path / "pet.xml").write_bytes(b"".join(write_stationxml(source)))
    cli("import", "pet.xml")
    url, browser = "/api/v1/export?format=dataless", {"Accept": "text/html,application/xhtml+xml"}
    assert client.get(url).headers["Metrology-Not-Exported"] == "D0.LONGER..SHZ"
    [finding] = client.get("/api/v1/export/findings?format=dataless").json()["findings"]
    page = etree.HTML(client.get(url, headers=browser).text)
    assert finding["channel"] in "".join(page.itertext())
    [anyway] = page.xpath("//a[contains(@href, 'anyway')]/@href")
    assert client.get(anyway, headers=browser).content == client.get(url).content
    assert client.get(f"{url}&channel=D0.PET", headers=browser).content[:8] == b"000001V "
