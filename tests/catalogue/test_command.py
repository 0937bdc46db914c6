"""`metrology catalogue` and its routes."""

import re
from pathlib import Path

import pytest

from metrology.response.instruments import INSTRUMENTS

pytestmark = pytest.mark.sqlite_only


def test_assumed_values_are_marked_wherever_they_are_shown(cli, client):
    shown = cli("catalogue", "show", "СМ-3")
    origins = {value["name"]: value["origin"] for value in shown["values"]}
    assert origins == {"period_s": "published", "damping": "assumed", "sensitivity": "assumed"}
    assert re.search(r"damping +0\.5 +assumed", cli.text("catalogue", "show", "SM3"))
    assert re.search(r"SM3 .* 2 of 3", cli.text("catalogue", "list"))
    assert client.get("/api/v1/catalogue/СМ-3").json() == shown
    assert client.get("/api/v1/catalogue").json() == cli("catalogue", "list")


def test_an_unknown_model_is_refused_with_the_known_ones(cli, client):
    assert "choose from SM3, " in cli.refused("catalogue", "show", "STS-2")
    assert client.get("/api/v1/catalogue/STS-2").status_code == 404


def test_the_nrl_is_browsed_from_its_top_to_a_response(cli, data):
    root = data / "metadata/nrl/IRIS"
    assert "Datalogger" in cli.text("catalogue", "nrl", root)
    keys = ["sensor", "guralp", "cmg-3t", "120s - 50Hz"]
    assert cli("catalogue", "nrl", root, *keys)["answers"][0]["key"] == "1500"
    assert cli("catalogue", "nrl", root, *keys, "1500")["stages"][0]["gain"] == 1500
    assert "-502.65" in cli.text("catalogue", "nrl", root, *keys, "1500")


def test_a_swap_takes_the_users_values_and_keeps_the_rest_marked(cli, data):
    cli("import", data / "calibration/synthetic/stations.xml")
    swap = ("swap", "XX.RTSS..EH?", "--time", "2024-06-01", "--sensor", "СМ3", "--serial", "412")
    cli(*swap, "--set", "damping=0.62")
    real, imaginary = cli("response", "XX.RTSS..EHZ")["poles_rad_s"][0]
    assert -real / abs(complex(real, imaginary)) == pytest.approx(0.62)
    (note,) = cli("check")["findings"]
    assert note["code"] == "assumed_values" and "assumed: sensitivity." in note["message"]


def test_the_manual_lists_every_shipped_value():
    page = (Path(__file__).parents[2] / "docs/catalogue.md").read_text(encoding="utf-8")
    for instrument in INSTRUMENTS:
        (row,) = re.findall(rf"^\| {instrument.model} \|.*", page, re.MULTILINE)
        listed = {name: float(number) for name, number in re.findall(r"`(\w+)` ([\d.]+)", row)}
        assert listed == {value.name: value.value for value in instrument.values}
