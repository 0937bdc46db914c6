"""`check --fix` and `check --accept`. The stations are synthetic."""

import math
from dataclasses import replace

import obspy
import pytest

from metrology.core.time import format_time, now
from metrology.inventory.checks.mends import MENDABLE, mend
from tests.check.builders import (
    CHANNEL,
    RESPONSE,
    ROOTS,
    STAGES,
    channel,
    findings,
    in_hz,
    reversed_channel,
    span,
    with_roots,
    with_sensitivity,
    with_stage,
)
from tests.check.test_command import codes, saved
from tests.registry.building import contents

sqlite_only = pytest.mark.sqlite_only
A0, VALUE = ROOTS.normalization_factor, RESPONSE.sensitivity.value
Z = str(CHANNEL.id)


def stating(epoch, value):
    sensitivity = value and replace(RESPONSE.sensitivity, value=value)
    return replace(epoch, response=replace(epoch.response, sensitivity=sensitivity))


HIGH_FACTOR = with_roots(normalization_factor=A0 * 1.1)


@pytest.mark.parametrize(
    ("epoch", "count"),
    [
        (HIGH_FACTOR, 1),
        (with_roots(normalization_factor=1.0), 1),
        (with_roots(normalization_factor=0.0), 1),
        (with_roots(normalization_frequency_hz=0.0), 1),
        (with_roots(normalization_factor=in_hz(ROOTS).normalization_factor), 1),
        (with_sensitivity(value=VALUE * 2), 1),
        (with_sensitivity(value=4e5), 1),
        (with_sensitivity(value=0.0), 1),
        (stating(CHANNEL, None), 1),
        (stating(HIGH_FACTOR, VALUE / 2), 2),
    ],
)
def test_a_spoilt_number_is_restored(epoch, count):
    result = mend(epoch, MENDABLE)
    assert (len(result.mends), result.obstacles) == (count, {})
    assert result.response == RESPONSE


def test_a_mended_sensitivity_keeps_its_sign():
    mended = mend(stating(reversed_channel(), -1.0), MENDABLE).response
    assert mended.sensitivity.value == pytest.approx(-VALUE)


@pytest.mark.parametrize(
    ("epoch", "words"),
    [
        (stating(HIGH_FACTOR, VALUE * 1.1), "sensitivity agrees"),
        (
            with_stage(0, filter=replace(ROOTS.normalized(0.5), zeros=(0j,))),
            "one zero more or fewer",
        ),
        (with_roots(poles=(*ROOTS.poles[:3], -251)), "unpaired_root"),
        (
            with_stage(0, filter=replace(in_hz(ROOTS.normalized(0.01)), domain="rad/s")),
            "pole_units",
        ),
        (with_stage(1, gain=1.0), "gain of 1"),
        (channel(response=replace(RESPONSE, stages=STAGES[:1])), "output_not_counts"),
        (with_sensitivity(value=VALUE * 1e-9, input_units="nm/s"), "sensitivity_units"),
        (with_sensitivity(value=-2 * VALUE), "sensitivity_sign"),
    ],
)
def test_a_fault_with_two_answers_is_left_with_the_reason(epoch, words):
    result = mend(epoch, MENDABLE)
    assert (result.mends, result.response) == ([], epoch.response)
    assert words in " ".join(result.obstacles.values())
    assert result.obstacles.keys() <= {finding.code for finding in findings(epoch)}


def test_a_fix_is_previewed_recorded_kept_and_undone(cli, database, tmp_path):
    low = replace(with_sensitivity(value=VALUE / 2), id=CHANNEL.id._replace(location="10"))
    path = saved(tmp_path / "a.xml", HIGH_FACTOR, low)
    cli("import", path)
    before, faults = contents(database), cli("check")
    preview = cli("check", "--fix", "--dry-run")
    assert (preview["change"], preview["findings"], contents(database)) == (None, [], before)
    fixed = cli("check", "--fix", "--strict")
    assert fixed["fixes"] == preview["fixes"] and len(fixed["fixes"]) == 2
    assert cli("check", "--fix")["change"] is cli("import", path)["change"] is None
    assert cli("import", path, "--replace")["change"] is None
    cli("export", "-o", "out.xml")
    for peer in obspy.read_inventory("out.xml")[0][0]:
        [level] = abs(peer.response.get_evalresp_response_for_frequencies([1.0]))
        # The gains, and the FIR filter's cos²(πf/200).
        expected = 1500 * 4e5 * math.cos(math.pi / 200) ** 2
        assert (level, peer.response.instrument_sensitivity.value) == pytest.approx([expected] * 2)
    cli("undo", fixed["change"])
    assert cli("check") == faults


