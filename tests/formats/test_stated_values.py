"""Values that do not change a response's curve still come out of each format as they went in."""

import io
import re
from dataclasses import replace

import pytest

from metrology.formats.metadata.archive import write_archive
from metrology.formats.metadata.obspy_bridge import to_obspy
from metrology.formats.metadata.resp_writer import write_resp
from metrology.formats.metadata.sacpz_writer import write_sacpz
from metrology.response.stage import Decimation
from tests.formats.samples import GEOPHONE, LOW_PASS, channel, inventory, obspy_channels, read

# Every number differs from the others, so that no two can be exchanged unnoticed.
ROOTS = replace(GEOPHONE, pole_errors=(0.01 + 0.02j,) * 2, zero_errors=(0.03 + 0.04j, 0.05 + 0.06j))
TIMING = Decimation(200.0, 2, 0, delay_s=0.012, correction_s=0.007)
EPOCH = channel(ROOTS, more=[replace(LOW_PASS, decimation=TIMING)], azimuth_deg=12.0, dip_deg=-3.0)


def stationxml():
    to_obspy(inventory(EPOCH)).write(document := io.BytesIO(), "STATIONXML")
    return document.getvalue()


def resp():
    return write_resp(inventory(EPOCH))[0].content


def archive():
    return write_archive(inventory(EPOCH))[0].content


@pytest.mark.parametrize(("written", "name"), [(stationxml, "STATIONXML"), (resp, "RESP")])
def test_obspy_tells_the_delay_from_the_correction(written, name):
    last = obspy_channels(io.BytesIO(written()), name)[0].response.response_stages[-1]
    assert (last.decimation_delay, last.decimation_correction) == (0.012, 0.007)


@pytest.mark.parametrize("written", [stationxml, resp, archive])
def test_the_timing_of_a_filter_reads_back(written):
    assert read(written()).channels[0].response.stages[-1].decimation == TIMING


@pytest.mark.parametrize("written", [stationxml, resp])
def test_the_errors_of_the_roots_read_back(written):
    roots = read(written()).channels[0].response.stages[0].filter
    assert (roots.pole_errors, roots.zero_errors) == (ROOTS.pole_errors, ROOTS.zero_errors)


def test_the_sacpz_header_gives_the_place_and_the_gains_in_si_units():
    epoch = channel(unit="nm/s", gain=1.35e-7, azimuth_deg=12.0)
    text = write_sacpz(inventory(epoch))[0].content.decode()
    header = dict(re.findall(r"^\* (\w+).*?: (\S+)", text, re.MULTILINE))
    expected = {"LATITUDE": 53.0233, "LONGITUDE": 158.6499, "ELEVATION": 100, "DEPTH": 2.5}
    expected |= {"AZIMUTH": 12, "INSTGAIN": 135, "SENSITIVITY": 135 * 4e5}
    assert {key: float(header[key]) for key in expected} == pytest.approx(expected)
