import obspy
import pytest

import metrology
from metrology.core.time import now
from tests.registry.building import at, channel, period_measured, poles, proposed, station, write

Z = "XX.ONE..BHZ"


def test_obspy_objects_for_a_time_and_an_as_of_date(cli, database, location, tmp_path):
    cli("import", write(tmp_path / "a.xml", station("ONE", channel(), channel("BHN"))))
    before = now()
    cli("approve", proposed(database, Z, at(2005), period_measured(100)))
    time = obspy.UTCDateTime(2005, 1, 1)

    assert metrology.get_response(Z, time).get_paz().poles == pytest.approx(poles(100))
    old = metrology.get_response(Z, "2005-01-01", as_of=before, db=location)
    assert old.get_paz().poles == pytest.approx(poles(120))
    assert metrology.get_inventory().get_contents()["channels"] == ["XX.ONE..BHN", Z, Z]
    assert metrology.get_inventory(Z, time).get_response(Z, time) == metrology.get_response(Z, time)
    with pytest.raises(metrology.MetrologyError, match="no epoch at 1990"):
        metrology.get_response(Z, at(1990))
    with pytest.raises(metrology.MetrologyError, match="nothing matches"):
        metrology.get_inventory("YY")