@sqlite_only
def test_a_fix_leaves_a_correction_in_force(cli, tmp_path):
    cli("import", saved(tmp_path / "a.xml", HIGH_FACTOR))
    cli("amend", Z, "--start", "2015-01-01", "--gain-factor", 2, "--reason", "a test")
    assert "A0 of stage 1" in cli.text("check", "--fix")
    assert cli("check")["findings"] == []
    gains = [cli("response", Z, "--time", f"{year}-06-01")["sensitivity"] for year in (2014, 2015)]
    assert gains == pytest.approx([VALUE, 2 * VALUE])


def test_an_accepted_finding_is_quiet_until_its_numbers_change(cli, tmp_path):
    cli("import", saved(tmp_path / "a.xml", HIGH_FACTOR))
    before, accept = format_time(now()), ("check", "--accept", "normalization_factor")
    assert "reason" in cli.refused(*accept)
    assert cli(*accept, "--reason", "r", "--dry-run")["change"] is None
    first = cli(*accept, "--reason", "As the maker gives it")["change"]
    quiet = cli("check", "--strict")
    assert (quiet["findings"], quiet["accepted"][0]["reason"]) == ([], "As the maker gives it")
    assert cli(*accept, "--reason", "r")["change"] is cli("check", "--fix")["change"] is None
    assert codes(cli("check", "--as-of", before)) == {"normalization_factor"}
    cli("undo", first)
    assert codes(cli("check")) == {"normalization_factor"}
    cli(*accept, "--reason", "r")
    cli("station", "close", "XX.ONE", "--time", "2020-01-01")
    assert "no findings; 1 accepted" in cli.text("check", "--all")
    cli("import", saved(tmp_path / "a.xml", with_roots(normalization_factor=A0 * 1.2)))
    assert "normalization_factor" in codes(cli("check"))


@sqlite_only
def test_an_acceptance_covers_only_its_epoch_and_misuse_is_refused(cli, database, tmp_path):
    assert "no database" in cli.refused("check", "--fix") and not database.exists
    path = saved(
        tmp_path / "a.xml", *(replace(HIGH_FACTOR, span=s) for s in (span(2010, 2015), span(2015)))
    )
    cli("import", path)
    cli("check", "--accept", "normalization_factor", "--time", "2012-01-01", "--reason", "r")
    assert [f["evidence"]["start"][:4] for f in cli("check")["findings"]] == ["2015"]
    assert [fix["start"][:4] for fix in cli("check", "--fix")["fixes"]] == ["2015"]
    assert "has no finding" in cli.refused("check", "--accept", "vertical_dip", "--reason", "r")
    for wrong in ((path, "--fix"), ("--fix", "--accept", "x"), ("--dry-run",)):
        assert cli.run("check", *wrong).code == 2


@sqlite_only
def test_the_routes_need_an_engineer_and_keep_reasons_inside(cli, client, bearer, tmp_path):
    secret = channel(station="TWO", sensor=None, logger=None, restricted=True)
    cli("import", saved(tmp_path / "a.xml", replace(HIGH_FACTOR, dip_deg=0.0), secret))
    accept = {"code": "vertical_dip", "reason": "As at TWO"}
    for route, body in (("fixes", {}), ("acceptances", accept)):
        path = f"/api/v1/check/{route}"
        assert client.post(path, json=body).status_code == 401
        assert client.post(path, json=body, headers=bearer("viewer")).status_code == 403
        assert (
            client.post(path, json=body | {"dry_run": True}, headers=bearer()).json()["change"]
            is None
        )
        assert client.post(path, json=body, headers=bearer()).json()["change"]
    public = client.get("/api/v1/check")
    assert (public.json()["findings"], len(public.json()["accepted"])) == ([], 1)
    assert "TWO" not in public.text
