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
    check_the_demo(tmp_path)


def test_the_demo_runs_on_the_lowest_versions_that_are_allowed(tmp_path):
    """Each direct dependency is at its lower bound, or at the next release that has a wheel."""
    uv = (sys.executable, "-m", "uv")
    run(*uv, "venv", "--python", sys.executable, "env", cwd=tmp_path)
    wanted = (ROOT / "pyproject.toml", "--extra", "postgres", "--extra", "cluster")
    lowest = ("--resolution", "lowest-direct", "--only-binary", ":all:", "-o", "lowest.txt")
    print(run(*uv, "pip", "compile", "--python", "env", *wanted, *lowest, cwd=tmp_path))
    run(*uv, "pip", "install", "--python", "env", "-r", "lowest.txt", ROOT, cwd=tmp_path)
    check_the_demo(tmp_path)


def check_the_demo(folder):
    """Build and serve the demo with what is installed in `folder`/env."""
    scripts = folder / "env" / "bin"
    assert "calibrate" in run(scripts / "metrology", "--help", cwd=folder)
    built = json.loads(run(scripts / "metrology", "demo", "--no-serve", "--json", cwd=folder))
    assert "The array check found reversed_polarity" in " ".join(built["lines"])
    with running_server(folder / built["db"], python=scripts / "python") as (url, _):
        for path in ("/", "/api/v1/stations", "/fdsnws/station/1/query?level=response"):
            assert "HLT1" in httpx.get(url + path, timeout=120).text, path
    shutil.rmtree(folder / "env")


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
