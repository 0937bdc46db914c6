"""Signs, FIR conventions and root errors, on stages that the public files do not have."""

import numpy as np
import pytest

from metrology.formats.metadata.obspy_bridge import to_obspy
from metrology.response.curves import spread_of_roots
from metrology.response.filters import Fir, PolesZeros
from metrology.response.model import Response
from metrology.response.stage import Decimation, Stage
from tests.formats.samples import channel, evalresp, inventory, passband


@pytest.mark.parametrize("total", [1.0, 1.01, 1.05])
@pytest.mark.parametrize("gain_hz", [0.0, 5.0])
def test_an_asymmetric_fir_filter_evaluates_as_in_evalresp(total, gain_hz):
    """The correction applied differs from the estimated delay, and the taps sum to `total`."""
    taps = Fir(tuple(total * tap for tap in (0.5, 0.3, 0.15, 0.05)))
    timing = Decimation(200.0, 2, delay_s=0.004, correction_s=0.011)
    epoch = channel(more=[Stage(3, taps, 1.0, gain_hz, "count", "count", timing)])
    expected = evalresp(to_obspy(inventory(epoch))[0][0][0], passband(epoch))
    assert epoch.response.evaluate(passband(epoch)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("gains", "product"), [((-2, 3), -6), ((2, -3), -6), ((-2, -3), 6)])
def test_two_reversals_cancel(gains, product):
    response = Response().rebuilt(Stage(gain=gain, gain_frequency_hz=1.0) for gain in gains)
    assert (response.polarity, response.sensitivity.value) == (np.sign(product), product)


def test_normalising_keeps_the_sign_of_a0():
    # The zero in the right half-plane turns the signal over, and the negative A0 turns it back.
    roots = PolesZeros((-100.0,), (100.0,), normalization_factor=-7.0).normalized(0.01)
    assert roots.shape(np.array([0.01]))[0].real == pytest.approx(1, abs=1e-4)


def test_the_error_of_a_zero_widens_the_band():
    roots = PolesZeros((-1.0,), (-2.0,), zero_errors=(0.1,))
    response = Response().rebuilt([Stage(1, roots, 1.0, 100.0)])
    # Far below both roots the amplitude goes with the zero, which is uncertain by 5 %.
    band = spread_of_roots(response, np.array([1e-4]))
    assert band.amplitude_percent == pytest.approx([5.0], rel=1e-3)
