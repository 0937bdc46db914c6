"""Measuring, and reporting figures against their targets."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
#: A child's peak memory starts from its parent's, so a small process goes between and reports it.
_RELAY = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(chr(0), time.perf_counter() - started, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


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
    command = [sys.executable, "-c", _RELAY, *map(str, arguments)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    ran = subprocess.run(command, stdout=subprocess.PIPE, text=True, env=environment, check=True)
    output, _, usage = ran.stdout.rpartition("\0")
    return Usage(*map(float, usage.split()), output)


def run_metrology(*arguments):
    return run_python("-m", "metrology", *arguments)
