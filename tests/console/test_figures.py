"""The numbers behind the response plots, the map and the way values are written."""

import io
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth

from metrology.core.ids import Pattern
from metrology.core.quantity import Quantity
from metrology.inventory.epochs import Equipment
from metrology.plots import response as plots
from metrology.response.curves import spread_of_roots
from metrology.response.filters import PolesZeros
from metrology.response.model import Response
from metrology.response.stage import Stage
from metrology.services.access.audience import INSIDER
from metrology.services.catalogue.nominal import ResponseSpec
from metrology.services.database import Signature, open_database
from metrology.services.equipment.steps import Replacement
from metrology.services.equipment.swapping import swap
from metrology.services.overview.responses import response_curves
from metrology.services.overview.stations import StationView
from metrology_api.pages import wording
from metrology_api.pages.map import draw_map
from tests.console.scene import PUBLIC, visit


def year(number):
    return datetime(number, 1, 1, tzinfo=UTC)


def test_two_dates_are_drawn_in_the_first_ones_units_as_evalresp_has_them(network):
    accelerometer = ResponseSpec(
        poles_rad_s=[-300 + 200j, -300 - 200j],
        sensitivity=2.0,
        input_units="m/s**2",
        frequency_hz=1,
    )
    with open_database(network) as database:
        move = Replacement(Pattern(*PUBLIC.channel), year(2023), "sensor", Equipment(model="FBA"))
        swap(database, replace(move, spec=accelerometer), Signature("test"))
        curves = response_curves(database, PUBLIC.channel, year(2022), year(2024), audience=INSIDER)
    inventory = obspy.read_inventory(io.BytesIO(visit(network).get("/api/v1/export").content))
    expected = []
    for curve, time in zip(curves, (year(2022), year(2024)), strict=True):
        peer = inventory.get_response(str(PUBLIC.channel), obspy.UTCDateTime(time))
        expected.append(peer.get_evalresp_response_for_frequencies(curve.frequency_hz, "VEL"))
        # The same rational function, so only rounding differs.
        assert curve.values == pytest.approx(expected[-1], rel=1e-6)
    assert curves[0].spread.source == "calibration 3"
    drawn = plots.amplitude_figure(curves).axes[1].lines[-1].get_ydata()
    assert drawn == pytest.approx(100 * (abs(expected[1] / expected[0]) - 1), abs=1e-3)


def test_the_band_from_root_errors_matches_a_monte_carlo():
    def response(pair, real):
        errors = (0.02 + 0.01j, 0.02 + 0.01j, 0.3)
        roots = PolesZeros((pair, pair.conjugate(), real), (0j, 0j), pole_errors=errors)
        stage = Stage(
            number=1,
            input_units="m/s",
            output_units="V",
            gain=1.0,
            gain_frequency_hz=2.0,
            filter=roots,
        )
        return Response().rebuilt([stage])

    frequency_hz, nominal = np.array([0.05, 0.5, 1.0, 10.0]), response(-2 + 3j, -40 + 0j)
    draws = np.random.default_rng(1).normal(size=(1500, 3)) * (0.02, 0.01, 0.3)
    ratios = np.array(
        [response(-2 + a + (3 + b) * 1j, -40 + c + 0j).evaluate(frequency_hz) for a, b, c in draws]
    ) / nominal.evaluate(frequency_hz)
    spread = spread_of_roots(nominal, frequency_hz)
    # A standard deviation from 1,500 draws is itself good to 1.8 %; this is three times that.
    assert spread.amplitude_percent == pytest.approx(100 * abs(ratios).std(axis=0), rel=0.055)
    assert spread.phase_deg == pytest.approx(np.angle(ratios, deg=True).std(axis=0), rel=0.055)


def stations(*places):
    rest = dict.fromkeys(("site", "start", "end", "elevation_m")) | {"restricted": False}
    return [
        StationView(id=f"XX.S{n}", latitude=lat, longitude=lon, **rest)
        for n, (lat, lon) in enumerate(places)
    ]


@pytest.mark.parametrize("west, east", [(158, 160), (179, -179), (-1, 1)])
def test_the_maps_scale_is_true_across_any_meridian(west, east):
    drawn = draw_map(stations((64.0, west), (65.0, east)), {})
    first, second = sorted(drawn.marks, key=lambda mark: mark.station)
    assert 0 < first.x < second.x < drawn.width and 0 < second.y < first.y < drawn.height
    shown_km = np.hypot(first.x - second.x, first.y - second.y) * drawn.bar_km / drawn.bar_length
    # A sphere against the ellipsoid.
    assert shown_km == pytest.approx(gps2dist_azimuth(64, west, 65, east)[0] / 1e3, rel=0.01)


def test_a_far_station_is_left_off_the_map_only_if_it_has_no_verdict():
    network = stations((53, 158), (54, 159), (55, 160), (0, 0), (None, None))
    assert draw_map(network, {}).beyond == ["XX.S3"]
    assert len(draw_map(network, {"XX.S3": "caution"}).marks) == 4
    assert draw_map(network[4:], {}) is None and len(draw_map(stations((90, 0)), {}).marks) == 1


@pytest.mark.parametrize(
    "quantity, text",
    [
        (Quantity(366.0412, 0.2345, "s"), "366.04 ± 0.23 s"),
        (Quantity(-19639.4, 123.0), "−19640 ± 120"),
        (Quantity(0.707, None), "0.707"),
    ],
)
def test_a_value_is_written_to_its_uncertainty(quantity, text):
    assert wording.measured(quantity) == text


def test_an_unpaired_root_is_not_written_as_a_pair():
    pairs = [(0, 0), (0, 0), (-1, 2), (-1, -2), (-3, -4)]
    assert wording.roots(pairs) == ["0 (×2)", "−1 ± 2i", "−3 − 4i"]
