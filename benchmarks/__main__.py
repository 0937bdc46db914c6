"""`python -m benchmarks [NAME...]` prints the tables of docs/figures.md.

A benchmark is a module here with `measure(folder)`, which yields figures.
"""

import pkgutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path


def main(wanted):
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    missed = 0
    for name in wanted or [name for name in names if not name.startswith("_")]:
        if name not in names:
            raise SystemExit(f"there is no benchmark {name}")
        module = import_module(f"benchmarks.{name}")
        if not hasattr(module, "measure"):
            continue
        print(f"\n## {name}\n\n| Figure | Measured | Target |\n|---|---|---|", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            for figure in module.measure(Path(folder)):
                is_missed = figure.met is not None and not figure.met
                missed += is_missed
                verdict = " **missed**" if is_missed else ""
                print(f"| {figure.name} | {figure.value} | {figure.target}{verdict} |", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
