"""`metrology check` and its routes, as a user meets them."""

import json
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from metrology.core.time import format_time, now
from metrology.formats.metadata.stationxml import write_stationxml
from metrology.inventory.checks import RULES
from metrology.inventory.epochs import Inventory
from metrology.services.registry.checking import CODES
from tests.check.builders import CHANNEL, NETWORK, STATION, channel, span

sqlite_only = pytest.mark.sqlite_only


def saved(path, *channels):
    stations = [replace(STATION, code=code) for code in sorted({c.id.station for c in channels})]
    path.write_bytes(b"".join(write_stationxml(Inventory([NETWORK], stations, list(channels)))))
    return path


def codes(result):
    return {finding["code"] for finding in result["findings"]}


@sqlite_only
def test_a_file_is_checked_without_a_database_and_strict_sets_the_exit(cli, data, tmp_path):
    path = data / "metadata/stationxml/kz/KZ.MKAR.xml"
    text = cli.text("check", path)
    assert "9680 times" in text and "Remedy:" in text
    ran = cli.run("check", path, "--strict", "--json")
    result = json.loads(ran.out)
    assert ran.code == 1 and result["findings"][0]["severity"] == "error"
    assert result["findings"][0]["channel"] == "KZ.MKAR..BHZ"
    errors = {found["code"] for found in result["findings"] if found["severity"] == "error"}
    assert cli("check", path, "--strict", *(f"--ignore={code}" for code in errors))["errors"] == 0
    assert list(tmp_path.iterdir()) == []


@sqlite_only
def test_the_fdsn_examples_do_not_clash_when_checked_together(cli, data):
    result = cli("check", data / "metadata/stationxml/fdsn-examples", "--strict")
    assert (result["epochs"], result["errors"]) == (8, 0)


@sqlite_only
def test_what_an_import_refuses_is_reported(cli, data):
    cases = data / "metadata/validator/cases"
    assert "overlapping_epochs" in codes(cli("check", cases / "F1_211.xml"))
    assert codes(cli("check", cases / "F1_301.xml")) == {"not_importable"}
    assert "schema_violation" in codes(cli("check", cases / "F1_331.xml"))


@sqlite_only
def test_other_formats_are_checked(cli, data):
    assert "unknown_coordinates" in codes(cli("check", data / "metadata/resp/RESP.ANMO.IU._.BH_"))
    assert "vertical_dip" in codes(cli("check", data / "metadata/sacpz/IU_ANMO_BH.sacpz"))


@sqlite_only
def test_what_a_format_lacks_is_one_line_for_each_file(cli, data):
    paths = [data / "metadata/resp" / name for name in ("RESP.ANMO.IU._.BH_", "RESP.BW.FURT..EHZ")]
    gaps = {"unknown_coordinates": 9, "missing_orientation": 9, "unnamed_sensor": 9}
    for command in ("check", "import"):
        found = [f for f in cli(command, *paths)["findings"] if f["severity"] == "warning"]
        assert [f["message"].split()[0] for f in found] == [path.name for path in paths]
        assert gaps.items() <= found[0]["evidence"].items()
    stored = cli("check", "--channel", "IU")["findings"]
    assert Counter(f["code"] for f in stored if f["severity"] == "warning") == gaps


@sqlite_only
def test_a_gap_in_stationxml_is_folded_only_if_every_channel_has_it(cli, tmp_path):
    bare = [channel(code, response=None) for code in ("HHZ", "EHZ")]
    assert cli("check", saved(tmp_path / "a.xml", *bare))["warnings"] == 1
    found = cli("check", saved(tmp_path / "a.xml", *bare, channel("HLZ")))["findings"]
    assert [f["channel"] for f in found] == ["XX.ONE.00.EHZ", "XX.ONE.00.HHZ"]


@sqlite_only
def test_an_open_channel_outside_the_pattern_or_the_file_keeps_its_station_open(cli, tmp_path):
    old = saved(tmp_path / "old.xml", channel("HLZ", span=span(2010, 2012)))
    assert codes(cli("check", old)) == {"no_open_channel"}
    assert codes(cli("check", old, saved(tmp_path / "new.xml", CHANNEL))) == set()
    assert codes(cli("import", "new.xml")) == codes(cli("import", old)) == set()
    assert codes(cli("check", "--channel", "XX.ONE.00.HLZ")) == set()


