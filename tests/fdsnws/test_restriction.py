"""What an anonymous reader is kept from, when a network, a station or one channel is restricted."""

import obspy
import pytest

from tests.registry.building import channel, station, write

QUERY = "/fdsnws/station/1/query?format=text"
CHANNELS = ["XX.A..BHN", "XX.A..BHZ", "XX.B..BHZ", "YY.A..BHZ"]
VISIBLE = {"network": CHANNELS[3:], "station": CHANNELS[2:], "channel": CHANNELS[1:]}


@pytest.mark.parametrize("level", VISIBLE)
def test_a_restriction_hides_all_that_lies_below_it_and_no_more(
    cli, client, bearer, tmp_path, level
):
    first = station("A", channel("BHN"), channel())
    inventory = obspy.read_inventory(
        write(tmp_path / "xx.xml", first, station("B", channel(serial="B")))
    )
    nodes = {"network": inventory[0], "station": inventory[0][0], "channel": inventory[0][0][0]}
    nodes[level].restricted_status = "closed"
    inventory.write(tmp_path / "xx.xml", "STATIONXML")
    other = write(tmp_path / "yy.xml", station("A", channel(serial="C")), network="YY")
    cli("import", tmp_path / "xx.xml", other)

    def listed(query, codes, headers=None):
        rows = client.get(f"{QUERY}&{query}", headers=headers).text.splitlines()[1:]
        return sorted(".".join(row.split("|")[:codes]) for row in rows)

    def answered(url):
        return [name for name in CHANNELS if client.get(url.format(name)).status_code == 200]

    visible, viewer = VISIBLE[level], bearer("viewer")
    assert listed("level=channel", 4) == visible
    assert listed("level=station", 2) == sorted({name[:4] for name in visible})
    assert listed("level=network", 1) == sorted({name[:2] for name in visible})
    posted = client.post(QUERY, content="level=channel\n* * * * * *").text.splitlines()[1:]
    assert sorted(".".join(row.split("|")[:4]) for row in posted) == visible
    assert answered("/api/v1/channels/{}/response") == visible
    assert answered("/api/v1/export?channel={}") == visible
    assert answered("/channels/{}") == visible
    assert listed("level=channel", 4, viewer) == CHANNELS
    # Or a proxy's cache could hand the viewer's answer to anybody.
    assert "private" in client.get(QUERY, headers=viewer).headers["cache-control"]
    assert listed("level=channel&includerestricted=false", 4, viewer) == visible
