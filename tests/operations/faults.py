"""Kills and races. The tests run a few of each, and the benchmark the full counts."""

import io
import multiprocessing
import random
import time
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import pairwise

import numpy as np

from metrology.cli.main import root_command
from metrology.core.errors import MetrologyError
from metrology.core.ids import ChannelId, Pattern
from metrology.core.waveform import Segment
from metrology.formats.waveforms.records import write_miniseed
from metrology.inventory.epochs import Equipment
from metrology.services.access.audience import INSIDER
from metrology.services.calibration.deciding import approve
from metrology.services.catalogue.nominal import ResponseSpec
from metrology.services.database import Database
from metrology.services.equipment.steps import Replacement
from metrology.services.equipment.swapping import swap
from metrology.services.operations.backups import backup, restore
from metrology.services.operations.verifying import verify
from metrology.services.registry.importing import import_sources, read_location
from metrology.services.registry.lookup import load_inventory
from metrology.services.settings import Settings
from tests import databases
from tests.registry.building import (
    ENGINEER,
    at,
    channel,
    contents,
    period_measured,
    proposed,
    station,
    write,
)

Z = "XX.S0..LHZ"
#: Children are forked from a process that has imported everything, so a kill lands in the work.
CHILDREN = multiprocessing.get_context("forkserver")
CHILDREN.set_forkserver_preload([__name__, "metrology.services.health.running", "scipy.signal"])


def network(path, codes):
    def one(code):
        own = channel("LHZ", serial=code, rate=1.0)
        own.sample_rate = 1.0
        return station(code, own)

    return write(path, *map(one, codes))


def prepare(folder):
    """A backup to start each trial from, and the commands to be killed."""
    codes = [f"S{number}" for number in range(6)]
    with Database(folder / "start.db") as database:
        import_sources(database, read_location(str(network(folder / "a.xml", codes))), ENGINEER)
        numbers = [
            proposed(database, f"XX.{code}..LHZ", at(2005), period_measured(100)) for code in codes
        ]
        backup(database, folder / "start.backup")
    (folder / "days").mkdir()
    for seed, code in enumerate(codes):
        samples = np.random.default_rng(seed).normal(0, 300, 86_400).astype(np.int32)
        day = Segment(ChannelId("XX", code, "", "LHZ"), at(2010), 1.0, samples)
        (folder / "days" / f"{code}.mseed").write_bytes(write_miniseed([day]))
    more = network(folder / "b.xml", [f"T{number}" for number in range(60)])
    return folder / "start.backup", {
        "import": ["import", str(more)],
        "approve": ["approve", *map(str, numbers)],
        "health": [
            "health",
            "run",
            "--day",
            "2010-01-01",
            "--data",
            str(folder / "days"),
            "--workers",
            "1",
        ],
    }


def _command(arguments, started):
    command = root_command()
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        started.set()
        command(arguments, standalone_mode=False)


def _run(arguments, location, kill_after_s=None):
    """How long it ran, and whether it was killed before it had finished."""
    started = CHILDREN.Event()
    child = CHILDREN.Process(target=_command, args=([*arguments, "--db", location], started))
    child.start()
    assert started.wait(300)
    begun = time.perf_counter()
    child.join(kill_after_s)
    child.kill()
    child.join()
    assert child.exitcode in (0, -9)
    return time.perf_counter() - begun, child.exitcode == -9


def _state(database):
    # Waits for a commit that the server may still be finishing on the dead client's behalf.
    with database.write():
        pass
    return contents(database, without=("recorded_at", "computed_at"))


def kill_trials(kind, folder, start, arguments, kills, seed=0):
    """Counts of what SIGKILL at a random moment left: "before", "after" or "broken"."""
    generator, outcomes = random.Random(seed), Counter()
    after = duration_s = None
    while outcomes.total() < kills:
        with databases.fresh(kind, folder) as location, Database(location) as database:
            restore(database, start)
            before = _state(database)
            if after is None:
                duration_s, _ = _run(arguments, location)
                after = _state(database)
                assert after != before
                continue
            state = before
            while state == before and outcomes.total() < kills:
                _, killed = _run(arguments, location, generator.uniform(0, 1.1) * duration_s)
                state = _state(database)
                outcome = "before" if state == before else "after" if state == after else "broken"
                outcome = outcome if verify(database).ok else "broken"
                outcomes[outcome] += killed or outcome == "broken"
    return outcomes


@dataclass
class Race:
    changes: int = 0
    reads: int = 0
    problems: list = field(default_factory=list)


def _writer(location, number, count, gate, results):
    made, problems = [], []
    with Database(location) as database:
        gate.wait()
        for step in range(count):
            time = at(2001) + timedelta(days=100 * step + number)
            try:
                if step % 2:
                    # At an instant that no swap can come between.
                    time = at(2000) + timedelta(hours=100 * step + number)
                    approve(
                        database,
                        [proposed(database, Z, time, period_measured(90))],
                        ENGINEER,
                        Settings(),
                    )
                else:
                    sensor = Equipment(None, "M", f"{number}-{step}")
                    spec = ResponseSpec(period_s=30.0, damping=0.7, sensitivity=800.0)
                    swap(
                        database,
                        Replacement(Pattern.parse(Z), time, "sensor", sensor, spec),
                        ENGINEER,
                    )
                made.append(time)
            except MetrologyError as error:
                problems.append(str(error))
    results.put((made, problems))


def _is_seamless(epochs):
    return all(one.span.end == other.span.start for one, other in pairwise(epochs))


def _reader(location, gate, done, results):
    reads, problems = 0, []
    with Database(location) as database:
        gate.wait()
        while not done.wait(0.05):
            reads += 1
            try:
                if not _is_seamless(
                    load_inventory(database, Pattern.parse(Z), audience=INSIDER).channels
                ):
                    problems.append("a reader saw a gap or an overlap")
            except MetrologyError as error:
                problems.append(str(error))
    results.put((reads, problems))


def race(location, folder, changes_each, writers=8, readers=2):
    """Separate processes swap and calibrate one channel while others read it."""
    with Database(location) as database:
        import_sources(database, read_location(str(network(folder / "race.xml", ["S0"]))), ENGINEER)
        gate, done, results = (
            CHILDREN.Barrier(writers + readers),
            CHILDREN.Event(),
            CHILDREN.Queue(),
        )
        work = [(_writer, (location, n, changes_each, gate, results)) for n in range(writers)]
        work += [(_reader, (location, gate, done, results))] * readers
        children = [
            CHILDREN.Process(target=target, args=args, daemon=True) for target, args in work
        ]
        for child in children:
            child.start()
        written = [results.get(timeout=600) for _ in range(writers)]
        done.set()
        read = [results.get(timeout=600) for _ in range(readers)]
        for child in children:
            child.join()

        times = {time for made, _ in written for time in made}
        problems = [line for _, lines in written + read for line in lines]
        epochs = load_inventory(database, audience=INSIDER).channels
        if {epoch.span.start for epoch in epochs} != {at(2000), *times} or not _is_seamless(epochs):
            problems.append("the epochs are not those that the writers made")
        problems += [finding.message for finding in verify(database).findings]
    return Race(len(times), sum(count for count, _ in read), problems)
