"""What is written, read back by ObsPy, evalresp, Pyrocko and Pisces."""

import io
import warnings
from dataclasses import replace
from datetime import timedelta

import numpy as np
import obspy
import pytest
from obspy.io.sac.sacpz import attach_paz
from obspy.signal.invsim import evalresp_for_frequencies
from pisces.io.response import read_pazfir
from pisces.tables import css3
from pyrocko import pz

from metrology.core.time import Span
from metrology.formats.metadata.archive import write_archive
from metrology.formats.metadata.css import write_css
from metrology.formats.metadata.fdsn_text import write_fdsn_text
from metrology.formats.metadata.obspy_bridge import to_obspy
from metrology.formats.metadata.resp_writer import write_resp
from metrology.formats.metadata.sacpz_writer import write_sacpz
from metrology.inventory.epochs import Equipment
from metrology.response.filters import Coefficients, PolesZeros, Polynomial, ResponseList
from metrology.response.model import Response
from metrology.response.stage import Decimation, Stage
from tests.formats.samples import (
    LOW_PASS,
    START,
    channel,
    evalresp,
    inventory,
    obspy_channels,
    passband,
    read,
    read_path,
)

# Ten digits are written, so this is far inside the 0.1 % that is promised.
WRITTEN = 1e-6
DC_REMOVAL = Stage(
    3, PolesZeros((0.99,), (1.0,), domain="digital"), 1.0, 5.0, "count", "count", Decimation(100.0)
)
ANALOGUE = {
    "velocity": channel(),
    "poles in Hz": channel(PolesZeros((-0.7 + 0.7j, -0.7 - 0.7j, -40), (0j, 0j), domain="hz")),
    "accelerometer": channel(PolesZeros((-222 + 222j, -222 - 222j)), "m/s**2", 0.5),
    "nanometres": channel(unit="nm/s", gain=1.35e-7),
    "pressure": channel(PolesZeros((-0.06,), (0j,)), "Pa", 0.02, code="D0.PET..BDF"),
    "reversed": channel(gain=-135.0),
}
SYNTHETIC = {**ANALOGUE, "fir": channel(more=[LOW_PASS]), "iir": channel(more=[DC_REMOVAL])}
REAL = [
    *("fdsn-examples/sts-2_rt130.xml", "fdsn-examples/kinemetrics_etna_fba-3.xml"),
    *("real/IM_I53H1_BDF.xml", "real/G_CAN__LHZ.xml", "real/BW_RJOB.xml", "real/INGV_ACOM.xml"),
]
WRITERS = [write_sacpz, write_resp, write_archive, write_css]


@pytest.fixture(params=[*SYNTHETIC, *REAL])
def epoch(request):
    if request.param in SYNTHETIC:
        return SYNTHETIC[request.param]
    path = request.getfixturevalue("data") / "metadata/stationxml" / request.param
    return replace(read_path(path).channels[0], span=Span(START))


def is_pressure(epoch):
    return epoch.response.input_units.lower() == "pa"


def truth(epoch, band_hz):
    """evalresp's value for the channel as StationXML, per metre or per pascal."""
    peer = to_obspy(inventory(epoch))[0][0][0]
    return evalresp(peer, band_hz, "DEF" if is_pressure(epoch) else "DISP")


# evalresp keeps a file's scale for nanometres in a global, which would spoil later tests.
@pytest.mark.parametrize(
    "epoch", [n for n in (*SYNTHETIC, *REAL) if n != "nanometres"], indirect=True
)
def test_evalresp_reads_resp(epoch, tmp_path):
    (file,) = write_resp(inventory(epoch))
    (path := tmp_path / file.name).write_bytes(file.content)
    band_hz, when = passband(epoch), obspy.UTCDateTime(START) + 1
    # For a pressure, evalresp's "velocity" is the response as it stands.
    unit = "VEL" if is_pressure(epoch) else "DIS"
    value = evalresp_for_frequencies(1.0, band_hz, str(path), when, units=unit)
    np.testing.assert_allclose(value, truth(epoch, band_hz), rtol=WRITTEN)


def test_obspy_reads_resp(epoch):
    (peer,) = obspy_channels(io.BytesIO(write_resp(inventory(epoch))[0].content), "RESP")
    band_hz = passband(epoch)
    value = evalresp(peer, band_hz, "DEF" if is_pressure(epoch) else "DISP")
    np.testing.assert_allclose(value, truth(epoch, band_hz), rtol=WRITTEN)
    assert (peer.start_date, peer.end_date) == (obspy.UTCDateTime(START), None)


@pytest.mark.parametrize("name", ANALOGUE)
def test_obspy_and_pyrocko_read_sacpz(name):
    epoch = ANALOGUE[name]
    text = write_sacpz(inventory(epoch))[0].content.decode("ascii")
    attach_paz(trace := obspy.Trace(), io.StringIO(text))
    by_obspy = (trace.stats.paz.zeros, trace.stats.paz.poles, trace.stats.paz.gain)
    band_hz = passband(epoch)
    for zeros, poles, constant in (by_obspy, pz.read_sac_zpk(string=text.encode())):
        s = 2j * np.pi * band_hz
        value = constant * np.polyval(np.poly(zeros), s) / np.polyval(np.poly(poles), s)
        np.testing.assert_allclose(value, truth(epoch, band_hz), rtol=WRITTEN)


