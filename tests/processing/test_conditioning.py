"""Bringing channels to one grid and one unit."""

from datetime import timedelta

import numpy as np
import obspy
import pytest

from metrology.core.errors import InputError
from metrology.formats.files import load_path
from metrology.processing.conditioning import FrequencyBand, TimeGrid, condition, to_ground
from metrology.processing.geometry import Array
from metrology.response.model import Response, Sensitivity
from metrology.services.database import open_database
from metrology.services.processing.records import MetadataSource, load_records, read_records
from tests.processing.synthetic import (
    CENTRED,
    START,
    at,
    channel,
    elements,
    recorded,
    seismometer,
    with_gap,
)

pytestmark = pytest.mark.quick

BAND = FrequencyBand(0.5, 8)


def unchanged(*_):
    return None


@pytest.mark.parametrize("rate_hz", [20.0, 50.0, 100.0, 99.99, 130.2083, 249.99998])
def test_any_rate_and_offset_lands_on_the_grid(rate_hz):
    lead_s = 0.0137
    time_s = lead_s + np.arange(round(200 * rate_hz)) / rate_hz
    sine = channel(
        "XX.A..HHZ", 1e6 + np.sin(4 * np.pi * time_s), rate_hz, START + timedelta(seconds=lead_s)
    )
    samples, valid = condition(sine, TimeGrid(at(20), 40.0, 6000), BAND, unchanged)
    # The tolerance is the 0.005 samples of drift that is let pass, at 2 Hz.
    assert valid.all()
    assert samples == pytest.approx(np.sin(4 * np.pi * np.arange(6000) / 40), abs=3e-3)


def test_gaps_and_flat_stretches_are_marked_and_leave_no_step():
    samples = 1e6 + np.random.default_rng(0).standard_normal(4000)
    samples[1000:1400] = 0
    broken = with_gap(channel("XX.A..BHZ", samples, 20.0), 100, 120)
    result, valid = condition(broken, TimeGrid(START, 20.0, 4000), BAND, unchanged)
    assert np.flatnonzero(~valid).tolist() == [*range(1000, 1400), *range(2000, 2400)]
    assert np.abs(result).max() < 6


@pytest.mark.parametrize(
    ("gain", "dip_deg", "wiring"), [(1e9, -90, 1), (-1e9, -90, -1), (1e9, 90, -1), (-1e9, 90, 1)]
)
def test_a_reversal_is_undone_whether_gain_or_dip_records_it(gain, dip_deg, wiring):
    velocity = 1e-6 * np.sin(4 * np.pi * np.arange(4000) / 40)
    counts = wiring * recorded(velocity, 40.0, 0.5, 0.7, 1e9)
    sensor = channel(
        "XX.A..SHZ", counts, 40.0, dip_deg=dip_deg, response=seismometer(0.5, 0.7, gain)
    )
    samples, _ = condition(sensor, TimeGrid(at(20), 40.0, 2000), BAND, to_ground("response", BAND))
    assert samples == pytest.approx(velocity[:2000], abs=1e-9)


def test_a_scalar_gain_in_other_units_gives_pascals():
    response = Response(sensitivity=Sensitivity(5e4, 1.0, "hPa"))
    microphone = channel(
        "XX.A..BDF", 500 * np.sin(4 * np.pi * np.arange(4000) / 40), 40.0, response=response
    )
    samples, _ = condition(microphone, TimeGrid(at(20), 40.0, 2000), BAND, to_ground("gain", BAND))
    assert samples.std() == pytest.approx(np.sqrt(0.5), rel=1e-3)


def test_a_real_response_is_removed_as_obspy_removes_it(data, tmp_path):
    folder, band = data / "processing/array/yka", FrequencyBand(0.5, 2)
    segments = read_records([load_path(folder / "waveforms.mseed")])[:1]
    metadata = MetadataSource([str(folder / "stations.xml")])
    _, lookup = load_records(open_database(tmp_path / "none.db"), segments, metadata=metadata)
    [ours] = lookup.channels(segments)
    samples, _ = condition(ours, TimeGrid.over(ours.span, 20.0), band, to_ground("response", band))
    trace = obspy.read(folder / "waveforms.mseed")[0].detrend()
    trace.remove_response(obspy.read_inventory(folder / "stations.xml"), pre_filt=(0.05, 0.1, 6, 8))
    trace.filter("bandpass", freqmin=0.5, freqmax=2, corners=4, zerophase=True)
    signal = slice(11_000, 14_000)
    # ObsPy's filter is warped by the bilinear transform, which moves its skirts a little.
    assert np.std(samples[signal] - trace.data[signal]) < 0.02 * np.std(trace.data[signal])


@pytest.mark.parametrize("longitude", [0, 180])
def test_offsets_hold_astride_the_date_line(longitude):
    array = Array.of(elements(CENTRED, np.zeros((4, 1)), 20.0, longitude=longitude))
    assert array.offsets_km == pytest.approx(CENTRED - CENTRED.mean(axis=0), abs=1e-3)


def test_elements_on_a_line_are_refused():
    line = np.array([[0, 0], [0.1, 0.1], [0.2, 0.2], [0.4, 0.4]])
    with pytest.raises(InputError, match="on one line"):
        Array.of(elements(line, np.zeros((4, 1)), 20.0))
