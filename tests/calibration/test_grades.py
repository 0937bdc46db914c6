"""How far a pulse may depart from a pendulum's before it is doubtful, and before it is bad."""

import numpy as np
import pytest

from metrology.calibration.simulate import SyntheticNoise, at_height, impulse_response, pair
from metrology.calibration.step import fit_step
from tests.calibration.study import record, response_of

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(("bend", "quality"), [(0, "good"), (0.1, "doubtful"), (0.5, "bad")])
def test_the_grade_falls_as_the_sensor_grows_less_linear(bend, quality):
    """The synthetic sensor puts out x + bend·x², where x is the pulse over its height.

    The two bends leave misfits of about 1.5 and 6.5 % of the height.
    """
    pulse = at_height(impulse_response([], pair(2.0, 0.1), 8.0, 100, 5000), 1.0)
    bent = at_height(pulse + bend * pulse**2)
    samples = SyntheticNoise(60).added_to(bent, 100, np.random.default_rng(0))
    fit = fit_step(record(samples), response_of(pair(2.0, 0.1)))
    assert fit.quality == quality
