"""The formats through the real `export` and `import` commands."""

import pytest

from metrology.formats.metadata.stationxml import write_stationxml
from tests.formats.samples import LOW_PASS, channel, inventory

pytestmark = pytest.mark.sqlite_only
FORMATS = ["sacpz", "resp", "archive"]


@pytest.fixture
def swapped(cli, tmp_path):
    """A channel of three stages whose served epochs are cut by a swap."""
    source = inventory(channel(more=[LOW_PASS]))
    (tmp_path / "pet.xml").write_bytes(b"".join(write_stationxml(source)))
    cli("import", "pet.xml")
    cli("swap", "D0.PET.00.SHZ", "--time", "2020-01-01", "--sensor", "SM3", "--serial", "9")


def served(cli, *options):
    found = cli("response", "D0.PET.00.SHZ", "--time", "2021-01-01", *options)
    return found["start"], found["sensitivity"], found["poles_rad_s"]


@pytest.mark.parametrize("place", ["folder", "all.zip"])
@pytest.mark.parametrize("format_name", FORMATS)
def test_an_export_is_no_news_here_and_the_same_elsewhere(cli, swapped, format_name, place):
    cli("export", "--format", format_name, "-o", place)
    again = cli("import", place)
    assert (again["unchanged"], again["change"]) == (2, None)
    assert cli("import", place, "--db", "other.db")["added"] == 2
    (start, gain, poles), expected = served(cli, "--db", "other.db"), served(cli)
    assert start == expected[0]
    # Ten digits are written.
    assert gain == pytest.approx(expected[1], rel=1e-8)
    assert poles == [pytest.approx(pole, rel=1e-8) for pole in expected[2]]


@pytest.mark.parametrize("format_name", ["seiscomp", "dataless"])
def test_a_volume_is_no_news_here_until_it_is_edited(cli, swapped, tmp_path, format_name):
    cli("export", "--format", format_name, "-o", "volume")
    again = cli("import", "volume")
    assert (again["unchanged"], again["change"]) == (2, None)
    path = tmp_path / "volume"
    path.write_bytes(path.read_bytes().replace(b"-90.0", b"-89.0", 1))
    assert cli("import", "volume")["unchanged"] == 1
    assert cli("response", "D0.PET.00.SHZ", "--time", "2019-01-01")["dip_deg"] == -89


def test_the_service_s_text_is_no_news_either(cli, swapped, client, tmp_path):
    answer = client.get("/fdsnws/station/1/query?level=channel&format=text")
    (tmp_path / "channels.txt").write_bytes(answer.content)
    assert cli("import", "channels.txt")["change"] is None


def test_a_summary_that_replaces_a_full_response_is_reported(cli, tmp_path):
    (tmp_path / "pet.xml").write_bytes(
        b"".join(write_stationxml(inventory(channel(more=[LOW_PASS]))))
    )
    cli("import", "pet.xml")
    cli("export", "--format", "sacpz", "-o", "pet.pz")
    path = tmp_path / "pet.pz"
    path.write_text(path.read_text().replace("CONSTANT 5", "CONSTANT 6"))
    result = cli("import", "pet.pz")
    assert result["changed"] == 1
    assert {"fewer_stages", "constant_mismatch"} <= {item["code"] for item in result["findings"]}


def test_resp_takes_its_station_s_position_and_is_not_told_it_has_none(cli, data, tmp_path):
    (tmp_path / "s.csv").write_text(
        "network,station,latitude,longitude\nNZ,CRLZ,-43.5764,172.6231\n"
    )
    result = cli("import", "s.csv", data / "metadata/resp/RESP.NZ.CRLZ.10.HHZ")
    about_channel = [item for item in result["findings"] if item["channel"] == "NZ.CRLZ.10.HHZ"]
    assert "unknown_coordinates" not in {item["code"] for item in about_channel}
    assert cli("response", "NZ.CRLZ.10.HHZ", "--time", "2010-01-01")["latitude"] == -43.5764


def test_every_sample_of_every_other_format_imports_twice(cli, data):
    folders = ("resp", "dataless", "sacpz", "seiscomp", "fdsn-text")
    paths = [path for name in folders for path in sorted((data / "metadata" / name).iterdir())]
    assert len(paths) > 35
    for number, path in enumerate(paths):
        named = ("--channel", "XX.KARC..BHZ") if "KARC" in path.name else ()
        arguments = ("import", path, *named, "--on-overlap", "trim", "--db", f"{number}.db")
        assert cli(*arguments)["change"] == 1, path.name
        assert cli(*arguments)["change"] is None, path.name