def test_sacpz_reads_back_with_the_gain_of_all_stages(epoch):
    (back,) = read(write_sacpz(inventory(epoch))[0].content).channels
    at = np.array([back.response.sensitivity.frequency_hz])
    assert abs(truth(back, at)) == pytest.approx(abs(truth(epoch, at)), rel=WRITTEN)
    assert (back.id, back.span, back.dip_deg) == (epoch.id, epoch.span, epoch.dip_deg)


def test_sacpz_tells_of_a_digital_filter_that_matters():
    low_corner = PolesZeros((-0.04 + 0.04j, -0.04 - 0.04j), (0j, 0j))
    write_sacpz(source := inventory(channel(low_corner, more=[DC_REMOVAL])))
    assert "omits the digital filters" in source.findings[0].message


def test_the_archive_reads_back_whole(epoch):
    (file,) = write_archive(inventory(epoch))
    (back,) = read(file.content).channels
    band_hz = passband(epoch)
    np.testing.assert_allclose(truth(back, band_hz), truth(epoch, band_hz), rtol=WRITTEN)
    assert replace(back, response=None) == replace(
        epoch, response=None, types=(), description=None, restricted=False
    )


def test_the_archive_is_named_and_ordered_as_the_network_keeps_it():
    later = START + timedelta(days=400)
    old, new = channel(span=Span(START, later)), channel(gain=140.0, span=Span(later))
    (file,) = write_archive(inventory(new, old))
    assert file.name == "PET.00-SHZ.D0"
    gains = [line.split()[1] for line in file.content.decode().split("\n") if line[:4] == "  A "]
    assert list(map(float, gains)) == pytest.approx([135 * 4e5, 140 * 4e5])
    with pytest.raises(Exception, match="no 'done' line"):
        read(file.content[:-20])


def css_tables(source):
    files = {file.name: file.content.decode("ascii") for file in write_css(source)}
    tables = (css3.Site, css3.Sitechan, css3.Sensor, css3.Instrument, css3.Affiliation)
    rows = {
        name: [table.from_string(line, default_on_error=["lddate"]) for line in lines]
        for table in tables
        for name in [table.__tablename__]
        for lines in [files[f"global.{name}"].splitlines()]
    }
    return rows, files


def pisces_response(epoch, band_hz, tmp_path):
    rows, files = css_tables(inventory(epoch))
    (instrument,), (sensor,) = rows["instrument"], rows["sensor"]
    (path := tmp_path / "response").write_text(files[f"{instrument.dir}/{instrument.dfile}"])
    size = (instrument.samprate, instrument.ncalib, instrument.ncalper)
    kind = "PRESSURE" if is_pressure(epoch) else "DISP"
    with warnings.catch_warnings(action="ignore"):
        response = read_pazfir(path, *size, kind, calratio=sensor.calratio)
        return response.get_evalresp_response_for_frequencies(band_hz, "DEF")


def test_pisces_reads_css(epoch, tmp_path):
    band_hz = passband(epoch)
    value, expected = pisces_response(epoch, band_hz, tmp_path), truth(epoch, band_hz)
    # A fap table is interpolated by its reader.
    tabled = " fap " in (tmp_path / "response").read_text()
    np.testing.assert_allclose(abs(value), abs(expected), rtol=1e-4 if tabled else WRITTEN)
    np.testing.assert_allclose(value, expected, rtol=1e-3 if tabled else WRITTEN)


def test_a_measured_curve_becomes_a_fap_table(tmp_path):
    points_hz = np.geomspace(0.05, 45, 200)
    shape = channel().response.stages[0].filter.shape(points_hz)
    curve = ResponseList(*map(tuple, (points_hz, abs(shape), np.degrees(np.angle(shape)))))
    listed, band_hz = channel(curve), passband(channel())
    # Interpolating 70 points a decade is good to a few parts in 10,000.
    value = pisces_response(listed, band_hz, tmp_path)
    np.testing.assert_allclose(value, truth(channel(), band_hz), rtol=1e-3)
    assert read(write_resp(inventory(listed))[0].content).channels[0].response.evaluate(
        band_hz
    ) == pytest.approx(listed.response.evaluate(band_hz), rel=WRITTEN)


