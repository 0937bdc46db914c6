"""Units, and roots in Hz."""

import math

import numpy as np
import pytest
from scipy import constants, signal

from metrology.response import units
from metrology.response.filters import PolesZeros


@pytest.mark.parametrize(
    ("name", "unit", "size"),
    [
        ("MBAR", "pa", constants.milli * constants.bar),
        ("bar", "pa", constants.bar),
        ("hPa", "pa", constants.hecto),
        ("kPa", "pa", constants.kilo),
        ("Pascals", "pa", 1),
        ("Gal", "m/s**2", constants.centi),
        ("CM/SEC**2", "m/s**2", constants.centi),
        ("M/S/S", "m/s**2", 1),
        ("mm/s", "m/s", constants.milli),
        ("µm", "m", constants.micron),
        ("NM/S", "m/s", constants.nano),
        ("mV", "v", constants.milli),
        ("uV", "v", constants.micro),
    ],
)
def test_the_size_of_a_unit(name, unit, size):
    assert units.to_si(name) == (unit, pytest.approx(size))


@pytest.mark.parametrize("zeros", [(), (0j, 0j), (0j, 0j, -3 + 0j, -90 + 0j)])
def test_roots_in_hz_are_the_same_filter_in_rad_s(zeros):
    poles, frequency_hz = (-0.1 + 0.2j, -0.1 - 0.2j, -40 + 0j), np.geomspace(0.01, 100, 9)
    in_hz = PolesZeros(poles, zeros, 7.0, 1.0, "hz", (0.01j, 0.01j, 2), (0.5,) * len(zeros))
    converted = in_hz.in_rad_s()
    # For roots in Hz, SEED takes s = i·f.
    _, expected = signal.freqs_zpk(zeros, poles, 7.0, frequency_hz)
    assert in_hz.shape(frequency_hz) == pytest.approx(expected)
    assert converted.shape(frequency_hz) == pytest.approx(expected)
    assert np.divide(converted.pole_errors, math.tau) == pytest.approx(in_hz.pole_errors)
    assert np.divide(converted.zero_errors, math.tau) == pytest.approx(in_hz.zero_errors)
