"""A tenth of the benchmark's accuracy study, and the numerical core against closed forms."""

import numpy as np
import pytest
from scipy import signal, stats

from metrology.calibration.estimate import HELD, NOISE, SCATTER, Estimate, combine
from metrology.calibration.projection import Unknown, Window
from metrology.calibration.solver import LeastSquares
from metrology.calibration.transient import transient
from tests.calibration.study import TARGET_PERCENT, outcome

RUNS = 20


@pytest.mark.parametrize("microseism", [0, 3])
@pytest.mark.parametrize("model", TARGET_PERCENT)
def test_errors_are_small_and_of_the_stated_size(model, microseism):
    errors, spreads, qualities = zip(
        *(outcome(model, microseism, s) for s in range(RUNS)), strict=True
    )
    assert qualities.count("good") >= RUNS - 1
    if not microseism:
        assert (np.sqrt(np.mean(np.square(errors), axis=0)) <= TARGET_PERCENT[model]).all()
    # Twenty runs cannot count a 95 % coverage, but honest uncertainties make this a chi-square.
    chi2 = np.sum(np.square(np.divide(errors, spreads)), axis=0)
    low, high = stats.chi2.ppf([0.001, 0.999], RUNS)
    assert ((low < chi2) & (chi2 < high)).all(), chi2


@pytest.mark.parametrize(
    ("zeros", "poles"),
    [
        ([0, -3], [-1 + 4j, -1 - 4j, -0.5, -20]),
        ([], [-2, -2]),
        ([0], [-2, -2, -2, -1]),
        ([-1], [-1 + 3j, -1 - 3j, -1 + 3j, -1 - 3j]),
        ([], [0, -1 + 1j, -1 - 1j]),
    ],
)
def test_transient_is_scipys_impulse_response(zeros, poles):
    times = np.linspace(0, 8, 801)
    _, expected = signal.impulse((zeros, poles, 2.5), T=times)
    found = transient([complex(z) for z in zeros], [complex(p) for p in poles], 2.5, times)
    # Repeated poles are spread by up to 1e-4, which costs its square.
    assert found == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


def _decay(samples, times, unknowns):
    window = Window(samples, lambda v: {"size": np.exp(-v["rate"] * times) * v.get("scale", 1.0)})
    return LeastSquares([window], unknowns).minimize().reweigh().minimize().solution().estimate


def test_white_noise_gives_the_cramer_rao_bound():
    times = np.linspace(0, 10, 4000)
    clean = 100 * np.exp(-1.3 * times)
    noisy = clean + np.random.default_rng(1).standard_normal(len(times))
    slopes = np.array([-times * clean, clean / 100, np.ones_like(times), times])
    bound = np.sqrt(np.linalg.inv(slopes @ slopes.T)[0, 0])
    # The noise level itself is estimated, from 4,000 samples, to 1.1 %.
    assert _decay(noisy, times, [Unknown("rate", 1.0)]).uncertainty("rate") == pytest.approx(
        bound, rel=0.04
    )


def test_correlated_noise_is_not_counted_as_independent():
    """Taking these samples as independent would give a sixth of the true error."""
    times, rng = np.linspace(0, 10, 2000), np.random.default_rng(2)
    noises = signal.lfilter([0.3], [1, -0.95], rng.standard_normal((60, 2400)))[:, 400:]
    fits = [
        _decay(100 * np.exp(-1.3 * times) + noise, times, [Unknown("rate", 1.0)])
        for noise in noises
    ]
    ratios = [(fit.values["rate"] - 1.3) / fit.uncertainty("rate") for fit in fits]
    assert np.std(ratios) == pytest.approx(1, abs=0.3)


def test_a_held_value_passes_its_spread_on():
    times = np.linspace(0, 10, 500)
    unknowns = [Unknown("rate", 1.0), Unknown("scale", 2.0, spread=0.05, held=True)]
    estimate = _decay(100 * np.exp(-1.3 * times), times, unknowns)
    assert estimate.uncertainty("size", HELD) == pytest.approx(50 * 0.05, rel=1e-3)


def test_only_scatter_beyond_the_noise_is_added():
    def repeats(noise):
        return [Estimate({"x": x}, {NOISE: np.array([[noise**2]])}) for x in (9.0, 10.0, 11.0)]

    assert combine(repeats(0.6)).uncertainty("x", SCATTER) == pytest.approx(0.8)
    assert combine(repeats(3.0)).uncertainty("x") == pytest.approx(3 / np.sqrt(3))
