"""Import, export and the FDSN service on a large synthetic network, beside ObsPy."""

import http.client
import io
import os
import random
import shutil
import time
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import obspy
from lxml import etree

from benchmarks.harness import DATA, Figure, run_metrology, run_python
from tests.server import serving

EPOCHS = 10_000
REQUESTS, ROUNDS = 2_000, 20
_FDSN = "{http://www.fdsn.org/xml/station/1}"
_PLACE = "<Latitude>53</Latitude><Longitude>158</Longitude><Elevation>10</Elevation>"
_OBSPY = """
import sys, time, obspy
started = time.perf_counter()
inventory = obspy.read_inventory(sys.argv[1], "STATIONXML")
read = time.perf_counter()
inventory.write(sys.argv[2], "STATIONXML")
print(read - started, time.perf_counter() - read)
"""


def response_template():
    """The FDSN's STS-2 and RT130 example, with holes for the sensor's gain and first pole."""
    buffer = io.BytesIO()
    path = DATA / "metadata/stationxml/fdsn-examples/sts-2_rt130.xml"
    obspy.read_inventory(path).write(buffer, "STATIONXML")
    response = etree.fromstring(buffer.getvalue()).find(f".//{_FDSN}Response")
    response.find(f".//{_FDSN}StageGain/{_FDSN}Value").text = "GAIN"
    response.find(f".//{_FDSN}Pole/{_FDSN}Real").text = "POLE"
    etree.indent(response, level=2)
    return etree.tostring(response, encoding="unicode", with_tail=False)


def write_network(path, number, template):
    """500 stations of 4 channels of 5 epochs, each with a sensor stage of its own."""
    generator = random.Random(number)
    with path.open("w") as file:
        file.write(f'<FDSNStationXML xmlns="{_FDSN[1:-1]}" schemaVersion="1.2">')
        file.write("<Source>synthetic</Source><Created>2020-01-01T00:00:00Z</Created>")
        file.write(f'<Network code="N{number}" startDate="2000-01-01T00:00:00Z">')
        for station in range(EPOCHS // 20):
            file.write(f'<Station code="S{station}" startDate="2000-01-01T00:00:00Z">{_PLACE}')
            file.write("<Site><Name>Synthetic</Name></Site>")
            for location in ("00", "10", "20", "30"):
                for year in range(2000, 2005):
                    response = template.replace("GAIN", repr(1500 + generator.random()))
                    file.write(
                        f'<Channel code="BHZ" locationCode="{location}" '
                        f'startDate="{year}-01-01T00:00:00Z" endDate="{year + 1}-01-01T00:00:00Z">'
                        f"{_PLACE}<Depth>0</Depth><Azimuth>0</Azimuth><Dip>-90</Dip>"
                        "<SampleRate>40</SampleRate><Sensor><Description>STS-2</Description>"
                        f"<SerialNumber>{number}-{station}-{location}-{year}</SerialNumber></Sensor>"
                        + response.replace("POLE", repr(-0.037 - 1e-5 * generator.random()))
                        + "</Channel>\n"
                    )
            file.write("</Station>")
        file.write("</Network></FDSNStationXML>")


def request_rates(*databases):
    """One client asks for a different channel and time each time, so that no cache can help.

    It turns to each database's server in rounds, so that a slow spell hits them all alike.
    """
    generator, spent_s = random.Random(0), [0.0] * len(databases)
    with ExitStack() as stack:
        urls = [stack.enter_context(serving(database)) for database in databases]
        for _ in range(ROUNDS):
            for index, url in enumerate(urls):
                started = time.perf_counter()
                with closing(http.client.HTTPConnection(urlsplit(url).netloc)) as connection:
                    for _ in range(REQUESTS // ROUNDS):
                        ask(connection, generator)
                spent_s[index] += time.perf_counter() - started
    return [REQUESTS / seconds for seconds in spent_s]


def ask(connection, generator):
    instant = f"{generator.randrange(2000, 2005)}-06-{generator.randrange(10, 30)}"
    connection.request(
        "GET",
        f"/fdsnws/station/1/query?level=response&net=N0&sta=S{generator.randrange(500)}"
        f"&loc={generator.randrange(4)}0&cha=BHZ&start={instant}&end={instant}",
    )
    assert connection.getresponse().read().count(b"<Stage ") >= 10


def against(name, own, peer_s, factor):
    ratio = peer_s / own.wall_s
    value = f"{own.wall_s:.1f} s against ObsPy's {peer_s:.1f} s: {ratio:.1f} times faster"
    yield Figure(name, value, f"{factor} times", ratio >= factor)
    yield Figure(f"{name}, memory", f"{own.peak_mb:.0f} MB", "under 500 MB", own.peak_mb < 500)


def measure(folder):
    source, database, template = folder / "network.xml", folder / "m.db", response_template()
    write_network(source, 0, template)
    peer = run_python("-c", _OBSPY, source, folder / "out.xml")
    read_s, write_s = map(float, peer.output.split())
    size = f"{source.stat().st_size / 1e6:.0f} MB; ObsPy holds it in {peer.peak_mb / 1000:.1f} GB"
    yield Figure(f"StationXML of {EPOCHS:,} epochs", size)
    yield from against("Import", run_metrology("import", source, "--db", database), read_s, 3)
    # Or the export's own fsync would wait for ObsPy's file to reach the disk.
    os.sync()
    exported = run_metrology("export", "-o", folder / "own.xml", "--db", database)
    yield from against("Export", exported, write_s, 10)

    larger = shutil.copy(database, folder / "larger.db")
    for number in range(1, 10):
        write_network(source, number, template)
        run_metrology("import", source, "--db", larger)
    os.sync()
    small, large = request_rates(database, larger)
    yield Figure("One channel's response", f"{small:.0f} requests/s", "200/s", small >= 200)
    value = f"{large:.0f} requests/s: {small / large:.2f} times as long"
    yield Figure(f"The same with {10 * EPOCHS:,} epochs", value, "1.5 times", small / large <= 1.5)
