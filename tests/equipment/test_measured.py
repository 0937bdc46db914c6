"""Calibrations and corrections together, in the orders that once undid each other."""

import math
from dataclasses import replace

import numpy as np
import obspy
import pytest

from metrology.core.ids import ChannelId
from metrology.response.calibrated import CalibratedStage, measured_values
from metrology.response.filters import PolesZeros
from metrology.response.measurement import Measurement, apply_measurements
from metrology.response.model import Response
from metrology.response.stage import Stage
from metrology.services.access.audience import INSIDER
from metrology.services.registry.lookup import epoch_at
from tests.equipment.scenes import WHY, channel, codes, fitted, logger, pendulum, sensor
from tests.registry.building import at, proposed

pytestmark = pytest.mark.sqlite_only

A, B = "XX.A..BHZ", "XX.B..BHZ"


def near(value):
    return pytest.approx(value, rel=2e-4)


def amplitude(level, period_s, damping, frequency_hz):
    ratio = 1 / (period_s * frequency_hz)
    return level / math.hypot(1 - ratio**2, 2 * damping * ratio)


LEVEL = 171 / amplitude(1, 1.0, 0.7, 5.0) * 4e5


@pytest.fixture
def geophones(load):
    def geophone(made):
        return [channel(stages=[sensor(171, 1.0), *logger()], made=made, recorder=None)]

    load(A=geophone("L4 11"), B=geophone("L4 22"))


def test_a_calibration_holds_only_what_it_measured(cli, database, geophones, served):
    step, swing = fitted(database, A, at(2005), 1.2, 0.4), fitted(database, A, at(2005, 2), 1.1)
    cli("approve", swing, step)
    assert served().pendulum(A, 2006) == near((1.1, 0.4))
    later = fitted(database, A, at(2007), 1.05)
    cli("approve", later)
    cli("withdraw", step)
    assert served().pendulum(A, 2008) == near((1.05, 0.7))


def test_a_later_fix_of_a_fast_pole_shows_through(cli, database, load, served):
    load(A=[channel(stages=[sensor(fast=[-31.4]), *logger()])])
    cli("approve", fitted(database, A, at(2005), 118))
    load(A=[channel(stages=[sensor(fast=[-314.0]), *logger()])])
    new = served()
    assert new.at(A, 2006).response.response_stages[0].poles[2] == -314
    assert (new.pendulum(A, 2006)[0], new.gain(A, 2006)) == near((118, 6e8))


@pytest.mark.parametrize("amend_first", [True, False])
def test_a_gain_factor_is_a_factor_on_whatever_is_measured(
    cli, database, geophones, served, amend_first
):
    doubling = ("amend", A, "--start", "2006-01-01", "--gain-factor", 2, *WHY)
    amend_first and cli(*doubling)
    cli("approve", fitted(database, A, at(2005), 1.3, 0.4))
    amend_first or cli(*doubling)
    expected = amplitude(LEVEL, 1.3, 0.4, 0.5)
    assert [served().gain(A, year, 0.5) for year in (2005, 2007)] == near([expected, 2 * expected])
    cli("withdraw", 1)
    assert served().gain(A, 2007, 0.5) == near(2 * amplitude(LEVEL, 1.0, 0.7, 0.5))


def test_a_sites_factor_does_not_enter_the_sensors_measured_gain(cli, database, geophones, served):
    cli("amend", A, "--gain-factor", 4, *WHY)
    first = epoch_at(database, ChannelId.parse(A), at(2005), audience=INSIDER).response.stages[0]
    cli(
        "approve",
        fitted(database, A, at(2005), gain=1.1 * abs(first.evaluate(np.array([100.0]))[0])),
    )
    cli("instrument", "remove", A, "--time", "2010-01-01")
    cli("swap", B, "--time", "2011-01-01", "--sensor", "L4", "--serial", 11)
    assert [served().gain(A, 2006), served().gain(B, 2012)] == near(
        [4.4 * 171 * 4e5, 1.1 * 171 * 4e5]
    )


def test_a_measured_level_overrules_an_earlier_factor_and_says_so(cli, database, geophones, served):
    cli("approve", proposed(database, A, at(2005), Measurement("channel", 5.0, amplitude=5e7)))
    assert "correction_overruled" in codes(cli("amend", A, "--gain-factor", 2, *WHY))
    cli("amend", A, "--start", "2008-01-01", "--gain-factor", 3, *WHY)
    assert [served().gain(A, year) for year in (2004, 2006, 2009)] == near(
        [2 * 171 * 4e5, 5e7, 15e7]
    )


def test_values_after_a_repair_beat_an_older_calibration(cli, database, geophones, served):
    cli("approve", fitted(database, A, at(2005), 1.1))
    sheet = ("--period", 2, "--damping", 0.7, "--sensitivity", 171)
    result = cli("datasheet", A, "--time", "2007-01-01", *sheet)
    assert [(item["fact"], item["start"][:4]) for item in result["ended"]] == [
        ("calibration 1", "2007")
    ]
    cli("approve", fitted(database, A, at(2008), 2.2))
    cli("datasheet", A, "--time", "2009-01-01", "--sensitivity", 150)
    cli("swap", A, "--time", "2010-01-01", "--sensor", "L4", "--serial", 12)
    back = cli("swap", A, "--time", "2011-01-01", "--sensor", "L4", "--serial", 11, *sheet)
    assert "no_longer_in_force" in codes(back)
    periods = [served().pendulum(A, year)[0] for year in range(2006, 2012)]
    assert periods == near([1.1, 2, 2.2, 2.2, 2, 2])


