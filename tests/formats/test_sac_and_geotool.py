"""SAC PZ and CSS, by the rules that SAC's and Geotool's sources show. Neither program is run."""

import fnmatch
import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from metrology.core.time import Span, parse_time
from metrology.formats.metadata.css import write_css
from metrology.formats.metadata.obspy_bridge import to_obspy
from metrology.formats.metadata.sacpz_writer import write_sacpz
from metrology.inventory.epochs import Equipment
from metrology.response.filters import Fir
from metrology.response.stage import Decimation, Stage
from tests.formats.samples import LOW_PASS, START, channel, evalresp, inventory, read, read_path

SWAP = START + timedelta(days=400)


def blocks_for_sac(text, time):
    """The constants that SAC takes: a key is a word between spaces, and END is included."""
    keys, found = {}, []
    for line in text.splitlines():
        for key in re.findall(r" (station|channel|component|start|end)(?= )", line.lower()):
            keys[key.replace("component", "channel")] = line.partition(":")[2].strip()
        if line.startswith("CONSTANT") and (keys["station"], keys["channel"]) == ("PET", "SHZ"):
            holds = not keys["start"] or parse_time(keys["start"]) <= time <= parse_time(
                keys["end"]
            )
            found += [float(line.split()[1])] * holds
    return found


def test_sac_finds_the_file_and_one_epoch_at_any_instant():
    wordy = Equipment(description="Start of a 3 component station sensor")
    old, new = channel(span=Span(None, SWAP), sensor=wordy), channel(span=Span(SWAP), gain=270.0)
    [file] = write_sacpz(inventory(old, new))
    assert fnmatch.fnmatch(file.name, "SAC_PZs_D0_PET_SHZ_00_*")
    times = (START, SWAP - timedelta(milliseconds=1), SWAP, SWAP + timedelta(days=1))
    constants = [blocks_for_sac(file.content.decode(), time) for time in times]
    np.testing.assert_allclose(np.array(constants) / constants[0], [[1], [1], [2], [2]])
    assert [back.span for back in read(file.content).channels] == [old.span, new.span]


def test_sacpz_tells_of_a_delay_that_the_logger_has_not_corrected():
    # A pure delay of 45 samples, 0.45 s, is 162° for each Hz and leaves the amplitude alone.
    delay = Stage(3, Fir((0.0,) * 45 + (1.0,)), 1.0, 0.0, "count", "count", Decimation(100.0))
    write_sacpz(source := inventory(channel(more=[delay])))
    [finding] = source.findings
    size = finding.evidence
    assert (finding.code, finding.severity) == ("export_differs", "warning")
    assert size["phase_deg"] == pytest.approx(162 * size["phase_at_hz"])
    assert finding.message.endswith("a time shift of 0.45 s")
    assert size["amplitude_percent"] == pytest.approx(0, abs=1e-6)
    corrected = replace(delay, decimation=Decimation(100.0, 1, 0, 0.45, 0.45))
    write_sacpz(source := inventory(channel(more=[corrected])))
    assert source.findings == []


def css(source):
    return {file.name: file.content.decode() for file in write_css(source)}


def as_geotool_evaluates(text, band_hz):
    """Only theoretical stages count, and a FIR filter keeps its whole delay."""
    lines = iter(line.split() for line in text.splitlines() if not line.startswith("#"))
    value = np.ones(len(band_hz), complex)

    def rows():
        return np.array([next(lines) for _ in range(int(next(lines)[0]))], float)

    for source, _, _, kind, _ in lines:
        assert source == "theoretical"
        if kind == "paz":
            value *= float(next(lines)[0])
            for power in (-1, 1):
                for real, imaginary, *_ in rows():
                    value *= (2j * np.pi * band_hz - complex(real, imaginary)) ** power
        elif kind == "fap":
            hz, level, phase = rows().T[:3]
            value *= np.interp(band_hz, hz, level) * np.exp(
                1j * np.radians(np.interp(band_hz, hz, phase))
            )
        else:
            z = np.exp(-2j * np.pi * band_hz / float(next(lines)[0]))
            value *= np.polyval(rows()[::-1, 0], z)
            assert not len(rows())
    return value


@pytest.mark.parametrize("name", ["IU_ANMO_00_BHZ.xml", "IM_IL31__BHZ.xml", "symmetric", "late"])
def test_a_css_response_has_the_true_amplitude_and_phase(data, name):
    late = replace(LOW_PASS, filter=Fir((0.5, 0.3, 0.2)), decimation=Decimation(200.0, 2))
    epoch = channel(more=[late if name == "late" else LOW_PASS])
    if name.endswith(".xml"):
        epoch = read_path(data / "metadata/stationxml/real" / name).channels[0]
    files = css(inventory(epoch))
    *_, calib, _, folder, file, _, _ = files["global.instrument"].split()
    band_hz = epoch.sample_rate_hz * np.geomspace(0.005, 0.35, 12)
    value = as_geotool_evaluates(files[f"{folder}/{file}"], band_hz) * 1e9 / float(calib)
    # The test interpolates a table in straight lines.
    truth = evalresp(to_obspy(inventory(epoch))[0][0][0], band_hz, "DISP")
    np.testing.assert_allclose(value, truth, rtol=2e-3)


def test_a_channel_s_code_is_bare_while_one_location_has_it():
    later = SWAP + timedelta(days=400)
    files = css(
        inventory(
            channel(span=Span(START, SWAP)),
            channel(code="D0.PET.10.SHZ", span=Span(SWAP, later)),
            *(channel(code=f"D0.PET.{code}.SHZ", span=Span(later)) for code in ("00", "10")),
        )
    )
    for table in ("sitechan", "sensor"):
        codes = [row.split()[1] for row in files[f"global.{table}"].splitlines()]
        assert codes == ["SHZ", "SHZ", "SHZ_00", "SHZ_10"]


def test_a_station_may_pass_from_one_network_to_another(data):
    files = css(source := read_path(data / "metadata/stationxml/real/INGV_ACOM.xml"))
    assert "same code" not in " ".join(finding.message for finding in source.findings)
    assert [row.split()[0] for row in files["global.affiliation"].splitlines()] == ["NI", "OX"]
    (_, _, left, *_), (_, joined, *_) = map(str.split, files["global.site"].splitlines())
    assert 2015000 < int(left) <= int(joined)
    assert "9999999999.999" in files["global.sensor"]
