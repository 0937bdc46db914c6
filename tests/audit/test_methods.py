"""The statistics of the audits, on synthetic numbers."""

from datetime import UTC, datetime, timedelta
from itertools import combinations

import numpy as np
import pytest

from metrology.audit.clocks import ClockReading, clock_faults, clock_histories, station_clocks
from metrology.audit.noise import PairShift, StationPair
from metrology.audit.pooling import SIGNS, Differences, EventValue, against_neighbours, pooled
from metrology.audit.thresholds import AUDIT
from metrology.core.time import Span

START = datetime(2024, 1, 1, tzinfo=UTC)


def day(number):
    return START + timedelta(days=number)


def by_event(values):
    return [EventValue(day(k), value) for k, value in enumerate(values)]


def test_more_earthquakes_never_go_below_the_earths_share():
    assert pooled(by_event([1.0]), AUDIT.azimuth).uncertainty == pytest.approx(29**0.5)
    assert pooled(by_event([1.0] * 400), AUDIT.azimuth).uncertainty == pytest.approx(2, abs=0.02)


def test_azimuths_are_pooled_across_the_half_turn():
    assert abs(pooled(by_event([178, -179, 177, -176, 179]), AUDIT.azimuth).value) == 179


def test_a_recent_fault_is_not_outvoted_but_one_outlier_is():
    sound = [0.1, -0.2, 0.0, 0.3, -0.1] * 4
    found = pooled(by_event([*sound, 5.1, 4.9]), AUDIT.clock)
    assert (found.value, found.changed, found.events) == (pytest.approx(5), day(20), 2)
    assert not pooled(by_event([*sound, 5.1]), AUDIT.clock).is_fault(AUDIT.clock)


@pytest.mark.parametrize(
    ("precision", "errors"),
    [(AUDIT.clock, [0, 0, 9]), (SIGNS, [0, 1, 0]), (SIGNS, [1, 0, 0, 1, 0])],
)
def test_a_faulty_neighbour_does_not_accuse_the_sound_ones(precision, errors):
    def apart(a, b):
        return abs(errors[a] - errors[b]) if precision is SIGNS else errors[a] - errors[b]

    keys = range(len(errors))
    table = {a: [Differences(START, [(b, apart(a, b)) for b in keys if b != a])] for a in keys}
    found = against_neighbours(table, precision)
    assert [found[key].value for key in keys] == errors


def pair_shifts(errors):
    return {
        StationPair(a, b, "far", 100.0): PairShift(errors[a] - errors[b], 0.1)
        for a, b in combinations(errors, 2)
    }


def test_a_false_pair_is_left_out_and_the_wrong_clock_is_named():
    errors = {"A": 0.0, "B": 17.0, "C": 0.0, "D": 0.0, "E": 0.0}
    measured = pair_shifts(errors) | {StationPair("C", "D", "far", 100.0): PairShift(8.0, 0.1)}
    found = station_clocks(measured, {})
    assert {name: each.offset_s for name, each in found.items()} == pytest.approx(errors, abs=1e-3)
    assert found["C"].pairs == 3


def test_two_stations_cannot_say_whose_clock_it_is():
    assert station_clocks(pair_shifts({"A": 0.0, "B": 1.0}), {}) == {}


@pytest.mark.parametrize(
    "days",
    [
        [(0, 0, 1, 3)],
        [(0, 0, 1, 0), (0, 0, 1, 1), (0, 0, 1, 1), (0, 0, 0, 0)],
        [(0, 1, 0), (0, 1, 1), (0, 1, 2), (0, 0, 2), (0, 0, 0)],
    ],
)
def test_half_the_clocks_may_be_wrong(days):
    true = {
        Span(day(k), day(k + 1)): dict(zip("ABCD", x, strict=False)) for k, x in enumerate(days)
    }
    found = clock_histories({window: pair_shifts(own) for window, own in true.items()}, {})
    for window, own in true.items():
        assert {name: found[name][window].offset_s for name in own} == pytest.approx(own, abs=1e-3)


def test_an_even_split_is_told_only_by_what_went_before():
    measured = pair_shifts({"A": 0.0, "B": 0.0, "C": 1.0, "D": 1.0})
    assert station_clocks(measured, {}) == {}
    assert station_clocks(measured, {"A": -1.0})["B"].offset_s == pytest.approx(-1, abs=1e-3)


def faults(offsets, seed=0):
    noisy = offsets + np.random.default_rng(seed).normal(0, 0.1, len(offsets))
    history = {Span(day(k), day(k + 1)): ClockReading(x, 0.1, 3) for k, x in enumerate(noisy)}
    return [(f.code, (f.span.lower - START).days, f.lasts) for f in clock_faults(history)]


def test_histories_of_clocks():
    days = np.arange(30.0)
    assert not any(faults(0 * days, seed) for seed in range(100))
    assert faults(5.0 * (days == 12)) == []
    assert faults(1.0 * (days >= 28)) == [("clock_offset", 28, True)]
    assert faults(-1.0 * ((days >= 10) & (days < 15))) == [("clock_offset", 10, False)]
    assert faults(0.3 * (days - 3)) == [("clock_drift", 0, True)]
    assert faults(0.5 * (days - 10) * ((days > 10) & (days < 20))) == [("clock_drift", 11, False)]