@sqlite_only
def test_refusals(cli, tmp_path):
    good = saved(tmp_path / "good.xml", CHANNEL)
    assert cli.text("check", good) == "Checked 1 channel epoch: no findings.\n"
    (tmp_path / "cut.xml").write_bytes(good.read_bytes()[:900])
    assert "cut.xml is not well-formed" in cli.refused("check", "cut.xml")
    assert "absent.xml" in cli.refused("check", "absent.xml")
    assert "no channel matches XX.OEN" in cli.refused("check", good, "--channel", "XX.OEN")
    assert "'no_such'" in cli.refused("check", good, "--ignore", "no_such")
    assert cli.run("check", good, "--as-of", "2020-01-01").code == 2
    assert "database" in cli.refused("check")


@pytest.mark.parametrize(
    "name",
    [
        "stationxml/kz/KZ.MKAR.xml",
        "stationxml/real/IU_ANMO_BH.xml",
        "validator/cases/F1_112.xml",
        "validator/cases/F1_303.xml",
        "validator/cases/F2_310.xml",
    ],
)
def test_the_database_has_the_faults_of_the_file_that_it_imported(cli, data, name):
    def faults(result):
        return sorted((f["code"], f["channel"], f["message"]) for f in result["findings"])

    cli("import", data / "metadata" / name)
    assert faults(cli("check")) == faults(cli("check", data / "metadata" / name)) != []


def test_a_corrected_fault_is_still_seen_as_of_before(cli, tmp_path):
    cli("import", saved(tmp_path / "one.xml", channel(dip_deg=0.0)))
    before = format_time(now())
    cli("import", saved(tmp_path / "one.xml", CHANNEL))
    assert codes(cli("check")) == set()
    assert codes(cli("check", "--as-of", before)) == {"vertical_dip"}


@sqlite_only
def test_a_serial_is_followed_beyond_the_file_and_the_pattern(cli, tmp_path):
    first = saved(tmp_path / "one.xml", CHANNEL)
    second = channel(station="TWO", span=span(2015), logger=None, dip_deg=0.0)
    files = first, saved(tmp_path / "two.xml", second)
    assert codes(cli("check", *files, "--channel", "XX.ONE")) == {"serial_at_two_stations"}
    cli("import", *files)
    assert codes(cli("check", "--channel", "XX.ONE")) == {"serial_at_two_stations"}
    assert len(cli("check", "--channel", "XX.TWO")["findings"]) == 2


@sqlite_only
def test_routes_match_the_command_and_hide_restricted_channels(cli, client, bearer, tmp_path):
    secret = channel(station="TWO", span=span(2005), dip_deg=0.0, restricted=True)
    path = saved(tmp_path / "both.xml", CHANNEL, secret)
    upload = {"files": (path.name, path.read_bytes())}
    assert client.post("/api/v1/check", files=upload).status_code == 401
    assert client.post("/api/v1/check", files=upload, headers=bearer()).json() == cli("check", path)
    cli("import", path)
    inside = client.get("/api/v1/check", headers=bearer()).json()
    assert inside == cli("check") and "serial_at_two_stations" in codes(inside)
    public = client.get("/api/v1/check")
    assert public.json()["epochs"] == 1 and "TWO" not in public.text


def test_the_manual_lists_every_code_with_its_severity_and_validator_rules():
    page = (Path(__file__).parents[2] / "docs/checks.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)` \| (\w+) \|([\d, ]*)\|", page, re.MULTILINE)
    assert [code for code, _, _ in rows] == list(CODES)
    listed = [(severity, tuple(map(int, re.findall(r"\d+", rules)))) for _, severity, rules in rows]
    assert listed[: len(RULES)] == [(rule.severity, rule.validator) for rule in RULES]


@sqlite_only
@pytest.mark.parametrize(("total", "expected"), [(1, {"no_open_channel"}), (40, set())])
def test_an_extract_is_not_blamed_for_the_channels_that_it_omits(cli, tmp_path, total, expected):
    path = saved(tmp_path / "old.xml", channel(span=span(2010, 2012)))
    stated = f"</Site><TotalNumberChannels>{total}</TotalNumberChannels>"
    path.write_text(path.read_text().replace("</Site>", stated))
    assert codes(cli("check", path)) == expected


@sqlite_only
def test_a_replacing_import_does_not_judge_the_epochs_that_it_removes(cli, tmp_path):
    for name, first, spans in [
        ("wrong.xml", 1980, [span(1990, 2010), STATION.span]),
        ("right.xml", 2005, [STATION.span]),
    ]:
        stations = [replace(STATION, span=own) for own in spans]
        whole = Inventory([replace(NETWORK, span=span(first))], stations, [CHANNEL])
        (tmp_path / name).write_bytes(b"".join(write_stationxml(whole)))
    cli("import", "wrong.xml")
    assert codes(cli("import", "right.xml", "--replace")) == {"epoch_removed"}
