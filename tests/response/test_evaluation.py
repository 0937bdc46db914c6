import numpy as np
import obspy
import pytest

from metrology.formats.metadata.stationxml import read_stationxml
from metrology.response import units
from metrology.response.measurement import Measurement, apply_measurements
from tests.registry.building import channel, period_measured, station, write

FILES = [
    "fdsn-examples/sts-2_rt130.xml",
    "fdsn-examples/gs-13_Qx80.xml",
    "fdsn-examples/kinemetrics_etna_fba-3.xml",
    "real/BW_GR_misc.xml",
    "real/DK.BSD..BHZ.xml",
    "real/G_CAN__LHZ.xml",
    "real/IM.I59H1..BDF_2020_10_31.xml",
    "real/AU.MEEK.xml",
    "real/IU_ANMO_BH.xml",
    "real/SL_BOJS_LHZ.xml",
    "real/hydrophone_response_PA.xml",
]


def read(path):
    with path.open("rb") as stream:
        return read_stationxml(stream, path.name).channels


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FILES)
def test_amplitude_and_phase_agree_with_evalresp(data, name):
    path = data / "metadata/stationxml" / name
    theirs = [c for network in obspy.read_inventory(path) for s in network for c in s]
    for own, other in zip(read(path), theirs, strict=True):
        frequency_hz = np.geomspace(0.002, 0.4, 20) * own.sample_rate_hz
        is_motion = units.derivative_order(own.response.input_units) is not None
        expected = other.response.get_evalresp_response_for_frequencies(
            frequency_hz, "DISP" if is_motion else "DEF"
        )
        found = own.response.evaluate(frequency_hz, "displacement" if is_motion else None)
        # The same formulas in another order of operations.
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_new_roots_leave_the_generator_constant_alone(tmp_path):
    before = read(write(tmp_path / "a.xml", station("A", channel(period_s=10.0))))[0].response
    after = apply_measurements(before, [period_measured(5.0)])
    # Far above the corner a pendulum's output does not depend on its period.
    assert after.amplitude(50.0) == pytest.approx(before.amplitude(50.0), rel=1e-4)
    # Far below it, it goes with the square of the period.
    assert after.amplitude(1e-3) == pytest.approx(before.amplitude(1e-3) / 4, rel=1e-3)
    assert after.stages[1] is before.stages[1]


def test_measurements_are_absolute(tmp_path):
    before = read(write(tmp_path / "a.xml", station("A", channel())))[0].response
    level = Measurement("channel", 1.0, amplitude=5e8, polarity=-1)
    after = apply_measurements(before, [level, level])
    assert after.sensitivity.value == pytest.approx(-5e8)
    assert after.evaluate(1.0)[0].real == pytest.approx(-5e8, rel=1e-3)
