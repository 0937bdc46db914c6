"""The rules against the IRIS validator's cases, real metadata, ObsPy and the FDSN's schemas."""

import gzip
import io
import re
import warnings

import obspy
import pytest
from lxml import etree

from metrology.formats.metadata.stationxml import read_stationxml
from metrology.formats.metadata.stationxml.schema import schema_findings
from metrology.inventory.checks import RULES, check_inventory

#: Failing cases that are not reported under their rule's number, and why.
NOT_FAULTS = {
    "F2_112": "an open station in a network that ends in 2500, which stands for open",
    "F2_212": "an open channel in a station that ends in 2500, which stands for open",
    "F1_403": "V and volt are one unit; the spelling is noted under rule 402",
    "F1_220": "its latitudes are possible; the rule is retired and the case breaks rule 222",
    "F1_301": "a channel with no code cannot be read; `check FILE` reports that",
    "F1_322": "the rule is retired, and the case's fault is now rule 406",
    "F2_322": "the rule is retired, and the case's fault is now rule 406",
}
#: Passing cases pass their own rule only. These are the real faults that they have besides.
OTHER_FAULTS = {
    "P1_111": {"overlapping_epochs"},  # of two channel epochs, which is rule 211
    "P1_220": {"channel_far_from_station"},
    "P1_221": {"channel_far_from_station"},
    "P1_321": {"channel_far_from_station"},
    "P1_301": {"invalid_code"},  # "___", which the rule once allowed
    "P1_404": {"misplaced_decimation", "sensitivity_mismatch", "sensitivity_units"},
    # A barometer's code over a list of points in metres, which stops short of 1 Hz.
    "P1_405": {"instrument_code", "sensitivity_frequency", "sensitivity_units"},
    # Gains at different frequencies: the validator does not evaluate them, and so lets them pass.
    "P1_412": {"sensitivity_mismatch"},
    "P2_412": {"sensitivity_mismatch"},
    "P3_412": {"sensitivity_mismatch"},
    "P1_R1": {"normalization_factor", "polynomial_mismatch", "unpaired_root", "unstable_pole"},
    "P3_415": {"unit_chain"},
}


def checked(path):
    with path.open("rb") as stream:
        return check_inventory(read_stationxml(stream, path.name))


def test_each_failing_case_is_reported_under_its_rule(data):
    cases = sorted((data / "metadata/validator/cases").glob("F*.xml"))
    missed = []
    for path in cases:
        if path.stem not in NOT_FAULTS:
            codes = {rule.code for rule in RULES if int(path.stem[-3:]) in rule.validator}
            found = {finding.code for finding in checked(path) if finding.severity != "info"}
            missed += [] if codes & found else [path.stem]
    assert len(cases) > 60
    assert missed == []


def test_passing_cases_have_no_findings_but_their_known_faults(data):
    cases = sorted((data / "metadata/validator/cases").glob("[PV]*.xml"))
    found = {path.stem: {f.code for f in checked(path) if f.severity != "info"} for path in cases}
    assert len(found) > 30
    assert {name: codes for name, codes in found.items() if codes} == OTHER_FAULTS


def test_the_fdsn_examples_have_no_errors(data):
    examples = sorted((data / "metadata/stationxml/fdsn-examples").glob("*.xml"))
    assert len(examples) == 8
    for path in examples:
        assert [found for found in checked(path) if found.severity == "error"] == []
        assert schema_findings(io.BytesIO(path.read_bytes()), path.name) == []


def test_mkar_has_its_normalisation_factor_and_unit_chain_reported(data):
    found = {f.code: f for f in checked(data / "metadata/stationxml/kz/KZ.MKAR.xml")}
    assert found["normalization_factor"].evidence["ratio"] == pytest.approx(9680, abs=0.5)
    assert "9680 times" in found["normalization_factor"].message
    assert found["normalization_factor"].severity == found["unit_chain"].severity == "error"


def test_park_has_its_sensitivity_reported_with_the_value_that_evalresp_gives(data):
    path = data / "processing/array/park/stations.xml"
    found = [finding for finding in checked(path) if finding.code == "sensitivity_mismatch"]
    (station,) = obspy.read_inventory(path)[0]
    assert len(found) == len(station.channels)
    first = found[0]
    assert first.severity == "error" and "logger's gain alone" in first.cause
    assert first.evidence["stated"] / first.evidence["product_of_gains"] == pytest.approx(
        448, abs=1
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (expected,) = station[0].response.get_evalresp_response_for_frequencies([0.05], "DEF")
    # Both evaluate the same stages in double precision.
    assert first.evidence["evaluated"] == pytest.approx(abs(expected), rel=1e-6)


def test_validating_piece_by_piece_agrees_with_validating_the_whole_document(data):
    schemas = {
        float(version): etree.XMLSchema(file=str(next(data.glob(f"metadata/xsd/*n-{version}.xsd"))))
        for version in ("1.0", "1.1", "1.2")
    }
    verdicts = set()
    for path in sorted((data / "metadata/stationxml").glob("*/*")):
        content = path.read_bytes()
        root = etree.fromstring(gzip.decompress(content) if path.suffix == ".gz" else content)
        if b"availability-1.0" in content:
            continue
        valid = schemas.get(float(root.get("schemaVersion")), schemas[1.2]).validate(root)
        assert valid == (not schema_findings(io.BytesIO(content), path.name)), path.name
        verdicts.add(valid)
    assert verdicts == {True, False}


def test_a_schema_violation_names_its_channel_and_line(data):
    text = (data / "metadata/stationxml/real/BW_RJOB.xml").read_text()
    last = list(re.finditer(r"<Dip[^>]*>[^<]*", text))[-1]
    broken = f"{text[: last.start()]}<Dip>steep{text[last.end() :]}"
    (found,) = schema_findings(io.BytesIO(broken.encode()), "broken.xml")
    assert found.evidence["line"] == text[: last.start()].count("\n") + 1
    assert found.channel == "BW.RJOB..EHE" and "'steep'" in found.message