def test_undoing_a_withdrawal_keeps_the_later_record_on_top(cli, database, geophones, served):
    numbers = [
        fitted(database, A, at(2005, month), period) for month, period in ((2, 1.1), (3, 1.3))
    ]
    cli("approve", *numbers, "--valid-from", "2005-01-01")
    cli("undo", cli("withdraw", numbers[0])["change"])
    assert served().pendulum(A, 2006)[0] == near(1.3)


def test_an_export_that_comes_back_edited_does_not_double_a_factor(cli, geophones, served):
    amended = cli(
        "amend", A, "--start", "2005-01-01", "--gain-factor", 2, "--reverse-polarity", *WHY
    )
    edited = served().inventory
    for epoch in edited[0][0]:
        epoch.description = "vault"
    edited.write("edited.xml", "STATIONXML")
    imported = cli("import", "edited.xml")
    assert "correction_in_file" in codes(imported)
    assert [served().gain(A, year) / 4e5 for year in (2004, 2006)] == near([171, -342])
    assert f"change {imported['change']}" in cli.refused("undo", amended["change"])
    cli("undo", imported["change"])
    cli("undo", amended["change"])
    assert served().gain(A, 2006) == near(171 * 4e5)


def test_another_fix_in_the_file_leaves_a_factor_in_force(cli, load, served):
    load(A=[channel()])
    cli("amend", A, "--gain-factor", 2, *WHY)
    assert "still_in_force" in codes(load(A=[channel(stages=[sensor(), *logger(16e5)])]))
    assert served().gain(A, 2006) == near(2 * 1500 * 16e5)


def test_a_refit_with_other_numbers_is_a_new_proposal(database, geophones):
    from metrology.core.blob import Blob
    from metrology.services.calibration.proposing import Proposal, propose
    from tests.registry.building import ENGINEER

    def fit(level):
        measured = [Measurement("channel", 5.0, amplitude=level)]
        record = {"output": Blob("same.mseed", b"the same synthetic record")}
        proposal = Proposal(
            ChannelId.parse(A), at(2005), "reference", "", "good", {}, measured, record
        )
        return propose(database, [proposal], ENGINEER)[0].id

    assert [fit(level) for level in (6e7, 6e7 * (1 + 1e-6), 7.5e7, 6e7)] == [1, 1, 2, 1]


def test_a_confirmation_is_refused_once_its_verdict_is_out_of_date(cli, database, geophones):
    waiting = fitted(database, A, at(2006), 1.001)
    cli("approve", fitted(database, A, at(2005), 1.3))
    assert "calibrate refit" in cli.refused("approve", waiting, "--confirm")
    assert "--reason" in cli.refused("approve", waiting, "--confirm", "--override")
    assert "confirmed_anyway" in codes(cli("approve", waiting, "--confirm", "--override", *WHY))


def test_one_direction_is_not_given_to_many_channels(cli, load, served):
    load(A=[channel("BH1", azimuth=40), channel("BH2", azimuth=130), channel()])
    assert "one component" in cli.refused("amend", "XX.A", "--azimuth", 12, *WHY)
    assert "verticals and horizontals" in cli.refused("amend", "XX.A", "--dip", 0, *WHY)
    cli("amend", "XX.A..BH1", "--start", "2005-01-01", "--azimuth", 12, *WHY)
    found = [served().at(f"XX.A..BH{c}", year).azimuth for c in "12" for year in (2004, 2006)]
    assert found == [40, 12, 130, 130]


def test_a_surveyed_station_takes_its_borehole_along(cli, load, served):
    load(A=[channel(), channel(location="00", made="KS 5", depth=90, elevation=-80)])
    cli("amend", "XX.A", "--elevation", 13, *WHY)
    cli("amend", "XX.A", "--elevation", 14, *WHY)
    found = [served().at(name, 2005) for name in (A, "XX.A.00.BHZ")]
    assert [(c.elevation, c.depth) for c in found] == [(14, 0), (-76, 90)]
    assert obspy.read_inventory("served.xml")[0][0].elevation == 14


ROOT_SETS = {
    "overdamped": (pendulum(1, 0.7), pendulum(1.1, 1.4)),
    "back from overdamped": (pendulum(1, 1.4), pendulum(1.1, 0.6)),
    "two pairs of one size": (
        [*pendulum(0.05, 0.8), *pendulum(0.05, 0.3), -157, -251],
        [*pendulum(0.051, 0.75), *pendulum(0.049, 0.33), -150, -260],
    ),
    "a real pole beside a pendulum": ([*pendulum(50, 0.7), -0.33], [*pendulum(48, 0.72), -0.31]),
    "an added pair": (pendulum(1, 0.7), [*pendulum(1.1, 0.7), *pendulum(0.02, 0.6)]),
    "a removed pole": ([*pendulum(1, 0.7), -900], pendulum(1, 0.7)),
}


@pytest.mark.parametrize("name", ROOT_SETS)
def test_the_single_values_of_a_fit_add_up_to_that_fit(name):
    old, new = (PolesZeros(tuple(map(complex, poles)), (0j, 0j)) for poles in ROOT_SETS[name])
    found = Response((Stage(1, old.normalized(5.0), 171.0, 5.0, "m/s", "V"),))
    measurement = Measurement("sensor", 3.0, roots=new)
    stage = CalibratedStage.of(found.stages[0])
    for value in measured_values(found, measurement):
        stage, _ = stage.with_value(value)
    frequency_hz = np.geomspace(0.01, 40, 9)
    whole = apply_measurements(found, [measurement]).evaluate(frequency_hz)
    assert replace(found, stages=(stage.stage,)).evaluate(frequency_hz) == pytest.approx(
        whole, rel=1e-9
    )
