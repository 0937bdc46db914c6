"""The uncertainty of a fit is the same in its parameters, its exported poles and its band."""

import math

import numpy as np
import obspy
import pytest

from metrology.core.ids import ChannelId
from metrology.services.access.audience import INSIDER
from metrology.services.overview.responses import response_curves
from tests.registry.building import at, channel, station, write

pytestmark = pytest.mark.sqlite_only

CHANNEL, RATE_HZ = "XX.A..BHZ", 20


@pytest.fixture
def fitted(cli, tmp_path):
    """Period and damping, each as (value, uncertainty), of an approved synthetic step."""
    cli("import", write(tmp_path / "a.xml", station("A", channel(period_s=4.0))))
    since_s, omega = np.maximum(np.arange(0, 60, 1 / RATE_HZ) - 15, 0), math.tau / 4.2
    counts = 1e5 * np.exp(-0.6 * omega * since_s) * np.sin(0.8 * omega * since_s)
    counts += np.random.default_rng(1).normal(0, 100, len(counts))
    np.savetxt(tmp_path / "step.csv", counts, "%.0f", header="counts", comments="")
    where = ("--channel", CHANNEL, "--time", "2020-01-01", "--rate", RATE_HZ, "--column", "counts")
    fit = cli("calibrate", "step", tmp_path / "step.csv", *where)
    cli("approve", fit["id"])
    found = [fit["parameters"][name] for name in ("period_s", "damping")]
    return [(each["value"], each["uncertainty"]) for each in found]


def test_exported_pole_errors_follow_from_those_of_period_and_damping(cli, fitted, tmp_path):
    (period_s, period_error), (damping, damping_error) = fitted
    # A pole lies at the radius 2π/T and the angle acos(D). The length of its error is the same in
    # polar and in Cartesian form, whatever the correlation of T and D.
    relative = math.hypot(period_error / period_s, damping_error / math.sqrt(1 - damping**2))
    expected = pytest.approx([relative * math.tau / period_s] * 2, rel=0.05)

    cli("export", "--time", "2021-01-01", "-o", "out.xml")
    poles = obspy.read_inventory("out.xml")[0][0][0].response.get_paz().poles
    assert [abs(pole.upper_uncertainty) for pole in poles] == expected
    assert [abs(pole.lower_uncertainty) for pole in poles] == expected

    cli("export", "--time", "2021-01-01", "--format", "resp", "-o", "out.resp")
    lines = (tmp_path / "out.resp").read_text().splitlines()
    errors = [line.split()[-2:] for line in lines if line.startswith("B053F15-18")]
    assert [math.hypot(*map(float, pair)) for pair in errors] == expected


def test_the_drawn_band_follows_from_the_uncertainty_of_the_period(database, fitted):
    (period_s, period_error), (damping, _) = fitted
    band = response_curves(database, ChannelId.parse(CHANNEL), at(2021), audience=INSIDER)[0].spread
    # A decade below the corner the amplitude goes with T², to within 2 %.
    amplitude_percent = np.interp(0.1 / period_s, band.frequency_hz, band.amplitude_percent)
    assert amplitude_percent == pytest.approx(200 * period_error / period_s, rel=0.05)
    # At the corner the phase turns by δT/(T·D) radians, and an error of D does not turn it.
    phase_deg = np.interp(1 / period_s, band.frequency_hz, band.phase_deg)
    assert phase_deg == pytest.approx(math.degrees(period_error / period_s / damping), rel=0.05)
