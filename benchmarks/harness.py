"""Measuring, and reporting figures against their targets."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@dataclass(frozen=True)
class Usage:
    wall_s: float
    cpu_s: float
    peak_mb: float
    output: str


@dataclass(frozen=True)
class Figure:
    """A measured value, its target in words, and whether that is met (None: it has no target)."""

    name: str
    value: str
    target: str = ""
    met: bool | None = None


def run_python(*arguments):
    """Run Python in a process of its own, so that its start-up, CPU time and memory all count."""
    command = [sys.executable, *map(str, arguments)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        output = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} exited with {process.returncode}")
    wall_s = time.perf_counter() - started
    return Usage(wall_s, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, output)


def run_metrology(*arguments):
    return run_python("-m", "metrology", *arguments)
