import numpy as np
import pytest

from metrology.calibration.simulate import RtssChannel, SyntheticNoise
from metrology.core.ids import ChannelId
from metrology.services.database import Signature
from metrology.services.demo.calibration import as_miniseed, synthetic_network, whole_cycle
from metrology.services.registry.importing import ImportedFile, import_sources
from tests.calibration.study import START

MODELS = {"A": "SM3", "B": "SM3", "C": "SM3", "D": "SM3", "OS": "SM3-OS"}


@pytest.fixture
def network(database):
    """XX.A..EHZ to XX.D..EHZ with an SM3 each, and XX.OS..EHZ with an SM3-OS."""
    sensors = [(ChannelId("XX", code, "", "EHZ"), model, 100.0) for code, model in MODELS.items()]
    inventory = synthetic_network(sensors)
    import_sources(database, [ImportedFile("synthetic", inventory)], Signature("test"))
    return inventory


@pytest.fixture
def record_file(tmp_path):
    """Writes a station's samples (by default an RTSS cycle) as miniSEED, and gives the path."""

    def write(station="A", samples=None, start=START, period_s=1.25, name=None):
        if samples is None:
            samples = whole_cycle(RtssChannel(period_s), np.random.default_rng(0), SyntheticNoise())
        path = tmp_path / (name or f"records/{station}-{start:%Y%m%d%H%M}.mseed")
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(as_miniseed(ChannelId("XX", station, "", "EHZ"), start, 100.0, samples))
        return path

    return write
