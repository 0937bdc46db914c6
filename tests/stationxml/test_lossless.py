"""Through the database and back."""

import obspy
import pytest

from tests.stationxml.comparing import contents, parse, schema

REFUSED = {"empty_channel.xml": "a Channel has no code", "F3_111.xml.gz": "overlaps the epoch"}


@pytest.mark.parametrize("group", ["edge", "fdsn-examples", "kz", "large", "real"])
def test_every_file_comes_back_whole_or_is_refused_for_a_fault(data, cli, tmp_path, group):
    paths = sorted((data / "metadata/stationxml" / group).iterdir())
    assert paths
    schemas = [schema(data, version) for version in ("1.0", "1.1", "1.2")]
    for path in paths:
        if path.name in REFUSED:
            assert REFUSED[path.name] in cli.refused("import", path)
            continue
        imported = cli("import", path)
        cli("export", "-o", "out.xml")
        given, written = parse(path), parse(tmp_path / "out.xml")
        assert contents(written) == contents(given), path.name
        if any(version.validate(given) for version in schemas):
            schemas[-1].assertValid(written)
        for again in (path, "out.xml"):
            assert cli("import", again)["change"] is None, path.name
        cli("undo", imported["change"])


@pytest.mark.sqlite_only
def test_foreign_content_survives_a_correction(data, cli, tmp_path):
    path = data / "metadata/stationxml/edge/IRIS_single_channel_with_response_custom_tags.xml"
    cli("import", path)
    [epoch] = cli("channel", "list")["items"]
    cli("amend", epoch["id"], "--azimuth", 5, "--gain-factor", 2, "--reason", "a test")
    cli("export", "-o", "out.xml")

    def foreign(root):
        return sorted(
            (e.tag, (e.text or "").strip()) for e in root.iter("{*}*") if "fdsn.org" not in e.tag
        )

    assert foreign(parse(tmp_path / "out.xml")) == foreign(parse(path)) != []
    channel = obspy.read_inventory("out.xml")[0][0][0]
    assert channel.azimuth == 5
    assert channel.response.instrument_sensitivity.value == pytest.approx(2 * epoch["sensitivity"])


@pytest.mark.sqlite_only
def test_an_operator_with_two_agencies_becomes_two(data, cli, tmp_path):
    text = (data / "calibration/ccm/stations.xml").read_text()
    operator = "</Site><Operator><Agency>One</Agency><Agency>Two</Agency></Operator>"
    (tmp_path / "old.xml").write_text(text.replace("</Site>", operator))
    cli("import", "old.xml")
    cli("export", "-o", "out.xml")
    schema(data).assertValid(parse(tmp_path / "out.xml"))
    assert [o.agency for o in obspy.read_inventory("out.xml")[0][0].operators] == ["One", "Two"]
