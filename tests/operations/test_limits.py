"""Input past a limit is refused by a process that could not have held it."""

import gzip
import resource
import subprocess
import sys

import pytest

from metrology.core import limits

MEMORY_CAP = 1 << 30
OPENING = b'<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1"><Network code="XX">'


def bomb(head, filler, mebibytes):
    """Concatenated gzip members decompress as one file."""
    return (
        gzip.compress(head) + gzip.compress(filler * (limits.MEBIBYTE // len(filler))) * mebibytes
    )


def laughs():
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
    return f'<!DOCTYPE FDSNStationXML [<!ENTITY e0 "ha">{entities}]>'.encode() + OPENING + b"&e12;"


CASES = {
    "a gzipped text bomb": (
        lambda: bomb(b"B050F03     Station:     A\n", b"#\n", 2000),
        "limit of 512 MiB",
    ),
    "one endless element": (lambda: bomb(OPENING, b"<Comment>x</Comment>", 2000), "limit of"),
    "endless nesting": (lambda: bomb(OPENING, b"<a>", 2000), "limit of 256"),
    "entities": (laughs, "DOCTYPE"),
}


@pytest.mark.parametrize("case", CASES)
def test_refused_under_a_cap_on_memory(tmp_path, case):
    content, cause = CASES[case]
    (tmp_path / "input").write_bytes(content())
    ran = subprocess.run(
        [sys.executable, "-m", "metrology", "import", "input"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP)),
    )
    assert (ran.returncode, len(ran.stderr.splitlines())) == (1, 1), ran.stderr
    assert cause in ran.stderr
    assert not (tmp_path / "metrology.db").exists()


def test_a_record_with_too_many_samples_is_refused_before_it_is_unpacked(data, monkeypatch):
    from metrology.core.errors import LimitError
    from metrology.formats.files import load_path
    from metrology.formats.waveforms.records import read_waveforms

    monkeypatch.setattr(limits, "RECORD_SAMPLES", 50_000)
    with pytest.raises(LimitError, match="52,465 samples"):
        read_waveforms(load_path(data / "calibration/ccm/step_out.mseed"))


@pytest.mark.sqlite_only
def test_an_upload_is_refused_by_its_stated_length(client, bearer):
    stated = {
        "Content-Length": str(limits.UPLOAD_BYTES + 1),
        "Content-Type": "multipart/form-data; boundary=x",
    }
    answer = client.post("/api/v1/imports", content=b"", headers=bearer() | stated)
    assert (answer.status_code, answer.json()["error"]["code"]) == (413, "too_large")
