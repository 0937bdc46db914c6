"""Crossing bearings, against ObsPy's geodesics."""

import json

import numpy as np
import pytest
from obspy.geodetics import gps2dist_azimuth

from metrology.plots.locations import location_figure
from metrology.processing.pmcc.location import Arrived, Bearing, cross, find_sources
from tests.processing import synthetic

pytestmark = pytest.mark.sqlite_only


@pytest.mark.parametrize(
    ("source", "arrays"),
    [
        ((67.9, 25.8), [(69.5, 25.5), (67.4, 20.4), (65.0, 27.0)]),
        ((52.0, -179.5), [(53.0, 176.0), (56.0, -176.0)]),
    ],
)
def test_the_ellipse_holds_the_source_95_times_in_100(source, arrays):
    rng, inside = np.random.default_rng(0), 0
    true_deg = np.array([gps2dist_azimuth(*array, *source)[1] for array in arrays])
    for _ in range(400):
        measured = true_deg + rng.normal(0, 2, len(arrays))
        found = cross([Bearing(a, deg, 2) for a, deg in zip(arrays, measured, strict=True)])
        metres, towards_deg, _ = gps2dist_azimuth(*found.position, *source)
        angle = np.radians(towards_deg - found.azimuth_deg)
        off = np.cos(angle) / found.semi_major_km, np.sin(angle) / found.semi_minor_km
        inside += metres / 1000 * np.hypot(*off) <= 1
    # Three binomial standard deviations.
    assert inside / 400 == pytest.approx(0.95, abs=0.033)


def test_bearings_that_diverge_are_refused_and_doubtful_ones_are_ambiguous(cli):
    def bearings(*given):
        return ["locate", *(word for each in given for word in ("--bearing", each))]

    [source] = cli(*bearings("0,0,45", "0,1,315,1"), "--plot", "a.png")["sources"]
    assert (source["latitude"], source["longitude"]) == pytest.approx((0.5, 0.5), abs=1e-3)
    assert not source["ambiguous"]
    assert cli(*bearings("0,0,2", "0,1,358"))["sources"][0]["ambiguous"]
    assert cli(*bearings("0,0,45", "0,1,315", "1,0,170"))["sources"][0]["ambiguous"]
    assert "do not meet" in cli.refused(*bearings("0,0,45", "0,1,135"))
    assert "do not meet" in cli.refused(*bearings("0,0,340", "0,1,20"))
    assert "two arrays" in cli.refused(*bearings("0,0,45"))
    assert "not on the Earth" in cli.refused(*bearings("95,0,45", "0,1,315"))
    assert cli.run(*bearings("0,0", "0,1,315")).code == 2


def test_families_of_two_arrays_are_paired_by_their_times(cli, tmp_path):
    rng, source = np.random.default_rng(1), (0.3, 0.1)
    for name, longitude, decoy_deg in (("west", 0.0, 80), ("east", 0.5, 200)):
        metres, azimuth_deg, _ = gps2dist_azimuth(0, longitude, *source)
        rows = rng.standard_normal((4, 24_000))
        for at_s, from_deg in ((100 + metres / 330, azimuth_deg), (1000, decoy_deg)):
            sound = 3 * synthetic.burst(rng, 24_000, 20.0, (1, 4), at_s, 8)
            rows += synthetic.plane_wave(sound, 20.0, synthetic.CENTRED, from_deg, 0.34)
        channels = synthetic.elements(synthetic.CENTRED, rows, 20.0, longitude=longitude)
        record = synthetic.write_record(tmp_path / "r.mseed", channels)
        stations = synthetic.write_stations(tmp_path / "s.xml", channels)
        found = cli("pmcc", record, "--metadata", stations, "--band", 1, 4)
        (tmp_path / f"{name}.json").write_text(json.dumps(found))
    [located] = cli("locate", "west.json", "east.json", "-o", "a.csv")["sources"]
    assert (located["latitude"], located["longitude"]) == pytest.approx(source, abs=0.01)
    assert located["earliest_origin"][11:19] < "00:01:40" < located["latest_origin"][11:19]
    assert "two arrays" in cli.refused("locate", "west.json", "west.json")


def test_a_third_array_joins_and_narrows_the_ellipse():
    def bearing(array, off_deg=0, late_s=0):
        metres, azimuth_deg, _ = gps2dist_azimuth(*array, 1, 1)
        time = synthetic.at(metres / 300 + late_s)
        return Bearing(array, azimuth_deg + off_deg, 3, Arrived(time, time, (0.22, 0.36)))

    first, second, third = (bearing(array) for array in ((0, 0), (0, 1.5), (1.5, 2)))
    decoys = [bearing(third.array, off_deg=40), bearing(third.array, late_s=900)]
    [source] = find_sources([[first], [second], [*decoys, third]])
    assert set(source.bearings) == {first, second, third}
    assert source.position == pytest.approx((1, 1), abs=0.01)
    assert source.semi_major_km < cross([first, second]).semi_major_km


def test_a_far_ambiguous_source_does_not_shrink_the_map():
    sure, far = (
        cross([Bearing((0, 0), first, 3), Bearing((0, 1), second, 3)])
        for first, second in ((45, 315), (0.5, 359.5))
    )
    assert (bool(sure.doubts), bool(far.doubts)) == (False, True)
    south, north = location_figure([far, sure]).axes[0].get_ylim()
    assert -1 < south < 0 and 0.5 < north < 2
