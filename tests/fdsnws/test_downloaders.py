"""MassDownloader and Squirrel against a real server, with channels from every kind of source."""

import io
import logging

import httpx
import numpy as np
import obspy
import pytest
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNUnauthorizedException
from obspy.clients.fdsn.mass_downloader import GlobalDomain, MassDownloader, Restrictions
from pyrocko import squirrel
from pyrocko.client import fdsn

from tests.fdsnws.mock_service import mock_service
from tests.formats.samples import evalresp, obspy_channels
from tests.server import serving

pytestmark = pytest.mark.sqlite_only
TIME = obspy.UTCDateTime("2013-01-01")
SOURCES = {
    "IU.ANMO.00.BHZ": "stationxml/real/IU_ANMO_00_BHZ.xml",
    "NZ.CRLZ.10.HHZ": "resp/RESP.NZ.CRLZ.10.HHZ",
    "G.SPB.00.BHZ": "dataless/G.SPB.dataless",
}
#: Synthetic: a table's channel has no depth or response, and a bare SAC PZ file has no start.
SYNTHETIC = {
    "st.csv": "network,station,latitude,longitude,elevation_m,start\nD0,PET,53,158,100,2000-01-01",
    "ch.csv": "network,station,channel,start,sample_rate_hz\nD0,PET,SHZ,2000-01-01,100",
    "SAC_PZs_XX_BARE_BHZ_": "ZEROS 3\nPOLES 2\n-4.44 4.44\n-4.44 -4.44\nCONSTANT 1e9",
}
ALL = {*SOURCES, "D0.PET..SHZ", "XX.BARE..BHZ"}
WADL = b"""<application xmlns="http://wadl.dev.java.net/2009/02">
<resources base="http://127.0.0.1/fdsnws/dataselect/1"><resource path="query">
<method name="GET" id="query"><request><param name="network" style="query" type="xs:string"/>
</request></method></resource></resources></application>"""


def dataselect(asked):
    """Synthetic samples for each row of a POST."""
    if asked.method == "GET":
        return (200, WADL) if "dataselect/1/application" in asked.path else (404, b"")
    stream = obspy.Stream()
    for row in map(str.split, asked.body.decode().splitlines()):
        if len(row) == 6:
            trace = obspy.Trace(np.arange(61, dtype=np.int32), {"starttime": TIME})
            trace.id = ".".join(row[:4]).replace("--", "")
            stream += trace
    stream.write(buffer := io.BytesIO(), "MSEED")
    return 200, buffer.getvalue()


def mass_download(url, folder):
    with mock_service(dataselect) as (waveforms, _):
        client = Client(url, service_mappings={"dataselect": f"{waveforms}/fdsnws/dataselect/1"})
        wanted = Restrictions(
            *(TIME, TIME + 60), channel="?HZ", location="*", minimum_interstation_distance_in_m=0
        )
        MassDownloader([client], configure_logging=False).download(
            GlobalDomain(), wanted, str(folder / "waves"), str(folder / "stations")
        )
    return {path.name.partition("__")[0] for path in (folder / "waves").iterdir()}


@pytest.mark.filterwarnings("ignore")
def test_downloaders_get_channels_from_every_source(cli, data, location, tmp_path, caplog):
    for name, text in SYNTHETIC.items():
        (tmp_path / name).write_text(text)
    cli("import", *SYNTHETIC, *(data / "metadata" / name for name in SOURCES.values()))
    with serving(location) as url:
        client = Client(url)
        for level, count in (("network", 0), ("station", len(ALL)), ("channel", len(ALL))):
            listed = client.get_stations(level=level, format="text")
            assert len(listed) == len(ALL) and sum(map(len, listed)) == count
        assert set(listed.get_contents()["channels"]) >= ALL

        assert mass_download(url, tmp_path) >= ALL
        saved = obspy.read_inventory(str(tmp_path / "stations/*.xml"))

        squirrel.init_environment(str(tmp_path))
        nuts = squirrel.Squirrel(str(tmp_path))
        nuts.add_fdsn(url)
        nuts.update(tmin=TIME.timestamp, tmax=TIME.timestamp + 60)
        nuts.update_responses(tmin=TIME.timestamp, tmax=TIME.timestamp + 60)
    assert {".".join(found.codes.nslc) for found in nuts.get_channels()} >= ALL
    assert [record.message for record in caplog.records if record.levelno >= logging.ERROR] == []
    band_hz = np.array([0.05, 1.0])
    for code, name in SOURCES.items():
        [source] = (
            found
            for found in obspy_channels(data / "metadata" / name, None)
            if found.code == code[-3:] and found.is_active(TIME)
        )
        expected = evalresp(source, band_hz)
        downloaded = saved.get_response(code, TIME)
        assert downloaded.get_evalresp_response_for_frequencies(band_hz) == pytest.approx(expected)
        found = nuts.get_response(codes=code, time=TIME.timestamp).get_effective("velocity")
        # Pyrocko normalises filters in its own way, which moves the level by a fraction of 1 %.
        assert abs(found.evaluate(band_hz)) == pytest.approx(abs(expected), rel=0.01)


def test_clients_log_in_to_a_private_server(cli, data, location, bearer):
    cli("import", data / "metadata" / SOURCES["IU.ANMO.00.BHZ"])
    header = bearer("viewer")["Authorization"]
    token = header.removeprefix("Bearer ")
    with serving(location, private="true") as url:
        with_login = url.replace("://", f"://viewer:{token}@")
        assert cli("import", with_login, "--db", "copy.db")["added"] == 1
        assert token not in cli.text("log", "--json", "--db", "copy.db")
        assert "USER:PASSWORD@" in cli.refused("import", url, "--db", "copy.db")
        assert fdsn.station(site=with_login, check=False).network_list[0].code == "IU"
        assert httpx.get(f"{url}/api/v1/stations", auth=("", token)).status_code == 200
        client = Client(url, user="viewer", password=token)
        with pytest.raises(FDSNUnauthorizedException):
            client.get_stations()
        client.request_headers["Authorization"] = header
        assert client.get_stations()[0].code == "IU"
