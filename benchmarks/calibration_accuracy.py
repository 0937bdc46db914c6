"""Errors and coverage of the pulse fits over 200 simulated cycles each, at 50 dB."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.harness import Figure
from tests.calibration.study import TARGET_PERCENT, outcome

CYCLES = 200
#: The microseism's rms, as a multiple of the white noise's.
MICROSEISMS = (0, 3)


def measure(folder):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for model, targets in TARGET_PERCENT.items():
            for microseism in MICROSEISMS:
                given = ([model] * CYCLES, [microseism] * CYCLES, range(CYCLES))
                runs = list(pool.map(outcome, *given, chunksize=10))
                yield from _figures(model, microseism, targets, runs)


def _figures(model, microseism, targets, runs):
    errors, spreads, qualities = map(np.array, zip(*runs, strict=True))
    rms = np.sqrt(np.mean(errors**2, axis=0))
    covered = 100 * np.mean(np.abs(errors) < 1.96 * spreads, axis=0)
    name = f"{model}, {'with microseisms' if microseism else 'white noise'}"
    yield Figure(
        f"{name}: rms error of period and damping",
        "{:.3f} % and {:.3f} %".format(*rms),
        *(() if microseism else ("{} % and {} %".format(*targets), bool(all(rms <= targets)))),
    )
    yield Figure(
        f"{name}: truth within the 95 % interval",
        "{:.1f} % and {:.1f} %".format(*covered),
        "90 to 99 %",
        bool(all((covered >= 90) & (covered <= 99))),
    )
    yield Figure(f"{name}: called good", f"{np.sum(qualities == 'good')} of {len(runs)}")