def test_css_rows_have_the_standard_widths_and_meanings():
    swap = START + timedelta(hours=2)
    # The IMS table of PETK gives 0.006366 nm/count at 1 s for 2.5e10 counts per m/s.
    flat = Response().rebuilt([Stage(1, PolesZeros(), 2.5e10, 1.0, "m/s", "count")])
    source = inventory(channel(span=Span(START, swap)), channel(span=Span(swap), response=flat))
    rows, files = css_tables(source)
    widths = {"site": 155, "sitechan": 140, "sensor": 139, "instrument": 239, "affiliation": 33}
    for table, width in widths.items():
        assert set(map(len, files[f"global.{table}"].splitlines())) == {width}
    (site,), (sitechan,), (old, new) = rows["site"], rows["sitechan"], rows["sensor"]
    assert (site.lat, site.elev, site.ondate, site.offdate) == (53.0233, 0.1, 2018060, -1)
    assert (sitechan.chan, sitechan.edepth, sitechan.hang) == ("SHZ", 0.0025, -1)
    assert files["global.sitechan"].split()[8] == "0.0"  # vang; Pisces takes 0 for unknown.
    assert old.endtime < new.time == swap.timestamp() and new.endtime == 9999999999.999
    assert rows["instrument"][1].ncalib == pytest.approx(0.006366, abs=5e-7)


@pytest.mark.parametrize("code", ["XX.PET.00.SHZ", "D0.LONGNAME..SHZ"])
def test_a_station_that_css_cannot_name_is_reported(code):
    rows, _ = css_tables(source := inventory(channel(), channel(code=code)))
    assert len(rows["sensor"]) == len(rows["site"]) == 1
    assert code in {finding.channel for finding in source.findings}


def test_a_gain_stated_past_the_nyquist_frequency_is_restated_in_the_passband():
    sound = channel(more=[LOW_PASS])
    aliased = replace(sound, response=sound.response.rebuilt(sound.response.stages, 60.0))
    rows, _ = css_tables(inventory(aliased))
    assert rows["instrument"][0].ncalper == 1
    assert 1e9 / rows["instrument"][0].ncalib == pytest.approx(abs(truth(sound, [1.0])[0]))


def test_analogue_coefficients_become_roots():
    stage = Stage(1, Coefficients((0, 0, 1), (39.4272, 8.88, 1), "rad/s"), 135.0, 5.0, "m/s", "V")
    stages = (stage, channel().response.stages[1])
    (back,) = read(write_sacpz(inventory(channel(response=Response(stages))))[0].content).channels
    assert sorted(back.response.poles_rad_s, key=np.imag) == pytest.approx(
        [-4.44 - 4.44j, -4.44 + 4.44j]
    )


THERMOMETER = Response((Stage(1, Polynomial((1.0, 2.0, 3.0)), None, None, "degC", "count"),))


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("response", [None, THERMOMETER])
def test_no_channel_is_left_out_silently(write, response):
    files = write(source := inventory(channel(response=response)))
    if write is write_resp and response:
        assert read(files[0].content).channels[0].response.stages[0].filter == Polynomial((1, 2, 3))
    else:
        assert [(f.code, f.channel) for f in source.findings] == [("not_exported", "D0.PET.00.SHZ")]


@pytest.mark.parametrize("write", [write_sacpz, write_archive, write_css])
def test_a_stated_sensitivity_that_the_stages_contradict_is_reported(write):
    sound = channel().response
    wrong = replace(sound, sensitivity=replace(sound.sensitivity, value=4e5))
    write(source := inventory(channel(response=wrong)))
    assert "not the stated 400000" in source.findings[0].message


def test_file_names_are_safe_and_distinct():
    codes = ["D0.a/b..SHZ", "D0.a\\b..SHZ", "D0.A:B..SHZ", "D0.CON..SHZ", f"D0.{'x' * 300}..SHZ"]
    names = [file.name for file in write_archive(inventory(*(channel(code=c) for c in codes)))]
    assert len({name.casefold() for name in names}) == len(codes)
    assert all(len(n) < 200 and not set(n) & set("/\\:") and n[:4] != "CON." for n in names)


@pytest.mark.parametrize("write", [write_sacpz, write_archive])
def test_a_name_cannot_add_lines(write):
    hostile = channel(sensor=Equipment(model="x\nCONSTANT 1\ndone\nA 1"))
    (back,) = read(write(inventory(hostile))[0].content).channels
    assert back.response.sensitivity.value == pytest.approx(135 * 4e5)


def test_obspy_reads_fdsn_text_and_channels_are_ascii():
    source = inventory(channel(sensor=Equipment(model="СМ3 | вертикальный\nканал")))
    text = write_fdsn_text(source, "channel")
    (peer,) = obspy_channels(io.BytesIO(text.encode("ascii")), "STATIONTXT")
    assert (peer.sensor.type, peer.depth, peer.end_date) == ("SM3 vertikal'nyy kanal", 2.5, None)
    assert peer.response.instrument_sensitivity.value == pytest.approx(135 * 4e5)
    assert (
        write_fdsn_text(source, "network", {source.networks[0]: 1}).split("\n")[1]
        == "D0||2018-03-01T12:30:15.250000||1"
    )
    assert read(write_fdsn_text(source, "station")).stations[0].latitude == 53.0233
