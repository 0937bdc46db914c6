"""Workers that die, here and on a Dask cluster."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from metrology.formats.waveforms.archive import open_archive
from metrology.health.limits import Policy
from metrology.services.access.audience import INSIDER
from metrology.services.database import open_database
from metrology.services.health.report import daily_report
from metrology.services.health.running import RunRequest, run_health
from metrology.services.health.tasks import plan_day
from metrology.services.workers import run_tasks
from tests.health.scenes import day, epochs, hiss, register, write_archive

CHANNELS = [e for n in range(4) for e in epochs(f"XX.S{n}.00.LHZ", north=53 + n / 2)]


@dataclass(frozen=True)
class Fatal:
    """Stands for a file that takes its reader down."""

    def recordings(self):
        os._exit(1)


def test_a_station_that_kills_its_worker_costs_only_itself(tmp_path):
    archive = open_archive(str(write_archive(tmp_path, CHANNELS, [1])))
    tasks = plan_day(day(1), CHANNELS, archive, Policy())
    tasks[1] = replace(tasks[1], source=Fatal())
    outcomes = list(run_tasks(tasks, 2, None))
    assert [bool(outcome.failure) for outcome in outcomes] == [False, True, False, False]
    assert outcomes[3].measured[0].measurement == tasks[3].run().measured[0].measurement


def test_a_cluster_that_loses_a_worker_gives_the_local_results(tmp_path):
    numbers, contact = range(1, 13), tmp_path / "scheduler.json"
    root = write_archive(tmp_path / "sds", CHANNELS, numbers, {("XX.S2.00.LHZ", 6): hiss()})
    with ExitStack() as stack:

        def start(module, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.{module}", "--host", "127.0.0.1"]
            command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *arguments]
            process = subprocess.Popen(
                [*command, "--scheduler-file", contact], stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("dask_scheduler", "--port", "0")
        options = ("--no-nanny", "--nthreads", "1", "--local-directory", tmp_path)
        workers = [start("dask_worker", *options) for _ in range(2)]
        address = _ready(contact)

        def kill_one(summary):
            if summary.day == day(3):
                workers[0].kill()

        results = []
        for name, how in (("dask", {"scheduler": address}), ("local", {"workers": 1})):
            with open_database(tmp_path / f"{name}.db") as database:
                register(database, CHANNELS)
                request = RunRequest(str(root), day(1), day(12), **how)
                run_health(database, request, progress=kill_one)
                assert workers[0].wait(10) == -9
                results.append(
                    [daily_report(database, day(number), audience=INSIDER) for number in numbers]
                )
    assert results[0] == results[1]
    assert results[0][5].new[0].code == "dead"


def _ready(contact: Path):
    import distributed

    deadline = time.monotonic() + 120
    while not (contact.exists() and contact.read_text().endswith("}")):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    address = json.loads(contact.read_text())["address"]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    return address
