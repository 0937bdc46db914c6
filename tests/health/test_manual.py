"""The manual and the systemd unit, against the product."""

import re
import subprocess
import sys
from dataclasses import fields
from datetime import timedelta
from pathlib import Path

from metrology.core.blob import Blob
from metrology.core.time import now
from metrology.formats.health_limits import read_policy
from metrology.health.diagnoses import DIAGNOSES
from metrology.health.thresholds import Limits
from tests.health.scenes import FIRST, epochs, write_archive

ROOT = Path(__file__).parents[2]


def test_the_manual_has_every_code_and_limit_and_a_sound_example():
    text = (ROOT / "docs/daily-report.md").read_text("utf-8")
    assert all(f"| `{code}` | {known.severity} |" in text for code, known in DIAGNOSES.items())
    assert all(f"`{limit.name}`" in text for limit in fields(Limits))
    example = text.split("```toml")[1].split("```")[0]
    assert len(read_policy(Blob("example.toml", example.encode())).overrides) == 6


def test_the_commands_of_the_daily_unit(tmp_path):
    yesterday = now().date() - timedelta(days=1)
    write_archive(tmp_path / "sds", epochs("XX.A.00.LHZ"), [(yesterday - FIRST).days + 1])
    (tmp_path / "reports").mkdir()
    settings = {
        "PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin",
        "METROLOGY_HEALTH_DATA": "sds",
    }
    unit = (ROOT / "deploy/metrology-health.service").read_text()
    for command in re.findall(r"^ExecStart=(.*)", unit, re.MULTILINE):
        subprocess.run(
            command.replace("$$", "$"), shell=True, check=True, cwd=tmp_path, env=settings
        )
    assert "XX.A.00.LHZ" in (tmp_path / f"reports/health-{yesterday}.html").read_text("utf-8")
