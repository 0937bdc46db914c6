"""Noise levels in physical units, against white noise of a known size."""

import math
from dataclasses import replace

import numpy as np
import pytest

from metrology.core.ids import ChannelId
from metrology.response.filters import PolesZeros
from metrology.response.model import Response, Sensitivity
from metrology.response.stage import Stage
from metrology.services.access.audience import INSIDER
from metrology.services.health.noise import noise_trend
from tests.health.scenes import day, epochs, hiss, register, write_archive

RMS_COUNTS, COUNTS_PER_SI_UNIT = 300.0, 50.0


@pytest.mark.sqlite_only
@pytest.mark.parametrize(
    ("code", "unit", "in_si"),
    [("LDF", "Pa", 1), ("LDF", "mbar", 100), ("LDF", "kPa", 1000), ("LNZ", "nm/s**2", 1e-9)],
)
def test_one_sensor_has_one_level_in_whatever_unit_its_gain_is_stated(
    cli, database, tmp_path, code, unit, in_si
):
    name, gain = ChannelId("XX", "A", "", code), COUNTS_PER_SI_UNIT * in_si
    response = Response(
        (Stage(1, PolesZeros(), gain, 0.1, unit, "count"),), Sensitivity(gain, 0.1, unit)
    )
    seismic = replace(epochs("XX.A..LHZ")[0], id=name)
    archive = write_archive(tmp_path / "sds", [seismic], [1], {(str(name), 1): hiss(RMS_COUNTS)})
    register(database, [replace(seismic, response=response)])
    cli("health", "run", "--data", archive, "--day", day(1), "--workers", 1)
    levels_db = noise_trend(database, name, period_s=[5, 20], audience=INSIDER).median_db
    # White noise at 1 Hz has the one-sided density 2σ². A mean of decibels is up to 0.5 dB lower.
    expected_db = 10 * math.log10(2 * (RMS_COUNTS / COUNTS_PER_SI_UNIT) ** 2)
    assert np.ravel(levels_db) == pytest.approx([expected_db] * 2, abs=0.7)
