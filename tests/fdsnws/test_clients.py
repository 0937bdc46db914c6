"""Real clients against a real server, after a real pulse has been fitted and approved."""

import httpx
import numpy as np
import obspy
import pytest
from lxml import etree
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException
from pyrocko import util
from pyrocko.client import fdsn

from metrology.core.time import now
from tests.server import serving
from tests.stationxml.comparing import schema

CCM = "IU.CCM.00.BHZ"
BEFORE, AFTER = obspy.UTCDateTime("2011-05-25T18:30"), obspy.UTCDateTime("2011-05-25T22:00")


def period_and_damping(poles):
    pole = min((complex(pole) for pole in poles if pole.imag > 0), key=abs)
    return 2 * np.pi / abs(pole), -pole.real / abs(pole)


def test_a_real_pulse_becomes_a_served_response(cli, data, location):
    ccm = data / "calibration/ccm"
    cli("import", ccm / "stations.xml")
    fit = cli("calibrate", "step", ccm / "step_out.mseed", "--input", ccm / "step_in.mseed")
    unapproved = obspy.UTCDateTime(now())
    cli("approve", fit["id"])
    fitted = pytest.approx([fit["parameters"][name]["value"] for name in ("period_s", "damping")])
    nominal = pytest.approx((363.6, 0.707), rel=1e-3)

    with serving(location) as url:
        client = Client(url)

        def fetch(time, **more):
            inventory = client.get_stations(
                station="CCM", starttime=time, endtime=time, level="response", **more
            )
            return period_and_damping(inventory.get_response(CCM, time).get_paz().poles)

        assert (fetch(BEFORE), fetch(AFTER), fetch(AFTER, asof=unapproved)) == (
            nominal,
            fitted,
            nominal,
        )
        assert client.get_webservice_version("station") == [1, 1, 0]
        with pytest.raises(FDSNNoDataException):
            client.get_stations(network="XX")

        inventory = client.get_stations_bulk(
            [("IU", "CCM", "00", "BH?", BEFORE, AFTER)], level="response"
        )
        assert inventory[0][0][1].response.get_paz().poles[0].upper_uncertainty.real > 0
        [trace] = obspy.read(ccm / "random_out.mseed").detrend().filter("highpass", freq=0.02)
        velocity = trace.copy().remove_response(inventory, pre_filt=(0.005, 0.01, 8, 9))
        # On the plateau, removing the response is dividing by the sensitivity.
        assert velocity.data.std() == pytest.approx(trace.data.std() / 4.0265e9, rel=0.05)
        answer = httpx.get(f"{url}/fdsnws/station/1/query?level=response")
        schema(data).assertValid(etree.fromstring(answer.content))

        # As Squirrel asks: channels as text first, then their responses by POST.
        listed = fdsn.station(
            site=url, net="IU", format="text", level="channel", includerestricted=False
        )
        assert len(listed.network_list[0].station_list[0].channel_list) == 2
        time = util.str_to_time("2011-05-25 22:00:00")
        found = fdsn.station(
            site=url, selection=[(*CCM.split("."), time, time + 60)], level="response"
        )
        response = found.get_pyrocko_response(
            tuple(CCM.split(".")), time=time, fake_input_units="M/S"
        )
        expected = inventory.get_response(CCM, AFTER).get_evalresp_response_for_frequencies(
            [0.002], "VEL"
        )
        assert response.evaluate(np.array([0.002])) == pytest.approx(expected, rel=1e-6)

        copied = cli("import", url, "--db", "copy.db")
        assert copied["added"] == 2
        assert "answered 400" in cli.refused("import", f"{url}/fdsnws/station/1/query?x=1")
        assert "no metadata" in cli.refused("import", f"{url}/fdsnws/station/1/query?net=XX")
    assert "cannot fetch" in cli.refused("import", url)
