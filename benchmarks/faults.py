"""Kills and races at their full counts, on both kinds of database."""

from benchmarks.harness import Figure
from tests import databases
from tests.operations.faults import kill_trials, prepare, race

KILLS = {"import": 34, "approve": 33, "health": 33}
KINDS = {"sqlite": "SQLite", "postgresql": "PostgreSQL"}


def measure(folder):
    start, commands = prepare(folder)
    for kind, title in KINDS.items():
        for name, count in KILLS.items():
            left = kill_trials(kind, folder, start, commands[name], count)
            value = f"{left['before']} before, {left['after']} after, {left['broken']} broken"
            yield Figure(
                f"{title}: {count} kills of `{name}`", value, "none broken", not left["broken"]
            )
        with databases.fresh(kind, folder) as location:
            raced = race(location, folder, changes_each=10)
        value = f"{raced.changes} changes, {raced.reads} reads, {len(raced.problems)} problems"
        met = not raced.problems and raced.changes == 80
        yield Figure(f"{title}: 8 writers, 2 readers", value, "80 changes, no problem", met)
