"""The product installed as a user would, into a new environment outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from tests.environment import missing
from tests.server import running_server

ROOT = Path(__file__).resolve().parents[2]


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    ran = subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


def newest_python():
    """On the PATH or, as pyenv keeps them, beside this one."""
    for minor in range(20, sys.version_info.minor, -1):
        beside = Path(sys.base_prefix).parent.glob(f"3.{minor}.*/bin/python")
        for python in filter(None, (*beside, shutil.which(f"python3.{minor}"))):
            if subprocess.run([python, "-c", "import venv"], capture_output=True).returncode == 0:
                return python
    return sys.executable


def from_wheel(folder):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT, cwd=folder)
    return sys.executable, next(folder.glob("seismic_metrology-*.whl"))


def from_git(_folder):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        missing("a git checkout")
    return newest_python(), f"seismic-metrology @ git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [from_wheel, from_git])
def test_the_demo_runs_without_the_extras(tmp_path, source):
    python, requirement = source(tmp_path)
    run(python, "-m", "venv", "env", cwd=tmp_path)
    scripts = tmp_path / "env" / "bin"
    run(
        scripts / "pip",
        "install",
        "--no-compile",
        "-c",
        ROOT / "constraints.txt",
        requirement,
        cwd=tmp_path,
    )
    built = json.loads(run(scripts / "metrology", "demo", "--no-serve", "--json", cwd=tmp_path))
    with running_server(tmp_path / built["db"], python=scripts / "python") as (url, _):
        assert "XX.HLT" in httpx.get(url, timeout=120).text
    shutil.rmtree(tmp_path / "env")


def test_help_imports_nothing_heavy():
    script = "import sys, metrology.cli.main as m; m.root_command(); print(*sys.modules)"
    loaded = set(run(sys.executable, "-c", script, cwd=ROOT).split())
    assert not loaded & {
        "numpy",
        "scipy",
        "obspy",
        "matplotlib",
        "sqlalchemy",
        "pydantic",
        "fastapi",
        "lxml",
    }
